"""Steers a dish through rotctld, and notes when it has arrived."""

import socket
import threading
import time
from collections.abc import Callable

from meolut.acquisition.history import PointingHistory
from meolut.geo.frames import Angles, separation_deg
from meolut.geo.timescale import NS
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Tracking

_STEER_EVERY_S = 0.5
_DEADBAND_DEG = 0.3
# Samples from before the dish arrived may still be in the source's buffers.
_BUFFERED_NS = 2 * NS


class Rotator:
    """A client of Hamlib's rotctld."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self._socket = socket.create_connection((host, int(port)), timeout=3)
        self._lines = self._socket.makefile("r", errors="replace")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()

    def move(self, angles: Angles) -> None:
        # Some rotators count azimuth from -180.
        for azimuth_deg in (angles[0], angles[0] - 360):
            if (reply := self._ask(f"P {azimuth_deg:.2f} {max(angles[1], 0):.2f}")) == "RPRT 0":
                return
        raise ValueError(f"it refuses to point there ({reply})")

    def position(self) -> Angles:
        return float(self._ask("p")), float(self._lines.readline(100))

    def _ask(self, command: str) -> str:
        self._socket.sendall(f"{command}\n".encode())
        return self._lines.readline(100).strip()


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
        if rotator:
            history.set(1, None)
            threading.Thread(target=self._steer, daemon=True).start()

    def aim(self, satellite: str | None, angles: Angles | None) -> None:
        with self._lock:
            if satellite != self.target:
                self.history.set(self._now_ns(), None)
                if not self._address:
                    self.history.set(self._now_ns() + round(self._tracking.slew_s * NS) + 1, satellite)
            self.target, self._angles = satellite, angles

    def _steer(self) -> None:
        rotator, sent = None, None
        while self._address and not self._context.stopping:
            target, angles, arrived = self.target, self._angles, False
            try:
                rotator = rotator or Rotator(self._address)
                if angles and (not sent or separation_deg(angles, sent) > _DEADBAND_DEG):
                    rotator.move(sent := angles)
                arrived = bool(angles and separation_deg(rotator.position(), angles) < self._tracking.tolerance_deg)
            except (OSError, ValueError) as error:
                self._context.report_problem(
                    "rotator_errors", f"the rotator at {self._address} fails ({error}); check rotctld"
                )
                if rotator:
                    rotator.close()
                rotator = sent = None
            with self._lock:
                if not arrived or target != self.target:
                    self.history.set(self._now_ns(), None)
                elif self.history.changes[-1][1] != target:
                    self.history.set(self._now_ns() + _BUFFERED_NS, target)
            time.sleep(_STEER_EVERY_S)
