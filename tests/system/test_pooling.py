"""Stations that each see part of the sky, on clocks of their own."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from meolut.geo.frames import place_of, to_ecef
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.sim import score
from tests.stations import archived, free_port, statuses, until, variant

BALCONIES = yaml.safe_load((Path(__file__).parents[2] / "config/scenarios/balconies.yaml").read_text())


@pytest.fixture(scope="module")
def stations(simulate):
    first = simulate(**BALCONIES | {"sample_rate_hz": 160e3, "duration_s": 8, "beacons": {"count": 8, "cn0_dbhz": 32}})
    return [first, *sorted(first.parent.glob("peer*/station.yaml"))]


@pytest.fixture(scope="module")
def alone(stations, meolut):
    """Each station's records from a replay by itself."""
    return [meolut("replay", station, "--json").records for station in stations]


def figures(stations, records):
    return score.score(stations[0].with_name("truth.jsonl"), records)


def assert_unspoilt(stations, records):
    found = figures(stations, records)
    assert found["single_inside_ehe"] > 0.7
    assert found["single_median_ehe_m"] < 5000


def singles(records):
    return [record for record in records if record["type"] == "fix" and record["kind"] == "single"]


def locate(meolut, folder, parts):
    paths = [folder / f"{number}.jsonl" for number in range(len(parts))]
    for path, records in zip(paths, parts, strict=True):
        path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return meolut("locate", *paths, "--json")


def test_a_replay_of_three_gives_each_burst_once_and_a_better_fix(stations, alone, meolut, tmp_path):
    records = meolut("replay", *stations, "--json", "--archive", tmp_path / "a.db").records
    pooled = figures(stations, records)
    assert [pooled[key] for key in ("decoded", "duplicates", "false", "mistaken")] == [1, 0, 0, 0]
    assert pooled["single_within_5km"] == 1
    assert pooled["single_inside_ehe"] > 0.7
    radius_m = np.median([fix["ehe_m"] for fix in singles(records)])
    assert radius_m < 2000
    assert all(radius_m < np.median([fix["ehe_m"] for fix in singles(own)] or [np.inf]) for own in alone)
    (status,) = meolut("status", "--archive", tmp_path / "a.db", "--json").records
    assert [(peer["name"], peer["problem"]) for peer in status["peers"]] == [
        (name, None) for name in ("lyon", "poitiers", "toulouse")
    ]
    assert all(peer["fixes"] > 4 for peer in status["peers"])


def test_locate_pools_stored_records_whatever_the_stations_are_called(stations, alone, meolut, tmp_path):
    named = locate(meolut, tmp_path, alone).records
    assert figures(stations, named)["single_within_5km"] == 1
    assert max(len(fix["stations"]) for fix in singles(named)) == 3
    text = json.dumps(alone).replace("lyon", "toulouse").replace("poitiers", "toulouse")
    nameless = locate(meolut, tmp_path, json.loads(text)).records
    assert [fix["lat"] for fix in singles(nameless)] == pytest.approx([fix["lat"] for fix in singles(named)], abs=2e-3)


@pytest.mark.long
def test_stations_with_two_copies_each_locate_together(simulate, meolut):
    sky = json.loads(json.dumps(BALCONIES))
    for own, azimuths_deg in zip((sky, *sky["peers"]), ([30, 80], [165, 215], [285, 335]), strict=True):
        own["one_antenna"]["azimuths_deg"] = azimuths_deg
    beacons = {"count": 5, "cn0_dbhz": 33, "range_m": [0, 500e3]}
    first = simulate(**sky | {"sample_rate_hz": 160e3, "duration_s": 5, "beacons": beacons})
    stations = [first, *sorted(first.parent.glob("peer*/station.yaml"))]
    own = meolut("replay", first, "--json").records
    assert {record["type"] for record in own} == {"detection", "copy", "alert"}
    pooled = figures(stations, meolut("replay", *stations, "--json").records)
    assert pooled["single_within_5km"] >= 0.8
    assert pooled["mistaken"] == 0


def misplaced(station, folder):
    return variant(station, folder / "station.yaml", station=lambda site: site | {"lat": site["lat"] - 0.2})


def fast_clock(station, folder):
    shutil.copytree(station.parent, folder)
    meta = json.loads((path := folder / "ant1.sigmf-meta").read_text())
    for capture in meta["captures"]:
        capture["core:datetime"] = format_utc(parse_utc(capture["core:datetime"]) + 30 * NS)
    path.write_text(json.dumps(meta))
    return variant(folder / "station.yaml", folder / "s.yaml", orbits=[str(station.parents[1] / "orbits.sp3")])


@pytest.mark.long
def test_a_peer_in_the_wrong_place_finds_where_it_stands_and_spoils_no_fix(stations, meolut, tmp_path):
    result = meolut("replay", *stations[:2], misplaced(stations[2], tmp_path / "wrong"), "--json")
    assert "the station poitiers: position" in result.stderr
    assert "km north of the position in the station file" in result.stderr
    assert "lyon" not in result.stderr
    assert_unspoilt(stations, result.records)
    assert "corrected its position" in singles(result.records)[-1]["setup_note"]


@pytest.mark.long
def test_a_peer_with_the_wrong_time_spoils_no_fix(stations, meolut, tmp_path):
    result = meolut("replay", *stations[:2], fast_clock(stations[2], tmp_path / "wrong"), "--json")
    assert re.search(r"the station poitiers: time: the samples' time is (29|30|31)\.\d ± \S+ s ahead", result.stderr)
    assert_unspoilt(stations, result.records)


@pytest.mark.long
def test_the_hub_tells_a_peer_where_it_stands_if_it_has_not_found_that_itself(stations, alone, meolut, tmp_path):
    def from_elsewhere(m):
        lat, lon, height_m = place_of(true_m := np.array(m["station_position_m"]))
        stated_m = to_ecef(lat - 0.2, lon, height_m)
        lines_m = np.array(m["satellite_position_m"]) - [stated_m, true_m]
        ranges_m = np.linalg.norm(lines_m, axis=1)
        rates_mps = lines_m @ m["satellite_velocity_mps"] / ranges_m
        toa = format_utc(parse_utc(m["toa"]) + round(np.diff(ranges_m)[0] / C_MPS * NS))
        foa_hz = m["foa_hz"] - np.diff(rates_mps)[0] / C_MPS * 1544.1e6
        return m | {"toa": toa, "foa_hz": foa_hz, "station_position_m": stated_m.tolist()}

    result = locate(meolut, tmp_path, [*alone[:2], [from_elsewhere(r) for r in alone[2] if r["type"] == "measurement"]])
    assert "station poitiers is kept out" in result.stderr
    assert "km north of where its station file says" in result.stderr
    assert_unspoilt(stations, result.records)


def test_a_peer_whose_clock_jumps_spoils_no_fix(stations, alone, meolut, tmp_path):
    rng = np.random.default_rng(0)
    jumping = [
        r | {"toa": format_utc(parse_utc(r["toa"]) + int(rng.normal(0, 5e5)))} if r["type"] == "measurement" else r
        for r in alone[2]
    ]
    result = locate(meolut, tmp_path, [*alone[:2], jumping])
    assert "station poitiers is kept out" in result.stderr
    assert "whether its clock jumps" in result.stderr
    assert_unspoilt(stations, result.records)


@pytest.mark.long
def test_live_peers_pool_and_a_wrong_one_is_named(stations, processes, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    hub = variant(stations[0], tmp_path / "hub" / "s.yaml", network={"locator": address}, state=".")
    shared = {"network": {"share_with": {"address": address}}, "state": "."}
    peers = [
        variant(stations[1], tmp_path / "right" / "s.yaml", **shared),
        variant(misplaced(stations[2], tmp_path / "moved"), tmp_path / "wrong" / "s.yaml", **shared),
    ]

    def start(station):
        """Each service by itself, so that they outlive the recording."""
        for service, *antenna in (["locator"], ["alerts"], ["correlator"], ["frontend", "ant1"]):
            processes.start(service, station, *antenna)

    start(hub)
    processes.start("run", peers[0])
    archive = tmp_path / "hub" / "archive.db"
    until(lambda: sum(fix["stations"] == ["lyon", "toulouse"] for fix in singles(archived(archive))) > 5)
    start(peers[1])
    until(lambda: "km north of" in json.dumps(statuses(tmp_path / "wrong" / "archive.db")))
    assert [alert["kind"] for alert in archived(archive, "alert")].count("new") == 8
    assert len(archived(archive, "detection")) == 8


@pytest.mark.long
def test_the_independent_balconies(shared, meolut):
    folder = shared / "captures" / "balconies"
    records = meolut("replay", folder / "station.yaml", *sorted(folder.glob("*/station.yaml")), "--json").records
    pooled = score.score(folder / "truth.jsonl", records)
    assert [pooled[key] for key in ("single_within_5km", "duplicates", "false")] == [1, 0, 0]
    assert pooled["single_inside_ehe"] > 0.8
