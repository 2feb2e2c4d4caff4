"""Gauss-Newton on TDOA, FDOA and the slopes of FOA. One linearisation serves every hypothesis that lies near it.

The unknowns are steps to the east, the north and up in position, velocity and acceleration, and then the
ionosphere's scale and two gradients, in standard deviations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.geo.frames import RADIUS_M, enu_axes, to_geodetic
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.surface import Ground, Surface
from meolut.locate import linear
from meolut.locate.batch import MeasurementBatch
from meolut.locate.errors import ErrorModel
from meolut.locate.motions import MOTIONS, RELIEF, log_priors
from meolut.locate.posterior import Solutions

ALL_MOTIONS = np.arange(len(MOTIONS))
UNKNOWNS = 12
# A hypothesis this far under the best, in log-weight, is forgotten.
REACH = 9.0
_MAX_STEPS = 30
_MAX_STEP_M = 600e3
# No footprint is wider, so this only keeps a direction that the data leave open finite.
_FOOTPRINT_M = 5e6
# Refraction and height let a beacon reach a little below its horizon.
_LOWEST_SINE = np.sin(np.radians(-5.0))
# Within these of its linearisation the model is off by under 1 m and 2 mm/s: a step, and a step times one in velocity.
_LINEAR_M, _LINEAR_M2_S = 3e3, 5e4
# The atmosphere is the same for beacons this close together.
_SAME_AIR_M = 40e3
_SIGMAS = np.array(
    [
        [
            *[_FOOTPRINT_M] * 2,
            m.height.sigma_m,
            *[m.speed_mps] * 2,
            m.climb_mps,
            *[m.acceleration_mps2] * 2,
            m.acceleration_mps2 / 2,
            1,
            1,
            1,
        ]
        for m in MOTIONS
    ]
)
_HEIGHTS_M = np.array([motion.height.mean_m for motion in MOTIONS])
_ON_RELIEF = np.array([motion.height == RELIEF for motion in MOTIONS])
# Links fade far more often over waves than elsewhere: the factors on the priors of no fading, and of some.
_FADING_FACTORS = np.array([(0.4, 3.4) if motion.waves_mps else (1.0, 1.0) for motion in MOTIONS]).T
# For each axis, the variance that each motion's waves add.
_WAVES = np.square([(0.0, motion.waves_mps, motion.waves_mps2) for motion in MOTIONS]).T


class Linearisation(NamedTuple):
    state: Floats
    axes: Floats
    height_m: float
    ground: Ground
    # How well the place was taken to be known, in asking for the ground.
    radius_m: float
    # Shape (3, rows, 1 + unknowns): the residuals, then the Jacobian.
    design: Floats
    # The covariance of the rows for waves of unit variance.
    waves: Floats
    tecu: tuple[float, float]

    def prior(self, motions: Array) -> tuple[Floats, Floats]:
        """The means and standard deviations of the unknowns."""
        means, sigmas = np.zeros((len(motions), UNKNOWNS)), _SIGMAS[motions]
        means[:, 2] = self.ground.height_m + _HEIGHTS_M[motions] - self.height_m
        means[:, 3:9] = -(self.state[1:] @ self.axes.T).ravel()
        means[_ON_RELIEF[motions], 2] += self.ground.relief_m[0]
        sigmas[_ON_RELIEF[motions], 2] = self.ground.relief_m[1]
        sigmas[:, 2] = np.hypot(sigmas[:, 2], self.ground.sigma_m)
        return means, sigmas


def moved(state: Floats, axes: Floats, steps: Floats) -> Floats:
    """States after steps of shape (..., 9). A step along the ground follows the Earth's curve."""
    steps = steps.reshape(*steps.shape[:-1], 3, 3).copy()
    steps[..., 0, 2] -= (steps[..., 0, 0] ** 2 + steps[..., 0, 1] ** 2) / (2 * RADIUS_M)
    return np.asarray(state + steps @ axes)


class Solver:
    """`kind` is the beacon's, and `earlier` the weight that its earlier bursts gave to each motion."""

    def __init__(
        self,
        batch: MeasurementBatch,
        surface: Surface,
        ionosphere: Ionosphere,
        kind: str = "",
        earlier: Floats | None = None,
    ) -> None:
        self.batch, self._surface, self.ionosphere, self._kind, self._earlier = (
            batch,
            surface,
            ionosphere,
            kind,
            earlier,
        )
        self._air: tuple[Floats, Floats, Floats, float, float] | None = None

    def linearise(self, state: Floats, radius_m: float, ground: Ground | None = None) -> Linearisation:
        batch, (lat, lon, height_m) = self.batch, map(float, to_geodetic(state[0]))
        axes = enu_axes(lat, lon)
        model = batch.residuals_and_jacobian(state)
        design = np.zeros((*model.shape[:2], 1 + UNKNOWNS))
        design[..., 0], design[..., 1:10] = model[..., 0], (model[..., 1:].reshape(-1, 3) @ axes.T).reshape(3, -1, 9)
        # Far from the answer the air is the least of the errors.
        if radius_m < _MAX_STEP_M and not (self._air and np.linalg.norm(state[0] - self._air[0]) < _SAME_AIR_M):
            lines = design[0, :, 1:4]
            waves = lines * [0.5, 0.5, 1] @ lines.T * batch.same_burst
            self._air = state[0], waves, *batch.atmosphere(state[0], axes, self.ionosphere)
        _, waves, air, *tecu = self._air or (None, 0 * batch.shared, np.zeros(4), 0.0, 0.0)
        design[..., 0] -= air[..., 0]
        design[..., 10:] = air[..., 1:]
        ground = ground or self._surface.around(lat, lon, radius_m)
        return Linearisation(state, axes, height_m, ground, radius_m, design, waves, (tecu[0], tecu[1]))

    def evaluate(self, at: Linearisation, motions: Array, models: Sequence[ErrorModel]) -> Solutions:
        """Every pair of a motion and an error model, by one step from `at`. Those out of sight of a satellite go."""
        log_weight, chi2, steps, covariances = self._posteriors(at, motions, models)
        kept = np.flatnonzero(log_weight > log_weight.max() - REACH)
        steps, errors = steps[kept], np.empty(len(models), object)
        for index, model in enumerate(models):
            errors[index] = model
        found = Solutions(
            motions[kept % len(motions)],
            errors[kept // len(motions)],
            log_weight[kept],
            chi2[kept],
            moved(at.state, at.axes, steps[:, :9]),
            covariances[kept, :6, :6],
            at.tecu[0] + at.tecu[1] * steps[:, 9],
            at.tecu[1] * np.sqrt(covariances[kept, 9, 9]),
            np.ones(len(kept), bool),
        )
        step_m, step_mps = (np.linalg.norm(steps[:, part : part + 3], axis=1) for part in (0, 3))
        step_m, sigma_m = step_m - step_mps * self.batch.age_s[0], found.sigma_m
        found.settled[:] = (step_m < np.maximum(_LINEAR_M, 0.3 * sigma_m)) & (
            (step_m * step_mps < _LINEAR_M2_S) | (step_m < 0.1 * sigma_m)
        )
        if self._surface.has_terrain:
            found.settled[:] &= (np.hypot(*steps[:, :2].T) < 0.5 * sigma_m) & (
                np.abs(np.log(sigma_m / at.radius_m)) < 1
            )
        hidden = set(np.flatnonzero(-at.design[0, :, 3] < _LOWEST_SINE).tolist())
        seen = [hidden <= set(model.rejected) for model in models]
        return found[np.array(seen)[kept // len(motions)] & (np.abs(at.height_m + steps[:, 2]) < 1e5)]

    def settle(
        self, state: Floats, motion: int, model: ErrorModel, radius_m: float = _MAX_STEP_M
    ) -> Linearisation | None:
        """Iterates one hypothesis from `state`. None if it does not converge."""
        reach_m, last, ground, ground_at = _MAX_STEP_M, np.zeros(2), None, (state[0], radius_m)
        for count in range(_MAX_STEPS):
            # Once the steps are small the ground stays put, or rough terrain could keep them going.
            if count < 2 or np.linalg.norm(state[0] - ground_at[0]) > 0.3 * radius_m or ground_at[1] > 2 * radius_m:
                ground, ground_at = None, (state[0], radius_m)
            at = self.linearise(state, ground_at[1], ground)
            _, _, (step,), (covariance,) = self._posteriors(at, np.array([motion]), [model])
            length_m, sigma_m = float(np.hypot(step[0], step[1])), float(np.sqrt(covariance[0, 0] + covariance[1, 1]))
            close_m = 0.2 * sigma_m if self._surface.has_terrain else max(0.1 * sigma_m, _LINEAR_M / 10)
            if (
                at.radius_m < min(2 * sigma_m + 1, _MAX_STEP_M)
                and min(length_m, reach_m) < close_m + 0.1
                and np.linalg.norm(step[2:5] * [1, 100, 100]) < _LINEAR_M / 3
            ):
                return at
            if step[:2] @ last < 0:
                reach_m = min(reach_m, max(float(np.hypot(*last)) / 2, 1.0))
            if length_m > reach_m:
                step[[0, 1, *range(3, 9)]] *= reach_m / length_m
            state, last, ground = moved(state, at.axes, step[:9]), step[:2], at.ground
            radius_m = _MAX_STEP_M if length_m > _MAX_STEP_M / 2 else min(sigma_m, _MAX_STEP_M / 2)
        return None

    def _posteriors(
        self, at: Linearisation, motions: Array, models: Sequence[ErrorModel]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        grams, log_volumes, parts, count = [], [], np.empty((len(models), len(motions), 3), np.int64), 0
        for axis in range(3):
            variances = _WAVES[axis, motions] * (axis < 2 or self.batch.sloped.any())
            levels, level = np.unique(variances, return_inverse=True) if len(motions) > 1 else (variances, 0)
            # Error models share most of their parts, and each part is worked out once.
            done: dict[int, int] = {}
            for index, model in enumerate(models):
                if id(errors := model.axes[axis]) not in done:
                    design = at.design[axis].copy()
                    design[:, 0] -= errors.mean
                    gram, log_volume = linear.grams(errors.covariance, at.waves, levels, self.batch.first, design)
                    grams.append(gram)
                    log_volumes.append(log_volume)
                    done[id(errors)], count = count, count + len(levels)
                parts[index, :, axis] = done[id(errors)] + level
        priors = np.add.outer(
            np.log([model.prior for model in models]), log_priors(at.ground, self._kind, self._earlier)[motions]
        )
        priors += np.log(_FADING_FACTORS[[int(model.fades) for model in models]][:, motions])
        priors -= np.concatenate(log_volumes)[parts].sum(axis=2)
        means, sigmas = (np.tile(values, (len(models), 1)) for values in at.prior(motions))
        return linear.posteriors(np.concatenate(grams), parts.reshape(-1, 3), means, sigmas, priors.ravel(), REACH)
