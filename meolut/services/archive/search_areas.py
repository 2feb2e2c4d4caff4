"""A beacon's merged track and search area from the archive, and the forms in which they are handed on."""

import json
import sqlite3
from collections.abc import Iterator
from typing import TextIO
from xml.etree.ElementTree import Element

from meolut.beacon.explain import degrees_minutes
from meolut.beacon.message import decode_cached
from meolut.errors import InputError
from meolut.geo.sighting import Sighting
from meolut.geo.timescale import NS, parse_utc
from meolut.geo.units import KNOT_MPS, nautical_miles
from meolut.records import Json
from meolut.search.area import search_area
from meolut.search.leeway import OBJECTS, Wind
from meolut.search.track import Encoded, Track, merge
from meolut.services.archive.alerts import EPISODE_NS, by_beacon
from meolut.services.archive.export import element, gpx_point, write_gpx_elements, write_placemarks
from meolut.services.archive.pages import page, table

# A day of bursts.
_MAX_BURSTS = 1800


def tracks(database: sqlite3.Connection, hex_id: str) -> list[Track]:
    """The track of the latest incident of each beacon that sends an ID. The beacon heard last comes first."""
    query = """SELECT time_ns, json_extract(record, '$.message'), json_extract(record, '$.validation'), (SELECT record
        FROM parts WHERE burst = id AND type = 'fix' ORDER BY key = 'multi' DESC LIMIT 1)
        FROM bursts WHERE hex_id = ? ORDER BY time_ns DESC LIMIT ?"""
    fixes, encoded, later_ns = list[Json](), list[Encoded](), None
    for time_ns, message, validation, fix in database.execute(query, (hex_id, _MAX_BURSTS)).fetchall():
        if later_ns and later_ns - time_ns > EPISODE_NS:
            break
        later_ns, facts = time_ns, decode_cached(message)
        fixes += [json.loads(fix)] if fix else []
        if facts["lat"] is not None and validation != "matched":
            encoded.insert(0, Encoded(time_ns, facts["lat"], facts["lon"], facts["position_step_deg"]))
    groups = by_beacon(fixes)

    def near(own: list[Json]) -> list[Encoded]:
        last = Sighting(parse_utc(own[-1]["time"]), own[-1]["lat"], own[-1]["lon"], own[-1]["ehe_m"])
        return [each for each in encoded if last.is_reachable_from(Sighting(*each[:3], 0.0))]

    merged = [merge(own, near(own) if groups[1:] else encoded) for own in groups or [[]]]
    return [track for track in merged if track]


def wind_of(from_deg: float | None, knots: float | None, kind: str | None) -> Wind | None:
    """The wind as an operator gives it."""
    if from_deg is None and knots is None and not kind:
        return None
    if from_deg is None or knots is None:
        raise InputError("leeway needs both the direction that the wind comes from and its speed in knots")
    if not (0 <= from_deg <= 360 and 0 <= knots <= 150):
        raise InputError("the wind should come from 0 to 360 degrees, at 0 to 150 knots")
    if kind and kind not in OBJECTS:
        raise InputError(f"the object should be one of {', '.join(OBJECTS)}")
    return Wind(from_deg, knots * KNOT_MPS, kind or None)


def areas(hex_id: str, found: list[Track], after_s: float, at_ns: int | None, wind: Wind | None) -> list[Json]:
    """The search area of each track, at a time or else that long after the track's last position."""
    records = [search_area(each, at_ns or each.times_ns[-1] + round(after_s * NS), wind) for each in found]
    for record in records if found[1:] else ():
        record["notes"].insert(0, f"{len(found)} beacons far apart send this ID, and each has its own area.")
    return [{"type": record["type"], "hex_id": hex_id} | record for record in records]


def _both(distance_m: float) -> str:
    return f"{nautical_miles(distance_m, round_up=True)} ({-(-distance_m // 100) / 10:.1f} km)"


def lines(area: Json) -> Iterator[tuple[str, str]]:
    """A search area as labelled lines."""
    place, track, iamsar, reach = area["place"], area["track"], area["iamsar"], area["kind"] == "reach"
    hours, minutes = divmod(round(abs(area["after_s"]) / 60), 60)
    span = f"{hours} h {minutes:02d} min {'before' if area['after_s'] < 0 else 'after'} the last position"
    yield "Beacon", area["hex_id"]
    yield "For", f"{area['time'][:16].replace('T', ' ')} UTC ({place['local_time'][11:16]} there), {span}"
    yield "This is", area["text"]
    yield "Centre", f"{place['position_dm']} ({area['lat']:.5f}, {area['lon']:.5f})"
    yield "Place", place["text"]
    yield "Nearest airfield", f"the centre is {place['airfield']['text']}"
    yield "Half the area within" if reach else "50 % within", _both(area["radius_50_m"])
    yield "Reach" if reach else "95 % within", _both(area["radius_95_m"])
    yield "IAMSAR probable error", _both(iamsar["probable_error_m"])
    corners = "; ".join(degrees_minutes(lat, lon) for lon, lat in iamsar["square"][:4])
    yield "First search square", f"{_both(iamsar['square_side_m'])} a side, with corners at {corners}"
    where = f"{degrees_minutes(track['lat'], track['lon'])} within {_both(track['ehe_m'])}"
    yield "Merged track", f"{where} at {track['time'][11:19]} UTC, {track['text']} (errors are 95 %)"
    yield "Merged from", f"the fixes of {track['bursts']} burst(s) and {track['gnss_positions']} GNSS position(s)"
    if wind := area["wind"]:
        pushed = (wind["object"] or "any kind of object").replace("_", " ")
        yield "Wind", f"{wind['speed_mps'] / KNOT_MPS:.0f} knots from {wind['from_deg']:03.0f}°, on: {pushed}"
    yield from (("Note", note) for note in area["notes"])


def _figures(area: Json) -> list[tuple[str, list[list[float]]]]:
    """The name and the longitudes and latitudes of each line to draw."""
    outline = area["outline"]
    polygons = outline["coordinates"] if outline["type"] == "MultiPolygon" else [outline["coordinates"]]
    name = "Reach" if area["kind"] == "reach" else "95 % area"
    found = [(name, ring) for rings in polygons for ring in rings] + [("First search square", area["iamsar"]["square"])]
    points = [[(each["lon"] + 180) % 360 - 180, each["lat"]] for each in area["track"]["points"]]
    return found + [("Merged track", points)] * (len(points) > 1)


def _about(area: Json) -> str:
    return "\n".join(f"{label}: {value}" for label, value in lines(area))


def write_gpx(found: list[Json], out: TextIO) -> None:
    """Writes each centre as a waypoint, and the outline, the square and the merged track as tracks."""
    centres = [
        gpx_point(
            "wpt", a["lon"], a["lat"], element("name", text=f"{a['hex_id']} datum"), element("desc", text=_about(a))
        )
        for a in found
    ]
    drawn = [
        element("trk", element("name", text=name), element("trkseg", *(gpx_point("trkpt", x, y) for x, y in ring)))
        for area in found
        for name, ring in _figures(area)
    ]
    write_gpx_elements([*centres, *drawn], out)


def write_kml(found: list[Json], out: TextIO) -> None:
    """Writes each centre and each line as a placemark."""

    def mark(name: str, shape: str, points: list[list[float]], about: str = "") -> Element:
        coordinates = element("coordinates", text=" ".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points))
        return element(
            "Placemark", element("name", text=name), element("description", text=about), element(shape, coordinates)
        )

    marks = [mark(f"{a['hex_id']} datum", "Point", [[a["lon"], a["lat"]]], _about(a)) for a in found]
    marks += [mark(name, "LineString", ring) for area in found for name, ring in _figures(area)]
    write_placemarks(marks, out)


def write_geojson(found: list[Json], out: TextIO) -> None:
    """Writes each outline as a feature."""
    features = [
        {
            "type": "Feature",
            "geometry": area["outline"],
            "properties": {k: v for k, v in area.items() if k != "outline"},
        }
        for area in found
    ]
    out.write(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def write_html(found: list[Json], out: TextIO) -> None:
    """Writes a page to print, with a sketch of each area."""
    from meolut.plots.search_area import sketch

    parts = [part for area in found for part in (sketch(area, _figures(area)), table("", (), lines(area)))]
    out.write(page(f"Search area for {found[0]['hex_id']}", parts))


WRITERS = {"gpx": write_gpx, "kml": write_kml, "geojson": write_geojson, "html": write_html}
