import csv
import io
import json

import pytest

from meolut.geo.frames import distance_m
from meolut.sim.score import read_truth

REFERENCES = {"count": 3, "reference": True, "cn0_dbhz": 40}
KINDS = {"tone": "carrier", "sweep": "sweep", "voice": "speech", "bpsk": "data", "pulses": "pulses"}


def sites_of(records):
    return sorted((r for r in records if r["type"] == "emitter"), key=lambda record: record["freq_hz"])


def assert_covers(site, sent, within_m):
    assert distance_m(site["lat"], site["lon"], sent["lat"], sent["lon"]) < 1.6 * site["ehe_m"] < within_m


@pytest.mark.long
@pytest.mark.parametrize("station_keys", [{"antennas": 5}, {"one_antenna": {"crystal_ppm": 0}, "satellites": 30}])
def test_each_kind_of_interferer_is_one_site(simulate, replay, station_keys):
    emitters = [{"kind": kind, "freq_hz": 406.014e6 + 18e3 * at, "cn0_dbhz": 46} for at, kind in enumerate(KINDS)]
    station = simulate(duration_s=13, emitters=emitters, beacons=REFERENCES, **station_keys)
    figures, records = replay(station)
    assert figures["false"] == 0
    for site, sent in zip(sites_of(records), read_truth(station.with_name("emitters.jsonl")), strict=True):
        assert site["freq_hz"] == pytest.approx(sent["freq_hz"], abs=2000)
        assert site["modulation"] == KINDS[sent["kind"]]
        assert_covers(site, sent, 20e3)


def test_a_carrier_beside_a_voice_is_calibrated_reported_and_named_in_status(simulate, replay, meolut, tmp_path):
    emitters = [{"freq_hz": 406.0371e6, "cn0_dbhz": 40}, {"kind": "voice", "freq_hz": 406.037195e6, "cn0_dbhz": 50}]
    bias = {"flawless": False, "antenna_bias": {"toa_s": 5e-6, "foa_hz": 0.5}}
    station = simulate(duration_s=6, emitters=emitters, beacons=REFERENCES | {"freq_hz": 406.06e6}, **bias)
    sites = sites_of(replay(station, "--archive", archive := tmp_path / "a.db")[1])
    for site, sent in zip(sites, read_truth(station.with_name("emitters.jsonl")), strict=True):
        assert site["calibrated"]
        assert_covers(site, sent, 2500)
    assert "hurts the beacon channel at 406.037 MHz" in meolut("status", "--archive", archive).stdout
    table = meolut("export", archive, "--type", "interference", "--format", "csv").stdout
    assert {row["site"] for row in csv.DictReader(io.StringIO(table))} == {site["site"] for site in sites}
    assert meolut("export", archive, "--format", "interference").stdout.count("Nearest town") == 2


@pytest.mark.long
def test_a_site_lasts_through_silences_and_changes_of_frequency(simulate, replay):
    keys = {"one_antenna": {}, "satellites": 30, "duration_s": 2, "capture_period_s": 600, "flawless": False}
    radii_m = []
    for captures in (1, 8):
        station = simulate(captures=captures, emitters={"cn0_dbhz": 38, "freq_hz": 406.05e6, "hops_hz": 2e4}, **keys)
        (site,) = sites_of(replay(station)[1])
        assert_covers(site, read_truth(station.with_name("emitters.jsonl"))[0], 30e3)
        radii_m.append(site["ehe_m"])
    assert site["observations"] == 8
    assert site["bandwidth_hz"] > 1e4
    assert site["heard_share"] < 0.1
    assert radii_m[1] < radii_m[0]


@pytest.mark.long
@pytest.mark.parametrize("station_keys", [{"antennas": 4}, {"one_antenna": {}, "satellites": 30}])
def test_local_signals_make_no_site(simulate, replay, station_keys):
    carriers = [{"freq_hz": 1544.11e6 + hz} for hz in (0, 730, 1910, 2600, 4100, 5300)]
    carriers.append({"kind": "telephone", "freq_hz": 1544.08e6, "cn0_dbhz": 55})
    assert sites_of(replay(simulate(duration_s=13, carriers=carriers, **station_keys))[1]) == []


@pytest.mark.long
def test_two_stations_make_one_site_of_one_transmitter(simulate, meolut):
    peer = {"station": {"name": "paris", "lat": 48.8, "lon": 2.3, "height_m": 80}, "one_antenna": {"crystal_ppm": 0}}
    station = simulate(duration_s=6, satellites=30, peers=peer, emitters={"cn0_dbhz": 40})
    (site,) = sites_of(meolut("replay", station, station.parent / "peer1/station.yaml", "--json").records)
    assert site["stations"] == ["paris", "toulouse"]


@pytest.mark.long
def test_the_roof_s_three_interferers(shared, meolut):
    folder = shared / "captures/roof"
    sites = sites_of(meolut("replay", folder / "station.yaml", "--json").records)
    truth = sorted(json.loads((folder / "sky.json").read_text())["interferers"], key=lambda sent: sent["freq_hz"])
    for site, sent in zip(sites, truth, strict=True):
        assert_covers(site, sent, 10e3)
