"""What a cheap radio does to the sum of all satellites' signals."""

import numpy as np

from meolut.arrays import Samples
from meolut.sim.scenario import OneAntenna

_WANDER_RAD_S = 0.1


class CheapRadio:
    """A radio with a free-running crystal, a drifting oscillator, a spur, and dropped samples."""

    def __init__(self, settings: OneAntenna, nominal_rate_hz: float, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self.rate_hz = nominal_rate_hz * (1 + 1e-6 * settings.crystal_ppm)
        # The samples that it has dropped so far.
        self.lost = 0

    def may_drop(self, count: int) -> None:
        """Decides whether to drop samples before a block of `count`. Short gaps are as common as long ones."""
        if self._settings.drop_s and self._rng.random() < count / self.rate_hz / self._settings.drop_every_s:
            self.lost += round(max(self._settings.drop_s * self.rate_hz, 1) ** self._rng.random())

    def received(self, clean: Samples, first_s: float, gain: float) -> Samples:
        """The samples with the radio's drift and spur added. `gain` is the amplitude of 0 dB-Hz."""
        time_s = first_s + np.arange(len(clean)) / self.rate_hz
        cycles = self._settings.wander_hz_s / _WANDER_RAD_S**2 * np.cos(_WANDER_RAD_S * time_s)
        turn_rad = (2 * np.pi * (cycles % 1)).astype(np.float32)
        spur = np.float32(gain * 10 ** (self._settings.spur_dbhz / 20) * bool(self._settings.spur_dbhz))
        return np.asarray(clean * (np.cos(turn_rad) + 1j * np.sin(turn_rad)) + spur, np.complex64)
