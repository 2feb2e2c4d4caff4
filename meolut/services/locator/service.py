"""The locator service: adds the fixes to each burst's records and passes them on."""

import json
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from meolut.geo.timescale import NS, format_utc
from meolut.locate.locator import locator_for
from meolut.locate.sites import Sites
from meolut.locate.stored import check
from meolut.locate.tracks import WINDOW_NS, baselines, one_for_each_link
from meolut.records import WRONG, Calibration, Emission, Emitter, Fix, Json, Record, to_json
from meolut.services.locator.present import Present
from meolut.services.locator.senders import ReplayMerger, Senders
from meolut.services.net import link
from meolut.services.net.messages import (
    BurstRecords,
    End,
    Excluded,
    InterfererRecords,
    Message,
    StatusReport,
    decode,
)
from meolut.services.net.wiring import Wiring
from meolut.services.runtime import storage
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.quarantine import Quarantine
from meolut.settings.station import Station

# A restarted locator reads back this much, so that tracks and calibration go on.
_HISTORY_NS = 1800 * NS
# One odd burst is chance. This many of the latest point to the station.
_MISFITS, _LATEST = 3, 6
_LEARNT, _SITES, _STATE_VERSION, _SAVE_EVERY_S = "calibration.json", "sites.json", 1, 30.0


def _unlocated(records: list[Json], reason: str) -> BurstRecords:
    return BurstRecords(records=[records[0] | {"no_fix": reason}, *records[1:]])


class LocatorService:
    """Connects a `Locator` to the correlators and the alert service."""

    def __init__(self, context: ServiceContext, station: Station, wiring: Wiring, stations: int = 1) -> None:
        """`stations` is how many are replayed together."""
        self._senders = Senders(station)
        self._merger = ReplayMerger(stations)
        self._context = context
        self._station = station
        self._locator = locator_for(station)
        self._history = wiring.spool(context, "locator-history")
        self._history_ns = deque[int]()
        bursts = []
        for number in range(self._history.first, self._history.end):
            self._history_ns.append(0)
            with suppress(ValueError):
                item = decode(self._history.get(number), [BurstRecords])
                bursts.append(item.measurements)
                self._history_ns[-1] = item.detection.time_ns or 0
        self._saved_at, self._newest_ns = time.monotonic(), max(self._history_ns, default=0)
        self._restore(_LEARNT, "sizes", self._locator.calibration.restore, "the station learns its errors afresh")
        self._sites, self._sites_changed = Sites(lambda: self._locator), False
        self._restore(_SITES, "sites", self._sites.restore, "the interferers are followed afresh")
        self._quarantine = Quarantine(context)
        self._present = Present()
        if bursts and not self._quarantine.succeeds(
            f"history to {self._newest_ns}",
            lambda: self._locator.catch_up(bursts),
            "the beacons' tracks could not be taken up again, so they start afresh",
            bytes,
        ):
            self._locator = locator_for(station)
        # For each burst, the antennas that its fix left out; an empty name stands for no fix at all.
        self._misfits: deque[tuple[str, ...]] = deque(maxlen=_LATEST)
        self._receiver = wiring.receiver(context, "locator")
        self._sender = wiring.sender(context, "locator", "alerts")

    def run(self) -> None:
        """Runs until it is told to stop or, in a replay, until every correlator has ended."""
        context = self._context
        context.where = lambda: f"it has made {context.counters['fixes']} fixes"
        while not context.stopping:
            self._sender.pump()
            if self._sender.congested and not context.live:
                link.wait(self._sender)
                continue
            timeout_s = link.BUSY_WAIT_S if len(self._sender.spool) else link.IDLE_WAIT_S
            link.wait(self._receiver, self._sender, timeout_s=timeout_s)
            for delivery, item in self._receiver.receive():
                if isinstance(item, StatusReport):
                    self._present.note(item.status)
                    self._sender.send_status(item.status)
                if not delivery:
                    continue
                own = self._senders.is_own(delivery.sender)
                named = self._senders.named(delivery.sender, item) if isinstance(item, BurstRecords) else item
                named = (
                    self._senders.named_look(delivery.sender, item) if isinstance(item, InterfererRecords) else named
                )
                for ready in self._merger.add(delivery.sender, own, named):
                    if isinstance(ready, End) and not context.live:
                        context.stopping = True
                        self._send_sites()
                        self._report()
                    if passed := self._passed_on(delivery.sender, own or not context.live, ready):
                        self._sender.send(passed)
                self._sender.pump()
                self._receiver.done(delivery)
            self._receiver.commit()
            if context.status_due():
                self._report()
            if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
                self._save()
        self._save()
        self._sender.drain(3.0 if context.live else None)

    def _report(self) -> None:
        calibration, peers = self._locator.calibration, self._locator.peers
        problems = calibration.references.problems(self._newest_ns)
        for name, reason in peers.problems().items():
            problems.append(text := f"the station {name} is kept out of the fixes: {reason}")
            if sender := self._senders.by_station.get(name):
                self._receiver.request(sender, Excluded(reason=reason))
            if not self._context.live and self._context.stopping:
                logging.getLogger(__name__).warning("%s", text)
        problems += [
            f"the station {name} is set up wrongly: {text}"
            for name, text in self._locator.set_ups.problems().items()
            if name != self._station.station.name
        ]
        common = self._context.status(len(self._sender.spool), problems)
        self._sender.send_status(
            {**common, "role": "locator", "learnt": calibration.summary(), "peers": peers.summary()}
        )

    def _send_sites(self) -> None:
        """Sends each site's record once, at the end of a replay."""
        final = partial(self._sites.final_records, self._newest_ns)
        for site in self._quarantine.attempt("sites", final, "the interferers could not be located", bytes) or ():
            self._sender.send(InterfererRecords.of([site]))

    def _restore(self, name: str, key: str, restore: Callable[[Any], None], outcome: str) -> None:
        if not (self._context.state and (path := self._context.state / name).exists()):
            return
        try:
            saved = json.loads(path.read_bytes())
            if saved["version"] != _STATE_VERSION:
                raise ValueError("another release wrote it")
            restore(saved[key])
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            self._context.report_problem("disk_errors", f"cannot read {path} ({error}), so {outcome}")

    def _save(self) -> None:
        self._saved_at = time.monotonic()
        if not self._context.state:
            return
        files: dict[str, Json] = {_LEARNT: {"sizes": self._locator.calibration.saved()}}
        if self._sites_changed and self._context.live:
            files[_SITES], self._sites_changed = {"sites": self._sites.saved()}, False
        for path, saved in ((self._context.state / name, saved) for name, saved in files.items()):
            try:
                storage.write_whole(path, json.dumps({"version": _STATE_VERSION, **saved}))
            except OSError as error:
                text = f"cannot write {path} ({error.strerror}); free some disk space"
                self._context.report_problem("disk_errors", text)

    def _passed_on(self, sender: str, trusted: bool, item: Message) -> Message | None:
        """The message with its fixes. One that cannot be located goes on without them, so it still raises its alert."""
        if isinstance(item, InterfererRecords):
            if not (emission := item.emission):
                return InterfererRecords(records=item.records)
            # A peer's wrong clock would make the calibration forget all that it knows.
            if not trusted and abs(emission.time_ns - self._present.now_ns()) > WINDOW_NS:
                return None
            key, outcome = json.dumps(item.records), "an interferer could not be located"
            site = self._quarantine.attempt(key, lambda: self._sited(emission), outcome, item.packed)
            self._sites_changed |= bool(site)
            return InterfererRecords.of([site]) if site and self._context.live else None
        if not isinstance(item, BurstRecords):
            return item
        detection = item.detection
        if not trusted and (detection.time_ns or 0) < self._newest_ns - WINDOW_NS:
            text = f"the {sender[:80]} sends bursts over ten minutes old, which give no fix; check its clock"
            self._context.report_problem("late_peer", text)
            return _unlocated(item.records, "its station's clock is over ten minutes behind")
        if not trusted and (ahead_s := self._present.ahead_s(detection.time_ns or 0)):
            text = f"the {sender[:80]} stamps its bursts {ahead_s:.0f} s ahead, so they give no fix; check its clock"
            self._context.report_problem("wrong_clock", text)
            retimed = item.records[0] | {"time": format_utc(self._present.now_ns())}
            return _unlocated([retimed], "its station's clock is ahead of the present")
        key, outcome = f"{detection.hex_id} {detection.time_ns}", f"a burst of {detection.hex_id} could not be located"
        if located := self._quarantine.attempt(key, lambda: self._located(item), outcome, item.packed):
            return located
        # The burst would otherwise fail each of this beacon's later fixes too.
        self._locator.forget(detection.hex_id)
        return _unlocated(item.records[:1], "the locator failed on it")

    def _located(self, item: BurstRecords) -> BurstRecords:
        detection = item.detection
        measurements = list(map(check, item.measurements))
        copies = [replace(copy, candidates=tuple(map(check, copy.candidates))) for copy in item.copies]
        measurements += (assigned := self._locator.assign(measurements, copies))
        item = replace(item, records=[*item.records, *map(to_json, assigned)]) if assigned else item
        self._newest_ns = time_ns = detection.time_ns or 0
        fixes = self._locator.add(measurements, time_ns, item.snapshot if self._station.solver == "caf-map" else None)
        self._context.counters["fixes"] += len(fixes)
        usable = (m for m in measurements if not m.host_clock and m.setup != WRONG)
        if baselines(usable) > 1 and not self._locator.peers.excluded(detection.hex_id):
            self._watch(next((fix for fix in fixes if fix.kind == "single"), None))
        added: list[Record] = [*fixes]
        calibration = self._locator.calibration
        burst = one_for_each_link(measurements)
        if (
            detection.hex_id in calibration.references.beacons
            and len(burst) > 1
            and (biases := calibration.biases(burst))
        ):
            added.append(Calibration(time_ns=time_ns, hex_id=detection.hex_id, biases=tuple(biases)))
        if self._context.live:
            self._history.append(BurstRecords(records=[r for r in item.records if r["type"] != "copy"]).encode())
            self._history_ns.append(time_ns)
            while abs(time_ns - self._history_ns[0]) > _HISTORY_NS:
                self._history_ns.popleft()
            self._history.release(self._history.end - len(self._history_ns))
        first, *rest = item.records
        first = first | {"no_fix": None if fixes else detection.no_fix or self._locator.why_no_fix(measurements)}
        # The burst that went before was another beacon's.
        if any(fix.shared_id for fix in fixes) and all(fix.bursts == 1 for fix in fixes):
            first = first | {"confirmed": False}
        return replace(item, records=[first, *rest, *map(to_json, added)])

    def _watch(self, fix: Fix | None) -> None:
        self._misfits.append(fix.rejected if fix else ("",))
        counts = Counter(name for names in self._misfits for name in names)
        for name in (name for name in self._misfits[-1] if counts[name] >= _MISFITS):
            if name:
                text = f"fixes leave out {name}, which disagrees with the other antennas. Check its satellite and clock"
            else:
                text = "no position fits the latest bursts. Check each antenna's satellite and clock, and the orbits"
            self._context.report_problem("misfits", text)

    def _sited(self, emission: Emission) -> Emitter | None:
        return self._sites.add(replace(emission, measurements=tuple(map(check, emission.measurements))))
