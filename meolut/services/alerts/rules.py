"""When a burst deserves an alert."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from meolut.beacon.message import decode_message
from meolut.geo.frames import distance_m
from meolut.geo.sighting import Sighting
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.records import AIDED, VERSION, Json
from meolut.services.archive.alerts import EPISODE_NS, Alert, AlertedPosition, AlertKind, Episode, episodes_of, links_of
from meolut.services.archive.store import SAME_BURST_NS
from meolut.settings.references import ReferenceBeacon

# The IDs whose episodes are kept. They are forgotten by number and not by age, since a burst's time may be wrong.
MAX_BEACONS = 10_000
# A fix is `better` once its radius has halved, unless the last one alerted was already good enough to search.
_BETTER_SHARE, _GOOD_ENOUGH_M = 0.5, 200.0
_ELSEWHERE_M = 50e3
# Kept for one ID: those near a burst's time, and those far from it.
_MAX_INCIDENTS, _MAX_DORMANT = 4, 2
# One fix in twenty lies outside its radius, and a beacon sends hundreds of bursts.
_MOVED_RADII = 1.5
_BURST_PERIOD_S = 55.0
_MOVED_M, _MOVED_EVERY_NS = 1000.0, 60 * NS
# A burst up to this much older than its beacon's newest was held up on its way. Beyond it, either time may be wrong.
_DELAY_NS = 600 * NS
_RECENT_BURSTS = 3


def purpose(records: Sequence[Json], references: Mapping[str, ReferenceBeacon]) -> str:
    """A burst's purpose, such as `distress`.

    One with a reference beacon's ID, located far from it, goes by its message.
    """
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
    """Decides which alerts each burst raises.

    `episodes` is each beacon's alert state, and is stored with the alerts.
    """

    def __init__(self, station: str, episodes: dict[str, Episode]) -> None:
        self._station, self.episodes = station, episodes

    def alerts(self, records: Sequence[Json]) -> list[Alert]:
        """The alerts for a distress beacon's detection and its fixes. Giving the same burst again raises nothing."""
        detection = records[0]
        fixes = [record for record in records if record["type"] == "fix"]
        hex_id = detection["hex_id"]
        time_ns = parse_utc(detection["time"])
        facts = decode_message(detection["message"])
        # A match says nothing new of the message, so it only carries an open incident's fix on.
        fix = fixes[-1] if fixes else None
        matched = detection["validation"] == "matched"
        stored = [episode.copy() for episode in episodes_of(self.episodes.get(hex_id))]
        known, dormant = [e for e in stored if _spans(e, time_ns)], [e for e in stored if not _spans(e, time_ns)]
        encoded = None if matched else _encoded(facts, time_ns)
        cancels = facts.get("cancellation") and not matched
        episode, certain = _whose(known, fix, encoded, time_ns)
        kinds = list[AlertKind]()
        if cancels and not certain:
            episode, kinds = _unplaced(known, time_ns)
        elif not matched and (fresh := _opened(episode, bool(cancels), time_ns)):
            fresh["incident"] = (
                episode.get("incident", 1) if episode else max((e.get("incident", 1) for e in known), default=0) + 1
            )
            known = [e for e in known if e is not episode] + [fresh]
            episode = fresh
            kinds.append("cancelled" if cancels else "new")
        if not episode:
            return []
        late = _is_late(episode, time_ns)
        if not (episode.get("cancelled") or cancels):
            kinds += _confirmation(episode, detection, time_ns) if certain or fix else []
            kinds += _fix_updates(episode, fix, time_ns, "new" in kinds) if fix and not late else []
            kinds += _encoded_updates(episode, encoded, fix, kinds) if encoded and not late else []
        if not late and (certain or not cancels):
            _note_burst(episode, fix, time_ns)
        alerts = [
            self._alert(kind, detection, fix, facts, episode)
            | {"shared_id": len(known) > 1, "links": links_of(records)}
            for kind in kinds
        ]
        others = sorted((e for e in known if e is not episode), key=lambda e: -e["last_ns"])[: _MAX_INCIDENTS - 1]
        self._keep(hex_id, episode, others + dormant[:_MAX_DORMANT])
        return alerts

    def unjudged(self, detection: Json) -> list[Alert]:
        """The alert for a burst on which `alerts` failed. It may repeat one already sent, which is the lesser harm."""
        facts = decode_message(detection["message"])
        episode = Episode(last_ns=parse_utc(detection["time"]))
        return [self._alert("cancelled" if facts.get("cancellation") else "new", detection, None, facts, episode)]

    def _keep(self, hex_id: str, head: Episode, others: list[Episode]) -> None:
        self.episodes.pop(hex_id, None)
        self.episodes[hex_id] = head | {"others": others} if others else head
        if len(self.episodes) > MAX_BEACONS:
            del self.episodes[next(iter(self.episodes))]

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
            "setup": fix.get("setup") if fix else None,
            "beacon": facts,
            "detection": detection,
            "fix": fix,
        }


def _position(fix: Json, time_ns: int) -> AlertedPosition:
    return {"time_ns": time_ns, "lat": fix["lat"], "lon": fix["lon"], "ehe_m": fix["ehe_m"]}


def _encoded(facts: Mapping[str, Any], time_ns: int) -> AlertedPosition | None:
    """The position in the message, if it holds one."""
    if facts["lat"] is None:
        return None
    return {"time_ns": time_ns, "lat": facts["lat"], "lon": facts["lon"], "ehe_m": 111e3 * facts["position_step_deg"]}


def _apart_m(a: AlertedPosition, b: AlertedPosition) -> float:
    return distance_m(a["lat"], a["lon"], b["lat"], b["lon"])


def _spans(episode: Episode, time_ns: int) -> bool:
    """Whether a burst at that time could belong to the episode."""
    return episode.get("first_ns", episode["last_ns"]) - EPISODE_NS <= time_ns <= episode["last_ns"] + EPISODE_NS


def _is_late(episode: Episode, time_ns: int) -> bool:
    """Whether a burst is older than what is already known. One burst stamped far ahead does not make the rest late."""
    recent_ns = episode.get("recent_ns", [episode["last_ns"]])
    ahead_ns = [each - time_ns for each in recent_ns if each - time_ns > SAME_BURST_NS]
    return len(ahead_ns) == _RECENT_BURSTS or any(each <= _DELAY_NS for each in ahead_ns)


def _note_burst(episode: Episode, fix: Json | None, time_ns: int) -> None:
    earlier_ns = [each for each in episode.get("recent_ns", ()) if abs(each - time_ns) > SAME_BURST_NS]
    episode["recent_ns"] = [*earlier_ns, time_ns][-_RECENT_BURSTS:]
    episode["last_ns"] = max(episode["recent_ns"])
    if fix:
        episode["seen"] = _position(fix, time_ns)


def _whose(
    known: Sequence[Episode], fix: Json | None, encoded: AlertedPosition | None, time_ns: int
) -> tuple[Episode | None, bool]:
    """The episode that a burst belongs to, and whether that is certain. None if it comes from yet another beacon."""
    shared = bool(fix and fix.get("shared_id"))
    if not known or (len(known) == 1 and not shared):
        return known[0] if known else None, True
    own = _position(fix, time_ns) if fix else encoded
    placed = [(e, Sighting(**at)) for e in known if (at := e.get("seen") or e.get("told") or e.get("told_encoded"))]
    if not (own and placed):
        return next((e for e in known if not e.get("cancelled")), known[0]), len(known) == 1
    here = Sighting(**own)
    (nearest, there), *rivals = sorted(
        placed, key=lambda pair: (not here.is_reachable_from(pair[1]), here.distance_m(pair[1]))
    )
    if not here.is_reachable_from(there):
        return None if shared else nearest, shared
    margin_m = 2 * here.distance_m(there) + 2 * (here.ehe_m + there.ehe_m)
    return nearest, all(not here.is_reachable_from(rival) or here.distance_m(rival) > margin_m for _, rival in rivals)


def _unplaced(known: Sequence[Episode], time_ns: int) -> tuple[Episode | None, list[AlertKind]]:
    """A cancellation that could be either beacon's closes neither. Its repeats raise one alert between them."""
    episode = next((e for e in known if not e.get("cancelled")), None)
    if not episode or any(abs(time_ns - e.get("unplaced_ns", 0)) < _DELAY_NS for e in known):
        return None, []
    episode["unplaced_ns"] = time_ns
    return episode, ["cancellation_unplaced"]


def _opened(episode: Episode | None, cancels: bool, time_ns: int) -> Episode | None:
    """The episode that this burst begins, if it begins one. A cancellation begins one that is already closed."""
    if episode and (cancels == bool(episode.get("cancelled")) or _is_late(episode, time_ns)):
        return None
    if cancels:
        return {"cancelled": True, "last_ns": time_ns}
    if episode and abs(time_ns - episode["last_ns"]) <= SAME_BURST_NS:
        return None
    return {"first_ns": time_ns, "last_ns": time_ns}


def _corrects(told: AlertedPosition, fix: Json, time_ns: int, apart_m: float) -> bool:
    """Whether the track reaches back to the last alert, and shows too little motion to have come from there."""
    since_s = (time_ns - told["time_ns"]) / NS
    covered = 0 <= since_s < min((fix["bursts"] - 1) * _BURST_PERIOD_S, 600) and fix.get("motion_class") != "in_flight"
    return covered and math.hypot(*fix["velocity_en_mps"] or (0, 0)) * since_s < apart_m / 3


def _confirmation(episode: Episode, detection: Json, time_ns: int) -> list[AlertKind]:
    apart = abs(time_ns - episode["first_ns"]) > SAME_BURST_NS and detection["validation"] not in AIDED
    if not apart or episode.get("confirmed"):
        return []
    episode["confirmed"] = True
    return ["confirmed"]


def _has_left(told: AlertedPosition, now: AlertedPosition, radii: float = _MOVED_RADII) -> bool:
    return _apart_m(told, now) > max(radii * (told["ehe_m"] + now["ehe_m"]), _MOVED_M)


def _move_is_due(told: AlertedPosition, time_ns: int) -> bool:
    return not -_DELAY_NS <= time_ns - told["time_ns"] <= _MOVED_EVERY_NS


def _fix_updates(episode: Episode, fix: Json, time_ns: int, is_new: bool) -> list[AlertKind]:
    kinds, now = list[AlertKind](), _position(fix, time_ns)
    if not (told := episode.get("told")):
        kinds += [] if is_new else ["position"]
    elif _has_left(told, now):
        # A far vaguer fix has heavier tails, so it needs twice the margin or the support of the fix before it.
        before = episode.get("seen", told)
        vague = fix["ehe_m"] > 10 * told["ehe_m"] + 5e3
        supported = _has_left(told, before) and abs(time_ns - before["time_ns"]) > SAME_BURST_NS
        if _move_is_due(told, time_ns) and (not vague or supported or _has_left(told, now, 2 * _MOVED_RADII)):
            kinds.append("better" if _corrects(told, fix, time_ns, _apart_m(told, now)) else "moved")
    elif fix["ehe_m"] < _BETTER_SHARE * told["ehe_m"] and told["ehe_m"] > _GOOD_ENOUGH_M:
        kinds.append("better")
    if is_new or kinds:
        episode["told"] = now
    if fix["encoded"] == "conflicts" and not episode.get("conflict"):
        episode["conflict"] = True
        kinds.append("conflict")
    return kinds


def _encoded_updates(
    episode: Episode, now: AlertedPosition, fix: Json | None, raised: Sequence[AlertKind]
) -> list[AlertKind]:
    """The alerts for the beacon's own position. Every alert carries it, so one that gives a position counts too."""
    told, kinds = episode.get("told_encoded"), list[AlertKind]()
    if {"new", "position", "better", "moved"} & set(raised):
        episode["told_encoded"] = now if not told or now["ehe_m"] <= told["ehe_m"] else told
        return []
    if told and _has_left(told, now, 1.0):
        # A sharp fix that agrees will report the move itself.
        followed = fix and fix["encoded"] == "agrees" and fix["ehe_m"] < _MOVED_M
        kinds += ["encoded_moved"] if _move_is_due(told, now["time_ns"]) and not followed else []
    elif not told or now["ehe_m"] < _BETTER_SHARE * told["ehe_m"]:
        kinds.append("encoded_position")
    if kinds:
        episode["told_encoded"] = now
    return kinds
