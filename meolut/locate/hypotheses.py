"""Weighs the explanations of a batch: each motion, under each error model, at each place that fits.

Each gets the probability of the data under it, times its prior. None is dropped because the geometry could not have
shown it: it then keeps its prior, and widens the radius.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import chdtrc

from meolut.arrays import Array, Floats
from meolut.locate import errors
from meolut.locate.batch import MeasurementBatch
from meolut.locate.errors import Biases, ErrorModel
from meolut.locate.motions import MANOEUVRING, MOTIONS, STILL
from meolut.locate.newton import ALL_MOTIONS, REACH, Linearisation, Solver
from meolut.locate.posterior import Solutions
from meolut.locate.start import starts_m

# How often chance leaves a fit so bad that a faulty channel is tried; and so bad that the whole search is in doubt.
_GOOD_FIT, _NO_FIT = 0.01, 1e-5
# Of the hypotheses that lie far from every linearisation, so many get one of their own.
_MAX_RESTARTS = 5
# Faster than this, a motion has so many unknowns that it can fit a bad channel too.
_FAST_MPS = 10.0
_OUTLIERS = 3


def fits(batch: MeasurementBatch, found: Solutions | None, level: float = _GOOD_FIT) -> bool:
    """Whether chance explains what the likeliest solution leaves."""
    degrees = batch.degrees_of_freedom
    return found is not None and (degrees < 1 or bool(chdtrc(degrees, found.chi2[0]) > level))


def still_at(position_m: Floats) -> Floats:
    return np.array([position_m, np.zeros(3), np.zeros(3)])


class _Search:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.places: list[Linearisation] = []
        self.found: Solutions | None = None

    def start(self, starts: Iterable[Floats], motion: int, models: Sequence[ErrorModel]) -> None:
        settled: list[Linearisation] = []
        for start_m in starts:
            at = self.solver.settle(still_at(start_m), motion, models[0])
            if at and not any(np.linalg.norm(at.state[0] - old.state[0]) < at.radius_m + 1e3 for old in settled):
                settled.append(at)
                self.add(at, models)
        self.refine(models)

    def add(self, at: Linearisation, models: Sequence[ErrorModel], replaces: Solutions | None = None) -> None:
        new, old = self.solver.evaluate(at, ALL_MOTIONS, models), self.found
        if old is not None:
            # One hypothesis at one place counts once, as solved from the linearisation that suits it.
            apart_m = np.linalg.norm(new.position_m[:, None] - old.position_m, axis=2)
            moved_m = np.linalg.norm(at.state[0] - replaces.position_m[0]) if replaces else 0.0
            near = apart_m < 3 * new.sigma_m[:, None] + 3e3 + (2 * moved_m + 50e3) * ~(
                new.settled[:, None] & old.settled
            )
            same = near & (new.motion[:, None] == old.motion) & (_identities(new)[:, None] == _identities(old))
            wanted = ~(same & (old.settled | ~new.settled[:, None])).any(axis=1)
            new = Solutions.joined([new[wanted], old[~same[wanted].any(axis=0)]])
        if len(new):
            new = Solutions.joined([new])
            # An unsettled weight may be far too high, so it rules nothing out.
            self.found = new[new.log_weight > new.log_weight[new.settled].max(initial=-np.inf) - REACH]
        if all(at is not place for place in self.places):
            self.places.append(at)

    def refine(self, models: Sequence[ErrorModel]) -> None:
        for _ in range(_MAX_RESTARTS):
            if self.found is None or not len(rows := np.flatnonzero(~self.found.settled)):
                break
            one, rest = self.found[rows[:1]], self.found[np.arange(len(self.found)) != rows[0]]
            self.found = rest if len(rest) else None
            if at := self.solver.settle(one.state[0], one.motion[0], one.errors[0], min(float(one.sigma_m[0]), 3e5)):
                self.add(at, models, one)
        if self.found is not None:
            # What is still unsettled is better than nothing, unless it claims to beat all that was solved in full.
            found, best = self.found, self.found.log_weight[self.found.settled].max(initial=-np.inf)
            found = found[(found.log_weight <= best) & (found.log_weight > best - REACH)]
            found.settled[:] = True
            self.found = found if len(found) else None

    def explained(self, level: float) -> bool:
        if self.found is None or not fits(self.solver.batch, self.found, level):
            return False
        # Five satellites' TDOAs check each other, and no bad channel looks like an aircraft's speed.
        flying = len(set(self.solver.batch.satellites)) > 4 and np.linalg.norm(self.found.state[0, 1]) > 4 * _FAST_MPS
        return bool(flying or MOTIONS[self.found.motion[0]].speed_mps < _FAST_MPS)


def _identities(found: Solutions) -> Array:
    return np.array([id(model) for model in found.errors])


def _outliers(solver: Solver, found: Solutions) -> list[int]:
    """The rows that the likeliest solution fits worst. One burst's rows are tried as channels anyway."""
    batch = solver.batch
    left = solver.linearise(found.state[0], float(found.sigma_m[0])).design[..., 0]
    left = left - [axis.mean for axis in found.errors[0].axes]
    for burst in range(batch.bursts):
        left[:, batch.burst == burst] -= np.median(left[:, batch.burst == burst], axis=1, keepdims=True)
    sizes = np.sum(left**2 / [np.diag(axis.covariance) for axis in found.errors[0].axes], axis=0)
    return list(map(int, np.argsort(-sizes)[: _OUTLIERS * (batch.bursts > 1)]))


def weigh(solver: Solver, biases: Biases, near_m: Sequence[Floats] = ()) -> Solutions | None:
    """Likeliest first; None if no place on Earth explains the batch. `near_m` spares the search of the whole Earth."""
    batch, search = solver.batch, _Search(solver)
    sound = errors.models(batch, biases)
    search.start(near_m or starts_m(batch), STILL, sound)
    if not fits(batch, search.found, _NO_FIT):
        search.start(starts_m(batch, airborne=True), MANOEUVRING, sound)
    if not search.explained(_GOOD_FIT) and search.found is not None:
        faults = list(errors.faults(batch, sound[0], _outliers(solver, search.found)))
        for at in search.places[:4]:
            search.add(at, faults)
        search.refine(faults)
    if not search.explained(_NO_FIT):
        # A wrong satellite is too far off to be found from any fit that includes it, so each search starts afresh.
        for model in errors.astray(batch, sound[0]):
            search.start(starts_m(batch, rejected=model.rejected), STILL, [model])
    return search.found
