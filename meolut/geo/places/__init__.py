"""A position in words, offline: land or sea, the country, the nearest town and airfield, and the local time."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from meolut.beacon.explain import degrees_minutes
from meolut.geo.coast import LAKE, SEA
from meolut.geo.frames import compass_point, destination
from meolut.geo.places import gazetteer, shoreline, territories
from meolut.geo.places.gazetteer import Landmark
from meolut.geo.places.territories import country_name
from meolut.geo.timescale import NS
from meolut.geo.units import NM_M, nautical_miles

# The map's own error. A coast or a border this much beyond the radius may still lie within it.
_MAP_ERROR_M = 1e3
# Further from any town, a place at sea keeps nautical time.
_LOCAL_TIME_M = 200 * NM_M
# Other countries are sought within the radius only up to this, since a vaguer position names none usefully.
_MAX_BORDER_M = 150e3
_INDEX = np.arange(120) + 0.5
# Points spread evenly over a disc, and then around its rim.
_AZIMUTHS_DEG = np.append(_INDEX * 180 * (3 - 5**0.5), np.arange(0, 360, 6))
_RADII = np.append(np.sqrt(_INDEX / len(_INDEX)), np.ones(60))


def prepare() -> None:
    """Loads the data, which takes a moment, so that no alert waits for it."""
    describe(48.0, -5.0, 100.0, 0)


def _from(landmark: Landmark, lat: float, lon: float) -> dict[str, Any]:
    distance_m, bearing_deg = landmark.towards(lat, lon)
    return {
        "name": landmark.name,
        "country": country_name(landmark.country),
        "distance_m": round(distance_m),
        "bearing_deg": round(bearing_deg) % 360,
    }


def _in_words(found: dict[str, Any]) -> str:
    if found["distance_m"] < 0.75 * NM_M:
        return f"at {found['name']}"
    return f"{nautical_miles(found['distance_m'])} {compass_point(found['bearing_deg'])} of {found['name']}"


def _other_countries(lat: float, lon: float, radius_m: float, own: str | None) -> list[str]:
    """The other countries that have land within the radius."""
    lats, lons = destination(lat, lon, _AZIMUTHS_DEG, _RADII * min(radius_m + _MAP_ERROR_M, _MAX_BORDER_M))
    codes = np.array(territories.codes_at(lats, lons))
    found = []
    for code in sorted(set(codes.tolist()) - {own}):
        rows = np.flatnonzero(codes == code)
        if any(shoreline.cover(lats[at], lons[at]) != SEA for at in rows[:: -(-len(rows) // 16)]):
            found.append(country_name(code))
    return found


def _local_time(time_ns: int, lon: float, name: str | None) -> tuple[str, str]:
    zone: tzinfo = timezone(timedelta(hours=round(((lon + 180) % 360 - 180) / 15)))
    try:
        zone = ZoneInfo(name) if name else zone
    except ZoneInfoNotFoundError:
        name = None
    return datetime.fromtimestamp(time_ns // NS, UTC).astimezone(zone).isoformat(), name or "nautical"


def describe(lat: float, lon: float, radius_m: float = 0.0, time_ns: int | None = None) -> dict[str, Any]:
    """The `place` of a position that is known to that radius. docs/records.md describes its keys."""
    cover, coast_m = shoreline.cover(lat, lon), shoreline.coast_distance_m(lat, lon)
    code = None if cover == SEA else territories.codes_at(np.array([lat]), np.array([lon]))[0]
    nearest, field = gazetteer.towns().nearest(lat, lon), gazetteer.airfields().nearest(lat, lon)
    town, airfield = _from(nearest, lat, lon), _from(field, lat, lon)
    # The shoreline lacks the smallest islands, which only their villages and airstrips show.
    land_m = min(coast_m, town["distance_m"], airfield["distance_m"]) if cover == SEA else coast_m
    spans_coast = bool(land_m < radius_m + _MAP_ERROR_M)
    others = _other_countries(lat, lon, radius_m, code) if code or spans_coast else []
    country = code and country_name(code)
    text = "at sea" if cover == SEA else "on a lake" if cover == LAKE else "on land"
    named = airfield if town["distance_m"] > max(_LOCAL_TIME_M, 3 * airfield["distance_m"]) else town
    text += f" in {country}" * bool(country and country != named["country"])
    text += f", {_in_words(named)}, {named['country']}"
    if spans_coast:
        text += f"; the radius spans the coast, so it may be {'on land' if cover == SEA else 'at sea'}"
    if others and code:
        elsewhere = " or ".join(others) if radius_m < _MAX_BORDER_M and len(others) < 5 else "another country"
        text += f"; the radius spans a border, so it may be in {elsewhere}"
    own = gazetteer.towns().nearest(lat, lon, code) if code and code != nearest.country else nearest
    zone = own.zone if own.country == code or town["distance_m"] < _LOCAL_TIME_M else None
    local_time, zone = (None, zone) if time_ns is None else _local_time(time_ns, lon, zone)
    return {
        "text": text,
        "at_sea": cover == SEA,
        "on_lake": cover == LAKE,
        "country": country,
        "country_code": code,
        "coast_m": round(coast_m),
        "spans_coast": spans_coast,
        "spans_border": len(others) > (cover == SEA),
        "other_countries": others,
        "town": town | {"text": _in_words(town)},
        "airfield": airfield | {"icao": field.detail, "text": f"{_in_words(airfield)} ({field.detail})"},
        "position_dm": degrees_minutes(lat, lon),
        "local_time": local_time,
        "time_zone": zone,
    }
