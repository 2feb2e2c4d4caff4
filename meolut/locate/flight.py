"""An aircraft's track through its turns. Each burst has a state of its own, and white jerk ties it to the next."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from meolut.arrays import Floats
from meolut.locate import linear
from meolut.locate.errors import ErrorModel
from meolut.locate.motions import MANOEUVRING
from meolut.locate.newton import Solver
from meolut.locate.posterior import Solutions

# Older bursts add little once the aircraft has turned, and each costs nine unknowns.
MAX_BURSTS = 8
# The jerk's spectral density in m^2/s^5, from an autopilot to a spin; and the gusts that go with each, in m/s.
_REGIMES = ((1e-7, 0.0), (1e-4, 0.03), (0.03, 0.1), (3.0, 0.3), (100.0, 1.0))
_USUAL = 3
_GUST_RATE_RAD_S = 2.0
_MAX_STEPS, _MAX_MODELS = 8, 4
_SETTLED_M = 300.0


def _dynamics(times_s: Floats) -> tuple[Floats, float]:
    """Rows that whiten each state's departure from the prediction, for unit jerk; and their log-volume."""
    rows, log_volume = np.zeros((3 * len(times_s) - 3, 3 * len(times_s))), 0.0
    # The covariance after one second; each order then scales by a power of the time.
    root = np.linalg.cholesky(1 / np.array([[20, 8, 6], [8, 3, 2], [6, 2, 1]]))
    for index, step_s in enumerate(np.diff(times_s)):
        whitening = np.linalg.inv(root * step_s ** np.array([[2.5], [1.5], [0.5]]))
        transition = np.array([[1, step_s, step_s**2 / 2], [0, 1, step_s], [0, 0, 1]])
        rows[3 * index : 3 * index + 3, 3 * index : 3 * index + 6] = whitening @ np.hstack([-transition, np.eye(3)])
        log_volume -= 3 * np.log(np.diag(whitening)).sum()
    return np.kron(rows, np.eye(3)), float(log_volume)


def follow(solver: Solver, newest: Solutions, models: Sequence[ErrorModel]) -> Solutions | None:
    """`newest` solves the last burst alone. None if the iteration does not settle."""
    batch, at = solver.batch, solver.linearise(newest.state[0], float(newest.sigma_m[0]))
    times_s, count = batch.age_s[np.unique(batch.first)], 9 * batch.bursts
    dynamics, dynamics_volume = _dynamics(times_s)
    air = at.design[..., 10:]
    expected_air = batch.residuals_and_jacobian(at.state)[..., 0] - at.design[..., 0]
    (means,), (sigmas,) = at.prior(np.array([MANOEUVRING]))
    # Each burst's state is `at.state` plus these steps, to the east, the north and up.
    steps = np.zeros(count + 3)
    steps[:count].reshape(-1, 3, 3)[:-1, 1:] = means[3:9].reshape(2, 3)

    prior = np.zeros((len(dynamics) + len(means), count + 4))
    prior[: len(dynamics), :count], prior[len(dynamics) :, -1 - len(means) : -1] = dynamics, np.diag(1 / sigmas)
    # The states that the steps start from are all the same, so they do not obey the dynamics themselves.
    wanted = np.append(-dynamics @ np.tile(np.append(np.zeros(3), -means[3:9]), batch.bursts), means / sigmas)
    whitened: dict[tuple[int, float], tuple[Floats, float]] = {}

    def solve(design: Floats, model: ErrorModel, regime: int) -> tuple[float, Floats]:
        """The log-weight, and the triangle of the least-squares problem, whose last column is the residual."""
        (jerk, gust_mps), rows = _REGIMES[regime], [prior.copy()]
        rows[0][:, -1] = wanted - prior[:, :-1] @ steps
        rows[0][: len(dynamics)] /= np.sqrt(jerk)
        log_volume = dynamics_volume + len(dynamics) / 2 * np.log(jerk)
        for errors, own, gust in zip(model.axes, design, (0.0, gust_mps, gust_mps * _GUST_RATE_RAD_S), strict=True):
            if (key := (id(errors), gust)) not in whitened:
                centred = np.column_stack([own[:, :-1], own[:, -1] - errors.mean])
                whitened[key] = linear.whitened(errors.covariance + gust**2 * at.waves, batch.first, centred)
            rows.append(whitened[key][0])
            log_volume += whitened[key][1]
        # QR, since a steady flight's dynamics outweigh the data by more than normal equations resolve.
        upper = np.asarray(np.linalg.qr(np.vstack(rows), "r"))
        log_volume += np.log(np.abs(np.diag(upper)[:-1])).sum()
        return np.log(model.prior) - upper[-1, -1] ** 2 / 2 - log_volume, upper

    for _ in range(_MAX_STEPS):
        model = batch.residuals_and_jacobian(at.state + steps[:count].reshape(-1, 3, 3) @ at.axes, 0 * batch.age_s)
        design = np.zeros((3, len(batch.burst), count + 4))
        design[..., -1], design[..., -4:-1] = model[..., 0] - expected_air - air @ steps[count:], air
        columns = 9 * batch.burst[:, None] + np.arange(9)
        design[:, np.arange(len(columns))[:, None], columns] = (model[..., 1:].reshape(-1, 3) @ at.axes.T).reshape(
            3, -1, 9
        )
        whitened.clear()
        upper = solve(design, models[0], _USUAL)[1]
        step = solve_triangular(upper[:-1, :-1], upper[:-1, -1], check_finite=False)
        if np.abs(step[:count].reshape(-1, 9) * np.repeat([1, 30, 0], 3)).max() < _SETTLED_M:
            break
        steps += step
    else:
        return None
    cases = [(errors, regime) for errors in models[:_MAX_MODELS] for regime in range(len(_REGIMES))]
    log_weights, uppers = zip(*(solve(design, *case) for case in cases), strict=True)
    # The newest state and the air come last, so the triangle's corner is all that they need.
    corners = np.array([upper[count - 9 :, count - 9 :] for upper in uppers])
    roots = np.linalg.inv(corners[:, :-1, :-1])
    totals = steps[count - 9 :] + (roots @ corners[:, :-1, -1:])[..., 0]
    found = Solutions(
        np.full(len(cases), MANOEUVRING),
        np.fromiter((errors for errors, _ in cases), object),
        np.array(log_weights),
        corners[:, -1, -1] ** 2,
        at.state + totals[:, :9].reshape(-1, 3, 3) @ at.axes,
        roots[:, :2] @ roots[:, :2].transpose(0, 2, 1),
        at.tecu[0] + at.tecu[1] * totals[:, 9],
        np.full(len(cases), at.tecu[1]),
        np.ones(len(cases), bool),
    )
    return Solutions.joined([found])
