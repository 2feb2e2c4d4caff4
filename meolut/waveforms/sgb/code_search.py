"""Finds where a spread burst starts, whatever its Doppler, data and sign of Q.

Searching code phase against every Doppler bin would cost ten times real time. Instead the signal is multiplied
by itself a few whole chips earlier, which leaves a known product of the code with only a constant phase for the
Doppler. That loses much of the SNR, so it only names a few likely starts, and the preamble then decides on each.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Samples
from meolut.compiled import kernel
from meolut.dsp import caf, fourier
from meolut.waveforms.sgb import spreading
from meolut.waveforms.sgb.spreading import CHIP_RATE_HZ, CHIPS_PER_BIT, PREAMBLE_BITS

# A sample on each I chip and each Q chip.
RATE_HZ = 2 * CHIP_RATE_HZ
BLOCK, PARTS = 24_576, 3
MOST_DELAYS = 6
# Two blocks, and a little more since FFTW is quicker at this size.
_SIZE = 51_200
# A template's step: a 25th of its spectrum's standard deviation.
_UNIT = np.float32(math.sqrt(BLOCK / 2) / 25)
# Turns of phase over one chip's delay: a step of 3.2 kHz, out to 16 kHz.
_TURNS = np.exp(-2j * np.pi * np.outer(np.arange(-5, 6) / 12, np.arange(1, MOST_DELAYS + 1))).astype(np.complex64)
# The code's own structure puts small copies of a peak within this many samples of it, and smaller ones anywhere.
_SKIRT, _COPIES = 128, 1 / 300
# The variance of two neighbouring lags' sum, over that of one.
_PAIR_NOISE = 2.2
_PREAMBLE, _PREAMBLE_BINS = 2 * PREAMBLE_BITS * CHIPS_PER_BIT, 8192
# The preamble's energy over the noise density: about 100 at 29 dB-Hz.
_MIN_PREAMBLE = 24.0


class Hit(NamedTuple):
    # The preamble's energy over the noise density.
    score: float
    # The sample, or half of one, at which the first chip starts.
    start: float
    offset_hz: float
    # Q is negative.
    mirrored: bool
    self_test: bool


@lru_cache(4)
def _code(self_test: bool, step: float) -> Array:
    """I + jQ at each sample of a burst with no data. `step` is the nominal rate over the true one."""
    code = np.concatenate([np.zeros(1), (spreading.codes(self_test).T * [1, 1j]).ravel()])
    return np.asarray(code[np.rint(np.arange(PARTS * BLOCK) * step).astype(int)], np.complex64)


@lru_cache(4 * MOST_DELAYS)
def _template(self_test: bool, step: float, delay: int) -> Array:
    """Shape (part, real or imaginary, bin), for a delay in chips. In bytes, since memory limits the search's speed."""
    code = _code(self_test, step)
    spectra = fourier.forward((code * np.pad(code, (2 * delay, 0))[: len(code)].conj()).reshape(PARTS, -1), _SIZE)
    return np.asarray(np.rint(np.stack([spectra.real, -spectra.imag], axis=1) / _UNIT).clip(-127, 127), np.int8)


class Acquisition:
    """`delays` says how many to use for the normal code and for the self-test one. Each costs a large transform."""

    def __init__(self, delays: Mapping[bool, int], step: float = 1.0) -> None:
        self._delays, self._step = delays, step
        self._samples = np.zeros((PARTS + 1) * BLOCK, np.complex64)
        self._spectra: deque[Samples] = deque(maxlen=PARTS)
        self._energies: deque[float] = deque(maxlen=PARTS + 1)

    def feed(self, block: Samples, threshold: float, tries: int) -> list[Hit]:
        """The bursts that start in the block fed `PARTS` before this one, best first.

        Of the starts that exceed the noise's variance `threshold` times, `tries` are checked for each delay in use.
        """
        self._samples = np.concatenate([self._samples[BLOCK:], block])
        self._energies.append(_fourth_power(block))
        plan, shape = fourier.plan(_SIZE), (max(self._delays.values()), _SIZE)
        spectra = self._spectra[0] if len(self._spectra) == PARTS else np.empty(shape, np.complex64)
        for delay, row in enumerate(spectra, 1):
            _product(self._samples[-2 * BLOCK :], self._samples[-2 * (BLOCK + delay) :], plan.input_array)
            plan.execute()
            row[:] = plan.output_array
        self._spectra.append(spectra)
        # The template covers all of the middle blocks and, by its place, one of the outer ones.
        outer = max(self._energies[0], self._energies[-1])
        noise = (sum(self._energies) - self._energies[0] - self._energies[-1] + outer) * _SIZE**2
        if len(self._spectra) < PARTS or not 0 < noise < 1e35:
            return []
        hits = (hit for self_test in self._delays for hit in self._search(self_test, threshold * noise, tries))
        return sorted(hits, reverse=True)

    def _search(self, self_test: bool, least: float, tries: int) -> Iterator[Hit]:
        plan, lags = fourier.plan(_SIZE, inverse=True), np.empty((self._delays[self_test], BLOCK + 1), np.complex64)
        for index, row in enumerate(lags):
            first, second, third = (spectra[index] for spectra in self._spectra)
            _matched(first, second, third, _template(self_test, self._step, index + 1), plan.input_array)
            plan.execute()
            row[:] = plan.output_array[: BLOCK + 1]
        power = _best_over_doppler(lags, _TURNS, np.float32(least))
        places = np.flatnonzero(power > max(least * len(lags), _COPIES * float(power.max())))
        for _ in range(tries * len(lags)):
            if not len(places):
                return
            at = int(places[power[places].argmax()])
            if hit := self._preamble(at / 2, self_test):
                yield hit
            places = places[abs(places - at) > (2 * _SKIRT if hit else 1)]

    def _preamble(self, start: float, self_test: bool) -> Hit | None:
        plan, best = fourier.plan(_PREAMBLE_BINS), None
        early, late = self._samples[math.floor(start) :], self._samples[math.ceil(start) :]
        for mirrored in (False, True):
            noise = _despread(early, late, _code(self_test, self._step), 1 if mirrored else -1, plan.input_array)
            plan.execute()
            if _exceeds(plan.output_array, np.float32((best.score if best else _MIN_PREAMBLE) * noise)):
                height = np.fft.fftshift(np.abs(plan.output_array))
                offset_hz = (caf.vertex(height) / _PREAMBLE_BINS - 0.5) * CHIP_RATE_HZ / self._step
                best = Hit(float(height.max()) ** 2 / noise, start, offset_hz, mirrored, self_test)
        return best


@kernel
def _despread(early: Array, late: Array, code: Array, sign: int, out: Array) -> float:
    """Sums the samples in pairs, which halves the transform. Returns their energy."""
    energy, turn = np.float32(0), np.float32(sign)
    for n in range(_PREAMBLE // 2):
        one, two = code[2 * n], code[2 * n + 1]
        out[n] = total = (early[2 * n] + late[2 * n]) * complex(one.real, turn * one.imag) + (
            early[2 * n + 1] + late[2 * n + 1]
        ) * complex(two.real, turn * two.imag)
        energy += total.real**2 + total.imag**2
    out[_PREAMBLE // 2 :] = 0
    return float(energy)


@kernel
def _exceeds(values: Array, power: np.float32) -> bool:
    count = np.int32(0)
    for n in range(len(values)):
        count += np.int32(values[n].real ** 2 + values[n].imag ** 2 > power)
    return bool(count)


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
    a, b, c, d, e, f = parts[0, 0], parts[0, 1], parts[1, 0], parts[1, 1], parts[2, 0], parts[2, 1]
    for n in range(len(out)):
        total = (
            first[n] * complex(np.float32(a[n]), np.float32(b[n]))
            + second[n] * complex(np.float32(c[n]), np.float32(d[n]))
            + third[n] * complex(np.float32(e[n]), np.float32(f[n]))
        )
        out[n] = complex(total.real * _UNIT, total.imag * _UNIT)


@kernel
def _best_over_doppler(lags: Array, turns: Array, least: np.float32) -> Array:
    """The power at each lag and halfway to the next, where a peak is split between the two.

    A sum's power is at most the count times its terms' powers, which rules out almost every place at once.
    """
    whole, half = np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32)
    for row in lags:
        for n in range(BLOCK):
            both = row[n] + row[n + 1]
            whole[n] += row[n].real ** 2 + row[n].imag ** 2
            half[n] += both.real**2 + both.imag**2
    power, least_half = np.zeros(2 * BLOCK, np.float32), least * np.float32(_PAIR_NOISE)
    for n in range(BLOCK):
        for index in range(len(turns) if whole[n] > least or half[n] > least_half else 0):
            here = there = np.complex64(0)
            for delay in range(len(lags)):
                here += lags[delay, n] * turns[index, delay]
                there += lags[delay, n + 1] * turns[index, delay]
            there += here
            power[2 * n] = max(power[2 * n], here.real**2 + here.imag**2)
            power[2 * n + 1] = max(power[2 * n + 1], (there.real**2 + there.imag**2) / _PAIR_NOISE)
    return power
