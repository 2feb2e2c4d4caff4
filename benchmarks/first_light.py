"""Stations that are set up wrongly, and right ones that might seem so, for docs/doctor.md."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.harness import heading, meolut, row, run_chosen, simulated, skies
from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json
from meolut.sim.score import read_truth

_LAT, _LON = 43.5605, 1.4808
_ONE: Json = {"one_antenna": {}, "satellites": 30, "sample_rate_hz": 160e3}
_TRAFFIC: list[Json] = [{"count": 12}, {"count": 6, "waves_m": 3, "speed_mps": [0, 1]}, {"count": 2, "speed_mps": 150}]
_MISTAKES: dict[str, Json] = {
    "Position 10 km out": {"lat": _LAT + 0.09},
    "Position 50 km out": {"lat": _LAT + 0.3, "lon": _LON - 0.46},
    "Position 2000 km out": {"lat": 52.0, "lon": 26.0},
    "Time 20 s out": {"late_s": -20},
    "Time 2 minutes out": {"late_s": 120},
    "Time 1 hour out": {"late_s": 3600},
}


class _Fix(NamedTuple):
    since_s: float
    satellites: int
    error_m: float
    ehe_m: float
    setup: str


def _fixes(scenario: Json) -> tuple[int, list[_Fix]]:
    with simulated(scenario) as station:
        records = meolut("replay", station, "--json").records
        truth = read_truth(station.with_name("truth.jsonl"))
    found, start_ns = [], parse_utc(scenario["start"])
    for fix in (record for record in records if record["type"] == "fix"):
        # A fix's time is the station's own until that has been corrected.
        own = [sent for sent in truth if sent["hex_id"] == fix["hex_id"]]
        lates_s = 0, scenario.get("mistakes", {}).get("late_s", 0)
        sent = min(
            own, key=lambda s: min(abs((parse_utc(fix["time"]) - parse_utc(s["time"])) / NS - t) for t in lates_s)
        )
        error_m = distance_m(fix["lat"], fix["lon"], sent["lat"], sent["lon"])
        since_s = (parse_utc(sent["time"]) - start_ns) / NS
        found += [_Fix(since_s, len(fix["satellites"]), error_m, fix["ehe_m"], fix["setup"])] * (
            fix["kind"] == "single"
        )
    return len(truth), found


def _line(name: str, scenarios: list[Json]) -> None:
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(_fixes, scenarios))
    fixes = [fix for _, own in results for fix in own]

    def beyond(chosen: list[_Fix]) -> str:
        return f"{sum(fix.error_m > 2 * fix.ehe_m for fix in chosen)} of {len(chosen)}"

    late = [fix for fix in fixes if fix.since_s > 50]
    row(
        name,
        f"{len(fixes) / sum(count for count, _ in results):.0%}",
        beyond([fix for _, own in results for fix in own[:1] if fix.satellites > 5]),
        beyond([fix for fix in fixes if fix.satellites > 5]),
        beyond(late),
        f"{sum(fix.error_m < fix.ehe_m for fix in fixes) / max(len(fixes), 1):.0%}",
        *(float(np.median(values)) for values in np.transpose([(f.error_m, f.ehe_m) for f in late] or [(np.nan,) * 2])),
        " ".join(f"{sum(f.setup == each for f in fixes)}" for each in ("verified", "unverified", "corrected")),
    )


def _mistakes(seed: int, cn0_dbhz: list[float], count: int = 4, **settings: object) -> None:
    beacons = [group | {"cn0_dbhz": cn0_dbhz} for group in _TRAFFIC]
    for at, (name, mistakes) in enumerate({"None": {}, **_MISTAKES}.items()):
        common: Json = {"duration_s": 6, "captures": 2, "capture_period_s": 60, "flawless": False, "atmosphere": {}}
        _line(name, skies(count, beacons, seed + 10 * at, mistakes=mistakes, **common | settings))


def one_antenna() -> None:
    _mistakes(3100, [29, 35], repeater_noise_db=2.5, antenna_bias={"toa_s": 3e-6, "foa_hz": 0.3}, **_ONE)


def six_dishes() -> None:
    _mistakes(3200, [35, 42])


def four_dishes() -> None:
    _mistakes(3300, [35, 42], antennas=4)


def three_dishes() -> None:
    _mistakes(3400, [35, 42], antennas=3)


if __name__ == "__main__":
    beyond = (
        f"Beyond twice the radius: {which}" for which in ("first fix", "six satellites or more", "after a minute")
    )
    heading(
        "Mistake",
        "Located",
        *beyond,
        "Coverage",
        "Median error, m",
        "Median radius, m",
        "Verified, unverified, corrected",
    )
    run_chosen([one_antenna, six_dishes, four_dishes, three_dishes])
