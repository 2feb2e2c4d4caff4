"""The EGM96 geoid, from the grid in PROJ's data files."""

import logging
import os
import struct
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from meolut.arrays import Array, Floats

_FOLDERS = ("/usr/share/proj", "/usr/local/share/proj", "/opt/homebrew/share/proj")
_STEP_DEG = 0.25


@cache
def _grid() -> Array | None:
    for folder in (*os.environ.get("PROJ_DATA", "").split(os.pathsep), *_FOLDERS):
        path = Path(folder, "egm96_15.gtx")
        if folder and path.is_file():
            data = path.read_bytes()
            rows = np.frombuffer(data, ">f4", offset=40).reshape(struct.unpack_from(">2i", data, 32))
            return np.column_stack([rows, rows[:, 0]]).astype(np.float32)
    logging.getLogger(__name__).warning(
        "egm96_15.gtx was not found, so sea level is taken as the ellipsoid, up to 107 m off; "
        "install the proj-data package or set PROJ_DATA"
    )
    return None


def error_m() -> float:
    """The standard deviation of `undulation_m`."""
    return 1.0 if _grid() is not None else 30.0


def undulation_m(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """The height of sea level above the ellipsoid."""
    row, column = np.add(lat, 90) / _STEP_DEG, np.add(lon, 180) % 360 / _STEP_DEG
    grid = _grid()
    return np.zeros_like(row + column) if grid is None else bilinear(grid, row, column)


def undulation_at_m(lat: float, lon: float) -> float:
    """As `undulation_m` for one place, and ten times as fast."""
    if (grid := _grid()) is None:
        return 0.0
    (i, u), (j, v) = divmod(min(lat + 90, 180 - 1e-9) / _STEP_DEG, 1), divmod((lon + 180) % 360 / _STEP_DEG, 1)
    (a, b), (c, d) = grid[int(i) : int(i) + 2, (j := int(j) % (grid.shape[1] - 1)) : j + 2].tolist()
    return float((a + (b - a) * v) * (1 - u) + (c + (d - c) * v) * u)


def bilinear(grid: Array, row: Floats, column: Floats) -> Floats:
    i = np.minimum(np.maximum(row, 0), grid.shape[0] - 2).astype(int)
    j = np.minimum(np.maximum(column, 0), grid.shape[1] - 2).astype(int)
    u, v = row - i, column - j
    low = grid[i, j] * (1 - v) + grid[i, j + 1] * v
    high = grid[i + 1, j] * (1 - v) + grid[i + 1, j + 1] * v
    return np.asarray(low * (1 - u) + high * u, np.float64)
