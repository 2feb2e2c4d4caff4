"""Decides which antennas' snippets are one burst, by time, frequency and their soft bits."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from meolut.dsp import combiner
from meolut.dsp.combiner import Combination, Match
from meolut.geo.timescale import NS, to_ns
from meolut.services.hearing import Hearing

# Uplinks differ by up to 25 ms, and a weak snippet's own timing can be as far off again.
GATE_NS = to_ns(0.06)
# How far Doppler can differ from that predicted, an airliner's included; and with no orbit to predict it.
UPLINK_SPREAD_HZ, _BOTH_SPREAD_HZ = 2600.0, 14e3
_HOST_CLOCK_NS = NS
_MAX_SEEDS = 4
# One beacon's bursts are seconds apart, so anything closer is an image or an echo of the first.
_ECHO_NS = NS // 2


@dataclass
class Burst:
    combination: Combination
    heard: list[tuple[Hearing, Match]]
    # Every snippet that this burst accounts for, measured or not.
    used: list[Hearing] = field(default_factory=list)

    @property
    def toa_ns(self) -> int:
        return min(hearing.at_satellite(match.time_s, 0.0)[0] for hearing, match in self.heard)


def spread_hz(a: Hearing, b: Hearing) -> float:
    known = all(path.downlink and not path.host_clock for path in (a.path, b.path))
    return UPLINK_SPREAD_HZ if known else _BOTH_SPREAD_HZ


class Grouper:
    def __init__(self) -> None:
        self.pending: list[Hearing] = []
        # Whether any antenna has only a computer's clock; every burst must then wait for it.
        self.host_clocks = False
        self._recent: deque[tuple[int, str]] = deque(maxlen=256)

    def add(self, hearing: Hearing) -> None:
        self.pending.append(hearing)

    def close(self, horizon_ns: int) -> Iterator[Burst | Hearing]:
        """The bursts that no snippet after `horizon_ns` could join, and the snippets that came to nothing."""
        self.pending.sort(key=lambda hearing: (hearing.toa_ns, hearing.path.antenna, hearing.foa_hz))
        while self.pending and self.pending[0].toa_ns + 2 * (GATE_NS + _HOST_CLOCK_NS * self.host_clocks) < horizon_ns:
            oldest = self.pending[0]
            burst = self._decode(oldest)
            used = burst.used if burst else [oldest]
            self.pending = [hearing for hearing in self.pending if hearing not in used]
            if burst and not self._is_echo(burst):
                yield burst
            else:
                yield from used

    def _near(self, centre: Hearing) -> list[Hearing]:
        near = [
            hearing
            for hearing in self.pending
            if abs(hearing.toa_ns - centre.toa_ns)
            <= GATE_NS + _HOST_CLOCK_NS * (hearing.path.host_clock or centre.path.host_clock)
            and abs(hearing.sent_hz - centre.sent_hz) <= spread_hz(hearing, centre)
        ]
        return sorted(near, key=lambda h: (not h.view.demodulation.message, -h.view.demodulation.evidence))

    def _decode(self, oldest: Hearing) -> Burst | None:
        for seed in [hearing for hearing in self._near(oldest) if not hearing.tried][:_MAX_SEEDS]:
            seed.tried = True
            others = [h for h in self._near(seed) if h.path.antenna != seed.path.antenna]
            if not others and not seed.view.demodulation.message:
                continue
            combination = combiner.combine(seed.view, [hearing.view for hearing in others])
            if combination.decoded:
                hearings = {id(hearing.view): hearing for hearing in (seed, *others)}
                pairs = [(hearings[id(match.view)], match) for match in combination.matches]
                strongest = {
                    h.path.antenna: (h, m) for h, m in sorted(pairs, key=lambda p: p[1].view.demodulation.amplitude)
                }
                return Burst(combination, list(strongest.values()), [hearing for hearing, _ in pairs])
        return None

    def _is_echo(self, burst: Burst) -> bool:
        assert burst.combination.decoded
        toa_ns, hex_id = burst.toa_ns, burst.combination.decoded.hex_id
        reach_ns = _ECHO_NS + 3 * _HOST_CLOCK_NS * self.host_clocks
        if any(hex_id == other and abs(toa_ns - then_ns) < reach_ns for then_ns, other in self._recent):
            return True
        self._recent.append((toa_ns, hex_id))
        return False
