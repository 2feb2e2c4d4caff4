import pytest
import yaml

from meolut.acquisition.inputs import check_all
from meolut.settings.station import Station
from meolut.sim.score import read_truth

SKY = {"one_antenna": {}, "satellites": 30, "duration_s": 5}


def assert_located(figures):
    assert (figures["decoded"], figures["false"], figures["duplicates"], figures["mistaken"]) == (1, 0, 0, 0)
    assert figures["single_within_5km"] == 1
    assert figures["single_inside_ehe"] > 0.7


def test_copies_too_weak_alone_are_added_and_located(simulate, replay):
    figures, records = replay(simulate(beacons={"count": 6, "cn0_dbhz": [22, 26]}, **SKY))
    assert_located(figures)
    assert figures["measured"] > 0.85
    assert figures["single_vs_bound"] < 1.8
    assert {tuple(record["antennas"]) for record in records if record["type"] == "detection"} == {("ant1",)}


def test_init_writes_a_station_and_overwrites_none(meolut, tmp_path):
    path = tmp_path / "station.yaml"
    meolut("init", "--lat", "-33.9", "--radio", "driver=rtlsdr, serial: 7", "--out", path, input="151.2\n40\n")
    station = Station.load(path)
    assert (station.station.lat, station.station.lon, station.channels) == (-33.9, 151.2, {"ant1": "all"})
    assert station.antennas[0].source.soapy == "driver=rtlsdr, serial: 7"
    check_all(station)
    again = meolut("init", "--lat", "1", "--lon", "2", "--height", "3", "--out", path, status=2)
    assert "is there already" in again.stderr
    assert Station.load(path).station.lat == -33.9


def test_decode_adds_the_copies_with_no_orbits(simulate, meolut):
    station = simulate(beacons={"count": 5, "cn0_dbhz": [21.5, 23]}, **SKY)
    found = meolut("decode", station.with_name("ant1.sigmf-meta"), "--json").records
    sent = read_truth(station.with_name("truth.jsonl"))
    assert sorted(record["hex_id"] for record in found) == sorted(burst["hex_id"] for burst in sent)
    assert "antennas_combined" in {record["validation"] for record in found}


@pytest.mark.long
def test_the_second_generation(simulate, replay):
    assert_located(replay(simulate(beacons={"count": 3, "generation": 2, "cn0_dbhz": [27, 33]}, **SKY))[0])


@pytest.mark.long
def test_two_such_antennas_on_different_clocks_are_not_set_against_each_other(simulate, replay):
    station = simulate(beacons={"count": 4, "cn0_dbhz": [27, 32]}, **SKY)
    settings = yaml.safe_load(station.read_text())
    source = settings["antennas"][0]["source"] | {"start": "2026-01-01T12:00:00.05Z"}
    settings["antennas"].append({"name": "ant2", "satellite": "all", "source": source})
    station.write_text(yaml.safe_dump(settings))
    figures, records = replay(station)
    assert_located(figures)
    assert {m["antenna"] for m in records if m["type"] == "measurement"} == {"ant1", "ant2"}


@pytest.mark.long
def test_an_independent_capture(shared, replay):
    figures, _ = replay(shared / "captures" / "dongle" / "station.yaml")
    assert_located(figures)
    assert figures["single_vs_bound"] < 1.5
