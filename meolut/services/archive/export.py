"""The archive's records as JSON Lines, CSV, GeoJSON, KML and GPX."""

import csv
import heapq
import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any, TextIO
from xml.sax.saxutils import escape

import numpy as np

from meolut.geo.frames import destination
from meolut.records import Json

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def records(database: sqlite3.Connection, hex_id: str | None, since_ns: int, until_ns: int) -> Iterator[Json]:
    """In order of time; a burst's detection, measurements and fixes stay together."""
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
    out.writelines(json.dumps(item) + "\n" for item in items)


def _cell(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = " ".join(value)
    elif isinstance(value, list | dict):
        value = json.dumps(value)
    # A spreadsheet would run text that looks like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(items: Iterable[Json], out: TextIO) -> None:
    """The items are all of one type."""
    writer = None
    for item in items:
        if not writer:
            writer = csv.DictWriter(out, list(item), extrasaction="ignore")
            writer.writeheader()
        writer.writerow({key: _cell(value) for key, value in item.items()})


def _placed(items: Iterable[Json]) -> Iterator[Json]:
    return (item for item in items if item.get("lat") is not None)


def write_geojson(items: Iterable[Json], out: TextIO) -> None:
    out.write('{"type": "FeatureCollection", "features": [')
    for index, item in enumerate(_placed(items)):
        point = {"type": "Point", "coordinates": [item["lon"], item["lat"]]}
        out.write(",\n" * bool(index) + json.dumps({"type": "Feature", "geometry": point, "properties": item}))
    out.write("]}\n")


def _about(item: Json) -> str:
    rivals = "; two places fit" * bool(item.get("candidates"))
    return f"{item.get('kind', item['type'])}, within {item['ehe_m']:.0f} m (95 %){rivals}"


def write_kml(items: Iterable[Json], out: TextIO) -> None:
    """Each place with its 95 % circle."""
    out.write('<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n')
    for item in _placed(items):
        lats, lons = destination(item["lat"], item["lon"], np.arange(0, 361, 10), item["ehe_m"])
        ring = " ".join(f"{lon:.6f},{lat:.6f}" for lat, lon in zip(lats, lons, strict=True))
        out.write(
            f"<Placemark><name>{escape(item.get('hex_id', 'interferer'))}</name>"
            f"<description>{escape(_about(item))}</description>"
            f"<TimeStamp><when>{escape(item['time'][:19])}Z</when></TimeStamp><MultiGeometry>"
            f"<Point><coordinates>{item['lon']:.6f},{item['lat']:.6f}</coordinates></Point>"
            f"<LineString><coordinates>{ring}</coordinates></LineString></MultiGeometry></Placemark>\n"
        )
    out.write("</Document></kml>\n")


def write_gpx(items: Iterable[Json], out: TextIO) -> None:
    """Waypoints, since a line between fixes would show their scatter as a route."""
    out.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    out.write('<gpx version="1.1" creator="meolut" xmlns="http://www.topografix.com/GPX/1/1">\n')
    for item in _placed(items):
        name = f"{item.get('hex_id', 'interferer')} {item['time'][11:19]}"
        out.write(
            f'<wpt lat="{item["lat"]:.6f}" lon="{(round(item["lon"], 6) + 180) % 360 - 180:.6f}">'
            f"<time>{escape(item['time'][:19])}Z</time><name>{escape(name)}</name>"
            f"<desc>{escape(_about(item))}</desc></wpt>\n"
        )
    out.write("</gpx>\n")


WRITERS = {"jsonl": write_jsonl, "csv": write_csv, "geojson": write_geojson, "kml": write_kml, "gpx": write_gpx}
