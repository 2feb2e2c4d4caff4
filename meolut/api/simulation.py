"""Simulated stations, with their truth."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from meolut.api.inputs import Station, Time, time_ns
from meolut.errors import InputError
from meolut.geo.frames import distance_m
from meolut.geo.orbits import Orbits
from meolut.records import Fix, Json
from meolut.settings.loader import validated
from meolut.sim import files
from meolut.sim.constellation import Constellation
from meolut.sim.scenario import Scenario
from meolut.sim.score import read_truth

__all__ = ["Scenario", "Simulation", "nominal_orbits", "simulate"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated station, and what was really sent. The station never sees the truth.

    Attributes:
        truth: A dictionary for each burst, with the keys of `truth.jsonl` and also `time_ns`.
        emitters: A dictionary for each interferer.
    """

    station: Station
    peers: list[Station]
    truth: list[Json]
    emitters: list[Json]

    def error_m(self, fix: Fix) -> float:
        """How far a fix lies from where its beacon was."""
        if not (own := [each for each in self.truth if each["hex_id"] == fix.hex_id]):
            raise InputError(f"this simulation has no beacon {fix.hex_id}")
        sent = min(own, key=lambda each: abs(each["time_ns"] - fix.time_ns))
        return distance_m(fix.lat, fix.lon, sent["lat"], sent["lon"])

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.truth)} bursts and {len(self.emitters)} interferers>"


def simulate(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None, folder: str | Path | None = None, **keys: Any
) -> Simulation:
    """Simulates a scenario, which is given as an object, a dictionary, a file or keywords.

    Its recordings are written to `folder`. By default that is a temporary one, which lasts as long as the stations do.
    """
    if isinstance(scenario, str | Path):
        scenario = Scenario.load(Path(scenario))
    given = (
        {key: getattr(scenario, key) for key in scenario.model_fields_set}
        if isinstance(scenario, Scenario)
        else scenario
    )
    chosen = validated({**(given or {}), **keys}, Scenario)
    temporary = None if folder else tempfile.TemporaryDirectory(prefix="meolut-")
    home = Path(temporary.name if temporary else folder or "")
    path = files.simulate(chosen, home)
    first, *peers = map(Station.load, [path, *(home / f"peer{n + 1}" / path.name for n in range(len(chosen.peers)))])
    for station in (first, *peers):
        station.folder = temporary
    truth = [each | {"time_ns": time_ns(each["time"])} for each in read_truth(home / "truth.jsonl")]
    return Simulation(first, peers, truth, read_truth(home / "emitters.jsonl") if chosen.emitters else [])


def nominal_orbits(start: Time, hours: float = 24.0) -> Orbits:
    """The orbits of the simulator's Galileo constellation, for planning with no orbit file."""
    if not 0 < hours <= 240:
        raise InputError("`hours` should lie between 0 and 240")
    with tempfile.TemporaryDirectory(prefix="meolut-") as folder:
        files.write_orbits(path := Path(folder, "orbits.sp3"), Constellation(), time_ns(start), 3600 * hours)
        return Orbits.load(path)
