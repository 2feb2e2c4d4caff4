"""IONEX: maps of the ionosphere's vertical electron content, as the IGS and its analysis centres publish them."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.geoid import bilinear
from meolut.geo.timescale import from_datetime
from meolut.textfile import read_text

MAX_BYTES = 64 << 20
_MISSING = 9999


class TecMap(NamedTuple):
    """One map of the vertical electron content."""

    time_ns: int
    # The first row's latitude and the step; the same for the columns' longitudes.
    lats: tuple[float, float]
    lons: tuple[float, float]
    # NaN where the file has no value.
    tecu: Floats

    def at(self, lat: Floats, lon: Floats) -> Floats:
        """The electron content at those places, or NaN outside a regional map."""
        row = (lat - self.lats[0]) / self.lats[1]
        column = (lon - self.lons[0]) / self.lons[1] % (360 / abs(self.lons[1]))
        inside = (row > -1.01) & (row < len(self.tecu) + 0.01) & (column <= self.tecu.shape[1] - 1)
        return np.where(inside, bilinear(self.tecu, np.clip(row, 0, len(self.tecu) - 1), column), np.nan)


def read(path: Path) -> list[TecMap]:
    """The maps in an IONEX file."""
    lines = read_text(path, MAX_BYTES).strip("\n").split("\n")
    if "IONEX VERSION" not in lines[0]:
        raise InputError(f"{path}: is not an IONEX file; fetch it again")
    maps = []
    rows = list[list[float]]()
    exponent = -1
    time_ns = 0
    inside = False
    grid: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        label = line[60:].strip()
        try:
            if label == "EXPONENT":
                exponent = min(max(int(line[:6]), -9), 9)
            elif label == "START OF TEC MAP":
                inside, rows, grid, time_ns = True, [], [], 0
            elif inside and label == "EPOCH OF CURRENT MAP":
                year, month, day, hours, minutes, seconds = map(int, line[:60].split())
                time_ns = from_datetime(
                    datetime(year, month, day) + timedelta(0, 3600 * hours + 60 * minutes + seconds)
                )
            elif inside and label == "LAT/LON1/LON2/DLON/H":
                grid.append([float(line[at : at + 6]) for at in range(2, 26, 6)])
                rows.append([])
            elif label == "END OF TEC MAP":
                maps.append(_map(time_ns, np.array(grid), rows))
                inside = False
            elif inside and line.strip() and label != "COMMENT":
                values = (int(line[at : at + 5]) for at in range(0, len(line.rstrip()), 5))
                rows[-1] += [np.nan if value == _MISSING else value * 10.0**exponent for value in values]
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"{path}, line {number}: is not part of a whole two-dimensional IONEX map") from None
    if inside or not maps:
        raise InputError(f"{path}: holds no whole map, or is cut short; fetch it again")
    return maps


def _map(time_ns: int, grid: Floats, rows: list[list[float]]) -> TecMap:
    lat, first_lon, last_lon, lon_step = grid[0].tolist()
    lat_step = float(grid[1, 0]) - lat
    if not (
        time_ns and np.isfinite(grid).all() and lat_step and lon_step and np.allclose(np.diff(grid[:, 0]), lat_step)
    ):
        raise ValueError
    if {len(row) for row in rows} != {max(round((last_lon - first_lon) / lon_step) + 1, 2)}:
        raise ValueError
    return TecMap(time_ns, (lat, lat_step), (first_lon, lon_step), np.array(rows))
