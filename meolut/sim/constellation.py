"""The simulated satellites: a nominal Galileo constellation on circular orbits, or real ones from orbit files."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.frames import EARTH_RATE_RAD_S, RADIUS_M, turn_about_pole
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, format_utc, parse_utc

GALILEO_ALTITUDE_M = 23_221_663.0
_INCLINATION_RAD = np.radians(56.0)
_EPOCH_NS = parse_utc("2026-01-01T00:00:00Z")
_PLANES = 3
_ARC_S = 60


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


class RealConstellation:
    """The repeaters in service on some downlinks that have an orbit in the files from `start_ns` on."""

    def __init__(self, paths: Iterable[Path], start_ns: int, downlinks_hz: Iterable[float]) -> None:
        orbits, wanted = Orbits.load(paths), {round(hz, -4) for hz in downlinks_hz}
        self._arc = cache(orbits.arc)
        self.satellites = tuple(
            name
            for name in (row["name"] for row in catalogue.satellites() if row["in_service"] == "yes")
            if name[0] != "G"
            and round(catalogue.repeater(name).downlink_hz(BAND_CENTER_HZ), -4) in wanted
            and not orbits.gap_s([name], start_ns)
        )
        if not self.satellites:
            raise InputError(f"`orbits` hold no repeater at {format_utc(start_ns, 0)}; set `start` to their day")

    def position_m(self, satellite: str, time_ns: int, offset_s: Floats) -> Floats:
        """A satellite's Earth-fixed positions at those seconds from `time_ns`."""
        if np.ptp(offset_s) > _ARC_S:
            return np.array([self.position_m(satellite, time_ns, each) for each in offset_s])
        middle_ns = round((time_ns / NS + np.mean(offset_s)) / _ARC_S) * _ARC_S * NS
        return self._arc(satellite, middle_ns).position_m((time_ns - middle_ns) / NS + offset_s)
