"""A nominal Galileo constellation: Walker 24/3/1 on circular orbits."""

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import EARTH_RATE_RAD_S, turn_about_pole
from meolut.geo.timescale import NS, parse_utc

_RADIUS_M = 29_599_800.0
_INCLINATION_RAD = np.radians(56.0)
_MOTION_RAD_S = np.sqrt(3.986004418e14 / _RADIUS_M**3)
_EPOCH_NS = parse_utc("2026-01-01T00:00:00Z")
_PLANES, _SLOTS = 3, 8

SATELLITES = tuple(f"E{number + 1:02d}" for number in range(_PLANES * _SLOTS))


def position_m(satellite: str, time_ns: int, offset_s: Floats) -> Floats:
    plane, slot = divmod(SATELLITES.index(satellite), _SLOTS)
    # The long and the short time are turned into angles apart, to keep the short one's precision.
    since_s = (time_ns - _EPOCH_NS) / NS
    start_rad = 2 * np.pi * (slot + plane / _PLANES) / _SLOTS + _MOTION_RAD_S * since_s
    along = start_rad % (2 * np.pi) + _MOTION_RAD_S * offset_s
    node = (2 * np.pi * plane / _PLANES - EARTH_RATE_RAD_S * since_s) % (2 * np.pi)
    tilted = np.cos(along), np.sin(along) * np.cos(_INCLINATION_RAD), np.sin(along) * np.sin(_INCLINATION_RAD)
    return turn_about_pole(_RADIUS_M * np.stack(tilted, axis=-1), node - EARTH_RATE_RAD_S * offset_s)
