"""One burst's way through one satellite to one antenna.

Light time is solved here in an inertial frame, apart from the receiver's Earth-fixed formulas, so that
the two cannot share a mistake.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.geo.catalogue import Repeater
from meolut.geo.frames import EARTH_RATE_RAD_S, turn_about_pole
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.sim.beacons import Transmission
from meolut.sim.emitters import Emission
from meolut.sim.propagation import FADING_STEP_S, AtmosphereModel, fading

# Follows a wave or a turn over a second to a thousandth of a cycle.
_DEGREE = 5
Track = Callable[[Floats], Floats]


def light_time_s(sender: Track, receiver: Track, arrival_s: Floats) -> Floats:
    """The light time of signals that arrive at those times, solved in an inertial frame."""
    target_m = receiver(arrival_s)
    delay_s = np.full_like(arrival_s, 0.08)
    for _ in range(3):
        origin_m = turn_about_pole(sender(arrival_s - delay_s), -EARTH_RATE_RAD_S * delay_s)
        delay_s = np.linalg.norm(target_m - origin_m, axis=-1) / C_MPS
    return delay_s


@dataclass(frozen=True)
class Link:
    """One burst's path through one satellite.

    Its polynomials take the time at the antenna, in seconds from the burst's own.
    """

    burst: Transmission | Emission
    cn0_dbhz: float
    toa_s: float
    foa_hz: float
    foa_rate_hz_s: float
    sent_s: Floats
    cycles: Floats
    inverted: bool
    # The complex gain, every `FADING_STEP_S` from the burst's start.
    gains: Array

    def add_to(self, samples: Samples, first_s: float, rate_hz: float, envelope: Samples, gain: float) -> None:
        """Adds the burst to samples that start at `first_s`. `gain` is the amplitude of 0 dB-Hz."""
        if not self.burst.start_s - len(samples) / rate_hz < first_s < self.burst.stop_s + 0.3:
            return
        index = polynomial.polysub(self.sent_s, [self.burst.start_s]) * self.burst.envelope_rate_hz
        amplitude = gain * 10 ** (self.cn0_dbhz / 20)
        source, gains = (envelope.conj(), self.gains.conj()) if self.inverted else (envelope, self.gains)
        _add(
            samples,
            first_s,
            1 / rate_hz,
            source,
            index,
            self.cycles,
            amplitude * gains,
            FADING_STEP_S * self.burst.envelope_rate_hz,
        )


def connect(
    burst: Transmission | Emission,
    satellite: Track,
    repeater: Repeater,
    station_m: Floats,
    zero_hz: float,
    cn0_dbhz: float,
    phase_cycles: float,
    atmosphere_model: AtmosphereModel | None = None,
) -> Link:
    """The link of a burst through a satellite to the station.

    `zero_hz` is the downlink frequency at the samples' 0 Hz.
    """
    ground_s = np.linspace(burst.start_s, burst.stop_s, 7) + 0.17
    relayed_s = ground_s - light_time_s(satellite, lambda _: station_m, ground_s)
    heard_s = relayed_s - repeater.delay_s
    uplink_s = light_time_s(burst.position_m, satellite, heard_s)
    # What the atmosphere adds to each leg: to the modulation's delay, then the carrier's.
    up_s = down_s = np.zeros((2, 1))
    if atmosphere_model:
        satellite_m = satellite(heard_s)
        time_s = burst.time_ns % (86_400 * NS) / NS + heard_s
        up_s = np.array(
            atmosphere_model.delays_s(burst.position_m(heard_s - uplink_s), satellite_m, time_s, burst.freq_hz)
        )
        down_s = np.array(
            atmosphere_model.delays_s(station_m, satellite_m, time_s, repeater.downlink_hz(burst.freq_hz))
        )
    sent_s = heard_s - uplink_s - up_s - down_s
    uplink_cycles = (-1 if repeater.inverted else 1) * burst.freq_hz * sent_s[1]
    cycles = uplink_cycles + repeater.translation_hz * (relayed_s - down_s[1]) - zero_hz * ground_s
    toa_s = float(polynomial.polyfit(sent_s[0], uplink_s + up_s[0], _DEGREE)[0])
    _, delay_rate, half_bend, *_ = polynomial.polyfit(heard_s - toa_s, uplink_s + up_s[1], _DEGREE)
    gains = np.ones(2, complex)
    if isinstance(burst, Transmission) and (burst.beacon.group.reflection or burst.beacon.group.scintillation):
        gains = fading(burst, satellite(np.zeros(())), np.random.default_rng(round(phase_cycles * 1e15)))
    return Link(
        burst,
        cn0_dbhz,
        toa_s,
        float(burst.freq_hz * (1 - delay_rate)),
        float(-2 * burst.freq_hz * half_bend),
        polynomial.polyfit(ground_s, sent_s[0], _DEGREE),
        polynomial.polyfit(ground_s, cycles - cycles[0] + phase_cycles, _DEGREE),
        repeater.inverted,
        gains,
    )


@kernel
def _polynomial(c: Array, x: float) -> float:
    value = 0.0
    for k in range(len(c) - 1, -1, -1):
        value = value * x + c[k]
    return value


@kernel
def _add(
    out: Array,
    first_s: float,
    step_s: float,
    envelope: Array,
    index: Array,
    cycles: Array,
    gains: Array,
    gain_step: float,
) -> None:
    """Adds a delayed and rotated envelope to `out`.

    Delay and phase are exact every 64 samples, and linear in between.
    """
    for block in range(0, len(out), 64):
        time_s = first_s + block * step_s
        at = _polynomial(index, time_s)
        stride = (_polynomial(index, time_s + 64 * step_s) - at) / 64
        if at + 64 * stride < 0 or at > len(envelope):
            continue
        phase = _polynomial(cycles, time_s)
        turn = np.exp(2j * np.pi * (_polynomial(cycles, time_s + 64 * step_s) - phase) / 64)
        place = min(max((at + 32 * stride) / gain_step, 0.0), len(gains) - 1.001)
        gain = gains[int(place)] + place % 1 * (gains[int(place) + 1] - gains[int(place)])
        carrier = gain * np.exp(2j * np.pi * (phase % 1))
        for n in range(block, min(block + 64, len(out))):
            k = int(at)
            if at >= 0 and k + 1 < len(envelope):
                out[n] += carrier * (envelope[k] + (at - k) * (envelope[k + 1] - envelope[k]))
            carrier *= turn
            at += stride
