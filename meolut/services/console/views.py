"""What the API and the report show, read from the archive. Every query uses an index."""

import json
import sqlite3
from functools import lru_cache
from itertools import islice

import numpy as np

from meolut.beacon.explain import explain, kind_of_beacon
from meolut.beacon.message import decode_cached
from meolut.geo import places
from meolut.geo.frames import distance_m, to_ecef
from meolut.geo.surface import Surface
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.records import Json
from meolut.services.archive.alerts import EPISODE_NS, by_beacon, episodes_of
from meolut.services.console.health import health
from meolut.services.console.search import FOREVER_NS, Wanted

_GROUPS = {
    "distress": "purpose IN ('distress', 'security')",
    "other": "purpose NOT IN ('distress', 'security')",
    "all": "1",
}
_BEACON = "SELECT hex_id, purpose, first_ns, last_ns, bursts, detection, fix, episode FROM beacons"
_ANY = Wanted()
_TRACK_POINTS, _PICTURE_SIZE = 200, 49


@lru_cache(4096)
def _place(lat: float, lon: float, radius_m: float, time: str) -> Json:
    return places.describe(lat, lon, radius_m, parse_utc(time))


def _placed(summary: Json) -> Json:
    """A beacon's summary with its `place`, which is its fix's or else that of its own GNSS position."""
    fix, own = summary["fix"], summary["encoded"]
    step_deg = own and decode_cached(summary["detection"]["message"])["position_step_deg"]
    at = (fix["candidates"] or [fix])[0] if fix else own and own | {"ehe_m": 111e3 * step_deg}
    return summary | {"place": at and _place(at["lat"], at["lon"], at["ehe_m"], summary["last_time"])}


def page(items: list[Json], limit: int, offset: int) -> Json:
    """One page of a list, from up to `limit` + 1 items."""
    return {"items": items[:limit], "next_offset": offset + limit if len(items) > limit else None}


def _summary(row: tuple[str, str, int, int, int, str, str | None, str | None]) -> Json:
    hex_id, purpose, first_ns, last_ns, bursts, detection, fix, stored = row
    # Another beacon with this ID may not have cancelled.
    episodes = [e for e in episodes_of(json.loads(stored or "null")) if abs(e["last_ns"] - last_ns) < EPISODE_NS]
    facts = decode_cached(json.loads(detection)["message"])
    return {
        "hex_id": hex_id,
        "purpose": purpose,
        "cancelled": bool(facts.get("cancellation")) and all(e.get("cancelled") for e in episodes),
        "kind": kind_of_beacon(facts),
        "country": facts["country_name"] or f"Country {facts['country']}",
        "first_time": format_utc(first_ns),
        "last_time": format_utc(last_ns),
        "bursts": bursts,
        "detection": json.loads(detection),
        "fix": json.loads(fix or "null"),
        "encoded": None if facts["lat"] is None else {"lat": facts["lat"], "lon": facts["lon"]},
    }


def beacons(
    database: sqlite3.Connection, group: str = "all", limit: int = 100, offset: int = 0, wanted: Wanted = _ANY
) -> Json:
    """One page of the beacons in a group that match a search, latest first."""
    query = (
        f"SELECT hex_id, first_ns, last_ns FROM beacons WHERE {_GROUPS[group]} AND last_ns >= ? ORDER BY last_ns DESC"
    )
    found = (row[0] for row in database.execute(query, (wanted.since_ns,)) if wanted.has(database, *row))
    rows = [
        database.execute(f"{_BEACON} WHERE hex_id = ?", (hex_id,)).fetchone()
        for hex_id in islice(found, offset, offset + limit + 1)
    ]
    return page([_placed(_summary(row)) for row in rows], limit, offset)


def incident(database: sqlite3.Connection, hex_id: str, number: int, first_ns: int, end_ns: int | None) -> Json:
    """Its newest alerts, and its beacon as the last of them described it or, while it lasts, as it is now."""
    query = """SELECT record FROM events WHERE hex_id = ? AND time_ns >= ? AND time_ns < ? AND +type = 'alert'
        AND coalesce(json_extract(record, '$.incident'), 1) = ? ORDER BY time_ns DESC, id DESC LIMIT 5"""
    alerts = [json.loads(text) for (text,) in database.execute(query, (hex_id, first_ns, end_ns or FOREVER_NS, number))]
    row = database.execute(f"{_BEACON} WHERE hex_id = ?", (hex_id,)).fetchone()
    summary = row and _summary(row)
    if summary and alerts and (end_ns or number > 1 or any(alert.get("shared_id") for alert in alerts)):
        summary |= {"fix": alerts[0]["fix"], "last_time": alerts[0]["time"]}
        summary["cancelled"] = alerts[0]["kind"] == "cancelled"
    return {
        "beacon": summary and _placed(summary),
        "alerts": [{key: alert[key] for key in ("time", "kind")} for alert in alerts],
    }


def _fixes(database: sqlite3.Connection, hex_id: str, kind: str) -> list[Json]:
    """The fixes of a beacon's latest bursts, oldest first."""
    query = """SELECT parts.record FROM (SELECT id, time_ns FROM bursts WHERE hex_id = ? ORDER BY time_ns DESC LIMIT ?)
        JOIN parts ON burst = id AND type = 'fix' AND key = ? ORDER BY time_ns"""
    return [json.loads(text) for (text,) in database.execute(query, (hex_id, _TRACK_POINTS, kind))]


def beacon(database: sqlite3.Connection, hex_id: str) -> Json | None:
    """Everything that the console shows of one beacon, or None if the archive lacks it."""
    if not (row := database.execute(f"{_BEACON} WHERE hex_id = ?", (hex_id,)).fetchone()):
        return None
    summary = _placed(_summary(row))
    facts = decode_cached(summary["detection"]["message"]) | {"purpose": summary["purpose"]}
    fixes = {fix["time"]: fix for kind in ("single", "multi") for fix in _fixes(database, hex_id, kind)}
    groups = by_beacon(list(fixes.values()))
    alerts = events(database, "alert", hex_id, 20)["items"]
    return summary | {
        # If the ID is shared: the newest fix of each other beacon that sends it.
        "others": [place[-1] for place in groups[1:]],
        "identity": explain(facts, summary["detection"]["corrected_bits"]),
        "track": [{key: fix[key] for key in ("time", "lat", "lon", "ehe_m")} for place in groups[:1] for fix in place],
        "alerts": [{key: alert[key] for key in ("time", "kind")} for alert in alerts],
        "heard_hz": next((m["foa_hz"] for b in bursts(database, hex_id, 1)["items"] for m in b["measurements"]), None),
        "regions": alerts[0].get("regions") if alerts else None,
    }


def bursts(database: sqlite3.Connection, hex_id: str, limit: int = 20, offset: int = 0, wanted: Wanted = _ANY) -> Json:
    """One page of a beacon's bursts with their measurements and fixes, newest first."""
    query = """SELECT id, record FROM bursts WHERE hex_id = ? AND time_ns BETWEEN ? AND ?
        ORDER BY time_ns DESC LIMIT ? OFFSET ?"""
    items = []
    for burst, text in database.execute(
        query, (hex_id, wanted.since_ns, wanted.until_ns, limit + 1, offset)
    ).fetchall():
        parts = [json.loads(part) for (part,) in database.execute("SELECT record FROM parts WHERE burst = ?", (burst,))]
        measurements, fixes = ([part for part in parts if part["type"] == kind] for kind in ("measurement", "fix"))
        items.append({"detection": json.loads(text), "measurements": measurements, "fixes": fixes})
    return page(items, limit, offset)


def events(
    database: sqlite3.Connection, kind: str, hex_id: str | None = None, limit: int = 100, offset: int = 0
) -> Json:
    """One page of the alerts, emitters or calibrations, newest first."""
    where = "hex_id = ?2 AND +type = ?1" if hex_id else "type = ?1"
    query = f"SELECT record FROM events WHERE {where} ORDER BY time_ns DESC, id DESC LIMIT ?3 OFFSET ?4"
    return page(
        [json.loads(text) for (text,) in database.execute(query, (kind, hex_id, limit + 1, offset))], limit, offset
    )


def status(database: sqlite3.Connection) -> Json:
    """The station's health, with its calibration and its reference beacons' errors."""
    report = health(database)
    for reference in report["reference_beacons"]:
        reference["errors"] = [
            {
                "time": fix["time"],
                "error_m": distance_m(fix["lat"], fix["lon"], reference["lat"], reference["lon"]),
                "ehe_m": fix["ehe_m"],
            }
            for fix in _fixes(database, reference["hex_id"], "single")
        ]
    calibration = next(iter(events(database, "calibration", limit=1)["items"]), None)
    return {**report, "calibration": calibration, "copies": _copies(database)}


def _copies(database: sqlite3.Connection) -> list[Json]:
    """How many copies each wide-beam antenna got through each satellite, in the latest bursts."""
    query = """SELECT json_extract(record, '$.antenna') AS antenna, json_extract(record, '$.satellite') AS satellite,
        count(*), avg(json_extract(record, '$.cn0_dbhz')) FROM parts
        WHERE burst IN (SELECT id FROM bursts ORDER BY time_ns DESC LIMIT 20) AND json_extract(record, '$.downlink_s')
        GROUP BY antenna, satellite"""
    return [
        dict(zip(("antenna", "satellite", "count", "cn0_dbhz"), row, strict=True)) for row in database.execute(query)
    ]


def assessment(database: sqlite3.Connection) -> Json:
    """The assessment of the archive's last day."""
    from meolut.assessment.report import NOTES  # loads Numba
    from meolut.services.archive import grades

    (last_ns,) = database.execute("SELECT coalesce(max(last_ns), 0) FROM beacons").fetchone()
    report = grades.of_database(database, since_ns=last_ns - 86_400 * NS)
    tables = [table._asdict() for table in report.tables()] if report.beacons else []
    return {"beacons": report.beacons, "links": report.links, "tables": tables, "notes": NOTES}


def caf(database: sqlite3.Connection, hex_id: str) -> Json | None:
    """The latest burst's CAF for one pair of satellites, and its CAF map around the fix."""
    from meolut.locate.cafmap.pictures import Picture, caf_near, map_near  # loads Numba
    from meolut.services.net import snapshots

    query = (
        "SELECT time_ns, header, samples, fix FROM looks JOIN beacons USING (hex_id) WHERE hex_id = ? AND fix NOT NULL"
    )
    if not (row := database.execute(query, (hex_id,)).fetchone()):
        return None
    snapshot = snapshots.unpack(json.loads(row[1]), row[2])
    fix = json.loads(row[3])

    def described(picture: Picture) -> Json:
        values = np.rint(99 * picture.values).astype(int).tolist()
        return {"x": [picture.x[0], picture.x[-1]], "y": [picture.y[0], picture.y[-1]], "values": values}

    return {
        "time": format_utc(row[0]),
        "pair": [snapshot.traces[index].satellite for index in snapshot.pairs[0]],
        "surface": described(caf_near(snapshot, to_ecef(fix["lat"], fix["lon"], fix["height_m"]), _PICTURE_SIZE)),
        "map": described(map_near([snapshot], Surface(), fix["lat"], fix["lon"], _PICTURE_SIZE)),
    }
