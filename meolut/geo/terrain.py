"""One elevation file: DTED, SRTM `.hgt` or GeoTIFF, plain, gzipped or zipped. Heights are above the geoid."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.fill import fillnodata
from rasterio.vrt import WarpedVRT

from meolut.arrays import Array, Floats
from meolut.errors import InputError
from meolut.geo.geoid import bilinear
from meolut.textfile import read_bytes

MAX_POSTS = 1 << 26
_MAX_PACKED_BYTES = 512 << 20
# Naming the driver keeps GDAL from following a file that points at others.
_DRIVERS = {".hgt": "SRTMHGT", ".tif": "GTiff", ".tiff": "GTiff", **{f".dt{level}": "DTED" for level in "012"}}
SUFFIXES = (*_DRIVERS, ".gz", ".zip")


class Tile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _opened(path) as raster:
            self.bounds, self._to_post = raster.bounds, ~raster.transform

    def holds(self, lat: Floats, lon: Floats) -> Array:
        west, south, east, north = self.bounds
        return np.asarray((lat >= min(south, north)) & (lat <= max(south, north)) & ((lon - west) % 360 <= east - west))

    def load(self) -> tuple[Array, Array]:
        """The heights with the voids filled from their rims, and where the voids are."""
        with _opened(self.path) as raster:
            posts = raster.read(1, masked=True, out_dtype="float32")
            heights_m = posts.filled(np.nan) * raster.scales[0] + raster.offsets[0]
        voids = ~((heights_m > -1000) & (heights_m < 9000))
        heights_m[voids] = 0
        return fillnodata(heights_m, mask=~voids) if voids.any() else heights_m, voids

    def sample(self, grid: Array, lat: Floats, lon: Floats) -> Floats:
        east, to = (lon - self.bounds[0]) % 360 + self.bounds[0], self._to_post
        column, row = to.a * east + to.b * lat + to.c, to.d * east + to.e * lat + to.f
        return bilinear(grid, np.clip(row - 0.5, 0, grid.shape[0] - 1), np.clip(column - 0.5, 0, grid.shape[1] - 1))


def _unpacked(path: Path) -> tuple[str, bytes | None]:
    if path.suffix.lower() == ".gz":
        return path.stem, read_bytes(path, _MAX_PACKED_BYTES)
    if path.suffix.lower() != ".zip":
        return path.name, None
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = Path(member.filename).name
            if Path(name).suffix.lower() in _DRIVERS and name[0] != "." and member.file_size <= _MAX_PACKED_BYTES:
                return name, archive.read(member)
    return path.name, None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    try:
        name, content = _unpacked(path)
        if not (driver := _DRIVERS.get(Path(name).suffix.lower())):
            raise InputError(f"{path}: terrain must be DTED (.dt1), SRTM (.hgt) or GeoTIFF (.tif), of 512 MiB at most")
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.MemoryFile(content, filename=name) as memory,
            memory.open(driver=driver) if content else rasterio.open(path.resolve(), driver=driver) as raster,
        ):
            if not raster.crs or min(raster.shape) < 2:
                raise InputError(f"{path}: has no coordinate system; export it with one")
            if raster.width * raster.height > MAX_POSTS:
                raise InputError(f"{path}: has more than the limit of {MAX_POSTS} posts; cut it into tiles")
            if raster.crs.is_geographic:
                yield raster
            else:
                with WarpedVRT(raster, crs="EPSG:4326", dtype="float32", nodata=-32768, resampling=1) as warped:
                    yield warped
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path}: cannot be read as terrain; it may be cut short, or an .hgt file not named like N42E001.hgt"
        ) from None
