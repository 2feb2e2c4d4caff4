"""Where the ground or the sea is: the geoid, with terrain on it where a file gives some."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo import coast, geoid, relief
from meolut.geo.frames import destination

# SRTM's own error, and that of a void filled from its rim.
_POST_ERROR_M, _VOID_ERROR_M = 8.0, 80.0
# A mast, a roof, or an island too small for the map.
_UNMAPPED_M = (50.0, 100.0)
_INDEX = np.arange(32) + 0.5
# Evenly spread points of a normal distribution whose root-mean-square radius is 1.
_AZIMUTHS_DEG = _INDEX * 180 * (3 - 5**0.5)
_RADII = np.sqrt(-np.log(1 - _INDEX / len(_INDEX)))
_EAST, _NORTH = _RADII * np.sin(np.radians(_AZIMUTHS_DEG)), _RADII * np.cos(np.radians(_AZIMUTHS_DEG))


class Ground(NamedTuple):
    """The height and the cover of the ground around a place that is known only roughly."""

    # Above the ellipsoid.
    height_m: float
    sigma_m: float
    # The share that is water, and the share whose height is unknown: land or lake with no terrain file.
    water: float
    unknown: float
    # What that land may add to the height: its mean and standard deviation.
    relief_m: tuple[float, float]


class Surface:
    """The height of the ground or the sea anywhere."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        """`paths` are terrain files, zips or folders. Where they overlap, the first counts."""
        self._tiles = []
        for path in paths:
            from meolut.geo.terrain import tiles_in  # GDAL is slow to import

            self._tiles += tiles_in(path)
        self.has_terrain = bool(self._tiles)
        self._grids = lru_cache(8)(lambda index: self._tiles[index].load())

    @property
    def coverage(self) -> str:
        """The area that the terrain files cover, in words."""
        west, south, east, north = np.transpose([tile.bounds for tile in self._tiles])
        south, north = np.minimum(south, north), np.maximum(south, north)
        area_km2 = np.sum(np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))) * 6371.0**2
        return (
            f"{len(self._tiles)} {'tile' if len(self._tiles) == 1 else 'tiles'} of {area_km2:,.0f} square km, "
            f"within latitudes {south.min():z.1f} to {north.max():z.1f} "
            f"and longitudes {west.min():z.1f} to {east.max():z.1f}"
        )

    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The height of the surface above the ellipsoid."""
        return geoid.undulation_m(lat, lon) + self._terrain_m(np.asarray(lat, float), np.asarray(lon, float))[0]

    def around(self, lat: float, lon: float, radius_m: float) -> Ground:
        """The ground within about `radius_m` of a place."""
        sea_m = geoid.undulation_at_m(lat, lon)
        # The shoreline is known only to a cell, and a rough offset is good enough to look it up.
        reach_deg = min(radius_m + coast.CELL_M / 2, 300e3) / 111e3
        water, unknown, mean_m, sigma_m = _land(coast.mask(), relief.roots(), lat, lon, reach_deg)
        relief_m = (mean_m, sigma_m) if unknown else _UNMAPPED_M
        if not self._tiles:
            return Ground(sea_m, geoid.ERROR_M, water, unknown, relief_m)
        heights_m, errors_m = self._terrain_m(*destination(lat, lon, _AZIMUTHS_DEG, min(radius_m, 20e3) * _RADII))
        variance = heights_m.var() + np.mean(errors_m**2) + geoid.ERROR_M**2
        bare = float(np.mean(errors_m == 0))
        return Ground(
            sea_m + float(heights_m.mean()),
            float(np.sqrt(variance)),
            water,
            unknown * bare,
            relief_m if bare > 0.5 else _UNMAPPED_M,
        )

    def _terrain_m(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        heights_m, errors_m = np.zeros((2, *np.broadcast(lat, lon).shape))
        for index, tile in enumerate(self._tiles):
            inside = tile.holds(lat, lon) & (errors_m == 0)
            if inside.any():
                posts_m, voids = (tile.sample(grid, lat, lon) for grid in self._grids(index))
                heights_m = np.where(inside, posts_m, heights_m)
                errors_m = np.where(inside, _POST_ERROR_M + _VOID_ERROR_M * voids, errors_m)
        return heights_m, errors_m


@kernel
def _land(mask: Array, roots: Array, lat: float, lon: float, reach_deg: float) -> tuple[float, float, float, float]:
    """The shares that are not land and not sea, and the latter's mean height and standard deviation."""
    stretch = 1 / max(np.cos(np.radians(lat)), 0.05)
    water = 0
    count = 0
    total_m = 0.0
    total_m2 = 0.0
    for n in range(len(_RADII)):
        here = min(max(lat + reach_deg * _NORTH[n], -90.0), 90.0), lon + reach_deg * _EAST[n] * stretch
        row, column = _cell((len(mask), 2 * len(mask)), *here)
        cover = mask[row, column // 4] >> 2 * (column % 4) & 3
        water += cover != coast.LAND
        if cover != coast.SEA:
            row, column = _cell(roots.shape[1:], *here)
            mean_m, variance = relief.height_m(roots[0, row, column], roots[1, row, column])
            count, total_m, total_m2 = count + 1, total_m + mean_m, total_m2 + mean_m**2 + variance
    mean_m = total_m / max(count, 1)
    return water / len(_RADII), count / len(_RADII), mean_m, np.sqrt(max(total_m2 / max(count, 1) - mean_m**2, 0.0))


@kernel
def _cell(shape: tuple[int, ...], lat: float, lon: float) -> tuple[int, int]:
    """The row and the column of a place in a grid over the whole Earth."""
    return min(int((lat + 90) * (shape[0] / 180)), shape[0] - 1), int((lon + 180) % 360 * (shape[1] / 360)) % shape[1]
