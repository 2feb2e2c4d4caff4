"""Finds, demodulates and cuts out every burst in an unbroken stream of baseband."""

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from meolut.acquisition import detector
from meolut.acquisition.detector import OPENING_FRAMES, Peak
from meolut.acquisition.persistence import Persistence
from meolut.acquisition.subtraction import (
    HOPS,
    HOPS_BEFORE,
    NEIGHBOUR_HZ,
    OUTSHONE,
    OVERLAP_FRAMES,
    SNIPPET_REACH_HZ,
    STRONG_DBHZ,
    WIDE_HOP,
    FoundBurst,
    Subtractor,
)
from meolut.arrays import Samples
from meolut.beacon.fgb import SYNC_BITS
from meolut.dsp.blanking import Blanker
from meolut.dsp.resample import resample
from meolut.dsp.spectra import HOP_S, Spectra
from meolut.dsp.tuning import SEARCH_HZ
from meolut.geo.timescale import NS, to_ns
from meolut.waveforms.fgb.demodulator import sent_levels
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S
from meolut.waveforms.sgb import despreader
from meolut.waveforms.sgb import search as sgb_search
from meolut.waveforms.snippet import Demodulation, Snippet

# Its carrier begins at most this many before.
_CARRIER_HOPS = 2
_RIPE_FRAMES = HOPS - HOPS_BEFORE + 1
# A peak this far over the floor is no noise. A burst waits for a later one only if that is so loud.
_LOUD = 20.0
# A weak burst changes the ring only this close to its carrier.
_CARRIER_HZ = 60.0
# What is left of a subtracted burst stays this far below it: close by, and in all of its band.
_LEFTOVERS = ((NEIGHBOUR_HZ, 10**-2.6), (50e3, 10**-4.5))
# Bounds the work that interference can cause; the strongest candidates go first.
_MAX_TRIES_PER_FRAME = 24


class BurstFinder:
    """`time_ns` belongs to the first sample and `center_hz` to 0 Hz; both only label the snippets.

    Second-generation bursts are sought around each of the offsets in `sgb_offsets_hz`.
    """

    def __init__(
        self,
        rate_hz: float,
        time_ns: int,
        center_hz: float,
        band_hz: tuple[float, float],
        *,
        max_drift_hz_s: float = 0.0,
        capacity_s: float = 2.4,
        sgb_offsets_hz: Sequence[float] = (),
    ) -> None:
        # A spread burst is wider than the narrowest band that may be searched.
        held_hz = [*band_hz, *(hz + side * SEARCH_HZ for hz in sgb_offsets_hz for side in (-1, 1))]
        self.spectra = Spectra(rate_hz, (min(held_hz) - RATE_HZ / 2, max(held_hz) + RATE_HZ / 2), capacity_s)
        self.time_ns, self._center_hz = time_ns, center_hz
        self._hop_ns = self.spectra.hop * NS / Fraction(rate_hz)
        self._low_bin, self._high_bin = (round(edge_hz / self.spectra.bin_hz) for edge_hz in band_hz)
        self._held = np.zeros(0, np.complex64)
        # The peaks of those that were given out lately.
        self._given: list[Peak] = []
        # The newest frame whose peaks were tried, and the newest whose bursts were all given out.
        self._scanned, self._settled = -1, -1 - OVERLAP_FRAMES
        # Of the frames after those, until the ring changes; and the first frame with a loud burst still to give out.
        self._peaks_ahead: dict[int, list[Peak]] = {}
        self._loud_frame = 0
        self._taken = Subtractor(self.spectra, max_drift_hz_s, self._peaks_ahead.clear)
        # At some input rates a hop is not exactly 80 ms.
        self._step = float(to_ns(HOP_S) / self._hop_ns)
        wide = [hz for hz in sgb_offsets_hz if rate_hz / 2 - abs(hz) >= sgb_search.MIN_RATE_HZ / 2]
        self._sgb_searches = [
            sgb_search.SpreadSearch(self.spectra, round(hz / self.spectra.bin_hz), self._step) for hz in wide
        ]
        self._persistence = Persistence(self.spectra)
        self.blanker = Blanker(rate_hz)
        self.candidates = 0
        # The time and frequency of each persistent signal found; the caller empties it.
        self.persistent: deque[tuple[int, float]] = deque(maxlen=64)
        self.finished = False

    @property
    def progress_ns(self) -> int:
        """Every burst whose instant lies before this has been given out."""
        return self._instant_ns(min([self._settled, *(search.searched_hops for search in self._sgb_searches)]))

    @property
    def clear_ns(self) -> int:
        """As `progress_ns`, but only for loud first-generation bursts, which show long before they are whole."""
        return self._instant_ns(self._loud_frame - 1)

    @property
    def band_bins(self) -> tuple[int, int]:
        return self._low_bin, self._high_bin

    @property
    def head_ns(self) -> int:
        return self._instant_ns(self.spectra.frames)

    @property
    def oldest_ns(self) -> int:
        """Snippets that start before this are no longer whole."""
        return self._instant_ns(self.spectra.oldest_frame) if self.spectra.oldest_frame else self.time_ns - NS

    def feed(self, samples: Samples) -> list[Snippet]:
        hop, snippets = self.spectra.hop, []
        if len(self._held):
            first, samples = (
                np.concatenate([self._held, samples[: hop - len(self._held)]]),
                samples[hop - len(self._held) :],
            )
            if len(first) < hop:
                self._held = first
                return []
            snippets += self._advance(first)
        whole = len(samples) - len(samples) % hop
        for start in range(0, whole, hop):
            snippets += self._advance(samples[start : start + hop])
        self._held = samples[whole:].copy()
        return snippets

    def finish(self) -> list[Snippet]:
        self.finished = True
        if not (self.spectra.frames or self._held.any()):
            return []
        snippets = self._advance(self._held)
        for _ in range(sgb_search.LAG_HOPS if self._sgb_searches else _RIPE_FRAMES + OVERLAP_FRAMES + 1):
            snippets += self._advance(self._held[:0])
        self._sgb_searches = []
        return snippets

    def cut(self, time_ns: int, center_hz: float, tones: bool = False, generation: int = 1) -> Snippet | None:
        """What is left in the ring around a burst whose instant would be `time_ns`."""
        first_ns = time_ns - to_ns(REFERENCE_S if generation == 1 else despreader.REFERENCE_S)
        start = (first_ns - self.time_ns) / self._hop_ns
        first_hop = int(start // 1)
        if first_ns < self.oldest_ns or not -3 <= first_hop < self.spectra.whole_frames - 4:
            return None
        centre_bin = round((center_hz - self._center_hz) / self.spectra.bin_hz)
        if not 0 <= centre_bin + self.spectra.zero_bin < self.spectra.width:
            return None
        if generation == 2:
            at, samples = sgb_search.cut(self.spectra, start, centre_bin, self._step)
            return Snippet(self._instant_ns(at), self._center_hz + centre_bin * self.spectra.bin_hz, samples, None, 2)
        skip = round((start - first_hop) * WIDE_HOP)
        return self._snippet(
            first_hop, skip, centre_bin, self._taken.wide(first_hop, skip, centre_bin, tones=tones), None
        )

    def _instant_ns(self, hops: Fraction | int) -> int:
        return self.time_ns + round(hops * self._hop_ns)

    def _advance(self, hop: Samples) -> list[Snippet]:
        self.spectra.append(self.blanker(hop))
        snippets = self._narrow_bursts()
        for search in self._sgb_searches:
            center_hz = self._center_hz + search.centre_bin * self.spectra.bin_hz
            snippets += [
                Snippet(self._instant_ns(at), center_hz, samples, burst, 2) for at, samples, burst in search.advance()
            ]
        return snippets

    def _narrow_bursts(self) -> list[Snippet]:
        frame = self.spectra.frames - 1 - _RIPE_FRAMES
        if frame < OPENING_FRAMES:
            return []
        # The first frames are scanned as one, or the sidebands of a burst with no carrier left would come before it.
        frames, self._scanned = range(self._scanned + 1, frame + 1), frame
        queue = sorted((peak for j in frames for peak in self._peaks(j)), reverse=True)
        tries = 0
        while queue and tries < _MAX_TRIES_PER_FRAME * len(frames):
            peak = queue.pop(0)
            if self._is_leftover(peak):
                continue
            tries += 1
            if not (burst := self._taken.take(peak)):
                continue
            # Taking a burst out changes which bins are peaks, in frames that were already scanned too.
            reach_hz = NEIGHBOUR_HZ if burst.demodulation.cn0_dbhz > STRONG_DBHZ else _CARRIER_HZ
            if reach_hz == NEIGHBOUR_HZ:
                self._taken.refit_neighbours(burst)
            elsewhere = [p for p in queue if not self._taken.neighbours(p, peak, reach_hz)]
            queue = sorted([*elsewhere, *self._uncovered(peak, reach_hz)], reverse=True)
        self.candidates += tries
        settled = frame - OVERLAP_FRAMES - HOPS_BEFORE
        for at in self._persistence.update(settled):
            if self._low_bin <= at <= self._high_bin:
                self.persistent.append(
                    (self._instant_ns(settled + HOPS_BEFORE), self._center_hz + at * self.spectra.bin_hz)
                )
        return self._settle()

    def _peaks(self, frame: int) -> list[Peak]:
        if frame not in self._peaks_ahead:
            self._peaks_ahead[frame] = detector.peaks(self.spectra, frame, self._low_bin, self._high_bin)
        return self._peaks_ahead[frame]

    def _settle(self) -> list[Snippet]:
        """Gives out the bursts that no later one can change: at once if the frames ahead hold no loud carrier."""
        frame = self._scanned
        for scanned in [j for j in self._peaks_ahead if j <= frame]:
            del self._peaks_ahead[scanned]
        ahead = (peak for j in range(frame + 1, frame + OVERLAP_FRAMES + 1) for peak in self._peaks(j))
        loud = [peak for peak in ahead if peak.over_floor > _LOUD and not self._is_leftover(peak)]
        next_frame = loud[0].frame if loud else frame + OVERLAP_FRAMES + 1
        self._settled = max(self._settled, next_frame - OVERLAP_FRAMES - 1)
        done = [
            burst for burst in self._taken.bursts if burst.peak.frame <= self._settled or self._is_clear(burst, loud)
        ]
        self._taken.bursts = [burst for burst in self._taken.bursts if burst not in done]
        self._loud_frame = min([next_frame, *(b.peak.frame for b in self._taken.bursts if b.peak.over_floor > _LOUD)])
        recent = (peak for peak in self._given if peak.frame > frame - 2 * OVERLAP_FRAMES)
        self._given = [*recent, *(burst.peak for burst in done)]
        return [self._publish(burst) for burst in done]

    def _is_clear(self, burst: FoundBurst, later: Sequence[Peak]) -> bool:
        """Decoded, and over before any of those begins within its snippet's band."""
        found = burst.demodulation
        end_s = burst.skip / RATE_HZ + found.time_s + (len(sent_levels(found.llr)) - SYNC_BITS) * found.bit_s
        end_hops = burst.model.first_frame + end_s / HOP_S
        near = (peak for peak in later if self._taken.neighbours(peak, burst.peak, SNIPPET_REACH_HZ))
        return bool(found.message) and not any(peak.frame - _CARRIER_HOPS < end_hops for peak in near)

    def _is_leftover(self, peak: Peak) -> bool:
        return any(
            (abs(peak.frame - old.frame) <= 1 and abs(peak.bin - old.bin) <= 1 and peak.power < OUTSHONE * old.power)
            or any(self._taken.neighbours(peak, old, hz) and peak.power < share * old.power for hz, share in _LEFTOVERS)
            for old in (*self._given, *(burst.peak for burst in self._taken.bursts))
        )

    def _uncovered(self, peak: Peak, reach_hz: float) -> Iterator[Peak]:
        reach = round(reach_hz / self.spectra.bin_hz)
        low, high = max(peak.bin - reach, self._low_bin), min(peak.bin + reach, self._high_bin)
        for frame in range(max(self._scanned - OVERLAP_FRAMES, self._settled, -1) + 1, self._scanned + 1):
            yield from detector.peaks(self.spectra, frame, low, high)

    def _publish(self, burst: FoundBurst) -> Snippet:
        samples = self._taken.own_samples(burst)
        return self._snippet(burst.model.first_frame, burst.skip, burst.peak.bin, samples, burst.demodulation)

    def _snippet(
        self, first_hop: int, skip: int, centre_bin: int, samples: Samples, demodulation: Demodulation | None
    ) -> Snippet:
        return Snippet(
            self._instant_ns(first_hop + Fraction(skip, WIDE_HOP)),
            self._center_hz + centre_bin * self.spectra.bin_hz,
            samples if self._step == 1 else resample(samples, 0, self._step, LENGTH),
            demodulation,
        )
