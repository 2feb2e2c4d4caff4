"""Searches the front end's ring for spread bursts, under whatever narrow signals lie on top of them."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np

from meolut.arrays import Array, Samples
from meolut.compiled import kernel
from meolut.dsp.resample import resample
from meolut.dsp.spectra import HOP_S, Patch, Spectra, add_frames, to_samples
from meolut.waveforms.sgb import code_search, despreader, spreading
from meolut.waveforms.sgb.code_search import BLOCK, PARTS, Acquisition
from meolut.waveforms.sgb.despreader import LENGTH, REFERENCE_S
from meolut.waveforms.snippet import Demodulation

# A recording narrower than this holds too little of the signal.
MIN_RATE_HZ = 64e3
_SEARCH_HOP, _SNIPPET_HOP = (round(rate_hz * HOP_S) for rate_hz in (code_search.RATE_HZ, despreader.RATE_HZ))
_BLOCK_HOPS, _SNIPPET_HOPS = BLOCK // _SEARCH_HOP, LENGTH // _SNIPPET_HOP + 1
# A block is fed this many frames after its end, so that any snippet that it calls for is whole.
_WAIT_FRAMES = 4
# A self-test is no distress, so its code gets less of the work.
_DELAYS = {False: 4, True: 2}
# Noise passes about six times a block, and the preamble then rules it out. The tries bound the work.
_THRESHOLD, _TRIES = 9.8, 3
_BAND_BINS = 32
LAG_HOPS = _BLOCK_HOPS * (PARTS + 1) + _WAIT_FRAMES


@cache
def matched_filter(width: int, rate_hz: float) -> Array:
    """The frequency response of the filter matched to a half-sine chip, at `width` bins around 0 Hz."""
    return spreading.pulse((np.arange(width) - width // 2) * rate_hz / width).astype(np.float32)


@kernel
def _suppress_interference(bins: Array, shape: Array, level: bool) -> None:
    """Weights each band of each frame by the inverse of its power, where that is well over the frame's usual power.

    With `level` the frames are also brought to one level, and take on `shape`.
    """
    bands = np.empty(bins.shape[1] // _BAND_BINS, np.float32)
    for row in bins:
        for band in range(len(bands)):
            block = row[band * _BAND_BINS : (band + 1) * _BAND_BINS]
            power = np.float32(0)
            for n in range(_BAND_BINS):
                power += block[n].real ** 2 + block[n].imag ** 2
            bands[band] = power
        # Like the median of the middle 60 kHz, which every recording that is searched holds.
        middle = bands[len(bands) // 2 - 225 : len(bands) // 2 + 225]
        usual = 1e30
        for _ in range(6):
            total = 0.0
            for power in middle:
                total += min(power, 2 * usual)
            usual = total / len(middle) + 1e-30
        for band in range(len(bands)):
            gain = (usual / bands[band] if bands[band] > 2.2 * usual else 1.0) * (
                shape[band * _BAND_BINS + _BAND_BINS // 2] / np.sqrt(usual * len(bands)) if level else 1.0
            )
            if gain != 1:
                parts = row[band * _BAND_BINS : (band + 1) * _BAND_BINS].view(np.float32)
                for n in range(2 * _BAND_BINS):
                    parts[n] *= np.float32(gain)


def _suppressed(patch: Patch, level: bool) -> Patch:
    width = patch.bins.shape[1]
    _suppress_interference(patch.bins, matched_filter(width, width / (3 * HOP_S)), level)
    return patch


def cut(spectra: Spectra, start_hops: Fraction, centre_bin: int, step: float) -> tuple[Fraction, Samples]:
    """A snippet from about that many hops into the run, and where exactly it starts."""
    first_hop, skip = divmod(round(start_hops * _SNIPPET_HOP), _SNIPPET_HOP)
    samples = to_samples(_suppressed(spectra.cut(first_hop, _SNIPPET_HOPS, centre_bin, 3 * _SNIPPET_HOP), level=False))
    snippet = samples[skip : skip + LENGTH] if step == 1 else resample(samples, skip, step, LENGTH)
    return first_hop + Fraction(skip, _SNIPPET_HOP), snippet


class SpreadSearch:
    """The search of the ring buffer around one bin. `step` is the nominal length of a hop over its true length."""

    def __init__(self, spectra: Spectra, centre_bin: int, step: float) -> None:
        self._spectra, self.centre_bin, self._step = spectra, centre_bin, step
        self._acquisition = Acquisition(_DELAYS, 1 / step)
        # A burst may start just before the run does.
        self._acquisition.feed(np.zeros(BLOCK, np.complex64), _THRESHOLD, 0)
        self._fed = 0
        # A block, then the two hops that its last frames reach into.
        self._hops = np.zeros((_BLOCK_HOPS + 2, _SEARCH_HOP), np.complex64)
        self._last_start = -float(BLOCK)

    @property
    def searched_hops(self) -> int:
        """The hop before which every burst's start has been found."""
        return (self._fed - PARTS) * _BLOCK_HOPS

    def advance(self, skip: bool = False) -> Iterator[tuple[Fraction, Samples, Demodulation]]:
        """Searches any newly complete block, and yields each snippet with its starting hop and its demodulation.

        With `skip` the block is taken for silence, which costs next to nothing.
        """
        if self._spectra.frames < (self._fed + 1) * _BLOCK_HOPS + _WAIT_FRAMES:
            return
        done = 2 * bool(self._fed)
        if skip:
            self._hops[:] = 0
        else:
            first_hop = self._fed * _BLOCK_HOPS + done
            patch = self._spectra.cut(first_hop, _BLOCK_HOPS - done, self.centre_bin, 3 * _SEARCH_HOP)
            self._hops[:2] = self._hops[-2:]
            add_frames(_suppressed(patch, level=True), self._hops, done)
        first = (self._fed - PARTS) * BLOCK
        previous = self._last_start
        self._fed += 1
        for hit in self._acquisition.feed(self._hops[:-2].ravel(), _THRESHOLD, _TRIES):
            # A peak on a block's edge shows in both blocks.
            if first + hit.start - previous < 4:
                continue
            start_hops = Fraction(first + hit.start) / _SEARCH_HOP - Fraction(REFERENCE_S / HOP_S * self._step)
            at, samples = cut(self._spectra, start_hops, self.centre_bin, self._step)
            self._last_start = max(self._last_start, first + hit.start)
            yield at, samples, despreader.demodulate(samples, REFERENCE_S, hit)
