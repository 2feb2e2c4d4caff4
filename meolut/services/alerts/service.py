"""The alert service: the end of the line, which writes the archive and raises alerts.

A burst, its alerts and their place in the outbox are one transaction, so a crash neither loses nor doubles
one. If the archive cannot be written, alerts still go out and the bursts wait.
"""

import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from meolut.beacon.message import decode_message
from meolut.geo.timescale import NS, parse_utc
from meolut.records import from_json
from meolut.services.alerts import rules
from meolut.services.alerts.delivery import Couriers
from meolut.services.archive.store import Json, Store
from meolut.services.net import link
from meolut.services.net.link import Ticket
from meolut.services.net.wire import Message
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import Life
from meolut.settings.operation import Alerts
from meolut.settings.station import Station

_MAX_UNSAVED = 5000
_RETRY_S, _TIDY_EVERY_S, _DRAIN_S = 2.0, 10.0, 3.0
_WATERFALL_ROWS = 90


@dataclass
class _Unsaved:
    ticket: Ticket
    item: Message
    purpose: str = ""
    alerts: list[Json] = field(default_factory=list)
    episode: Json | None = None
    handed_over: bool = False


class AlertService:
    """`show` gets each record that is new to the archive. A replay raises alerts and delivers none."""

    def __init__(
        self, life: Life, station: Station, wiring: Wiring, archive: Path, show: Callable[[Json], None]
    ) -> None:
        self._life, self._station, self._path, self._show = life, station, archive, show
        self._store = Store(archive)
        self._rules = rules.Rules(station.station.name, self._store.episodes(rules.EPISODE_NS) if life.live else {})
        self._couriers = Couriers(life, station.alerts if life.live else Alerts())
        for target, alert in self._store.undelivered():
            self._couriers.take(target, alert)
        self._unsaved: list[_Unsaved] = []
        self._receipts: list[tuple[str, str]] = []
        self._statuses: dict[str, tuple[float, Json]] = {}
        self._waterfalls: dict[str, list[str]] = {}
        self._retry_at = self._tidied_at = 0.0
        self.newest_ns, self.ended = 0, False
        self._receiver = wiring.receiver(life, "alerts")

    def run(self) -> None:
        while not self._life.stopping:
            self.step()
        deadline = time.monotonic() + _DRAIN_S
        while self._couriers.waiting and time.monotonic() < deadline:
            self.step()
        self.close()

    def close(self) -> None:
        self._note(self._own_status(running=False))
        self._retry_at = 0.0
        self._save()
        self._store.database.close()
        self._receiver.close()

    def step(self) -> None:
        link.wait(self._receiver)
        for ticket, item in self._receiver.receive():
            try:
                self._take(ticket, item)
            except (ValueError, KeyError, TypeError, IndexError) as error:
                self._receiver.reject(error)
                if ticket:
                    self._receiver.done(ticket)
        if self._life.status_due():
            self._note(self._own_status(running=self._life.live))
        self._save()
        self._receiver.commit()

    def _own_status(self, running: bool) -> Json:
        station = self._station
        facts = {
            "running": running,
            "replay": not self._life.live,
            "station": station.station.model_dump(),
            "antennas": list(station.channels),
            "reference_beacons": [beacon.model_dump() for beacon in station.reference_beacons],
            "targets": len(self._couriers.targets),
            "queued": self._couriers.waiting,
        }
        return dict(self._life.status("alerts", None, **facts).header["status"])

    def _note(self, status: Json) -> None:
        name = f"{status['role']}/{status['name']}"
        if row := status.pop("spectrum_db", None):
            self._waterfalls[name] = [*self._waterfalls.get(name, [])[1 - _WATERFALL_ROWS :], bytes(row).hex()]
        self._statuses[name] = (
            time.time(),
            status | ({"waterfall": self._waterfalls[name]} if name in self._waterfalls else {}),
        )

    def _take(self, ticket: Ticket | None, item: Message) -> None:
        if not ticket:
            self._note(item.header["status"])
            return
        entry, records = _Unsaved(ticket, item), item.header.get("records", [])
        for record in records:
            from_json(record)
        self.ended |= item.kind == "end"
        if item.kind == "progress":
            self.newest_ns = item.header["time_ns"]
        elif item.kind == "burst":
            detection = records[0]
            if not detection["hex_id"].startswith(decode_message(detection["message"])["hex_id"]):
                raise ValueError("the burst's ID is not its message's")
            self.newest_ns = parse_utc(detection["time"])
            entry.purpose = rules.purpose(detection, {beacon.hex_id for beacon in self._station.reference_beacons})
            if entry.purpose in ("distress", "security"):
                entry.alerts = self._rules.alerts(records)
                entry.episode = dict(self._rules.episodes[detection["hex_id"]])
                self._life.counters["alerts"] += len(entry.alerts)
        self._unsaved.append(entry)

    def _save(self) -> None:
        while not self._couriers.receipts.empty():
            self._receipts.append(self._couriers.receipts.get())
        saved = False
        if (self._unsaved or self._receipts or self._statuses) and time.monotonic() >= self._retry_at:
            try:
                with self._store.database:
                    new = self._write()
                saved = True
            except sqlite3.Error as error:
                if not self._life.live:
                    raise OSError(0, f"cannot be written ({error})", str(self._path)) from None
                text = f"cannot write {self._path} ({error}); alerts still go out and bursts wait. Free some disk space"
                self._life.trouble("disk_errors", text)
                self._retry_at = time.monotonic() + _RETRY_S
        for entry in self._unsaved:
            for alert in entry.alerts if not entry.handed_over else ():
                for target in self._couriers.targets:
                    self._couriers.take(target, alert)
            entry.handed_over = True
        if saved:
            for entry in self._unsaved:
                self._receiver.done(entry.ticket)
            self._unsaved, self._receipts, self._statuses = [], [], {}
            for record in new:
                self._show(record)
        while len(self._unsaved) > _MAX_UNSAVED:
            self._receiver.done(self._unsaved.pop(0).ticket)
            self._life.trouble("dropped", "bursts are being lost from the archive; free some disk space")

    def _write(self) -> list[Json]:
        store, new = self._store, list[Json]()
        for entry in self._unsaved:
            header, records = entry.item.header, entry.item.header.get("records", [])
            added = store.add_burst(records, entry.purpose) if entry.item.kind == "burst" else []
            if added and header.get("look"):
                store.set_look(records[0], header["look"], entry.item.payload)
            events = [
                record for record in (*records, *entry.alerts) if record["type"] in ("emitter", "calibration", "alert")
            ]
            added += filter(store.add_event, events)
            for alert in entry.alerts:
                store.post(alert, self._couriers.targets)
            if entry.episode and self._life.live:
                store.set_episode(records[0]["hex_id"], entry.episode)
            # A replay shows everything, even into an archive that holds it already.
            new += added if self._life.live else [*records, *entry.alerts]
        for receipt in self._receipts:
            store.delivered(*receipt)
        for name, (received_s, status) in self._statuses.items():
            store.set_status(name, received_s, status)
        if self._life.live and time.monotonic() - self._tidied_at > _TIDY_EVERY_S:
            self._tidied_at, days = time.monotonic(), self._station.archive.retention_days
            # A wrong clock on either side must not empty the archive.
            now_ns = min(self.newest_ns, time.time_ns())
            store.tidy(now_ns - round(days * 86_400) * NS if days else None)
        return new
