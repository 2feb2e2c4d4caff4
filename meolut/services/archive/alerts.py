"""An alert, and what has been said of a beacon. Both are stored as JSON, so no key may change."""

from collections.abc import Iterable
from typing import Literal, NotRequired, TypedDict

from meolut.geo.sighting import Sighting
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json

# A beacon heard again after this much silence is a new distress.
EPISODE_NS = 6 * 3600 * NS
AlertKind = Literal[
    "new",
    "position",
    "confirmed",
    "better",
    "moved",
    "encoded_position",
    "encoded_moved",
    "conflict",
    "cancelled",
    "cancellation_unplaced",
]


class Alert(TypedDict):
    """The `alert` record."""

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
    # Its fix's verdict on the station's position and time, if it has a fix.
    setup: NotRequired[str | None]
    # The position in words, and the operator's regions in which it may lie. Each is null if it cannot be told.
    place: NotRequired[Json | None]
    regions: NotRequired[list[str] | None]
    # The message's keys, then two records.
    beacon: Json
    detection: Json
    fix: Json | None


class TargetTest(TypedDict):
    """The message that `meolut alerts --test` sends. It names no beacon, so nothing can take it for an alert."""

    type: Literal["test"]
    version: int
    id: str
    kind: Literal["test"]
    time: str
    station: str
    text: str


Outgoing = Alert | TargetTest


def links_of(records: Iterable[Json]) -> list[Json]:
    """The satellite and the C/N0 of each measurement among those records."""
    return [{key: m[key] for key in ("satellite", "cn0_dbhz")} for m in records if m["type"] == "measurement"]


class AlertedPosition(TypedDict):
    """A position with its time and its 95 % radius."""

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
    # The fix and the encoded position that were last alerted. The latter's `ehe_m` is the step of its encoding.
    told: NotRequired[AlertedPosition]
    told_encoded: NotRequired[AlertedPosition]
    # The times of its latest few bursts, in order of arrival.
    recent_ns: NotRequired[list[int]]
    # When a cancellation that may have been this beacon's was last alerted.
    unplaced_ns: NotRequired[int]
    # Its newest fix.
    seen: NotRequired[AlertedPosition]
    # Its number among the beacons that send its ID. The episode heard last also carries the ID's other episodes.
    incident: NotRequired[int]
    others: NotRequired[list["Episode"]]


def episodes_of(head: Episode | None) -> list[Episode]:
    """All the episodes of one ID, from the one that is stored for it."""
    return [{k: v for k, v in head.items() if k != "others"}, *head.get("others", ())] if head else []  # type: ignore[list-item]


def by_beacon(fixes: list[Json]) -> list[list[Json]]:
    """The fixes of each beacon that sends an ID, oldest first. The beacon heard last comes first."""
    shared = any(fix.get("shared_id") for fix in fixes)
    places = list[list[tuple[Sighting, Json]]]()
    for fix in sorted(fixes, key=lambda fix: fix["time"], reverse=True):
        here = Sighting(parse_utc(fix["time"]), fix["lat"], fix["lon"], fix["ehe_m"])
        if not (own := next((place for place in places if not shared or place[-1][0].is_reachable_from(here)), None)):
            places.append(own := [])
        own.append((here, fix))
    return [[fix for _, fix in reversed(place)] for place in places]
