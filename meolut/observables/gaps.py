"""Notices that a radio dropped samples within a burst: every copy's phase then jumps at one instant on the ground."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from meolut.waveforms.interface import Arrival, Slope

_CHANCE = 3e-5
# What a jump of unknown size does to a copy's time, its frequency and that frequency's slope.
_SIGMA_S, _SIGMA_HZ, _SIGMA_HZ_S = 300e-6, 1.2, 10.0


def crosses_gap(copies: Sequence[tuple[float, Slope]]) -> bool:
    """Takes each copy's instant, in seconds from any one origin."""
    times_s = [at_s + slope.middle_s + slope.aperture.from_middle_s for at_s, slope in copies]
    each = np.array(
        [
            np.interp(times_s[0], own_s, slope.aperture.jumps(slope.products))
            for own_s, (_, slope) in zip(times_s, copies, strict=True)
        ]
    )
    # One copy may be disturbed by its neighbour alone.
    return len(copies) > 1 and bool(np.max(each.sum(axis=0) - each.max(axis=0)) > chdtri(2 * len(copies) - 2, _CHANCE))


def widened(found: Arrival) -> Arrival:
    return found._replace(
        time_sigma_s=max(found.time_sigma_s, _SIGMA_S),
        offset_sigma_hz=max(found.offset_sigma_hz, _SIGMA_HZ),
        slope=found.slope and found.slope._replace(rate_sigma_hz_s=_SIGMA_HZ_S),
    )
