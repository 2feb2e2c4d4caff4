"""Steers a dish through rotctld, and notes when it has arrived."""

import contextlib
import threading
from collections.abc import Callable

from meolut.acquisition.history import PointingHistory
from meolut.geo.frames import Angles, separation_deg
from meolut.geo.timescale import NS
from meolut.services.frontend.rotator import Rotator
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Tracking

_STEER_EVERY_S, _REST_WAIT_S = 0.5, 2.0
_DEADBAND_DEG = 0.3
# Samples from before the dish arrived may still be in the source's buffers.
_BUFFERED_NS = 2 * NS


class Pointing:
    """Steers to what the correlator assigns. `now_ns` gives the time of the newest sample."""

    def __init__(
        self,
        context: ServiceContext,
        tracking: Tracking,
        rotator: str | None,
        history: PointingHistory,
        now_ns: Callable[[], int],
    ):
        self._context, self._tracking, self._address, self._now_ns = context, tracking, rotator, now_ns
        self.history, self.target = history, history.changes[-1][1]
        self._angles: Angles | None = None
        self._lock = threading.Lock()
        self._finished, self._thread = threading.Event(), threading.Thread(target=self._steer, daemon=True)
        self._problems: list[str] = []
        context.standing.append(lambda: self._problems)
        if rotator:
            history.set(1, None)
            self._thread.start()

    def finish(self) -> None:
        """Stops the steering thread, and the dish with it."""
        self._finished.set()
        if self._thread.is_alive():
            self._thread.join(_REST_WAIT_S)

    def aim(self, satellite: str | None, angles: Angles | None) -> None:
        """Turns the dish to a satellite at that azimuth and elevation."""
        with self._lock:
            if satellite != self.target:
                self.history.set(self._now_ns(), None)
                if not self._address:
                    self.history.set(self._now_ns() + round(self._tracking.slew_s * NS) + 1, satellite)
            self.target, self._angles = satellite, angles

    def _steer(self) -> None:
        rotator, sent = None, None
        while self._address and not (self._context.stopping or self._finished.is_set()):
            target, angles, arrived = self.target, self._angles, False
            try:
                rotator = rotator or Rotator(self._address)
                if angles and (not sent or separation_deg(angles, sent) > _DEADBAND_DEG):
                    rotator.move(sent := angles)
                arrived = bool(angles and separation_deg(rotator.position(), angles) < self._tracking.tolerance_deg)
                self._problems = []
            # Whatever the fault, this thread must live on to steer.
            except Exception as error:
                advice = "; check that rotctld runs there" if isinstance(error, ConnectionError | TimeoutError) else ""
                self._problems = [f"the rotator at {self._address} fails: {error}{advice}"]
                self._context.report_problem("rotator_errors", self._problems[0], in_status=False)
                if rotator:
                    rotator.close()
                rotator = sent = None
            with self._lock:
                if not arrived or target != self.target:
                    self.history.set(self._now_ns(), None)
                elif self.history.changes[-1][1] != target:
                    self.history.set(self._now_ns() + _BUFFERED_NS, target)
            self._finished.wait(_STEER_EVERY_S)
        try:
            with contextlib.closing(rotator or Rotator(self._address or "")) as resting:
                resting.rest(self._context.stopping and self._tracking.on_exit == "park")
        except OSError as error:
            self._context.report_problem("rotator_rest", f"the rotator at {self._address} was not stopped: {error}")
