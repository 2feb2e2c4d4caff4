"""Files that the release with one-antenna stations wrote; README.md lists them."""

import contextlib
import json
import shutil
from pathlib import Path

import pytest

from meolut.geo.frames import distance_m
from meolut.locate.locator import locator_for
from meolut.records import from_json, to_json
from meolut.services.archive.store import connect
from meolut.services.console.incidents import Incidents
from meolut.services.console.search import Wanted
from meolut.settings.station import Station
from meolut.sim.score import read_truth
from tests.release import holds
from tests.release.test_format1 import of_type
from tests.stations import archived, statuses, until, variant


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1-one-antenna.tar.xz"), tmp_path)
    return tmp_path


def test_the_file_that_init_wrote_describes_the_same_radio(old):
    station = Station.load(old / "init.yaml")
    (antenna,) = station.antennas
    assert (antenna.satellite, antenna.source.rate_hz, antenna.source.center_hz) == ("all", 1.536e6, 1544.5e6)
    assert (dict(antenna.source.settings), station.archive.path) == ({"biastee": "true"}, old / "station.db")


def test_one_antenna_records_are_read_whole_and_located_again(old, meolut):
    records = read_truth(old / "one-antenna.jsonl")
    for record in (record for record in records if record["type"] != "alert"):
        assert holds(json.loads(json.dumps(to_json(from_json(record)))), record)
    fixes = meolut("locate", old / "one-antenna.jsonl", "--station", old / "sky/station.yaml", "--json").records
    assert len(fixes) == 9
    for before, now in zip(of_type(records, "fix"), fixes, strict=True):
        assert before.keys() <= now.keys()
        assert distance_m(before["lat"], before["lon"], now["lat"], now["lon"]) < before["ehe_m"]


def test_the_archive_and_its_logbook_show_the_same_incidents(old, meolut):
    archive = old / "state/archive.db"
    assert meolut("export", archive, "--json").records == read_truth(old / "records.jsonl")
    with contextlib.closing(connect(archive)) as database:
        incidents = Incidents(archive).page(database, Wanted())["items"]
    for before, now in zip(json.loads((old / "incidents.json").read_text())["items"], incidents, strict=True):
        assert before.pop("beacon").items() <= now.pop("beacon").items()
        assert before.items() <= now.items()
    assert [len(incident["actions"]) for incident in incidents] == [2, 1]


def test_the_learnt_errors_are_restored(old):
    saved = json.loads((old / "state/calibration.json").read_text())["sizes"]
    calibration = locator_for(Station.load(old / "sky/station.yaml")).calibration
    calibration.restore(saved)
    assert calibration.saved().keys() == saved.keys() != set()
    for key, (since_ns, weights) in calibration.saved().items():
        assert (since_ns, weights[1][3][2]) == (saved[key][0], pytest.approx(saved[key][1][1][3][2], abs=1e-9))


def test_the_state_delivers_its_waiting_alerts_and_the_sit_numbers_go_on(old, processes):
    for path in old.glob("to-alerts/spool/locator-to-alerts.db"):
        shutil.copy(path, old / "state/spool")
    shutil.rmtree(old / "sit")
    alerts = {"folder": "blocked/alerts", "sit": {"folder": "sit", "sender": 2279}}
    station = variant(old / "short/station.yaml", old / "s.yaml", alerts=alerts, state="state")
    for service in ("alerts", "locator"):
        processes.start(service, station)
    until(lambda: len(list(old.glob("blocked/alerts/*.json"))) == 5 and list(old.glob("sit/00005_sit145.txt")))
    delivered = [json.loads(path.read_text()) for path in old.glob("blocked/alerts/*.json")]
    assert all(alert in delivered for alert in of_type(read_truth(old / "records.jsonl"), "alert"))
    until(lambda: statuses(old / "state/archive.db")["locator/locator"]["learnt"]["beacons"] == 3)
    assert "cannot read" not in processes.log


@pytest.mark.parametrize("state", ["to-correlator", "to-locator", "to-alerts"])
def test_spools_are_drained(old, processes, state):
    # The antenna hears nothing more, so the burst can only come from the spools.
    (samples := old / "short/ant1.sigmf-data").write_bytes(bytes(samples.stat().st_size))
    processes.start("run", old / "short/station.yaml", "--state", old / state, "--no-console")
    (alert,) = until(lambda: archived(old / state / "archive.db", "alert"))
    (sent,), fix = read_truth(old / "short/truth.jsonl"), alert["fix"]
    assert alert["detection"]["message"] == sent["message"]
    assert distance_m(fix["lat"], fix["lon"], sent["lat"], sent["lon"]) < min(2 * fix["ehe_m"], 2000)
