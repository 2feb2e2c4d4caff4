"""An alert, and what has been said of a beacon. Both are stored as JSON, so no key may change."""

from collections.abc import Iterable
from typing import Literal, NotRequired, TypedDict

from meolut.records import Json

AlertKind = Literal["new", "position", "confirmed", "better", "moved", "conflict", "cancelled"]


class Alert(TypedDict):
    type: Literal["alert"]
    version: int
    id: str
    kind: AlertKind
    time: str
    station: str
    hex_id: str
    confirmed: bool
    # Beacons far apart send this ID. Each has an incident of its own, counted from 1.
    shared_id: NotRequired[bool]
    incident: NotRequired[int]
    # When its incident's first burst came; and the `satellite` and `cn0_dbhz` of each of this burst's measurements.
    first_time: NotRequired[str]
    links: NotRequired[list[Json]]
    # The message's keys, then two records.
    beacon: Json
    detection: Json
    fix: Json | None


def links_of(records: Iterable[Json]) -> list[Json]:
    return [{key: m[key] for key in ("satellite", "cn0_dbhz")} for m in records if m["type"] == "measurement"]


class AlertedPosition(TypedDict):
    time_ns: int
    lat: float
    lon: float
    ehe_m: float


class Episode(TypedDict):
    """One distress, from its first burst to a cancellation or a long silence."""

    last_ns: int
    # Absent if the first that was heard was a cancellation.
    first_ns: NotRequired[int]
    cancelled: NotRequired[bool]
    confirmed: NotRequired[bool]
    conflict: NotRequired[bool]
    told: NotRequired[AlertedPosition]
    # Its newest fix.
    seen: NotRequired[AlertedPosition]
    # If other beacons send its ID: its number among them, and with the first, their episodes.
    incident: NotRequired[int]
    others: NotRequired[list["Episode"]]
