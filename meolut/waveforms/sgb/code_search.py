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
from meolut.dsp import caf, fourier, packed
from meolut.waveforms.sgb import spreading
from meolut.waveforms.sgb.spreading import CHIP_RATE_HZ, CHIPS_PER_BIT, PREAMBLE_BITS

# A sample on each I chip and each Q chip.
RATE_HZ = 2 * CHIP_RATE_HZ
BLOCK, PARTS = 24_576, 3
MOST_DELAYS = 6
# Two blocks, and a little more since a size with fewer factors of two suits the cache.
_SIZE = 51_200
# A template's step: a 25th of its spectrum's standard deviation.
_UNIT = np.float32(math.sqrt(BLOCK / 2) / 25)
# Shape (delay, cosine or sine, Doppler). Doppler alone sets a product's phase, so only the part in phase counts.
_ANGLES_RAD = 2 * np.pi * np.outer(np.arange(1, MOST_DELAYS + 1), np.arange(64) / 64)
_TURNS = np.stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)], axis=1).astype(np.float32)
# The code's own structure puts small copies of a peak within this many samples of it, and smaller ones anywhere.
_SKIRT, _COPIES = 128, 1 / 300
# The variance of two neighbouring lags' sum, over that of one.
_PAIR_NOISE = 2.2
_PREAMBLE = 2 * PREAMBLE_BITS * CHIPS_PER_BIT
_PREAMBLE_BINS = 8192
# The preamble's energy over the noise density: about 100 at 29 dB-Hz.
_MIN_PREAMBLE = 24.0


class Hit(NamedTuple):
    """The start of a spread burst, as the preamble confirmed it."""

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
    """The code I + jQ at each sample of a burst with no data. `step` is the nominal rate over the true one."""
    code = np.concatenate([np.zeros(1), (spreading.codes(self_test).T * [1, 1j]).ravel()])
    return np.asarray(code[np.rint(np.arange(PARTS * BLOCK) * step).astype(int)], np.complex64)


@lru_cache(4 * MOST_DELAYS)
def _template(self_test: bool, step: float, delay: int) -> Array:
    """The spectra of the delay-and-multiply code, for a delay in chips.

    The shape is (part, real or imaginary, bin). They are held in bytes, since memory limits the search's speed.
    """
    code = _code(self_test, step)
    spectra = fourier.forward((code * np.pad(code, (2 * delay, 0))[: len(code)].conj()).reshape(PARTS, -1), _SIZE)
    return np.asarray(np.rint(np.stack([spectra.real, -spectra.imag], axis=1) / _UNIT).clip(-127, 127), np.int8)


class Acquisition:
    """A delay-and-multiply search for the start of spread bursts.

    `delays` says how many to use for the normal code and for the self-test one. Each costs a large transform.
    """

    def __init__(self, delays: Mapping[bool, int], step: float = 1.0) -> None:
        self._delays, self._step = delays, step
        self._samples = np.zeros((PARTS + 1) * BLOCK, np.complex64)
        self._spectra: deque[Array] = deque(maxlen=PARTS)
        self._energies: deque[float] = deque(maxlen=PARTS + 1)

    def feed(self, block: Samples, threshold: float, tries: int) -> list[Hit]:
        """The bursts that start in the block fed `PARTS` before this one, best first.

        Of the starts that exceed the noise's variance `threshold` times, `tries` are checked for each delay in use.
        """
        rows = self._samples.reshape(-1, BLOCK)
        for row, newer in zip(rows, [*rows[1:], block], strict=True):
            row[:] = newer
        self._energies.append(_fourth_power(block))
        plan = fourier.plan(_SIZE)
        shape = (max(self._delays.values()), _SIZE)
        spectra = self._spectra[0] if len(self._spectra) == PARTS else np.empty(shape, np.uint32)
        silent = not any(list(self._energies)[-2:])
        for delay, row in enumerate(spectra, 1):
            if silent:
                row[:] = 0
                continue
            _product(self._samples[-2 * BLOCK :], self._samples[-2 * (BLOCK + delay) :], plan.input_array)
            plan.execute()
            packed.pack(plan.output_array, row)
        self._spectra.append(spectra)
        # The template covers all of the middle blocks and, by its place, one of the outer ones.
        outer = max(self._energies[0], self._energies[-1])
        noise = (sum(self._energies) - self._energies[0] - self._energies[-1] + outer) * _SIZE**2
        if len(self._spectra) < PARTS or not 0 < noise < 1e35:
            return []
        hits = (hit for self_test in self._delays for hit in self._search(self_test, threshold * noise, tries))
        return sorted(hits, reverse=True)

    def _search(self, self_test: bool, least: float, tries: int) -> Iterator[Hit]:
        plan = fourier.plan(_SIZE, inverse=True)
        lags = np.empty((self._delays[self_test], BLOCK + 1), np.uint32)
        for index, row in enumerate(lags):
            first, second, third = (spectra[index] for spectra in self._spectra)
            _matched(first, second, third, _template(self_test, self._step, index + 1), plan.input_array)
            plan.execute()
            packed.pack(plan.output_array, row)
        places, heights = _in_phase(lags, _TURNS, np.float32(math.sqrt(least * len(lags))))
        places = places[
            np.argsort(-heights, kind="stable")[: np.sum(heights**2 > _COPIES * heights.max(initial=0) ** 2)]
        ]
        for _ in range(tries * len(lags)):
            if not len(places):
                return
            at = int(places[0])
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
        a, b = now[n], earlier[n]
        out[n] = complex(a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag)
    out[len(now) :] = 0


@kernel
def _matched(first: Array, second: Array, third: Array, parts: Array, out: Array) -> None:
    a, b, c, d, e, f = parts[0, 0], parts[0, 1], parts[1, 0], parts[1, 1], parts[2, 0], parts[2, 1]
    for n in range(len(out)):
        one, two, three = _times(first[n], a[n], b[n]), _times(second[n], c[n], d[n]), _times(third[n], e[n], f[n])
        out[n] = complex((one[0] + two[0] + three[0]) * _UNIT, (one[1] + two[1] + three[1]) * _UNIT)


@kernel
def _times(value: np.uint32, real: np.int8, imag: np.int8) -> tuple[np.float32, np.float32]:
    x = packed.real(value)
    y = packed.imag(value)
    u = np.float32(real)
    v = np.float32(imag)
    return x * u - y * v, x * v + y * u


@kernel
def _add_sizes(one: Array, other: Array, scale: np.float32, out: Array) -> None:
    for n in range(len(out)):
        x, y = packed.real(one[n]) + packed.real(other[n]), packed.imag(one[n]) + packed.imag(other[n])
        out[n] += np.sqrt(x * x + y * y) * scale


@kernel
def _in_phase(lags: Array, turns: Array, least: np.float32) -> tuple[Array, Array]:
    """The places where the delays' sum exceeds `least` at its best Doppler, and that sum.

    Places count half samples, since a peak may be split between two lags. A sum is at most that of its terms' sizes,
    which rules out almost every place at once.
    """
    scale = np.float32(_PAIR_NOISE**-0.5)
    bounds = (np.zeros(BLOCK, np.float32), np.zeros(BLOCK, np.float32))
    for delay in range(len(lags)):
        _add_sizes(lags[delay], lags[delay], np.float32(0.5), bounds[0])
        _add_sizes(lags[delay], lags[delay, 1:], scale, bounds[1])
    places = np.empty(2 * BLOCK, np.int32)
    heights = np.empty(2 * BLOCK, np.float32)
    count = 0
    sums = np.empty(turns.shape[2], np.float32)
    bits = sums.view(np.int32)
    for split in range(2):
        for n in np.flatnonzero(bounds[split] > least):
            sums[:] = 0
            for delay in range(len(lags)):
                here, there = lags[delay, n], lags[delay, n + split]
                x, y = packed.real(here) + packed.real(there), packed.imag(here) + packed.imag(there)
                for at in range(len(sums)):
                    sums[at] += x * turns[delay, 0, at] + y * turns[delay, 1, at]
            # Positive floats have the order of their bits, which compare in vectors.
            best = np.int32(0)
            for at in range(len(bits)):
                best = max(best, bits[at])
            places[count], heights[count] = 2 * n + split, np.int32(best).view(np.float32) * (scale if split else 0.5)
            count += heights[count] > least
    return places[:count], heights[:count]
