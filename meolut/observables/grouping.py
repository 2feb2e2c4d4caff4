"""Decides which antennas' snippets are one burst, by time, frequency and their soft bits."""

from collections.abc import Iterator
from dataclasses import dataclass

from meolut.geo.timescale import NS, to_ns
from meolut.observables.channel import Hearing
from meolut.observables.leaks import leaked
from meolut.observables.repeats import Repeats
from meolut.waveforms.interface import Combination, Match

# Uplinks differ by up to 25 ms, and a weak snippet's own timing can be as far off again.
GATE_NS = to_ns(0.06)
# How far Doppler can differ from that predicted, an airliner's included; and with no orbit to predict it.
UPLINK_SPREAD_HZ, _BOTH_SPREAD_HZ = 2600.0, 14e3
_HOST_CLOCK_NS = NS
_MAX_SEEDS = 4
# One beacon's bursts are seconds apart, so anything closer is an image or an echo of the first.
_ECHO_NS = NS // 2
_CONFIRMS_NS = 600 * NS


@dataclass
class Burst:
    combination: Combination
    heard: list[tuple[Hearing, Match]]
    # Every snippet that this burst accounts for, measured or not.
    used: list[Hearing]
    validation: str
    confirmed: bool = False
    late: bool = False

    @property
    def toa_ns(self) -> int:
        return min(hearing.at_satellite(match.time_s, 0.0)[0] for hearing, match in self.heard)


def spread_hz(a: Hearing, b: Hearing) -> float:
    known = all(path.downlink and not path.host_clock for path in (a.path, b.path))
    return UPLINK_SPREAD_HZ if known else _BOTH_SPREAD_HZ


def _same_words(a: Hearing, b: Hearing) -> bool:
    """Else a dish on the wrong satellite would be a burst of its own, and the other dishes' burst its echo."""
    message = a.view.demodulation.message
    return bool(message) and message == b.view.demodulation.message and not (a.path.array or b.path.array)


class Grouper:
    def __init__(self) -> None:
        self.pending: list[Hearing] = []
        # Whether any antenna has only a computer's clock; every burst must then wait for it.
        self.host_clocks = False
        self._repeats = Repeats()
        self._earlier: dict[str, list[tuple[int, set[str]]]] = {}
        self._closed_ns = 0

    def add(self, hearing: Hearing) -> None:
        self.pending.append(hearing)
        hearing.late = hearing.toa_ns < self._closed_ns

    def close(self, horizon_ns: int) -> Iterator[Burst | Hearing]:
        """The bursts that no snippet after `horizon_ns` could join, and the snippets that came to nothing."""
        self.pending.sort(key=lambda hearing: (hearing.toa_ns, hearing.path.antenna, hearing.foa_hz))
        while self.pending and self.pending[0].toa_ns + 2 * (GATE_NS + _HOST_CLOCK_NS * self.host_clocks) < horizon_ns:
            oldest = self.pending[0]
            self._closed_ns = max(self._closed_ns, oldest.toa_ns + GATE_NS)
            beams = [h for h in self.pending if h.path.array and h.toa_ns < oldest.toa_ns + 3 * GATE_NS]
            if copies := leaked([(h, h.snippet.demodulation) for h in beams if h.snippet.demodulation]):
                self.pending = [hearing for hearing in self.pending if hearing not in copies]
                yield from copies
                continue
            combination, hearings = self._combine(oldest)
            self.pending = [hearing for hearing in self.pending if hearing not in hearings]
            if burst := self._burst(combination, hearings) if combination else None:
                yield burst
            else:
                yield from hearings

    def _near(self, centre: Hearing) -> list[Hearing]:
        near = [
            hearing
            for hearing in self.pending
            if abs(hearing.toa_ns - centre.toa_ns)
            <= GATE_NS + _HOST_CLOCK_NS * (hearing.path.host_clock or centre.path.host_clock)
            and hearing.generation is centre.generation
            and (abs(hearing.sent_hz - centre.sent_hz) <= spread_hz(hearing, centre) or _same_words(hearing, centre))
        ]
        return sorted(near, key=lambda h: (not h.view.demodulation.message, -h.view.demodulation.evidence))

    def _combine(self, oldest: Hearing) -> tuple[Combination | None, list[Hearing]]:
        """A decoded burst near the oldest snippet or, failing that, the best sum that holds it."""
        best: tuple[Combination | None, list[Hearing]] = None, [oldest]
        for seed in [hearing for hearing in self._near(oldest) if not hearing.tried][:_MAX_SEEDS]:
            seed.tried = True
            others = [h for h in self._near(seed) if h.path.antenna != seed.path.antenna]
            combination = seed.generation.combine(seed.view, [hearing.view for hearing in others])
            hearings = [h for match in combination.matches for h in (seed, *others) if h.view is match.view]
            if combination.decoded:
                return combination, hearings
            if oldest in hearings and (not best[0] or combination.evidence > best[0].evidence):
                best = combination, hearings
        return best

    def _burst(self, combination: Combination, hearings: list[Hearing]) -> Burst | None:
        alone = any(hearing.view.demodulation.message for hearing in hearings)
        validation = "one_antenna" if alone else "antennas_combined"
        if combination.decoded:
            self._repeats.remember(combination, hearings)
        else:
            combination, validation = self._repeats.decode(combination, hearings), "repeats_combined"
        if not combination.decoded:
            return None
        pairs = [(h, match) for match in combination.matches for h in hearings if h.view is match.view]
        pairs.sort(key=lambda pair: pair[1].view.demodulation.amplitude)
        burst = Burst(
            combination, list({h.path.antenna: (h, match) for h, match in pairs}.values()), hearings, validation
        )
        return self._against_earlier(burst, combination.decoded.hex_id)

    def _against_earlier(self, burst: Burst, hex_id: str) -> Burst | None:
        """None for an echo. A burst that is known, from antennas that were cut off, comes out as late."""
        toa_ns, antennas = burst.toa_ns, {hearing.path.antenna for hearing, _ in burst.heard}
        earlier = [entry for entry in self._earlier.pop(hex_id, []) if abs(toa_ns - entry[0]) < _CONFIRMS_NS]
        while (
            self._earlier and abs(self._earlier[stale := next(iter(self._earlier))][-1][0] - toa_ns) > 2 * _CONFIRMS_NS
        ):
            del self._earlier[stale]
        self._earlier[hex_id] = earlier
        for then_ns, heard_on in earlier:
            if abs(toa_ns - then_ns) < _ECHO_NS + 3 * _HOST_CLOCK_NS * self.host_clocks:
                burst.late = heard_on.isdisjoint(antennas) and all(hearing.late for hearing in burst.used)
                heard_on |= antennas
                return burst if burst.late else None
        # A message borrowed from earlier bursts cannot be confirmed by them.
        burst.confirmed = bool(earlier) and burst.validation != "repeats_combined"
        earlier.append((toa_ns, antennas))
        return burst
