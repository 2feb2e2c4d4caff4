"""Diversity combining: decides which antennas' snippets hold one burst, adds them, and decodes the sum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.beacon import fgb
from meolut.beacon.fgb import decoder
from meolut.beacon.fgb.decoder import Framing
from meolut.dsp import fourier
from meolut.waveforms.agreement import MIN_AGREEMENT, agreement, levels_of
from meolut.waveforms.fgb import carrier, demodulator, modulation
from meolut.waveforms.fgb.biphase import Integrator, Timing, bits_like_s
from meolut.waveforms.fgb.carrier import STEP_S, Carrier
from meolut.waveforms.fgb.demodulator import TIMING_REACH_S, Reception
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S, STEP, STEPS
from meolut.waveforms.fgb.softbits import Frame, SoftBits
from meolut.waveforms.interface import Combination, DemodulatedSnippet, Match
from meolut.waveforms.snippet import Snippet

_SEARCHED_CARRIERS = 3
# Noise passes this in about one cut of a hundred; 20 dB-Hz averages 24.
MIN_CARRIER_SCORE = 13.5
# Two beacons with nearly the same message seldom send at one instant. So snippets that decode differently are copies of
# one burst, unless each favours its own message by this much.
_DISTINCT_NATS = 30.0


class DerotatedSnippet(DemodulatedSnippet):
    """A snippet that keeps its samples with the carrier taken out."""

    @cached_property
    def samples(self) -> Samples:
        """The snippet's samples with the carrier's phase removed."""
        return carrier.derotate(self.snippet.samples, self.demodulation.phase_rad)

    @cached_property
    def integrator(self) -> Integrator:
        """The integrate-and-dump filter over those samples."""
        return Integrator(self.samples)

    @property
    def soft(self) -> SoftBits:
        """Its soft bits at its own timing, as they were before any decoding."""
        return self.integrator.soft_bits(Timing(self.demodulation.time_s, self.demodulation.bit_s))


def _derotated(demodulated: DemodulatedSnippet) -> DerotatedSnippet:
    return (
        demodulated
        if isinstance(demodulated, DerotatedSnippet)
        else DerotatedSnippet(demodulated.snippet, demodulated.demodulation)
    )


def match(demodulated: DemodulatedSnippet, llr: Floats, bit_s: float) -> Match:
    """Aligns a snippet with known soft bits, and measures how well it agrees with them."""
    around_s = (demodulated.demodulation.time_s + REFERENCE_S) / 2
    reach_s = TIMING_REACH_S + abs(demodulated.demodulation.time_s - around_s)
    integrator = _derotated(demodulated).integrator
    timing, sign = integrator.align(levels_of(llr), bit_s, around_s, reach_s)
    soft = integrator.soft_bits(timing)
    own = sign * soft.frame_llr()
    weight = soft.total / float(np.mean(soft.noise))
    return Match(demodulated, timing.time_s, sign < 0, own, agreement(llr, own), weight)


def combine(seed: DemodulatedSnippet, others: Sequence[DemodulatedSnippet]) -> Combination:
    """Adds to the seed every snippet whose soft bits agree, and decodes the sum.

    The waveforms are added, not the bits, so the sum finds its own frame start and bit rate even if the
    seed had them wrong.
    """
    first = seed.demodulation
    soft = _derotated(seed).soft
    own = soft.frame_llr() * (-1 if first.mirrored else 1)
    matches = [Match(seed, first.time_s, first.mirrored, own, np.inf, soft.total / float(np.mean(soft.noise)))]
    margins = {each: min(_margin(seed, each), _margin(each, seed)) for each in others if _is_rival(seed, each)}
    remaining = [each for each in others if margins.get(each, 0.0) < _DISTINCT_NATS]
    # If the seed's message is in question, its decoded bits must not keep out the copies that would correct it.
    llr = own * (first.llr != 0) if margins.keys() & remaining else first.llr
    bit_s = first.bit_s
    result = None
    for _ in range(3):
        count = len(matches)
        for demodulated in list(remaining):
            if (found := match(demodulated, llr, bit_s)).agreement > MIN_AGREEMENT:
                matches.append(found)
                remaining.remove(demodulated)
                llr = llr + found.llr * (llr != 0)
        if result and len(matches) == count:
            break
        result = add(matches, bit_s, search=not first.message)
        llr, bit_s = result.llr, result.bit_s
        matches = list(result.matches)
        if not remaining:
            break
    assert result
    return result


def _is_rival(a: DemodulatedSnippet, b: DemodulatedSnippet) -> bool:
    """Whether both have decoded, and to different first fields."""
    first, second = a.demodulation.message, b.demodulation.message
    return bool(first and second and first[:20] != second[:20])


def _margin(own: DemodulatedSnippet, rival: DemodulatedSnippet) -> float:
    """The log-likelihood by which a snippet's soft bits favour its own message over its rival's."""
    words = (fgb.from_hex(each.demodulation.message or "") for each in (own, rival))
    return decoder.margin(_derotated(own).soft.frame_llr() * (-1 if own.demodulation.mirrored else 1), *words)


def add(matches: Sequence[Match], bit_s: float, search: bool = False) -> Combination:
    """Adds aligned snippets by maximal-ratio combining, and decodes the sum. `search` finds its bit timing afresh."""
    total = np.zeros(LENGTH, np.complex64)
    weights = np.array([found.weight for found in matches])
    amplitude = 0.0
    for found, weight in zip(matches, weights / weights.sum(), strict=True):
        samples = np.roll(_derotated(found.demodulated).samples, round((REFERENCE_S - found.time_s) * RATE_HZ))
        total += np.float32(weight) * (samples.conj() if found.mirrored else samples)
        amplitude += weight * found.demodulated.demodulation.amplitude
    integrator = Integrator(total)
    timing = Timing(REFERENCE_S, bit_s)
    timing = integrator.search(REFERENCE_S, TIMING_REACH_S, amplitude, bits_like_s(bit_s)) if search else timing
    reception = demodulator.receive(integrator, timing)
    late_s = reception.timing.time_s - REFERENCE_S
    flipped = reception.frame.mirrored
    moved = [replace(m, time_s=m.time_s + late_s, mirrored=m.mirrored != flipped) for m in matches]
    summed = DemodulatedSnippet(Snippet(0, 0.0, total), demodulator.describe(reception, np.zeros(STEPS)))
    described = summed.demodulation
    decoded = reception.decoded
    incomplete = not decoded or (
        fgb.is_long(decoded.word) and decoded.bit_count < fgb.LONG_BITS and not decoded.self_test
    )
    return Combination(moved, decoded, described.llr, described.bit_s, described.evidence, summed, incomplete)


def recover(snippet: Snippet, known: Combination, reach_hz: float) -> Match | None:
    """Looks for a burst whose bits are known in a snippet where the antenna itself found nothing."""
    llr, bit_s = known.llr, known.bit_s
    best = None
    for found in carriers(snippet, reach_hz):
        phase_rad, _ = demodulator.open_loop_phase(snippet.samples, found)
        integrator = Integrator(carrier.derotate(snippet.samples, phase_rad))
        timing, sign = integrator.align(levels_of(llr), bit_s, REFERENCE_S, 0.06)
        soft = integrator.soft_bits(timing)
        score = agreement(llr, sign * soft.frame_llr())
        # Far more places are tried here than for a burst that the antenna found, unless a carrier stands out.
        if score > (best[0] if best else MIN_AGREEMENT + (3 if found.score > MIN_CARRIER_SCORE else 7)):
            phase_rad = phase_rad + demodulator.tracked_phase(
                soft, timing, bool(llr[fgb.SHORT_BITS :].any()), sign * llr
            )
            frame = Frame(Framing(llr, bool(known.decoded and known.decoded.self_test)), 0, sign < 0, score)
            best = score, demodulator.describe(Reception(timing, soft, frame, None), phase_rad)
            if score > 3 * MIN_AGREEMENT:
                break
    return match(DerotatedSnippet(snippet, best[1]), llr, bit_s) if best else None


def carriers(snippet: Snippet, reach_hz: float) -> Iterator[Carrier]:
    """The likeliest carriers in a snippet that was cut on request."""
    for offset_hz in _carriers_hz(snippet.samples, reach_hz):
        mixed = carrier.derotate(snippet.samples, 2 * np.pi * offset_hz * carrier.step_times_s(STEPS))
        steps = carrier.step_sums(mixed, STEP)
        found = carrier.search(steps, 8, round((REFERENCE_S - modulation.BEFORE_S + 0.06) / STEP_S), 1.6, 0.0)
        yield found._replace(offset_hz=found.offset_hz + offset_hz)


def _carriers_hz(samples: Samples, reach_hz: float) -> list[float]:
    """The strongest lines, weighted in time as the plain and the residual carrier are."""
    time_s = np.arange(LENGTH) / RATE_HZ - REFERENCE_S
    weights = np.interp(time_s, [-0.25, -0.19, -0.09, -0.03, 0.22, 0.32], [0, 1, 1, 0.45, 0.45, 0])
    power = np.abs(fourier.forward(samples * weights.astype(np.float32), 2 * LENGTH)) ** 2
    reach = round(reach_hz * 2 * LENGTH / RATE_HZ)
    power = np.roll(power, reach)[: 2 * reach + 1]
    lines = []
    for _ in range(_SEARCHED_CARRIERS):
        at = int(np.argmax(power))
        lines.append((at - reach) * RATE_HZ / (2 * LENGTH))
        power[max(at - 8, 0) : at + 9] = 0
    return lines
