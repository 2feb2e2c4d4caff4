"""Measures the repeaters' noise, which lifts the noise floor over 90 kHz wherever a downlink is heard."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats

AUDIBLE_DB = 0.5
# Distances from the centre of a downlink: its flat top, its edge, and two stretches of the floor beside it.
_TOP_HZ, _EDGE_HZ, _NEAR_HZ, _FAR_HZ = 34e3, 45e3, (55e3, 67e3), (70e3, 86e3)
# A tuner's passband that droops as a parabola lies this much higher at the centre, per dB from the near to the far.
_DROOP_LEVER = 1.4
_NEARBY_HZ, _SCAN_HZ, _LEAST_CELLS = 25e3, 10e3, 2


class Rise(NamedTuple):
    """Where a rise of the noise is centred, and its height."""

    center_hz: float
    rise_db: float


def _median(power_db: Floats, freq_hz: Floats, low_hz: float, high_hz: float) -> float:
    values = sorted(power_db[slice(*freq_hz.searchsorted([low_hz, high_hz]))].tolist())
    return (values[len(values) // 2] + values[~(len(values) // 2)]) / 2 if len(values) >= _LEAST_CELLS else np.nan


def _top_and_floor_db(freq_hz: Floats, power_db: Floats, center_hz: float) -> tuple[float, float]:
    def both_sides(low_hz: float, high_hz: float) -> Floats:
        ends_hz = (center_hz - high_hz, center_hz - low_hz), (center_hz + low_hz, center_hz + high_hz)
        return np.array([_median(power_db, freq_hz, *ends) for ends in ends_hz])

    near, far, halves = both_sides(*_NEAR_HZ), both_sides(*_FAR_HZ), both_sides(0.0, _TOP_HZ)
    # One side may hold a neighbouring downlink, so the floor tilts only as far as the top does.
    tilt_db = min(max((halves[1] - halves[0]) * np.sign(near[1] - near[0]) * 2 + 0.15, 0), abs(near[1] - near[0]) / 2)
    droop_db = float(np.clip(np.nan_to_num(near - far).min(), 0, 1))
    top_db = _median(power_db, freq_hz, center_hz - _TOP_HZ, center_hz + _TOP_HZ)
    return top_db, float(near.min() + tilt_db + _DROOP_LEVER * droop_db)


def rise_at(freq_hz: Floats, power_db: Floats, center_hz: float) -> float | None:
    """The rise in dB of a downlink centred there; None unless the spectrum holds the floor on both of its sides."""
    top_db, floor_db = _top_and_floor_db(freq_hz, power_db, center_hz)
    return None if np.isnan(top_db + floor_db) else top_db - floor_db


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
