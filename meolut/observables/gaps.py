"""Notices that a radio dropped samples within a burst: every copy's phase then jumps at one instant on the ground."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from meolut.records import Measurement
from meolut.waveforms.interface import Arrival, FrequencyRate

_CHANCE = 3e-5
# The standard deviations that a phase jump of unknown size adds to a copy's time, frequency and frequency rate.
_SIGMA_S, _SIGMA_HZ, _SIGMA_HZ_S = 300e-6, 1.2, 10.0


def crosses_gap(copies: Sequence[tuple[float, FrequencyRate]]) -> bool:
    """Whether the copies' phases jump together. Each comes with its reference epoch, from any one origin."""
    times_s = [
        at_s + frequency_rate.middle_s + frequency_rate.aperture.from_middle_s for at_s, frequency_rate in copies
    ]
    each = np.array(
        [
            np.interp(times_s[0], own_s, frequency_rate.aperture.jumps(frequency_rate.products))
            for own_s, (_, frequency_rate) in zip(times_s, copies, strict=True)
        ]
    )
    # One copy may be disturbed by its neighbour alone.
    return len(copies) > 1 and bool(np.max(each.sum(axis=0) - each.max(axis=0)) > chdtri(2 * len(copies) - 2, _CHANCE))


def widened(found: Arrival) -> Arrival:
    """The arrival with standard deviations that allow for a phase jump."""
    return found._replace(
        time_sigma_s=max(found.time_sigma_s, _SIGMA_S),
        offset_sigma_hz=max(found.offset_sigma_hz, _SIGMA_HZ),
        frequency_rate=found.frequency_rate and found.frequency_rate._replace(rate_sigma_hz_s=_SIGMA_HZ_S),
    )


def was_widened(m: Measurement) -> bool:
    """Whether a measurement's burst crossed a gap."""
    return m.foa_rate_sigma_hz_s == _SIGMA_HZ_S
