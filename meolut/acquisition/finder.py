"""Finds, demodulates and cuts out every burst in an unbroken stream of baseband."""

from collections import deque
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from meolut.acquisition import detector
from meolut.acquisition.detector import OPENING_FRAMES, Peak
from meolut.acquisition.persistence import LAG_HOPS, Persistence
from meolut.acquisition.subtraction import (
    HOPS,
    HOPS_BEFORE,
    MASKING_RATIO,
    NEIGHBOUR_HZ,
    OVERLAP_FRAMES,
    SNIPPET_REACH_HZ,
    STRONG_DBHZ,
    WIDE_HOP,
    Canceller,
    FoundBurst,
)
from meolut.arrays import Samples
from meolut.beacon.fgb import LONG_BITS, SYNC_BITS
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

# A burst's carrier begins at most this many hops before the frame in which it peaks.
_CARRIER_HOPS = 2
_LOOK_AHEAD_FRAMES = HOPS - HOPS_BEFORE + 1
# A peak this far over the noise floor is strong, and certainly no noise. A burst waits only for strong later ones.
_STRONG = 20.0
# A weak burst changes the ring only this close to its carrier.
_CARRIER_HZ = 60.0
# A later burst's carrier, and then its message, disturb an earlier one's measurement. For each: the reach in Hz, the
# hops by which it begins before the peak, and the hops of overlap that do no harm at equal power.
_DISTURBANCES = ((600.0, _CARRIER_HOPS, 0.0), (SNIPPET_REACH_HZ, 0, 0.7))
# The residue of a cancelled burst stays below these shares of its power: close to it, and in the whole band.
_RESIDUES = ((NEIGHBOUR_HZ, 10**-2.6), (50e3, 10**-4.5))
# Bounds the work that interference can cause; the strongest candidates go first.
_MAX_TRIES_PER_FRAME = 24


class BurstFinder:
    """Detects, demodulates and cancels the bursts in one unbroken run of baseband.

    `time_ns` is the time of the first sample and `center_hz` the frequency at 0 Hz; both only label the snippets.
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
        self.time_ns, self.center_hz = time_ns, center_hz
        self._hop_ns = self.spectra.hop * NS / Fraction(rate_hz)
        self._low_bin, self._high_bin = (round(edge_hz / self.spectra.bin_hz) for edge_hz in band_hz)
        # The next hop, of which so many samples have come.
        self._hop, self._filled = np.empty(self.spectra.hop, np.complex64), 0
        # The peaks of the bursts that were output recently.
        self._output: list[Peak] = []
        # The newest frame whose peaks have been tried, and the newest whose bursts have all been output.
        self._scanned, self._flushed = -1, -1 - OVERLAP_FRAMES
        # The peaks of later frames, cached until the ring changes; and the first frame with a strong burst still to
        # output.
        self._peaks_ahead: dict[int, list[Peak]] = {}
        self._strong_frame = 0
        self._canceller = Canceller(self.spectra, max_drift_hz_s, self._peaks_ahead.clear)
        # At some input rates a hop is not exactly 80 ms.
        self._step = float(to_ns(HOP_S) / self._hop_ns)
        wide = [hz for hz in sgb_offsets_hz if rate_hz / 2 - abs(hz) >= sgb_search.MIN_RATE_HZ / 2]
        self._sgb_searches = [
            sgb_search.SpreadSearch(self.spectra, round(hz / self.spectra.bin_hz), self._step) for hz in wide
        ]
        self._persistence = Persistence(self.spectra, self._low_bin, self._high_bin)
        self.blanker = Blanker(rate_hz)
        self.candidates = 0
        # The time and frequency of each persistent signal found; the caller empties it.
        self.persistent: deque[tuple[int, float]] = deque(maxlen=64)
        self.finished = self.skips_sgb = False

    @property
    def progress_ns(self) -> int:
        """The time before which every burst has been output."""
        return self._time_at_ns(min([self._flushed, *(search.searched_hops for search in self._sgb_searches)]))

    @property
    def clear_ns(self) -> int:
        """The time before which every strong first-generation burst has been output, or is in `held_messages`."""
        return self._time_at_ns(self._strong_frame - 1)

    @property
    def held_messages(self) -> list[str]:
        """The messages of the decoded bursts that wait for an overlapping one to be cancelled."""
        return [message for burst in self._canceller.bursts if (message := burst.demodulation.message)]

    @property
    def band_bins(self) -> tuple[int, int]:
        """The lowest and the highest bin that are searched."""
        return self._low_bin, self._high_bin

    @property
    def head_ns(self) -> int:
        """The time of the newest sample in the ring buffer."""
        return self._time_at_ns(self.spectra.frames)

    @property
    def oldest_ns(self) -> int:
        """The earliest time from which the ring buffer can still give a whole snippet."""
        return self._time_at_ns(self.spectra.oldest_frame) if self.spectra.oldest_frame else self.time_ns - NS

    def feed(self, samples: Samples) -> list[Snippet]:
        """Takes any number of samples, and returns the snippets of the bursts that are now complete."""
        hop, snippets = self.spectra.hop, []
        while len(samples):
            piece, samples = samples[: hop - self._filled], samples[hop - self._filled :]
            if len(piece) < hop:
                self._hop[self._filled : self._filled + len(piece)] = piece
                piece, self._filled = self._hop, (self._filled + len(piece)) % hop
            if not self._filled:
                snippets += self._advance(piece)
        return snippets

    def finish(self) -> list[Snippet]:
        """Ends the run, and returns the snippets of its last bursts."""
        self.finished = True
        if not (self.spectra.frames or self._hop[: self._filled].any()):
            return []
        snippets = self._advance(self._hop[: self._filled])
        for _ in range(sgb_search.LAG_HOPS if self._sgb_searches else _LOOK_AHEAD_FRAMES + OVERLAP_FRAMES + 1):
            snippets += self._advance(self._hop[:0])
        self._sgb_searches = []
        return snippets

    def cut(self, time_ns: int, center_hz: float, tones: bool = False, generation: int = 1) -> Snippet | None:
        """The snippet around a burst expected at that time and frequency, with all detected bursts cancelled.

        It is None if the ring buffer does not hold that time or frequency. Steady tones are removed unless `tones` is
        set.
        """
        first_ns = time_ns - to_ns(REFERENCE_S if generation == 1 else despreader.REFERENCE_S)
        start = (first_ns - self.time_ns) / self._hop_ns
        first_hop = int(start // 1)
        if first_ns < self.oldest_ns or not -3 <= first_hop < self.spectra.whole_frames - 4:
            return None
        centre_bin = round((center_hz - self.center_hz) / self.spectra.bin_hz)
        if not 0 <= centre_bin + self.spectra.zero_bin < self.spectra.width:
            return None
        if generation == 2:
            at, samples = sgb_search.cut(self.spectra, start, centre_bin, self._step)
            return Snippet(self._time_at_ns(at), self.center_hz + centre_bin * self.spectra.bin_hz, samples, None, 2)
        skip = round((start - first_hop) * WIDE_HOP)
        return self._snippet(
            first_hop, skip, centre_bin, self._canceller.wide(first_hop, skip, centre_bin, tones=tones), None
        )

    def _time_at_ns(self, hops: Fraction | int) -> int:
        return self.time_ns + round(hops * self._hop_ns)

    def _advance(self, hop: Samples) -> list[Snippet]:
        self.spectra.append(self.blanker(hop))
        snippets = self._narrow_bursts()
        for search in self._sgb_searches:
            center_hz = self.center_hz + search.centre_bin * self.spectra.bin_hz
            snippets += [
                Snippet(self._time_at_ns(at), center_hz, samples, burst, 2)
                for at, samples, burst in search.advance(self.skips_sgb)
            ]
        return snippets

    def _narrow_bursts(self) -> list[Snippet]:
        frame = self.spectra.frames - 1 - _LOOK_AHEAD_FRAMES
        if frame < OPENING_FRAMES:
            return []
        # The first frames are scanned as one, or the sidebands of a burst with no carrier left would come before it.
        frames = range(self._scanned + 1, frame + 1)
        self._scanned = frame
        queue = sorted((peak for j in frames for peak in self._peaks(j)), reverse=True)
        tries = 0
        while queue and tries < _MAX_TRIES_PER_FRAME * len(frames):
            peak = queue.pop(0)
            if self._is_residue(peak):
                continue
            tries += 1
            if not (burst := self._canceller.cancel(peak)):
                continue
            # Cancelling a burst changes which bins are peaks, in frames that were already scanned too.
            reach_hz = NEIGHBOUR_HZ if burst.demodulation.cn0_dbhz > STRONG_DBHZ else _CARRIER_HZ
            if reach_hz == NEIGHBOUR_HZ:
                self._canceller.refit_neighbours(burst)
            elsewhere = [p for p in queue if not self._canceller.neighbours(p, peak, reach_hz)]
            queue = sorted([*elsewhere, *self._uncovered(peak, reach_hz)], reverse=True)
        self.candidates += tries
        # No burst that is still to be cancelled reaches back to this frame.
        cancelled = frame - _CARRIER_HOPS - 1
        for at in self._persistence.update(cancelled):
            self.persistent.append((self._time_at_ns(cancelled - LAG_HOPS), self.center_hz + at * self.spectra.bin_hz))
        return self._flush()

    def _peaks(self, frame: int) -> list[Peak]:
        if frame not in self._peaks_ahead:
            self._peaks_ahead[frame] = self._candidates(frame, self._low_bin, self._high_bin)
        return self._peaks_ahead[frame]

    def _candidates(self, frame: int, low_bin: int, high_bin: int) -> list[Peak]:
        found = detector.peaks(self.spectra, frame, low_bin, high_bin)
        return [peak for peak in found if not self._persistence.explains(peak)]

    def _flush(self) -> list[Snippet]:
        """Outputs the bursts that no later one can change, which is at once if no strong carrier follows them."""
        frame = self._scanned
        for scanned in [j for j in self._peaks_ahead if j <= frame]:
            del self._peaks_ahead[scanned]
        ahead = (peak for j in range(frame + 1, frame + OVERLAP_FRAMES + 1) for peak in self._peaks(j))
        strong = [peak for peak in ahead if peak.over_floor > _STRONG and not self._is_residue(peak)]
        next_frame = strong[0].frame if strong else frame + OVERLAP_FRAMES + 1
        self._flushed = max(self._flushed, next_frame - OVERLAP_FRAMES - 1)
        done = [
            burst
            for burst in self._canceller.bursts
            if burst.peak.frame <= self._flushed or self._is_clear(burst, strong)
        ]
        self._canceller.bursts = [burst for burst in self._canceller.bursts if burst not in done]
        undecoded = (burst.peak for burst in self._canceller.bursts if not burst.demodulation.message)
        self._strong_frame = min([next_frame, *(peak.frame for peak in undecoded if peak.over_floor > _STRONG)])
        recent = (peak for peak in self._output if peak.frame > frame - 2 * OVERLAP_FRAMES)
        self._output = [*recent, *(burst.peak for burst in done)]
        return [self._publish(burst) for burst in done]

    def _is_clear(self, burst: FoundBurst, later: Sequence[Peak]) -> bool:
        """Whether none of the `later` peaks disturbs a burst, or could let it decode by being cancelled.

        An unmodulated carrier is one line in the spectrum, which the measurement weighs down unless it lies close.
        The stronger the later burst is, the shorter is the overlap that can be ignored.
        """
        found = burst.demodulation
        if not found.message and any(self._canceller.neighbours(peak, burst.peak) for peak in later):
            return False
        bits = len(sent_levels(found.llr)) if found.message else LONG_BITS
        end_s = burst.skip / RATE_HZ + found.time_s + (bits - SYNC_BITS) * found.bit_s
        end_hops = burst.model.first_frame + end_s / HOP_S
        return not any(
            self._canceller.neighbours(peak, burst.peak, reach_hz)
            and end_hops - (peak.frame - lead_hops) > harmless_hops * min(burst.peak.power / peak.power, 1.0)
            for peak in later
            for reach_hz, lead_hops, harmless_hops in _DISTURBANCES
        )

    def _is_residue(self, peak: Peak) -> bool:
        return any(
            (
                abs(peak.frame - old.frame) <= 1
                and abs(peak.bin - old.bin) <= 1
                and peak.power < MASKING_RATIO * old.power
            )
            or any(
                self._canceller.neighbours(peak, old, hz) and peak.power < share * old.power for hz, share in _RESIDUES
            )
            for old in (*self._output, *(burst.peak for burst in self._canceller.bursts))
        )

    def _uncovered(self, peak: Peak, reach_hz: float) -> Iterator[Peak]:
        reach = round(reach_hz / self.spectra.bin_hz)
        low = max(peak.bin - reach, self._low_bin)
        high = min(peak.bin + reach, self._high_bin)
        for frame in range(max(self._scanned - OVERLAP_FRAMES, self._flushed, -1) + 1, self._scanned + 1):
            yield from self._candidates(frame, low, high)

    def _publish(self, burst: FoundBurst) -> Snippet:
        samples = self._canceller.own_samples(burst)
        return self._snippet(burst.model.first_frame, burst.skip, burst.peak.bin, samples, burst.demodulation)

    def _snippet(
        self, first_hop: int, skip: int, centre_bin: int, samples: Samples, demodulation: Demodulation | None
    ) -> Snippet:
        return Snippet(
            self._time_at_ns(first_hop + Fraction(skip, WIDE_HOP)),
            self.center_hz + centre_bin * self.spectra.bin_hz,
            samples if self._step == 1 else resample(samples, 0, self._step, LENGTH),
            demodulation,
        )
