"""Decodes a burst that is too weak for any one antenna to time, or even to find.

Each antenna gives its carrier alone. The bit rate is then found from all of them together, each one's frame start from
the others' soft bits, and each one's phase again with those bits known.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from meolut.arrays import Array, Floats
from meolut.beacon import fgb
from meolut.beacon.fgb.decoder import Framing
from meolut.waveforms.agreement import MIN_AGREEMENT, agreement, levels_of
from meolut.waveforms.fgb import carrier, combiner, demodulator, modulation
from meolut.waveforms.fgb.biphase import Integrator, Timing, bit_points, bits_like_s
from meolut.waveforms.fgb.carrier import Carrier
from meolut.waveforms.fgb.combiner import MIN_CARRIER_SCORE, DerotatedSnippet
from meolut.waveforms.fgb.demodulator import Reception
from meolut.waveforms.fgb.softbits import Frame
from meolut.waveforms.interface import Combination, DemodulatedSnippet, Match
from meolut.waveforms.snippet import Snippet

_REACH_S = 0.045
_SEEDS = 3
# Log-odds that a copy holds the others' bits. Its carrier is evidence too, so this only throws out strangers.
_MIN_AGREEMENT = 2.0


class _Copy:
    def __init__(self, snippet: Snippet, found: Carrier, bits_s: Floats) -> None:
        self.snippet = snippet
        self.phase_rad, amplitude = demodulator.open_loop_phase(snippet.samples, found)
        self.integrator = Integrator(carrier.derotate(snippet.samples, self.phase_rad))
        self.times_s, self.scores, self._half_llr = self.integrator.scores(
            found.start_s + modulation.BEFORE_S, _REACH_S, amplitude, bits_s
        )

    def at_rate(self, rate: int, bit_s: float) -> None:
        self.own = self.scores[rate]
        # By frame start, then by bit.
        self.half_llr: Array = self._half_llr[bit_points(self.times_s, bit_s)[:, fgb.SYNC_BITS :]]
        self.levels: Array = np.tanh(self.half_llr)

    def best(self, others_half_llr: Array) -> tuple[float, int]:
        scores = self.own + self.levels @ np.tanh(others_half_llr).astype(np.float32)
        return float(scores.max()), int(scores.argmax())

    def matched(self, timing: Timing, llr: Floats, track: bool) -> Match:
        """This copy, aligned with the soft bits `llr` of the other copies."""
        timing = self.integrator.refine(timing, levels_of(llr), rate=False)
        soft = self.integrator.soft_bits(timing)
        phase_rad = self.phase_rad
        if track:
            phase_rad = phase_rad + demodulator.tracked_phase(soft, timing, bool(llr[fgb.SHORT_BITS :].any()), llr)
            soft = Integrator(carrier.derotate(self.snippet.samples, phase_rad)).soft_bits(timing)
        own = soft.frame_llr()
        odds = agreement(llr, own)
        described = demodulator.describe(
            Reception(timing, soft, Frame(Framing(own, False), 0, False, odds), None), phase_rad
        )
        weight = soft.total / float(np.mean(soft.noise))
        return Match(DerotatedSnippet(self.snippet, described), timing.time_s, False, own, odds, weight)


def _aligned(copies: Sequence[_Copy], seed: _Copy) -> tuple[float, dict[_Copy, int]]:
    """Each copy's frame start, and their joint score.

    The best-fitting copy joins first, and then each is realigned to the rest.
    """
    at = {seed: int(seed.own.argmax())}
    total = seed.half_llr[at[seed]].copy()
    while remaining := {copy: copy.best(total) for copy in copies if copy not in at}:
        joins = max(remaining, key=remaining.__getitem__)
        at[joins] = remaining[joins][1]
        total += joins.half_llr[at[joins]]
    score = 0.0
    for copy in [*copies] * 2:
        total -= copy.half_llr[at[copy]]
        own, at[copy] = copy.best(total)
        total += copy.half_llr[at[copy]]
        score += own
    return score, at


def demodulate_jointly(
    found: Sequence[DemodulatedSnippet], cuts: Sequence[tuple[Snippet, float]]
) -> Combination | None:
    """The joint demodulation of those snippets, or None unless two of them hold one burst."""
    carriers = [(snippet, max(combiner.carriers(snippet, hz), key=lambda c: c.score)) for snippet, hz in cuts]
    carriers = [(snippet, each) for snippet, each in carriers if each.score > MIN_CARRIER_SCORE] + [
        (d.snippet, Carrier(d.demodulation.time_s - modulation.BEFORE_S, d.demodulation.offset_hz, 0.0, 0.0))
        for d in found
    ]
    if len(carriers) < 2:
        return None
    bits_s = bits_like_s(max((d.demodulation for d in found), key=lambda burst: burst.evidence).bit_s)
    copies = [_Copy(*each, bits_s) for each in carriers]
    rate = int(np.argmax(np.sum([logsumexp(copy.scores, axis=1) for copy in copies], axis=0)))
    bit_s = float(bits_s[rate])
    for copy in copies:
        copy.at_rate(rate, bit_s)
    seeds = sorted(copies, key=lambda copy: -copy.own.max())[:_SEEDS]
    at = max((_aligned(copies, seed) for seed in seeds), key=lambda result: result[0])[1]
    llrs = [np.pad(2.0 * copy.half_llr[at[copy]], (fgb.SYNC_BITS, 0)) for copy in copies]
    timings = [Timing(float(copy.times_s[at[copy]]), bit_s) for copy in copies]
    matches = [c.matched(t, np.sum(llrs, axis=0) - own, False) for c, t, own in zip(copies, timings, llrs, strict=True)]
    first = combiner.add(matches, bit_s, search=True)
    if first.matches[0].mirrored:
        return first
    # Again, now that the sum has found the frame and the bit rate. No copy is told its own noise.
    llrs = [
        copy.integrator.soft_bits(Timing(m.time_s, first.bit_s)).frame_llr()
        for copy, m in zip(copies, first.matches, strict=True)
    ]
    matches = []
    for copy, match, own in zip(copies, first.matches, llrs, strict=True):
        others = (np.sum(llrs, axis=0) - own) * (first.llr != 0)
        others[: fgb.SYNC_BITS] = first.llr[: fgb.SYNC_BITS]
        matches.append(copy.matched(Timing(match.time_s, first.bit_s), others, True))
    matches = [match for match in matches if match.agreement > _MIN_AGREEMENT]
    second = combiner.add(matches, first.bit_s) if len(matches) > 1 else None
    if not (second and second.decoded):
        return second
    # A copy may have slipped by whole bits, which the message now shows.
    matches = [combiner.match(match.demodulated, second.llr, second.bit_s) for match in second.matches]
    matches = [match for match in matches if match.agreement > MIN_AGREEMENT]
    return replace(second, matches=matches) if matches else None
