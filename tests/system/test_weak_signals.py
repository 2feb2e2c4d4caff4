import pytest

from meolut.geo.frames import distance_m
from meolut.sim.score import read_truth
from meolut.waveforms.fgb.waveform import FirstGeneration
from tests.signals import LONG, OTHER, burst, find, messages, noise


def detections(records):
    return [record for record in records if record["type"] == "detection"]


@pytest.mark.long
def test_independent_weak_capture(shared, replay):
    figures, records = replay(shared / "captures" / "weak" / "station.yaml")
    assert (figures["decoded"], figures["false"], figures["single_within_5km"]) == (1, 0, 1)
    assert "antennas_combined" in {record["validation"] for record in detections(records)}


def test_antennas_that_missed_a_burst_are_asked_for_it(simulate, replay):
    figures, _ = replay(simulate(duration_s=4, beacons={"count": 10, "cn0_dbhz": [22.5, 31]}))
    assert (figures["false"], figures["duplicates"]) == (0, 0)
    assert figures["measured"] > 0.9
    assert figures["single_inside_ehe"] >= 0.8


@pytest.mark.long
def test_repeats_decode_what_no_burst_does(simulate, replay):
    figures, records = replay(simulate(antennas=1, duration_s=2, captures=8, beacons={"count": 4, "cn0_dbhz": 26}))
    assert figures["false"] == 0
    assert len({r["hex_id"] for r in detections(records) if r["validation"] == "repeats_combined"}) >= 3


@pytest.mark.parametrize("self_test", [False, True])
def test_a_sum_of_repeats_is_never_a_self_test(self_test):
    first, sums = FirstGeneration(), []
    for seed in (1, 2):
        (snippet,) = find(noise(5e4, 1.2, seed) + burst(5e4, 1.2, cn0_dbhz=31, self_test=self_test), 5e4)
        sums.append(first.combine(first.demodulated(snippet, snippet.demodulation), []))
    assert (first.repeat(sums[0].total, sums[1]).decoded is None) == self_test


def test_a_second_burst_confirms_the_first(simulate, replay):
    _, records = replay(simulate(antennas=1, duration_s=1, captures=2, beacons={"cn0_dbhz": 40}))
    assert [(r["validation"], r["confirmed"]) for r in detections(records)] == [
        ("one_antenna", False),
        ("one_antenna", True),
    ]


@pytest.mark.parametrize(
    ("later_s", "higher_hz", "cn0_dbhz"), [(0.1, 150, 44), (0.0, 260, 36), (-0.25, 40, 40), (0.2, -90, 36)]
)
def test_a_collision_gives_both_messages(later_s, higher_hz, cn0_dbhz):
    samples = (
        noise(5e4, 1.5) + burst(5e4, 1.5, LONG, 0.7, 0, 40) + burst(5e4, 1.5, OTHER, 0.7 + later_s, higher_hz, cn0_dbhz)
    )
    assert messages(find(samples, 5e4)) == sorted([LONG, OTHER])


def test_a_very_strong_burst_is_one_beacon(simulate, replay):
    figures, _ = replay(simulate(antennas=3, datatype="cf32_le", beacons={"count": 2, "cn0_dbhz": 75}))
    assert (figures["decoded"], figures["false"], figures["duplicates"]) == (1, 0, 0)


@pytest.mark.long
def test_each_interferer_is_reported_once_with_its_position(simulate, replay):
    kinds = {"tone": 406.02e6, "sweep": 406.04e6, "voice": 406.06e6}
    emitters = [{"kind": kind, "freq_hz": freq_hz, "cn0_dbhz": 44} for kind, freq_hz in kinds.items()]
    station = simulate(
        antennas=5, duration_s=10, noise_steps_db=4, emitters=emitters, beacons={"count": 5, "cn0_dbhz": 42}
    )
    figures, records = replay(station)
    assert (figures["decoded"], figures["false"]) == (1, 0)
    found = sorted((r for r in records if r["type"] == "emitter"), key=lambda record: record["freq_hz"])
    for record, sent in zip(found, read_truth(station.with_name("emitters.jsonl")), strict=True):
        assert record["freq_hz"] == pytest.approx(sent["freq_hz"], abs=2000)
        assert distance_m(record["lat"], record["lon"], sent["lat"], sent["lon"]) < 2 * record["ehe_m"]
