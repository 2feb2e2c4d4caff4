import pytest

from meolut.acquisition.consensus import Consensus

YEAR_S = 31_557_600.0


def errors(ahead_s, devices="abc"):
    consensus = Consensus(dict(zip(map(str, range(len(ahead_s))), devices, strict=False)))
    for index, own_s in enumerate(ahead_s):
        consensus.note(str(index), own_s, False)
    return consensus, [consensus.error_s(own_s) for own_s in ahead_s]


@pytest.mark.parametrize(
    ("ahead_s", "devices", "expected"),
    [
        ([0.1, -0.2, 5 * YEAR_S], "abc", [0, 0, 5 * YEAR_S]),
        ([18.0], "a", [18]),
        ([57 * YEAR_S, 57 * YEAR_S], "aa", [57 * YEAR_S] * 2),
        ([-900.0, -900.0, 0.0], "abc", [-900, -900, 0]),
    ],
)
def test_a_clock_that_is_outvoted_is_in_error(ahead_s, devices, expected):
    assert errors(ahead_s, devices)[1] == pytest.approx(expected, abs=1)


def test_antennas_that_agree_outvote_the_host_and_it_is_said():
    consensus, found = errors([-9000.0] * 3)
    assert found == [0, 0, 0]
    assert "2.5 hours behind" in next(consensus.problems())
    consensus.note("0", 5 * YEAR_S, False)
    assert consensus.fault("0") == "its time tags are 5.0 years ahead of the other antennas'"


def test_one_that_disagrees_with_its_host_waits_for_the_others():
    consensus = Consensus({"a": "a", "b": "b"})
    consensus.note("a", -9000.0, False)
    assert consensus.error_s(-9000.0) is None
    consensus.note("b", -9000.0, False)
    assert consensus.error_s(-9000.0) == 0
