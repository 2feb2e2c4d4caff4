"""Towns from GeoNames, by scripts/make_towns.py, and airfields from the package `airportsdata`."""

import csv
import lzma
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from geographiclib.geodesic import Geodesic

from meolut.arrays import Array
from meolut.geo.frames import to_ecef


class Landmark(NamedTuple):
    """A town or an airfield."""

    name: str
    lat: float
    lon: float
    # The ISO 3166 code of its country, and its IANA time zone.
    country: str
    zone: str
    # A town's population in thousands, or an airfield's ICAO code.
    detail: str

    def towards(self, lat: float, lon: float) -> tuple[float, float]:
        """The distance in metres and the true bearing from it to a place."""
        line = Geodesic.WGS84.Inverse(self.lat, self.lon, lat, lon)
        return float(line["s12"]), float(line["azi1"] % 360)


class Gazetteer:
    """A list of landmarks that can be searched by place. Each is kept as one line of text, to save memory."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        """Each row has the country, the zone, the name, the latitude, the longitude and the detail."""
        self._lines = np.array(["\t".join(row) for row in rows], object)
        self.countries = np.array([row[0] for row in rows], "S2")
        self.lats, self.lons = np.array([row[3:5] for row in rows], float).T
        self._positions_m = np.ascontiguousarray(to_ecef(self.lats, self.lons, 0.0).T, np.float32)

    def __getitem__(self, index: int) -> Landmark:
        country, zone, name, lat, lon, detail = self._lines[index].split("\t")
        return Landmark(name, float(lat), float(lon), country, zone, detail)

    def nearest(self, lat: float, lon: float, country: str | None = None) -> Landmark:
        """The nearest landmark, which is in that country if one is given and has any."""
        lines_m = self._positions_m - to_ecef(lat, lon, 0.0).astype(np.float32)[:, None]
        chords_m2 = np.einsum("an,an->n", lines_m, lines_m)
        if country and (own := self.countries == country.encode()).any():
            chords_m2[~own] = np.inf
        return self[int(np.argmin(chords_m2))]


@cache
def towns() -> Gazetteer:
    """Every town of 15,000 people, and the smaller places that lie far from any."""
    text = lzma.decompress(files(__package__).joinpath("towns.tsv.xz").read_bytes()).decode()
    return Gazetteer([line.split("\t") for line in text.split("\n")])


@cache
def town_sizes() -> Array:
    """The population of each of `towns`, in thousands."""
    return np.array([int(towns()[index].detail) for index in range(len(towns().lats))])


@cache
def airfields() -> Gazetteer:
    """The airfields and landing strips."""
    with files("airportsdata").joinpath("airports.csv").open(encoding="utf-8") as file:
        keys = "country", "tz", "name", "lat", "lon", "icao"
        return Gazetteer([[row[key].replace("\t", " ") for key in keys] for row in csv.DictReader(file)])
