"""Takes alerts to their targets, trying until each has arrived.

Each beacon has a queue of its own at each target, so no alert waits behind another beacon's. Within a queue they go in
order, except past one that the target refuses.
"""

import queue
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from http.client import HTTPException

from meolut.services.alerts.targets import shown
from meolut.services.alerts.targets.target import RefusedError, Target
from meolut.services.archive.alerts import Alert
from meolut.services.runtime.context import ServiceContext

_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _LONGEST_RETRY_AFTER_S = 0.5, 30.0, 900.0
# A server's error may be this one alert's doing too. After so many, the later ones are tried.
_PATIENCE = 3


@dataclass
class _Waiting:
    alert: Alert
    failures: int = 0
    # The target asked for this wait.
    not_before: float = 0.0


@dataclass
class _Queue:
    alerts: list[_Waiting] = field(default_factory=list)
    due_at: float = 0.0
    pause_s: float = _FIRST_PAUSE_S
    in_hand: bool = False
    error: str | None = None


class _Courier:
    def __init__(self, context: ServiceContext, target: Target, receipts: queue.SimpleQueue[tuple[str, str]]) -> None:
        self._context, self._target, self._receipts = context, target, receipts
        self._queues: dict[str, _Queue] = {}
        self._changed, self._resting_until = threading.Condition(), 0.0
        for _ in range(target.lanes):
            threading.Thread(target=self._work, daemon=True).start()

    def take(self, alert: Alert) -> None:
        with self._changed:
            own = self._queues.setdefault(alert["hex_id"], _Queue())
            if all(waiting.alert["id"] != alert["id"] for waiting in own.alerts):
                own.alerts.append(_Waiting(alert))
                own.due_at = 0.0
                self._changed.notify()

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
        """What has not been tried yet comes first."""
        with self._changed:
            while True:
                free = [
                    (max(q.due_at, self._resting_until), q.due_at, name)
                    for name, q in self._queues.items()
                    if not q.in_hand
                ]
                if free and min(free)[0] <= time.monotonic():
                    own = self._queues[hex_id := min(free, key=lambda entry: entry[1])[2]]
                    own.in_hand, own.due_at = True, float("inf")
                    return hex_id, own
                self._changed.wait(min(free)[0] - time.monotonic() if free else None)

    def _round(self, own: _Queue) -> None:
        error, blocked = None, False
        for waiting in list(own.alerts):
            if blocked or time.monotonic() < max(waiting.not_before, self._resting_until):
                error = error or own.error
                continue
            try:
                self._target.send(waiting.alert)
            except (OSError, HTTPException, ValueError) as failure:
                error, blocked = str(getattr(failure, "reason", failure)), self._failed(waiting, failure)
                continue
            self._receipts.put((waiting.alert["id"], self._target.key))
            self._context.counters["delivered"] += 1
            with self._changed:
                own.alerts.remove(waiting)
        with self._changed:
            own.error, own.due_at = error, min(own.due_at, time.monotonic() + own.pause_s)
            own.pause_s = min(2 * own.pause_s, _LONGEST_PAUSE_S) if error else _FIRST_PAUSE_S

    def _failed(self, waiting: _Waiting, failure: Exception) -> bool:
        """Whether its beacon's later alerts must wait for it."""
        text = f"cannot deliver to {shown(self._target.key)} ({getattr(failure, 'reason', failure)})"
        self._context.report_problem("delivery_errors", text, in_status=False)
        waiting.failures += 1
        if not isinstance(failure, RefusedError):
            return True
        waiting.not_before = time.monotonic() + min(failure.retry_after_s, _LONGEST_RETRY_AFTER_S)
        if failure.busy:
            self._resting_until = max(self._resting_until, waiting.not_before)
        return not failure.own_fault and waiting.failures < _PATIENCE


class DeliveryQueues:
    def __init__(self, context: ServiceContext, targets: Sequence[Target]) -> None:
        self.targets = targets
        # The ID and target of each alert that has arrived.
        self.receipts: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._couriers = {target.key: _Courier(context, target, self.receipts) for target in targets}
        context.standing += [self._problems, *(target.problems for target in targets)]

    @property
    def keys(self) -> list[str]:
        return list(self._couriers)

    @property
    def waiting(self) -> int:
        return sum(courier.backlog()[0] for courier in self._couriers.values())

    def take(self, key: str, alert: Alert) -> None:
        self._couriers[key].take(alert)

    def _problems(self) -> Iterator[str]:
        for key, courier in self._couriers.items():
            count, error = courier.backlog()
            if error:
                yield f"cannot deliver to {shown(key)} ({error}); {count} alerts wait and are tried again"
