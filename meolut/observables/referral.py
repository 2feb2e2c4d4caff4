"""Refers each FOA from the burst's middle, where it is measured, back to the burst's instant.

The measured slope would do that with four times the FOA's own noise. Geometry gives the slope of a beacon at rest
almost exactly, once its place is known to a few hundred kilometres, so the measured one is used only as far as it
departs from that by more than noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from meolut.arrays import Floats
from meolut.geo.kinematics import ranges
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.records import Measurement

# Loose enough for an aircraft's Doppler and an uncalibrated station; the footprint only breaks ties.
_PATH_M, _RATE_MPS, _FOOTPRINT_M = 20e3, 20.0, 3e6
_CHANCE = 1e-3


def _states(burst: Sequence[Measurement]) -> tuple[Floats, Floats]:
    return np.array([m.satellite_position_m for m in burst]), np.array([m.satellite_velocity_mps for m in burst])


def rough_place_m(burst: Sequence[Measurement], start_m: Floats) -> Floats:
    satellites = _states(burst)
    timed = np.array([not m.host_clock for m in burst])
    if timed.sum() < 2:
        return start_m
    observed = [((m.toa_ns - burst[0].toa_ns) / NS * C_MPS, -m.foa_hz / burst[0].foa_hz * C_MPS) for m in burst]
    place_m, radius_m = start_m, np.linalg.norm(start_m)
    for _ in range(4):
        range_m, rate_mps, _ = ranges(place_m, *satellites)
        lines = (satellites[0] - place_m) / range_m[:, None]
        across = (satellites[1] - rate_mps[:, None] * lines) / range_m[:, None]
        left = np.transpose(observed) - [range_m, rate_mps]
        rows = np.array([np.column_stack([-lines, left[0]]) / _PATH_M, np.column_stack([-across, left[1]]) / _RATE_MPS])
        rows = (rows[:, timed] - rows[:, timed].mean(axis=1, keepdims=True)).reshape(-1, 4)
        design = rows[:, :3] - np.outer(rows[:, :3] @ place_m, place_m) / radius_m**2
        place_m = place_m + np.linalg.solve(design.T @ design + np.eye(3) / _FOOTPRINT_M**2, design.T @ rows[:, 3])
        place_m *= radius_m / np.linalg.norm(place_m)
    return place_m


def _beyond_noise(values: Floats, sigmas: Floats, degrees: int) -> Floats:
    """Nothing if chance explains the values; otherwise each is shrunk by its noise's share of their variance."""
    chi2 = float(np.sum((values / sigmas) ** 2))
    if degrees < 1 or chi2 < chdtri(degrees, _CHANCE):
        return np.zeros_like(values)
    variance = (chi2 - degrees) / np.sum(sigmas**-2.0)
    return np.asarray(values * variance / (variance + sigmas**2))


def to_instant(burst: Sequence[Measurement], station_m: Floats) -> list[Measurement]:
    """Takes one burst's measurements, with `foa_hz` at its middle."""
    if not burst or any(m.foa_rate_hz_s is None for m in burst):
        return list(burst)
    at_rest_hz_s = -burst[0].foa_hz / C_MPS * ranges(rough_place_m(burst, station_m), *_states(burst))[2]
    left_hz_s = np.array([m.foa_rate_hz_s for m in burst]) - at_rest_hz_s
    sigmas_hz_s = np.array([m.foa_rate_sigma_hz_s for m in burst])
    # What all links share is the drift of the beacon's oscillator, or its own acceleration.
    common_hz_s = np.average(left_hz_s, weights=sigmas_hz_s**-2, keepdims=True)
    rates_hz_s = (
        at_rest_hz_s
        + _beyond_noise(common_hz_s, np.sum(sigmas_hz_s**-2, keepdims=True) ** -0.5, 1)
        + _beyond_noise(left_hz_s - common_hz_s, sigmas_hz_s, len(burst) - 1)
    )
    return [
        replace(m, foa_hz=m.foa_hz - rate_hz_s * m.middle_s, referral_hz_s=rate_hz_s)
        for m, rate_hz_s in zip(burst, rates_hz_s.tolist(), strict=True)
    ]


def without_wander(burst: Sequence[Measurement]) -> list[Measurement]:
    """One oscillator's drift is the slope that all its copies share, and it moves on between their arrivals."""
    if not burst:
        return []
    drift_hz_s = np.average([m.foa_rate_hz_s or 0.0 for m in burst], weights=[m.foa_sigma_hz**-2 for m in burst])
    ground_s = np.array([(m.toa_ns - burst[0].toa_ns) / NS + (m.downlink_s or 0.0) for m in burst])
    return [
        replace(m, foa_hz=m.foa_hz - float(drift_hz_s * since_s))
        for m, since_s in zip(burst, ground_s - ground_s.mean(), strict=True)
    ]
