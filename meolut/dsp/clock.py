"""Decides the time of a live stream's samples, and whether that time is good enough for TDOA.

Exact time comes only from the device's tags and from counting samples. Whatever casts doubt on it starts a
new run that is marked as timed by the host's clock: such a run still decodes, and stays out of fixes.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from meolut.geo.timescale import NS, to_ns

_SAME_NS = 200
_STALL_S = 1.5
# A device cannot have lost more samples than the time that has passed, give or take its buffers.
_LEAP_SLACK_S = 3.0
_HOST_SLACK_NS, _HOST_WINDOW_S = NS // 4, 5.0


class Start(NamedTuple):
    """The first sample of an unbroken run, and the frequency at 0 Hz."""

    time_ns: int
    center_hz: float | None
    host_clock: bool = False


class Clock:
    def __init__(
        self,
        rate_hz: float,
        trusted: bool,
        wall_ns: Callable[[], int] = time.time_ns,
        steady_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._rate_hz, self._trusted, self._wall_ns, self._steady_s = rate_hz, trusted, wall_ns, steady_s
        self._run: Start | None = None
        self._count = 0
        self._fed_at_s = self._window_from_s = steady_s()
        self._least_lag_ns = 1 << 62
        self.breaks = 0
        # Why a source that should have exact time has not, and since when.
        self.doubt: str | None = None
        self.doubted_at_s = 0.0

    @property
    def exact(self) -> bool:
        return bool(self._run and not self._run.host_clock)

    def distrust(self, why: str) -> None:
        """For good: the device's time has to be set again."""
        self._trusted = False
        self._note(why)

    def stamp(self, tag: Start | None, count: int) -> Start | None:
        """Takes the next `count` samples and the tag on the first. Returns a start if they begin a new run."""
        now_s = self._steady_s()
        idle_s, self._fed_at_s = now_s - self._fed_at_s, now_s
        if start := self._decide(tag, count, idle_s):
            self.breaks += bool(self._run)
            self._run, self._count = start, 0
        self._count += count
        return start

    def _note(self, why: str) -> None:
        self.doubted_at_s, self.doubt = self.doubted_at_s if self.doubt else self._steady_s(), why

    def _decide(self, tag: Start | None, count: int, idle_s: float) -> Start | None:
        run = self._run
        host_ns = self._wall_ns() - to_ns(count / self._rate_hz)
        center_hz = tag.center_hz if tag and tag.center_hz is not None else run.center_hz if run else None
        due_ns = run.time_ns + self._count * NS * 1000 // round(self._rate_hz * 1000) if run else 0
        if tag and self._trusted:
            if not run or (run.host_clock and not self.doubt):
                return Start(tag.time_ns, center_hz)
            if tag.time_ns < due_ns - _SAME_NS:
                self._note("a time tag went backwards")
            elif tag.time_ns > due_ns + to_ns(idle_s + _LEAP_SLACK_S):
                self._note("a time tag leapt ahead of the clock")
            else:
                self.doubt = None
                carries_on = tag.time_ns <= due_ns + _SAME_NS and not run.host_clock and center_hz == run.center_hz
                return None if carries_on else Start(tag.time_ns, center_hz)
        elif not run:
            return Start(host_ns, center_hz, True)
        elif not run.host_clock and idle_s > _STALL_S:
            self._note("the source stalled and gave no new time tag")
        if self.doubt and run:
            return Start(due_ns, center_hz, True) if tag or not run.host_clock else None
        if run and run.host_clock and (self._strayed(host_ns - due_ns) or tag):
            return Start(host_ns, center_hz, True)
        return None

    def _strayed(self, lag_ns: int) -> bool:
        """Buffers only ever add lag, so the least of it over some seconds is the count's real error."""
        self._least_lag_ns = min(self._least_lag_ns, lag_ns)
        if self._steady_s() - self._window_from_s < _HOST_WINDOW_S:
            return False
        strayed = abs(self._least_lag_ns) > _HOST_SLACK_NS
        self._window_from_s, self._least_lag_ns = self._steady_s(), 1 << 62
        return strayed
