"""Adds a burst that cannot be decoded to the same beacon's earlier ones."""

from dataclasses import dataclass, replace

import numpy as np

from meolut.beacon import fgb
from meolut.dsp import combiner, demodulator
from meolut.dsp.combiner import Combination, View
from meolut.dsp.snippet import STEPS, Demodulation, Snippet
from meolut.geo.timescale import NS
from meolut.services.correlator.hearing import Hearing

_SOONEST_S, _MEMORY_S = 4.0, 330.0
_MAX_TRACKS = 256
# Through one satellite a beacon's frequency moves no more than this between bursts.
_SLACK_HZ, _SLACK_HZ_S = 15.0, 0.15
# An earlier burst can lend this one its whole identity, so the bits must agree beyond doubt.
_MIN_AGREEMENT = 12.0


@dataclass(eq=False)
class _Track:
    toa_ns: int
    sent_hz: dict[str, float]
    # The phase-corrected sum of its bursts so far.
    snippet: Snippet
    demodulation: Demodulation


def _described(combination: Combination) -> tuple[Snippet, Demodulation]:
    return Snippet(0, 0.0, combination.samples), demodulator.describe(combination.reception, np.zeros(STEPS))


class Repeats:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []

    def remember(self, combination: Combination, hearings: list[Hearing]) -> None:
        sent_hz = {hearing.path.satellite: hearing.sent_hz for hearing in hearings}
        track = _Track(hearings[0].toa_ns, sent_hz, *_described(combination))
        same = self._like(hearings) if combination.decoded else []
        self._tracks = [*(old for old in self._tracks[1 - _MAX_TRACKS :] if old not in same), track]

    def decode(self, combination: Combination, hearings: list[Hearing]) -> Combination | None:
        """The same views, lined up with a message that the repeats give together."""
        now = View(*_described(combination))
        for track in reversed(self._like(hearings)[-4:]):
            total = combiner.combine(View(track.snippet, track.demodulation), [now])
            if len(total.matches) < 2 or total.matches[1].agreement < _MIN_AGREEMENT:
                continue
            self._tracks.remove(track)
            self.remember(total, hearings)
            if not (decoded := total.decoded):
                return None
            llr, bit_s = total.reception.llr(), total.reception.timing.bit_s
            matches = [combiner.match(match.view, llr, bit_s) for match in combination.matches]
            matches = [match for match in matches if match.agreement > combiner.MIN_AGREEMENT]
            # A position, or an orbitography beacon's clock, changes between bursts; only this one could say how.
            if (
                fgb.is_orbitography(decoded.word)
                or fgb.read(decoded.word, decoded.bit_count).values.get("lat") is not None
            ):
                decoded = replace(decoded, bit_count=fgb.SHORT_BITS)
            return Combination(matches, total.reception._replace(decoded=decoded), total.samples) if matches else None
        self.remember(combination, hearings)
        return None

    def _like(self, hearings: list[Hearing]) -> list[_Track]:
        def fits(track: _Track) -> bool:
            age_s = (hearings[0].toa_ns - track.toa_ns) / NS
            return _SOONEST_S < age_s < _MEMORY_S and any(
                abs(h.sent_hz - track.sent_hz.get(h.path.satellite, 0.0)) < _SLACK_HZ + _SLACK_HZ_S * age_s
                for h in hearings
            )

        return list(filter(fits, self._tracks))
