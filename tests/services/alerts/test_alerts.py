import csv
import json
import sqlite3
from xml.etree import ElementTree

import pytest

from meolut.beacon.message import decode_message, encode_message
from meolut.geo.timescale import NS, format_utc
from meolut.locate.locator import Locator
from meolut.records import to_json
from meolut.services.alerts.rules import Rules, purpose
from meolut.services.alerts.text import as_text
from meolut.services.archive.store import Store
from meolut.settings.references import ReferenceBeacon
from tests.measurements import drawn
from tests.stations import archived, variant

AIRCRAFT = {"protocol": "elt_dt", "country": 227, "aircraft_address": "123456"}


def burst(at_s, lat=None, ehe_m=1000, encoded=None, self_test=False, **values):
    message = encode_message(**AIRCRAFT | values)
    head = {"time": format_utc(10**18 + at_s * NS), "hex_id": decode_message(message)["hex_id"]}
    detection = {
        "type": "detection",
        "message": message,
        "self_test": self_test,
        "corrected_bits": 0,
        "validation": "one_antenna",
        "antennas": ["a"],
    }
    fix = {"type": "fix", "kind": "single", "lat": lat, "lon": 1.0, "ehe_m": ehe_m, "satellites": ["E01"], "bursts": 1}
    fix |= {
        "encoded": encoded,
        "encoded_distance_m": 9e3,
        "candidates": [],
        "velocity_en_mps": None,
        "motion": "static",
    }
    return [head | detection] + [head | fix] * (lat is not None)


def test_the_life_of_a_distress():
    rules = Rules("test", {})
    story = [
        (burst(0), ["new"]),
        (burst(0, 45.0), ["position"]),
        (burst(50, 45.001), ["confirmed"]),
        (burst(100, 45.0, 400), ["better"]),
        (burst(150, 45.0, 350), []),
        (burst(200, 45.1, 400), ["moved"]),
        (burst(250, 45.1, 400, "conflicts"), ["conflict"]),
        (burst(300, 45.1, 400, "conflicts"), []),
        (burst(310, cancellation=True), ["cancelled"]),
        (burst(320, cancellation=True), []),
        (burst(300, 45.1), []),
        (burst(400, 45.1), ["new"]),
        (burst(40_000, 45.1), ["new"]),
    ]
    for records, kinds in story:
        alerts = rules.alerts(records)
        assert [alert["kind"] for alert in alerts] == kinds
        assert all("1C72091A2B3FDFF" in as_text(alert) for alert in alerts)
        assert rules.alerts(records) == []


def test_only_real_distress_has_that_purpose():
    assert purpose(burst(0), {}) == "distress"
    assert purpose(burst(0, self_test=True), {}) == "self_test"
    assert purpose(burst(0, protocol="std_test"), {}) == "test"
    assert purpose(burst(0, aircraft_address="000000"), {}) == "test"
    listed = {"1C72091A2B3FDFF": ReferenceBeacon(hex_id="1C72091A2B3FDFF", lat=45, lon=1, height_m=0)}
    assert [purpose(burst(0, lat), listed) for lat in (None, 45.01, 50)] == ["reference", "reference", "distress"]
    assert purpose(burst(0, 46, ehe_m=40e3), listed) == "reference"


@pytest.mark.long
def test_a_beacon_that_rides_the_waves_in_one_place_has_not_moved_and_is_in_no_conflict():
    rafts = {"count": 8, "cn0_dbhz": 38, "waves_m": 6, "encodes_position": True, "short_share": 0}
    rules, locator, kinds = Rules("test", {}), Locator(), set()
    for sent, rows in drawn(rafts, 14, antennas=4)[1]:
        detection = burst(0)[0] | {key: sent[key] for key in ("time", "hex_id", "message")}
        kinds |= {alert["kind"] for alert in rules.alerts([detection, *map(to_json, locator.add(rows))])}
    assert kinds == {"new", "confirmed", "better"}


def test_retention_removes_old_bursts_with_their_parts(tmp_path):
    store = Store(tmp_path / "a.db")
    with store.database:
        for at_s in (0, 1000):
            store.add_burst(burst(at_s, 45.0), "distress")
        store.tidy(10**18 + 500 * NS)
    assert [record["time"] for record in archived(tmp_path / "a.db")] == [burst(1000)[0]["time"]] * 2
    assert store.database.execute("SELECT count(*) FROM parts").fetchone() == (1,)


@pytest.fixture(scope="module")
def filled(simulate, meolut, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    beacons = [{"count": 2}, {"self_test": True}, {"reference": True}]
    names = iter(["=cmd|x", "<b>&", "it's"])
    station = variant(
        simulate(antennas=3, beacons=beacons),
        folder / "s.yaml",
        alerts={"folder": "alerts"},
        antennas=lambda all_: [a | {"name": next(names)} for a in all_],
    )
    runs = [meolut("replay", station, "--archive", folder / "a.db", "--json").records for _ in range(2)]
    return folder / "a.db", runs[0]


def test_a_replay_stores_each_record_once_and_sends_no_alert(filled, meolut):
    archive, records = filled
    assert sorted(map(str, meolut("export", archive, "--json").records)) == sorted(map(str, records))
    assert [record["kind"] for record in records if record["type"] == "alert"] == ["new"] * 2
    assert not archive.with_name("alerts").exists()


def test_export_formats(filled, meolut):
    archive, records = filled
    fixes = [record for record in records if record["type"] == "fix"]
    rows = list(
        csv.DictReader(meolut("export", archive, "--format", "csv", "--type", "measurement").stdout.splitlines())
    )
    assert {row["antenna"] for row in rows} == {"'=cmd|x", "<b>&", "it's"}
    features = json.loads(meolut("export", archive, "--format", "geojson").stdout)["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == [[fix["lon"], fix["lat"]] for fix in fixes]
    assert len(
        ElementTree.fromstring(meolut("export", archive, "--format", "kml").stdout).findall(".//{*}Placemark")
    ) == len(fixes)


def test_other_files_are_not_taken_for_archives(filled, meolut, tmp_path):
    sqlite3.connect(tmp_path / "other.db").execute("CREATE TABLE t (x)")
    assert "not a meolut archive" in meolut("export", tmp_path / "other.db", status=2).stderr
    Store(tmp_path / "new.db").database.execute("PRAGMA user_version = 99")
    assert "upgrade" in meolut("export", tmp_path / "new.db", status=2).stderr


def test_a_speed_is_as_uncertain_as_its_worst_direction():
    records = burst(0, 45.0)
    # One metre a second along the diagonal, and none across it.
    records[1] |= {"motion": "moving", "velocity_en_mps": [3.0, 3.0], "velocity_covariance_m2_s2": [0.5, 0.5, 0.5]}
    assert "8.2 ± 3.8 knots towards 045" in as_text(Rules("test", {}).alerts(records)[0])
