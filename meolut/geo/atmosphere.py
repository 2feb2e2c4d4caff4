"""The delays that the troposphere and the ionosphere add to a path, from climatological models."""

import math
from typing import Any

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import RADIUS_M, place_of
from meolut.geo.timescale import NS

_ZENITH_M, _SCALE_HEIGHT_M = 2.4, 8000.0
_SHELL_M = RADIUS_M + 400e3
# Electrons, in units of 1e16 per square metre, over the equator in a middling year of the solar cycle.
_NIGHT_TECU, _DAY_TECU = 15.0, 45.0
# The solar cycle peaked in October 2024 and lasts about 11 years. At its peak the content is 1.65 times its mean.
_SOLAR_MAXIMUM_S = 1_729_000_000
_SOLAR_CYCLE_S = 11 * 365.25 * 86_400
_SOLAR_LOG_AMPLITUDE = 0.5
METRES_HZ2_PER_TECU = 40.3e16


def _lines(place_m: Floats, satellites_m: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the satellites, and the sines of their elevations."""
    lines = satellites_m - place_m
    lines /= np.linalg.norm(lines, axis=-1, keepdims=True)
    return lines, np.maximum(lines @ place_m / np.linalg.norm(place_m), 0.0)


def slant_troposphere_m(height_m: float, sine: Any) -> Any:
    """The tropospheric delay for that sine of the elevation. It delays the modulation and the carrier alike."""
    return _ZENITH_M * np.exp(-max(height_m, 0.0) / _SCALE_HEIGHT_M) / np.sqrt(0.002 + sine**2)


def troposphere_m(place_m: Floats, satellites_m: Floats) -> Floats:
    """The tropospheric delay from a place to each satellite."""
    return np.asarray(slant_troposphere_m(place_of(place_m)[2], _lines(place_m, satellites_m)[1]))


def to_shell(sine: Any) -> tuple[Any, Any]:
    """How far a path goes to the ionosphere's shell, and how many times longer it is in there than a vertical one."""
    along_m = np.sqrt(_SHELL_M**2 - RADIUS_M**2 * (1 - sine**2))
    return along_m - RADIUS_M * sine, _SHELL_M / along_m


def climatological_tecu(points_m: Floats, time_ns: int) -> Floats:
    """The usual vertical electron content for the place, the hour and the year, good to a factor of two."""
    # The ionosphere is thickest at 14 h local time.
    angle, squares = 2 * math.pi * (time_ns / NS / 86_400 % 1 - 14 / 24), points_m**2
    across_m2 = squares[..., 0] + squares[..., 1] + 1e-9
    daylight = (1 + points_m @ (math.cos(angle), -math.sin(angle), 0.0) / across_m2**0.5) ** 2 / 4
    solar = math.exp(_SOLAR_LOG_AMPLITUDE * math.cos(2 * math.pi * (time_ns / NS - _SOLAR_MAXIMUM_S) / _SOLAR_CYCLE_S))
    latitude = 0.2 + 0.8 * across_m2 / (across_m2 + squares[..., 2])
    return np.asarray(solar * (_NIGHT_TECU + _DAY_TECU * daylight) * latitude)


def ionosphere_m(place_m: Floats, satellites_m: Floats, time_ns: int, freq_hz: float) -> Floats:
    """The ionospheric delay of the modulation from a place to each satellite. The carrier is advanced by as much."""
    lines, sines = _lines(place_m, satellites_m)
    along_m, obliquity = to_shell(sines)
    tecu = climatological_tecu(place_m + lines * along_m[..., None], time_ns)
    return np.asarray(tecu * obliquity * METRES_HZ2_PER_TECU / freq_hz**2)
