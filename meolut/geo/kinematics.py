"""A satellite's range from a point on the ground, with its first two derivatives. Everything is Earth-fixed."""

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import EARTH_RATE_RAD_S

_GM_M3_S2 = 3.986004418e14


def acceleration_mps2(position_m: Floats, velocity_mps: Floats) -> Floats:
    """Gravity, with the centrifugal and Coriolis terms. The Earth's flattening adds a ten-thousandth."""
    total = -_GM_M3_S2 * position_m / np.sum(position_m**2, axis=-1, keepdims=True) ** 1.5
    total[..., 0] += EARTH_RATE_RAD_S * (EARTH_RATE_RAD_S * position_m[..., 0] + 2 * velocity_mps[..., 1])
    total[..., 1] += EARTH_RATE_RAD_S * (EARTH_RATE_RAD_S * position_m[..., 1] - 2 * velocity_mps[..., 0])
    return np.asarray(total)


def ranges(place_m: Floats, satellites_m: Floats, satellites_mps: Floats) -> tuple[Floats, Floats, Floats]:
    """In m, m/s and m/s squared."""
    lines_m = satellites_m - place_m
    range_m = np.linalg.norm(lines_m, axis=-1)
    rate_mps = np.sum(lines_m * satellites_mps, axis=-1) / range_m
    bend = np.sum(satellites_mps**2 + lines_m * acceleration_mps2(satellites_m, satellites_mps), axis=-1) - rate_mps**2
    return range_m, rate_mps, bend / range_m
