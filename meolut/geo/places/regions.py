"""An operator's named regions, from GeoJSON files."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.frames import RADIUS_M, destination
from meolut.textfile import read_text

MAX_BYTES = 50_000_000
_NAME_KEYS = "name", "title", "label", "id"
_AZIMUTHS_DEG = np.arange(0, 361, 6)


def _ring(positions: Any) -> shapely.Polygon:
    """A ring's area. An edge of over 180 degrees is taken to cross the date line, unless it spans the whole map."""
    points = np.array([position[:2] for position in positions], float)
    if not (np.abs(points) <= [360, 90]).all():
        raise ValueError("its coordinates are not longitude and then latitude, in degrees")
    steps = np.diff(points[:, 0], prepend=points[0, 0])
    points[:, 0] -= 360 * np.cumsum(np.sign(steps) * ((np.abs(steps) > 180) & (np.abs(steps) < 359.999)))
    return _closed(points, 90 * np.sign(points[:, 1].mean()))


def _closed(points: Floats, pole_lat: float) -> shapely.Polygon:
    """The polygon of unwrapped longitudes and latitudes. One that circles a pole is closed along the pole."""
    if abs(points[-1, 0] - points[0, 0]) > 359:
        points = np.vstack([points, [points[-1, 0], pole_lat], [points[0, 0], pole_lat]])
    return shapely.make_valid(shapely.Polygon(points))


def _polygons(geometry: dict[str, Any]) -> Iterator[shapely.Polygon]:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        yield from (polygon for each in geometry["geometries"] for polygon in _polygons(each))
    elif kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"it is a {kind}, which has no inside")
    else:
        for outer, *holes in geometry["coordinates"] if kind == "MultiPolygon" else [geometry["coordinates"]]:
            yield _ring(outer).difference(shapely.union_all(list(map(_ring, holes))))


def read(path: Path) -> Iterator[tuple[str, shapely.Polygon]]:
    """The name and the shape of each polygon in a file. One with no name takes the file's."""
    try:
        document = json.loads(read_text(path, MAX_BYTES))
        features = list(document["features"]) if document["type"] == "FeatureCollection" else [document]
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
        why = f" ({error})" * isinstance(error, ValueError)
        raise InputError(f"{path}: is not GeoJSON{why}") from None
    for number, feature in enumerate(features, 1):
        try:
            named = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            name = next(filter(None, [*map(named.get, _NAME_KEYS), feature.get("id")]), None)
            text = str(name or path.stem + f" {number}" * (len(features) > 1))[:200]
            name = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())
            yield from ((name, polygon) for polygon in _polygons(feature.get("geometry", feature)))
        except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
            why = str(error) if type(error) is ValueError and str(error).startswith("it") else "it is no valid polygon"
            raise InputError(f"{path}: feature {number} cannot be a region, since {why}") from None


class Regions:
    """The regions of some files."""

    def __init__(self, paths: Sequence[Path]) -> None:
        found = list[tuple[str, shapely.Polygon]]()
        for path in paths:
            if not (own := list(read(path))):
                raise InputError(f"{path}: holds no region")
            found += own
        self.names, self.shapes = [name for name, _ in found], np.array([shape for _, shape in found], object)
        shapely.prepare(self.shapes)

    def touching(self, lat: float, lon: float, radius_m: float) -> list[str]:
        """The names of those that come within that radius of a place."""
        if radius_m > RADIUS_M:
            return list(dict.fromkeys(self.names))
        lats, lons = destination(lat, lon, _AZIMUTHS_DEG, max(radius_m, 1.0))
        points = np.column_stack([np.unwrap(lons, period=360), lats])
        circles = [_closed(points + np.array([turn, 0]), 90 * np.sign(lat)) for turn in (-360, 0, 360)]
        touched = shapely.intersects(self.shapes[:, None], circles).any(axis=1)
        return list(dict.fromkeys(name for name, hit in zip(self.names, touched, strict=True) if hit))
