"""Finds the copies of a decoded second-generation burst that were too weak for the blind search."""

from collections.abc import Iterator

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.dsp import fourier
from meolut.waveforms.sgb import code_search, despreader, spreading
from meolut.waveforms.sgb.code_search import BLOCK, PARTS, Acquisition, Hit
from meolut.waveforms.sgb.despreader import LAGS, LENGTH, RATE_HZ, REFERENCE_S
from meolut.waveforms.sgb.search import matched_filter

# The code search's threshold, which noise often passes; the preamble then decides.
_THRESHOLD = 4.0
# The coherent search covers this many windows of lags each way, which is 450 us, and this far in frequency.
_WINDOWS, COHERENT_REACH_HZ = 3, 60.0
_BINS = 512
# A peak's power over the mean, which noise reaches once in a million searches.
_COHERENT_THRESHOLD = 24.0


def anywhere(samples: Samples, self_test: bool, tries: int) -> Iterator[tuple[float, Hit]]:
    """The bursts that start anywhere in a snippet's first 120 ms, each with its start in seconds."""
    width = LENGTH * code_search.RATE_HZ // RATE_HZ
    middle = np.roll(fourier.forward(samples), width // 2)[:width] * matched_filter(width, code_search.RATE_HZ)
    narrow = fourier.backward(np.roll(middle, -width // 2))
    # Moved so that the last place worth trying is the first block's end; earlier ones then hold only zeros.
    lead = BLOCK - round(2 * REFERENCE_S * code_search.RATE_HZ)
    padded = np.pad(narrow / np.float32(narrow.std() + 1e-30), (lead, (PARTS + 1) * BLOCK))[: (PARTS + 1) * BLOCK]
    search = Acquisition({self_test: code_search.MOST_DELAYS})
    hits = [search.feed(block, _THRESHOLD, tries) for block in padded.reshape(-1, BLOCK)][-1]
    return (((hit.start - lead) / code_search.RATE_HZ, hit) for hit in hits if hit.start > lead)


def where_expected(samples: Samples, self_test: bool, llr: Floats) -> Iterator[tuple[float, Hit]]:
    """The burst with those bits, if it lies near the snippet's reference time and 0 Hz, by one coherent sum."""
    levels = spreading.arm_levels(np.tanh(llr / 2))
    first = round(REFERENCE_S * RATE_HZ) - _WINDOWS * len(LAGS)
    starts = first + len(LAGS) * np.arange(2 * _WINDOWS + 1)
    sums = np.concatenate([despreader.correlate(samples, start, 0.0, self_test, False) for start in starts], axis=2)
    hz = np.fft.fftfreq(_BINS, 1 / spreading.ARM_BITS)
    power = np.abs(fourier.forward(np.einsum("bal,ba->lb", sums, levels), _BINS)) ** 2
    lag, at = np.unravel_index(np.argmax(power * (np.abs(hz) < COHERENT_REACH_HZ)), power.shape)
    # The median of an exponential distribution is ln 2 of its mean.
    if (score := float(power[lag, at] * np.log(2) / (np.median(power) + 1e-30))) > _COHERENT_THRESHOLD:
        yield float(first + LAGS[0] + lag) / RATE_HZ, Hit(score, 0.0, float(hz[at]), False, self_test)
