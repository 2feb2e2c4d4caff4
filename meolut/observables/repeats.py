"""Adds a burst that cannot be decoded to the same beacon's others, earlier or later."""

from collections import deque
from typing import NamedTuple

import numpy as np

from meolut.dsp import packed
from meolut.geo.timescale import NS
from meolut.observables.channel import ChannelObservation
from meolut.waveforms.interface import Combination, DemodulatedSnippet
from meolut.waveforms.snippet import Snippet

_SOONEST_S, _LIFETIME_S, _KNOWN_S = 4.0, 330.0, 600.0
_MAX_TRACKS, _MAX_TRIES = 256, 4
# An undecoded burst's snippets take half a megabyte for each antenna.
_MAX_KEPT_SNIPPETS = 120
# Through one satellite a beacon's frequency moves no more than this between bursts.
_SLACK_HZ, _SLACK_HZ_S = 15.0, 0.15


class CombinedObservations(NamedTuple):
    """A combination, with the observation behind each of its matches."""

    combination: Combination
    # One for each of its matches.
    observations: list[ChannelObservation]

    @property
    def toa_ns(self) -> int:
        """The TOA of its first observation."""
        return self.observations[0].toa_ns

    @property
    def sent_hz(self) -> dict[str, float]:
        """The estimate of the transmit frequency through each satellite."""
        return {
            h.path.satellite: h.at_satellite(m.time_s, m.demodulated.demodulation.offset_hz)[1] / h.path.doppler
            for h, m in zip(self.observations, self.combination.matches, strict=True)
        }

    def narrowed_to(self, combination: Combination) -> "CombinedObservations":
        """Another combination of some of the same snippets, with their observations."""
        by_snippet = {id(h.snippet): h for h in self.observations}
        return CombinedObservations(
            combination, [by_snippet[id(match.demodulated.snippet)] for match in combination.matches]
        )


class _Track:
    """One beacon's recent bursts, as their sum or as the last one that was decoded."""

    def __init__(self, toa_ns: int, sent_hz: dict[str, float], total: DemodulatedSnippet) -> None:
        self.toa_ns = toa_ns
        self.sent_hz = sent_hz
        self.known = bool(total.demodulation.message)
        self.lifetime_s = _KNOWN_S if self.known else _LIFETIME_S
        self._demodulation = total.demodulation
        # Tracks are most of a correlator's memory.
        self._packed = np.empty(len(total.snippet.samples), np.uint32)
        packed.pack(total.snippet.samples, self._packed)

    def total(self) -> DemodulatedSnippet:
        packed.unpack(self._packed, samples := np.empty(len(self._packed), np.complex64))
        return DemodulatedSnippet(Snippet(0, 0.0, samples), self._demodulation)


def _could_be_same_beacon(age_ns: int, then_hz: dict[str, float], now_hz: dict[str, float], lifetime_s: float) -> bool:
    apart_hz = (abs(hz - then_hz.get(satellite, 0.0)) for satellite, hz in now_hz.items())
    return _SOONEST_S < age_ns / NS < lifetime_s and min(apart_hz) < _SLACK_HZ + _SLACK_HZ_S * age_ns / NS


class Repeats:
    """Keeps recent bursts, so that a beacon's repeats can be added or matched."""

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._undecoded: deque[tuple[CombinedObservations, dict[str, float]]] = deque()

    def remember(self, heard: CombinedObservations) -> None:
        """Keeps a burst's sum, in place of the same beacon's earlier ones if it is decoded."""
        if total := heard.combination.total:
            same = self._candidates(heard) if heard.combination.decoded else []
            self._tracks = [old for old in self._tracks if old not in same]
            self._add(heard, total)

    def decode(self, heard: CombinedObservations) -> CombinedObservations | None:
        """The burst as decoded with the aid of the beacon's earlier ones, or None."""
        generation = heard.observations[0].generation
        tracks = self._candidates(heard)[-_MAX_TRIES:]
        summed = known = None
        for track in reversed(tracks):
            if (known if track.known else summed) is None and (
                both := generation.repeat(track.total(), heard.combination)
            ):
                summed, known = (summed, (track, both)) if track.known else ((track, both), known)
        if known and known[1].decoded:
            # Its sum stays as it was, so that no run of matches can wear a message in.
            known[0].toa_ns, known[0].sent_hz = heard.toa_ns, known[0].sent_hz | heard.sent_hz
            return heard.narrowed_to(known[1])
        if summed:
            self._tracks.remove(summed[0])
        if summed and summed[1].decoded:
            self.remember(result := heard.narrowed_to(summed[1]))
            return result
        if total := (summed[1] if summed else heard.combination).total:
            self._add(heard, total)
            self._keep(heard)
        return None

    def earlier(self, decoded: CombinedObservations) -> list[CombinedObservations]:
        """The earlier undecoded bursts that match this newly decoded one, oldest first."""
        found = []
        total = decoded.combination.total
        now_hz = decoded.sent_hz
        for old, sent_hz in list(self._undecoded):
            if total and _could_be_same_beacon(decoded.toa_ns - old.toa_ns, sent_hz, now_hz, _KNOWN_S):
                both = old.observations[0].generation.repeat(total, old.combination)
                if both and both.decoded:
                    self._undecoded = deque(entry for entry in self._undecoded if entry[0] is not old)
                    found.append(old.narrowed_to(both))
        return found

    def _add(self, heard: CombinedObservations, total: DemodulatedSnippet) -> None:
        kept = [old for old in self._tracks if heard.toa_ns - old.toa_ns < old.lifetime_s * NS]
        self._tracks = [*kept[1 - _MAX_TRACKS :], _Track(heard.toa_ns, heard.sent_hz, total)]

    def _keep(self, heard: CombinedObservations) -> None:
        # A lone snippet gives no fix, and is most often noise.
        if len(heard.observations) > 1:
            self._undecoded.append((heard, heard.sent_hz))
        while self._undecoded and (
            heard.toa_ns - self._undecoded[0][0].toa_ns > _KNOWN_S * NS
            or sum(len(old.observations) for old, _ in self._undecoded) > _MAX_KEPT_SNIPPETS
        ):
            self._undecoded.popleft()

    def _candidates(self, heard: CombinedObservations) -> list[_Track]:
        sent_hz = heard.sent_hz
        return [
            old
            for old in self._tracks
            if _could_be_same_beacon(heard.toa_ns - old.toa_ns, old.sent_hz, sent_hz, old.lifetime_s)
        ]
