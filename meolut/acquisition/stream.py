"""Searches one antenna's baseband, run after run, and lets another thread ask its ring buffer for snippets."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from meolut.acquisition.clock import Start
from meolut.acquisition.finder import BurstFinder
from meolut.acquisition.shedding import Shed
from meolut.arrays import Samples
from meolut.dsp.tuning import SEARCH_HZ
from meolut.geo.timescale import NS, to_ns
from meolut.waveforms.snippet import Snippet

# The most seconds of samples that one call to `feed` should bring.
FEED_S = 0.48
# A snippet is asked for up to 2.7 s after it came, or later by the station's patience with a silent antenna.
RING_S = 5.6
# Closing a run pushes silence through the ring, and a snippet starts before its burst.
_SPARE_S = FEED_S + 1.8
_MAX_RUNS, _AWAITED_NS = 4, to_ns(4.0)
_PULSES_OVER_S = 0.8
_SPECTRUM_POINTS, _MARKED_NS = 448, to_ns(70.0)


class DetectorOutput(NamedTuple):
    """What the detector reports after each piece of the stream."""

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
    # The same as `progress_ns`, but only for strong first-generation bursts other than those with these messages.
    clear_ns: int = 0
    held_messages: Sequence[str] = ()


class SearchPlan(NamedTuple):
    """The radio frequencies to search. With no `band_hz`, the search is around the stream's centre."""

    band_hz: float | None = None
    reach_hz: float = SEARCH_HZ
    # Where second-generation bursts are sought, from `band_hz`.
    sgb_offsets_hz: Sequence[float] = (0.0,)
    ring_s: float = RING_S


class BurstStream:
    """A `BurstFinder` for each unbroken run of one antenna's samples. Its output goes to `listener`."""

    # Streams that share a process take turns in one thread, and so do not fight for the interpreter or the cache.
    worker: Executor | None = None
    # Only a source that loses samples if they wait is worth shedding work for.
    may_shed, shed = False, Shed.NOTHING

    def __init__(self, rate_hz: float, plan: SearchPlan, listener: Callable[[DetectorOutput], None]) -> None:
        self.rate_hz, self._plan, self._listener = rate_hz, plan, listener
        self._finders: deque[BurstFinder] = deque()
        self._changed = threading.Condition()
        self._keep_from_ns: int | None = None
        self._host_clock = False
        # Over about the last second: the pulses blanked per second, and their share of the samples.
        self.pulses = (0.0, 0.0)
        # The time and frequency of the latest decoded bursts, for the waterfall.
        self._decoded = deque[tuple[int, float]](maxlen=150)

    @property
    def running(self) -> bool:
        """Whether a run is open."""
        return bool(self._finders) and not self._finders[-1].finished

    def feed(self, start: Start | None, samples: Samples, queued_s: float = 0.0) -> None:
        """Takes the next samples, which begin a new run if `start` is given. It blocks while `keep_from` requires.

        `queued_s` is the length of all the samples that were waiting, these included.
        """
        self.shed = self.shed.after(queued_s * self.may_shed)
        with self._changed:
            if start or not self.running:
                self._begin(start or Start(0, None))
            self._changed.wait_for(self._has_room)
            finder = self._finders[-1]
            finder.skips_sgb = self.shed >= Shed.SECOND_GENERATION
            snippets = self._in_turn(partial(finder.feed, samples))
        if (blanker := finder.blanker).samples > _PULSES_OVER_S * self.rate_hz:
            self.pulses = blanker.pulses * self.rate_hz / blanker.samples, blanker.blanked / blanker.samples
            blanker.samples = blanker.pulses = blanker.blanked = 0
        self._decoded += (
            (each.time_ns + to_ns(burst.time_s), each.center_hz + burst.offset_hz)
            for each in snippets
            if (burst := each.demodulation) and burst.message
        )
        persistent = [finder.persistent.popleft() for _ in range(len(finder.persistent))]
        output = DetectorOutput(snippets, persistent, finder.progress_ns, finder.head_ns, self._host_clock, samples)
        self._listener(output._replace(start=start, clear_ns=finder.clear_ns, held_messages=finder.held_messages))

    def finish(self, until_ns: int = 0) -> None:
        """Closes the run, and reports that no more bursts will come before `until_ns`."""
        with self._changed:
            snippets = self._in_turn(self._finders[-1].finish) if self.running else []
        self._listener(DetectorOutput(snippets, (), until_ns, until_ns, self._host_clock))

    def keep_from(self, time_ns: int | None) -> None:
        """Makes `feed` wait, rather than let the ring buffer overwrite what came after this time."""
        with self._changed:
            self._keep_from_ns = time_ns
            self._changed.notify()

    def cut(self, time_ns: int, center_hz: float, tones: bool, generation: int) -> Snippet | None:
        """The snippet at that time and frequency, from whichever run holds it."""
        with self._changed:
            return next(
                filter(None, (finder.cut(time_ns, center_hz, tones, generation) for finder in self._finders)), None
            )

    def spectrum_db(self) -> bytes | None:
        """The last second's spectrum for the waterfall, in half decibels from 10 dB under its median."""
        finder = next(reversed(self._finders.copy()), None)
        if not finder or finder.spectra.whole_frames < 3 or finder.finished or self.shed:
            return None
        power = finder.spectra.recent_power(_SPECTRUM_POINTS, finder.band_bins)
        return bytes(np.clip(20 * np.log10(power / (np.median(power) + 1e-30) + 1e-9) + 20, 0, 255).astype(np.uint8))

    def waterfall_marks(self) -> tuple[tuple[float, float] | None, list[tuple[float, int]]]:
        """The frequencies at the spectrum's edges, and the Unix time and frequency of the last minute's bursts."""
        if not (finder := next(reversed(self._finders.copy()), None)):
            return None, []
        bins = finder.spectra.evenly_divided(_SPECTRUM_POINTS, finder.band_bins)
        low_hz, high_hz = (finder.center_hz + edge * finder.spectra.bin_hz for edge in bins)
        recent = (each for each in self._decoded.copy() if finder.head_ns - each[0] < _MARKED_NS)
        return (low_hz, high_hz), [(round(time_ns / NS, 1), round(hz)) for time_ns, hz in recent]

    def _in_turn(self, work: Callable[[], list[Snippet]]) -> list[Snippet]:
        return self.worker.submit(work).result() if self.worker else work()

    def _has_room(self) -> bool:
        if self._keep_from_ns is None:
            return True
        while len(self._finders) > 1 and self._finders[0].progress_ns < self._keep_from_ns:
            self._finders.popleft()
        newest = self._finders[-1]
        forgets_ns = newest.head_ns - to_ns(self._plan.ring_s - _SPARE_S)
        # Short runs must not stop the very stream that the others wait for.
        few = len(self._finders) <= _MAX_RUNS or newest.progress_ns < self._keep_from_ns + _AWAITED_NS
        return few and forgets_ns < max(self._keep_from_ns, newest.time_ns)

    def _begin(self, start: Start) -> None:
        self.finish()
        center_hz = start.center_hz or 0.0
        self._host_clock = start.host_clock
        plan = self._plan
        offset_hz, edge_hz = (plan.band_hz or center_hz) - center_hz, self.rate_hz / 2
        band_hz = max(offset_hz - plan.reach_hz, -edge_hz), min(offset_hz + plan.reach_hz, edge_hz)
        while self._keep_from_ns is None and len(self._finders) > _MAX_RUNS:
            self._finders.popleft()
        self._finders.append(
            BurstFinder(
                self.rate_hz,
                start.time_ns,
                center_hz,
                band_hz,
                capacity_s=plan.ring_s,
                sgb_offsets_hz=[offset_hz + hz for hz in plan.sgb_offsets_hz],
            )
        )
        self._listener(DetectorOutput(progress_ns=self._finders[-1].progress_ns, host_clock=self._host_clock))
