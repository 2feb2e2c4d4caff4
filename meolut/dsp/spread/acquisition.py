"""Finds where a spread burst starts, whatever its Doppler, data and sign of Q.

Searching code phase against every Doppler bin would cost ten times real time. Instead the signal is multiplied
by itself a few whole chips earlier, which leaves a known product of the code with only a constant phase for the
Doppler. That loses much of the SNR, and the whole second's length and several delays win enough of it back.
"""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Samples
from meolut.beacon import spreading
from meolut.beacon.spreading import CHIP_RATE_HZ
from meolut.compiled import kernel
from meolut.dsp import fourier

# A sample on each I chip and each Q chip.
RATE_HZ = 2 * CHIP_RATE_HZ
BLOCK, PARTS = 24_576, 3
_DELAYS = 6
# Two blocks, and a little more since FFTW is quicker at this size.
_SIZE = 51_200
# Turns of phase over one chip's delay: a step of 3.2 kHz, out to 16 kHz.
_TURNS = np.exp(-2j * np.pi * np.outer(np.arange(-5, 6) / 12, np.arange(1, _DELAYS + 1))).astype(np.complex64)
# The code's own structure puts small copies of a peak within this many samples of it.
_SKIRT = 128


class Hit(NamedTuple):
    # Over the noise's variance: about 50 at 30.5 dB-Hz.
    score: float
    # The sample at which the first chip starts.
    start: int
    self_test: bool


@lru_cache(4)
def templates(self_test: bool, step: float) -> Array:
    """Shape (delay, part, bin). `step` is the nominal rate over the true one."""
    code = np.concatenate([np.zeros(1), spreading.codes(self_test).T.ravel()])
    index = np.rint(np.arange(PARTS * BLOCK) * step).astype(int)
    products = np.array([code[index] * code[np.maximum(index - 2 * delay, 0)] for delay in range(1, _DELAYS + 1)])
    return fourier.forward(products.reshape(_DELAYS, PARTS, BLOCK), _SIZE).conj()


class Acquisition:
    def __init__(self, step: float = 1.0, codes: tuple[bool, ...] = (False, True)) -> None:
        self._step, self._codes = step, codes
        self._samples = np.zeros(2 * BLOCK + 2 * _DELAYS, np.complex64)
        self._spectra: deque[Samples] = deque(maxlen=PARTS)
        self._energies: deque[float] = deque(maxlen=PARTS + 1)

    def feed(self, block: Samples, threshold: float, most: int) -> list[Hit]:
        """The bursts that start in the block fed `PARTS` before this one, best first."""
        self._samples = np.concatenate([self._samples[BLOCK:], block])
        self._energies.append(_fourth_power(block))
        plan = fourier.plan(_SIZE)
        spectra = self._spectra[0] if len(self._spectra) == PARTS else np.empty((_DELAYS, _SIZE), np.complex64)
        for index, row in enumerate(spectra):
            _product(self._samples[2 * _DELAYS :], self._samples[2 * (_DELAYS - index - 1) :], plan.input_array)
            plan.execute()
            row[:] = plan.output_array
        self._spectra.append(spectra)
        # The template covers all of the middle blocks and, by its place, one of the outer ones.
        outer = max(self._energies[0], self._energies[-1])
        noise = (sum(self._energies) - self._energies[0] - self._energies[-1] + outer) * _DELAYS * _SIZE**2
        if len(self._spectra) < PARTS or not 0 < noise < 1e36:
            return []
        hits = [hit for self_test in self._codes for hit in self._search(self_test, noise, threshold, most)]
        return sorted(hits, reverse=True)[:most]

    def _search(self, self_test: bool, noise: float, threshold: float, most: int) -> list[Hit]:
        plan, lags = fourier.plan(_SIZE, inverse=True), np.empty((_DELAYS, BLOCK), np.complex64)
        for delay, parts in enumerate(templates(self_test, self._step)):
            first, second, third = (spectra[delay] for spectra in self._spectra)
            _matched(first, second, third, parts, plan.input_array)
            plan.execute()
            lags[delay] = plan.output_array[:BLOCK]
        power = _best_over_doppler(lags, _TURNS, np.float32(threshold * noise / _DELAYS))
        hits: list[Hit] = []
        while len(hits) < most and (score := float(power[at := int(np.argmax(power))]) / noise) > threshold:
            if hits and score < hits[0].score / 300:
                break
            hits.append(Hit(score, at, self_test))
            power[max(at - _SKIRT, 0) : at + _SKIRT] = 0
        return hits


@kernel
def _fourth_power(block: Array) -> float:
    """What a block's products sum to in noise, from short stretches since the level may change."""
    total = 0.0
    for start in range(0, len(block), 512):
        stretch, power = block[start : start + 512], np.float32(0)
        for n in range(512):
            power += stretch[n].real ** 2 + stretch[n].imag ** 2
        total += float(power) ** 2 / 512
    return total


@kernel
def _product(now: Array, earlier: Array, out: Array) -> None:
    for n in range(len(now)):
        out[n] = now[n] * np.conj(earlier[n])
    out[len(now) :] = 0


@kernel
def _matched(first: Array, second: Array, third: Array, parts: Array, out: Array) -> None:
    a, b, c = parts[0], parts[1], parts[2]
    for n in range(len(out)):
        out[n] = first[n] * a[n] + second[n] * b[n] + third[n] * c[n]


@kernel
def _best_over_doppler(lags: Array, turns: Array, least: np.float32) -> Array:
    """A sum's power is at most the count times its terms' powers, which rules out almost every lag at once."""
    power = np.zeros(lags.shape[1], np.float32)
    for row in lags:
        for n in range(len(power)):
            power[n] += row[n].real ** 2 + row[n].imag ** 2
    for n in range(len(power)):
        hopeful, power[n] = power[n] > least, 0
        for index in range(len(turns) if hopeful else 0):
            total = np.complex64(0)
            for delay in range(len(lags)):
                total += lags[delay, n] * turns[index, delay]
            power[n] = max(power[n], total.real**2 + total.imag**2)
    return power
