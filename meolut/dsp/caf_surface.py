"""The CAF as a surface over delay and frequency: on a grid, between its points, and its highest peak.

CAF(lag, f) = sum of s1(n) conj(s2(n + lag)) exp(-j 2 pi f n / fs).
"""

import numpy as np
from scipy.fft import next_fast_len

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier
from meolut.dsp.caf import vertex

# Lags on each side that interpolation draws on.
_SKIRT = 8


@kernel
def _lag_products(s1: Array, s2: Array, first_lag: int, lags: int, block: int) -> Samples:
    """The lag products s1(n) conj(s2(n + lag)), summed over blocks."""
    out = np.zeros((lags, -(-len(s1) // block)), np.complex64)
    for row in range(lags):
        lag = first_lag + row
        low, high = max(-lag, 0), min(len(s1), len(s2) - lag)
        if block == 1:
            for n in range(low, high):
                out[row, n] = s1[n] * np.conj(s2[n + lag])
            continue
        for column in range(low // block, -(-high // block)):
            total = np.complex64(0)
            for n in range(max(column * block, low), min((column + 1) * block, high)):
                total += s1[n] * np.conj(s2[n + lag])
            out[row, column] = total
    return out


def _mixed(samples: Samples, rate_hz: float, freq_hz: float) -> Samples:
    phase = (2 * np.pi * (freq_hz / rate_hz * np.arange(len(samples)) % 1)).astype(np.float32)
    return np.asarray(samples * (np.cos(phase) - np.complex64(1j) * np.sin(phase)))


class Grid:
    """The CAF's magnitude over a range of lags (rows) and frequencies (columns), at two points for each peak width."""

    def __init__(self, s1: Samples, s2: Samples, rate_hz: float, lags: tuple[float, float], hz: tuple[float, float]):
        self.first_lag = max(int(np.floor(lags[0])) - 1, -len(s1))
        rows = max(min(int(np.ceil(lags[1])) + 1, len(s2)) - self.first_lag + 1, 1)
        low_hz, high_hz = np.clip(hz, -rate_hz / 2, rate_hz / 2)
        # Block sums droop by 4 % at the range's ends.
        block = int(min(max(0.3 * rate_hz / (high_hz - low_hz + 1e-9), 1), len(s1) // 32))
        middle_hz = (low_hz + high_hz) / 2
        products = _lag_products(_mixed(s1, rate_hz, middle_hz), s2, self.first_lag, rows, block)
        size = next_fast_len(2 * products.shape[1], real=True)
        self.step_hz = rate_hz / block / size
        reach = min(int((high_hz - middle_hz) / self.step_hz) + 2, size // 2)
        self.first_hz = float(middle_hz - reach * self.step_hz)
        self.magnitude = _magnitudes(fourier.forward(products, size), reach)


@kernel
def _magnitudes(spectra: Array, reach: int) -> Array:
    out = np.empty((len(spectra), 2 * reach + 1), np.float32)
    for row in range(len(spectra)):
        below, above = spectra[row, spectra.shape[1] - reach :], spectra[row, : reach + 1]
        for k in range(reach):
            out[row, k] = np.sqrt(below[k].real ** 2 + below[k].imag ** 2)
        for k in range(reach + 1):
            out[row, reach + k] = np.sqrt(above[k].real ** 2 + above[k].imag ** 2)
    return out


class Neighbourhood:
    """The exact CAF anywhere within `reach_lags` and `reach_hz` of a point."""

    def __init__(
        self, s1: Samples, s2: Samples, rate_hz: float, lag: float, freq_hz: float, reach_lags: float, reach_hz: float
    ) -> None:
        half = int(reach_lags) + _SKIRT + 1
        self._lags = np.arange(round(lag) - half, round(lag) + half + 1)
        self._freq_hz = freq_hz
        block = int(min(max(0.1 * rate_hz / reach_hz, 1), len(s1) // 32))
        self._products = _lag_products(_mixed(s1, rate_hz, freq_hz), s2, int(self._lags[0]), len(self._lags), block)
        self._block_s = block / rate_hz

    def magnitude(self, lags: Floats, freqs_hz: Floats) -> Floats:
        """The CAF's magnitude at each pair of a lag in samples and a frequency."""
        cycles = (np.ravel(freqs_hz) - self._freq_hz) * self._block_s
        return _interpolate(self._products, np.ravel(lags) - self._lags[0], cycles).reshape(np.shape(lags))


@kernel
def _interpolate(products: Array, rows: Array, cycles: Array) -> Floats:
    out = np.zeros(len(rows))
    mixer = np.empty(products.shape[1], np.complex64)
    for point in range(len(rows)):
        turn, value = np.exp(-2j * np.pi * cycles[point]), 1 + 0j
        for column in range(len(mixer)):
            mixer[column] = value
            value *= turn
        total, whole = 0j, int(np.floor(rows[point]))
        # The sines of a sinc at whole steps differ only in sign.
        sine = np.sin(np.pi * (rows[point] - whole + 1e-9)) / np.pi
        for row in range(max(whole - _SKIRT + 1, 0), min(whole + _SKIRT + 1, len(products))):
            apart = rows[point] - row + 1e-9
            line = np.complex64(0)
            for column in range(len(mixer)):
                line += products[row, column] * mixer[column]
            total += line * (1 - 2 * ((row - whole) & 1)) * sine / apart * (1 - (apart / _SKIRT) ** 2) ** 4
        out[point] = abs(total) / np.sinc(min(abs(cycles[point]), 0.5))
    return out


def peak(s1: Samples, s2: Samples, rate_hz: float, reach_hz: float) -> tuple[float, float, float]:
    """The lag in samples, the frequency and the magnitude of the highest peak, over all lags and `reach_hz` each way.

    Shifting a spectrum by a bin moves the frequency by half a peak's width, so a few dozen transforms cover
    the range. The best few of those rows are then refined on the exact CAF.
    """
    size = next_fast_len(len(s1) + len(s2), real=True)
    first = fourier.forward(s1, size).conj()
    second = fourier.forward(s2, size)
    plan = fourier.plan(size, inverse=True)
    rows, step_hz = [], rate_hz / size
    reach = min(int(np.ceil(reach_hz / step_hz)), size // 2)
    for shift in range(-reach, reach + 1):
        cut = size - shift % size
        np.multiply(first[size - cut :], second[:cut], out=plan.input_array[:cut])
        np.multiply(first[: size - cut], second[cut:], out=plan.input_array[cut:])
        plan.execute()
        power, at = _max_power(plan.output_array)
        rows.append((power, at - size * (at >= len(s2)), shift * step_hz))
    rows.sort(reverse=True)
    # Between rows a peak loses at most a fifth of its power.
    rivals = {lag: freq_hz for power, lag, freq_hz in reversed(rows[:4]) if power > 0.8 * rows[0][0]}
    return max(
        (refine(s1, s2, rate_hz, lag, hz, step_hz) for lag, hz in rivals.items()),
        key=lambda top: top[2],
        default=(0, 0, 0),
    )


@kernel
def _max_power(values: Array) -> tuple[float, int]:
    power = np.empty(len(values), np.float32)
    for n in range(len(values)):
        power[n] = values[n].real ** 2 + values[n].imag ** 2
    # Positive floats sort as their bits do, and an integer maximum takes vector instructions.
    bits, top, at = power.view(np.int32), np.int32(0), 0
    for n in range(len(bits)):
        top = max(top, bits[n])
    while bits[at] != top:
        at += 1
    return power[at], at


def refine(
    s1: Samples, s2: Samples, rate_hz: float, lag: float, freq_hz: float, step_hz: float
) -> tuple[float, float, float]:
    """The lag, the frequency and the magnitude of the peak that lies within a step of a grid's point."""
    near = Neighbourhood(s1, s2, rate_hz, lag, freq_hz, 1, step_hz)
    steps = np.linspace(-0.75, 0.75, 7)
    freq_hz += step_hz * (vertex(near.magnitude(np.full(7, lag, float), freq_hz + step_hz * steps)) - 3) / 4
    values = near.magnitude(lag + steps, np.full(7, freq_hz))
    return lag + (vertex(values) - 3) / 4, freq_hz, float(values.max())
