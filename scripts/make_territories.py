"""Writes meolut/geo/places/territories.zip from DCW-GMT, the Digital Chart of the World, which is under the LGPL.

.venv/bin/pip install netCDF4
.venv/bin/python scripts/make_territories.py /usr/share/gmt-dcw/dcw-gmt.nc    # Debian's gmt-dcw
"""

import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
from rasterio.features import rasterize
from rasterio.transform import from_origin
from scipy.spatial import KDTree

from meolut.geo.frames import to_ecef
from meolut.geo.places import gazetteer, shoreline
from meolut.geo.places.territories import CELLS_PER_DEG, TILE_DEG

# The sea takes the nearest land's country in cells this many times as wide, so that no coast has to be stored.
SEA_CELLS, SIZE = 20, TILE_DEG * CELLS_PER_DEG

chart = netCDF4.Dataset(sys.argv[1])
chart.set_auto_mask(False)
codes = sorted(name[:2] for name in chart.variables if len(name) == 6 and name.endswith("_lon"))
rings = []
for number, code in enumerate(codes, 1):
    lon, lat = (chart[f"{code}_{axis}"] for axis in ("lon", "lat"))
    points = np.column_stack([each[:] / each.getncattr("scale") + each.getncattr("min") for each in (lon, lat)])
    # The greatest value opens each ring.
    starts = np.flatnonzero(lon[:] == 65535)
    # A latitude of 1 there marks a hole, which the enclave in it fills.
    for ring, is_hole in zip((part[1:] for part in np.split(points, starts)[1:]), lat[:][starts] == 1, strict=True):
        cells = np.rint(ring * 2 * CELLS_PER_DEG)
        ring = ring[np.diff(cells, axis=0, prepend=np.inf).any(axis=1)]
        if is_hole or len(ring) < 5:
            continue
        if code == "AQ" and np.ptp(ring[:, 0]) > 350:
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
        shifted = (ring + np.array([shift, 0]) for shift in (-360, 0, 360))
        rings += [(each, number) for each in shifted if np.abs(each[:, 0]).min() < 180]
# An enclave is drawn after the country around it.
rings.sort(key=lambda pair: -np.ptp(pair[0], axis=0).prod())
bounds = np.array([(*ring.min(axis=0), *ring.max(axis=0)) for ring, _ in rings])
polygons = [({"type": "Polygon", "coordinates": [ring.tolist()]}, number) for ring, number in rings]
own = [(ring[::10], number) for ring, number in rings]
# The chart lacks a few remote islands, which their settlements and airfields stand in for.
for marks in (gazetteer.towns(), gazetteer.airfields()):
    lone = KDTree(to_ecef(*np.vstack([ring for ring, _ in own]).T[::-1], 0.0)).query(
        to_ecef(marks.lats, marks.lons, 0.0), distance_upper_bound=30e3
    )[0]
    for mark in (marks[at] for at in np.flatnonzero(np.isinf(lone)) if marks[at].country in codes):
        own += [(np.array([[mark.lon, mark.lat]]), codes.index(mark.country) + 1)] * (
            shoreline.coast_distance_m(mark.lat, mark.lon) < 10e3
        )
labels = np.concatenate([np.full(len(ring), number, np.uint8) for ring, number in own])
tree = KDTree(to_ecef(*np.vstack([ring for ring, _ in own]).T[::-1], 0.0))
steps = (np.arange(SIZE // SEA_CELLS) + 0.5) * SEA_CELLS / CELLS_PER_DEG

path = Path(__file__).parents[1] / "meolut/geo/places/territories.zip"
with zipfile.ZipFile(path, "w") as archive:

    def write(name: str, data: bytes) -> None:
        """Adds a member with no date, so that the file can be made again to the byte."""
        archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_LZMA)

    uniform = np.zeros((180 // TILE_DEG, 360 // TILE_DEG), np.uint8)
    for row, north in enumerate(range(90, -90, -TILE_DEG)):
        shapes = [polygons[at] for at in np.flatnonzero((bounds[:, 1] < north) & (bounds[:, 3] > north - TILE_DEG))]
        transform = from_origin(-180, north, 1 / CELLS_PER_DEG, 1 / CELLS_PER_DEG)
        strip = np.zeros((SIZE, 360 * CELLS_PER_DEG), np.uint8)
        if shapes:
            rasterize(shapes, out=strip, transform=transform)
        for column, land in enumerate(np.split(strip, uniform.shape[1], axis=1)):
            centres_m = to_ecef(north - steps[:, None], column * TILE_DEG - 180 + steps, 0.0)
            distance_m, nearest = tree.query(centres_m, distance_upper_bound=100e3)
            # Far from any outline, any label will do.
            sea = labels.take(
                np.where(np.isfinite(distance_m), nearest, nearest.flat[distance_m.argmin()]), mode="clip"
            )
            tile = np.where(land > 0, land, sea.repeat(SEA_CELLS, 0).repeat(SEA_CELLS, 1))
            if (tile == tile[0, 0]).all():
                uniform[row, column] = tile[0, 0]
            else:
                tile[1:] ^= tile[:-1].copy()
                write(f"{row}-{column}", tile.tobytes())
    write("uniform", uniform.tobytes())
    write("codes", " ".join(codes).encode())
