"""Decides which antennas' snippets are one burst, by time, frequency and their soft bits."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from meolut.dsp.tuning import CRYSTAL_HZ
from meolut.geo.timescale import NS, to_ns
from meolut.observables.channel import ChannelObservation
from meolut.observables.leaks import leaked, suspected_leaks
from meolut.observables.relay import RelayPath
from meolut.observables.repeats import CombinedObservations, Repeats
from meolut.records import AIDED
from meolut.waveforms.interface import Combination, Match

# Uplinks differ by up to 25 ms, and a weak snippet's own timing can be as far off again.
GATE_NS = to_ns(0.06)
# How far apart both legs' Doppler can put two copies.
BOTH_DOPPLERS_HZ = 14e3
# Of the snippets near one instant, the strongest few are each tried as the start of a sum.
MAX_SEEDS = 4
# How far Doppler can differ from that predicted, an airliner's included.
UPLINK_DOPPLER_HZ = 2600.0
# A copy's place is predicted from the others', and another copy may lie close by.
_EXPECTED_COPY_HZ, _EXPECTED_COPY_NS = 40.0, to_ns(3e-4)
_HOST_CLOCK_NS = NS
# One beacon's bursts are seconds apart, so anything closer is an image or an echo of the first.
_ECHO_NS = NS // 2
_CONFIRMS_NS = 600 * NS
_STRAY_DBHZ = 26.0


@dataclass
class BurstGroup:
    """The snippets of one burst, and what they decode to together."""

    combination: Combination
    heard: list[tuple[ChannelObservation, Match]]
    # Every snippet that this burst accounts for, measured or not.
    used: list[ChannelObservation]
    validation: str = ""
    confirmed: bool = False
    late: bool = False

    @property
    def toa_ns(self) -> int:
        """The earliest TOA of its copies."""
        return min(observation.at_satellite(match.time_s, 0.0)[0] for observation, match in self.heard)

    def expected_elsewhere(self) -> tuple[int, float] | None:
        """The TOA and the frequency sent, around which other antennas should search; None without exact time."""
        if not (synchronised := [observation for observation, _ in self.heard if observation.path.synchronised]):
            return None
        toa_ns = synchronised[0].toa_ns + round(
            np.mean([observation.toa_ns - synchronised[0].toa_ns for observation in synchronised])
        )
        return toa_ns, float(np.mean([observation.sent_hz for observation in synchronised]))

    def complete(self, answers: Iterable[ChannelObservation]) -> None:
        """Adds the burst as found in other antennas' snippets, then drops what may have leaked between beams."""
        for observation in answers:
            if not (
                match := observation.generation.recover(observation.snippet, self.combination, _reach_hz(observation))
            ):
                continue
            late_ns = observation.at_ground(match.time_s, 0.0)[0] - observation.expected_ns
            if not (observation.path.wide_beam and observation.expected_ns) or abs(late_ns) < _EXPECTED_COPY_NS:
                self.heard.append((observation, match))
        leaks = suspected_leaks([(observation, match.demodulated.demodulation) for observation, match in self.heard])
        self.heard = [pair for pair in self.heard if pair[0] not in leaks]


def _reach_hz(observation: ChannelObservation) -> float:
    return _EXPECTED_COPY_HZ if observation.path.wide_beam else UPLINK_DOPPLER_HZ


def _paired(heard: CombinedObservations) -> list[tuple[ChannelObservation, Match]]:
    """The observations with their matches, keeping only the strongest on each path."""
    pairs = sorted(
        zip(heard.observations, heard.combination.matches, strict=True),
        key=lambda p: p[1].demodulated.demodulation.amplitude,
    )
    return list({_path_key(h): (h, match) for h, match in pairs}.values())


def _gate_ns(a: RelayPath, b: RelayPath) -> int:
    one_clock = a.wide_beam and a.antenna == b.antenna
    return GATE_NS + _HOST_CLOCK_NS * ((a.host_clock or b.host_clock) and not one_clock)


def _path_key(observation: ChannelObservation) -> object:
    """A key that is equal for two observations which cannot both be copies of one burst."""
    return observation if observation.path.wide_beam else observation.path.antenna


def _near_in_frequency(a: ChannelObservation, b: ChannelObservation) -> bool:
    known = all(path.downlink and not path.host_clock for path in (a.path, b.path))
    two_crystals = (a.path.wide_beam or b.path.wide_beam) and a.path.antenna != b.path.antenna
    gate_hz = UPLINK_DOPPLER_HZ if known else BOTH_DOPPLERS_HZ + two_crystals * CRYSTAL_HZ
    offsets_hz = product(a.path.downlink_offsets_hz, b.path.downlink_offsets_hz)
    return any(abs(a.sent_hz - a_hz - b.sent_hz + b_hz) <= gate_hz for a_hz, b_hz in offsets_hz)


def _same_message(a: ChannelObservation, b: ChannelObservation) -> bool:
    """Whether both decoded alike. This keeps a dish on the wrong satellite from making a burst of its own."""
    message = a.demodulated.demodulation.message
    return bool(message) and message == b.demodulated.demodulation.message and not (a.path.array or b.path.array)


class Grouper:
    """Holds snippets until no other can join them, and then combines those of each burst."""

    def __init__(self) -> None:
        self.pending: list[ChannelObservation] = []
        # Whether one of several antennas has only a computer's clock; every burst must then wait for it.
        self.host_clocks = False
        self._repeats = Repeats()
        self._earlier: dict[str, list[tuple[int, set[str], bool]]] = {}
        self._closed_ns = 0
        # The time and message of each burst that was closed early, until the horizon passes it.
        self._early: list[tuple[int, object]] = []

    def add(self, observation: ChannelObservation) -> None:
        """Takes a snippet, and marks it as late if its burst has already been closed."""
        message = observation.demodulated.demodulation.message
        observation.late = observation.toa_ns < self._closed_ns or any(
            abs(observation.toa_ns - toa_ns) <= GATE_NS and message == theirs for toa_ns, theirs in self._early
        )
        self.pending.append(observation)

    def close(self, horizon_ns: int) -> Iterator[BurstGroup | ChannelObservation]:
        """The bursts that no snippet after `horizon_ns` could join, decoded or not; and the snippets that are leaks."""
        self.pending.sort(key=lambda observation: (observation.toa_ns, observation.path.antenna, observation.foa_hz))
        before_ns = horizon_ns - 2 * (GATE_NS + _HOST_CLOCK_NS * self.host_clocks)
        self._closed_ns = max([self._closed_ns, *(ns + GATE_NS for ns, _ in self._early if ns < before_ns)])
        self._early = [burst for burst in self._early if burst[0] >= before_ns]
        while self.pending and self.pending[0].toa_ns < before_ns:
            oldest = self.pending[0]
            self._closed_ns = max(self._closed_ns, oldest.toa_ns + GATE_NS)
            beams = [h for h in self.pending if h.path.array and h.toa_ns < oldest.toa_ns + 3 * GATE_NS]
            if copies := leaked([(h, h.snippet.demodulation) for h in beams if h.snippet.demodulation]):
                self.pending = [observation for observation in self.pending if observation not in copies]
                yield from copies
                continue
            heard = self._combine(oldest)
            yield self._taken(heard) if heard else self.pending.pop(0)

    def close_early(self, clear_ns: int, held: Collection[str]) -> Iterator[BurstGroup]:
        """Closes the first-generation bursts that an antenna decoded whole, once no strong snippet can join them.

        An antenna that hears one faintly is asked for it instead. Beams must wait, to be checked for leaks. So must a
        burst of which a front end has `held` a copy back, though perhaps without its second field.
        """
        first_fields = {message[:20] for message in held}
        for seed in list(self.pending) if not self.host_clocks else ():
            message = seed.demodulated.demodulation.message
            whole = seed.snippet.generation == 1 and message and not seed.tried and message[:20] not in first_fields
            if not (whole and seed.toa_ns + GATE_NS < clear_ns and seed in self.pending):
                continue
            if not any(h.path.array for h in self._near(seed)) and (heard := self._combine(seed)):
                self._early.append((seed.toa_ns, message))
                yield self._taken(heard)

    def _taken(self, heard: CombinedObservations) -> BurstGroup:
        used = [*heard.observations, *self._strays(heard)]
        self.pending = [observation for observation in self.pending if observation not in used]
        return BurstGroup(heard.combination, _paired(heard), used)

    def finalise(self, burst: BurstGroup, answers: Sequence[ChannelObservation]) -> list[BurstGroup]:
        """Adds the snippets that were asked for.

        Returns the burst if it decodes, after any earlier ones that it now explains.
        """
        named = {id(h.snippet): h for h in (*burst.used, *answers, *(h for h, _ in burst.heard))}
        everyone = CombinedObservations(burst.combination, list(named.values()))
        heard = everyone.narrowed_to(burst.combination)
        found = [h.demodulated for h in burst.used]
        if burst.combination.incomplete and (answers or len(burst.used) > len(burst.heard)):
            joint = burst.used[0].generation.demodulate_jointly(
                found, [(h.snippet, _reach_hz(h)) for h in answers if not h.path.wide_beam]
            )
            if joint and _quality(joint) > _quality(burst.combination):
                heard = everyone.narrowed_to(joint)
        alone = any(each.demodulation.message for each in found)
        burst.validation = "one_antenna" if alone else "antennas_combined"
        if heard.combination.decoded:
            self._repeats.remember(heard)
        elif repeated := self._repeats.decode(heard):
            heard = repeated
            burst.validation = "matched" if repeated.combination.matched else "repeats_combined"
        else:
            return []
        burst.combination = heard.combination
        burst.heard = _paired(heard)
        paths = {_path_key(h) for h, _ in burst.heard}
        burst.complete(
            h
            for h in (*burst.used, *answers)
            if _path_key(named[id(h.snippet)]) not in paths and h is named[id(h.snippet)]
        )
        assert heard.combination.decoded
        if not self._is_new(burst, heard.combination.decoded.hex_id):
            return []
        earlier = [] if burst.validation == "matched" else self._repeats.earlier(heard)
        return [*(BurstGroup(old.combination, _paired(old), [], "matched") for old in earlier), burst]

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

    def _strays(self, heard: CombinedObservations) -> Iterable[ChannelObservation]:
        """The weak snippets of other antennas that probably hold this burst, but timed it too badly to agree."""
        paths = set(map(_path_key, heard.observations))
        weak = [h for h in self._near(heard.observations[0]) if h.demodulated.demodulation.cn0_dbhz < _STRAY_DBHZ]
        return {h.path.antenna: h for h in reversed(weak) if _path_key(h) not in paths and h.path.synchronised}.values()

    def _combine(self, oldest: ChannelObservation) -> CombinedObservations | None:
        """A decoded burst near the oldest snippet or, failing that, the best sum that holds it."""
        best = None
        for seed in [observation for observation in self._near(oldest) if not observation.tried][:MAX_SEEDS]:
            seed.tried = True
            others = [h for h in self._near(seed) if _path_key(h) != _path_key(seed)]
            combination = seed.generation.combine(seed.demodulated, [observation.demodulated for observation in others])
            heard = CombinedObservations(combination, [seed, *others]).narrowed_to(combination)
            if combination.decoded:
                return heard
            if oldest in heard.observations and (not best or combination.evidence > best.combination.evidence):
                best = heard
        return best

    def _is_new(self, burst: BurstGroup, hex_id: str) -> bool:
        """Whether a burst should be reported, which an echo should not.

        A known burst from cut-off antennas is marked late.
        """
        toa_ns = burst.toa_ns
        antennas = {observation.path.antenna for observation, _ in burst.heard}
        earlier = [entry for entry in self._earlier.pop(hex_id, []) if abs(toa_ns - entry[0]) < _CONFIRMS_NS]
        while (
            self._earlier and abs(self._earlier[stale := next(iter(self._earlier))][-1][0] - toa_ns) > 2 * _CONFIRMS_NS
        ):
            del self._earlier[stale]
        self._earlier[hex_id] = earlier
        for then_ns, heard_on, _ in earlier:
            # Two beacons may share an ID, so only another antenna's clock excuses more than an echo's delay.
            others = heard_on.isdisjoint(antennas)
            if abs(toa_ns - then_ns) < _ECHO_NS + 3 * _HOST_CLOCK_NS * (self.host_clocks and others):
                burst.late = others and (self.host_clocks or all(observation.late for observation in burst.used))
                heard_on |= antennas
                return burst.late
        # A message decoded with the aid of other bursts cannot be confirmed by them, and a match confirms nothing.
        burst.confirmed = burst.validation not in AIDED and any(decoded for *_, decoded in earlier)
        earlier.append((toa_ns, antennas, burst.validation != "matched"))
        return True


def _quality(combination: Combination) -> tuple[bool, bool, float]:
    return bool(combination.decoded), not combination.incomplete, combination.evidence
