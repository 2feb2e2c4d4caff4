"""Counts a stream's samples against a clock, which is the only way to notice that a radio drops them unannounced."""

import time
from collections import deque
from collections.abc import Callable

from meolut.acquisition.clock import Start
from meolut.geo.timescale import NS

_WINDOW_S, _LEAST_S = 45, 9
# The scatter of a second's least lag. A deficit under this is no evidence.
_JITTER_S = 0.008
# A longer gap between two runs is a pause in the recording, and no loss.
_LONGEST_GAP_S = 1.0


class SampleCount:
    """The share of a stream's samples that are lost, by its own time tags or, if `by_host`, by the computer's clock."""

    def __init__(self, rate_hz: float, by_host: bool, steady_s: Callable[[], float] = time.monotonic) -> None:
        self._rate_hz, self._by_host, self._steady_s = rate_hz, by_host, steady_s
        self._counted_s = self._run_s = self._gaps_s = 0.0
        self._run: Start | None = None
        # For each second of samples: how far the clock had run ahead of their count. Buffers only ever add to that.
        self._lags_s = deque[tuple[int, float]](maxlen=_WINDOW_S)
        self._tagged = False

    def add(self, start: Start | None, count: int, exact: bool) -> None:
        """Takes the next samples. `exact` says that their time tags count every sample that was lost."""
        if start:
            gap_s = (start.time_ns - self._run.time_ns) / NS - self._run_s if self._run else 0.0
            self._gaps_s += gap_s * (0 < gap_s < _LONGEST_GAP_S)
            self._run, self._run_s = start, 0.0
        self._run_s += count / self._rate_hz
        self._counted_s += count / self._rate_hz
        if exact != self._tagged:
            self._tagged = exact
            self._lags_s.clear()
        lag_s = self._steady_s() - self._counted_s if self._by_host and not exact else self._gaps_s
        if self._lags_s and self._lags_s[-1][0] == int(self._counted_s):
            lag_s = min(lag_s, self._lags_s.pop()[1])
        self._lags_s.append((int(self._counted_s), lag_s))

    @property
    def lost_share(self) -> float | None:
        """The share lost in the last 45 s, which is negative if they come too fast. None if it cannot be told."""
        lags = list(self._lags_s)[:-1]
        if len(lags) < _LEAST_S - 1 or not (self._by_host or self._gaps_s):
            return None
        # A backlog passes, and so leaves the least lag of a whole third as it was.
        third = len(lags) // 3
        (first_s, early_s), (last_s, late_s) = (min(part, key=lambda p: p[1]) for part in (lags[:third], lags[-third:]))
        lost_s = late_s - early_s
        return lost_s / (last_s - first_s + max(lost_s, 0)) * (abs(lost_s) > _JITTER_S or self._tagged)
