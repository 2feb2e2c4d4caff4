"""Measures the repeaters' noise, which lifts the noise floor over 90 kHz wherever a downlink is heard."""

import math
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats

AUDIBLE_DB = 0.5
# Distances from the centre of a downlink: its flat top, its edge, and two stretches of the floor beside it.
_TOP_HZ, _EDGE_HZ, _NEAR_HZ, _FAR_HZ = 34e3, 45e3, (55e3, 67e3), (70e3, 86e3)
_ABOVE_HZ = np.array([(0.0, _TOP_HZ), _NEAR_HZ, _FAR_HZ])
_STRETCHES_HZ = np.vstack([-_ABOVE_HZ[::-1, ::-1], (-_TOP_HZ, _TOP_HZ), _ABOVE_HZ])
# A tuner's passband that droops as a parabola lies this much higher at the centre, per dB from the near to the far.
_DROOP_LEVER = 1.4
_NEARBY_HZ, _SCAN_HZ, _LEAST_CELLS = 25e3, 10e3, 2


class Rise(NamedTuple):
    """Where a rise of the noise is centred, and its height."""

    center_hz: float
    rise_db: float


def _top_and_floor_db(freq_hz: Floats, power_db: Floats, center_hz: float) -> tuple[float, float]:
    """The level of a downlink centred there and of the floor under it. Either is NaN if it is not in the spectrum."""
    medians = []
    for low, high in freq_hz.searchsorted(center_hz + _STRETCHES_HZ).tolist():
        values = sorted(power_db[low:high].tolist())
        middle = len(values) // 2
        medians.append((values[middle] + values[~middle]) / 2 if len(values) >= _LEAST_CELLS else math.nan)
    far_low, near_low, half_low, top_db, half_high, near_high, far_high = medians
    if math.isnan(step_db := near_high - near_low):
        return top_db, math.nan
    # One side may hold a neighbouring downlink, so the floor tilts only as far as the top does.
    tilt_db = min(max((half_high - half_low) * math.copysign(2, step_db) + 0.15, 0), abs(step_db) / 2)
    droops_db = near_low - far_low, near_high - far_high
    droop_db = 0.0 if math.isnan(sum(droops_db)) else min(max(min(droops_db), 0), 1)
    return top_db, min(near_low, near_high) + tilt_db + _DROOP_LEVER * droop_db


def rise_at(freq_hz: Floats, power_db: Floats, center_hz: float) -> float | None:
    """The rise in dB of a downlink centred there; None unless the spectrum holds the floor on both of its sides."""
    top_db, floor_db = _top_and_floor_db(freq_hz, power_db, center_hz)
    return None if math.isnan(top_db + floor_db) else top_db - floor_db


def _centred(freq_hz: Floats, power_db: Floats, rough_hz: float) -> Rise:
    """The rise near a frequency, placed by its two edges."""
    top_db, floor_db = _top_and_floor_db(freq_hz, power_db, rough_hz)
    near = np.abs(freq_hz - rough_hz) < _NEARBY_HZ + _FAR_HZ[0]
    excess = (10 ** ((power_db[near] - floor_db) / 10) - 1) / (10 ** ((top_db - floor_db) / 10) - 1)
    trials_hz = rough_hz + np.arange(-_NEARBY_HZ, _NEARBY_HZ + 1, 500.0)
    shapes = 1 / (1 + ((freq_hz[near] - trials_hz[:, None]) / _EDGE_HZ) ** 16)
    center_hz = float(trials_hz[np.sum((shapes - np.clip(excess, -0.5, 1.5)) ** 2, axis=1).argmin()])
    return Rise(center_hz, rise_at(freq_hz, power_db, center_hz) or top_db - floor_db)


def find_rise(freq_hz: Floats, power_db: Floats, expected_hz: float) -> Rise | None:
    """The audible rise at or near where it is expected, or else the highest one anywhere; or None.

    The frequencies must increase.
    """
    nearby_hz = expected_hz + np.arange(-2, 3) * _SCAN_HZ
    for trials_hz in (nearby_hz[2:3], nearby_hz, np.arange(freq_hz[0], freq_hz[-1], _SCAN_HZ)):
        rises_db = [rise_at(freq_hz, power_db, hz) or 0.0 for hz in trials_hz.tolist()]
        if max(rises_db, default=0.0) >= AUDIBLE_DB:
            found = _centred(freq_hz, power_db, float(trials_hz[np.argmax(rises_db)]))
            if found.rise_db >= AUDIBLE_DB:
                return found
    return None
