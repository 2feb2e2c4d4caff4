"""Burst detection and demodulation as a block."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from meolut.arrays import Array, Samples
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.dsp.clock import Start
from meolut.dsp.finder import BurstFinder
from meolut.dsp.snippet import RATE_HZ, Snippet
from meolut.dsp.tuning import SEARCH_HZ
from meolut.geo.timescale import NS, format_utc, to_ns

RING_S = 9.0
# Closing a run pushes this much silence through the ring.
_FLUSH_S = 1.5
_MAX_RUNS = 4
_SPECTRUM_POINTS = 224
_FEED_S = 0.32
_BURSTS = pmt.intern("bursts")


class News(NamedTuple):
    snippets: Sequence[Snippet] = ()
    # The time and frequency of each signal that has proved persistent.
    persistent: Sequence[tuple[int, float]] = ()
    # There will be no more snippets from before this time.
    progress_ns: int = 0
    # The time of the newest sample, and whether only the host's clock gave it.
    head_ns: int = 0
    host_clock: bool = False
    # The samples just read, and the start of the run if they begin one.
    samples: Samples | None = None
    start: Start | None = None


Listener = Callable[[News], None]


class BurstDetector(gr.sync_block):
    """Tells `listener` what it finds. Without one, each decoded burst leaves the `bursts` port as a PDU."""

    failure: Exception | None = None

    def __init__(self, rate_hz: float, band_hz: float | None = None, listener: Listener | None = None) -> None:
        super().__init__("burst detector", [np.complex64], None)
        self.message_port_register_out(_BURSTS)
        self._rate_hz, self._band_hz, self._listener = rate_hz, band_hz, listener or self._post
        self._finders: deque[BurstFinder] = deque(maxlen=_MAX_RUNS + 1)
        self._changed = threading.Condition()
        self._keep_from_ns: int | None = None
        self._host_clock = False

    def keep_from(self, time_ns: int | None) -> None:
        """Hold the stream back rather than let the ring forget what came after this time."""
        with self._changed:
            self._keep_from_ns = time_ns
            while time_ns and len(self._finders) > 1 and self._finders[0].progress_ns < time_ns:
                self._finders.popleft()
            self._changed.notify()

    def cut(self, time_ns: int, center_hz: float, tones: bool) -> Snippet | None:
        with self._changed:
            return next(filter(None, (finder.cut(time_ns, center_hz, tones) for finder in self._finders)), None)

    def spectrum_db(self) -> bytes | None:
        """The last second across the band, in half decibels from 10 dB under its median."""
        finder = self._finders[-1] if self._finders else None
        if not finder or finder.spectra.whole_frames < 3 or finder.finished:
            return None
        power = finder.spectra.recent_power(_SPECTRUM_POINTS, finder.band_bins)
        return bytes(np.clip(20 * np.log10(power / (np.median(power) + 1e-30) + 1e-9) + 20, 0, 255).astype(np.uint8))

    @guarded
    def work(self, inputs: list[Array], _: list[Array]) -> int:
        start, samples = tags.next_run(self, inputs[0][: round(self._rate_hz * _FEED_S)])
        with self._changed:
            if start or not self._finders:
                self._begin(start or Start(0, None))
            self._changed.wait_for(self._has_room)
            finder = self._finders[-1]
            snippets = finder.feed(samples)
        self._listener(
            News(
                snippets, list(finder.persistent), finder.progress_ns, finder.head_ns, self._host_clock, samples, start
            )
        )
        finder.persistent.clear()
        return len(samples)

    @guarded
    def stop(self) -> int:
        with self._changed:
            self._finish()
        return True

    def _has_room(self) -> bool:
        if self._keep_from_ns is None:
            return True
        forgets_ns = self._finders[-1].head_ns - to_ns(RING_S - _FEED_S - _FLUSH_S) + NS // 2
        return len(self._finders) <= _MAX_RUNS and forgets_ns < max(self._keep_from_ns, self._finders[-1].time_ns)

    def _finish(self) -> None:
        if self._finders and not self._finders[-1].finished:
            self._listener(News(self._finders[-1].finish(), host_clock=self._host_clock))

    def _begin(self, start: Start) -> None:
        self._finish()
        center_hz, self._host_clock = start.center_hz or 0.0, start.host_clock
        offset_hz, edge_hz = (self._band_hz or center_hz) - center_hz, self._rate_hz / 2
        band_hz = max(offset_hz - SEARCH_HZ, -edge_hz), min(offset_hz + SEARCH_HZ, edge_hz)
        self._finders.append(BurstFinder(self._rate_hz, start.time_ns, center_hz, band_hz, capacity_s=RING_S))
        self._listener(News(progress_ns=self._finders[-1].progress_ns, host_clock=self._host_clock))

    def _post(self, news: News) -> None:
        for snippet in news.snippets:
            if (burst := snippet.demodulation) and burst.message:
                facts = {
                    "time": format_utc(snippet.time_ns + to_ns(burst.time_s)),
                    "message": burst.message,
                    "freq_hz": snippet.center_hz + burst.offset_hz,
                    "cn0_dbhz": burst.cn0_dbhz,
                    "rate_hz": RATE_HZ,
                }
                self.message_port_pub(_BURSTS, pmt.cons(pmt.to_pmt(facts), pmt.to_pmt(snippet.samples)))
