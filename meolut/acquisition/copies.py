"""Adds the copies of a burst that one recording holds, one from each satellite, where none decodes alone."""

from collections.abc import Iterator

from meolut.geo.timescale import to_ns
from meolut.waveforms.interface import Combination, DemodulatedSnippet
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.snippet import Snippet

# Uplinks differ by up to 25 ms, and a weak snippet's own timing can be as far off again.
GATE_NS = to_ns(0.06)
# How far apart both legs' Doppler can put two copies.
BOTH_DOPPLERS_HZ = 14e3
MAX_SEEDS = 4


def _time_ns(copy: DemodulatedSnippet) -> int:
    return copy.snippet.time_ns + to_ns(copy.demodulation.time_s)


class Copies:
    def __init__(self) -> None:
        self._waiting: list[DemodulatedSnippet] = []

    def add(self, snippet: Snippet) -> None:
        assert snippet.demodulation
        self._waiting.append(GENERATIONS[snippet.generation].demodulated(snippet, snippet.demodulation))

    def close(self, read_ns: int) -> Iterator[Combination | DemodulatedSnippet]:
        """The decoded sums, and the copies that came to nothing, of all bursts that lie well before `read_ns`."""
        self._waiting.sort(key=_time_ns)
        while self._waiting and _time_ns(oldest := self._waiting[0]) + 2 * GATE_NS < read_ns:
            near = sorted(self._near(oldest), key=lambda copy: -copy.demodulation.evidence)
            sums = (
                GENERATIONS[seed.snippet.generation].combine(seed, [c for c in self._near(seed) if c is not seed])
                for seed in near[: MAX_SEEDS * (len(near) > 1)]
            )
            total = next((each for each in sums if each.decoded and len(each.matches) > 1), None)
            used = [match.demodulated for match in total.matches] if total else [oldest]
            self._waiting = [copy for copy in self._waiting if copy not in used]
            yield total or oldest

    def _near(self, centre: DemodulatedSnippet) -> list[DemodulatedSnippet]:
        return [
            copy
            for copy in self._waiting
            if copy.snippet.generation == centre.snippet.generation
            and abs(_time_ns(copy) - _time_ns(centre)) <= GATE_NS
            and abs(copy.snippet.center_hz - centre.snippet.center_hz) <= BOTH_DOPPLERS_HZ
        ]
