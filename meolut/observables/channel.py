"""One antenna's snippet with its relay path, which refers its time and frequency to the satellite."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from meolut.geo.timescale import to_ns
from meolut.observables.relay import RelayPath
from meolut.waveforms.interface import DemodulatedSnippet
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.snippet import Snippet


class ChannelObservation:
    """A snippet and its path. The snippet's spectrum is in the uplink's sense, even if the repeater inverts."""

    def __init__(self, path: RelayPath, snippet: Snippet, expected_ns: int = 0) -> None:
        """`expected_ns` is when the burst should have come down, if the snippet was cut on request."""
        self.expected_ns = expected_ns
        self.path = path
        self.snippet = _mirrored(snippet) if path.repeater.inverted else snippet
        # Whether a burst was already sought with this snippet as its seed.
        self.tried = False
        self.generation = GENERATIONS[snippet.generation]
        # Whether it came after its instant had been closed.
        self.late = False
        burst = self.snippet.demodulation
        self.toa_ns, self.foa_hz = self.at_satellite(
            *((burst.time_s, burst.offset_hz) if burst else (self.generation.format.reference_s, 0.0))
        )
        self.sent_hz = self.foa_hz / path.doppler

    def through(self, path: RelayPath, with_samples: bool = True) -> ChannelObservation:
        """The same snippet by another path. Without its samples it can still refer an arrival to the satellite."""
        snippet = self.snippet if with_samples else replace(self.snippet, samples=self.snippet.samples[:0].copy())
        return ChannelObservation(path, _mirrored(snippet) if self.path.repeater.inverted else snippet)

    def at_ground(self, time_s: float, offset_hz: float) -> tuple[int, float]:
        """The time and frequency on the ground of a point in the snippet."""
        sense = -1 if self.path.repeater.inverted else 1
        return self.snippet.time_ns + to_ns(time_s), self.snippet.center_hz + sense * offset_hz

    def at_satellite(self, time_s: float, offset_hz: float) -> tuple[int, float]:
        """The TOA and FOA at the satellite of a point in the snippet."""
        return self.path.to_satellite(*self.at_ground(time_s, offset_hz))

    @cached_property
    def demodulated(self) -> DemodulatedSnippet:
        """The snippet with its demodulation, in the form that its generation combines."""
        assert self.snippet.demodulation
        return self.generation.demodulated(self.snippet, self.snippet.demodulation)


def _mirrored(snippet: Snippet) -> Snippet:
    burst = snippet.demodulation
    if burst:
        burst = replace(burst, offset_hz=-burst.offset_hz, phase_rad=-burst.phase_rad, mirrored=not burst.mirrored)
    return replace(snippet, samples=snippet.samples.conj(), demodulation=burst)
