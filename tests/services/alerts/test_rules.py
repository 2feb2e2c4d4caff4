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


@pytest.mark.parametrize(
    ("track", "kind"),
    [
        ({"bursts": 4}, "better"),
        ({"bursts": 4, "velocity_en_mps": (0, 5)}, "better"),
        ({"bursts": 4, "velocity_en_mps": (0, 20)}, "moved"),
        ({"bursts": 4, "motion_class": "in_flight"}, "moved"),
        ({"bursts": 2}, "moved"),
    ],
)
def test_a_new_position_is_a_correction_only_if_the_track_rules_out_a_move(track, kind):
    rules = Rules("test", {})
    rules.alerts(burst(0, 45.0, 300))
    detection, fix = burst(150, 45.04, 300)
    assert kinds(rules, [detection, fix | track]) == ["confirmed", kind]


@pytest.mark.parametrize(("ehe_m", "moved"), [(9000, ["moved"]), (16_000, [])])
def test_only_a_far_vaguer_fix_needs_support_and_its_own_repeat_is_none(ehe_m, moved):
    rules = Rules("test", {})
    rules.alerts(burst(0, 45.0, 1000))
    stray = burst(100, 45 + 2 * (ehe_m + 1000) / 111e3, ehe_m)
    assert [kinds(rules, stray), kinds(rules, stray)] == [["confirmed", *moved], []]


@pytest.mark.parametrize(
    ("encoded", "ehe_m", "raised"),
    [("agrees", 900, []), ("agrees", 5000, ["encoded_moved"]), (None, 900, ["encoded_moved"])],
)
def test_a_beacons_own_move_is_left_to_the_fix_only_if_that_is_sharp_and_agrees(encoded, ehe_m, raised):
    rules = Rules("test", {})
    rules.alerts(with_gnss(0, 45.0, 45.0, ehe_m=ehe_m))
    assert kinds(rules, with_gnss(100, 45.015, 45.015, ehe_m=ehe_m, encoded=encoded)) == ["confirmed", *raised]


def test_a_coarse_position_beside_a_fix_does_not_make_the_fine_one_news_again():
    rules, coarse = Rules("test", {}), with_gnss(100, 45.2, 45.2)
    coarse[0]["message"] = coarse[0]["message"][:22]
    story = (with_gnss(0, 45.2), coarse, with_gnss(200, 45.2))
    assert [kinds(rules, each) for each in story] == [["new"], ["confirmed", "position"], []]


@pytest.mark.parametrize(("lat", "kind"), [(45.0, "cancelled"), (45.17, "cancellation_unplaced")])
def test_a_cancellation_that_both_beacons_could_reach_must_be_clearly_nearer_one(lat, kind):
    rules = Rules("test", {})
    rules.alerts(burst(0, 45.0, 3000))
    (second,) = rules.alerts(shared(burst(10, 45.6, 3000)))
    assert second["shared_id"]
    assert kinds(rules, shared(burst(3000, lat, 3000, cancellation=True))) == [kind]


def test_a_beacon_is_told_from_its_twin_by_its_latest_fix():
    rules = Rules("test", {})
    for records in (burst(0, 45.0, 9000), shared(burst(10, 46.0, 300)), shared(burst(2000, 45.2, 9000))):
        rules.alerts(records)
    (closed,) = rules.alerts(shared(burst(4000, 45.35, 300, cancellation=True)))
    assert (closed["kind"], closed["incident"]) == ("cancelled", 1)


def test_of_too_many_beacons_with_one_id_the_longest_silent_is_forgotten():
    rules = Rules("test", {})
    assert [kinds(rules, shared(burst(10 * n, 10.0 * n))) for n in range(5)] == [["new"]] * 5
    assert [kinds(rules, shared(burst(at_s, lat))) for at_s, lat in ((60, 10.0), (70, 0.0))] == [["confirmed"], ["new"]]


def test_a_second_report_of_the_cancelling_burst_reopens_nothing():
    rules = Rules("test", {})
    story = (burst(0), burst(50, cancellation=True), burst(50), burst(100))
    assert [kinds(rules, each) for each in story] == [["new"], ["cancelled"], [], ["new"]]


def test_a_burst_that_the_rules_failed_on_is_alerted_as_its_message_says():
    rules = Rules("test", {})
    raised = [rules.unjudged(burst(0, **keys)[0]) for keys in ({}, {"cancellation": True})]
    assert [alert["kind"] for (alert,) in raised] == ["new", "cancelled"]
