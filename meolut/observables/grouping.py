"""Decides which antennas' snippets are one burst, by time, frequency and their soft bits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from meolut.acquisition.copies import BOTH_DOPPLERS_HZ, GATE_NS, MAX_SEEDS
from meolut.geo.timescale import NS, to_ns
from meolut.observables.assignment import CRYSTAL_HZ
from meolut.observables.channel import ChannelObservation
from meolut.observables.leaks import doubtful, leaked
from meolut.observables.relay import RelayPath
from meolut.observables.repeats import Repeats
from meolut.waveforms.interface import Combination, Match

# How far Doppler can differ from that predicted, an airliner's included.
UPLINK_DOPPLER_HZ = 2600.0
# A copy's place is predicted from the others', and another copy may lie close by.
_EXPECTED_COPY_HZ, _EXPECTED_COPY_NS = 40.0, to_ns(3e-4)
_HOST_CLOCK_NS = NS
# One beacon's bursts are seconds apart, so anything closer is an image or an echo of the first.
_ECHO_NS = NS // 2
_CONFIRMS_NS = 600 * NS


@dataclass
class BurstGroup:
    combination: Combination
    heard: list[tuple[ChannelObservation, Match]]
    # Every snippet that this burst accounts for, measured or not.
    used: list[ChannelObservation]
    validation: str
    confirmed: bool = False
    late: bool = False

    @property
    def toa_ns(self) -> int:
        return min(observation.at_satellite(match.time_s, 0.0)[0] for observation, match in self.heard)

    def expected_elsewhere(self) -> tuple[int, float] | None:
        """The TOA and the frequency sent, around which other antennas should search; None without exact time."""
        if not (timed := [observation for observation, _ in self.heard if observation.path.timed]):
            return None
        toa_ns = timed[0].toa_ns + round(np.mean([observation.toa_ns - timed[0].toa_ns for observation in timed]))
        return toa_ns, float(np.mean([observation.sent_hz for observation in timed]))

    def complete(self, answers: Iterable[ChannelObservation]) -> None:
        """Add the burst as found in other antennas' snippets, then drop what may have leaked between beams."""
        for observation in answers:
            reach_hz = _EXPECTED_COPY_HZ if observation.path.hears_all else UPLINK_DOPPLER_HZ
            if not (match := observation.generation.recover(observation.snippet, self.combination, reach_hz)):
                continue
            late_ns = observation.at_ground(match.time_s, 0.0)[0] - observation.expected_ns
            if not observation.path.hears_all or abs(late_ns) < _EXPECTED_COPY_NS:
                self.heard.append((observation, match))
        leaks = doubtful([(observation, match.demodulated.demodulation) for observation, match in self.heard])
        self.heard = [pair for pair in self.heard if pair[0] not in leaks]


def _gate_ns(a: RelayPath, b: RelayPath) -> int:
    one_clock = a.hears_all and a.antenna == b.antenna
    return GATE_NS + _HOST_CLOCK_NS * ((a.host_clock or b.host_clock) and not one_clock)


def _way(observation: ChannelObservation) -> object:
    """A burst comes once by each way."""
    return observation if observation.path.hears_all else observation.path.antenna


def _near_in_frequency(a: ChannelObservation, b: ChannelObservation) -> bool:
    known = all(path.downlink and not path.host_clock for path in (a.path, b.path))
    two_crystals = (a.path.hears_all or b.path.hears_all) and a.path.antenna != b.path.antenna
    gate_hz = UPLINK_DOPPLER_HZ if known else BOTH_DOPPLERS_HZ + two_crystals * CRYSTAL_HZ
    offsets_hz = product(a.path.downlink_offsets_hz, b.path.downlink_offsets_hz)
    return any(abs(a.sent_hz - a_hz - b.sent_hz + b_hz) <= gate_hz for a_hz, b_hz in offsets_hz)


def _same_message(a: ChannelObservation, b: ChannelObservation) -> bool:
    """Else a dish on the wrong satellite would be a burst of its own, and the other dishes' burst its echo."""
    message = a.demodulated.demodulation.message
    return bool(message) and message == b.demodulated.demodulation.message and not (a.path.array or b.path.array)


class Grouper:
    def __init__(self) -> None:
        self.pending: list[ChannelObservation] = []
        # Whether one of several antennas has only a computer's clock; every burst must then wait for it.
        self.host_clocks = False
        self._repeats = Repeats()
        self._earlier: dict[str, list[tuple[int, set[str]]]] = {}
        self._closed_ns = 0

    def add(self, observation: ChannelObservation) -> None:
        self.pending.append(observation)
        observation.late = observation.toa_ns < self._closed_ns

    def close(self, horizon_ns: int) -> Iterator[BurstGroup | ChannelObservation]:
        """The bursts that no snippet after `horizon_ns` could join, and the snippets that came to nothing."""
        self.pending.sort(key=lambda observation: (observation.toa_ns, observation.path.antenna, observation.foa_hz))
        while self.pending and self.pending[0].toa_ns + 2 * (GATE_NS + _HOST_CLOCK_NS * self.host_clocks) < horizon_ns:
            oldest = self.pending[0]
            self._closed_ns = max(self._closed_ns, oldest.toa_ns + GATE_NS)
            beams = [h for h in self.pending if h.path.array and h.toa_ns < oldest.toa_ns + 3 * GATE_NS]
            if copies := leaked([(h, h.snippet.demodulation) for h in beams if h.snippet.demodulation]):
                self.pending = [observation for observation in self.pending if observation not in copies]
                yield from copies
                continue
            combination, observations = self._combine(oldest)
            self.pending = [observation for observation in self.pending if observation not in observations]
            if burst := self._burst(combination, observations) if combination else None:
                yield burst
            else:
                yield from observations

    def _near(self, centre: ChannelObservation) -> list[ChannelObservation]:
        near = [
            observation
            for observation in self.pending
            if abs(observation.toa_ns - centre.toa_ns) <= _gate_ns(observation.path, centre.path)
            and observation.generation is centre.generation
            and (_near_in_frequency(observation, centre) or _same_message(observation, centre))
        ]
        return sorted(
            near, key=lambda h: (not h.demodulated.demodulation.message, -h.demodulated.demodulation.evidence)
        )

    def _combine(self, oldest: ChannelObservation) -> tuple[Combination | None, list[ChannelObservation]]:
        """A decoded burst near the oldest snippet or, failing that, the best sum that holds it."""
        best: tuple[Combination | None, list[ChannelObservation]] = None, [oldest]
        for seed in [observation for observation in self._near(oldest) if not observation.tried][:MAX_SEEDS]:
            seed.tried = True
            others = [h for h in self._near(seed) if _way(h) != _way(seed)]
            combination = seed.generation.combine(seed.demodulated, [observation.demodulated for observation in others])
            observations = [
                h for match in combination.matches for h in (seed, *others) if h.demodulated is match.demodulated
            ]
            if combination.decoded:
                return combination, observations
            if oldest in observations and (not best[0] or combination.evidence > best[0].evidence):
                best = combination, observations
        return best

    def _burst(self, combination: Combination, observations: list[ChannelObservation]) -> BurstGroup | None:
        alone = any(observation.demodulated.demodulation.message for observation in observations)
        validation = "one_antenna" if alone else "antennas_combined"
        if combination.decoded:
            self._repeats.remember(combination, observations)
        else:
            combination, validation = self._repeats.decode(combination, observations), "repeats_combined"
        if not combination.decoded:
            return None
        pairs = [
            (h, match) for match in combination.matches for h in observations if h.demodulated is match.demodulated
        ]
        pairs.sort(key=lambda pair: pair[1].demodulated.demodulation.amplitude)
        burst = BurstGroup(
            combination, list({_way(h): (h, match) for h, match in pairs}.values()), observations, validation
        )
        return self._against_earlier(burst, combination.decoded.hex_id)

    def _against_earlier(self, burst: BurstGroup, hex_id: str) -> BurstGroup | None:
        """None for an echo. A burst that is known, from antennas that were cut off, comes out as late."""
        toa_ns, antennas = burst.toa_ns, {observation.path.antenna for observation, _ in burst.heard}
        earlier = [entry for entry in self._earlier.pop(hex_id, []) if abs(toa_ns - entry[0]) < _CONFIRMS_NS]
        while (
            self._earlier and abs(self._earlier[stale := next(iter(self._earlier))][-1][0] - toa_ns) > 2 * _CONFIRMS_NS
        ):
            del self._earlier[stale]
        self._earlier[hex_id] = earlier
        for then_ns, heard_on in earlier:
            if abs(toa_ns - then_ns) < _ECHO_NS + 3 * _HOST_CLOCK_NS * self.host_clocks:
                # A computer's clock may be further out than the gate.
                apart = self.host_clocks or all(observation.late for observation in burst.used)
                burst.late = heard_on.isdisjoint(antennas) and apart
                heard_on |= antennas
                return burst if burst.late else None
        # A message borrowed from earlier bursts cannot be confirmed by them.
        burst.confirmed = bool(earlier) and burst.validation != "repeats_combined"
        earlier.append((toa_ns, antennas))
        return burst
