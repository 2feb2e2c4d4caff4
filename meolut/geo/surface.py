"""Where the ground or the sea is: the geoid, with terrain on it where a file gives some."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from meolut.arrays import Floats
from meolut.geo import geoid
from meolut.geo.frames import destination

# SRTM's own error, and that of a void filled from its rim.
_POST_ERROR_M, _VOID_ERROR_M = 8.0, 80.0
_INDEX = np.arange(32) + 0.5
# Evenly spread points of a normal distribution whose root-mean-square radius is 1.
_AZIMUTHS_DEG, _RADII = _INDEX * 180 * (3 - 5**0.5), np.sqrt(-np.log(1 - _INDEX / len(_INDEX)))


class Surface:
    def __init__(self, paths: Iterable[Path] = ()) -> None:
        """Files, or folders of them. Where they overlap the first counts."""
        self._tiles = []
        for path in paths:
            from meolut.geo.terrain import SUFFIXES, Tile  # GDAL is slow to import

            files = sorted(f for f in path.iterdir() if f.suffix.lower() in SUFFIXES) if path.is_dir() else [path]
            self._tiles += [Tile(file) for file in files]
        self._grids = lru_cache(8)(lambda index: self._tiles[index].load())

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """Above the ellipsoid."""
        return geoid.undulation_m(lat, lon) + self._terrain_m(np.asarray(lat, float), np.asarray(lon, float))[0]

    def around(self, lat: float, lon: float, radius_m: float) -> tuple[float, float]:
        """The mean and standard deviation of the height, for a place known to `radius_m`."""
        sea_m = float(geoid.undulation_m(lat, lon))
        if not self._tiles:
            return sea_m, geoid.error_m()
        heights_m, errors_m = self._terrain_m(*destination(lat, lon, _AZIMUTHS_DEG, min(radius_m, 20e3) * _RADII))
        variance = heights_m.var() + np.mean(errors_m**2) + geoid.error_m() ** 2
        return sea_m + float(heights_m.mean()), float(np.sqrt(variance))

    def _terrain_m(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        heights_m, errors_m = np.zeros((2, *np.broadcast(lat, lon).shape))
        for index, tile in enumerate(self._tiles):
            inside = tile.holds(lat, lon) & (errors_m == 0)
            if inside.any():
                posts_m, voids = (tile.sample(grid, lat, lon) for grid in self._grids(index))
                heights_m = np.where(inside, posts_m, heights_m)
                errors_m = np.where(inside, _POST_ERROR_M + _VOID_ERROR_M * voids, errors_m)
        return heights_m, errors_m
