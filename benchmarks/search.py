"""Search areas against where simulated beacons really went, and places in words, for docs/search.md."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.harness import heading, row, run_chosen
from meolut.geo import places
from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS
from meolut.locate.locator import Locator
from meolut.records import Json, to_json
from meolut.search.area import search_area
from meolut.search.track import merge
from meolut.settings.station import ErrorFloor
from meolut.sim import measurements
from meolut.sim.measurements import Flaws
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky

_TIDE_DEG_S = 360 / (12.42 * 3600)
_AFLOAT: Json = {"count": 25, "cn0_dbhz": 38, "waves_m": 3, "speed_mps": [0, 1.5], "lat": [35, 52], "lon": [-25, -14]}
# The beacons, how many bursts are heard, the hours on, and whether the station has biases.
_CASES: dict[str, tuple[Json, int, float, bool]] = {
    "A steady drift; one hour on": (_AFLOAT, 12, 1, False),
    "The same, with an uncalibrated station": (_AFLOAT, 12, 1, True),
    "The same, from one burst": (_AFLOAT, 1, 1, False),
    "A current that turns with the tide; one hour on": (_AFLOAT | {"turn_deg_s": _TIDE_DEG_S}, 12, 1, False),
    "The same; three hours on": (_AFLOAT | {"turn_deg_s": _TIDE_DEG_S}, 12, 3, False),
    "The same, heard for an hour": (_AFLOAT | {"turn_deg_s": _TIDE_DEG_S, "count": 8}, 72, 3, False),
}


def _trial(name: str, seed: int) -> list[tuple[float, float, float]]:
    beacons, bursts, hours, flawed = _CASES[name]
    keys = {"duration_s": 45, "captures": bursts, "beacons": beacons, "seed": seed}
    sky = Sky(Scenario.model_validate(keys | ({"atmosphere": {"tecu": 30}} if flawed else {})))
    flaws = Flaws((5e-6, 0.4), floor=(2e-6, 0.04)) if flawed else Flaws()
    locator, fixes = Locator(), dict[str, list[Json]]()
    for sent, rows in measurements.draw(sky, None if flawed else ErrorFloor(toa_s=0, foa_hz=0), flaws):
        fixes.setdefault(sent["hex_id"], []).extend(map(to_json, locator.add(rows)[-1:]))
    found = []
    for hex_id, beacon in {burst.beacon.hex_id: burst.beacon for burst in sky.bursts}.items():
        if track := merge(fixes[hex_id], []):
            area = search_area(track, then_ns := track.times_ns[-1] + round(3600 * hours) * NS)
            error_m = distance_m(area["lat"], area["lon"], *beacon.place(then_ns)[:2])
            found.append((error_m, area["radius_50_m"], area["radius_95_m"]))
    return found


def drift() -> None:
    """Measurements are drawn from the truth, with no signals."""
    heading("Case", "Beacons", "Inside 50 %", "Inside 95 %", "Median 95 % radius, km", "Largest, km")
    with ProcessPoolExecutor(2) as pool:
        for name in _CASES:
            trials = pool.map(_trial, [name] * 12, range(7200, 7212))
            errors_m, half_m, radii_m = np.transpose([each for trial in trials for each in trial])
            shares = 100 * np.mean(errors_m < half_m), 100 * np.mean(errors_m < radii_m)
            row(name, len(errors_m), *shares, np.median(radii_m) / 1e3, radii_m.max() / 1e3)


def words() -> None:
    heading("Places", "Median, ms", "99th percentile, ms")
    places.prepare()
    rng, spans_ms = np.random.default_rng(1), []
    for lat, lon in zip(np.degrees(np.arcsin(rng.uniform(-1, 1, 2000))), rng.uniform(-180, 180, 2000), strict=True):
        began_s = time.process_time()
        places.describe(lat, lon, 2000.0, 0)
        spans_ms.append(1e3 * (time.process_time() - began_s))
    row(len(spans_ms), *np.percentile(spans_ms, [50, 99]))


if __name__ == "__main__":
    run_chosen([drift, words])
