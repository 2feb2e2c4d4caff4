"""What the troposphere and the ionosphere add to a path, from climate alone."""

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import RADIUS_M, place_of
from meolut.geo.timescale import NS

_ZENITH_M, _SCALE_HEIGHT_M = 2.4, 8000.0
_SHELL_M = RADIUS_M + 400e3
# Electrons, in units of 1e16 per square metre, over the equator in a middling year of the solar cycle.
_NIGHT_TECU, _DAY_TECU = 15.0, 45.0
METRES_HZ2_PER_TECU = 40.3e16


def _lines(place_m: Floats, satellites_m: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the satellites, and the sines of their elevations."""
    lines = satellites_m - place_m
    lines /= np.linalg.norm(lines, axis=-1, keepdims=True)
    return lines, np.maximum(lines @ place_m / np.linalg.norm(place_m), 0.0)


def troposphere_m(place_m: Floats, satellites_m: Floats) -> Floats:
    """It delays the modulation and the carrier alike."""
    zenith_m = _ZENITH_M * np.exp(-max(place_of(place_m)[2], 0.0) / _SCALE_HEIGHT_M)
    return np.asarray(zenith_m / np.sqrt(0.002 + _lines(place_m, satellites_m)[1] ** 2))


def pierce_points(place_m: Floats, satellites_m: Floats) -> tuple[Floats, Floats]:
    """Where each path crosses the ionosphere's shell, and how many times longer it is in there than a vertical one."""
    lines, sines = _lines(place_m, satellites_m)
    along_m = np.sqrt(_SHELL_M**2 - RADIUS_M**2 * (1 - sines**2))
    return place_m + lines * (along_m - RADIUS_M * sines)[..., None], _SHELL_M / along_m


def climate_tecu(points_m: Floats, time_ns: int) -> Floats:
    """Good to a factor of two."""
    x, y, z = points_m[..., 0], points_m[..., 1], points_m[..., 2]
    # The ionosphere is thickest at 14 h local time.
    hour_angle = 2 * np.pi * (time_ns / NS / 86_400 % 1 - 14 / 24) + np.arctan2(y, x)
    daylight = (1 + np.cos(hour_angle)) ** 2 / 4
    return np.asarray((_NIGHT_TECU + _DAY_TECU * daylight) * (1 - 0.8 * z**2 / (x**2 + y**2 + z**2)))


def ionosphere_m(place_m: Floats, satellites_m: Floats, time_ns: int, freq_hz: float) -> Floats:
    """It delays the modulation by this and advances the carrier by as much."""
    points_m, obliquity = pierce_points(place_m, satellites_m)
    return climate_tecu(points_m, time_ns) * obliquity * METRES_HZ2_PER_TECU / freq_hz**2
