import json

import pytest

from meolut.errors import InputError
from meolut.geo import places
from meolut.geo.places.regions import Regions
from meolut.services.alerts.text import as_brief, as_text
from meolut.services.alerts.whereabouts import Limit, describe, regions_of
from meolut.settings.operation import Only
from meolut.settings.station import Site, Station
from tests.geo.test_places import box
from tests.stations import until, variant

HOME = Site(lat=48, lon=-4, height_m=0)


def alert(lat=None, lon=0.0, kind="new", hex_id="A", **more):
    fix = lat and {"lat": lat, "lon": lon, "ehe_m": 1000.0, "candidates": []}
    return {"kind": kind, "hex_id": hex_id, "time": "2026-01-01T00:00:00Z", "fix": fix, "beacon": {"lat": None}} | more


def test_a_limit_passes_what_is_near_or_unplaced_and_follows_an_incident_to_its_end():
    limit = Limit(Only(within_m="200 km", regions="Biscay"), HOME)
    assert limit.admits(alert(hex_id="B")) and not limit.admits(alert(-40, 170, "position", "B", regions=[]))
    assert limit.admits(alert(44, -2, hex_id="C", regions=["Biscay"]))
    assert limit.admits(alert(48, -5, regions=[])) and limit.admits(alert(48, -9, "moved", regions=[]))
    assert not limit.admits(alert(48, -9, regions=[], first_time="later"))
    assert not Limit(Only(without_position=False), HOME).admits(alert())


def test_a_failure_of_the_words_leaves_the_alert_whole(monkeypatch):
    monkeypatch.setattr(places, "describe", lambda *_: 1 / 0)
    failures, raised = [], alert(48, -5)
    describe(raised, Regions([]), failures.append)
    assert raised["place"] is None and raised["fix"]["lat"] == 48 and len(failures) == 1


def test_a_limit_to_a_region_that_no_file_holds_is_refused(bursts, tmp_path):
    path = variant(
        bursts[0], tmp_path / "s.yaml", alerts={"notify": {"url": "json://x", "only": {"regions": "Nowhere"}}}
    )
    with pytest.raises(InputError, match="Nowhere"):
        regions_of(Station.load(path))


@pytest.mark.long
def test_a_limited_target_gets_only_its_own_region(simulate, processes, webhook, tmp_path):
    simulated = simulate(antennas=4, duration_s=3, beacons=[{"lat": 46, "lon": -4}, {"lat": 50, "lon": 15}])
    (tmp_path / "r.geojson").write_text(json.dumps(box("Biscay", -8, 44, -1, 48)))
    webhook.up = True
    alerts = {"folder": str(tmp_path / "all"), "webhooks": [{"url": webhook.url, "only": {"regions": "Biscay"}}]}
    station = variant(simulated, tmp_path / "s.yaml", alerts=alerts, regions=str(tmp_path / "r.geojson"))
    process = processes.start("run", station)
    until(lambda: process.poll() is not None)
    [(_, taken)] = webhook.taken
    assert taken["regions"] == ["Biscay"] and len(list(tmp_path.glob("all/*.json"))) == 2
    assert all("at sea" in words(taken) and "Biscay" in words(taken) for words in (as_text, as_brief))
