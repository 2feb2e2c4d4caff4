"""Which satellite each steerable antenna follows."""

import contextlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import NS
from meolut.planning.geometry import Geometry

STEP_NS = 300 * NS
# A handover blinds an antenna while it slews, so a satellite is taken only if it stays a while,
_STAY_NS = 4 * STEP_NS
# and one that is still up is left only for this much less error.
_WORTH_A_HANDOVER = 0.8

Assignment = Mapping[str, str | None]


@dataclass(frozen=True)
class Scheduler:
    """Assigns satellites to the steerable antennas, in steps of five minutes."""

    station_m: Floats
    candidates: Collection[str]
    # The satellites of antennas that are not steered.
    fixed: Collection[str]
    mask_deg: float

    def elevation_deg(self, orbits: Orbits, satellite: str, time_ns: int) -> float:
        """A satellite's elevation at the station, or -90 if it has no orbit."""
        with contextlib.suppress(NoOrbitError):
            return float(look_angles(self.station_m, orbits.arc(satellite, time_ns).position_m())[1])
        return -90.0

    def assign(self, orbits: Orbits, time_ns: int, current: Assignment) -> Assignment:
        """Each antenna's satellite for the step that begins at `time_ns`. `current` has a key for each antenna."""

        def stays(name: str, for_ns: int) -> bool:
            return self.elevation_deg(orbits, name, time_ns + for_ns) > self.mask_deg

        up = [name for name in {*self.candidates, *self.fixed} if stays(name, 0) and stays(name, STEP_NS)]
        kept = sorted({name for name in current.values() if name in up and name} - set(self.fixed))
        fixed = sorted(set(self.fixed) & set(up))
        arcs = {name: orbits.arc(name, time_ns) for name in up if name in (*kept, *fixed) or stays(name, _STAY_NS)}
        geometry = Geometry(self.station_m, {n: (arc.position_m(), arc.velocity_mps()) for n, arc in arcs.items()})
        count = len(fixed) + len(current)
        chosen = geometry.best(count, [*fixed, *kept])
        if kept and len(kept) == len(current):
            swaps = [geometry.best(count, [name for name in chosen if name != leaving]) for leaving in kept]
            best = swaps[int(np.argmin([geometry.error(swap) for swap in swaps]))]
            chosen = best if geometry.error(best) < _WORTH_A_HANDOVER * geometry.error(chosen) else chosen
        free = [name for name in chosen if name not in fixed]
        result = {}
        for antenna, name in current.items():
            result[antenna] = free.pop(free.index(name)) if name and name in free else None
        return {antenna: name or (free.pop(0) if free else None) for antenna, name in result.items()}
