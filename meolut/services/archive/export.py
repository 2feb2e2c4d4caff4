"""The archive's records as JSON Lines, CSV, GeoJSON, KML and GPX."""

import csv
import heapq
import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any, TextIO
from xml.etree import ElementTree

import numpy as np

from meolut.geo.frames import destination
from meolut.records import Json

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def records(database: sqlite3.Connection, hex_id: str | None, since_ns: int, until_ns: int) -> Iterator[Json]:
    """Yields an archive's records in order of time, keeping each burst's together."""
    where = f"time_ns BETWEEN ?1 AND ?2 AND {'hex_id = ?3' if hex_id else '?3 IS NULL'} ORDER BY time_ns"
    bounds = since_ns, until_ns, hex_id

    def bursts() -> Iterator[tuple[int, str]]:
        for burst, time_ns, text in database.execute(f"SELECT id, time_ns, record FROM bursts WHERE {where}", bounds):
            yield time_ns, text
            query = "SELECT record FROM parts WHERE burst = ? "
            query += "ORDER BY type = 'fix', type DESC, iif(type = 'fix', key = 'multi', key)"
            yield from ((time_ns, part) for (part,) in database.execute(query, (burst,)))

    events = database.execute(f"SELECT time_ns, record FROM events WHERE {where}, id", bounds)
    return (json.loads(text) for _, text in heapq.merge(bursts(), events, key=lambda row: row[0]))


def write_jsonl(items: Iterable[Json], out: TextIO) -> None:
    """Writes records as JSON Lines."""
    out.writelines(json.dumps(item) + "\n" for item in items)


def _cell(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = " ".join(value)
    elif isinstance(value, list | dict):
        value = json.dumps(value)
    # A spreadsheet would run text that looks like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(items: Iterable[Json], out: TextIO) -> None:
    """Writes records of one type as CSV."""
    writer = None
    for item in items:
        if not writer:
            writer = csv.DictWriter(out, list(item), extrasaction="ignore")
            writer.writeheader()
        writer.writerow({key: _cell(value) for key, value in item.items()})


def _placed(items: Iterable[Json]) -> Iterator[Json]:
    return (item for item in items if item.get("lat") is not None)


def write_geojson(items: Iterable[Json], out: TextIO) -> None:
    """Writes each position as a GeoJSON point."""
    out.write('{"type": "FeatureCollection", "features": [')
    for index, item in enumerate(_placed(items)):
        point = {"type": "Point", "coordinates": [item["lon"], item["lat"]]}
        out.write(",\n" * bool(index) + json.dumps({"type": "Feature", "geometry": point, "properties": item}))
    out.write("]}\n")


def _about(item: Json) -> str:
    rivals = "; two places fit" * bool(item.get("candidates"))
    return f"{item.get('kind', item['type'])}, within {item['ehe_m']:.0f} m (95 %){rivals}"


def element(tag: str, *children: ElementTree.Element, text: str = "", **attributes: str) -> ElementTree.Element:
    """An XML element with its children, text and attributes."""
    made = ElementTree.Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


def _write_xml(root: ElementTree.Element, out: TextIO) -> None:
    ElementTree.indent(root)
    out.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    ElementTree.ElementTree(root).write(out, encoding="unicode")
    out.write("\n")


def write_placemarks(placemarks: Iterable[ElementTree.Element], out: TextIO) -> None:
    """Writes a KML document of those placemarks."""
    _write_xml(element("kml", element("Document", *placemarks), xmlns="http://www.opengis.net/kml/2.2"), out)


def write_gpx_elements(children: Iterable[ElementTree.Element], out: TextIO) -> None:
    """Writes a GPX document of those waypoints and tracks."""
    _write_xml(
        element("gpx", *children, version="1.1", creator="meolut", xmlns="http://www.topografix.com/GPX/1/1"), out
    )


def gpx_point(tag: str, lon: float, lat: float, *children: ElementTree.Element) -> ElementTree.Element:
    """A GPX waypoint or track point. Its longitude stays under 180 degrees when it is rounded."""
    return element(tag, *children, lat=f"{lat:.6f}", lon=f"{(round(lon, 6) + 180) % 360 - 180:.6f}")


def _placemark(item: Json) -> ElementTree.Element:
    lats, lons = destination(item["lat"], item["lon"], np.arange(0, 361, 10), item["ehe_m"])
    ring = " ".join(f"{lon:.6f},{lat:.6f}" for lat, lon in zip(lats, lons, strict=True))
    return element(
        "Placemark",
        element("name", text=item.get("hex_id") or item.get("site") or "interferer"),
        element("description", text=_about(item)),
        element("TimeStamp", element("when", text=f"{item['time'][:19]}Z")),
        element(
            "MultiGeometry",
            element("Point", element("coordinates", text=f"{item['lon']:.6f},{item['lat']:.6f}")),
            element("LineString", element("coordinates", text=ring)),
        ),
    )


def write_kml(items: Iterable[Json], out: TextIO) -> None:
    """Writes each position as a KML placemark, with its 95 % circle."""
    write_placemarks(map(_placemark, _placed(items)), out)


def _waypoint(item: Json) -> ElementTree.Element:
    return gpx_point(
        "wpt",
        item["lon"],
        item["lat"],
        element("time", text=f"{item['time'][:19]}Z"),
        element("name", text=f"{item.get('hex_id', 'interferer')} {item['time'][11:19]}"),
        element("desc", text=_about(item)),
    )


def write_gpx(items: Iterable[Json], out: TextIO) -> None:
    """Writes each position as a GPX waypoint. A track would show the fixes' scatter as if it were a route."""
    write_gpx_elements(map(_waypoint, _placed(items)), out)


WRITERS = {"jsonl": write_jsonl, "csv": write_csv, "geojson": write_geojson, "kml": write_kml, "gpx": write_gpx}
