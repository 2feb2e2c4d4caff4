"""Takes alerts to their targets, trying until each has arrived.

Each beacon has a queue of its own at each target, so no alert waits behind another beacon's. Within a queue they go in
order, except past one that the target refuses. Among queues, those that hold a `new` alert go first.
"""

import queue
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from meolut.services.alerts.targets import shown
from meolut.services.alerts.targets.target import RefusedError, Target, cause
from meolut.services.alerts.whereabouts import Limit
from meolut.services.archive.alerts import Alert
from meolut.services.runtime.context import ServiceContext
from meolut.settings.station import Site

_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _LONGEST_RETRY_AFTER_S = 0.5, 30.0, 900.0
# A server's error may be this one alert's doing too. After so many, the later ones are tried.
_PATIENCE = 3


@dataclass
class _Waiting:
    alert: Alert
    failures: int = 0
    # After a refusal, or as the target asked.
    not_before: float = 0.0


@dataclass
class _Queue:
    alerts: list[_Waiting] = field(default_factory=list)
    due_at: float = 0.0
    pause_s: float = _FIRST_PAUSE_S
    in_hand: bool = False
    error: str | None = None

    @property
    def is_urgent(self) -> bool:
        return any(waiting.alert.get("kind") == "new" for waiting in self.alerts)


class _Courier:
    def __init__(self, context: ServiceContext, target: Target, receipts: queue.SimpleQueue[tuple[str, str]]) -> None:
        self._context, self._target, self._receipts = context, target, receipts
        self._queues: dict[str, _Queue] = {}
        self._changed = threading.Condition()
        self._resting_until = 0.0
        for _ in range(target.concurrency):
            threading.Thread(target=self._work, daemon=True).start()

    def take(self, alert: Alert) -> None:
        with self._changed:
            own = self._queues.setdefault(alert["hex_id"], _Queue())
            if all(waiting.alert["id"] != alert["id"] for waiting in own.alerts):
                own.alerts.append(_Waiting(alert))
                own.due_at = 0.0
                self._changed.notify()

    def waiting(self) -> list[Alert]:
        with self._changed:
            return [waiting.alert for own in self._queues.values() for waiting in own.alerts]

    def backlog(self) -> tuple[int, str | None]:
        """How many wait, and what went wrong if something did."""
        with self._changed:
            queues = self._queues.values()
            return sum(len(own.alerts) for own in queues), next((own.error for own in queues if own.error), None)

    def _work(self) -> None:
        while True:
            hex_id, own = self._next()
            self._round(own)
            with self._changed:
                own.in_hand = False
                if not own.alerts:
                    del self._queues[hex_id]
                self._changed.notify()

    def _next(self) -> tuple[str, _Queue]:
        """Waits for a queue that is due: one with a `new` alert, and otherwise the one that has waited longest."""
        with self._changed:
            while True:
                free = [(q.due_at, name) for name, q in self._queues.items() if not q.in_hand]
                wait_s = max(min(free)[0], self._resting_until) - (now := time.monotonic()) if free else None
                if wait_s is not None and wait_s <= 0:
                    hex_id = min((not self._queues[n].is_urgent, at, n) for at, n in free if at <= now)[2]
                    own = self._queues[hex_id]
                    own.in_hand, own.due_at = True, float("inf")
                    return hex_id, own
                self._changed.wait(wait_s)

    def _round(self, own: _Queue) -> None:
        """Tries the queue's alerts until one arrives. It then gives way, in case a `new` alert has come."""
        error, blocked, arrived = None, False, False
        for waiting in list(own.alerts):
            if blocked or time.monotonic() < max(waiting.not_before, self._resting_until):
                error = error or own.error
                continue
            try:
                self._target.send(waiting.alert)
            # Whatever the fault, this thread must live on for the other alerts.
            except Exception as failure:
                error = cause(failure)
                blocked = self._failed(waiting, failure)
                continue
            self._receipts.put((waiting.alert["id"], self._target.key))
            self._context.counters["delivered"] += 1
            with self._changed:
                own.alerts.remove(waiting)
            arrived = True
            break
        with self._changed:
            own.error, own.due_at = error, min(own.due_at, time.monotonic() + own.pause_s * (not arrived))
            own.pause_s = min(2 * own.pause_s, _LONGEST_PAUSE_S) if error else _FIRST_PAUSE_S

    def _failed(self, waiting: _Waiting, failure: Exception) -> bool:
        """Whether its beacon's later alerts must wait for it."""
        text = f"cannot deliver to {shown(self._target.key)} ({cause(failure)})"
        self._context.report_problem("delivery_errors", text, in_status=False)
        waiting.failures += 1
        if not isinstance(failure, RefusedError):
            # A target that is down would fail them all. Any other error may be this one alert's.
            return isinstance(failure, OSError) or waiting.failures < _PATIENCE
        asked_at = time.monotonic() + min(failure.retry_after_s, _LONGEST_RETRY_AFTER_S)
        waiting.not_before = max(asked_at, time.monotonic() + _FIRST_PAUSE_S)
        if failure.busy:
            self._resting_until = max(self._resting_until, asked_at)
        return not failure.own_fault and waiting.failures < _PATIENCE


class DeliveryQueues:
    """The queues and the delivery threads of all targets."""

    def __init__(self, context: ServiceContext, targets: Sequence[Target], site: Site) -> None:
        self.targets = targets
        self._limits = {target.key: Limit(target.only, site) for target in targets if target.only}
        # The ID and target of each alert that has arrived.
        self.receipts: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._couriers = {target.key: _Courier(context, target, self.receipts) for target in targets}
        context.standing += [self._problems, *(target.problems for target in targets)]

    @property
    def keys(self) -> list[str]:
        """The targets' keys."""
        return list(self._couriers)

    def keys_for(self, alert: Alert) -> list[str]:
        """The keys of the targets whose limits admit an alert."""
        return [key for key in self._couriers if key not in self._limits or self._limits[key].admits(alert)]

    @property
    def waiting(self) -> int:
        """The number of deliveries still to be made."""
        return sum(courier.backlog()[0] for courier in self._couriers.values())

    def undelivered(self) -> list[tuple[str, Alert]]:
        """Each alert that waits, with its target's key."""
        return [(key, alert) for key, courier in self._couriers.items() for alert in courier.waiting()]

    def take(self, key: str, alert: Alert) -> None:
        """Queues an alert for the target with that key."""
        self._couriers[key].take(alert)

    def _problems(self) -> Iterator[str]:
        for key, courier in self._couriers.items():
            count, error = courier.backlog()
            if error:
                yield f"cannot deliver to {shown(key)} ({error}); {count} alerts wait and are tried again"
