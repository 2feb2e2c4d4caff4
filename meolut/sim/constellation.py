"""A nominal Galileo constellation: Walker 24/3/1 on circular orbits."""

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import EARTH_RATE_RAD_S, RADIUS_M, turn_about_pole
from meolut.geo.timescale import NS, parse_utc

GALILEO_ALTITUDE_M = 23_221_663.0
_INCLINATION_RAD = np.radians(56.0)
_EPOCH_NS = parse_utc("2026-01-01T00:00:00Z")
_PLANES = 3


class Constellation:
    """A Walker constellation of `count` satellites in three planes."""

    def __init__(self, altitude_m: float = GALILEO_ALTITUDE_M, count: int = 24) -> None:
        self._radius_m, self._slots = RADIUS_M + altitude_m, count // _PLANES
        self._motion_rad_s = np.sqrt(3.986004418e14 / self._radius_m**3)
        self.satellites = tuple(f"E{number + 1:02d}" for number in range(count))

    def position_m(self, satellite: str, time_ns: int, offset_s: Floats) -> Floats:
        """A satellite's Earth-fixed positions at those seconds from `time_ns`."""
        plane, slot = divmod(self.satellites.index(satellite), self._slots)
        # The long and the short time are turned into angles apart, to keep the short one's precision.
        since_s = (time_ns - _EPOCH_NS) / NS
        start_rad = 2 * np.pi * (slot + plane / _PLANES) / self._slots + self._motion_rad_s * since_s
        along = start_rad % (2 * np.pi) + self._motion_rad_s * offset_s
        node = (2 * np.pi * plane / _PLANES - EARTH_RATE_RAD_S * since_s) % (2 * np.pi)
        tilted = np.cos(along), np.sin(along) * np.cos(_INCLINATION_RAD), np.sin(along) * np.sin(_INCLINATION_RAD)
        return turn_about_pole(self._radius_m * np.stack(tilted, axis=-1), node - EARTH_RATE_RAD_S * offset_s)
