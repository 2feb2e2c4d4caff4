from pathlib import Path

import numpy as np
import pytest
import rasterio

from meolut.dsp.caf_surface import Grid, Neighbourhood, peak
from meolut.geo.frames import distance_m
from meolut.sim.score import read_truth


def error_m(record, sent):
    return distance_m(record["lat"], record["lon"], sent["lat"], sent["lon"])


def test_surfaces_agree_with_the_definition():
    rng = np.random.default_rng(0)
    s1, s2 = rng.standard_normal((2, 2048), np.float32).view(np.complex64)
    exact = abs(np.sum(s1[:-7] * s2[7:].conj() * np.exp(-2j * np.pi * 20 * np.arange(1017) / 1024)))
    grid = Grid(s1, s2, 1024, (0, 10), (-512, 512))
    assert grid.magnitude[7 - grid.first_lag, round((20 - grid.first_hz) / grid.step_hz)] == pytest.approx(
        exact, rel=1e-3
    )
    near = Neighbourhood(s1, s2, 1024, 6.2, 20.3, 2, 100)
    assert near.magnitude(np.array([7.0]), np.array([20.0]))[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("lag", "freq_hz"), [(0, 0.0), (-700, 97.3), (1234, -41.0)])
def test_the_highest_peak(lag, freq_hz):
    wave = np.random.default_rng(1).standard_normal(8192, np.float32).view(np.complex64)
    shifted = (wave * np.exp(2j * np.pi * freq_hz * np.arange(4096) / 48e3)).astype(np.complex64)
    assert peak(shifted, np.roll(wave, lag), 48e3, 100)[:2] == pytest.approx((lag, freq_hz), abs=0.1)


@pytest.mark.long
def test_two_collectors_lose_the_mirror_as_geometries_add_up(meolut, tmp_path):
    meolut("simulate", Path(__file__).parents[3] / "config/scenarios/two-collectors.yaml", "--out", tmp_path)
    (sent,) = read_truth(tmp_path / "emitters.jsonl")
    command = ["cafmap", tmp_path / "station.yaml", "--bandwidth", "12k", "--out", tmp_path / "map", "--json"]
    (first,) = meolut(*command, "--looks", 1).records
    assert len(first["candidates"]) == 2
    assert any(error_m(candidate, sent) < 1.5 * candidate["ehe_m"] < 100e3 for candidate in first["candidates"])
    (summed,) = meolut(*command).records
    assert summed["candidates"] == []
    assert error_m(summed, sent) < summed["ehe_m"] < 1000
    assert {path.name for path in (tmp_path / "map").glob("*.png")} == {"map.png", "caf_plane.png", "caf_surface.png"}
    with rasterio.open(tmp_path / "map/map_peak.tif") as raster:
        lon, lat = raster.xy(*np.unravel_index(raster.read(1).argmax(), raster.shape))
    assert error_m({"lat": lat, "lon": lon}, sent) < 1500


def test_several_emitters_on_one_frequency(simulate, meolut, tmp_path):
    station = simulate(
        antennas=4, duration_s=1, emitters={"count": 3, "kind": "bpsk", "freq_hz": 406.03e6, "cn0_dbhz": 40}
    )
    found = meolut("cafmap", station, "--out", tmp_path, "--json").records
    assert len(found) == 3
    for sent in read_truth(station.with_name("emitters.jsonl")):
        assert any(error_m(record, sent) < 2 * record["ehe_m"] < 10e3 for record in found)


def test_noise_holds_no_emitter(simulate, meolut, tmp_path):
    assert meolut("cafmap", simulate(antennas=2, duration_s=1), "--out", tmp_path, "--json").records == []


@pytest.mark.long
@pytest.mark.parametrize("flag", ["--solver=caf-map", "--estimator=pairwise", "--estimator=prototype"])
def test_other_solver_and_estimators(simulate, replay, flag):
    figures, records = replay(
        simulate(antennas=4, duration_s=1.5, captures=2, beacons={"count": 3, "cn0_dbhz": 37}), flag
    )
    assert figures["single_located"] == figures["multi_located"] == 1
    assert figures["single_vs_bound"] < 1.6
    assert figures["multi_vs_bound"] < 1.3
    assert {r["solver"] for r in records if r["type"] == "fix"} == {"caf-map" if "caf" in flag else "newton"}


@pytest.mark.long
def test_one_antenna_maps_an_emitter_and_a_beacon(simulate, meolut, replay, tmp_path):
    station = simulate(one_antenna={}, duration_s=1.2, emitters={"kind": "bpsk", "cn0_dbhz": 42})
    (sent,) = read_truth(station.with_name("emitters.jsonl"))
    for flags in ([], ["--freq", sent["freq_hz"]]):
        (found,) = meolut("cafmap", station, "--out", tmp_path, "--json", "--looks", 1, *flags).records
        assert error_m(found, sent) < 2 * found["ehe_m"] < 20e3
    station = simulate(one_antenna={}, duration_s=3, beacons={"count": 3, "cn0_dbhz": 36})
    figures, records = replay(station, "--solver=caf-map")
    assert figures["single_within_5km"] == 1
    assert {r["solver"] for r in records if r["type"] == "fix"} == {"caf-map"}
