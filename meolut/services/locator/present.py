"""The station's own present time, against which the times on other stations' bursts are checked."""

import contextlib
import time

from meolut.errors import InputError
from meolut.geo.timescale import NS, parse_utc
from meolut.services.runtime.status import Status

# A burst cannot arrive before it is sent. This allows for the station's own buffers, and for a clock set by hand.
_MARGIN_S = 120.0


class Present:
    """The time of the front ends' newest samples, or the computer's until they report. They differ for a recording."""

    def __init__(self) -> None:
        self._offsets_ns: dict[str, int] = {}

    def note(self, status: Status) -> None:
        """Takes a service's status, which may give a front end's time."""
        if status["role"] == "frontend" and status["time"] and status["idle_s"] < 1:
            with contextlib.suppress(InputError):
                self._offsets_ns[status["name"]] = parse_utc(status["time"]) - time.time_ns()

    def now_ns(self) -> int:
        """The station's present time."""
        return time.time_ns() + max(self._offsets_ns.values(), default=0)

    def ahead_s(self, time_ns: int) -> float:
        """How far a time lies in the future; 0 if it is possible."""
        ahead_s = (time_ns - self.now_ns()) / NS
        return ahead_s if ahead_s > _MARGIN_S else 0.0
