"""What a repeater does besides translating: it relays its own noise, and holds its output power constant."""

from collections.abc import Hashable

import numpy as np

from meolut.arrays import Samples
from meolut.dsp import fourier

_BANDWIDTH_HZ, _FILTER_ORDER = 90e3, 8
_LEVEL_CONTROL_S = 0.03


class Repeaters:
    """The repeaters' noise and level control, for blocks of samples in which `gain` is the amplitude of 0 dB-Hz."""

    def __init__(self, rise_db: float, rate_hz: float, gain: float, rng: np.random.Generator) -> None:
        self._density = (10 ** (rise_db / 10) - 1) * gain**2
        self._rate_hz, self._rng = rate_hz, rng
        self._signal_power: dict[Hashable, float] = {}

    def relayed(self, key: Hashable, signals: Samples, center_hz: float, share: float) -> Samples:
        """One repeater's output, centred on that offset, if it makes that share of the rise."""
        from scipy.signal import lfilter  # SciPy's filters take a second to import

        density, count = self._density * share, len(signals)
        apart_hz = (np.fft.fftfreq(count, 1 / self._rate_hz) - center_hz + self._rate_hz / 2) % self._rate_hz
        response = (1 + ((apart_hz - self._rate_hz / 2) / (_BANDWIDTH_HZ / 2)) ** (2 * _FILTER_ORDER)) ** -0.5
        white = self._rng.standard_normal(2 * count, np.float32).view(np.complex64)
        noise = fourier.backward(white * (response * np.sqrt(density * self._rate_hz / 2 / count)).astype(np.float32))
        decay = np.exp(-1 / (self._rate_hz * _LEVEL_CONTROL_S))
        power, (self._signal_power[key],) = lfilter(
            [1 - decay], [1, -decay], np.abs(signals) ** 2, zi=[self._signal_power.get(key, 0.0)]
        )
        return np.asarray((signals + noise) / np.sqrt(1 + power / (density * _BANDWIDTH_HZ)), np.complex64)
