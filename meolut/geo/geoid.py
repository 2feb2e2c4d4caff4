"""The EGM96 geoid, from the NGA's grid of 15 arc minutes, by scripts/make_geoid.py."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from meolut.arrays import Array, Floats

# The standard deviation of `undulation_m`.
ERROR_M = 1.0
UNIT_M, _STEP_DEG = 0.01, 0.25


@cache
def _grid() -> Array:
    with files("meolut.geo").joinpath("geoid.npz").open("rb") as file:
        return np.asarray(np.cumsum(np.load(file)["steps"], axis=1, dtype=np.int16))


def undulation_m(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """The height of sea level above the ellipsoid."""
    return UNIT_M * bilinear(_grid(), np.add(lat, 90) / _STEP_DEG, np.add(lon, 180) % 360 / _STEP_DEG)


def undulation_at_m(lat: float, lon: float) -> float:
    """The height of sea level above the ellipsoid at one place. It is ten times as fast as `undulation_m`."""
    (i, u), (j, v) = divmod(min(lat + 90, 180 - 1e-9) / _STEP_DEG, 1), divmod((lon + 180) % 360 / _STEP_DEG, 1)
    row, column = int(i), int(j) % round(360 / _STEP_DEG)
    (a, b), (c, d) = _grid()[row : row + 2, column : column + 2].tolist()
    return UNIT_M * float((a + (b - a) * v) * (1 - u) + (c + (d - c) * v) * u)


def bilinear(grid: Array, row: Floats, column: Floats) -> Floats:
    """A grid interpolated at fractional rows and columns."""
    i = np.minimum(np.maximum(row, 0), grid.shape[0] - 2).astype(int)
    j = np.minimum(np.maximum(column, 0), grid.shape[1] - 2).astype(int)
    u, v = row - i, column - j
    low = grid[i, j] * (1 - v) + grid[i, j + 1] * v
    high = grid[i + 1, j] * (1 - v) + grid[i + 1, j + 1] * v
    return np.asarray(low * (1 - u) + high * u, np.float64)
