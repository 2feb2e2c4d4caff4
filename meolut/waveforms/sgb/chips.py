"""Turns correlations with half-sine chips into those that a replica of another chip shape would have given."""

from functools import cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.waveforms.sgb import spreading
from meolut.waveforms.sgb.despreader import LAGS, RATE_HZ, REACH, REPLICA_REACH_HZ

# What a repeater passes.
_PASSED_HZ = 48e3


class Chip(NamedTuple):
    """A chip shape, as weights on the correlations with half-sine chips at neighbouring lags."""

    # From lags to lags.
    weights: Floats
    # Mean square, in radians per sample.
    bandwidth: float


@cache
def chip(shape: str) -> Chip:
    """The least-squares copy of that shape, made of half-sine chips at each lag."""
    hz = (np.arange(256) + 0.5) / 256 * REPLICA_REACH_HZ
    turn_rad = 2 * np.pi * hz / RATE_HZ
    ours = spreading.pulse(hz)
    theirs = spreading.pulse(hz, shape) * (hz < _PASSED_HZ)
    cosines = np.cos(np.multiply.outer(LAGS[:, None] - LAGS, turn_rad)) / (ours @ ours)
    own = cosines @ ours**2
    weights = np.linalg.solve(own + 1e-2 * np.eye(len(LAGS)), cosines @ (ours * theirs))
    made = (ours * (weights[:, REACH] @ np.cos(np.outer(LAGS, turn_rad)))) ** 2
    return Chip(weights * np.sqrt(ours @ ours / made.sum()), float(np.average(turn_rad**2, weights=made)))
