"""The waveform that a simulated beacon's transmitter makes of its message. Times count from the reference epoch."""

from dataclasses import dataclass

import numpy as np

from meolut.arrays import Samples
from meolut.beacon import fgb, sgb
from meolut.dsp import fourier
from meolut.sim.scenario import Beacons
from meolut.waveforms.fgb import modulation
from meolut.waveforms.sgb import spreading

_PERIODS, _LEAD_CHIPS, _SAMPLES_PER_CHIP = 39_200, 384, 16
# What a repeater passes.
_REACH_HZ = 48e3
_CHIP_RATE_TOLERANCE = 0.6 / spreading.CHIP_RATE_HZ


@dataclass(frozen=True)
class BiphaseSignal:
    """A first-generation transmitter."""

    shape: modulation.Shape
    start_s, stop_s, rate_hz = -0.27, 0.32, 400e3

    def envelope(self, message: str, self_test: bool) -> Samples:
        """The complex envelope of a burst with that message."""
        bits = fgb.from_hex(message, self_test).bits()[: fgb.SYNC_BITS + 4 * len(message)]
        count = round((self.stop_s - self.start_s) * self.rate_hz)
        return modulation.envelope(2.0 * bits - 1, self.shape, self.start_s, self.rate_hz, count)

    def facts(self) -> dict[str, object]:
        """The signal's parameters, for the truth file."""
        shape = self.shape
        return {"bit_rate": 1 / shape.bit_s} | {
            key: getattr(shape, key) for key in ("deviation_rad", "rise_s", "carrier_s")
        }


@dataclass(frozen=True)
class SpreadSignal:
    """A second-generation transmitter."""

    chips: str
    chip_rate_hz: float
    # Q over I: its sign is the beacon's own choice, and its size may be 15 % off.
    quadrature: float

    @property
    def start_s(self) -> float:
        """The time of the envelope's first sample."""
        return -_LEAD_CHIPS / self.chip_rate_hz

    @property
    def stop_s(self) -> float:
        """The time at which the envelope ends."""
        return self.start_s + _PERIODS / self.chip_rate_hz

    @property
    def rate_hz(self) -> float:
        """The sample rate of the envelope."""
        return _SAMPLES_PER_CHIP * self.chip_rate_hz

    def envelope(self, message: str, self_test: bool) -> Samples:
        """The complex envelope of a burst with that message."""
        rows = spreading.chips(sgb.from_hex(message).bits(), self_test or message[0] >= "8")
        bins, (on_i, on_q) = spreading.arm_spectra(rows, _PERIODS, _LEAD_CHIPS, _REACH_HZ, self.chips)
        kept = on_i + 1j * self.quadrature * on_q
        spectrum = np.zeros(_PERIODS * _SAMPLES_PER_CHIP, np.complex64)
        spectrum[bins] = kept * np.sqrt(spreading.CHIPS / _PERIODS) / np.linalg.norm(kept)
        return fourier.backward(spectrum)

    def facts(self) -> dict[str, object]:
        """The signal's parameters, for the truth file."""
        return {"chips": self.chips, "chip_rate_hz": self.chip_rate_hz}


Signal = BiphaseSignal | SpreadSignal


def draw_signal(group: Beacons, rng: np.random.Generator) -> Signal:
    """A random transmitter within a group's ranges."""
    if group.generation == 2:
        return SpreadSignal(
            str(rng.choice(spreading.SHAPES)) if group.chips == "any" else group.chips,
            spreading.CHIP_RATE_HZ * (1 + _CHIP_RATE_TOLERANCE * rng.uniform(-1, 1)),
            float(rng.choice([-1, 1])) * rng.uniform(0.87, 1.15),
        )
    rise_s = rng.uniform(*group.rise_s)
    lopsided = group.edges == "lopsided"
    return BiphaseSignal(
        modulation.Shape(
            bit_s=1 / rng.uniform(*group.bit_rate),
            deviation_rad=rng.uniform(*group.deviation_rad),
            rise_s=rise_s,
            fall_s=rng.uniform(*group.rise_s) if lopsided else rise_s,
            skew_s=rng.uniform(-60e-6, 60e-6) if lopsided else 0.0,
            carrier_s=rng.uniform(*group.carrier_s),
            straight=group.edges == "straight",
        )
    )
