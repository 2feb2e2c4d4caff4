"""What every service has in common: being told to stop, showing that it is alive, and counting its problems."""

import contextlib
import logging
import signal
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from meolut.services.runtime import memory
from meolut.services.runtime.status import CommonStatus

_STATUS_EVERY_S, _RELEASE_EVERY_S = 1.0, 10.0
_QUIET_S = 60.0


@dataclass
class ServiceContext:
    """One service's name, state folder, stop flag and problems."""

    name: str
    # Where spools are kept. None in a replay, which waits rather than spools and ends with its files.
    state: Path | None = None
    # Touched every second, for a supervisor or a container's health check.
    heartbeat: Path | None = None
    # Whether anyone will look at its status: a replay with no archive has no use for it.
    watched: bool = True
    stopping: bool = False
    counters: Counter[str] = field(default_factory=Counter)
    # Each gives the problems that last until something is done about them.
    standing: list[Callable[[], Iterable[str]]] = field(default_factory=list)
    # How far it has come, in words, should a replay stop.
    where: Callable[[], str] = str
    _logged_at: dict[str, float] = field(default_factory=dict)
    _problems: dict[str, tuple[float, str]] = field(default_factory=dict)
    _status_at: float = 0.0
    _released_at: float = 0.0

    @property
    def live(self) -> bool:
        """Whether it belongs to a live station, and not to a replay."""
        return self.state is not None

    def stop_on(self, *signals: signal.Signals) -> None:
        """Sets `stopping` when one of those signals arrives."""
        for number in signals:
            signal.signal(number, lambda *_: setattr(self, "stopping", True))

    def report_problem(self, counter: str, text: str, in_status: bool = True) -> None:
        """Counts a problem, shows it in the status for a minute, and logs it at most once a minute."""
        self.counters[counter] += 1
        now = time.monotonic()
        if in_status:
            self._problems[counter] = now, text
        if now - self._logged_at.get(counter, -_QUIET_S) >= _QUIET_S:
            self._logged_at[counter] = now
            logging.getLogger(__name__).warning("%s: %s (%s: %d)", self.name, text, counter, self.counters[counter])

    def resolved(self, counter: str) -> None:
        """Takes a problem out of the status."""
        self._problems.pop(counter, None)

    def status_due(self) -> bool:
        """Whether a second has passed since the last status. If so, it also touches the heartbeat."""
        if time.monotonic() - self._status_at < _STATUS_EVERY_S:
            return False
        self._status_at = time.monotonic()
        if self.live and self._status_at - self._released_at > _RELEASE_EVERY_S:
            self._released_at = self._status_at
            memory.release_unused()
        if self.heartbeat:
            with contextlib.suppress(OSError):
                self.heartbeat.touch()
        return True

    def status(self, queued: int, problems: Sequence[str] = ()) -> CommonStatus:
        """The part of a status report that all services share."""
        recent = [text for at, text in list(self._problems.values()) if time.monotonic() - at < _QUIET_S]
        problems = [*problems, *(text for source in list(self.standing) for text in source())]
        return {"name": self.name, "counters": dict(self.counters), "problems": [*problems, *recent], "queued": queued}
