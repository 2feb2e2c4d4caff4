"""Gauss-Newton on TDOA, FDOA and the slopes of FOA. One linearisation serves every hypothesis that lies near it.

The unknowns are steps to the east, the north and up in position, velocity and acceleration, and then the
ionosphere's scale and two gradients, in standard deviations.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo.frames import RADIUS_M, enu_axes, place_of
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.surface import Ground, Surface
from meolut.locate import linear, sweep
from meolut.locate.batch import MeasurementBatch
from meolut.locate.errors import ModelSet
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
_TABLE = np.column_stack([_SIGMAS, [(motion.height.mean_m, motion.height == RELIEF) for motion in MOTIONS]])
# Links fade far more often over waves than elsewhere: the factors on the priors of no fading, and of some.
_LOG_FADING = np.log([(0.4, 3.4) if motion.waves_mps else (1.0, 1.0) for motion in MOTIONS]).T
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
        above_m, ground = self.height_m - self.ground.height_m, self.ground
        return _prior(_TABLE, motions, self.state, self.axes, above_m, ground.sigma_m, *ground.relief_m)


@kernel
def moved(state: Floats, axes: Floats, steps: Floats) -> Floats:
    """A state for each row of `steps`, by its first nine. A step along the ground follows the Earth's curve."""
    out = np.empty((len(steps), 3, 3))
    for row in range(len(steps)):
        for order in range(3):
            east, north, up = steps[row, 3 * order], steps[row, 3 * order + 1], steps[row, 3 * order + 2]
            up -= 0 if order else (east**2 + north**2) / (2 * RADIUS_M)
            for n in range(3):
                out[row, order, n] = state[order, n] + east * axes[0, n] + north * axes[1, n] + up * axes[2, n]
    return out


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
        self._waves = _WAVES * [[1], [1], [batch.any_slopes]]
        # No air and no waves until a place is near.
        self._air_at_m, self._tecu, rows = np.zeros(3), (0.0, 0.0), len(batch.burst)
        self._air, self._unit_waves = np.zeros((3, rows, 4)), np.zeros((rows, rows))

    def linearise(self, state: Floats, radius_m: float, ground: Ground | None = None) -> Linearisation:
        batch, (lat, lon, height_m) = self.batch, place_of(state[0])
        axes = enu_axes(lat, lon)
        model = batch.residuals_and_jacobian(state)
        # Far from the answer the air is the least of the errors.
        if radius_m < _MAX_STEP_M and math.dist(state[0], self._air_at_m) >= _SAME_AIR_M:
            lines, self._air_at_m = model[0, :, 1:4] @ axes.T, state[0]
            self._unit_waves = lines * [0.5, 0.5, 1] @ lines.T * batch.same_burst
            self._air, self._tecu = batch.atmosphere(state[0], axes, self.ionosphere)
        ground, design = ground or self._surface.around(lat, lon, radius_m), _design(model, axes, self._air)
        return Linearisation(state, axes, height_m, ground, radius_m, design, self._unit_waves, self._tecu)

    def evaluate(self, at: Linearisation, motions: Array, models: ModelSet) -> Solutions:
        """Every motion under every error model, by one step from `at`; likeliest first. Those out of sight go."""
        priors = (
            models.log_priors
            + (log_priors(at.ground, self._kind, self._earlier) + _LOG_FADING)[:, motions][models.fades]
        )
        kept, log_weight, chi2, steps, covariances, variances = self._posteriors(at, motions, models, priors)
        model, motion = np.divmod(kept, len(motions))
        found = Solutions(
            motions.take(motion),
            models.models.take(model),
            log_weight,
            chi2,
            moved(at.state, at.axes, steps),
            covariances,
            at.tecu[0] + at.tecu[1] * steps[:, 9],
            at.tecu[1] * np.sqrt(variances),
            _near(steps, covariances, self.batch.age_s[0]),
        )
        if self._surface.has_terrain:
            found.settled[:] &= (np.hypot(*steps[:, :2].T) < 0.5 * found.sigma_m) & (
                np.abs(np.log(found.sigma_m / at.radius_m)) < 1
            )
        possible = np.abs(at.height_m + steps[:, 2]) < 1e5
        if hidden := set(np.flatnonzero(at.design[0, :, 3] > -_LOWEST_SINE).tolist()):
            possible &= np.array([hidden <= set(each.rejected) for each in models.models])[model]
        return found if possible.all() else found[possible]

    def settle(
        self,
        state: Floats,
        motion: int,
        model: ModelSet,
        radius_m: float = _MAX_STEP_M,
        known: Sequence[Linearisation] = (),
    ) -> Linearisation | None:
        """Iterates one hypothesis from `state`. None if it does not converge, or comes to one of the `known`."""
        reach_m, last, ground, ground_at = _MAX_STEP_M, (0.0, 0.0), None, (state[0], radius_m)
        for count in range(_MAX_STEPS):
            if any(math.dist(state[0], old.state[0]) < old.radius_m + 1e3 for old in known):
                return None
            # Once the steps are small the ground stays put, or rough terrain could keep them going.
            if count < 2 or math.dist(state[0], ground_at[0]) > 0.3 * radius_m or ground_at[1] > 2 * radius_m:
                ground, ground_at = None, (state[0], radius_m)
            at = self.linearise(state, ground_at[1], ground)
            *_, steps, covariance, _ = self._posteriors(at, ALL_MOTIONS[motion : motion + 1], model, model.log_priors)
            east_m, north_m, up_m, *mps = steps[0, :5].tolist()
            length_m, sigma_m = math.hypot(east_m, north_m), math.sqrt(covariance[0, 0, 0] + covariance[0, 1, 1])
            close_m = 0.2 * sigma_m if self._surface.has_terrain else max(0.1 * sigma_m, _LINEAR_M / 10)
            if (
                at.radius_m < min(2 * sigma_m + 1, _MAX_STEP_M)
                and min(length_m, reach_m) < close_m + 0.1
                and math.hypot(up_m, 100 * math.hypot(*mps)) < _LINEAR_M / 3
            ):
                return at
            if east_m * last[0] + north_m * last[1] < 0:
                reach_m = min(reach_m, max(math.hypot(*last) / 2, 1.0))
            if length_m > reach_m:
                steps *= reach_m / length_m
                steps[0, 2] = up_m
            state, last, ground = moved(state, at.axes, steps)[0], (steps[0, 0], steps[0, 1]), at.ground
            radius_m = _MAX_STEP_M if length_m > _MAX_STEP_M / 2 else min(sigma_m, _MAX_STEP_M / 2)
        return None

    def _posteriors(self, at: Linearisation, motions: Array, models: ModelSet, priors: Floats) -> tuple[Array, ...]:
        sums = linear.axis_grams(
            models.covariances,
            models.means,
            models.ends,
            at.waves,
            self._waves.take(motions, 1),
            self.batch.first,
            at.design,
        )
        return sweep.posteriors(*sums, models.chosen, *at.prior(motions), priors, REACH)


@kernel
def _near(steps: Array, covariances: Array, oldest_s: float) -> Array:
    """Whether each step is so short that the linear model holds, or that its error does not matter."""
    near = np.empty(len(steps), np.bool_)
    for h in range(len(steps)):
        step_mps = np.sqrt(steps[h, 3] ** 2 + steps[h, 4] ** 2 + steps[h, 5] ** 2)
        step_m = np.sqrt(steps[h, 0] ** 2 + steps[h, 1] ** 2 + steps[h, 2] ** 2) - step_mps * oldest_s
        sigma_m = np.sqrt(covariances[h, 0, 0] + covariances[h, 1, 1])
        near[h] = step_m < max(_LINEAR_M, 0.3 * sigma_m) and (
            step_m * step_mps < _LINEAR_M2_S or step_m < 0.1 * sigma_m
        )
    return near


@kernel
def _prior(
    table: Array,
    motions: Array,
    state: Array,
    axes: Array,
    above_m: float,
    sigma_m: float,
    relief_m: float,
    spread_m: float,
) -> tuple[Floats, Floats]:
    """`table` holds each motion's deviations, then its height and whether that is the relief's."""
    means, sigmas = np.zeros((len(motions), UNKNOWNS)), np.empty((len(motions), UNKNOWNS))
    for row, m in enumerate(motions):
        for n in range(UNKNOWNS):
            sigmas[row, n] = table[m, n]
        for n in range(3, 9):
            for k in range(3):
                means[row, n] -= state[n // 3, k] * axes[n % 3, k]
        means[row, 2] = table[m, -2] + table[m, -1] * relief_m - above_m
        sigmas[row, 2] = np.hypot(spread_m if table[m, -1] else table[m, 2], sigma_m)
    return means, sigmas


@kernel
def _design(model: Array, axes: Array, air: Array) -> Floats:
    """The model's slopes turned to the east, the north and up, and then the air's."""
    design = np.zeros((3, model.shape[1], 1 + UNKNOWNS))
    for part in range(3):
        for row in range(model.shape[1]):
            design[part, row, 0] = model[part, row, 0] - air[part, row, 0]
            for n in range(1, 4):
                design[part, row, 9 + n] = air[part, row, n]
            for first in range(1, 10, 3):
                for to in range(3):
                    for n in range(3):
                        design[part, row, first + to] += model[part, row, first + n] * axes[to, n]
    return design
