"""An aircraft's track through its turns. Each burst has a state of its own, and white jerk ties it to the next."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from meolut.arrays import Floats
from meolut.estimation.error_models import ErrorModel
from meolut.estimation.gaussian import log_marginal_likelihood, whiten
from meolut.estimation.motions import MANOEUVRING
from meolut.estimation.observations import Observations
from meolut.estimation.parameters import (
    EMITTER,
    HORIZONTAL,
    HORIZONTAL_VELOCITY,
    IONOSPHERE_BLOCKS,
    IONOSPHERE_SCALE,
    MOTION_BLOCKS,
    Blocks,
)
from meolut.estimation.posterior import Posterior
from meolut.estimation.solver import Solver, gauss_newton

# Older bursts add little once the aircraft has turned, and each costs nine unknowns.
MAX_BURSTS = 8
# The jerk's spectral density in m^2/s^5, from an autopilot to a spin; and the gusts that go with each, in m/s.
_REGIMES = ((1e-7, 0.0), (1e-4, 0.03), (0.03, 0.1), (3.0, 0.3), (100.0, 1.0))
_USUAL = 3
_GUST_RATE_RAD_S = 2.0
_MAX_STEPS, _MAX_MODELS = 8, 4
# A step has converged when no position, nor any velocity over 30 s, changes by more than this.
_CONVERGED_M = 300.0
_LEVERS = np.array([[1.0], [30.0], [0.0]])
_MOTION, _IONOSPHERE = EMITTER.indices(MOTION_BLOCKS), EMITTER.indices(IONOSPHERE_BLOCKS)


def _dynamics(times_s: Floats) -> tuple[Floats, float]:
    """The rows that whiten each state's departure from its prediction, for unit jerk; and half their log det."""
    rows = np.zeros((3 * len(times_s) - 3, 3 * len(times_s)))
    half_log_det = 0.0
    # The covariance after one second; each order then scales by a power of the time.
    root = np.linalg.cholesky(1 / np.array([[20, 8, 6], [8, 3, 2], [6, 2, 1]]))
    for index, step_s in enumerate(np.diff(times_s)):
        whitening = np.linalg.inv(root * step_s ** np.array([[2.5], [1.5], [0.5]]))
        transition = np.array([[1, step_s, step_s**2 / 2], [0, 1, step_s], [0, 0, 1]])
        rows[3 * index : 3 * index + 3, 3 * index : 3 * index + 6] = whitening @ np.hstack([-transition, np.eye(3)])
        half_log_det -= 3 * np.log(np.diag(whitening)).sum()
    return np.kron(rows, np.eye(3)), float(half_log_det)


class _Track:
    """The least-squares problem. Its unknowns are steps from the newest burst's solution; the residual is last."""

    def __init__(self, solver: Solver[Observations], newest: Posterior) -> None:
        self._rows = solver.observations
        self.at = solver.linearise(newest.state[0], float(newest.sigma_m[0]))
        rows, at = self._rows, self.at
        self.blocks = Blocks({"states": len(_MOTION) * rows.emissions, "ionosphere": len(_IONOSPHERE)})
        # The newest state and the ionosphere come last, and so make up the blocks of `EMITTER`.
        self.emitter = slice(self.blocks.size - EMITTER.size, self.blocks.size)
        self._dynamics, self._half_log_det = _dynamics(rows.age_s[np.unique(rows.emission, return_index=True)[1]])
        self._atmosphere = rows.residuals(at.state)[0] - at.residuals
        (means,), (sigmas,) = at.prior(np.array([MANOEUVRING]))
        to_rest = means[_MOTION].reshape(3, 3) * [[0], [1], [1]]
        self.start = np.zeros(self.blocks.size)
        self.states(self.start)[:-1] = to_rest
        self._prior = np.zeros((len(self._dynamics) + EMITTER.size, self.blocks.size))
        self._prior[: len(self._dynamics), self.blocks["states"]] = self._dynamics
        self._prior[len(self._dynamics) :, self.emitter] = np.diag(1 / sigmas)
        # The states that the steps start from are all the same, so they do not obey the dynamics themselves.
        self._prior_mean = np.append(self._dynamics @ np.tile(to_rest.ravel(), rows.emissions), means / sigmas)

    def states(self, steps: Floats) -> Floats:
        return steps[self.blocks["states"]].reshape(-1, 3, 3)

    def linearise(self, steps: Floats) -> None:
        rows = self._rows
        at = self.at
        ionosphere = self.at.jacobian[..., _IONOSPHERE]
        residuals, partials = rows.residuals(at.state + self.states(steps) @ at.axes, 0 * rows.age_s)
        self._design = np.zeros((3, len(rows), self.blocks.size + 1))
        self._steps = steps
        self._design[..., -1] = residuals - self._atmosphere - ionosphere @ steps[self.blocks["ionosphere"]]
        self._design[..., self.blocks["ionosphere"]] = ionosphere
        columns = len(_MOTION) * rows.emission[:, None] + np.arange(len(_MOTION))
        self._design[:, np.arange(len(rows))[:, None], columns] = (partials @ at.axes.T).reshape(3, len(rows), -1)
        self._whitened: dict[tuple[int, float], tuple[Floats, float]] = {}

    def factorise(self, model: ErrorModel, regime: int) -> tuple[float, Floats]:
        """The hypothesis's log weight, and the upper triangle of its least-squares problem."""
        (jerk, gust_mps) = _REGIMES[regime]
        count = len(self._dynamics)
        parts = [np.column_stack([self._prior, self._prior_mean - self._prior @ self._steps])]
        parts[0][:count] /= np.sqrt(jerk)
        half_log_det = self._half_log_det + count / 2 * np.log(jerk)
        gusts = (0, gust_mps, gust_mps * _GUST_RATE_RAD_S)
        for errors, design, gust in zip(model.axes, self._design, gusts, strict=True):
            if (key := (id(errors), gust)) not in self._whitened:
                centred = np.column_stack([design[:, :-1], design[:, -1] - errors.mean])
                self._whitened[key] = whiten(errors.covariance + gust**2 * self.at.waves, self._rows.reference, centred)
            parts.append(self._whitened[key][0])
            half_log_det += self._whitened[key][1]
        # QR, since a steady flight's dynamics outweigh the data by more than normal equations resolve.
        upper = np.asarray(np.linalg.qr(np.vstack(parts), "r"))
        half_log_det += np.log(np.abs(np.diag(upper)[:-1])).sum()
        return float(np.log(model.prior) + log_marginal_likelihood(upper[-1, -1] ** 2, half_log_det)), upper


def follow(solver: Solver[Observations], newest: Posterior, models: Sequence[ErrorModel]) -> Posterior | None:
    """The posterior of the newest state, given `newest` from the last burst alone. None if it does not converge."""
    track = _Track(solver, newest)

    def step(steps: Floats) -> tuple[Floats, bool]:
        track.linearise(steps)
        upper = track.factorise(models[0], _USUAL)[1]
        change = solve_triangular(upper[:-1, :-1], upper[:-1, -1], check_finite=False)
        converged = bool(np.abs(track.states(change) * _LEVERS).max() < _CONVERGED_M)
        return steps if converged else steps + change, converged

    if (steps := gauss_newton(track.start, step, _MAX_STEPS)) is None:
        return None
    cases = [(errors, regime) for errors in models[:_MAX_MODELS] for regime in range(len(_REGIMES))]
    at = track.at
    log_weights, uppers = zip(*(track.factorise(*case) for case in cases), strict=True)
    corners = np.array([upper[track.emitter.start :, track.emitter.start :] for upper in uppers])
    roots = np.linalg.inv(corners[:, :-1, :-1])
    totals = steps[track.emitter] + (roots @ corners[:, :-1, -1:])[..., 0]
    found = Posterior(
        np.full(len(cases), MANOEUVRING),
        np.fromiter((errors for errors, _ in cases), object),
        np.array(log_weights),
        corners[:, -1, -1] ** 2,
        at.state + totals[:, _MOTION].reshape(-1, 3, 3) @ at.axes,
        roots[:, HORIZONTAL] @ roots[:, HORIZONTAL].transpose(0, 2, 1),
        roots[:, HORIZONTAL_VELOCITY] @ roots[:, HORIZONTAL_VELOCITY].transpose(0, 2, 1),
        at.tecu[0] + at.tecu[1] * totals[:, IONOSPHERE_SCALE],
        np.full(len(cases), at.tecu[1]),
        np.ones(len(cases), bool),
    )
    return Posterior.joined([found])
