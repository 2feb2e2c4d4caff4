"""Propagates each FOA from the middle of the burst, where it is measured, to the burst's reference epoch.

Using the measured FOA rate would add four times the FOA's own noise. Geometry gives the rate of a beacon at rest almost
exactly, once its position is known to a few hundred kilometres. The measured rate is therefore used only as far as it
differs from that by more than noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from meolut.arrays import Floats
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.model import RANGE_ACCELERATION, predict_at_rest, satellite_states
from meolut.estimation.solver import Solver
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.records import Measurement

_CHANCE = 1e-3


def _beyond_noise(values: Floats, sigmas: Floats, degrees: int) -> Floats:
    """The values, shrunk by the share of their variance that is noise; or zeros if chance explains them."""
    chi2 = float(np.sum((values / sigmas) ** 2))
    if degrees < 1 or chi2 < chdtri(degrees, _CHANCE):
        return np.zeros_like(values)
    variance = (chi2 - degrees) / np.sum(sigmas**-2.0)
    return np.asarray(values * variance / (variance + sigmas**2))


def to_reference_epoch(burst: Sequence[Measurement], station_m: Floats) -> list[Measurement]:
    """One burst's measurements, with `foa_hz` moved from the middle of the burst to its reference epoch."""
    if not burst or any(m.foa_rate_hz_s is None for m in burst):
        return list(burst)
    synchronised = [m for m in burst if not m.host_clock]
    place_m = Solver(MeasurementBatch([synchronised])).roughly(station_m).state[0] if synchronised else station_m
    states = satellite_states(
        *np.array([(m.satellite_position_m, m.satellite_velocity_mps) for m in burst]).swapaxes(0, 1)
    )
    at_rest_hz_s = -burst[0].foa_hz / C_MPS * predict_at_rest(states, place_m)[RANGE_ACCELERATION]
    residuals_hz_s = np.array([m.foa_rate_hz_s for m in burst]) - at_rest_hz_s
    sigmas_hz_s = np.array([m.foa_rate_sigma_hz_s for m in burst])
    # What all links share is the drift of the beacon's oscillator, or its own acceleration.
    common_hz_s = np.average(residuals_hz_s, weights=sigmas_hz_s**-2, keepdims=True)
    rates_hz_s = (
        at_rest_hz_s
        + _beyond_noise(common_hz_s, np.sum(sigmas_hz_s**-2, keepdims=True) ** -0.5, 1)
        + _beyond_noise(residuals_hz_s - common_hz_s, sigmas_hz_s, len(burst) - 1)
    )
    return [
        replace(m, foa_hz=m.foa_hz - rate_hz_s * m.middle_s, referral_hz_s=rate_hz_s)
        for m, rate_hz_s in zip(burst, rates_hz_s.tolist(), strict=True)
    ]


def remove_lo_drift(burst: Sequence[Measurement]) -> list[Measurement]:
    """One clock's measurements, less the drift of its local oscillator between the copies' arrivals."""
    if not burst:
        return []
    drift_hz_s = np.average([m.foa_rate_hz_s or 0.0 for m in burst], weights=[m.foa_sigma_hz**-2 for m in burst])
    ground_s = np.array([(m.toa_ns - burst[0].toa_ns) / NS + (m.downlink_s or 0.0) for m in burst])
    return [
        replace(m, foa_hz=m.foa_hz - float(drift_hz_s * since_s))
        for m, since_s in zip(burst, ground_s - ground_s.mean(), strict=True)
    ]
