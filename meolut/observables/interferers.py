"""Keeps track of persistent signals, so that each is looked at and reported once."""

from dataclasses import dataclass

import numpy as np

from meolut.dsp import fourier
from meolut.dsp.resample import narrowed
from meolut.dsp.weighting import weighted
from meolut.geo.timescale import NS
from meolut.observables.channel import Hearing
from meolut.observables.snapshot import Look, trace_at
from meolut.waveforms.fgb import carrier
from meolut.waveforms.fgb.sampling import RATE_HZ, REFERENCE_S, STEPS

_SAME_HZ = 4e3
_FORGET_NS = 600 * NS
_LOOK_RATE_HZ = RATE_HZ // 2


@dataclass(frozen=True, order=True)
class Sighting:
    toa_ns: int
    sent_hz: float
    satellite: str


class Interferers:
    def __init__(self) -> None:
        self.pending: list[Sighting] = []
        self._known: list[Sighting] = []

    def close(self, horizon_ns: int) -> list[Sighting]:
        """The new ones among the sightings before `horizon_ns`."""
        new = []
        for sighting in sorted(s for s in self.pending if s.toa_ns < horizon_ns):
            self.pending.remove(sighting)
            self._known = [known for known in self._known if sighting.toa_ns - known.toa_ns < _FORGET_NS]
            same = [known for known in self._known if abs(known.sent_hz - sighting.sent_hz) < _SAME_HZ]
            self._known = [
                known for known in self._known if known not in same or abs(known.sent_hz - sighting.sent_hz) > 500
            ]
            self._known.append(sighting)
            new += [sighting] * (not same)
        return new


def look_from(hearings: list[Hearing]) -> Look | None:
    traces = []
    for hearing in {hearing.path.satellite: hearing for hearing in hearings}.values():
        assert hearing.path.downlink
        since_s = carrier.step_times_s(STEPS) - REFERENCE_S
        samples = carrier.derotate(
            hearing.snippet.samples, np.pi * hearing.path.downlink.drift_hz_s(hearing.foa_hz) * since_s**2
        )
        narrow = weighted(narrowed(fourier.forward(samples), RATE_HZ // _LOOK_RATE_HZ), _LOOK_RATE_HZ)
        traces.append(trace_at(hearing.path, hearing.toa_ns, hearing.foa_hz, REFERENCE_S, narrow))
    return Look(traces, _LOOK_RATE_HZ) if len(traces) > 1 else None
