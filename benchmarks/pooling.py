"""Stations that each see part of the sky on a clock of their own, for docs/pooling.md."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.harness import ROOT, SHARED, attributed, heading, meolut, run_chosen, simulated, skies
from benchmarks.tables import COLUMNS, line
from meolut.errors import InputError
from meolut.records import Json
from meolut.sim import score
from meolut.sim.scenario import Scenario
from meolut.sim.score import Outcome
from meolut.sim.sky import Sky

_BEACONS: Json = {"count": 24, "cn0_dbhz": [27, 33]}


def scenarios(seed: int, beacons: Json | list[Json] = _BEACONS, most: int = 5, **settings: Any) -> Iterator[Json]:
    """The three balconies at different times, facing any way, whenever each sees from two to `most` satellites."""
    for number in count(seed):
        rng = np.random.default_rng(number)
        given = yaml.safe_load((ROOT / "config/scenarios/balconies.yaml").read_text())
        for station in (given, *given["peers"]):
            low = float(rng.uniform(0, 360))
            clock = {"crystal_ppm": float(rng.uniform(-2, 2)), "late_s": float(rng.uniform(-0.06, 0.06))}
            station["one_antenna"] = clock | {"azimuths_deg": [low, low + 26 * most]}
        scenario = given | skies(1, beacons, number, duration_s=16, sample_rate_hz=160e3)[0] | settings
        try:
            sky = Sky(Scenario.model_validate(scenario | {"beacons": []}))
        except InputError:
            continue
        if all(2 <= len(each.channels) <= most for each in (sky, *sky.peers)):
            yield scenario


def _trial(
    name: str, chosen: list[Json], pick: Callable[[list[Path]], list[Path]] = list, second: bool = False
) -> None:
    def one(scenario: Json) -> tuple[list[Outcome], list[Json]]:
        with simulated(scenario, second) as first:
            records = meolut(
                "replay", *pick([first, *sorted(first.parent.glob("peer*/station.yaml"))]), "--json"
            ).records
            return attributed(first, records, scenario["seed"])

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(one, chosen))
    _line(name, [o for outcomes, _ in results for o in outcomes], [s for _, strays in results for s in strays])


def _line(name: str, outcomes: list[Outcome], strays: list[Json]) -> None:
    also = "{single_within_5km:.1%} within 5 km, {duplicates} duplicates, {false} false, {mistaken:.2%} mistaken"
    # The median of a circular Gaussian error is this share of its root mean square.
    bound_m = 0.83 * np.median([o.sent["bound_m"] for o in outcomes])
    line(name, outcomes, "single", also.format(**score.figures(outcomes, strays)) + f", median bound {bound_m:.0f} m")


def _best_alone(stations: list[Path]) -> list[Path]:
    links = score.read_truth(stations[0].with_name("truth.jsonl"))[0]["links"]
    counts = Counter(link["station"] for link in links)
    return [max(stations, key=lambda path: counts[yaml.safe_load(path.read_text())["station"]["name"]])]


def balconies() -> None:
    chosen = list(islice(scenarios(4000), 12))
    _trial("The station that sees most, alone", chosen, _best_alone)
    _trial("All three", chosen)


def fewest() -> None:
    chosen = list(islice(scenarios(4100, most=3), 8))
    _trial("Two or three satellites each: the station that sees most, alone", chosen, _best_alone)
    _trial("Two or three satellites each: all three", chosen)
    _trial("Two satellites each: all three", list(islice(scenarios(4600, most=2), 6)))


def realistic() -> None:
    beacons = [_BEACONS | {"count": 21}, {"count": 3, "reference": True, "cn0_dbhz": 33}]
    flaws: Json = {"flawless": False, "atmosphere": {"tecu": 30}, "antenna_bias": {"toa_s": 3e-6, "foa_hz": 0.3}}
    _trial("Repeaters out, an ionosphere, three references", list(islice(scenarios(4200, beacons, **flaws), 8)))


def second_generation() -> None:
    beacons = {"count": 10, "generation": 2, "cn0_dbhz": [28, 33]}
    _trial("Second generation", list(islice(scenarios(4400, beacons), 6)), second=True)


def wrong_peer() -> None:
    def misplaced(north_deg: float) -> Callable[[list[Path]], list[Path]]:
        def pick(stations: list[Path]) -> list[Path]:
            settings = yaml.safe_load(stations[-1].read_text())
            settings["station"]["lat"] += north_deg
            (wrong := stations[-1].with_name("wrong.yaml")).write_text(yaml.safe_dump(settings))
            return [*stations[:-1], wrong]

        return pick

    chosen = list(islice(scenarios(4000), 8))
    _trial("Two stations", chosen, lambda stations: stations[:-1])
    for north_km in (2, 10, 100):
        _trial(f"The same, with a third whose position is {north_km} km out", chosen, misplaced(north_km / 111))


def independent() -> None:
    if (folder := SHARED / "captures" / "balconies").is_dir():
        stations = folder / "station.yaml", *sorted(folder.glob("*/station.yaml"))
        records = meolut("replay", *stations, "--json").records
        _line("Another simulator's captures", *score.attribute(score.read_truth(folder / "truth.jsonl"), records))


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([balconies, fewest, realistic, second_generation, wrong_peer, independent])
