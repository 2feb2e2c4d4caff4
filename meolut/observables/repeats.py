"""Adds a burst that cannot be decoded to the same beacon's earlier ones."""

from dataclasses import dataclass

from meolut.geo.timescale import NS
from meolut.observables.channel import ChannelObservation
from meolut.waveforms.interface import Combination, DemodulatedSnippet

_SOONEST_S, _MEMORY_S = 4.0, 330.0
_MAX_TRACKS, _MAX_TRIES = 256, 4
# Through one satellite a beacon's frequency moves no more than this between bursts.
_SLACK_HZ, _SLACK_HZ_S = 15.0, 0.15


@dataclass(eq=False)
class _Track:
    toa_ns: int
    sent_hz: dict[str, float]
    # The sum of its bursts so far.
    total: DemodulatedSnippet


class Repeats:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []

    def remember(self, combination: Combination, observations: list[ChannelObservation]) -> None:
        if combination.total:
            sent_hz = {observation.path.satellite: observation.sent_hz for observation in observations}
            same = self._like(observations) if combination.decoded else []
            kept = (old for old in self._tracks[1 - _MAX_TRACKS :] if old not in same)
            self._tracks = [*kept, _Track(observations[0].toa_ns, sent_hz, combination.total)]

    def decode(self, combination: Combination, observations: list[ChannelObservation]) -> Combination:
        """The same snippets, lined up with the message that the repeats give together if they give one."""
        for track in reversed(self._like(observations)[-_MAX_TRIES:]):
            if both := observations[0].generation.repeat(track.total, combination):
                self._tracks.remove(track)
                combination = both
                break
        self.remember(combination, observations)
        return combination

    def _like(self, observations: list[ChannelObservation]) -> list[_Track]:
        def fits(track: _Track) -> bool:
            age_s = (observations[0].toa_ns - track.toa_ns) / NS
            apart_hz = (abs(h.sent_hz - track.sent_hz.get(h.path.satellite, 0.0)) for h in observations)
            return _SOONEST_S < age_s < _MEMORY_S and min(apart_hz) < _SLACK_HZ + _SLACK_HZ_S * age_s

        return list(filter(fits, self._tracks))
