"""Weighted Newton-Raphson (Gauss-Newton) on TDOA and FDOA, under one assumption about the beacon."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from meolut.arrays import Floats
from meolut.geo.frames import enu_axes, to_ecef, to_geodetic
from meolut.geo.surface import Surface
from meolut.locate.batch import MeasurementBatch

_MAX_STEPS = 30
_MAX_STEP_M = 600e3
# No footprint is wider, so this only keeps a direction that the data leave open finite.
_FOOTPRINT_M = 5e6
# Refraction and height let a beacon reach a little below its horizon.
_LOWEST_SINE = np.sin(np.radians(-5.0))
_NONE = 1e-6
_UPPER = np.triu(np.ones((7, 7)))


class Motion(NamedTuple):
    """A prior on the beacon: standard deviations, and its mean height above the surface."""

    speed_mps: float = _NONE
    climb_mps: float = _NONE
    altitude_m: float = 0.0
    altitude_sigma_m: float = 0.0

    @property
    def moves(self) -> bool:
        return self.speed_mps > _NONE


@dataclass(frozen=True)
class Solution:
    motion: Motion
    lat: float
    lon: float
    height_m: float
    position_m: Floats
    # East, north and up, as is the covariance of position and velocity.
    velocity_mps: Floats
    covariance: Floats
    chi2: float
    # Log-probability of the data under this assumption, up to a constant.
    evidence: float
    residuals_and_jacobian: Floats


def solve(
    batch: MeasurementBatch,
    whitening: tuple[Floats, float],
    motion: Motion,
    surface: Surface,
    start_m: Floats,
    start_mps: Floats | None = None,
    *,
    rejected: tuple[int, ...] = (),
) -> Solution | None:
    """None if it does not settle, or settles out of sight of a measurement's satellite that is not `rejected`."""
    matrices, log_volume = whitening
    lat, lon, height_m = map(float, to_geodetic(start_m))
    velocity_mps = np.zeros(3) if start_mps is None or not motion.moves else start_mps.copy()
    radius_m, reach_m, last = 1e5, _MAX_STEP_M, np.zeros(6)
    ground_at_m = np.full(3, np.inf)
    for count in range(_MAX_STEPS):
        axes, position_m = enu_axes(lat, lon), to_ecef(lat, lon, height_m)
        # Once the steps are small the ground stays put, or rough terrain could keep them going.
        if count < 2 or np.linalg.norm(position_m - ground_at_m) > 0.3 * radius_m:
            ground_m, roughness_m = surface.around(lat, lon, radius_m)
            ground_at_m = position_m
        altitude_sigma_m = np.hypot(roughness_m, motion.altitude_sigma_m)
        sigmas = np.array([_FOOTPRINT_M] * 2 + [altitude_sigma_m] + [motion.speed_mps] * 2 + [motion.climb_mps])
        from_prior = np.array([0, 0, height_m - ground_m - motion.altitude_m, *velocity_mps]) / sigmas
        residuals_and_jacobian = batch.residuals_and_jacobian(position_m, velocity_mps @ axes)
        white = (matrices @ residuals_and_jacobian).reshape(-1, 7)
        design = (white[:, 1:].reshape(-1, 3) @ axes.T).reshape(-1, 6) * sigmas
        # QR, since position and velocity can differ in weight by more than normal equations resolve.
        stacked = np.eye(6 + len(white), 7)
        stacked[:6, 6], stacked[6:, :6], stacked[6:, 6] = -from_prior, design, white[:, 0]
        upper = lapack.dgeqrf(stacked)[0][:7] * _UPPER
        root = lapack.dtrtri(upper[:6, :6])[0] * sigmas[:, None]
        step = root @ upper[:6, 6]
        length_m = float(np.hypot(step[0], step[1]))
        if step[:2] @ last[:2] < 0:
            reach_m = min(reach_m, max(float(np.hypot(last[0], last[1])) / 2, 1.0))
        if length_m > reach_m:
            step[[0, 1, 3, 4, 5]] *= reach_m / length_m
        last = step
        radius_m = float(np.linalg.norm(root[:2]))
        lat, lon, _ = map(float, to_geodetic(position_m + step[:2] @ axes[:2]))
        height_m, velocity_mps = height_m + step[2], velocity_mps + step[3:]
        if count and min(length_m, reach_m) < 0.05 * radius_m + 0.1 and abs(step[2]) < 0.3 * altitude_sigma_m:
            break
    else:
        return None
    position_m = to_ecef(lat, lon, height_m)
    lines_m = np.delete(batch.satellite_m, rejected, axis=0) - position_m
    if np.min(lines_m @ axes[2] / np.linalg.norm(lines_m, axis=1)) < _LOWEST_SINE or not abs(height_m) < 1e5:
        return None
    # A step cut short has not reached the minimum that the linear model promises.
    chi2 = float(upper[6, 6] ** 2 + np.sum(upper[:6, 6] ** 2) * max(1 - reach_m / (length_m + 1e-9), 0) ** 2)
    evidence = -chi2 / 2 - log_volume - float(np.log(np.abs(np.diag(upper)[:6])).sum())
    left = residuals_and_jacobian[..., 0] - residuals_and_jacobian[..., 1:] @ (step.reshape(2, 3) @ axes).ravel()
    return Solution(motion, lat, lon, height_m, position_m, velocity_mps, root @ root.T, chi2, evidence, left)
