"""Predicted accuracy beside full simulation and beside a real station's logs, for docs/coverage.md."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import SHARED, heading, meolut, row, run_chosen
from meolut import api
from meolut.estimation import bound
from meolut.estimation.model import satellite_states
from meolut.geo.frames import destination
from meolut.locate.tracks import group_bursts, one_for_each_link
from meolut.records import Json
from meolut.settings.station import ErrorFloor, LocatingStation

_ORBITS = SHARED / "orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"
_ONE: Json = {"one_antenna": {"crystal_ppm": 0, "late_s": 0}}
# Each has a bearing and a distance from Toulouse, the station's keys, and the beacons' keys.
_PLACES: list[tuple[float, float, Json, Json]] = [
    *((30.0 * n, 500e3 * (n + 1), {}, {"cn0_dbhz": 38}) for n in range(12)),
    *((120.0 * n, 2e6, _ONE, {"cn0_dbhz": 32}) for n in range(3)),
    (270.0, 2e6, {}, {"cn0_dbhz": 38, "waves_m": 3, "speed_mps": [0, 1.5]}),
    (0.0, 2e6, {}, {"cn0_dbhz": 38, "speed_mps": [50, 250], "altitude_m": [1e3, 1e4]}),
    (180.0, 2e6, {}, {"cn0_dbhz": 35, "generation": 2, "count": 20}),
]


def _place(number: int) -> tuple[object, ...]:
    bearing_deg, range_m, keys, beacons = _PLACES[number]
    lat, lon = map(float, destination(43.56, 1.48, bearing_deg, range_m))
    motion = "afloat" if "waves_m" in beacons else "in_flight" if "altitude_m" in beacons else "at_rest"
    count = 20 if keys else 50
    group = {"count": count, "lat": lat, "lon": lon, "period_s": 1000} | beacons
    common = {"start": f"2020-06-25T{number + 2:02d}:00:00Z", "orbits": [_ORBITS], "sample_rate_hz": 125e3}
    errors_m, radii_m = list[float](), list[float]()
    for seed in range(200 // beacons.get("count", count)):
        simulation = api.simulate(common | keys, duration_s=20, beacons=group, seed=5000 + 10 * number + seed)
        station = simulation.station
        fixes = [s.fix for s in api.locate([m for _, burst in api.measure(station) for m in burst], station)]
        errors_m += map(simulation.error_m, fixes)
        radii_m += (fix.ehe_m for fix in fixes)
    kind = {"generation": beacons.get("generation", 1), "motion": motion}
    said = api.predict_accuracy(station, simulation.truth[0]["time_ns"], lat, lon, beacons["cn0_dbhz"], **kind)
    name = f"{'One antenna' if keys else 'Six dishes'}, {motion.replace('_', ' ')}"
    name += ", second generation" * (kind["generation"] == 2)
    median_m = float(np.median(errors_m))
    figures = float(said.median_m), median_m, median_m / said.median_m, float(said.ehe_m), float(np.median(radii_m))
    return name, f"{lat:.0f}, {lon:.0f}", int(said.satellites), len(errors_m), *figures


def simulation() -> None:
    columns = "Predicted median, m", "Simulated median, m", "Ratio", "Predicted radius, m", "Median `ehe_m`, m"
    heading("Case", "Place", "Satellites", "Fixes", *columns)
    with ProcessPoolExecutor(2) as pool:
        for cells in pool.map(_place, range(len(_PLACES))):
            row(*cells)


def logs() -> None:
    """The prediction for each reference burst's own satellites and C/N0, with the default error floor."""
    heading("Log", "Bursts", "Predicted median, m", "Real median, m", "Predicted in 5 km, %", "Real in 5 km, %")
    references, floor = {each.hex_id: each for each in LocatingStation().references}, ErrorFloor()
    for path in sorted(SHARED.glob("measurements/*.csv")):
        rows, covariances = api.read_measurements(path), []
        for burst in map(one_for_each_link, group_bursts(m for m in rows if m.hex_id in references)):
            if len(burst) > 2:
                states = np.array([(m.satellite_position_m, m.satellite_velocity_mps) for m in burst]).swapaxes(0, 1)
                noise = bound.SIGNAL_BOUNDS[1][:, None] ** 2 / [10 ** (m.cn0_dbhz / 10) for m in burst]
                variances = (noise + np.square([[floor.toa_s], [floor.foa_hz]]))[..., None]
                place_m = references[burst[0].hex_id].position_m[None]
                covariances.append(bound.covariances_m2(satellite_states(*states), place_m, [variances], "at_rest")[0])
        fixes = (s.fix for s in api.locate(rows) if s.fix.kind == "single" and s.fix.hex_id in references)
        errors_m = np.array(
            [api.distance_m(f.lat, f.lon, references[f.hex_id].lat, references[f.hex_id].lon) for f in fixes]
        )
        medians_m = np.median(bound.quantile_m(np.array(covariances), 0.5)), np.median(errors_m)
        shares = bound.probability_within(np.array(covariances), 5e3).mean(), np.mean(errors_m < 5e3)
        row(path.stem, len(errors_m), *medians_m, *(100 * share for share in shares))


def speed() -> None:
    heading("A day of the whole Earth", "Seconds")
    for name, count, satellite in (("One antenna", 1, "all"), ("Six dishes", 6, "auto")):
        with tempfile.TemporaryDirectory() as folder:
            antennas = [{"name": f"a{n}", "satellite": satellite, "source": {"file": "none"}} for n in range(count)]
            site = {"lat": 43.56, "lon": 1.48, "height_m": 210}
            (path := Path(folder, "s.yaml")).write_text(
                str({"station": site, "orbits": str(_ORBITS), "antennas": antennas})
            )
            began_s = time.monotonic()
            meolut("coverage", path, "--out", folder)
            row(name, time.monotonic() - began_s)


if __name__ == "__main__":
    run_chosen([simulation, logs, speed])
