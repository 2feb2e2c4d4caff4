"""Evaluates the hypotheses of a batch: each motion, under each error model, at each place that fits.

Each gets the probability of the data under it, times its prior. None is dropped because the geometry could not have
shown it: it then keeps its prior, and widens the radius.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation import error_models
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.error_models import Biases, ModelSet
from meolut.estimation.model import at_rest
from meolut.estimation.motions import AT_REST, MANOEUVRING, MOTIONS, STILL
from meolut.estimation.posterior import Posterior
from meolut.estimation.solver import ALL_MOTIONS, PRUNE_LOG_ODDS, Linearisation, Solver
from meolut.estimation.start import starting_points_m

# How often chance leaves a fit so bad that a faulty channel is tried; and so bad that the whole search is in doubt.
_GOOD_FIT, _NO_FIT = 0.01, 1e-5
# Of the hypotheses that lie far from every linearisation, so many get one of their own.
_MAX_RESTARTS = 5
# Faster than this, a motion has so many unknowns that it can fit a bad channel too.
_FAST_MPS = 10.0
_OUTLIERS = 3
# Below these prior odds, a disturbed station could not move the 95 % radius of a beacon that fits without it.
_NEGLIGIBLE_DISTURBANCE = 0.02
BatchSolver = Solver[MeasurementBatch]


def fits(batch: MeasurementBatch, found: Posterior | None, level: float = _GOOD_FIT) -> bool:
    """Whether chance explains the residuals of the likeliest hypothesis."""
    degrees = batch.degrees_of_freedom
    return found is not None and (degrees < 1 or bool(chdtrc(degrees, found.chi2[0]) > level))


class _Search:
    """The hypotheses found so far, and the linearisations from which they were solved."""

    def __init__(self, solver: BatchSolver) -> None:
        self.solver = solver
        self.places: list[Linearisation] = []
        self.found: Posterior | None = None

    def start(self, starts: Iterable[Floats], motion: int, models: ModelSet) -> None:
        converged = list[Linearisation]()
        likeliest = ModelSet(models.models[:1].tolist())
        for start_m in starts:
            if at := self.solver.converge(at_rest(start_m), motion, likeliest, known=converged):
                converged.append(at)
                self.add(at, models)
        self.refine(models)

    def add(self, at: Linearisation, models: ModelSet, replaces: Posterior | None = None) -> None:
        new = self.solver.evaluate(at, ALL_MOTIONS, models)
        old = self.found
        if old is not None:
            moved_m = math.dist(at.state[0], replaces.position_m[0]) if replaces else 0.0
            wanted, kept = _each_once(*_keys(new), *_keys(old), 3 * new.sigma_m + 3e3, 2 * moved_m + 50e3)
            new = Posterior.joined([new[wanted], old[kept]])
        if len(new):
            # An unconverged weight may be far too high, so it rules nothing out.
            self.found = new[new.log_weight > new.log_weight[new.converged].max(initial=-np.inf) - PRUNE_LOG_ODDS]
        if all(at is not place for place in self.places):
            self.places.append(at)

    def extend(self, models: ModelSet) -> None:
        """Evaluates more error models at the places already found."""
        for at in self.places[:4]:
            self.add(at, models)
        self.refine(models)

    def refine(self, models: ModelSet) -> None:
        for _ in range(_MAX_RESTARTS):
            if self.found is None or not len(rows := np.flatnonzero(~self.found.converged)):
                break
            one, rest = self.found[rows[:1]], self.found[np.arange(len(self.found)) != rows[0]]
            self.found = rest if len(rest) else None
            if at := self.solver.converge(
                one.state[0], one.motion[0], ModelSet(one.errors.tolist()), min(float(one.sigma_m[0]), 3e5)
            ):
                self.add(at, models, one)
        if self.found is not None:
            # What is still unconverged is better than nothing, unless it claims to beat all that was solved in full.
            found = self.found
            best = self.found.log_weight[self.found.converged].max(initial=-np.inf)
            found = found[(found.log_weight <= best) & (found.log_weight > best - PRUNE_LOG_ODDS)]
            found.converged[:] = True
            self.found = found if len(found) else None

    def explained(self, level: float) -> bool:
        if self.found is None or not fits(self.solver.observations, self.found, level):
            return False
        # Five satellites' TDOAs check each other, and no bad channel looks like an aircraft's speed.
        flying = self.solver.observations.satellite_count > 4 and np.linalg.norm(self.found.state[0, 1]) > 4 * _FAST_MPS
        return bool(flying or MOTIONS[self.found.motion[0]].speed_mps < _FAST_MPS)


def _keys(found: Posterior) -> tuple[Array, Floats, Array]:
    """What tells hypotheses apart, where each lies, and whether it is converged."""
    return np.fromiter(map(id, found.errors), np.int64) * len(MOTIONS) + found.motion, found.state, found.converged


@kernel
def _each_once(
    key: Array,
    state: Array,
    converged: Array,
    old_key: Array,
    old_state: Array,
    old_converged: Array,
    near_m: Array,
    loose_m: float,
) -> tuple[Array, Array]:
    """Which new and old rows to keep. One hypothesis at one place counts once, as solved from where suits it."""
    wanted = np.ones(len(key), np.bool_)
    kept = np.ones(len(old_key), np.bool_)
    same = np.empty(len(old_key), np.int64)
    for i in range(len(key)):
        count = 0
        for j in range(len(old_key)):
            if key[i] == old_key[j]:
                apart_m2 = 0.0
                for n in range(3):
                    apart_m2 += (state[i, 0, n] - old_state[j, 0, n]) ** 2
                if np.sqrt(apart_m2) < near_m[i] + (0.0 if converged[i] and old_converged[j] else loose_m):
                    wanted[i] &= converged[i] and not old_converged[j]
                    same[count], count = j, count + 1
        for n in range(count if wanted[i] else 0):
            kept[same[n]] = False
    return wanted, kept


def _outliers(solver: BatchSolver, found: Posterior) -> list[int]:
    """The rows that the likeliest solution fits worst. One burst's rows are tried as channels anyway."""
    if (batch := solver.observations).emissions == 1:
        return []
    residuals = solver.linearise(found.state[0], float(found.sigma_m[0])).residuals
    residuals = batch.about_medians(residuals - [axis.mean for axis in found.errors[0].axes])
    sizes = np.sum(residuals**2 / [np.diag(axis.covariance) for axis in found.errors[0].axes], axis=0)
    return list(map(int, np.argsort(-sizes)[:_OUTLIERS]))


def evaluate_hypotheses(
    solver: BatchSolver,
    biases: Biases,
    near_m: Sequence[Floats] = (),
    suspects: Mapping[str, float] | None = None,
    disturbance: float = 0.0,
) -> Posterior | None:
    """The posterior of a batch; None if no place on Earth explains it.

    Args:
        near_m: Positions to start from, which spare the search of the whole Earth.
        suspects: The prior odds that each of some stations is set up wrongly.
        disturbance: The prior odds that every link is worse than `biases` says.
    """
    batch, search = solver.observations, _Search(solver)
    inliers = ModelSet(error_models.models(batch, biases))
    search.start(near_m or starting_points_m(batch), STILL, inliers)
    if not fits(batch, search.found, _NO_FIT):
        search.start(starting_points_m(batch, airborne=True), MANOEUVRING, inliers)
    # A beacon that fits well at rest gains nothing by a disturbance that no other has shown.
    at_rest_fits = search.found is not None and search.found.class_weights[AT_REST] > 0.5 and fits(batch, search.found)
    if by_station := list(error_models.wrong_stations(batch, inliers.models[0], suspects or {})):
        afresh = not search.explained(_GOOD_FIT)
        search.extend(ModelSet([each for models in by_station for each in models]))
        # A station far from where it says may have drawn every solution so far away from the truth.
        for models in by_station if afresh else ():
            if len(models[0].rejected) < len(batch):
                search.start(starting_points_m(batch, rejected=models[0].rejected), STILL, ModelSet(models[::-1]))
    if not search.explained(_GOOD_FIT) and search.found is not None:
        outliers = _outliers(solver, search.found)
        search.extend(ModelSet(list(error_models.faults(batch, inliers.models[0], outliers))))
    if not search.explained(_NO_FIT):
        # A wrong satellite is too far off to be found from any fit that includes it, so each search starts afresh.
        for model in error_models.misassociations(batch, inliers.models[0]):
            search.start(starting_points_m(batch, rejected=model.rejected), STILL, ModelSet([model]))
    # This comes last, since it would hide a bad channel. Among several stations it would hide the one that is wrong.
    if disturbance > (_NEGLIGIBLE_DISTURBANCE if at_rest_fits else 0.0) and len(by_station) < 2:
        search.extend(ModelSet(list(error_models.disturbances(batch, inliers.models[0], disturbance))))
    return search.found
