"""Biphase-L on a phase-corrected burst: bit rate, timing, soft bits and frame sync.

With the carrier on the real axis, the data lies on the imaginary one, and the same filter on the real axis
sees only noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.beacon import fgb
from meolut.beacon.fgb_decoder import Framing
from meolut.beacon.waveform import BIT_RATE
from meolut.beacon.word import Word
from meolut.compiled import kernel
from meolut.dsp.carrier import CARRIER_STEPS, DATA, RESIDUAL
from meolut.dsp.snippet import RATE_HZ, STEP

# The standard allows 1 %. Each step moves the end of a long message by a tenth of a bit.
_BIT_LENGTHS_S = (1 + np.arange(-16, 17) * 8e-4) / BIT_RATE
_STRIDE = 3
# What a filter for square edges collects of real ones.
_EDGE_LOSS = 0.94
_SHIFTS = np.arange(-8, 9)
_RIVAL_NATS = 16.0
_MAX_FRAMINGS = 6
SYNC_LEVELS = np.array([2.0 * Word(24, sync).bits() - 1 for sync in (fgb.NORMAL_SYNC, fgb.SELF_TEST_SYNC)])


class Timing(NamedTuple):
    # The end of bit 24.
    time_s: float
    bit_s: float


def _log_cosh(x: Array) -> Array:
    size = np.abs(x)
    return np.asarray(size + np.log1p(np.exp(-2 * np.minimum(size, 20))) - np.float32(np.log(2)))


class Integrator:
    """Sums of the signal over any stretch, from its running sum."""

    def __init__(self, samples: Samples) -> None:
        self._running = _running_sum(samples)
        grid = self._running[::_STRIDE]
        half = STEP // 2 // _STRIDE
        self._matched = (2 * grid[half:-half] - grid[: -2 * half] - grid[2 * half :]).astype(np.complex64)

    def bits(self, timing: Timing, first_bit: int, count: int) -> tuple[Array, Array]:
        """The sum and the difference of each bit's halves. Bit 0 is the first sync bit."""
        bit = timing.bit_s * RATE_HZ
        at = _sample(self._running, timing.time_s * RATE_HZ + (first_bit - 24) * bit, bit / 2, 2 * count + 1)
        return at[2::2] - at[:-2:2], 2 * at[1::2] - at[2::2] - at[:-2:2]

    def search(self, around_s: float, reach_s: float, amplitude: float) -> Timing:
        """The likeliest frame start and bit rate, the data being unknown."""
        first, count = self._window(around_s, reach_s)
        inside = self._matched.real[max(first - 1200, 0) : first + 2000]
        noise = float(np.mean(inside**2)) + (0.02 * amplitude * STEP) ** 2 + 1e-30
        level = amplitude * STEP * DATA * _EDGE_LOSS
        half_llr = self._matched.imag * np.float32(level / noise)
        blind = _log_cosh(half_llr) - np.float32(level**2 / noise / 2)
        # The carrier drops where the modulation starts.
        starts = np.clip((first + np.arange(count)) * _STRIDE - 24 * STEP, 0, len(self._running) - 1)
        step = (self._running.real[starts] - (1 + RESIDUAL) / 2 * amplitude * starts) * (1 - RESIDUAL)
        bits = _BIT_LENGTHS_S * RATE_HZ / _STRIDE
        at, rate = _search(half_llr, blind, step * amplitude * STEP / noise, SYNC_LEVELS[0], first, bits)
        return Timing((first + at) * _STRIDE / RATE_HZ, float(_BIT_LENGTHS_S[rate]))

    def align(self, levels: Floats, bit_s: float, around_s: float, reach_s: float) -> tuple[Timing, float]:
        """Where bits known from elsewhere fit best, and the sign that they fit with."""
        first, count = self._window(around_s, reach_s)
        scores = _correlate(self._matched.imag.copy(), levels, first, count, bit_s * RATE_HZ / _STRIDE)
        at = int(np.argmax(np.abs(scores)))
        sign = float(np.copysign(1, scores[at]))
        return self.polish(Timing((first + at) * _STRIDE / RATE_HZ, bit_s), sign * levels, rate=False), sign

    def polish(self, timing: Timing, levels: Floats, rate: bool = True) -> Timing:
        time, bit = _polish(self._running.imag.copy(), levels, timing.time_s * RATE_HZ, timing.bit_s * RATE_HZ, rate)
        return Timing(time / RATE_HZ, bit / RATE_HZ)

    def soft_bits(self, timing: Timing) -> SoftBits:
        return SoftBits.of(*self.bits(timing, -CARRIER_STEPS, CARRIER_STEPS + fgb.LONG_BITS + _SHIFTS[-1]))

    def _window(self, around_s: float, reach_s: float) -> tuple[int, int]:
        """The grid points to try, such that a whole message stays inside the signal."""
        per_s = RATE_HZ / _STRIDE
        lowest, highest = (
            int(25 * _BIT_LENGTHS_S[-1] * per_s),
            len(self._matched) - int(121 * _BIT_LENGTHS_S[-1] * per_s),
        )
        first = min(max(round((around_s - reach_s) * per_s), lowest), highest - 1)
        return first, max(min(round(2 * reach_s * per_s), highest - first), 1)


@dataclass(frozen=True)
class SoftBits:
    """The arrays start with the plain carrier, `CARRIER_STEPS` bit lengths before the first sync bit."""

    sums: Array
    differences: Array
    # Variance in one quadrature of one bit, and the same where a collision has not raised it.
    noise: Floats
    floor: float
    # Amplitudes over one bit: of the whole signal, and of the data.
    total: float
    data: float

    @classmethod
    def of(cls, sums: Array, differences: Array) -> SoftBits:
        plain, message = slice(1, CARRIER_STEPS - 1), slice(CARRIER_STEPS, CARRIER_STEPS + fgb.SHORT_BITS)
        # A carrier cut by the start of a file is all but zero there.
        present = np.abs(differences) + np.abs(sums) > 0.02 * np.abs(sums[message]).mean()
        energy = differences.real**2
        energy[plain] = (energy[plain] + differences.imag[plain] ** 2) / 2
        window = np.ones(24)
        local = np.convolve(energy * present, window, "same") / np.maximum(np.convolve(present, window, "same"), 1)
        usual = np.partition(local[message], 40)[40]
        carrier_bits = present[plain].sum()
        total = (sums.real[plain] @ present[plain] + RESIDUAL * sums.real[message].sum()) / (
            carrier_bits + RESIDUAL**2 * fgb.SHORT_BITS
        )
        total = max(float(total), 1e-20)
        calm = present & (local <= 2.5 * usual)
        floor = float(energy @ calm / max(calm.sum(), 1)) + (1e-3 * total) ** 2
        noise = np.where(local > 2 * floor, local, floor)
        values, data = differences.imag[message], total * DATA * _EDGE_LOSS
        measured = np.average(values * np.tanh(data * values / noise[message]), weights=1 / noise[message])
        return cls(sums, differences, noise, floor, total, float(np.clip(measured, 0.7 * data, 1.4 * data)))

    @property
    def llr(self) -> Floats:
        return np.asarray(2 * self.data * self.differences.imag / self.noise)

    def frame_llr(self, shift: int = 0) -> Floats:
        return self.llr[CARRIER_STEPS + shift :][: fgb.LONG_BITS]

    @property
    def cn0_dbhz(self) -> float:
        return float(10 * np.log10(self.total**2 / (2 * self.floor) * BIT_RATE))

    def framings(self) -> list[Frame]:
        """The likeliest ways to cut the bits into a frame, best first."""
        half_llr = self.llr / 2
        gain = self.data**2 / self.noise / 2
        residual = RESIDUAL * self.total

        def running(values: Array) -> Array:
            return np.concatenate([[0], np.cumsum(values)])

        blind, cost = running(_log_cosh(half_llr) - gain), running(gain)
        on = running(residual * (self.sums.real - residual / 2) / self.noise)
        plain = running(self.total * (self.sums.real - self.total / 2) / self.noise)
        start = CARRIER_STEPS + _SHIFTS
        synced, short, long = start + fgb.SYNC_BITS, start + fgb.SHORT_BITS, start + fgb.LONG_BITS
        tail = blind[long] - blind[short] + on[long] - on[short]
        modulation = blind[short] - blind[synced] - (cost[synced] - cost[start])
        envelope = plain[start] + on[short] - on[start] + np.logaddexp(0, tail)
        sync = half_llr[start[:, None] + np.arange(fgb.SYNC_BITS)] @ SYNC_LEVELS.T
        scores = np.abs(sync) + (modulation + envelope)[:, None]
        frames = []
        for flat in np.argsort(-scores, axis=None)[:_MAX_FRAMINGS]:
            at, word = divmod(int(flat), 2)
            if scores[at, word] < scores.max() - _RIVAL_NATS:
                break
            mirrored, shift = bool(sync[at, word] < 0), int(_SHIFTS[at])
            llr = self.frame_llr(shift) * (-1 if mirrored else 1)
            evidence = abs(sync[at, word]) + modulation[at] + max(blind[long[at]] - blind[short[at]], 0)
            framing = Framing(llr, bool(word), float(scores[at, word]), float(tail[at]))
            frames.append(Frame(framing, shift, mirrored, float(evidence)))
        return frames


class Frame(NamedTuple):
    framing: Framing
    # Bits by which the frame starts later than the timing said.
    shift: int
    mirrored: bool
    # Log-likelihood of this modulation against none.
    evidence: float

    def llr(self) -> Floats:
        """With the sync bits known, and nothing said of bits that were not sent."""
        llr = self.framing.llr.copy()
        llr[: fgb.SYNC_BITS] = 40 * SYNC_LEVELS[int(self.framing.self_test)]
        if self.framing.long_log_odds < 0:
            llr[fgb.SHORT_BITS :] = 0
        return llr


@kernel
def _running_sum(samples: Array) -> Array:
    """Entry `n` is the sum up to the middle of sample `n`."""
    running = np.empty(len(samples), np.complex128)
    total = 0j
    for n in range(len(samples)):
        running[n] = total + samples[n] / 2
        total += samples[n]
    return running


@kernel
def _sample(running: Array, first: float, step: float, count: int) -> Array:
    out = np.empty(count, running.dtype)
    for k in range(count):
        at = min(max(first + k * step, 0.0), len(running) - 1.001)
        n = int(at)
        out[k] = running[n] + (at - n) * (running[n + 1] - running[n])
    return out


@kernel
def _correlate(values: Array, levels: Array, first: int, count: int, bit: float) -> Array:
    scores = np.zeros(count, np.float32)
    for k in range(len(levels)):
        level = np.float32(levels[k])
        if level:
            window = values[first + int(np.floor((k - 24) * bit + 0.5)) :]
            for n in range(count):
                scores[n] += level * window[n]
    return scores


@kernel
def _search(half_llr: Array, blind: Array, prior: Array, sync: Array, first: int, bits: Array) -> tuple[int, int]:
    index, count = np.arange(144), len(prior)
    ones, word = 1.0 * (index < 15), np.concatenate((np.zeros(15), sync[15:]))
    body, tail = 1.0 * ((index >= 24) & (index < 112)), 1.0 * (index >= 112)
    best, where = -1e300, (0, 0)
    for rate in range(len(bits)):
        # The two sync words are each other's inverse after the ones, so magnitudes cover both, mirrored too.
        scores = (
            np.abs(_correlate(half_llr, ones, first, count, bits[rate]))
            + np.abs(_correlate(half_llr, word, first, count, bits[rate]))
            + _correlate(blind, body, first, count, bits[rate])
            + np.maximum(_correlate(blind, tail, first, count, bits[rate]), 0)
            + prior
        )
        at = int(np.argmax(scores))
        if scores[at] > best:
            best, where = scores[at], (at, rate)
    return where


@kernel
def _polish(running: Array, levels: Array, time: float, bit: float, rate: bool) -> tuple[float, float]:
    """A shrinking grid about the middle of the message, where time and rate are independent. In samples."""
    middle = 72 if levels[-8:].any() else 56
    centre = time + (middle - 24) * bit
    tries = 2 if rate else 0
    for step in (2.0, 0.7, 0.25):
        best, found = -1e300, (centre, bit)
        for i in range(-2, 3):
            for j in range(-tries, tries + 1):
                new_centre, new_bit = centre + i * step, bit + j * step / 50
                at = _sample(running, new_centre - middle * new_bit, new_bit / 2, 2 * len(levels) + 1)
                score = 0.0
                for k in range(len(levels)):
                    score += levels[k] * (2 * at[2 * k + 1] - at[2 * k] - at[2 * k + 2])
                if score > best:
                    best, found = score, (new_centre, new_bit)
        centre, bit = found
    return centre - (middle - 24) * bit, bit
