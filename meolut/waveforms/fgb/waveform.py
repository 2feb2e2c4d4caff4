"""First-generation bursts behind the interface that the services use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meolut.beacon import fgb
from meolut.beacon.bch import BCH2
from meolut.beacon.fgb import decoder
from meolut.beacon.fgb.decoder import FgbMessage
from meolut.dsp.resample import narrowed
from meolut.records import Reading
from meolut.waveforms.agreement import MIN_AGREEMENT
from meolut.waveforms.fgb import arrival, combiner, joint, pairs, tolerances
from meolut.waveforms.fgb.demodulator import sent_levels
from meolut.waveforms.fgb.modulation import BIT_RATE
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S, STEPS
from meolut.waveforms.interface import Arrival, Combination, DemodulatedSnippet, Format, Match, MatchedCopy, Narrowed
from meolut.waveforms.snippet import Demodulation, Snippet

# A burst's weighted spectrum holds little beyond 3 kHz.
_NARROWING = 4
# An earlier burst can lend this one its whole identity, so the bits must agree beyond doubt.
_REPEAT_AGREEMENT = 12.0
# The greatest error probability of a sum of repeats. It is a tenth of one burst's, since a periodic interferer also
# adds up.
_REPEAT_ERROR_PROBABILITY = 1e-4


class FirstGeneration:
    """The `Generation` of narrow-band, phase-modulated bursts."""

    format = Format(RATE_HZ, LENGTH, REFERENCE_S, fgb.SYNC_BITS, 1 / BIT_RATE, fgb.LONG_BITS, STEPS)

    def demodulated(self, snippet: Snippet, demodulation: Demodulation) -> DemodulatedSnippet:
        """A snippet that caches its samples with the carrier removed."""
        return combiner.DerotatedSnippet(snippet, demodulation)

    def combine(self, seed: DemodulatedSnippet, others: Sequence[DemodulatedSnippet]) -> Combination:
        """Adds to the seed every snippet whose soft bits agree, and decodes the sum."""
        return combiner.combine(seed, others)

    def demodulate_jointly(
        self, found: Sequence[DemodulatedSnippet], cuts: Sequence[tuple[Snippet, float]]
    ) -> Combination | None:
        """Demodulates the snippets jointly."""
        return joint.demodulate_jointly(found, cuts)

    def repeat(self, earlier: DemodulatedSnippet, now: Combination) -> Combination | None:
        """Adds an earlier burst's sum to `now`.

        Fields that may change between bursts are not taken from the earlier one.
        """
        both = combiner.combine(earlier, [now.total] if now.total else [])
        if len(both.matches) < 2 or both.matches[1].agreement < _REPEAT_AGREEMENT:
            return None
        decoded = both.decoded
        # The earlier burst would outvote a change, such as a new position or a cancellation.
        if isinstance(decoded, FgbMessage) and not decoder.supports(both.matches[1].llr, decoded.word):
            return None
        matches = [combiner.match(match.demodulated, both.llr, both.bit_s) for match in now.matches]
        matches = [match for match in matches if match.agreement > MIN_AGREEMENT]
        # A self-test is sent once, so it cannot be what repeats.
        if decoded and (decoded.self_test or decoded.doubt > _REPEAT_ERROR_PROBABILITY):
            decoded = None
        matched = bool(earlier.demodulation.message)
        # A position, or an orbitography beacon's clock, changes between bursts; only this one could say how.
        if isinstance(decoded, FgbMessage):
            placed = fgb.read(decoded.word, decoded.bit_count).values.get("lat") is not None
            changed = (
                not decoder.supports(both.matches[1].llr, decoded.word, BCH2)
                if decoded.bit_count > fgb.SHORT_BITS
                else False
            )
            if placed or changed or fgb.is_orbitography(decoded.word):
                decoded = replace(decoded, bit_count=fgb.SHORT_BITS)
        return replace(both, matches=matches, decoded=decoded if matches else None, matched=matched)

    def readings(self, match: Match, known: Combination) -> list[Reading]:
        """The burst's frequency rate, bit rate, deviation, rise time and carrier length."""
        return tolerances.read(match, known)

    def recover(self, snippet: Snippet, known: Combination, reach_hz: float) -> Match | None:
        """Searches a snippet for a burst whose bits are known."""
        return combiner.recover(snippet, known, reach_hz)

    def copies_in(self, snippet: Snippet, known: Combination) -> list[Match]:
        """No copies, since the detector has already found each one that it could by its carrier."""
        return []

    def measure(self, copies: Sequence[MatchedCopy], known: Combination, estimator: str) -> tuple[list[Arrival], float]:
        """Each copy's arrival by the estimator named, and the bit length."""
        levels = sent_levels(known.llr)
        if estimator != "replica" and len(copies) > 1:
            return pairs.measure(copies, len(levels) > fgb.SHORT_BITS, estimator == "prototype"), known.bit_s
        arrivals, shape = arrival.measure(copies, levels, known.bit_s)
        return arrivals, shape.bit_s

    def narrow(self, copies: Sequence[MatchedCopy], known: Combination) -> list[Narrowed]:
        """Each copy, weighted for correlation and decimated to 6 kS/s."""
        traces = []
        for part in pairs.filtered(copies, len(sent_levels(known.llr)) > fgb.SHORT_BITS):
            samples = narrowed(part.spectrum, _NARROWING)
            # Scaled by its strength, so that summing the pairs' squared CAFs weights each as it deserves.
            samples *= np.sqrt(part.weights @ (1 + part.cn0 * pairs.density())) / (np.linalg.norm(samples) + 1e-30)
            traces.append(Narrowed(part.item.time_s, part.item.offset_hz, REFERENCE_S, RATE_HZ / _NARROWING, samples))
        return traces
