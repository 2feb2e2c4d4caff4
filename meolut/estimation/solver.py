"""Gauss-Newton estimation of one emitter. One linearisation serves every hypothesis that lies near it."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation import atmosphere, stacked, sweep
from meolut.estimation.error_models import ModelSet
from meolut.estimation.model import RANGE, at_rest
from meolut.estimation.motions import MOTIONS, RELIEF, STILL, Motion, log_priors
from meolut.estimation.observations import Observations
from meolut.estimation.parameters import (
    ACCELERATION,
    EAST,
    EMITTER,
    HORIZONTAL,
    IONOSPHERE_SCALE,
    NORTH,
    UP,
    VELOCITY,
)
from meolut.estimation.posterior import Posterior
from meolut.geo.frames import RADIUS_M, enu_axes, place_of
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.surface import Ground, Surface

ALL_MOTIONS = np.arange(len(MOTIONS))
# A hypothesis whose log weight lies this far under the best one's is dropped.
PRUNE_LOG_ODDS = 9.0
_UNKNOWNS = EMITTER.size
_MAX_STEPS = 30
_MAX_STEP_M = 600e3
# No footprint is wider, so this prior only keeps a direction that the data leave open finite.
_FOOTPRINT_M = 5e6
# Refraction and height let a beacon reach a little below its horizon.
_LOWEST_SINE = np.sin(np.radians(-5.0))
# Within these of its linearisation the model is off by under 1 m and 2 mm/s: a step, and a step times one in velocity.
_LINEAR_M, _LINEAR_M2_S = 3e3, 5e4
# The atmosphere is computed once for positions this close together.
_SAME_ATMOSPHERE_M = 40e3
# What a solver with no map takes the ground to be.
_ANY_GROUND = Ground(0.0, 100.0, 0.5, 0.5, (500.0, 700.0))
# A rough solution allows this for an aircraft's Doppler and an uncalibrated station, in m, m/s and m/s².
_ROUGH_SIGMAS = 20e3, 20.0, 1e3

Rows = TypeVar("Rows", bound=Observations, covariant=True)
State = TypeVar("State")


def _prior_sigmas(motion: Motion) -> list[float]:
    by_block = {
        "position": [_FOOTPRINT_M, _FOOTPRINT_M, motion.height.sigma_m],
        "velocity": [motion.speed_mps, motion.speed_mps, motion.climb_mps],
        "acceleration": [motion.acceleration_mps2, motion.acceleration_mps2, motion.acceleration_mps2 / 2],
        "ionosphere_scale": [1.0],
        "ionosphere_gradient": [1.0, 1.0],
    }
    return [sigma for name in EMITTER.sizes for sigma in by_block[str(name)]]


_PRIOR_SIGMAS = np.array(list(map(_prior_sigmas, MOTIONS)))
# For each motion: its mean height, and whether it stands on the built-in relief.
_HEIGHTS = np.array([(motion.height.mean_m, motion.height == RELIEF) for motion in MOTIONS], float)
# Links fade far more often over waves than elsewhere: the factors on the priors of no fading, and of some.
_LOG_FADING = np.log([(0.4, 3.4) if motion.waves_mps else (1.0, 1.0) for motion in MOTIONS]).T
# For each observable, the variance that each motion's waves add.
_WAVES = np.square([(0.0, motion.waves_mps, motion.waves_mps2) for motion in MOTIONS]).T


def gauss_newton(start: State, step: Callable[[State], tuple[State | None, bool]], max_steps: int) -> State | None:
    """Iterates until `step` says that its result has converged. None if it gives up or runs out of steps."""
    state: State | None = start
    for _ in range(max_steps):
        if state is None:
            break
        state, converged = step(state)
        if converged:
            return state
    return None


class Linearisation(NamedTuple):
    """The model about one state of the emitter.

    Attributes:
        axes: (3, 3) east, north and up there.
        radius_m: How well the position was taken to be known, in looking up the ground.
        design: (3, n, 1 + k) residuals, followed by their partials by the k unknowns of `EMITTER`.
        waves: (n, n) covariance that waves of unit variance give the rows.
        tecu: The expected electron content overhead, and its standard deviation.
    """

    state: Floats
    axes: Floats
    height_m: float
    ground: Ground
    radius_m: float
    design: Floats
    waves: Floats
    tecu: tuple[float, float]

    @property
    def residuals(self) -> Floats:
        """The (3, n) observed values minus the predicted ones."""
        return self.design[..., 0]

    @property
    def jacobian(self) -> Floats:
        """The (3, n, k) partials by all the unknowns."""
        return self.design[..., 1:]

    def partials(self, block: Hashable) -> Floats:
        """The (3, n, size) partials by one block of unknowns."""
        return self.jacobian[..., EMITTER[block]]

    def prior(self, motions: Array) -> tuple[Floats, Floats]:
        """The means and standard deviations of the unknowns, with a row for each of those motions."""
        above_m = self.height_m - self.ground.height_m
        ground = self.ground
        return _prior(
            _PRIOR_SIGMAS, _HEIGHTS, motions, self.state, self.axes, above_m, ground.sigma_m, *ground.relief_m
        )


class _Iterate(NamedTuple):
    """Where one hypothesis has come to. The ground was last looked up at `ground_at_m`, with `ground_radius_m`."""

    state: Floats
    radius_m: float
    ground_at_m: Floats
    ground_radius_m: float
    at: Linearisation | None = None
    steps: int = 0
    max_step_m: float = _MAX_STEP_M
    last_step_m: tuple[float, float] = (0.0, 0.0)


class Solver(Generic[Rows]):
    """Solves one emitter's observations under any motion and error model.

    Args:
        surface: The map of heights and coasts. Without one, the emitter is near sea level, on land or water.
        kind: The kind of beacon, which sets the priors of its motions.
        earlier: The weight that its earlier bursts gave to each motion.
    """

    def __init__(
        self,
        observations: Rows,
        surface: Surface | None = None,
        ionosphere: Ionosphere | None = None,
        kind: str = "",
        earlier: Floats | None = None,
    ) -> None:
        self.observations = observations
        self.ionosphere = ionosphere or Ionosphere()
        self._surface, self._kind, self._earlier = surface, kind, earlier
        self._has_terrain = bool(surface and surface.has_terrain)
        self._waves = _WAVES * [[1], [1], [observations.has_rate.any()]]
        # There is no atmosphere and there are no waves until a position is near.
        self._atmosphere_at_m = np.zeros(3)
        self._tecu = (0.0, 0.0)
        rows = len(observations)
        self._atmosphere, self._unit_waves = np.zeros((3, rows, atmosphere.TERMS)), np.zeros((rows, rows))

    def linearise(self, state: Floats, radius_m: float, ground: Ground | None = None) -> Linearisation:
        """The model about a state whose position is known to `radius_m`."""
        rows = self.observations
        (lat, lon, height_m) = place_of(state[0])
        axes = enu_axes(lat, lon)
        (residuals, partials) = rows.residuals(state)
        # Far from the answer the atmosphere is the least of the errors.
        if radius_m < _MAX_STEP_M and math.dist(state[0], self._atmosphere_at_m) >= _SAME_ATMOSPHERE_M:
            lines = partials[RANGE, :, 0] @ axes.T
            self._atmosphere_at_m = state[0]
            self._unit_waves = lines * [0.5, 0.5, 1] @ lines.T * rows.same_emission
            if rows.atmosphere.any():
                self._atmosphere, self._tecu = atmosphere.terms(state[0], axes, rows, self.ionosphere)
        ground = ground or (self._surface.around(lat, lon, radius_m) if self._surface else _ANY_GROUND)
        design = _design(residuals, partials, axes, self._atmosphere)
        return Linearisation(state, axes, height_m, ground, radius_m, design, self._unit_waves, self._tecu)

    def evaluate(self, at: Linearisation, motions: Array, models: ModelSet) -> Posterior:
        """Every motion under every error model, by one step from `at`, but for those that cannot see a satellite."""
        priors = (
            models.log_priors
            + (log_priors(at.ground, self._kind, self._earlier) + _LOG_FADING)[:, motions][models.fades]
        )
        kept, log_weight, chi2, steps, covariances, variances, velocities = self._posteriors(
            at, motions, models, priors
        )
        model, motion = np.divmod(kept, len(motions))
        found = Posterior(
            motions.take(motion),
            models.models.take(model),
            log_weight,
            chi2,
            stepped(at.state, at.axes, steps),
            covariances,
            velocities,
            at.tecu[0] + at.tecu[1] * steps[:, IONOSPHERE_SCALE],
            at.tecu[1] * np.sqrt(variances),
            _is_linear(steps, covariances, self.observations.age_s[0]),
        )
        if self._has_terrain:
            found.converged[:] &= (np.hypot(*steps[:, HORIZONTAL].T) < 0.5 * found.sigma_m) & (
                np.abs(np.log(found.sigma_m / at.radius_m)) < 1
            )
        possible = np.abs(at.height_m + steps[:, UP]) < 1e5
        if hidden := set(np.flatnonzero(at.jacobian[RANGE, :, UP] > -_LOWEST_SINE).tolist()):
            possible &= np.array([hidden <= set(each.rejected) for each in models.models])[model]
        return found if possible.all() else found[possible]

    def converge(
        self,
        state: Floats,
        motion: int,
        model: ModelSet,
        radius_m: float = _MAX_STEP_M,
        known: Sequence[Linearisation] = (),
    ) -> Linearisation | None:
        """Iterates one hypothesis from `state`. None if it does not converge, or comes to one of the `known`."""

        def step(now: _Iterate) -> tuple[_Iterate | None, bool]:
            if any(math.dist(now.state[0], old.state[0]) < old.radius_m + 1e3 for old in known):
                return None, False
            return self._step(now, motion, model)

        last = gauss_newton(_Iterate(state, radius_m, state[0], radius_m), step, _MAX_STEPS)
        return last.at if last else None

    def roughly(self, start_m: Floats) -> Linearisation:
        """The model about the position nearest `start_m` that fits within kilometres; or else about `start_m`."""
        loose = ModelSet.of_covariances(np.square(_ROUGH_SIGMAS)[:, None, None] * np.eye(len(self.observations)))
        found = self.observations.differences and self.converge(at_rest(start_m), STILL, loose)
        return found or self.linearise(at_rest(start_m), _MAX_STEP_M)

    def _step(self, now: _Iterate, motion: int, model: ModelSet) -> tuple[_Iterate, bool]:
        state, radius_m, ground_at_m, ground_radius_m, before, count, max_step_m, last_m = now
        ground = before.ground if before else None
        # Once the steps are small the ground stays put, or rough terrain could keep them going.
        if count < 2 or math.dist(state[0], ground_at_m) > 0.3 * radius_m or ground_radius_m > 2 * radius_m:
            ground = None
            ground_at_m = state[0]
            ground_radius_m = radius_m
        at = self.linearise(state, ground_radius_m, ground)
        *_, steps, covariance, _, _ = self._posteriors(at, ALL_MOTIONS[motion : motion + 1], model, model.log_priors)
        step = steps[0].tolist()
        length_m = math.hypot(*step[HORIZONTAL])
        sigma_m = math.sqrt(covariance[0, 0, 0] + covariance[0, 1, 1])
        close_m = 0.2 * sigma_m if self._has_terrain else max(0.1 * sigma_m, _LINEAR_M / 10)
        if (
            at.radius_m < min(2 * sigma_m + 1, _MAX_STEP_M)
            and min(length_m, max_step_m) < close_m + 0.1
            and math.hypot(step[UP], 100 * math.hypot(step[VELOCITY], step[VELOCITY + 1])) < _LINEAR_M / 3
        ):
            return now._replace(at=at), True
        # A step that turns back has overshot.
        if step[EAST] * last_m[0] + step[NORTH] * last_m[1] < 0:
            max_step_m = min(max_step_m, max(math.hypot(*last_m) / 2, 1.0))
        if length_m > max_step_m:
            steps *= max_step_m / length_m
            steps[0, UP] = step[UP]
        radius_m = _MAX_STEP_M if length_m > _MAX_STEP_M / 2 else min(sigma_m, _MAX_STEP_M / 2)
        state = stepped(state, at.axes, steps)[0]
        last_m = (steps[0, EAST], steps[0, NORTH])
        return _Iterate(state, radius_m, ground_at_m, ground_radius_m, at, count + 1, max_step_m, last_m), False

    def _posteriors(self, at: Linearisation, motions: Array, models: ModelSet, priors: Floats) -> tuple[Array, ...]:
        grams = stacked.grams_by_observable(
            models.covariances,
            models.means,
            models.ends,
            at.waves,
            self._waves.take(motions, 1),
            self.observations.reference,
            at.design,
        )
        return sweep.posteriors(*grams, models.chosen, *at.prior(motions), priors, PRUNE_LOG_ODDS)


@kernel
def stepped(state: Floats, axes: Floats, steps: Floats) -> Floats:
    """The state after each row of `steps`. A step along the ground follows the Earth's curve."""
    out = np.empty((len(steps), 3, 3))
    for row in range(len(steps)):
        for order, first in enumerate((EAST, VELOCITY, ACCELERATION)):
            east, north, up = steps[row, first], steps[row, first + 1], steps[row, first + 2]
            up -= 0 if order else (east**2 + north**2) / (2 * RADIUS_M)
            for n in range(3):
                out[row, order, n] = state[order, n] + east * axes[0, n] + north * axes[1, n] + up * axes[2, n]
    return out


@kernel
def _is_linear(steps: Array, covariances: Array, oldest_s: float) -> Array:
    """Whether each step is so short that the linear model holds, or that its error does not matter."""
    linear = np.empty(len(steps), np.bool_)
    for h in range(len(steps)):
        step_mps = np.sqrt(steps[h, VELOCITY] ** 2 + steps[h, VELOCITY + 1] ** 2 + steps[h, VELOCITY + 2] ** 2)
        step_m = np.sqrt(steps[h, EAST] ** 2 + steps[h, NORTH] ** 2 + steps[h, UP] ** 2) - step_mps * oldest_s
        sigma_m = np.sqrt(covariances[h, 0, 0] + covariances[h, 1, 1])
        linear[h] = step_m < max(_LINEAR_M, 0.3 * sigma_m) and (
            step_m * step_mps < _LINEAR_M2_S or step_m < 0.1 * sigma_m
        )
    return linear


@kernel
def _prior(
    all_sigmas: Array,
    heights: Array,
    motions: Array,
    state: Array,
    axes: Array,
    above_m: float,
    ground_sigma_m: float,
    relief_m: float,
    relief_sigma_m: float,
) -> tuple[Floats, Floats]:
    means = np.zeros((len(motions), _UNKNOWNS))
    sigmas = np.empty((len(motions), _UNKNOWNS))
    for row, m in enumerate(motions):
        for n in range(_UNKNOWNS):
            sigmas[row, n] = all_sigmas[m, n]
        for axis in range(3):
            for k in range(3):
                means[row, VELOCITY + axis] -= state[1, k] * axes[axis, k]
                means[row, ACCELERATION + axis] -= state[2, k] * axes[axis, k]
        mean_m, on_relief = heights[m, 0], heights[m, 1]
        means[row, UP] = mean_m + on_relief * relief_m - above_m
        sigmas[row, UP] = np.hypot(relief_sigma_m if on_relief else all_sigmas[m, UP], ground_sigma_m)
    return means, sigmas


@kernel
def _design(residuals: Array, partials: Array, axes: Array, atmosphere_terms: Array) -> Floats:
    """The residuals less the expected atmosphere, then the partials in the order of `EMITTER`."""
    design = np.zeros((3, residuals.shape[1], 1 + _UNKNOWNS))
    for axis in range(3):
        for row in range(residuals.shape[1]):
            design[axis, row, 0] = residuals[axis, row] - atmosphere_terms[axis, row, 0]
            for term in range(1, atmosphere_terms.shape[2]):
                design[axis, row, IONOSPHERE_SCALE + term] = atmosphere_terms[axis, row, term]
            for order, first in enumerate((EAST, VELOCITY, ACCELERATION)):
                for to in range(3):
                    for n in range(3):
                        design[axis, row, 1 + first + to] += partials[axis, row, order, n] * axes[to, n]
    return design
