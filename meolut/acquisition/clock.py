"""Decides the time of a live stream's samples, and whether that time is good enough for TDOA.

Exact time comes only from the device's tags and from counting samples. Any fault in it starts a new run that is marked
as timed by the host's clock. Such a run is still decoded, but stays out of fixes.
"""

import time
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from meolut.geo.timescale import NS, format_utc, parse_utc, to_ns

_SAME_NS = 200
_STALL_S = 1.5
# A device cannot have lost more samples than the time that has passed, give or take its buffers.
_LEAP_SLACK_S = 3.0
# A backlog is forgotten this fast, since the two clocks' own drift looks like one.
_DRIFT = 2e-4
_HOST_SLACK_NS, _HOST_WINDOW_S = NS // 4, 5.0
# No repeater flew before this. A clock that was never set, or has lost 1024 GPS weeks, says an earlier date.
EARLIEST_NS = parse_utc("2010-01-01T00:00:00Z")


class Start(NamedTuple):
    """The first sample of an unbroken run, and the frequency at 0 Hz."""

    time_ns: int
    center_hz: float | None
    host_clock: bool = False


class _Count:
    """A sample counter that started at a known time."""

    def __init__(self, rate_hz: float, time_ns: int = 0) -> None:
        self._rate_hz = Fraction(rate_hz)
        self.time_ns = time_ns
        self.samples = 0

    @property
    def due_ns(self) -> int:
        return self.time_ns + round(self.samples * NS / self._rate_hz)


class Clock:
    """The time base of one live source. `trusted` says whether its time tags are meant to be UTC."""

    def __init__(
        self,
        rate_hz: float,
        trusted: bool,
        wall_ns: Callable[[], int] = time.time_ns,
        steady_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._rate_hz, self._trusted, self._wall_ns, self._steady_s = rate_hz, trusted, wall_ns, steady_s
        self._run: Start | None = None
        # These count from the run's start, from the last valid tag, and from any tag. An invalid tag still shows
        # whether samples were lost.
        self._count, self._validated, self._tagged = _Count(rate_hz), _Count(rate_hz), _Count(rate_hz)
        self._fed_at_s = self._window_from_s = steady_s()
        # How far the host's clock ran ahead of the last exact samples, and the least lag in this window.
        self._usual_lag_ns, self._least_lag_ns = 0, 1 << 62
        # The lag of the last samples; and while a gap is in question, the lag to which it should come back.
        self._lag_ns, self._gap_at_s = 0, 0.0
        self._before_gap_ns: int | None = None
        # How far reading has fallen behind the device, which may drop that much to catch up.
        self._backlog_s = 0.0
        self.breaks, self.was_exact = 0, False
        # How far its times are ahead of the host's clock. A backlog does not lower this.
        self.ahead_s = 0.0
        # Why a source that should have exact time does not, and since when.
        self.fault: str | None = None
        self.fault_since_s = 0.0

    @property
    def exact(self) -> bool:
        """Whether the current run is timed by the device's own tags."""
        return bool(self._run and not self._run.host_clock)

    def distrust(self, why: str) -> None:
        """Ignores the device's time tags, for that reason, until `trust_again` is called."""
        self._trusted = False
        self._note(why)

    def trust_again(self) -> None:
        """Accepts the device's time tags again, once they are back where they should be."""
        if not self._trusted:
            self._trusted, self._validated, self._before_gap_ns = True, _Count(self._rate_hz), self._usual_lag_ns

    def stamp(self, tag: Start | None, count: int, waited: bool = False) -> Start | None:
        """Takes the next `count` samples and the tag on the first. Returns a start if they begin a new run.

        `waited` says that they already lay in the buffer at the last call, so that a pause was not the source's.
        """
        now_s = self._steady_s()
        host_ns = self._wall_ns() - to_ns(count / self._rate_hz)
        idle_s, self._fed_at_s = now_s - self._fed_at_s, now_s
        center_hz = tag.center_hz if tag and tag.center_hz is not None else self._run.center_hz if self._run else None
        broken = bool(tag and (abs(tag.time_ns - self._tagged.due_ns) > _SAME_NS or not self._run))
        self._tagged = _Count(self._rate_hz, tag.time_ns) if tag else self._tagged
        exact_ns = self._exact_ns(tag.time_ns if tag else None, host_ns, idle_s, waited) if self._trusted else None
        if start := self._decide(exact_ns, center_hz, host_ns, broken):
            if self.exact and not start.host_clock:
                self._backlog_s -= (start.time_ns - self._count.due_ns) / NS
            self.breaks += bool(self._run)
            self._run, self._count = start, _Count(self._rate_hz, start.time_ns)
        self._lag_ns = host_ns - self._count.due_ns
        for counted in (self._count, self._validated, self._tagged):
            counted.samples += count
        self._backlog_s = max(self._backlog_s + idle_s * (1 - _DRIFT) - count / self._rate_hz, 0) * self.exact
        return start

    def _note(self, why: str) -> None:
        self.fault_since_s = self.fault_since_s if self.fault else self._steady_s()
        self.fault = why

    def _exact_ns(self, tag_ns: int | None, host_ns: int, idle_s: float, waited: bool) -> int | None:
        """The UTC time of these samples if a valid tag gives it, or None. Any fault in the tags is noted."""
        stalled = self.exact and idle_s > _STALL_S and not waited
        if tag_ns is not None and tag_ns < EARLIEST_NS and not self.exact:
            self._note(f"its time tags say {format_utc(tag_ns, 0)[:10]}")
            return None
        if tag_ns is not None and self._run and (self.exact or self.fault):
            # Once the clock has been set back, its later tags are just as wrong, however far they have come.
            if tag_ns < self._validated.due_ns - _SAME_NS:
                self.distrust("a time tag went backwards")
                return None
            due_ns = self._count.due_ns
            if tag_ns > due_ns + to_ns(idle_s + self._backlog_s + _LEAP_SLACK_S) and self.was_exact:
                self._note("a time tag leapt ahead of the clock")
                return None
            if self.exact and self._before_gap_ns is None and (stalled or tag_ns > due_ns + _SAME_NS):
                self._before_gap_ns, self._gap_at_s = self._lag_ns, self._steady_s()
        if tag_ns is not None:
            self._validated = _Count(self._rate_hz, tag_ns)
        elif stalled:
            self._note("the source stalled and gave no new time tag")
            self._before_gap_ns = None
        return tag_ns if self._before_gap_ns is None else self._after_gap(host_ns)

    def _after_gap(self, host_ns: int) -> int | None:
        """The time after a gap, if the tags have advanced as far as the host's clock. A backlog may hide that."""
        assert self._before_gap_ns is not None
        if self._validated.time_ns and host_ns - self._validated.due_ns < self._before_gap_ns + _HOST_SLACK_NS:
            self._before_gap_ns = None
            return self._validated.due_ns
        # Tags that lost nothing are most likely a backlog, and are believed while it may still clear.
        whole = self.exact and abs(self._validated.due_ns - self._count.due_ns) <= _SAME_NS
        if not self.fault and (not whole or self._steady_s() - self._gap_at_s > _HOST_WINDOW_S):
            self._note("its clock was set back during a gap")
        return None

    def _decide(self, exact_ns: int | None, center_hz: float | None, host_ns: int, broken: bool) -> Start | None:
        run = self._run
        if exact_ns is not None and not (
            self.exact and abs(exact_ns - self._count.due_ns) <= _SAME_NS and run and center_hz == run.center_hz
        ):
            self.ahead_s = self.ahead_s if self.exact else (exact_ns - host_ns) / NS
            self.was_exact = True
            self.fault = None
            self._usual_lag_ns = host_ns - exact_ns
            self._least_lag_ns = 1 << 62
            return Start(exact_ns, center_hz)
        if not run:
            return Start(host_ns, center_hz, True)
        lag_ns = self._filtered_lag_ns(host_ns - self._count.due_ns)
        if self.exact and not self.fault:
            self.ahead_s = max(self.ahead_s, (self._count.due_ns - host_ns) / NS)
            if self._before_gap_ns is None:
                self._usual_lag_ns = min(self._usual_lag_ns, host_ns - self._count.due_ns) if lag_ns is None else lag_ns
            return None
        strayed = lag_ns is not None and abs(lag_ns - self._usual_lag_ns) > _HOST_SLACK_NS
        if self.exact or strayed or (broken and not self.fault) or center_hz != run.center_hz:
            return Start(host_ns - self._usual_lag_ns, center_hz, True)
        return None

    def _filtered_lag_ns(self, lag_ns: int) -> int | None:
        """The least lag of each five-second window, since buffers only ever add lag. None within a window."""
        self._least_lag_ns = least_ns = min(self._least_lag_ns, lag_ns)
        if self._steady_s() - self._window_from_s < _HOST_WINDOW_S:
            return None
        self._window_from_s = self._steady_s()
        self._least_lag_ns = 1 << 62
        return least_ns
