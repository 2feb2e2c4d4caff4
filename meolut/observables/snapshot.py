"""One short stretch of time as several satellites heard it, and each ground point's TDOA and FDOA."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.estimation.model import RANGE, RANGE_RATE, predict_at_rest, satellite_states
from meolut.geo import Vector
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, to_ns
from meolut.observables.relay import RelayPath

# With more satellites, each is paired with only its nearest few in the list; cost then grows linearly.
_MAX_PAIRS_EACH = 3


@dataclass(frozen=True)
class Trace:
    """One satellite's signal with the downlink and the Doppler rate removed.

    `time_ns` is when the satellite heard the first sample, and `center_hz` the FOA that lies at 0 Hz. The
    satellite's state holds at the snapshot's own instant.
    """

    antenna: str
    satellite: str
    time_ns: int
    center_hz: float
    position_m: Vector
    velocity_mps: Vector
    samples: Samples
    # For a wide-beam antenna: when the first sample came down, and the frequency on the ground that lies at 0 Hz.
    ground: tuple[int, float] | None = None


class CafSnapshot:
    """The traces of one stretch of time, and the pairs of them that are correlated."""

    def __init__(self, traces: Sequence[Trace], rate_hz: float) -> None:
        self.traces, self.rate_hz = traces, rate_hz
        count = len(traces)
        self.pairs = [(a, b) for a, b in combinations(range(count), 2) if min(b - a, count - b + a) <= _MAX_PAIRS_EACH]
        self.satellites_m = np.array([trace.position_m for trace in traces])
        self._states = satellite_states(self.satellites_m, np.array([trace.velocity_mps for trace in traces]))
        self._start_s = np.array([(trace.time_ns - traces[0].time_ns) / NS for trace in traces])
        self._center_hz = np.array([trace.center_hz for trace in traces])
        self.freq_hz = float(self._center_hz.mean())

    def arrivals(self, places_m: Floats) -> tuple[Floats, Floats]:
        """Delay in seconds and Doppler in hertz, with a first axis for the satellites."""
        predicted = predict_at_rest(self._states, places_m)
        return predicted[RANGE] / C_MPS, -self.freq_hz * predicted[RANGE_RATE] / C_MPS

    def tables(self, places_m: Floats) -> tuple[Floats, Floats]:
        """The lag in samples and the frequency at which each pair's CAF peaks, for an emitter at each place."""
        delay_s, doppler_hz = self.arrivals(places_m)
        lags = (delay_s.T - self._start_s).T * self.rate_hz
        offsets_hz = (doppler_hz.T - (self._center_hz - self.freq_hz)).T
        first, second = np.transpose(self.pairs)
        return lags[second] - lags[first], offsets_hz[first] - offsets_hz[second]

    def self_peak(self, pair: int) -> tuple[float, float] | None:
        """The lag and frequency at which a pair's traces hold the very same samples, if one antenna gave both."""
        first, second = (self.traces[index] for index in self.pairs[pair])
        if not (first.ground and second.ground and first.antenna == second.antenna):
            return None
        return (first.ground[0] - second.ground[0]) / NS * self.rate_hz, second.ground[1] - first.ground[1]

    def sees(self, places_m: Floats, margin_m: float = 0.0) -> Floats:
        """Whether every satellite is above each place's horizon."""
        radius_m = np.linalg.norm(places_m, axis=-1)
        lowest_m = (places_m @ self.satellites_m.T).min(axis=-1) / radius_m
        return np.asarray(lowest_m > radius_m - 1e6 - 4 * margin_m)


def trace_at(path: RelayPath, toa_ns: int, foa_hz: float, lead_s: float, samples: Samples) -> Trace:
    """The trace of some samples on a path.

    `samples` hold the satellite's `toa_ns` at `lead_s` from their start, and its `foa_hz` at 0 Hz.
    """
    assert path.downlink
    ground_ns, ground_hz = path.to_ground(toa_ns, foa_hz)
    ground = (ground_ns - to_ns(lead_s), float(ground_hz)) if path.wide_beam else None
    state = path.downlink.state(toa_ns)
    return Trace(path.antenna, path.satellite, toa_ns - to_ns(lead_s), float(foa_hz), *state, samples, ground)
