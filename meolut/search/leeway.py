"""The wind's push on things afloat, after Allen and Plourde (1999) and Allen (2005) of the US Coast Guard."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats

# Downwind and then across: the slope in % of the wind at 10 m, the offset in cm/s, and the scatter in cm/s.
OBJECTS = {
    "person": ((0.96, 0.0, 12.0), (0.54, 0.0, 9.4)),
    "ballasted_raft": ((3.52, -2.5, 6.1), (0.62, -3.0, 3.5)),
    "raft": ((3.70, 0.0, 12.0), (1.98, 0.0, 9.4)),
    "skiff": ((3.15, 0.0, 2.2), (1.29, 0.0, 2.2)),
    "fishing_vessel": ((2.47, 0.0, 12.0), (2.76, 0.0, 9.4)),
}


class Wind(NamedTuple):
    """A wind, and the kind of object that it pushes. With no kind, it may be any of `OBJECTS`."""

    from_deg: float
    speed_mps: float
    object: str | None = None

    def leeways_mps(self, count: int, rng: np.random.Generator) -> Floats:
        """Random (count, 2) velocities to the east and the north. The object may sail to either side of the wind."""
        table = np.array([OBJECTS[self.object]] if self.object else list(OBJECTS.values()))
        slopes, offsets, scatters = table[rng.integers(len(table), size=count)].T
        downwind, across = (np.maximum(slopes * self.speed_mps + offsets, 0) + rng.normal(0, scatters)) / 100
        sin, cos = -np.sin(np.radians(self.from_deg)), -np.cos(np.radians(self.from_deg))
        return np.asarray(np.column_stack([downwind, across * rng.choice([-1, 1], count)]) @ [[sin, cos], [cos, -sin]])
