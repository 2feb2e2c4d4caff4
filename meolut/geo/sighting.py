"""Whether two fixes can be of one beacon."""

from typing import NamedTuple

from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS

# An airliner in a jet stream; and what a fix may be out by beyond three of its radii.
FASTEST_MPS, _SLACK_M = 400.0, 30e3


class Sighting(NamedTuple):
    """Where a beacon was at one time, with its 95 % radius."""

    time_ns: int
    lat: float
    lon: float
    ehe_m: float

    def distance_m(self, other: "Sighting") -> float:
        """The distance to another sighting."""
        return distance_m(self.lat, self.lon, other.lat, other.lon)

    def is_reachable_from(self, other: "Sighting") -> bool:
        """The kinematic gate: whether one beacon could have been at both places at their times."""
        flown_m = FASTEST_MPS * abs(self.time_ns - other.time_ns) / NS
        return self.distance_m(other) < flown_m + 3 * (self.ehe_m + other.ehe_m) + _SLACK_M
