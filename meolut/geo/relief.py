"""How high the land is, roughly, where no terrain file says. From NOAA's ETOPO5, by scripts/make_relief.py."""

from functools import cache
from importlib.resources import files

import numpy as np

from meolut.arrays import Array, Floats

CELLS_PER_DEG = 3
# Posts 9 km apart miss the ridges and valleys between them, and some of the land itself.
_UNSEEN, _SHARE_OF_HEIGHT, _LEAST_M = 1.3, 0.15, 50.0


@cache
def _roots() -> Array:
    """The square roots of each cell's mean height and standard deviation, which fit in bytes."""
    with files("meolut.geo").joinpath("relief.npz").open("rb") as file:
        return np.asarray(np.load(file)["roots"])


def height_m(lats: Floats, lons: Floats) -> tuple[float, float]:
    """The mean and standard deviation, above sea level, of the land around those places."""
    _, rows, columns = _roots().shape
    row = np.minimum(((lats + 90) * CELLS_PER_DEG).astype(int), rows - 1)
    means_m, sigmas_m = _roots()[:, row, ((lons + 180) % 360 * CELLS_PER_DEG).astype(int) % columns].astype(float) ** 2
    variance = means_m.var() + np.mean((_UNSEEN * sigmas_m) ** 2 + (_SHARE_OF_HEIGHT * means_m) ** 2) + _LEAST_M**2
    return float(means_m.mean()), float(np.sqrt(variance))
