"""How high the land is, roughly, where no terrain file says. From NOAA's ETOPO5, by scripts/make_relief.py."""

from functools import cache
from importlib.resources import files

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo import coast

CELLS_PER_DEG = 3
# Posts 9 km apart miss the ridges and valleys between them, and some of the land itself.
_UNSEEN, _SHARE_OF_HEIGHT, _LEAST_M = 1.3, 0.15, 50.0


@cache
def roots() -> Array:
    """The square roots of each cell's mean height and standard deviation, which fit in bytes."""
    with files("meolut.geo").joinpath("relief.npz").open("rb") as file:
        return np.asarray(np.load(file)["roots"])


@kernel
def height_m(mean_root: int, sigma_root: int) -> tuple[float, float]:
    """A cell's mean above sea level, and the variance about that."""
    mean_m, sigma_m = float(mean_root) ** 2, float(sigma_root) ** 2
    return mean_m, (_UNSEEN * sigma_m) ** 2 + (_SHARE_OF_HEIGHT * mean_m) ** 2 + _LEAST_M**2


def sigma_m(lats: Floats, lons: Floats) -> Floats:
    """The standard deviation of the ground's height at each place, as this map leaves it. It is zero at sea."""
    rows = np.minimum((lats + 90) * CELLS_PER_DEG, roots().shape[1] - 1).astype(int)
    mean_m, spread_m = roots()[:, rows, ((lons + 180) % 360 * CELLS_PER_DEG).astype(int) % roots().shape[2]] ** 2.0
    variance = (_UNSEEN * spread_m) ** 2 + (_SHARE_OF_HEIGHT * mean_m) ** 2 + _LEAST_M**2
    return np.asarray(np.sqrt(variance) * (coast.cover(lats, lons) != coast.SEA))
