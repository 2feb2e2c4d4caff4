"""Keeps track of persistent signals, so that each is looked at and reported once."""

from dataclasses import dataclass

import numpy as np

from meolut.dsp import fourier
from meolut.dsp.resample import narrowed
from meolut.dsp.weighting import weighted
from meolut.geo.timescale import NS
from meolut.observables.channel import ChannelObservation
from meolut.observables.relay import RelayPath
from meolut.observables.snapshot import CafSnapshot, trace_at
from meolut.waveforms.fgb import carrier
from meolut.waveforms.fgb.sampling import RATE_HZ, REFERENCE_S, STEPS

_SAME_HZ = 4e3
_FORGET_NS = 600 * NS
_SNAPSHOT_RATE_HZ = RATE_HZ // 2


@dataclass(frozen=True, order=True)
class InterfererReport:
    """One antenna's sighting of a persistent signal, referred to its satellite."""

    toa_ns: int
    sent_hz: float
    satellite: str


class Interferers:
    """The persistent signals of the last ten minutes."""

    def __init__(self) -> None:
        self.pending: list[InterfererReport] = []
        self._known: list[InterfererReport] = []

    def add(self, path: RelayPath, ground_ns: int, ground_hz: float) -> None:
        """Takes a persistent signal that an antenna heard at that time and frequency."""
        if path.satellite:
            toa_ns, foa_hz = path.to_satellite(ground_ns, ground_hz)
            self.pending.append(InterfererReport(toa_ns, foa_hz / path.doppler, path.satellite))

    def close(self, horizon_ns: int) -> list[InterfererReport]:
        """The signals not seen before, among the reports from before `horizon_ns`."""
        new = []
        for seen in sorted(s for s in self.pending if s.toa_ns < horizon_ns):
            self.pending.remove(seen)
            self._known = [known for known in self._known if seen.toa_ns - known.toa_ns < _FORGET_NS]
            same = [known for known in self._known if abs(known.sent_hz - seen.sent_hz) < _SAME_HZ]
            self._known = [
                known for known in self._known if known not in same or abs(known.sent_hz - seen.sent_hz) > 500
            ]
            self._known.append(seen)
            new += [seen] * (not same)
        return new


def snapshot_from(observations: list[ChannelObservation]) -> CafSnapshot | None:
    """The CAF snapshot of an interferer's snippets, or None unless they come through two satellites."""
    traces = []
    for observation in {observation.path.satellite: observation for observation in observations}.values():
        assert observation.path.downlink
        since_s = carrier.step_times_s(STEPS) - REFERENCE_S
        samples = carrier.derotate(
            observation.snippet.samples, np.pi * observation.path.downlink.drift_hz_s(observation.foa_hz) * since_s**2
        )
        narrow = weighted(narrowed(fourier.forward(samples), RATE_HZ // _SNAPSHOT_RATE_HZ), _SNAPSHOT_RATE_HZ)
        traces.append(trace_at(observation.path, observation.toa_ns, observation.foa_hz, REFERENCE_S, narrow))
    return CafSnapshot(traces, _SNAPSHOT_RATE_HZ) if len(traces) > 1 else None
