"""Which bursts raise which alerts."""

import pytest

from meolut.beacon.message import encode_message
from meolut.geo.timescale import NS
from meolut.services.alerts.rules import Rules
from meolut.services.alerts.text import as_brief, as_text
from meolut.services.archive.store import Store
from tests.services.alerts.test_alerts import AIRCRAFT, burst

DAY_S = 86_400


def kinds(rules, records):
    return [alert["kind"] for alert in rules.alerts(records)]


def with_gnss(at_s, own_lat, fix_lat=None, **keys):
    records = burst(at_s, fix_lat, **keys)
    records[0]["message"] = encode_message(**AIRCRAFT | ({} if own_lat is None else {"lat": own_lat, "lon": 1.0}))
    return records


def shared(records):
    return [record | {"shared_id": True} if record["type"] == "fix" else record for record in records]


def test_a_beacons_own_position_is_alerted_without_a_fix_and_labelled():
    rules = Rules("test", {})
    assert [kinds(rules, with_gnss(at_s, None)) for at_s in (0, 50)] == [["new"], ["confirmed"]]
    (first,) = rules.alerts(with_gnss(100, 45.0))
    assert [kinds(rules, with_gnss(at_s, lat)) for at_s, lat in ((150, 45.0), (200, 45.003))] == [[], []]
    (second,) = rules.alerts(with_gnss(250, 45.5))
    assert (first["kind"], second["kind"]) == ("encoded_position", "encoded_moved")
    for alert, words in ((first, "45.00000, 1.00000"), (second, "45.50000, 1.00000")):
        for text in (as_brief(alert), as_text(alert)):
            (line,) = [line for line in text.splitlines() if line.startswith("Position from the beacon's own GNSS")]
            assert words in line
            assert "none yet" not in text


def test_an_aircraft_with_no_fix_is_followed_about_once_a_minute():
    rules = Rules("test", {})
    raised = [a for at_s in range(0, 1200, 10) for a in rules.alerts(with_gnss(at_s, 45 + at_s / 500))]
    moves = [alert["beacon"]["lat"] for alert in raised if alert["kind"] == "encoded_moved"]
    assert len(moves) == 17
    assert moves[-1] == pytest.approx(47.38, abs=0.01)


def test_a_lost_second_field_is_no_move_and_a_matched_burst_says_nothing():
    rules, fine = Rules("test", {}), with_gnss(0, 45.2)
    coarse = with_gnss(100, 45.2)
    coarse[0]["message"] = coarse[0]["message"][:22]
    matched = [with_gnss(200, 50.0)[0] | {"validation": "matched"}]
    assert [kinds(rules, each) for each in (fine, coarse, matched)] == [["new"], ["confirmed"], []]
    later = Rules("test", {})
    assert kinds(later, coarse) == ["new"]
    assert kinds(later, with_gnss(300, 45.2)) == ["confirmed", "encoded_position"]


def test_a_fix_that_reports_the_move_is_not_doubled_by_the_beacons_own():
    rules = Rules("test", {})
    story = [with_gnss(100 * n, 45 + n / 10, 45 + n / 10, ehe_m=300, encoded="agrees") for n in range(3)]
    assert [kinds(rules, each) for each in story] == [["new"], ["confirmed", "moved"], ["moved"]]


def test_vague_fixes_that_drift_away_from_a_sharp_one_are_a_move_but_one_stray_is_not():
    rules, told = Rules("test", {}), []
    kinds(rules, burst(0, 45.0, 150))
    assert [kinds(rules, burst(*each)) for each in ((100, 45.11, 7000), (200, 45.0, 7000))] == [["confirmed"], []]
    for at_s in range(300, 18_000, 50):
        lat = 45 + 1.2 * at_s / 18_000
        told += [alert["fix"]["lat"] for alert in rules.alerts(burst(at_s, lat, 7000))]
    assert told[0] < 45.11
    assert lat - told[-1] < 0.2


@pytest.mark.parametrize("ahead_s", [DAY_S, 3600, 5 * 365 * DAY_S, -DAY_S])
def test_one_burst_with_a_wrong_time_silences_nothing(ahead_s):
    rules, other = Rules("test", {}), {"aircraft_address": "654321"}
    for records in (burst(0, 45.0), burst(1, 10.0, **other), burst(50, 45.0), burst(51, 10.0, **other)):
        rules.alerts(records)
    rules.alerts(burst(60 + ahead_s, 45.0))
    assert kinds(rules, burst(101, 10.0, **other)) == []
    assert kinds(rules, burst(150, 45.5)) == ["moved"]
    assert kinds(rules, burst(200, cancellation=True)) == ["cancelled"]


def test_a_wrong_time_in_the_archive_hides_no_incident_after_a_restart(tmp_path):
    store, rules = Store(tmp_path / "a.db"), Rules("test", {})
    for records in (burst(0, 45.0), burst(50, 45.0), burst(DAY_S, aircraft_address="654321")):
        rules.alerts(records)
        store.add_burst(records, "distress")
        store.set_episode(records[0]["hex_id"], rules.episodes[records[0]["hex_id"]])
    assert kinds(Rules("test", store.episodes(10)), burst(100, 45.0)) == []
    assert store.present_ns() == 10**18 + 50 * NS


def test_bursts_that_were_held_up_do_not_move_a_beacon_back():
    rules = Rules("test", {})
    for at_s in range(3000, 3300, 50):
        rules.alerts(burst(at_s, 45.0))
    assert [kinds(rules, burst(at_s, 44.0)) for at_s in (0, 50, 100, 150, 2990, 3200)] == [[]] * 6


def test_a_cancellation_closes_only_the_beacon_that_it_can_be_placed_at():
    rules = Rules("test", {})
    assert [kinds(rules, each) for each in (burst(0, 45.0), shared(burst(10, 10.0)))] == [["new"], ["new"]]
    (unplaced,) = rules.alerts(burst(20, cancellation=True))
    assert (unplaced["kind"], "NOT KNOWN WHICH" in as_text(unplaced)) == ("cancellation_unplaced", True)
    assert kinds(rules, burst(30, cancellation=True)) == []
    assert [kinds(rules, shared(burst(at_s, lat))) for at_s, lat in ((50, 45.0), (60, 10.0))] == [["confirmed"]] * 2
    (closed,) = rules.alerts(shared(burst(70, 45.0, cancellation=True)))
    assert (closed["kind"], closed["incident"]) == ("cancelled", 1)
    # Its repeats, with no fix, must not close the other; nor may the other's bursts open it again.
    assert "cancelled" not in kinds(rules, burst(80, cancellation=True))
    assert kinds(rules, burst(110)) == []
    (moved,) = rules.alerts(shared(burst(160, 10.2)))
    assert (moved["kind"], moved["incident"]) == ("moved", 2)
