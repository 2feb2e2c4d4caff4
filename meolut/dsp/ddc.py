"""A digital down-converter whose time and frequency are exact.

Output sample `k` is centred on input sample `k * decimation`, so the filters add no delay. The mixer runs
at the first stage's output rate in float64; a float32 phase step would be off by 0.1 Hz at 56 MS/s.
"""

import math

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import dispatch, filter16

OUTPUT_RATE_HZ = 200e3
# The 100 kHz band, the downlink's Doppler, and a burst's own width.
PASS_HZ = 62e3
REJECTION_DB = 60.0
_SECOND_STAGE = 4


def plan(rate_hz: float, pass_hz: float = PASS_HZ) -> tuple[int, ...]:
    """The decimation of each stage. For one downlink the output is 200 to 400 kS/s, or the input if that is less."""
    # A slow crystal must not change the plan.
    total = max(int(rate_hz * 1.0003 // (OUTPUT_RATE_HZ * pass_hz / PASS_HZ)), 1)
    return (total,) if total < 4 * _SECOND_STAGE else (total // _SECOND_STAGE, _SECOND_STAGE)


def output_rate_hz(rate_hz: float) -> float:
    """The sample rate that the down-converter gives for that input rate."""
    return rate_hz / math.prod(plan(rate_hz))


def low_pass(rate_hz: float, pass_hz: float, stop_hz: float) -> Floats:
    """The taps of an odd-length Kaiser low-pass filter with unit gain."""
    half = int(np.ceil((REJECTION_DB - 6) * rate_hz / (28.7 * (stop_hz - pass_hz))))
    taps = np.sinc((pass_hz + stop_hz) / rate_hz * np.arange(-half, half + 1))
    taps *= np.kaiser(2 * half + 1, 0.1102 * (REJECTION_DB + 2 - 8.7))
    return np.asarray(taps / taps.sum())


def filters(rate_hz: float, pass_hz: float = PASS_HZ) -> list[Floats]:
    """Each stage's taps.

    The first of two is three moving averages in one. Its zeros lie where the aliases come from, so it
    rejects them by 64 dB with two thirds of a Kaiser filter's taps; the second stage makes up its droop.
    """
    *first, last = plan(rate_hz, pass_hz)
    middle_hz = rate_hz / math.prod(first)
    sharp = np.ones(1) if last == 1 else low_pass(middle_hz, pass_hz, middle_hz / last - pass_hz)
    if not first:
        return [sharp]
    average = np.full(first[0], 1 / first[0])
    # An odd length keeps the delay a whole number of samples.
    smooth = np.convolve(np.convolve(average, average), np.convolve(average, [1.0] if first[0] % 2 else [0.5, 0.5]))
    droop = smooth @ (np.arange(len(smooth)) - len(smooth) // 2) ** 2 / first[0] ** 2 / 2
    return [smooth, np.convolve(sharp, [-droop, 1 + 2 * droop, -droop])]


class _Stage:
    """Filters, decimates and mixes. Complex input is read as interleaved reals, so one kernel serves both."""

    def __init__(self, taps: Floats, decimation: int, cycles_per_sample: float, width: int) -> None:
        half = len(taps) // 2
        band = taps * np.exp(-2j * np.pi * cycles_per_sample * np.arange(-half, half + 1))
        if width == 2:
            band = np.column_stack([band, 1j * band]).ravel()
        band = np.pad(band, (0, -len(band) % filter16.LANES))
        self._taps = np.array([band.real, band.imag], np.float32)
        # As large as the sums allow, which leaves the rounding some 80 dB down.
        sizes = np.abs(self._taps)
        self._unit = float(max(sizes.sum(axis=1).max() / (65535 - len(band)), sizes.max() / 32767))
        self._whole_taps = np.rint(self._taps / self._unit).astype(np.int16)
        self._step = decimation * width
        self._turn_cycles = -cycles_per_sample * decimation % 1
        self._phase_cycles = 0.0
        self._held: Array = np.zeros(half * width, np.int16)

    def __call__(self, parts: Array) -> Samples:
        size, step = self._taps.shape[1], self._step
        held = len(self._held)
        out = np.empty(max((held + len(parts) - size) // step + 1, 0), np.complex64)
        # Only the outputs that straddle two calls are computed from a copy.
        seam = np.concatenate([self._held.astype(parts.dtype, copy=False), parts[: size + step]])
        straddling = min(-(-held // step), len(out))
        self._filter(seam, out[:straddling])
        if len(out) > straddling:
            self._filter(parts[straddling * step - held :], out[straddling:])
        used = len(out) * step
        if used >= held:
            self._held = parts[used - held :].copy()
        else:
            self._held = np.concatenate([seam[used:held], parts])
        if self._turn_cycles:
            mix(out, self._phase_cycles, self._turn_cycles)
            self._phase_cycles = (self._phase_cycles + self._turn_cycles * len(out)) % 1
        return out

    def _filter(self, parts: Array, out: Samples) -> None:
        if parts.dtype == np.int16:
            dispatch.fastest_filter()(parts, self._whole_taps, self._unit, self._step, out)
        else:
            _filter(parts, self._taps, self._step, out)


class Ddc:
    """A down-converter that brings `shift_hz` to zero.

    With real input that may lie in any Nyquist zone, and is not inverted.
    """

    def __init__(
        self, rate_hz: float, shift_hz: float, sample_type: type[np.generic], pass_hz: float = PASS_HZ
    ) -> None:
        decimations = plan(rate_hz, pass_hz)
        self.decimation = math.prod(decimations)
        self.rate_hz = rate_hz / self.decimation
        self._stages: list[_Stage] = []
        width = 2 if sample_type is np.complex64 else 1
        gain = (2 / width) / (32768 if sample_type is np.int16 else 1)
        if width == 2 and self.decimation == 1 and not shift_hz:
            return
        for taps, decimation in zip(filters(rate_hz, pass_hz), decimations, strict=True):
            self._stages.append(_Stage(gain * taps, decimation, shift_hz % rate_hz / rate_hz, width))
            rate_hz = rate_hz / decimation
            shift_hz = 0.0
            width = 2
            gain = 1.0

    def __call__(self, samples: Array) -> Samples:
        """The baseband of the next samples."""
        samples = np.ascontiguousarray(samples)
        for stage in self._stages:
            samples = stage(samples.view(samples.real.dtype))
        return samples


@kernel
def _filter(parts: Array, taps: Array, step: int, out: Array) -> None:
    size = taps.shape[1]
    real_taps, imag_taps = taps[0], taps[1]
    for k in range(len(out)):
        # Unsigned indices, since a slice or a test for a negative index here costs as much as the sums.
        first = np.uint64(k * step)
        real = imag = np.float32(0)
        for n in range(size):
            value = np.float32(parts[first + np.uint64(n)])
            real += value * real_taps[n]
            imag += value * imag_taps[n]
        out[k] = complex(real, imag)


@kernel
def mix(samples: Array, phase_cycles: float, turn_cycles: float) -> None:
    """Multiplies the samples in place by a complex oscillator with that starting phase and step, both in cycles."""
    turns = np.exp(2j * np.pi * turn_cycles * np.arange(min(256, len(samples)))).astype(np.complex64)
    for start in range(0, len(samples), 256):
        block = samples[start : start + 256]
        first = np.complex64(np.exp(2j * np.pi * ((phase_cycles + turn_cycles * start) % 1)))
        for n in range(len(block)):
            block[n] *= first * turns[n]
