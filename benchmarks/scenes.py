"""Beacons at sea, in the air, in mountains and under a disturbed ionosphere, for docs/accuracy.md."""

import numpy as np

from benchmarks.harness import SHARED, heading, meolut, row, run_chosen, simulated, skies, trial
from benchmarks.tables import COLUMNS, from_burst, line
from meolut.records import Json
from meolut.sim import score
from meolut.sim.score import Outcome

# A station that states an `error_floor` of zero, in a vacuum; and one with the default floor, under 30 TECU.
_FLAWLESS: Json = {"duration_s": 14}
_DEFAULT: Json = _FLAWLESS | {"flawless": False, "atmosphere": {"tecu": 30}}
_BEACONS: Json = {"count": 50, "cn0_dbhz": 38}
_STORM: Json = _BEACONS | {"waves_m": 6, "reflection": 0.5}


_WAVES: list[tuple[str, Json, Json]] = [
    ("Calm", _BEACONS, _FLAWLESS),
    ("3 m waves", _BEACONS | {"waves_m": 3}, _FLAWLESS),
    ("Four antennas, 41 dB-Hz", _BEACONS | {"waves_m": 3, "cn0_dbhz": 41}, _DEFAULT | {"antennas": 4}),
    ("4 m waves, reflection, 27 dB-Hz", _STORM | {"waves_m": 4, "cn0_dbhz": 27}, _DEFAULT),
    ("6 m waves, reflection", _STORM, _DEFAULT),
]
_SCINTILLATION = "S4 0.7, 70 TECU", _BEACONS | {"scintillation": 0.7}, _DEFAULT | {"atmosphere": {"tecu": 70}}
_SECOND: Json = {"count": 40, "generation": 2, "waves_m": 4, "cn0_dbhz": 33}


def waves() -> None:
    for index, (name, beacons, settings) in enumerate(_WAVES):
        line(name, trial(skies(6, beacons, 2000 + 10 * index, **settings))[0], "single")


def tracks() -> None:
    second = "Second generation, 4 m waves", _SECOND, _DEFAULT
    for index, (name, beacons, settings) in enumerate([*_WAVES, _SCINTILLATION, second]):
        scenarios = skies(8, beacons | {"count": 10}, 2500 + 10 * index, **settings | {"duration_s": 3, "captures": 6})
        line(f"{name}, 2 to 6 bursts", from_burst(trial(scenarios, "generation" in beacons)[0], 2), "multi")


def adrift() -> None:
    beacons = _STORM | {"count": 10, "speed_mps": [0.2, 1.5]}
    outcomes, _ = trial(skies(8, beacons, 2050, **_DEFAULT | {"duration_s": 3, "captures": 12}))
    line("6 m waves, reflection, drifting, 12 bursts", from_burst(outcomes, 12), "multi")
    line("The same, 2 to 12 bursts", from_burst(outcomes, 2), "multi")


def scintillation() -> None:
    name, beacons, settings = _SCINTILLATION
    line(name, trial(skies(6, beacons, 2060, **settings))[0], "single")


def second_generation() -> None:
    for name, settings in (("default floor", _DEFAULT), ("floor of zero", _DEFAULT | {"flawless": True})):
        line(f"Second generation, 4 m waves, {name}", trial(skies(6, _SECOND, 2070, **settings), True)[0], "single")


def turn() -> None:
    flight = {"speed_mps": [80, 250], "turn_deg_s": [-4, 4], "climb_mps": [-60, -5], "altitude_m": [3000, 11_000]}
    beacons = {"count": 8, "generation": 2, "cn0_dbhz": 34, "period_s": 5, "first_burst_s": [0.2, 5]} | flight
    outcomes, _ = trial(skies(6, beacons, 2080, **_DEFAULT | {"duration_s": 31}), True)
    for kind, chosen in (("single", outcomes), ("multi", from_burst(outcomes, 2))):
        near = np.mean([outcome.error_m(kind) <= 2500 for outcome in chosen])
        line(f"Second generation in a descending turn, {kind}", chosen, kind, f"{near:.1%} within 2.5 km")


def mountains() -> None:
    tile = SHARED / "terrain" / "N42E001.hgt.zip"
    if not tile.exists():
        row("Pyrenees", "needs ../shared/terrain")
        return
    beacons = _BEACONS | {"lat": [42.1, 42.9], "lon": [1.1, 1.9]}
    for antennas in (6, 3):
        outcomes: dict[str, list[Outcome]] = {"with": [], "without": []}
        for scenario in skies(4, beacons, 2090, terrain=[str(tile)], antennas=antennas, **_FLAWLESS):
            with simulated(scenario) as station:
                for found in outcomes.values():
                    records = meolut("replay", station, "--json").records
                    found += score.attribute(score.read_truth(station.with_name("truth.jsonl")), records)[0]
                    station.write_text(station.read_text().replace(str(tile.resolve()), ""))
        for name, found in outcomes.items():
            line(f"Pyrenees, {antennas} antennas, {name} the terrain", found, "single")


def independent() -> None:
    for name in ("nominal", "threshold", "drifting", "storm", "sgb-falling") if SHARED.is_dir() else ():
        folder = SHARED / "captures" / name
        records = meolut("replay", folder / "station.yaml", "--json").records
        outcomes, _ = score.attribute(score.read_truth(folder / "truth.jsonl"), records)
        line(f"Another simulator's captures: {name}", outcomes, "single")


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([waves, tracks, adrift, scintillation, second_generation, turn, mountains, independent])
