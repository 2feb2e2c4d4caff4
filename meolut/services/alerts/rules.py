"""When a burst deserves an alert."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from meolut.beacon.message import decode_message
from meolut.geo.frames import distance_m
from meolut.geo.sighting import Sighting
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.records import BORROWED, VERSION, Json
from meolut.services.archive.alerts import Alert, AlertedPosition, AlertKind, Episode, links_of
from meolut.services.archive.store import SAME_BURST_NS
from meolut.settings.references import ReferenceBeacon

# A beacon heard again after this much silence is a new distress.
EPISODE_NS = 6 * 3600 * NS
_BETTER_SHARE, _GOOD_ENOUGH_M = 0.5, 200.0
_ELSEWHERE_M = 50e3
_MAX_INCIDENTS = 4
# One fix in twenty lies outside its radius, and a beacon sends hundreds of bursts.
_MOVED_RADII = 1.5
_BURST_PERIOD_S = 55.0
_MOVED_M, _MOVED_EVERY_NS = 1000.0, 60 * NS


def purpose(records: Sequence[Json], references: Mapping[str, ReferenceBeacon]) -> str:
    """Of a burst. One with a reference beacon's ID that is located far from it is taken for what its message says."""
    detection = records[0]
    if (listed := references.get(detection["hex_id"])) and not any(
        distance_m(fix["lat"], fix["lon"], listed.lat, listed.lon) > 2 * fix["ehe_m"] + _ELSEWHERE_M
        for fix in records
        if fix["type"] == "fix" and fix["kind"] == "single"
    ):
        return "reference"
    coded = str(decode_message(detection["message"])["purpose"])
    return "self_test" if detection["self_test"] and coded in ("distress", "security") else coded


class Rules:
    """`episodes` holds what has been said of each beacon. It is stored in one transaction with the alerts."""

    def __init__(self, station: str, episodes: dict[str, Episode]) -> None:
        self._station, self.episodes = station, episodes

    def alerts(self, records: Sequence[Json]) -> list[Alert]:
        """For a distress beacon's detection and its fixes. Giving the same burst again raises nothing."""
        detection, fixes = records[0], [record for record in records if record["type"] == "fix"]
        hex_id, time_ns, facts = detection["hex_id"], parse_utc(detection["time"]), decode_message(detection["message"])
        fix = fixes[-1] if fixes else None
        head = self.episodes.pop(hex_id, None)
        known = [e for e in ([head, *head.pop("others", [])] if head else []) if time_ns - e["last_ns"] <= EPISODE_NS]
        episode, kinds = _whose(known, fix, time_ns), list[AlertKind]()
        # A match says nothing new of the message, so it only carries an open incident's position on.
        if detection["validation"] == "matched":
            kinds = (
                _updates(episode, detection, fix, time_ns, False) if episode and not episode.get("cancelled") else []
            )
        else:
            fresh, kinds = _opened(episode, facts, time_ns)
            if fresh:
                fresh["incident"] = (
                    episode.get("incident", 1) if episode else max((e.get("incident", 1) for e in known), default=0) + 1
                )
                known, episode = [e for e in known if e is not episode] + [fresh], fresh
            # With no fix, a burst could be either beacon's.
            if episode and not episode.get("cancelled") and not facts.get("cancellation") and (fix or len(known) == 1):
                kinds += _updates(episode, detection, fix, time_ns, is_new=bool(kinds))
        if not episode:
            self._keep(hex_id, known, time_ns)
            return []
        episode["last_ns"] = max(episode["last_ns"], time_ns)
        if fix:
            episode["seen"] = _position(fix, time_ns)
        self._keep(hex_id, known, time_ns)
        return [
            self._alert(kind, detection, fix, facts, episode)
            | {"shared_id": len(known) > 1, "links": links_of(records)}
            for kind in kinds
        ]

    def _keep(self, hex_id: str, known: list[Episode], time_ns: int) -> None:
        """The one heard last carries the others."""
        if known:
            head, *others = sorted(known, key=lambda episode: -episode["last_ns"])[:_MAX_INCIDENTS]
            self.episodes[hex_id] = head | {"others": others} if others else head
        while self.episodes and self.episodes[stale := next(iter(self.episodes))]["last_ns"] < time_ns - EPISODE_NS:
            del self.episodes[stale]

    def _alert(
        self, kind: AlertKind, detection: Json, fix: Json | None, facts: dict[str, Any], episode: Episode
    ) -> Alert:
        name = f"{self._station} {detection['hex_id']} {kind} {detection['time']} {fix and fix['satellites']}"
        return {
            "type": "alert",
            "version": VERSION,
            "id": hashlib.sha256(name.encode()).hexdigest()[:24],
            "kind": kind,
            "time": detection["time"],
            "station": self._station,
            "hex_id": detection["hex_id"],
            "confirmed": bool(episode.get("confirmed")),
            "incident": episode.get("incident", 1),
            "first_time": format_utc(episode.get("first_ns", episode["last_ns"])),
            "beacon": facts,
            "detection": detection,
            "fix": fix,
        }


def _position(fix: Json, time_ns: int) -> AlertedPosition:
    return {"time_ns": time_ns, "lat": fix["lat"], "lon": fix["lon"], "ehe_m": fix["ehe_m"]}


def _whose(known: Sequence[Episode], fix: Json | None, time_ns: int) -> Episode | None:
    """The episode that a burst belongs to. None if the locator says that it comes from yet another beacon."""
    placed = [(e, Sighting(**place)) for e in known if (place := e.get("seen") or e.get("told"))]
    if not (fix and placed and (fix.get("shared_id") or len(known) > 1)):
        return known[0] if known else None
    here = Sighting(**_position(fix, time_ns))
    nearest, there = min(placed, key=lambda pair: (not here.reaches(pair[1]), here.distance_m(pair[1])))
    return nearest if here.reaches(there) or not fix.get("shared_id") else None


def _opened(episode: Episode | None, facts: Mapping[str, Any], time_ns: int) -> tuple[Episode | None, list[AlertKind]]:
    """The episode that this burst begins, if it begins one."""
    if facts.get("cancellation"):
        if not episode or (not episode.get("cancelled") and time_ns >= episode["last_ns"]):
            return {"cancelled": True, "last_ns": time_ns}, ["cancelled"]
    elif not episode or (episode.get("cancelled") and time_ns > episode["last_ns"]):
        return {"first_ns": time_ns, "last_ns": time_ns}, ["new"]
    return None, []


def _corrects(told: AlertedPosition, fix: Json, time_ns: int, apart_m: float) -> bool:
    """Whether the track reaches back to the last alert, and shows too little motion to have come from there."""
    since_s = (time_ns - told["time_ns"]) / NS
    covered = since_s < min((fix["bursts"] - 1) * _BURST_PERIOD_S, 600) and fix.get("motion_class") != "in_flight"
    return covered and math.hypot(*fix["velocity_en_mps"] or (0, 0)) * since_s < apart_m / 3


def _updates(episode: Episode, detection: Json, fix: Json | None, time_ns: int, is_new: bool) -> list[AlertKind]:
    kinds: list[AlertKind] = []
    apart = abs(time_ns - episode["first_ns"]) > SAME_BURST_NS and detection["validation"] not in BORROWED
    if apart and not episode.get("confirmed"):
        episode["confirmed"] = True
        kinds.append("confirmed")
    if not fix or time_ns < episode["last_ns"] - SAME_BURST_NS:
        return kinds
    if not (told := episode.get("told")):
        kinds += [] if is_new else ["position"]
    elif (apart_m := distance_m(told["lat"], told["lon"], fix["lat"], fix["lon"])) > max(
        _MOVED_RADII * (told["ehe_m"] + fix["ehe_m"]), _MOVED_M
    ):
        if time_ns - told["time_ns"] > _MOVED_EVERY_NS and fix["ehe_m"] < 10 * told["ehe_m"] + 5e3:
            kinds.append("better" if _corrects(told, fix, time_ns, apart_m) else "moved")
    elif fix["ehe_m"] < _BETTER_SHARE * told["ehe_m"] and told["ehe_m"] > _GOOD_ENOUGH_M:
        kinds.append("better")
    if fix["encoded"] == "conflicts" and not episode.get("conflict"):
        episode["conflict"] = True
        kinds.append("conflict")
    if is_new or {"position", "moved", "better"} & set(kinds):
        episode["told"] = _position(fix, time_ns)
    return kinds
