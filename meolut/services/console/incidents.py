"""Each `new` alert opens an incident, which operators acknowledge, note and close."""

import sqlite3
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from meolut.beacon.message import decode_cached
from meolut.geo.timescale import format_utc
from meolut.records import Json
from meolut.services.archive.store import SAME_BURST_NS
from meolut.services.console import search, views
from meolut.services.console.logbook import Action, Logbook, Verb

# By state: those that need someone come first, and the closed last.
_RANKS = {"unacknowledged": 0, "reopened": 0, "acknowledged": 1, "resolved": 2, "false_alarm": 2}


@dataclass
class _Incident:
    row: int
    id: str
    hex_id: str
    time_ns: int
    # Among beacons that share the ID.
    number: int
    # When that beacon's next incident began.
    end_ns: int | None = None


class Incidents:
    """An archive's incidents and their states. Each call reads only what has been added since the last."""

    def __init__(self, archive: Path) -> None:
        self._logbook = Logbook(archive)
        self._lock = threading.Lock()
        self._all: dict[str, _Incident] = {}
        self._latest: dict[tuple[str, int], _Incident] = {}
        self._last_event: tuple[int, str] = 0, ""

    def _catch_up(self, database: sqlite3.Connection) -> None:
        run = database.execute
        if run("SELECT id, key FROM events WHERE id = ?", self._last_event[:1]).fetchone() != self._last_event:
            self._all, self._latest, self._last_event = {}, {}, (0, "")
        (first,) = run("SELECT coalesce(min(id), 0) FROM events").fetchone()
        last = run("SELECT id, key FROM events ORDER BY id DESC LIMIT 1").fetchone() or (0, "")
        query = """SELECT id, key, hex_id, time_ns, coalesce(json_extract(record, '$.incident'), 1) FROM events
            WHERE id > ? AND id <= ? AND +type = 'alert' AND json_extract(record, '$.kind') = 'new'"""
        for row in run(query, (self._last_event[0], last[0])).fetchall():
            new = self._all[row[1]] = _Incident(*row)
            earlier, later = sorted([self._latest.get((new.hex_id, new.number), new), new], key=lambda i: i.time_ns)
            earlier.end_ns, later.end_ns, self._latest[new.hex_id, new.number] = later.time_ns, None, later
        self._last_event = last
        while self._all and (oldest := next(iter(self._all.values()))).row < first:
            del self._all[oldest.id]
        self._logbook.refresh()

    def _state(self, database: sqlite3.Connection, incident: _Incident) -> str:
        actions = self._logbook.actions.get(incident.id, ())
        if not (last := next((a for a in reversed(actions) if a.action != "note"), None)):
            return "unacknowledged"
        if last.action == "acknowledge":
            return "acknowledged"
        query = """SELECT json_extract(record, '$.message') FROM bursts WHERE hex_id = ? AND time_ns > ?
            AND NOT json_extract(record, '$.self_test') ORDER BY time_ns DESC LIMIT 1"""
        heard = not incident.end_ns and database.execute(query, (last.hex_id, last.heard_ns + SAME_BURST_NS)).fetchone()
        return "reopened" if heard and not decode_cached(heard[0]).get("cancellation") else last.action

    def _described(self, database: sqlite3.Connection, incident: _Incident, state: str) -> Json:
        return {
            "id": incident.id,
            "hex_id": incident.hex_id,
            "time": format_utc(incident.time_ns),
            "end_time": incident.end_ns and format_utc(incident.end_ns),
            "state": state,
            "actions": [action.to_json() for action in self._logbook.actions.get(incident.id, ())],
            **views.incident(database, incident.hex_id, incident.number, incident.time_ns, incident.end_ns),
        }

    def page(self, database: sqlite3.Connection, wanted: search.Wanted, limit: int = 100, offset: int = 0) -> Json:
        """One page of the incidents that match a search. `unacknowledged` counts all, whatever the search."""
        with self._lock:
            self._catch_up(database)
            states = [(incident, self._state(database, incident)) for incident in self._all.values()]
            states.sort(key=lambda pair: (_RANKS[pair[1]], -pair[0].time_ns))
            waiting = [incident for incident, state in states if not _RANKS[state]]
            found = (pair for pair in states if wanted.has(database, pair[0].hex_id, pair[0].time_ns, pair[0].end_ns))
            items = [self._described(database, *pair) for pair in islice(found, offset, offset + limit + 1)]
            return views.page(items, limit, offset) | {
                "unacknowledged": len(waiting),
                "newest_unacknowledged": next(({"id": i.id, "hex_id": i.hex_id} for i in waiting), None),
                "problem": self._logbook.problem,
            }

    def of_beacon(self, database: sqlite3.Connection, hex_id: str) -> list[Json]:
        """A beacon's incidents, newest first."""
        with self._lock:
            self._catch_up(database)
            own = sorted((i for i in self._all.values() if i.hex_id == hex_id), key=lambda i: -i.time_ns)
            return [self._described(database, incident, self._state(database, incident)) for incident in own[:100]]

    def act(self, database: sqlite3.Connection, ids: Sequence[str], verb: Verb, name: str, note: str) -> Json | None:
        """Logs an action on those incidents and returns their new states, or None if one does not exist."""
        with self._lock:
            self._catch_up(database)
            if not all(each in self._all for each in ids):
                return None
            incidents = [self._all[each] for each in dict.fromkeys(ids)]
            actions = []
            for incident in incidents:
                # A page that is a second behind must not open what a colleague has just closed.
                if verb != "acknowledge" or _RANKS[self._state(database, incident)] < 2:
                    query = "SELECT coalesce(max(time_ns), 0) FROM bursts WHERE hex_id = ?"
                    (heard_ns,) = database.execute(query, (incident.hex_id,)).fetchone()
                    actions.append(Action(incident.id, incident.hex_id, time.time_ns(), verb, name, note, heard_ns))
            self._logbook.add(actions)
            self._catch_up(database)
            return {"items": [self._described(database, each, self._state(database, each)) for each in incidents]}
