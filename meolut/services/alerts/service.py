"""The alert service: the end of the line, which writes the archive and raises alerts.

A burst, its alerts and their place in the outbox are one transaction, so a crash neither loses nor doubles
one. If the archive cannot be written, alerts still go out and the bursts wait.
"""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from meolut.beacon.message import decode_message
from meolut.geo import places
from meolut.geo.timescale import NS
from meolut.records import Json
from meolut.services.alerts import rules, whereabouts
from meolut.services.alerts.delivery import DeliveryQueues
from meolut.services.alerts.open_incidents import OpenIncidents, stored_alerts
from meolut.services.alerts.outbox import Outbox
from meolut.services.alerts.targets import check_targets, targets
from meolut.services.archive.alerts import Alert, Episode
from meolut.services.archive.store import Store, logbook_path, refuse_if_foreign
from meolut.services.net import link
from meolut.services.net.link import DeliveryTag
from meolut.services.net.messages import BurstRecords, End, Message, RecordsMessage, ReplayProgress, StatusReport
from meolut.services.net.wiring import Wiring
from meolut.services.runtime import notices, storage
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.quarantine import Quarantine
from meolut.services.runtime.status import AlertsStatus, Status
from meolut.settings.station import Station

_MAX_UNSAVED = 5000
_RETRY_S, _TIDY_EVERY_S, _DRAIN_S = 2.0, 10.0, 3.0
_WATERFALL_ROWS = 60
_DISTRESS = ("distress", "security")


@dataclass
class _Unsaved:
    delivery: DeliveryTag
    item: Message
    purpose: str = ""
    alerts: list[Alert] = field(default_factory=list)
    # For each alert, the keys of the targets that get it.
    keys: list[list[str]] = field(default_factory=list)
    episode: Episode | None = None
    handed_over: bool = False


class AlertService:
    """Archives records, raises alerts and delivers them. `show` gets each new record. A replay delivers nothing."""

    def __init__(
        self, context: ServiceContext, station: Station, wiring: Wiring, archive: Path, show: Callable[[Json], None]
    ) -> None:
        self._context, self._station, self._path, self._show = context, station, archive, show
        self._store = None if context.live else Store(archive)
        self._rules = rules.Rules(station.station.name, {})
        self._queues = DeliveryQueues(
            context, targets(station.alerts, wiring.folder) if context.live else [], station.station
        )
        self._regions = whereabouts.regions_of(station)
        self._outbox = Outbox(context, self._queues)
        self._trouble = list[str]()
        self._quarantine = Quarantine(context)
        self._incidents = OpenIncidents()
        # The archive's file, and whether an earlier one was lost.
        self._inode, self._replaced = 0, False
        self._unsaved: list[_Unsaved] = []
        self._receipts: list[tuple[str, str]] = []
        self._statuses: dict[str, tuple[float, Json]] = {}
        self._waterfalls: dict[str, list[tuple[str | None, str]]] = {}
        self._retry_at = self._tidied_at = 0.0
        self.newest_ns, self.ended = 0, False
        if context.live:
            refuse_if_foreign(archive)
            check_targets(station.alerts)
            try:
                places.prepare()
            except Exception as error:
                self._no_place(error)
            context.standing += [partial(storage.damage_notes, path) for path in (archive, logbook_path(archive))]
            context.standing.append(partial(notices.failures, wiring.folder))
            try:
                self._open()
            except (sqlite3.Error, OSError) as error:
                self._failed(error)
        self._receiver = wiring.receiver(context, "alerts")

    def run(self) -> None:
        """Runs until it is told to stop, and then briefly goes on delivering."""
        while not self._context.stopping:
            self.step()
        deadline = time.monotonic() + _DRAIN_S
        while self._queues.waiting and time.monotonic() < deadline:
            self.step()
        self.close()

    def close(self) -> None:
        """Saves what is unsaved, and closes the archive and the socket."""
        self._note(self._own_status(running=False))
        self._retry_at = 0.0
        self._save()
        if self._store:
            self._store.database.close()
        self._receiver.close()

    def step(self) -> None:
        """Handles the messages that are waiting."""
        idle = self._context.live and not (self._queues.waiting or self._unsaved)
        link.wait(self._receiver, timeout_s=link.IDLE_WAIT_S if idle else link.BUSY_WAIT_S)
        for delivery, item in self._receiver.receive():
            try:
                self._take(delivery, item)
            except Exception as error:
                self._receiver.reject(error)
                if delivery:
                    self._receiver.done(delivery)
        if self._context.status_due():
            self._note(status := self._own_status(running=self._context.live))
            if self._context.live:
                self._notice_removal()
                notices.note_archive(self._path, [*self._trouble, *status["problems"]] if self._trouble else [])
        self._save()
        self._receiver.commit()

    def _own_status(self, running: bool) -> AlertsStatus:
        station = self._station
        return {
            **self._context.status(self._queues.waiting),
            "role": "alerts",
            "running": running,
            "replay": not self._context.live,
            "station": station.station.model_dump(),
            "antennas": list(station.channels),
            "reference_beacons": [beacon.model_dump() | {"own": beacon.own} for beacon in station.references],
            "targets": len(self._queues.targets),
        }

    def _note(self, status: Status) -> None:
        name = f"{status['role']}/{status['name']}"
        if status["role"] == "frontend" and (row := status["spectrum_db"]):
            self._waterfalls[name] = [
                *self._waterfalls.get(name, [])[1 - _WATERFALL_ROWS :],
                (status["time"], row.hex()),
            ]
        stored = {key: value for key, value in status.items() if key != "spectrum_db"}
        if rows := self._waterfalls.get(name):
            stored |= {"waterfall": [row for _, row in rows], "waterfall_times": [at for at, _ in rows]}
        self._statuses[name] = time.time(), stored

    def _take(self, delivery: DeliveryTag | None, item: Message) -> None:
        if isinstance(item, StatusReport):
            self._note(item.status)
        if not delivery:
            return
        entry = _Unsaved(delivery, item)
        match item:
            case End():
                self.ended = True
            case ReplayProgress():
                self.newest_ns = item.time_ns
            case BurstRecords(detection=detection):
                if not detection.hex_id.startswith(decode_message(detection.message)["hex_id"]):
                    raise ValueError("the burst's ID is not its message's")
                self.newest_ns = detection.time_ns or 0
                self._judge(entry, item)
        self._unsaved.append(entry)

    def _judge(self, entry: _Unsaved, item: BurstRecords) -> None:
        """Gives the burst its purpose and alerts. If the rules fail on it, a distress message still raises one."""
        detection = item.records[0]
        references = {b.hex_id: b for b in self._station.references}

        def in_full() -> list[Alert]:
            entry.purpose = rules.purpose(item.records, references)
            return self._rules.alerts(item.records) if entry.purpose in _DISTRESS else []

        outcome = f"a burst of {detection['hex_id']} could not be judged, so it is alerted as if it were the first"
        alerts = self._quarantine.attempt(f"{detection['hex_id']} {detection['time']}", in_full, outcome, item.packed)
        if alerts is None:
            entry.purpose = rules.purpose([detection], references)
            alerts = self._rules.unjudged(detection) if entry.purpose in _DISTRESS else []
        if entry.purpose in _DISTRESS:
            for alert in alerts:
                whereabouts.describe(alert, self._regions, self._no_place)
            entry.alerts, entry.keys = alerts, list(map(self._queues.keys_for, alerts))
            entry.episode = deepcopy(self._rules.episodes.get(detection["hex_id"]))
            self._incidents.note(alerts if self._context.live else ())
            self._context.counters["alerts"] += len(alerts)

    def _no_place(self, error: Exception) -> None:
        self._context.report_problem("place_errors", f"alerts go out without their place in words ({error!r})")

    def _open(self) -> Store:
        """The archive, which is opened if need be."""
        if not self._store:
            store = Store(self._path, live=True)
            with store.database:
                episodes = store.episodes(rules.MAX_BEACONS)
                self._outbox.resume(store, open_alerts := list(stored_alerts(store, episodes)))
                if self._replaced:
                    kept = self._incidents.write_into(store, self._rules.episodes)
                    self._rules.episodes = {name: e for name, e in self._rules.episodes.items() if name in kept}
                else:
                    self._incidents.note(open_alerts)
            self._store = store
            self._rules.episodes = episodes | self._rules.episodes
            self._inode, self._replaced = self._path.stat().st_ino, False
        return self._store

    def _abandon_store(self) -> None:
        if self._store:
            self._store.database.close()
        self._store, self._replaced = None, True

    def _notice_removal(self) -> None:
        """Reopens an archive that has been moved or deleted, since SQLite would go on writing to it unseen."""
        with contextlib.suppress(OSError):
            if self._store and not (self._path.exists() and self._path.stat().st_ino == self._inode):
                self._abandon_store()
                self._context.report_problem("replaced", f"{self._path} was moved or deleted, and is opened afresh")

    def _failed(self, error: Exception) -> None:
        if not self._context.live:
            raise OSError(0, f"cannot be written ({error})", str(self._path)) from None
        if storage.is_damage(error):
            self._abandon_store()
            with contextlib.suppress(OSError):
                kept = storage.set_aside(self._path)
                self._context.report_problem(
                    "damaged", f"{self._path} was damaged ({error}); it is kept as {kept}", False
                )
                return
        self._trouble = [
            f"cannot write {self._path} ({error}); alerts still go out and bursts wait. {storage.remedy(error)}"
        ]
        self._context.report_problem("disk_errors", self._trouble[0], in_status=False)
        self._retry_at = time.monotonic() + _RETRY_S

    def _save(self) -> None:
        while not self._queues.receipts.empty():
            self._receipts.append(self._queues.receipts.get())
        self._receipts += self._outbox.expired()
        saved = False
        # Nothing looks at a replay's status until it has ended.
        statuses = self._statuses if self._context.live or self.ended else {}
        if (self._unsaved or self._receipts or statuses) and time.monotonic() >= self._retry_at:
            try:
                store = self._open()
                storage.set_durable(store.database, self._context.live and bool(self._unsaved))
                with store.database:
                    new = self._write(store, statuses)
                self._tidy(store)
                saved, self._trouble = True, []
            except (sqlite3.Error, OSError) as error:
                self._failed(error)
        for entry in self._unsaved:
            for alert, keys in zip(entry.alerts, entry.keys, strict=True) if not entry.handed_over else ():
                for target in keys:
                    self._queues.take(target, alert)
            entry.handed_over = True
        if saved:
            for entry in self._unsaved:
                self._receiver.done(entry.delivery)
            self._unsaved, self._receipts = [], []
            statuses.clear()
            self._print(new)
        while len(self._unsaved) > _MAX_UNSAVED:
            self._receiver.done(self._unsaved.pop(0).delivery)
            self._context.report_problem("dropped", "bursts are being lost, since the archive cannot be written")

    def _print(self, records: list[Json]) -> None:
        try:
            for record in records:
                self._show(record)
        except Exception as error:
            # A closed terminal or pipe must not stop the alerts.
            self._context.report_problem("print_errors", f"cannot print the records ({error}); the archive has them")

    @contextlib.contextmanager
    def _storing(self, item: Message) -> Iterator[None]:
        """Quarantines a record that cannot be stored, so that it fails no later transaction.

        Disk errors pass through.
        """
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | sqlite3.OperationalError) or type(error) is sqlite3.DatabaseError:
                raise
            self._quarantine.keep(error, "part of a burst could not be archived", item.packed())

    def _write(self, store: Store, statuses: Mapping[str, tuple[float, Json]]) -> list[Json]:
        new: list[Json] = []
        for entry in self._unsaved:
            if not isinstance(item := entry.item, RecordsMessage):
                continue
            records = item.records
            alerts = [dict(alert) for alert in entry.alerts]
            added = list[Json]()
            with self._storing(item):
                added += store.add_burst(records, entry.purpose) if isinstance(item, BurstRecords) else []
                if added and item.look:
                    store.set_snapshot(records[0], item.look, item.payload)
                added += filter(store.add_event, (r for r in records if r["type"] in ("emitter", "calibration")))
            with self._storing(item):
                added += filter(store.add_event, alerts)
                for alert, keys in zip(entry.alerts, entry.keys, strict=True):
                    store.post(alert, keys)
                if entry.episode and self._context.live:
                    store.set_episode(records[0]["hex_id"], entry.episode)
            # A replay shows everything, even into an archive that holds it already.
            new += added if self._context.live else [*records, *alerts]
        for receipt in self._receipts:
            store.delivered(*receipt)
        for name, (received_s, status) in statuses.items():
            with contextlib.suppress(TypeError, ValueError):
                store.set_status(name, received_s, status)
        return new

    def _tidy(self, store: Store) -> None:
        if self._context.live and time.monotonic() - self._tidied_at > _TIDY_EVERY_S:
            self._tidied_at = time.monotonic()
            days = self._station.archive.retention_days
            # A wrong clock on either side must not empty the archive.
            now_ns = min(store.present_ns(), time.time_ns())
            with store.database:
                store.tidy(now_ns - round(days * 86_400) * NS if days else None)
            store.checkpoint()
