"""Keeps each beacon's normal equations, and gives every fix the biases that all the other beacons show.

A beacon's own equations are always left out of its fix. For a reference beacon that also holds for the hyperparameters,
so that its fix is an independent test of the station.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from meolut.arrays import Floats
from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.error_models import Biases, stated_biases
from meolut.estimation.model import at_rest
from meolut.estimation.motions import AT_REST, DRIFTING, MOTIONS, STILL
from meolut.estimation.parameters import EMITTER, UP
from meolut.estimation.posterior import Posterior
from meolut.estimation.search import BatchSolver, fits
from meolut.estimation.start import starting_points_m
from meolut.geo.timescale import NS
from meolut.locate.calibration import priors
from meolut.locate.calibration.biases import BiasEstimator, Estimates, Hyperparameters, Neighbour
from meolut.locate.calibration.priors import CAUTIOUS, GRID_SHAPE, Layout, generation_of
from meolut.locate.calibration.references import References
from meolut.locate.calibration.track_equations import TrackEquations
from meolut.records import Bias, Json, Measurement
from meolut.settings.references import ReferenceBeacon
from meolut.settings.station import ErrorFloor

_KEPT_NS = 1200 * NS
_MAX_BEACONS = 60
_UPDATE_EVERY_NS = 30 * NS
# After each span of this length, the hyperparameters' posterior becomes their prior. Successive spans hold the same
# biases, so each one's likelihood is raised to this power.
_SPAN_NS, _SPAN_WEIGHT = 600 * NS, 0.5
# The probability that the station's errors change altogether within one span.
_CHANGE = 0.01
# Reference bursts that a computer's clock needs before its drift can be told.
_HOST_CLOCK_BURSTS = 4
# A large bias looks like motion, and beacons that drift together look like a bias. A beacon is therefore taken to be at
# rest from these probabilities on: readily on land, and at sea only when that is nearly certain.
_RESTING_ASHORE, _RESTING_AFLOAT = 0.05, 0.99
# Traffic ties the errors of the TOA and FOA biases together, and a fix takes them as independent. Twice the
# covariance is safe whatever their correlation.
_TRAFFIC_WEIGHT = 0.5
# A chi-squared this many times its degrees of freedom means that a clock has jumped.
_JUMP = 5.0


@dataclass
class _Hyperposterior:
    """The posterior of the hyperparameters, for TOA and for FOA."""

    prior: Floats
    since_ns: int
    log_likelihood: Floats = field(default_factory=lambda: np.zeros((2, *GRID_SHAPE)))
    updated_ns: int = 0
    beacons: int = 0
    best: list[Hyperparameters] = field(default_factory=lambda: [CAUTIOUS, CAUTIOUS])

    def weights(self, power: float = 1.0) -> Floats:
        each = power * self.log_likelihood
        weights = self.prior * np.exp(each - each.max(axis=(1, 2, 3), keepdims=True))
        return np.asarray(weights / weights.sum(axis=(1, 2, 3), keepdims=True))


@dataclass(frozen=True)
class Correction:
    """The other beacons' estimate of the errors in one beacon's track, or in any part of it."""

    layout_of: Callable[[MeasurementBatch], Layout]
    estimator: BiasEstimator | None = None
    estimates: Sequence[Estimates] = ()
    # Reference beacons are behind it.
    calibrated: bool = False
    neighbour: Neighbour | None = None

    def of(self, batch: MeasurementBatch) -> Biases:
        """The mean and covariance of the biases in a batch's rows, under each probable set of hyperparameters."""
        if not self.estimator:
            return stated_biases(batch)
        return self.estimator.errors(
            self.estimates, self.layout_of(batch), int(batch.emission.searchsorted(batch.emission[-1])), self.neighbour
        )


class Calibrator:
    """Estimates a station's biases, and the sizes of its errors, from reference beacons and ordinary traffic."""

    def __init__(self, references: Iterable[ReferenceBeacon] = (), floor: ErrorFloor | None = None) -> None:
        """`floor` is the station file's, if that gives one."""
        self.references = References(references)
        # A batch is first solved and then learnt from.
        self._layout_of = lru_cache(2)(partial(Layout, floor=floor or ErrorFloor()))
        self._dependent = any(beacon.own for beacon in self.references.beacons.values())
        self._equations: dict[str, TrackEquations] = {}
        self._estimator: BiasEstimator | None = None
        # By generation, and by the reference beacon that is left out, if any.
        self._sizes: dict[tuple[int, str], _Hyperposterior] = {}
        # Bursts from before a clock jumped no longer describe it.
        self._since_ns = 0

    def can_use(self, m: Measurement) -> bool:
        """Whether a measurement may enter a fix.

        One on a computer's clock may only after other beacons calibrate it.
        """
        if not m.host_clock:
            return True
        others = (e for hex_id, e in self._equations.items() if e.known and hex_id != m.hex_id)
        heard = (e.layout.links[at].antenna == m.channel for e in others for at in e.layout.row_links)
        return sum(heard) >= _HOST_CLOCK_BURSTS

    def correction(self, batch: MeasurementBatch, hex_id: str) -> Correction:
        """The estimate of the biases for a beacon's track, from every beacon but that one."""
        layout = self._layout_of(batch)
        now_ns = batch.measurements[-1].toa_ns
        for old in [name for name, e in self._equations.items() if abs(now_ns - e.time_ns) > _KEPT_NS]:
            self.forget(old)
        others = [e for name, e in self._equations.items() if name != hex_id]
        learns = bool(layout.learnt.any())
        if not (others or learns or self._dependent):
            return Correction(self._layout_of)
        estimator = self._estimator_for(layout)
        generation = generation_of(batch.measurements[-1].hex_id)
        key = generation, hex_id if hex_id in self.references.beacons else ""
        sizes = self._sizes_at(key, now_ns, self._dependent or not learns)
        sums = self._sums(estimator, generation, hex_id) if others else None
        count = len(others if key[1] else self._equations) + sum(e.known for e in others)
        if sums and (abs(now_ns - sizes.updated_ns) > _UPDATE_EVERY_NS or count > 1.2 * sizes.beacons):
            sizes.updated_ns, sizes.beacons = now_ns, count
            counted = others if key[1] else self._equations.values()
            chi2 = _update_likelihoods(sizes, estimator, sums if key[1] else self._sums(estimator, generation))
            if chi2 > _JUMP * (10 + sum(e.degrees for e in counted)):
                self._start_afresh(now_ns)
                return self.correction(batch, hex_id)
        weights = sizes.weights()
        neighbour = None
        calibrated = any(e.known for e in others)
        if hex_id and layout.learnt.all() and (nearest := self._nearest(batch, hex_id)):
            neighbour = nearest[1]
            sums = self._sums(estimator, generation, hex_id, nearest[0])
        estimates = [
            estimator.estimates(sums and sums[0], generation, a, weights[a], sizes.best[1 - a], calibrated)
            for a in (0, 1)
        ]
        return Correction(self._layout_of, estimator, estimates, calibrated, neighbour)

    def learn_from_reference(self, solver: BatchSolver) -> None:
        """Adds a reference beacon's track, with its listed position as the prior."""
        beacon = self.references.beacons[solver.observations.measurements[-1].hex_id]
        at = solver.linearise(at_rest(beacon.position_m), 1.0)
        means, sigmas = (values[0] for values in at.prior(np.array([STILL])))
        means[UP], sigmas[EMITTER["position"]] = 0.0, (beacon.sigma_m, beacon.sigma_m, beacon.height_sigma_m)
        self._keep(
            TrackEquations(
                solver.observations, self._layout_of(solver.observations), at, (means, sigmas), 0.0, 1.0, known=True
            ),
            beacon.hex_id,
        )

    def learn_from_traffic(self, solver: BatchSolver, found: Posterior) -> None:
        """Adds an ordinary beacon's track, unless the station file gives its own `error_floor`."""
        batch, hex_id = solver.observations, solver.observations.measurements[-1].hex_id
        wanted = hex_id in self._equations or len(self._equations) < _MAX_BEACONS
        if not (wanted and batch.measurements[-1].default_floor and batch.measurements[0].toa_ns >= self._since_ns):
            return
        if found.errors[0].rejected or batch.degrees_of_freedom < 2 or not fits(batch, found, 1e-6):
            return
        at = solver.linearise(found.state[0], min(float(found.sigma_m[0]), 1e5))
        resting = found.class_weights[AT_REST]
        motion = int(found.motion[0])
        weight = _TRAFFIC_WEIGHT
        if resting > (_RESTING_AFLOAT if at.ground.water > 0.9 else _RESTING_ASHORE):
            motion, weight = STILL, weight * resting**0.5
        elif MOTIONS[motion].kind == AT_REST:
            motion = DRIFTING
        means, sigmas = (values[0] for values in at.prior(np.array([motion])))
        sigmas[UP] = np.hypot(sigmas[UP], np.hypot(*at.ground.relief_m) * (at.ground.unknown > 0))
        equations = TrackEquations(
            batch, self._layout_of(batch), at, (means, sigmas), MOTIONS[motion].waves_mps, weight, known=False
        )
        self._keep(equations, hex_id)

    def current(self, burst: Sequence[Measurement]) -> bool:
        """Whether a burst came after the last jump of a clock."""
        return burst[0].toa_ns >= self._since_ns

    def forget(self, hex_id: str) -> None:
        """Drops a beacon's equations."""
        self._equations.pop(hex_id, None)

    def forget_station(self, name: str) -> None:
        """Drops the equations of every beacon that a station has heard."""
        self._equations = {
            hex_id: e
            for hex_id, e in self._equations.items()
            if not any(link.antenna.startswith(f"{name}/") for link in e.links)
        }
        self._estimator = None

    def biases(self, burst: Sequence[Measurement]) -> list[Bias]:
        """The bias of each of a burst's links, relative to their mean. It is empty without a reference beacon."""
        batch = MeasurementBatch([[replace(m, toa_ns=m.toa_ns - 60 * NS) for m in burst], burst])
        count = len(burst)
        correction = self.correction(batch, "")
        if not (correction.estimator and correction.calibrated):
            return []
        centring = np.kron([[0, 1], [-1 / 60, 1 / 60]], np.eye(count) - 1 / count)
        rows = centring @ self._layout_of(batch).weights(correction.estimator.links, correction.estimator.knots)
        means, sigmas = np.zeros((2, 2, 2 * count))
        for axis, e in enumerate(correction.estimates):
            each = e.means @ rows.T
            means[axis] = e.weights @ each
            sigmas[axis] = np.sqrt(e.weights @ (np.sum((rows @ e.roots) ** 2, axis=2) + (each - means[axis]) ** 2))
        means, sigmas = means / SCALE[:, None], sigmas / np.abs(SCALE)[:, None]
        return [
            Bias(m.antenna, m.satellite, *map(float, (*means[:, at], *sigmas[:, at], *means[:, count + at])))
            for at, m in enumerate(burst)
        ]

    def summary(self) -> Json:
        """The beacons in use, and each generation's most probable error floor and bias, for status."""
        learnt = {}
        for (generation, left_out), sizes in self._sizes.items():
            if not left_out:
                typical = [
                    np.exp(np.tensordot(weights, np.log(priors.hyperparameter_sigmas(generation, axis)), 3))
                    / abs(SCALE[axis])
                    for axis, weights in enumerate(sizes.weights())
                ]
                names = "toa_floor_s", "toa_bias_s", "foa_floor_hz", "foa_bias_hz"
                learnt[str(generation)] = {
                    name: float(f"{value:.2g}") for name, value in zip(names, np.ravel(typical), strict=True)
                }
        references = sorted(name for name, e in self._equations.items() if e.known)
        return {"references": references, "beacons": len(self._equations), "errors": learnt}

    def saved(self) -> Json:
        """The hyperparameters' posterior as JSON, since it takes far longer to learn than the biases do."""
        return {
            f"{generation} {left_out}": [sizes.since_ns, sizes.weights(_SPAN_WEIGHT).tolist()]
            for (generation, left_out), sizes in self._sizes.items()
        }

    def restore(self, saved: Json) -> None:
        """Restores what `saved` gave, or raises ValueError."""
        for key, (since_ns, weights) in saved.items():
            generation, _, left_out = key.partition(" ")
            prior = np.array(weights, float)
            if (
                prior.shape != (2, *GRID_SHAPE)
                or not (prior >= 0).all()
                or not np.allclose(prior.sum(axis=(1, 2, 3)), 1)
                or generation not in ("1", "2")
            ):
                raise ValueError("its probabilities are not valid")
            self._sizes[int(generation), left_out] = _Hyperposterior(prior + 1e-12, int(since_ns))

    def _nearest(self, batch: MeasurementBatch, hex_id: str) -> tuple[str, Neighbour] | None:
        """The reference beacon that shares most of the floor, if one shares enough to matter."""
        generation = generation_of(batch.measurements[-1].hex_id)
        timed = not any(m.host_clock for m in batch.measurements)
        known = {
            name: e for name, e in self._equations.items() if e.known and name != hex_id and e.generation == generation
        }
        if not (known and timed and np.bincount(batch.emission).max() > 2 and (rough_m := starting_points_m(batch))):
            return None
        # On one site, the one with the most bursts.
        apart_m, _, name = min(
            (round(float(np.linalg.norm(e.place_m - rough_m[0])), -4), -e.degrees, name) for name, e in known.items()
        )
        return (
            (name, Neighbour(known[name], priors.floor_correlations(apart_m)))
            if apart_m < 1.3 * priors.NEIGHBOURS_M
            else None
        )

    def _keep(self, equations: TrackEquations, hex_id: str) -> None:
        self.forget(hex_id)
        self._equations[hex_id] = equations
        if self._estimator and not self._estimator.covers(equations.links, equations.knots):
            self._estimator = None

    def _estimator_for(self, layout: Layout) -> BiasEstimator:
        if not (self._estimator and self._estimator.covers(layout.stated, layout.knots)):
            parts: list[TrackEquations | Layout] = [*self._equations.values(), layout]
            knots = range(min(part.knots.start for part in parts), max(part.knots.stop for part in parts))
            self._estimator = BiasEstimator(
                {link: sigmas for part in parts for link, sigmas in part.stated.items()}, knots
            )
        return self._estimator

    def _sums(self, estimator: BiasEstimator, generation: int, *without: str) -> tuple[Floats, Floats]:
        best = {g: self._sizes[g, ""].best if (g, "") in self._sizes else [CAUTIOUS] * 2 for g in (1, 2)}
        return estimator.sums(
            generation,
            {g: (toa[0], foa[0]) for g, (toa, foa) in best.items()},
            [equations for name, equations in self._equations.items() if name not in without],
        )

    def _sizes_at(self, key: tuple[int, str], now_ns: int, dependent: bool) -> _Hyperposterior:
        first = priors.hyperpriors(dependent)
        sizes = self._sizes.setdefault(key, _Hyperposterior(first, now_ns))
        if spans := abs(now_ns - sizes.since_ns) // _SPAN_NS:
            kept = (1 - _CHANGE) ** spans
            sizes = self._sizes[key] = _Hyperposterior(
                kept * sizes.weights(_SPAN_WEIGHT) + (1 - kept) * first, now_ns, best=sizes.best
            )
        return sizes

    def _start_afresh(self, now_ns: int) -> None:
        self._equations = {}
        self._estimator = None
        self._sizes = {}
        self._since_ns = now_ns - NS


def _update_likelihoods(sizes: _Hyperposterior, estimator: BiasEstimator, sums: tuple[Floats, Floats]) -> float:
    """Updates the hyperparameters' likelihoods, one observable at a time, and returns the best chi-squared."""
    chi2 = 0.0
    for turn in range(5):
        axis, before = (turn + 1) % 2, list(sizes.best)
        sizes.log_likelihood[axis], each = estimator.log_likelihoods(sums, axis, sizes.best[1 - axis])
        sizes.best[axis] = tuple(map(int, np.unravel_index(np.argmax(sizes.weights()[axis]), GRID_SHAPE)))
        chi2 = float(each[sizes.best[axis]])
        if turn and sizes.best == before:
            break
    return chi2
