"""Biphase-L on a phase-corrected burst: finding its bit rate and timing, and summing each half of a bit."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.beacon.fgb import LONG_BITS, SHORT_BITS, SYNC_BITS
from meolut.beacon.fgb.decoder import SYNC_LEVELS
from meolut.compiled import kernel
from meolut.waveforms.fgb.carrier import CARRIER_STEPS, DATA, RESIDUAL
from meolut.waveforms.fgb.modulation import BIT_RATE
from meolut.waveforms.fgb.sampling import RATE_HZ, STEP
from meolut.waveforms.fgb.softbits import EDGE_LOSS, MAX_SHIFT, SoftBits

# The standard allows 1 %. Each step moves the end of a long message by a tenth of a bit.
USUAL_BITS_S = (1 + np.arange(-16, 17) * 8e-4) / BIT_RATE
# A cold or damaged beacon may be 5 % out.
ANY_BITS_S = (1 + np.arange(-66, 67) * 8e-4) / BIT_RATE
# Samples between the points of the timing grid.
_STRIDE = 3
_GRID_HZ = RATE_HZ / _STRIDE


class Timing(NamedTuple):
    """A burst's bit timing: its reference epoch and its bit length."""

    # The end of bit 24.
    time_s: float
    bit_s: float


def bits_like_s(bit_s: float) -> Floats:
    """The bit lengths to try for a burst that one antenna has timed so."""
    return USUAL_BITS_S * (1 if USUAL_BITS_S[0] - 4e-6 < bit_s < USUAL_BITS_S[-1] + 4e-6 else bit_s * BIT_RATE)


class Integrator:
    """An integrate-and-dump filter for any bit timing, made from the signal's running sum."""

    def __init__(self, samples: Samples) -> None:
        self._running, self._matched = _integrate(samples)

    def bits(self, timing: Timing, first_bit: int, count: int) -> tuple[Array, Array]:
        """The sum and the difference of each bit's halves. Bit 0 is the first sync bit."""
        bit = timing.bit_s * RATE_HZ
        return _halves(self._running, timing.time_s * RATE_HZ + (first_bit - SYNC_BITS) * bit, bit, count)

    def soft_bits(self, timing: Timing) -> SoftBits:
        """The soft bits at that timing, starting with the unmodulated carrier."""
        return SoftBits(*self.bits(timing, -CARRIER_STEPS, CARRIER_STEPS + LONG_BITS + MAX_SHIFT))

    def search(self, around_s: float, reach_s: float, amplitude: float, bits_s: Floats = USUAL_BITS_S) -> Timing:
        """The likeliest frame start and bit rate, the data being unknown."""
        times_s, scores, _ = self.scores(around_s, reach_s, amplitude, bits_s)
        rate, at = np.unravel_index(np.argmax(scores), scores.shape)
        return Timing(float(times_s[at]), float(bits_s[rate]))

    def scores(self, around_s: float, reach_s: float, amplitude: float, bits_s: Floats) -> tuple[Floats, Array, Array]:
        """The frame starts, their log-likelihoods by bit length, and half the LLR of a bit at each grid point."""
        first, count = self._window(around_s, reach_s)
        table = _scores(self._running, self._matched, amplitude, first, count, bits_s * _GRID_HZ, SYNC_LEVELS[0])
        return (first + np.arange(count)) / _GRID_HZ, *table

    def align(self, levels: Floats, bit_s: float, around_s: float, reach_s: float) -> tuple[Timing, float]:
        """The timing at which known bits match best, and the sign with which they match."""
        first, count = self._window(around_s, reach_s)
        scores = np.zeros(count, np.float32)
        _correlate(scores, self._matched[1], levels, 0, LONG_BITS, first, bit_s * _GRID_HZ)
        at = int(np.argmax(np.abs(scores)))
        sign = -1.0 if scores[at] < 0 else 1.0
        return self.refine(Timing((first + at) / _GRID_HZ, bit_s), sign * levels, rate=False), sign

    def refine(self, timing: Timing, levels: Floats, rate: bool = True) -> Timing:
        """The timing refined for those bit levels. The bit length stays fixed unless `rate` is set."""
        levels = np.asarray(levels, float)
        time, bit = _refine(self._running[1], levels, timing.time_s * RATE_HZ, timing.bit_s * RATE_HZ, rate)
        return Timing(time / RATE_HZ, bit / RATE_HZ)

    def _window(self, around_s: float, reach_s: float) -> tuple[int, int]:
        """The grid points to try, such that a whole message stays inside the signal."""
        bit = 1.07 / BIT_RATE * _GRID_HZ
        lowest = int(SYNC_BITS * bit)
        highest = self._matched.shape[1] - int((LONG_BITS - SYNC_BITS) * bit)
        first = min(max(round((around_s - reach_s) * _GRID_HZ), lowest), highest - 1)
        return first, max(min(round(2 * reach_s * _GRID_HZ), highest - first), 1)


def bit_points(times_s: Floats, bit_s: float) -> Array:
    """The grid point of each bit (columns), for each of those frame starts (rows)."""
    starts = np.floor((np.arange(LONG_BITS) - SYNC_BITS) * bit_s * _GRID_HZ + 0.5)
    return np.asarray(np.rint(times_s * _GRID_HZ)[:, None] + starts, int)


@kernel
def _integrate(samples: Array) -> tuple[Array, Array]:
    """The sum up to the middle of each sample, and the filter matched to a bit that starts at each grid point."""
    running = np.empty((2, len(samples)), np.float32)
    real = imag = np.float32(0)
    for n in range(len(samples)):
        running[0, n], running[1, n] = (
            real + np.float32(0.5) * samples[n].real,
            imag + np.float32(0.5) * samples[n].imag,
        )
        real += samples[n].real
        imag += samples[n].imag
    matched = np.empty((2, (len(samples) - STEP) // _STRIDE), np.float32)
    for part in range(2):
        start, middle, end = running[part], running[part, STEP // 2 :], running[part, STEP:]
        for k in range(matched.shape[1]):
            matched[part, k] = 2 * middle[_STRIDE * k] - start[_STRIDE * k] - end[_STRIDE * k]
    return running, matched


@kernel
def _at(running: Array, at: float) -> float:
    at = min(max(at, 0.0), len(running) - 1.001)
    n = np.uint64(at)
    return float(running[n] + (at - n) * (running[n + np.uint64(1)] - running[n]))


@kernel
def _halves(running: Array, first: float, bit: float, count: int) -> tuple[Array, Array]:
    sums, differences = np.empty(count, np.complex128), np.empty(count, np.complex128)
    real, imag = running[0], running[1]
    end = complex(_at(real, first), _at(imag, first))
    for k in range(count):
        start = end
        half = first + (k + 0.5) * bit
        whole = first + (k + 1) * bit
        middle, end = complex(_at(real, half), _at(imag, half)), complex(_at(real, whole), _at(imag, whole))
        sums[k], differences[k] = end - start, 2 * middle - start - end
    return sums, differences


@kernel
def _correlate(scores: Array, values: Array, levels: Array, low: int, high: int, first: int, bit: float) -> None:
    def window(k: int) -> Array:
        return values[first + int(np.floor((k - SYNC_BITS) * bit + 0.5)) :]

    # Four bits at a time, since reading and writing the scores costs more than the sums.
    whole = high - (high - low) % 4
    for k in range(low, whole, 4):
        a, b, c, d = (
            np.float32(levels[k]),
            np.float32(levels[k + 1]),
            np.float32(levels[k + 2]),
            np.float32(levels[k + 3]),
        )
        one, two, three, four = window(k), window(k + 1), window(k + 2), window(k + 3)
        for n in range(len(scores)):
            scores[n] += a * one[n] + b * two[n] + c * three[n] + d * four[n]
    for k in range(whole, high):
        a, one = np.float32(levels[k]), window(k)
        for n in range(len(scores)):
            scores[n] += a * one[n]


@kernel
def _scores(
    running: Array, matched: Array, amplitude: float, first: int, count: int, bits: Array, sync: Array
) -> tuple[Array, Array]:
    quiet = matched[0, max(first - 1200, 0) : first + 2000]
    noise = 0.0
    for value in quiet:
        noise += value**2 / len(quiet)
    noise += (0.02 * amplitude * STEP) ** 2 + 1e-30
    level = amplitude * STEP * DATA * EDGE_LOSS
    half_llr, blind = np.empty_like(matched[1]), np.empty_like(matched[1])
    for n in range(len(blind)):
        half_llr[n] = matched[1, n] * level / noise
        # Within 0.02 of log(cosh(x)), less the cost of a bit's energy.
        size = abs(half_llr[n])
        blind[n] = size - 0.693 + 0.693 * max(1 - size / 3.9, 0.0) ** 6 - level**2 / noise / 2
    # The carrier drops where the modulation starts.
    prior = np.empty(count)
    for n in range(count):
        start = max((first + n) * _STRIDE - SYNC_BITS * STEP, 0)
        prior[n] = (
            (running[0, start] - (1 + RESIDUAL) / 2 * amplitude * start) * (1 - RESIDUAL) * amplitude * STEP / noise
        )
    scores = np.empty((len(bits), count))
    ones = np.ones(LONG_BITS)
    for rate in range(len(bits)):
        parts = np.zeros((4, count), np.float32)
        lead, word, body, tail = parts[0], parts[1], parts[2], parts[3]
        _correlate(lead, half_llr, sync, 0, 15, first, bits[rate])
        _correlate(word, half_llr, sync, 15, SYNC_BITS, first, bits[rate])
        _correlate(body, blind, ones, SYNC_BITS, SHORT_BITS, first, bits[rate])
        _correlate(tail, blind, ones, SHORT_BITS, LONG_BITS, first, bits[rate])
        for n in range(count):
            # The two sync words are each other's inverse after the ones, so magnitudes cover both, mirrored too.
            scores[rate, n] = abs(lead[n]) + abs(word[n]) + body[n] + max(tail[n], 0.0) + prior[n]
    return scores, half_llr


@kernel
def _refine(running: Array, levels: Array, time: float, bit: float, rate: bool) -> tuple[float, float]:
    """The time and bit length, in samples, refined by shrinking steps about the message's middle, where they are
    independent.
    """
    middle = 72 if levels[-2] else 56
    centre = time + (middle - SYNC_BITS) * bit
    for step in (2.0, 0.7, 0.25):
        for by_time in range(1, -int(rate), -1):
            best, found = -1e300, (centre, bit)
            for move in range(-2, 3):
                new_centre, new_bit = centre + by_time * move * step, bit + (1 - by_time) * move * step / 50
                at = new_centre - middle * new_bit
                score, end = 0.0, _at(running, at)
                for k in range(len(levels)):
                    start, end = end, _at(running, at + (k + 1) * new_bit)
                    score += levels[k] * (2 * _at(running, at + (k + 0.5) * new_bit) - start - end)
                if score > best:
                    best, found = score, (new_centre, new_bit)
            centre, bit = found
    return centre - (middle - SYNC_BITS) * bit, bit
