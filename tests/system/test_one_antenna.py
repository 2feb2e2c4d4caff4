import pytest
import yaml

from meolut.acquisition.inputs import check_all
from meolut.geo.frames import distance_m
from meolut.settings.station import Station
from meolut.sim import score
from meolut.sim.score import read_truth
from tests.stations import archived, until

SKY = {"one_antenna": {}, "satellites": 30, "duration_s": 5}


def assert_located(figures):
    assert (figures["decoded"], figures["false"], figures["duplicates"], figures["mistaken"]) == (1, 0, 0, 0)
    assert figures["single_within_5km"] == 1
    assert figures["single_inside_ehe"] > 0.7
    assert figures["single_median_ehe_m"] < 2000


@pytest.mark.long
def test_copies_too_weak_alone_are_added_and_located(simulate, replay):
    figures, records = replay(simulate(beacons={"count": 6, "cn0_dbhz": [22, 26]}, **SKY))
    assert_located(figures)
    assert figures["measured"] > 0.85
    assert figures["single_vs_bound"] < 1.8
    assert {tuple(record["antennas"]) for record in records if record["type"] == "detection"} == {("ant1",)}


@pytest.mark.long
def test_the_radius_is_neither_too_small_nor_too_large(simulate, replay):
    figures, _ = replay(simulate(beacons={"count": 120, "cn0_dbhz": [28, 33]}, **SKY | {"duration_s": 48}))
    assert 0.9 <= figures["single_inside_ehe"] < 1
    assert 1.7 < figures["single_median_ehe_m"] / figures["single_median_m"] < 3.3


@pytest.mark.long
def test_three_downlinks_on_a_bad_crystal_and_a_late_clock(simulate, meolut, tmp_path):
    radio = {"crystal_ppm": 80, "late_s": 2, "downlinks_hz": [1544.1e6, 1544.21e6, 1544.9e6], "spur_dbhz": 60}
    beacons = {"count": 6, "cn0_dbhz": [28, 33]}
    station = simulate(beacons=beacons, sample_rate_hz=1.2e6, **SKY | {"one_antenna": radio})
    records = meolut("replay", station, "--json", "--archive", tmp_path / "a.db").records
    figures = score.figures(*score.attribute(read_truth(station.with_name("truth.jsonl")), records, 2))
    assert_located(figures)
    assert figures["measured"] > 0.9
    (status,) = meolut("status", "--archive", tmp_path / "a.db", "--json").records
    clock = status["clocks"]["ant1"]
    assert (clock["crystal_ppm"], clock["late_s"]) == (pytest.approx(80, abs=3), pytest.approx(2, abs=0.4))
    assert "crystal of ant1 is +80 ppm out" in " ".join(status["problems"])


@pytest.mark.long
def test_a_recording_is_located_with_no_station_file(simulate, meolut):
    folder = simulate(beacons={"count": 3, "cn0_dbhz": [28, 33]}, flawless=False, **SKY).parent
    recording, place = folder / "ant1.sigmf-meta", ("--lat", "43.5605", "--lon", "1.4808")
    assert "give --orbits" in meolut("locate", recording, *place, status=2).stderr
    flags = *place, "--orbits", folder / "orbits.sp3"
    assert "--start: " in meolut("locate", recording, *flags, "--start", "noon", status=2).stderr
    result = meolut("locate", recording, *flags, "--json")
    assert "no --height was given" in result.stderr
    # The simulator's repeaters are hertz away from the catalogue, and nothing here says so.
    outcomes, strays = score.attribute(read_truth(folder / "truth.jsonl"), result.records)
    assert not strays
    assert max(outcome.error_m("single") for outcome in outcomes) < 30e3


@pytest.mark.long
def test_a_burst_across_dropped_samples_gets_a_radius_that_holds(simulate, replay):
    radio = {"drop_s": 0.002, "drop_every_s": 0.6}
    figures, records = replay(simulate(beacons={"count": 10, "cn0_dbhz": [29, 33]}, **SKY | {"one_antenna": radio}))
    assert figures["false"] == 0
    assert figures["single_inside_ehe"] > 0.8
    assert figures["single_median_ehe_m"] < 30e3
    assert any(m["foa_sigma_hz"] > 1 for m in records if m["type"] == "measurement")


@pytest.mark.long
def test_a_stated_crystal_lets_the_second_generation_through(simulate, replay):
    beacons, radio = {"count": 2, "generation": 2, "cn0_dbhz": [30, 33]}, {"crystal_ppm": -40}
    station = simulate(beacons=beacons, sample_rate_hz=250e3, **SKY | {"one_antenna": radio})
    station.write_text(station.read_text().replace("clock: host", "clock: host, ppm: -41"))
    assert_located(replay(station)[0])


@pytest.mark.long
def test_beside_dishes(simulate, replay):
    beacons = {"count": 4, "cn0_dbhz": [33, 38], "lat": [42, 46], "lon": [0, 4]}
    dishes, fixed = (simulate(beacons=beacons, **SKY | {"one_antenna": one}) for one in (None, {"crystal_ppm": 10}))
    settings = yaml.safe_load(dishes.read_text())
    source = {"file": str(fixed.with_name("ant1.sigmf-meta")), "clock": "host"}
    settings["antennas"].append({"name": "fixed", "satellite": "all", "source": source})
    dishes.write_text(yaml.safe_dump(settings))
    _, records = replay(dishes)
    # The two skies hold different beacons, and each kind of antenna must locate its own.
    for station in (dishes, fixed):
        outcomes, _ = score.attribute(read_truth(station.with_name("truth.jsonl")), records)
        assert max(outcome.error_m("single") for outcome in outcomes) < 30e3


@pytest.mark.long
def test_live(processes, tmp_path):
    (tmp_path / "sky.yaml").write_text(
        yaml.safe_dump(SKY | {"sample_rate_hz": 160e3, "beacons": {"period_s": 4, "cn0_dbhz": [28, 32]}})
    )
    processes.start("simulate", tmp_path / "sky.yaml", "--live", "--out", tmp_path)
    until((tmp_path / "station.yaml").exists)
    processes.start("run", tmp_path / "station.yaml", "--state", tmp_path, "--no-console")
    fix, sent = until(lambda: archived(tmp_path / "archive.db", "fix"))[0], read_truth(tmp_path / "truth.jsonl")[0]
    assert distance_m(fix["lat"], fix["lon"], sent["lat"], sent["lon"]) < 5e3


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
    assert_located(replay(simulate(beacons={"count": 5, "generation": 2, "cn0_dbhz": [27, 33]}, **SKY))[0])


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
