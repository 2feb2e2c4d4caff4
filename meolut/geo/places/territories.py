"""The country in which a place lies, from the Digital Chart of the World in cells of about 900 m.

A place near a coast gets the nearest land's country, and one far at sea any.
 scripts/make_territories.py writes the data.
"""

import csv
import io
import zipfile
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from meolut.arrays import Array, Floats

CELLS_PER_DEG, TILE_DEG = 120, 5
_SIZE = CELLS_PER_DEG * TILE_DEG


@cache
def _archive() -> tuple[zipfile.ZipFile, Array, list[str]]:
    archive = zipfile.ZipFile(io.BytesIO(files(__package__).joinpath("territories.zip").read_bytes()))
    uniform = np.frombuffer(archive.read("uniform"), np.uint8).reshape(180 // TILE_DEG, -1)
    return archive, uniform, ["", *archive.read("codes").decode().split()]


@lru_cache(12)
def _tile(row: int, column: int) -> Array:
    """A tile that holds several countries. Each row is stored as its difference from the one above."""
    rows = np.frombuffer(_archive()[0].read(f"{row}-{column}"), np.uint64).reshape(_SIZE, -1)
    return np.bitwise_xor.accumulate(rows).view(np.uint8)


def codes_at(lats: Floats, lons: Floats) -> list[str]:
    """The ISO 3166 code of the country at each place."""
    _, uniform, codes = _archive()
    rows = np.clip((90 - lats) * CELLS_PER_DEG, 0, 180 * CELLS_PER_DEG - 1).astype(int)
    columns = ((lons + 180) % 360 * CELLS_PER_DEG).astype(int) % (360 * CELLS_PER_DEG)
    cells = zip(*np.divmod(rows, _SIZE), *np.divmod(columns, _SIZE), strict=True)
    return [codes[uniform[row, column] or _tile(row, column)[y, x]] for row, y, column, x in cells]


@cache
def _names() -> dict[str, str]:
    return dict(map(tuple, csv.reader(files(__package__).joinpath("countries.csv").read_text("utf-8").splitlines())))  # type: ignore[arg-type]


def country_name(code: str) -> str:
    """The English name of the country with that ISO 3166 code."""
    return _names().get(code, code)
