import re

import pytest

from meolut import encode_message
from meolut.sim.score import score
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


def test_antennas_that_cannot_time_a_burst_alone_decode_it_together(simulate, replay):
    figures, _ = replay(simulate(duration_s=5, beacons={"count": 15, "cn0_dbhz": 22}))
    assert figures["false"] == 0
    assert figures["decoded"] > 0.7


@pytest.mark.long
def test_a_known_message_finds_its_beacon_s_other_bursts_and_confirms_nothing(simulate, replay):
    figures, records = replay(simulate(duration_s=2, captures=8, beacons={"count": 5, "cn0_dbhz": 20.5}))
    assert figures["false"] == 0
    matched = [r for r in detections(records) if r["validation"] == "matched"]
    assert len(matched) > 5
    assert not any(r["confirmed"] for r in matched)
    assert {a["kind"] for a in records if a["type"] == "alert" and a["detection"] in matched} <= {"position", "better"}
    assert len({r["hex_id"] for r in records if r.get("kind") == "multi" and r["ehe_m"] < 5e3}) == 5


@pytest.mark.parametrize(
    ("change", "digits"), [({}, 22), ({"lat": 43.01}, 22), ({"lat": 47}, None), ({"cancellation": True}, None)]
)
def test_a_match_hides_no_change_in_the_message(change, digits):
    values, first, sums = (
        {"protocol": "elt_dt", "country": 227, "aircraft_address": "123456", "lat": 43, "lon": 1},
        FirstGeneration(),
        [],
    )
    for keys, cn0_dbhz in ((values, 45), (values | change, 28)):
        (snippet,) = find(noise(5e4, 1.2, 3) + burst(5e4, 1.2, encode_message(**keys), cn0_dbhz=cn0_dbhz), 5e4)
        sums.append(first.combine(first.demodulated(snippet, snippet.demodulation), []))
    both = first.repeat(sums[0].total, sums[1])
    assert (both and both.decoded and len(both.decoded.message)) == digits


def test_radar_is_blanked_and_reported(simulate, meolut, tmp_path):
    station = simulate(antennas=4, radar={}, beacons={"count": 4, "cn0_dbhz": 38, "bit_rate": [384, 416]})
    result = meolut("replay", station, "--json", "--archive", tmp_path / "a.db")
    figures = score(station.with_name("truth.jsonl"), result.records)
    assert figures["decoded"] == 1
    assert re.fullmatch(r"meolut: interference: ant1: \d+ pulses a second.*\n", result.stderr)
    assert figures["tdoa_vs_bound"] < 1.6
    assert re.search(r"ant1: (29\d|30\d) pulses a second", meolut("status", "--archive", tmp_path / "a.db").stdout)


@pytest.mark.long
def test_independent_radar_capture(shared, replay):
    figures, records = replay(shared / "captures" / "radar" / "station.yaml")
    assert (figures["decoded"], figures["false"]) == (1, 0)
    assert figures["single_vs_bound"] < 1.2
    assert all(record["out_of_tolerance"] == ["bit_rate"] for record in detections(records))
