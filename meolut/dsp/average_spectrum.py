"""A stream's spectrum over the last ten seconds, from a short block of it four times a second."""

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.dsp import fourier

LOOK_EVERY_S = 0.25
_BLOCK_S, _MAX_BLOCK, _CELL_HZ = 0.024, 1 << 16, 2e3
_SLOW_LOOKS, _FAST_LOOKS = 40, 4
_PULSE_OVER_MEDIAN = 16.0
# The mean logarithm of noise lies this far under the logarithm of its mean, in dB. A carrier's does not.
_NOISE_LOG_BIAS_DB, _HANN_BINS = 2.51, 1.5
_CARRIER_DB, _FLOOR_CELLS = 6.0, 3


class AverageSpectrum:
    """Exponential averages of the power in dB. Averaging logarithms keeps bursts from counting."""

    def __init__(self, rate_hz: float) -> None:
        size = min(1 << round(np.log2(rate_hz * _BLOCK_S)), _MAX_BLOCK)
        self._rate_hz, self._gap = rate_hz, max(round(rate_hz * LOOK_EVERY_S) - size, 0)
        self._block, self._window = np.zeros(size, np.complex64), np.hanning(size).astype(np.float32)
        self._cell = min(1 << max(round(np.log2(_CELL_HZ * size / rate_hz)), 0), size)
        self._slow_db, self._fast_db = np.zeros((2, size), np.float32)
        self._offsets_hz = self._by_cell(np.fft.fftfreq(size, 1 / rate_hz)).mean(axis=1)
        # The samples of the block so far; negative while it waits for the next.
        self._filled = self.looks = 0

    def add(self, samples: Samples) -> None:
        """Takes the next samples."""
        while len(samples) > -min(self._filled, 0):
            samples, self._filled = samples[-min(self._filled, 0) :], max(self._filled, 0)
            count = min(len(samples), len(self._block) - self._filled)
            self._block[self._filled : self._filled + count] = samples[:count]
            samples, self._filled = samples[count:], self._filled + count
            if self._filled == len(self._block):
                self._look()
                self._filled = -self._gap
        self._filled += len(samples)

    def _look(self) -> None:
        power = self._block.real**2 + self._block.imag**2
        # Pulses would lift the whole band, and so hide part of a rise.
        quiet = power < _PULSE_OVER_MEDIAN * np.median(power[:: len(power) // 256 + 1])
        spectrum = fourier.forward(self._block * (self._window * quiet))
        power_db = 10 * np.log10(spectrum.real**2 + spectrum.imag**2 + np.float32(1e-30))
        self.looks += 1
        self._slow_db += (power_db - self._slow_db) / min(self.looks, _SLOW_LOOKS)
        self._fast_db += (power_db - self._fast_db) / min(self.looks, _FAST_LOOKS)

    def _by_cell(self, values: Array) -> Array:
        return np.fft.fftshift(values).reshape(-1, self._cell)

    def noise_db(self, fast: bool = False) -> tuple[Floats, Floats]:
        """The offsets of cells of about 2 kHz, and the median power in each. `fast` averages over one second."""
        cells_db = self._by_cell(self._fast_db if fast else self._slow_db)
        return self._offsets_hz, np.median(cells_db, axis=1, overwrite_input=True).astype(float)

    def carriers(self) -> list[tuple[float, float]]:
        """The offset and the C/N0 of each steady carrier, strongest first."""
        from scipy import ndimage

        power_db, bin_hz = np.fft.fftshift(self._slow_db), self._rate_hz / len(self._block)
        over_db = power_db - ndimage.median_filter(self.noise_db()[1], _FLOOR_CELLS).repeat(self._cell)
        bins = np.flatnonzero((over_db > _CARRIER_DB) & (power_db == ndimage.maximum_filter1d(power_db, 7)))
        cn0_dbhz = over_db[bins] - _NOISE_LOG_BIAS_DB + 10 * np.log10(_HANN_BINS * bin_hz)
        found = zip(((bins - len(power_db) // 2) * bin_hz).tolist(), cn0_dbhz.tolist(), strict=True)
        return sorted(found, key=lambda carrier: -carrier[1])
