"""Decides the time of a live stream's samples, and whether that time is good enough for TDOA.

Exact time comes only from the device's tags and from counting samples. Whatever casts doubt on it starts a
new run that is marked as timed by the host's clock: such a run still decodes, and stays out of fixes.
"""

import time
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from meolut.geo.timescale import NS, to_ns

_SAME_NS = 200
_STALL_S = 1.5
# A device cannot have lost more samples than the time that has passed, give or take its buffers.
_LEAP_SLACK_S = 3.0
# A backlog is forgotten this fast, since the two clocks' own drift looks like one.
_DRIFT = 2e-4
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
        # The last tag that was believed, and the samples since; no later tag can be earlier than they say.
        self._tag_ns, self._since_tag = 0, 0
        # The same for any tag. One that is not believed still shows whether samples were lost.
        self._any_tag_ns, self._since_any = 0, 0
        self._fed_at_s = self._window_from_s = steady_s()
        # How far the host's clock ran ahead of the last exact samples, and the least lag in this window.
        self._usual_lag_ns, self._least_lag_ns = 0, 1 << 62
        # How far reading has fallen behind the device, which may drop that much to catch up.
        self._backlog_s = 0.0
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

    def stamp(self, tag: Start | None, count: int, waited: bool = False) -> Start | None:
        """Takes the next `count` samples and the tag on the first. Returns a start if they begin a new run.

        `waited` says that they already lay in the buffer at the last call, so that a pause was not the source's.
        """
        now_s = self._steady_s()
        idle_s, self._fed_at_s = now_s - self._fed_at_s, now_s
        carries_on = bool(tag and abs(tag.time_ns - self._any_tag_ns - self._span_ns(self._since_any)) < _SAME_NS)
        self._any_tag_ns, self._since_any = (tag.time_ns, count) if tag else (self._any_tag_ns, self._since_any + count)
        if start := self._decide(tag if self._trusted or not carries_on else None, count, idle_s, waited):
            if self.exact and not start.host_clock:
                self._backlog_s -= (start.time_ns - self._due_ns()) / NS
            self.breaks += bool(self._run)
            self._run, self._count = start, 0
            if not start.host_clock:
                self._tag_ns, self._since_tag = start.time_ns, 0
        self._count, self._since_tag = self._count + count, self._since_tag + count
        self._backlog_s = max(self._backlog_s + idle_s * (1 - _DRIFT) - count / self._rate_hz, 0) * self.exact
        return start

    def _due_ns(self) -> int:
        assert self._run
        return self._run.time_ns + self._span_ns(self._count)

    def _span_ns(self, count: int) -> int:
        return round(count * NS / Fraction(self._rate_hz))

    def _note(self, why: str) -> None:
        self.doubted_at_s, self.doubt = self.doubted_at_s if self.doubt else self._steady_s(), why

    def _decide(self, tag: Start | None, count: int, idle_s: float, waited: bool) -> Start | None:
        run = self._run
        host_ns = self._wall_ns() - to_ns(count / self._rate_hz)
        center_hz = tag.center_hz if tag and tag.center_hz is not None else run.center_hz if run else None
        if not run:
            self._usual_lag_ns = host_ns - tag.time_ns if tag and self._trusted else 0
            return Start(host_ns - self._usual_lag_ns, center_hz, not (tag and self._trusted))
        due_ns = self._due_ns()
        if tag and self._trusted:
            first_ever = run.host_clock and not self.doubt
            # Once the clock has been set back, its later tags are just as wrong, however far they have come.
            if tag.time_ns < self._tag_ns + self._span_ns(self._since_tag) - _SAME_NS and not first_ever:
                self._note("a time tag went backwards")
                self._trusted = False
            elif tag.time_ns > due_ns + to_ns(idle_s + self._backlog_s + _LEAP_SLACK_S) and not first_ever:
                self._note("a time tag leapt ahead of the clock")
            elif run.host_clock or tag.time_ns > due_ns + _SAME_NS or center_hz != run.center_hz:
                self.doubt, self._usual_lag_ns = None, host_ns - tag.time_ns
                return Start(tag.time_ns, center_hz)
        elif not run.host_clock and idle_s > _STALL_S and not waited:
            self._note("the source stalled and gave no new time tag")
        lag_ns = self._settled_lag_ns(host_ns - due_ns)
        if not run.host_clock and not self.doubt:
            self._usual_lag_ns = self._usual_lag_ns if lag_ns is None else lag_ns
            return None
        strayed = lag_ns is not None and abs(lag_ns - self._usual_lag_ns) > _HOST_SLACK_NS
        if not run.host_clock or strayed or (tag and not self.doubt):
            return Start(host_ns - self._usual_lag_ns, center_hz, True)
        return None

    def _settled_lag_ns(self, lag_ns: int) -> int | None:
        """Buffers only ever add lag, so the least of it over some seconds is the real one. None in between."""
        self._least_lag_ns = least_ns = min(self._least_lag_ns, lag_ns)
        if self._steady_s() - self._window_from_s < _HOST_WINDOW_S:
            return None
        self._window_from_s, self._least_lag_ns = self._steady_s(), 1 << 62
        return least_ns
