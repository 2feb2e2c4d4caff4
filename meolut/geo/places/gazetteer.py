"""Towns from GeoNames, by scripts/make_towns.py, and airfields from the package `airportsdata`."""

import csv
import io
import lzma
from functools import cache
from importlib.resources import files
from operator import itemgetter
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
    """A list of landmarks that can be searched by place. They are kept as one text, to save memory."""

    def __init__(self, text: bytes) -> None:
        """Each line has the country, the zone, the name, the latitude, the longitude and the detail, between tabs."""
        self._text = text
        self._breaks = np.r_[-1, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")), len(text)]
        columns = [("country", "S2"), ("lat", float), ("lon", float)]
        table = np.loadtxt(io.BytesIO(text), columns, comments=None, delimiter="\t", usecols=(0, 3, 4))
        self.countries, self.lats, self.lons = (table[name].copy() for name, _ in columns)
        self._positions_m = np.ascontiguousarray(to_ecef(self.lats, self.lons, 0.0).T, np.float32)

    def __getitem__(self, index: int) -> Landmark:
        line = self._text[self._breaks[index] + 1 : self._breaks[index + 1]]
        country, zone, name, lat, lon, detail = line.decode().split("\t")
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
    return Gazetteer(lzma.decompress(files(__package__).joinpath("towns.tsv.xz").read_bytes()))


@cache
def town_sizes() -> Array:
    """The population of each of `towns`, in thousands."""
    return np.array([int(towns()[index].detail) for index in range(len(towns().lats))])


@cache
def airfields() -> Gazetteer:
    """The airfields and landing strips."""
    with files("airportsdata").joinpath("airports.csv").open(encoding="utf-8") as file:
        rows = csv.reader(line.replace("\t", " ") for line in file)
        chosen = itemgetter(*map(next(rows).index, ("country", "tz", "name", "lat", "lon", "icao")))
        return Gazetteer("\n".join("\t".join(chosen(row)) for row in rows).encode())
