"""Signals that are not beacons: a tone, a sweep, FM voice, random BPSK and pulses of noise."""

from dataclasses import dataclass

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.dsp import fourier
from meolut.geo.frames import to_ecef
from meolut.sim.scenario import Emitters

_PULSE_S, _PULSES_PER_S = 0.004, 23.0


@dataclass(frozen=True, eq=False)
class Emission:
    """One emitter during one capture. Times count from `time_ns`."""

    group: Emitters
    time_ns: int
    lat: float
    lon: float
    height_m: float
    freq_hz: float
    stop_s: float
    seed: int

    start_s = -0.3

    @property
    def envelope_rate_hz(self) -> float:
        """The sample rate of its envelope."""
        return max(48e3, 16 * self.group.bandwidth_hz)

    def position_m(self, offset_s: Floats) -> Floats:
        """The emitter's Earth-fixed position at those times."""
        return np.broadcast_to(to_ecef(self.lat, self.lon, self.height_m), (*offset_s.shape, 3))

    def envelope(self) -> Samples:
        """The emitter's complex envelope, of unit mean power while it is on."""
        rate_hz = self.envelope_rate_hz
        time_s = np.arange(-(-round((self.stop_s - self.start_s) * rate_hz) // 4096) * 4096) / rate_hz
        envelope = self._modulation(time_s)
        if on_s := self.group.on_s:
            envelope *= (on_s[0] <= time_s + self.start_s) & (time_s + self.start_s < on_s[1])
        return envelope

    def _modulation(self, time_s: Floats) -> Samples:
        rng, rate_hz, width_hz = np.random.default_rng(self.seed), self.envelope_rate_hz, self.group.bandwidth_hz
        if self.group.kind == "pulses":
            within_s = (time_s + rng.random()) % (1 / _PULSES_PER_S)
            keyed = (within_s < _PULSE_S) / np.sqrt(_PULSE_S * _PULSES_PER_S)
            noise = rng.standard_normal(2 * len(time_s)).view(complex)
            return np.asarray(keyed * _band(noise, rate_hz, 0, width_hz / 2), np.complex64)
        if self.group.kind == "bpsk":
            symbols = rng.choice([-1.0, 1.0], int(time_s[-1] * width_hz / 2) + 1)
            return _band(symbols[(time_s * width_hz / 2).astype(int)], rate_hz, 0, width_hz / 2)
        offset_hz = np.zeros_like(time_s)
        if self.group.kind == "sweep":
            offset_hz = width_hz * (np.abs((time_s / self.group.period_s + rng.random()) % 1 - 0.5) * 2 - 0.5)
        elif self.group.kind == "voice":
            # Syllables, with pauses in which only the carrier is left.
            loudness = np.maximum(_band(rng.standard_normal(len(time_s)), rate_hz, 0, 4).real, 0)
            offset_hz = width_hz / 4 * loudness * _band(rng.standard_normal(len(time_s)), rate_hz, 300, 2500).real
        return np.asarray(np.exp(2j * np.pi * np.cumsum(offset_hz) / rate_hz), np.complex64)


def _band(values: Floats, rate_hz: float, low_hz: float, high_hz: float) -> Samples:
    """The values filtered to that band, at unit power."""
    hz = np.abs(np.fft.fftfreq(len(values), 1 / rate_hz))
    kept = fourier.backward(fourier.forward(values) * ((hz >= low_hz) & (hz <= high_hz)))
    return np.asarray(kept / np.sqrt(np.mean(np.abs(kept) ** 2)), np.complex64)
