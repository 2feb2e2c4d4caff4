"""Which satellite each steerable antenna follows."""

import contextlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import NS
from meolut.planning.geometry import Geometry
from meolut.settings.station import Station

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

    def angles_deg(self, orbits: Orbits, satellite: str, time_ns: int) -> tuple[float, float]:
        """A satellite's azimuth and elevation at the station. The latter is -90 if it has no orbit."""
        with contextlib.suppress(NoOrbitError):
            azimuth_deg, elevation_deg = look_angles(self.station_m, orbits.arc(satellite, time_ns).position_m())
            return float(azimuth_deg), float(elevation_deg)
        return 0.0, -90.0

    def assign(
        self, orbits: Orbits, time_ns: int, current: Assignment, is_open: Callable[[float, float], bool] | None = None
    ) -> Assignment:
        """Each antenna's satellite for the step that begins at `time_ns`. `current` has a key for each antenna.

        `is_open` says whether an azimuth and an elevation lie clear of the horizon.
        """

        def stays(name: str, for_ns: int) -> bool:
            angles_deg = self.angles_deg(orbits, name, time_ns + for_ns)
            return angles_deg[1] > self.mask_deg and (not is_open or is_open(*angles_deg))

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


def scheduler_for(station: Station) -> Scheduler:
    """The scheduler of a station's steerable antennas."""
    fixed = {antenna.satellite for antenna in station.antennas if antenna.has_named_satellite}
    return Scheduler(station.station.position_m, station.candidates, fixed, station.tracking.mask_deg)
