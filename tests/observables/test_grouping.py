from meolut.geo.timescale import NS
from meolut.observables.grouping import Grouper
from tests.signals import LONG, OTHER


def closed(observations, grouper=None, horizon_ns=10 * NS):
    grouper = grouper or Grouper()
    for observation in observations:
        grouper.add(observation)
    return [burst for group in grouper.close(horizon_ns) for burst in grouper.finalise(group, [])]


def summary(bursts):
    return [(b.combination.decoded.message, sorted(h.path.antenna for h, _ in b.heard)) for b in bursts]


def test_one_burst_on_three_antennas_is_one_group(observe):
    heard = [observe("c", 0.52, 900), observe("a"), observe("b", 0.51, -1500)]
    assert summary(closed(heard)) == [(LONG, ["a", "b", "c"])]


def test_two_beacons_at_one_instant_stay_apart(observe):
    heard = [observe(name, 0.5, hz, message) for name in "ab" for hz, message in ((0, LONG), (1000, OTHER))]
    assert sorted(summary(closed(heard))) == sorted([(LONG, ["a", "b"]), (OTHER, ["a", "b"])])


def test_a_group_waits_until_no_snippet_can_join_it(observe):
    grouper = Grouper()
    assert not closed([observe("a")], grouper, NS // 2)
    assert summary(closed([observe("b", 0.52)], grouper)) == [(LONG, ["a", "b"])]
    assert not grouper.pending


def test_copies_too_weak_alone_decode_together(observe):
    copies = [observe("a", 0.5 + 0.004 * n, 700.0 * n, cn0_dbhz=26, wide_beam=True) for n in range(6)]
    weak = [copy for copy in copies if not copy.snippet.demodulation.message]
    (burst,) = closed(weak)
    assert (burst.combination.decoded.message, burst.validation) == (LONG, "antennas_combined")
    assert len(burst.heard) == len(weak) > 2


def test_an_echo_is_dropped_and_a_later_burst_confirms_the_first(observe):
    bursts = closed([observe("a", time_s) for time_s in (0.5, 0.8, 3.0)])
    assert [(round(burst.toa_ns / NS), burst.confirmed) for burst in bursts] == [(0, False), (3, True)]


def test_an_antenna_that_was_cut_off_adds_its_snippet_as_late(observe):
    grouper = Grouper()
    assert [burst.late for burst in closed([observe("a")], grouper)] == [False]
    assert [burst.late for burst in closed([observe("b")], grouper)] == [True]
