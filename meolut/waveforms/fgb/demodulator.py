"""One antenna's burst, from a snippet and a carrier found in it to soft bits and perhaps a message."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.beacon import fgb
from meolut.beacon.fgb import decoder
from meolut.beacon.fgb.decoder import FgbMessage
from meolut.dsp import costas
from meolut.waveforms.agreement import levels_of
from meolut.waveforms.fgb import carrier, modulation
from meolut.waveforms.fgb.biphase import ANY_BITS_S, Integrator, Timing
from meolut.waveforms.fgb.carrier import CARRIER_STEPS, DATA, RESIDUAL, Carrier
from meolut.waveforms.fgb.sampling import RATE_HZ, STEP, STEPS
from meolut.waveforms.fgb.softbits import EDGE_LOSS, Frame, SoftBits
from meolut.waveforms.snippet import Demodulation

# The least detection statistic of a burst. Noise and bare tones stay below it, and a 25 dB-Hz burst averages about 40.
MIN_STATISTIC = 10.0
TIMING_REACH_S, _WIDE_REACH_S = 0.03, 0.08
# The carrier's score at about 26 dB-Hz; and how much better a reading outside the tolerances must fit.
_STRONG_CARRIER, _UNUSUAL_NATS = 80.0, 8.0
_STEP_TIMES_S = carrier.step_times_s(STEPS)
_CERTAIN_LLR = 40.0


class Reception(NamedTuple):
    """The bits of a phase-corrected burst."""

    timing: Timing
    soft: SoftBits
    frame: Frame
    decoded: FgbMessage | None

    def llr(self) -> Floats:
        """The soft bits, saturated where the BCH code has verified a bit."""
        llr = self.frame.llr()
        if self.decoded:
            known = self.decoded.known_bits
            llr[:known] = _CERTAIN_LLR * (2.0 * self.decoded.word.bits()[:known] - 1)
            if not fgb.is_long(self.decoded.word):
                llr[fgb.SHORT_BITS :] = 0
        return llr


def receive(integrator: Integrator, timing: Timing) -> Reception:
    """Refines the timing over the whole burst, then decodes."""
    frame = integrator.soft_bits(timing).framings(1)[0]
    levels = levels_of(frame.llr()) * (-1 if frame.mirrored else 1)
    timing = integrator.refine(_shifted(timing, frame), levels)
    soft = integrator.soft_bits(timing)
    frames = soft.framings()
    decoded = decoder.decode([f.framing for f in frames], soft.is_tonal) if frames[0].evidence > MIN_STATISTIC else None
    frame = frames[decoded.framing if decoded else 0]
    return Reception(_shifted(timing, frame), soft, frame, decoded)


def _shifted(timing: Timing, frame: Frame) -> Timing:
    return Timing(timing.time_s + frame.shift * timing.bit_s, timing.bit_s)


def open_loop_phase(samples: Samples, found: Carrier) -> tuple[Floats, float]:
    """The carrier's phase and amplitude before anything is known of the bits."""
    since_s = _STEP_TIMES_S - found.start_s
    middle_s = since_s - modulation.CARRIER_S / 2
    phase_rad = 2 * np.pi * middle_s * (found.offset_hz + found.drift_hz_s * middle_s / 2)
    gain, errors, information = carrier.open_loop_errors(
        carrier.step_sums(carrier.derotate(samples, phase_rad), STEP), since_s
    )
    slow_rad = costas.fit_phase(_STEP_TIMES_S, errors, information, _STEP_TIMES_S, 3)
    return phase_rad + np.angle(gain) + slow_rad, float(abs(gain)) / STEP


def tracked_phase(soft: SoftBits, timing: Timing, long: bool, llr: Floats | None = None) -> Floats:
    """The residual carrier phase, from the Costas loop and a fit over the burst. `llr` holds any known bits."""
    index = np.arange(len(soft.sums)) - CARRIER_STEPS
    message = (index >= 0) & (index < (fgb.LONG_BITS if long else fgb.SHORT_BITS))
    plain = (index < 0) & (index > -CARRIER_STEPS) & (np.abs(soft.sums) > 0.02 * soft.total)
    carrier_level, data_level = soft.total * (plain + RESIDUAL * message), soft.data * message
    prior = np.zeros(len(index))
    if llr is not None:
        prior[CARRIER_STEPS:][: len(llr)] = llr / 2
    time_s = timing.time_s + (index - 23.5) * timing.bit_s

    def refine(phase_rad: Floats, at_s: Floats) -> Floats:
        errors = costas.phase_errors(
            soft.sums, soft.differences, carrier_level, data_level, soft.noise, prior, phase_rad
        )
        return costas.fit_phase(time_s, *errors, at_s, carrier.MAX_ORDER)

    loop_rad = costas.costas_loop(soft.sums, soft.differences, carrier_level, data_level, soft.floor)
    return refine(refine(loop_rad, time_s), _STEP_TIMES_S)


def demodulate(samples: Samples, found: Carrier) -> Demodulation | None:
    """Demodulates the burst that has that carrier, or returns None if the carrier is unmodulated.

    Only a strong burst that fails within the standard's tolerances is tried outside them, so weak ones lose nothing.
    """
    phase_rad, amplitude = open_loop_phase(samples, found)
    integrator = Integrator(carrier.derotate(samples, phase_rad))
    around_s = found.start_s + modulation.BEFORE_S
    usual = _demodulate(samples, phase_rad, integrator, integrator.search(around_s, TIMING_REACH_S, amplitude))
    if found.score < _STRONG_CARRIER or (
        usual and usual.message and not usual.corrected_bits and abs(usual.bit_s * modulation.BIT_RATE - 1) < 0.0115
    ):
        return usual
    timing = integrator.search(around_s, _WIDE_REACH_S, amplitude, ANY_BITS_S)
    if usual and abs(timing.time_s - usual.time_s) < 2e-4 and abs(timing.bit_s / usual.bit_s - 1) < 1e-3:
        return usual
    wide = _demodulate(samples, phase_rad, integrator, timing)
    return wide if wide and wide.evidence > (usual.evidence if usual else MIN_STATISTIC) + _UNUSUAL_NATS else usual


def _demodulate(samples: Samples, phase_rad: Floats, integrator: Integrator, timing: Timing) -> Demodulation | None:
    soft = integrator.soft_bits(timing)
    frame = soft.framings(1)[0]
    if frame.evidence < MIN_STATISTIC / 2:
        return None
    phase_rad = phase_rad + tracked_phase(soft, timing, frame.framing.long_log_odds > 0)
    reception = receive(Integrator(carrier.derotate(samples, phase_rad)), timing)
    return describe(reception, phase_rad) if reception.frame.evidence > MIN_STATISTIC else None


def describe(reception: Reception, phase_rad: Floats) -> Demodulation:
    """The `Demodulation` of a received burst with that carrier phase."""
    timing, soft, frame, decoded = reception
    burst = np.abs(_STEP_TIMES_S - timing.time_s) < modulation.BEFORE_S
    since_s = _STEP_TIMES_S[burst] - _STEP_TIMES_S[burst].mean()
    residual = soft.sums.real[CARRIER_STEPS:][: fgb.SHORT_BITS].mean()
    # The edges pass through zero phase, which moves a little of the data into the carrier.
    deviation_rad = np.arctan2(soft.data / EDGE_LOSS, residual - (1 - EDGE_LOSS) * soft.total * DATA)
    return Demodulation(
        time_s=timing.time_s,
        bit_s=timing.bit_s,
        offset_hz=float(since_s @ phase_rad[burst] / (since_s @ since_s) / (2 * np.pi)),
        phase_rad=phase_rad,
        amplitude=soft.total / STEP,
        deviation_rad=min(max(float(deviation_rad), 0.8), 1.4),
        cn0_dbhz=soft.cn0_dbhz,
        evidence=frame.evidence,
        llr=reception.llr(),
        mirrored=frame.mirrored,
        message=decoded.message if decoded else None,
        self_test=frame.framing.self_test,
        corrected_bits=decoded.corrected_bits if decoded else 0,
        doubt=float(decoded.doubt) if decoded else 1.0,
    )


def sent_levels(llr: Floats) -> Floats:
    """The mean level, from -1 to 1, of each bit that was sent."""
    return levels_of(llr if llr[fgb.SHORT_BITS :].any() else llr[: fgb.SHORT_BITS])


def rebuild(samples: Samples, burst: Demodulation) -> Samples:
    """The burst as it lies in the snippet, without the noise."""
    shape = modulation.Shape(burst.bit_s, burst.deviation_rad)
    levels = sent_levels(burst.llr) * (-1 if burst.mirrored else 1)
    model = carrier.derotate(modulation.envelope(levels, shape, -burst.time_s, RATE_HZ, len(samples)), -burst.phase_rad)
    if not samples[0]:
        model[samples == 0] = 0
    # Uncertain bits are already scaled down, so the fit must not scale them up again.
    gain = np.vdot(model, samples) / (np.vdot(model, model).real + 1e-30)
    return np.asarray(model * np.complex64(gain * min(1.0, 1.1 * burst.amplitude / float(abs(gain) + 1e-30))))
