"""The separate peaks of the CAF of two signals of unknown kind, and the moments that say how sharp they are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import caf, fourier
from meolut.dsp.caf_surface import Neighbourhood
from meolut.dsp.lines import dechirped

_SMOOTHING_BINS = 49
# A signal is taken to be there if so many bins stand this far over the floor.
_MIN_BINS, _OVER_FLOOR = 200, 1.7
# Noise passes this in about one search of fifty.
_MIN_SNR = 20.0
_LAG_STEP, _MAX_CELLS = 2, 200_000
# A peak's own sidelobes lie within these.
_SAME_S, _SAME_HZ = 1.5e-3, 12.0


class CafPeak(NamedTuple):
    """How much later and how much higher the second signal holds what the first does, and the peak's SNR."""

    delay_s: float
    shift_hz: float
    snr: float


class Moments(NamedTuple):
    """Where in the first signal the correlated part lies, its rms duration and bandwidth, and its duty cycle."""

    time_s: float
    duration_s: float
    offset_hz: float
    bandwidth_hz: float
    duty: float

    def sigmas(self, snr: float) -> Floats:
        """The standard deviations of a peak's delay and frequency, by Stein's formulas."""
        return np.asarray(1 / (2 * np.pi * np.sqrt(2 * snr) * np.array([self.bandwidth_hz, self.duration_s])))


def whitened(samples: Samples) -> Samples | None:
    """The samples with a flat spectrum wherever that stands over the noise; None if too little of its middle does."""
    spectrum = fourier.forward(samples)
    smooth = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, _SMOOTHING_BINS, mode="wrap").clip(1e-30)
    passed = smooth[(np.abs(np.fft.fftfreq(len(smooth), 1.0)) < 0.43) & (smooth > 1e-7 * smooth.max())]
    floor = float(np.quantile(passed, 0.25)) if len(passed) else np.inf
    if np.sum(smooth[np.abs(np.fft.fftfreq(len(smooth), 1.0)) < 0.25] > _OVER_FLOOR * floor) < _MIN_BINS:
        return None
    share = np.maximum(1 - 1.25 * floor / smooth, 0)
    return fourier.backward(spectrum * np.sqrt(share / smooth / len(smooth)).astype(np.float32))


@kernel
def _lag_product(first: Array, second: Array, lag: int, block: int, out: Array) -> None:
    out[:] = 0
    low, high = max(-lag, 0) // block + 1, min(len(first), len(second) - lag) // block
    a, b, sums = first[low * block :], second[low * block + lag :], out[low:high]
    if block == 1:
        for k in range(len(sums)):
            sums[k] = np.conj(a[k]) * b[k]
    for offset in range(block if block > 1 else 0):
        for k in range(len(sums)):
            sums[k] += np.conj(a[k * block + offset]) * b[k * block + offset]


@kernel
def _over(spectrum: Array, scale: Array, lag: int, out: Array, count: int) -> int:
    """Appends the SNR, lag and bin of each cell that passes the threshold, and returns the new count of rows."""
    power = np.empty(len(spectrum), np.float32)
    for k in range(len(power)):
        power[k] = (spectrum[k].real ** 2 + spectrum[k].imag ** 2) * scale[k]
    # A row that a ridge fills is noisier than the rest.
    noise = max(float(power.mean()), 1.0)
    for k in range(len(power)):
        if power[k] > _MIN_SNR * noise and count < len(out):
            out[count, 0], out[count, 1], out[count, 2] = power[k] / noise, lag, k
            count += 1
    return count


class CafSearch:
    """The search of two signals' CAF within `reach_s`, and within the band that sums of `block` samples leave.

    If both signals are the same one, its CAF is symmetric. Only positive delays are then searched, and the ridge at
    0 Hz is left out.
    """

    def __init__(self, first: Samples, second: Samples, rate_hz: float, reach_s: float, block: int) -> None:
        self._first, self._second, self._rate_hz, self._block = first, second, rate_hz, block
        reach = round(reach_s * rate_hz)
        self._lags = range(_LAG_STEP if first is second else -reach, reach, _LAG_STEP)
        self._bins = np.fft.fftfreq(len(first) // block, block / len(first)).round().astype(int)
        # Both spectra have gaps, so the noise is stronger at the shifts that bring their occupied parts together.
        spectra = fourier.forward(np.abs(fourier.forward(np.array([first, second]))) ** 2)
        overlap = fourier.backward(spectra[0].conj() * spectra[1]).real / len(first) ** 4
        self._noise = np.maximum(overlap, 0.05 * overlap.max())[self._bins]
        self._cells, self._count = np.empty((_MAX_CELLS, 3), np.float32), 0

    def steps(self) -> Iterator[None]:
        """Does the search, and yields every ten milliseconds or so."""
        scale = (1 / self._noise).astype(np.float32)
        for lag in self._lags:
            plan = fourier.plan(len(self._bins))
            _lag_product(self._first, self._second, lag, self._block, plan.input_array)
            plan.execute()
            self._count = _over(plan.output_array, scale, lag, self._cells, self._count)
            if lag % (256 * self._block) < _LAG_STEP:
                yield

    def peaks(self, most: int) -> list[CafPeak]:
        """The strongest peaks on the search's grid. No one delay may fill the list, as a periodic signal's would."""
        snr, lag, column = self._cells[: self._count].T.astype(float)
        delay_s, shift_hz = lag / self._rate_hz, self._bins[column.astype(int)] * self._rate_hz / len(self._first)
        if is_auto := self._first is self._second:
            snr[np.abs(shift_hz) < _SAME_HZ] = 0
        found = list[CafPeak]()
        while len(found) < most and snr.any():
            found.append(top := CafPeak(*(float(each[np.argmax(snr)]) for each in (delay_s, shift_hz, snr))))
            near, apart_hz = np.abs(delay_s - top.delay_s) < _SAME_S, np.abs(shift_hz - top.shift_hz)
            crowded = is_auto and sum(abs(old.delay_s - top.delay_s) < _SAME_S for old in found) > most // 6
            snr[(near & ((apart_hz < _SAME_HZ) | crowded)) | (apart_hz < 2)] = 0
        return found


def refined(first: Samples, second: Samples, rate_hz: float, peak: CafPeak) -> CafPeak:
    """A peak moved from the search's grid to the top of the exact CAF."""
    lag, freq_hz = peak.delay_s * rate_hz, -peak.shift_hz
    near = Neighbourhood(first, second, rate_hz, lag, freq_hz, 3, 7.0)
    for count, step_hz, step in ((25, 0.5, 0.5), (5, 0.1, 0.2)):
        steps = np.arange(count) - count // 2.0
        values = near.magnitude(np.full(count, lag), freq_hz + step_hz * steps)
        freq_hz += step_hz * (caf.vertex(values) + steps[0])
        steps = steps[np.abs(steps) < 5]
        lag += step * (caf.vertex(near.magnitude(lag + step * steps, np.full(len(steps), freq_hz))) + steps[0])
    return CafPeak(lag / rate_hz, -freq_hz, peak.snr)


def moments(first: Samples, second: Samples, rate_hz: float, peak: CafPeak) -> Moments:
    """The moments of what two signals have in common at one peak of their CAF."""
    spectrum = fourier.forward(dechirped(second, rate_hz, 0.0, peak.shift_hz))
    caf.delay(spectrum, -peak.delay_s * rate_hz)
    hz = np.fft.fftshift(np.fft.fftfreq(len(first), 1 / rate_hz))
    products = first.conj() * fourier.backward(spectrum)
    in_time = _spread(np.arange(len(first)) / rate_hz, products, 16)
    in_frequency = _spread(hz, np.fft.fftshift(fourier.forward(first).conj() * spectrum), 128)
    # Products of neighbouring blocks keep the signal's power, and lose the noise's.
    blocks = (products.reshape(-1, 32).sum(axis=1) / (products.sum() + 1e-30)).real
    return Moments(*in_time, *in_frequency, float(min(1 / (len(blocks) * abs(blocks[1:] @ blocks[:-1]) + 1e-9), 1)))


def _spread(axis: Array, products: Samples, parts: int) -> tuple[float, float]:
    """The mean and the standard deviation along an axis of the products' coherent part."""
    sums = products.reshape(parts, -1).sum(axis=1) / (products.sum() + 1e-30)
    weights = np.where(sums.real > 2 * np.abs(sums.imag).mean(), sums.real, 0) + 1e-12
    points = axis.reshape(parts, -1).mean(axis=1)
    mean = float(np.average(points, weights=weights))
    variance = np.average((points - mean) ** 2, weights=weights) + (points[1] - points[0]) ** 2 / 12
    return mean, float(np.sqrt(variance))
