"""Elevation files: DTED, SRTM `.hgt` or GeoTIFF, plain, gzipped or zipped. Heights are above the geoid."""

import gzip
import logging
import os
import re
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

_log = logging.getLogger(__name__)
MAX_POSTS = 1 << 26
_MAX_PACKED_BYTES = 512 << 20
_ZIP_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
# Naming the driver keeps GDAL from following a file that points at others.
_DRIVERS = {".hgt": "SRTMHGT", ".tif": "GTiff", ".tiff": "GTiff", **{f".dt{level}": "DTED" for level in "012"}}
MAX_TILES = 30_000


class Tile:
    """One elevation raster."""

    def __init__(self, path: Path, member: str | None = None) -> None:
        """`member` names it within a zip."""
        self.path, self._member = path, member
        with _opened(path, member) as raster:
            self.bounds, self._to_post = raster.bounds, ~raster.transform

    def holds(self, lat: Floats, lon: Floats) -> Array:
        """Whether each place lies within it."""
        west, south, east, north = self.bounds
        return np.asarray((lat >= min(south, north)) & (lat <= max(south, north)) & ((lon - west) % 360 <= east - west))

    def load(self) -> tuple[Array, Array]:
        """The heights with the voids filled from their rims, and where the voids are."""
        with _opened(self.path, self._member) as raster:
            posts = raster.read(1, masked=True, out_dtype="float32")
            heights_m = posts.filled(np.nan) * raster.scales[0] + raster.offsets[0]
        voids = ~((heights_m > -1000) & (heights_m < 9000))
        heights_m[voids] = 0
        return fillnodata(heights_m, mask=~voids) if voids.any() else heights_m, voids

    def sample(self, grid: Array, lat: Floats, lon: Floats) -> Floats:
        """One of its grids, interpolated at those places."""
        east = (lon - self.bounds[0]) % 360 + self.bounds[0]
        to = self._to_post
        column, row = to.a * east + to.b * lat + to.c, to.d * east + to.e * lat + to.f
        return bilinear(grid, np.clip(row - 0.5, 0, grid.shape[0] - 1), np.clip(column - 0.5, 0, grid.shape[1] - 1))


def _is_tile(name: str) -> bool:
    plain = Path(re.sub(r"(?i)\.gz$", "", name.replace("\\", "/")))
    return plain.suffix.lower() in _DRIVERS and not plain.name.startswith(".")


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except _ZIP_ERRORS:
        raise InputError(f"{path}: cannot be read as a zip; it may be cut short") from None
    if nested := sum(name.lower().endswith(".zip") for name in names):
        _log.warning("%s: the %d zips inside it are not read; unpack it", path, nested)
    return list(filter(_is_tile, names))


def tiles_in(path: Path) -> list[Tile]:
    """Every tile in a file, a zip or a tree of folders."""
    if not path.is_dir() and (path.suffix.lower() != ".zip" or not path.exists()):
        return [Tile(path)]
    walked = (Path(top, name) for top, _, names in os.walk(path, followlinks=False) for name in names if name[0] != ".")
    found: list[tuple[Path, str | None]] = []
    for file in sorted(walked) if path.is_dir() else [path]:
        found += (
            [(file, m) for m in _members(file)]
            if file.suffix.lower() == ".zip"
            else [(file, None)] * _is_tile(file.name)
        )
    if len(found) > MAX_TILES:
        raise InputError(f"{path}: holds more than the limit of {MAX_TILES} tiles; name only the folders that you need")
    if not found:
        _log.warning(
            "%s: holds no DTED (.dt0 to .dt2), SRTM (.hgt) or GeoTIFF (.tif) tile, so it adds no terrain", path
        )
    return [Tile(*each) for each in found]


def _unpacked(path: Path, member: str | None) -> tuple[str, bytes | None]:
    if not member:
        return (path.stem, read_bytes(path, _MAX_PACKED_BYTES)) if path.suffix.lower() == ".gz" else (path.name, None)
    name = Path(member.replace("\\", "/"))
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        packed = name.suffix.lower() == ".gz"
        data = (gzip.GzipFile(fileobj=file) if packed else file).read(_MAX_PACKED_BYTES + 1)
    if len(data) > _MAX_PACKED_BYTES:
        raise InputError(f"{path}: {name.name} is larger than the limit of {_MAX_PACKED_BYTES >> 20} MiB")
    return name.stem if packed else name.name, data


@contextmanager
def _opened(path: Path, member: str | None) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    try:
        name, content = _unpacked(path, member)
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
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, *_ZIP_ERRORS):
        raise InputError(
            f"{path}{f', {member}' * bool(member)}: cannot be read as terrain; "
            "it may be cut short, or an .hgt file not named like N42E001.hgt"
        ) from None
