"""The station's own position and time as unknowns, with priors that allow a gross mistake in either.

Each hypothesis pairs a size of mistake with a size of link biases. A Kalman filter takes the bursts in turn under all
of them at once, and its innovations give each one's marginal likelihood. docs/theory.md derives this.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr, logsumexp, ndtr

from meolut.arrays import Array, Floats
from meolut.estimation import model
from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.error_models import ModelSet
from meolut.estimation.gaussian import whiten
from meolut.estimation.motions import CRUISING
from meolut.estimation.parameters import Blocks
from meolut.estimation.solver import Linearisation, Solver
from meolut.geo import Vector
from meolut.geo.frames import enu_axes, place_of, to_ecef, to_geodetic

# The standard deviations of a mistake in the horizontal position and in the time, each with its prior.
_MISTAKES = {
    **{(5e3, 0.0): 0.003, (70e3, 0.0): 0.004, (3e6, 0.0): 0.004},
    **{(0.0, 10.0): 0.003, (0.0, 300.0): 0.003, (0.0, 2e4): 0.004},
    **{(70e3, 300.0): 5e-4, (3e6, 2e4): 5e-4},
}
# The prior that the set-up is wrong in a way that no search has found, so that every burst is clutter.
_UNEXPLAINED = 0.01
# What a correct set-up still leaves: in position, in the time of a free-running clock, and in its crystal.
_SITE_M, _WRONG_HEIGHT_M, _FREE_CLOCK_S, _CRYSTAL = 100.0, 500.0, 2.0, 5e-5
# What all links add to their stated biases, in seconds and hertz, with the priors. The last is for dishes only.
_BIASES = {(0.0, 0.0): 0.6, (3e-6, 0.3): 0.28, (30e-6, 3.0): 0.1, (300e-6, 20.0): 0.002}
_ODD_ANTENNA, _ODD_ANTENNA_PRIOR = (500e-6, 20.0), 0.004
# A beacon's speed, and a factor on its errors, with the priors. Rest is not among them: a mistake of a few kilometres
# looks so much like drift that only a reference beacon may be assumed to have none.
_MOTIONS = {(1.0, 1.0): 0.8, (8.0, 1.0): 0.07, (120.0, 1.0): 0.06, (1.0, 8.0): 0.05, (120.0, 8.0): 0.02}
_AT_LISTED_PLACE = {1.0: 0.9, 8.0: 0.05}
_FLYING_MPS, _FOOTPRINT_M, _GROUND_M, _ALOFT_M = 100.0, 3e6, 1.5e3, 7e3
_PATH_FLOOR = np.array([[3e-6], [0.1]])
_LOOSE_SIGMAS = 10e3, 4.0, 1e3
# Clutter spreads a difference evenly over 40 ms and 8 kHz.
_LOG_CLUTTER = -np.log(np.prod(np.abs(SCALE) * (0.04, 8e3)))
_NEGLIGIBLE_WEIGHT = 0.02
_DOWNLINK_HZ = 1544.1e6


class SetUp(NamedTuple):
    """Where a station stands, and how far its clock reads ahead of UTC."""

    site_m: Vector
    clock_offset_s: float = 0.0


def set_up_partials(batch: MeasurementBatch, site_m: Floats, place_m: Floats) -> dict[Hashable, Floats]:
    """The (2, n, size) partials of range and range rate by the station's `site` (east, north, up) and its `time`."""
    zeros = np.zeros(len(batch))
    # The downlink is the same model with the station as its far end. Its higher frequency magnifies its Doppler.
    downlink, by_site = model.predict(batch.satellite_states, model.at_rest(site_m)[None], zeros, zeros)
    uplink = model.predict_at_rest(batch.satellite_states, place_m)
    magnified = np.array([[1.0], [_DOWNLINK_HZ / batch.measurements[0].foa_hz]])
    return {
        "site": magnified[..., None] * by_site[:2, :, 0] @ enu_axes(*place_of(site_m)[:2]).T,
        "time": -(uplink[1:] + magnified * downlink[1:])[..., None],
    }


@dataclass(frozen=True, eq=False)
class BurstEquations:
    """One burst, linearised about a set-up, as d whitened differences under each of m hypotheses of its beacon.

    Attributes:
        links: The (antenna, satellite) of each row, with the stated standard deviations of its TOA and FOA biases.
        residuals, covariances: (m, d) and (m, d, d), with the beacon's own unknowns integrated out.
        jacobian: (d, 5 + 2 n) partials by the site, the time, the crystal and each link's two biases.
        log_priors: (m,) including the constants that make a likelihood a ratio to that of clutter.
    """

    links: dict[tuple[str, str], tuple[float, float]]
    residuals: Floats
    covariances: Floats
    jacobian: Floats
    log_priors: Floats

    @classmethod
    def of(
        cls, batch: MeasurementBatch, site_m: Floats, start_m: Floats, log_prior: float, listed: Floats | None
    ) -> "BurstEquations":
        """The equations of a burst on one clock.

        Args:
            start_m: Where to look for the beacon.
            log_prior: That of this assignment of satellites to its copies.
            listed: For a reference beacon, its position and then that position's standard deviation.
        """
        rows, solver = batch.measurements, Solver(batch)
        loose = ModelSet.of_covariances(np.square(_LOOSE_SIGMAS)[:, None, None] * np.eye(len(rows)))
        flying = solver.converge(model.at_rest(start_m), CRUISING, loose) or solver.roughly(start_m)
        lat, lon, _ = place_of(flying.state[0])
        resting = solver.linearise(model.at_rest(to_ecef(lat, lon, 0.0)), 1.0)
        measured = np.transpose([(m.toa_sigma_s, max(m.foa_sigma_hz, m.roughness_hz or 0.0)) for m in rows])
        noise = (batch.scale[:2] * np.hypot(measured, _PATH_FLOOR))[:, None] ** 2 * np.eye(len(rows))

        def whitened(design: Floats) -> tuple[Floats, float]:
            parts, half_log_dets = zip(*map(whiten, noise, [batch.reference] * 2, design), strict=True)
            return np.vstack(parts), sum(half_log_dets)

        def beacon(at: Linearisation, sigmas: Sequence[float], factor: float) -> tuple[Floats, Floats]:
            velocity = at.partials("velocity")[:2]
            residuals = at.residuals[:2] + velocity @ (at.axes @ at.state[1])
            white = whitened(np.dstack([residuals, np.dstack([at.partials("position")[:2], velocity]) * sigmas]))[0]
            return white[:, 0], factor**2 * np.eye(len(white)) + white[:, 1:] @ white[:, 1:].T

        options, priors = [], list(_MOTIONS.values())
        for speed_mps, factor in _MOTIONS:
            at, height_m = (flying, _ALOFT_M) if speed_mps > _FLYING_MPS else (resting, _GROUND_M)
            climb_mps = min(speed_mps, max(speed_mps / 4, 1.0))
            options.append(beacon(at, [_FOOTPRINT_M, _FOOTPRINT_M, height_m, speed_mps, speed_mps, climb_mps], factor))
        if listed is not None:
            at = solver.linearise(model.at_rest(listed[:3]), 1.0)
            options += [beacon(at, [listed[3]] * 3 + [0.0] * 3, factor) for factor in _AT_LISTED_PLACE]
            priors = [*(prior * (1 - sum(_AT_LISTED_PLACE.values())) for prior in priors), *_AT_LISTED_PLACE.values()]
        by_link = np.einsum("ab,nl->anlb", np.diag(SCALE), np.eye(len(rows))).reshape(2, len(rows), -1)
        shared = set_up_partials(batch, site_m, flying.state[0]).values()
        jacobian, half_log_det = whitened(np.dstack([*shared, batch.clock_partials[..., 1:], by_link]))
        constant = log_prior - half_log_det - batch.differences * (np.log(2 * np.pi) + _LOG_CLUTTER)
        links = {(m.antenna, m.satellite): (m.toa_bias_sigma_s, m.foa_bias_sigma_hz) for m in rows}
        residuals, covariances = map(np.array, zip(*options, strict=True))
        return cls(links, residuals, covariances, jacobian, np.log(priors) + constant)


class Evidence(NamedTuple):
    """A burst's equations, or None if its copies fit no satellites; and the prior of that at a correct station."""

    equations: BurstEquations | None
    clutter_prior: float


@dataclass(frozen=True)
class SurveyPosterior:
    """The h hypotheses of a set-up, each with its weight and its estimate.

    Attributes:
        log_weights: (h,) prior times likelihood, relative to that of clutter.
        mistakes: (h, 2) prior standard deviations of the mistake in position and in time; zero for none.
        site_m, site_sigma_m: (h, 3) Earth-fixed position, and (h,) its standard deviation along each horizontal axis.
        offset_s, offset_sigma_s: (h,) how far the clock reads ahead, and the standard deviation of that.
        biases: For each link, (h, 2, 2) means and standard deviations of its TOA and FOA, relative to the median link.
        clutter: (h, bursts) probability that each burst is clutter.
        log_unexplained: The weight of the hypothesis that the set-up is none of these.
    """

    log_weights: Floats
    mistakes: Floats
    site_m: Floats
    site_sigma_m: Floats
    offset_s: Floats
    offset_sigma_s: Floats
    biases: dict[tuple[str, str], Floats]
    clutter: Floats
    log_unexplained: float

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the bursts, relative to that of clutter."""
        return float(np.logaddexp(logsumexp(self.log_weights), self.log_unexplained))

    @property
    def weights(self) -> Floats:
        """Each hypothesis's probability. What they lack of 1 is the probability of an unexplained set-up."""
        return np.asarray(np.exp(self.log_weights - self.log_likelihood))

    def merged(self, other: "SurveyPosterior") -> "SurveyPosterior":
        """Each hypothesis from whichever of two linearisations fits it better. Both must rest on the same bursts."""
        count = min(len(self.log_weights), len(other.log_weights))
        main, rest = sorted((self, other), key=lambda each: -each.log_likelihood)
        rows = np.flatnonzero(rest.log_weights[:count] > main.log_weights[:count])
        changed = {}
        for name in ("log_weights", "site_m", "site_sigma_m", "offset_s", "offset_sigma_s", "clutter"):
            changed[name] = getattr(main, name).copy()
            changed[name][rows] = getattr(rest, name)[rows]
        return SurveyPosterior(**vars(main) | changed)

    def beyond(self, stated: SetUp, tolerance_m: float, tolerance_s: float) -> Floats:
        """The (h, 2) probabilities that the stated position, and the stated time, are out by more than that."""
        apart_m = np.linalg.norm(self.site_m - stated.site_m, axis=1)
        near = chndtr((tolerance_m / self.site_sigma_m) ** 2, 2, np.minimum(apart_m / self.site_sigma_m, 1e3) ** 2)
        near = np.where(apart_m > tolerance_m + 8 * self.site_sigma_m, 0.0, np.nan_to_num(near, nan=1.0))
        late = ndtr((self.offset_s[:, None] * [1, -1] - tolerance_s) / self.offset_sigma_s[:, None]).sum(axis=1)
        return np.column_stack([1 - near, late])

    def best_mistake(self, stated: SetUp) -> SetUp:
        """The set-up under the likeliest hypothesis that has a mistake. What that takes to be right stays as stated."""
        row = np.argmax(np.where(self.mistakes.any(axis=1), self.log_weights, -np.inf))
        site_m = tuple(self.site_m[row].tolist()) if self.mistakes[row, 0] else stated.site_m
        return SetUp(site_m, float(self.offset_s[row]) if self.mistakes[row, 1] else stated.clock_offset_s)

    def spread(self, about: SetUp, stated: SetUp) -> tuple[float, float]:
        """The rms error of a set-up, along each horizontal axis and in time, given that there is a mistake.

        Hypotheses with under a fiftieth of that probability are left out, as a 95 % radius would leave them.
        """
        logs = np.where(self.mistakes.any(axis=1), self.log_weights, -np.inf)
        weights = np.exp(logs - logsumexp(logs))
        weights *= weights >= min(_NEGLIGIBLE_WEIGHT, weights.max())
        moved, late = (self.mistakes > 0).T
        site_m = np.where(moved[:, None], self.site_m, stated.site_m)
        site_m2 = np.sum((site_m - about.site_m) ** 2, axis=1) / 2 + moved * self.site_sigma_m**2
        time_s2 = (late * self.offset_s - about.clock_offset_s) ** 2 + late * self.offset_sigma_s**2
        return math.sqrt(weights @ site_m2 / weights.sum()), math.sqrt(weights @ time_s2 / weights.sum())


def _hypotheses(links: Sequence[tuple[str, str]], free_running: bool, odds: float) -> tuple[Floats, Floats, Floats]:
    """Each hypothesis's log prior, its (2,) mistakes, and the (links, 2) biases that it adds."""
    levels = list(_BIASES.items())[: len(_BIASES) - free_running]
    mistakes = {(0.0, 0.0): 1.0} | {sigmas: prior * odds for sigmas, prior in _MISTAKES.items()}
    every = np.ones((len(links), 1))
    rows = [(p * q, mistake, every * level) for mistake, p in mistakes.items() for level, q in levels]
    for name in () if free_running else dict.fromkeys(antenna for antenna, _ in links):
        odd = np.array([[antenna == name] for antenna, _ in links])
        rows.append((_ODD_ANTENNA_PRIOR, (0.0, 0.0), np.where(odd, _ODD_ANTENNA, levels[1][0])))
    priors, sizes, biases = map(np.array, zip(*rows, strict=True))
    return np.log(priors), sizes, biases


def _update(mean: Floats, covariance: Floats, burst: BurstEquations, columns: Array, clutter_prior: float) -> Floats:
    """Takes a burst into the (h, k) means and (h, k, k) covariances, in place, by matching the mixture's moments.

    Returns the (h, 2) log likelihood ratios, and probabilities of clutter.
    """
    crossed = burst.jacobian @ covariance[:, columns]
    innovations = burst.residuals - (mean[:, columns] @ burst.jacobian.T)[:, None]
    predicted = (crossed[..., columns] @ burst.jacobian.T)[:, None] + burst.covariances
    solved = np.linalg.solve(predicted, innovations[..., None])[..., 0]
    logs = burst.log_priors - (np.sum(innovations * solved, axis=2) + np.linalg.slogdet(predicted)[1]) / 2
    total = np.logaddexp(logsumexp(logs, axis=1), np.log(clutter_prior))
    weights, clutter = np.exp(logs - total[:, None]), clutter_prior * np.exp(-total)
    # A rare rival would otherwise keep a prior of thousands of kilometres alive.
    weights *= weights > _NEGLIGIBLE_WEIGHT
    weights /= (weights.sum(axis=1) + clutter * (clutter > _NEGLIGIBLE_WEIGHT))[:, None]
    rows, options = np.nonzero(weights)
    steps = np.zeros((*weights.shape, mean.shape[1]))
    steps[rows, options] = np.einsum("pd,pdk->pk", solved[rows, options], crossed[rows])
    reductions = crossed[rows].swapaxes(1, 2) @ np.linalg.solve(predicted[rows, options], crossed[rows])
    np.subtract.at(covariance, rows, weights[rows, options, None, None] * reductions)
    step = np.einsum("hm,hmk->hk", weights, steps)
    covariance += (weights[..., None] * steps).swapaxes(1, 2) @ steps - step[..., None] * step[:, None]
    covariance[:] = (covariance + covariance.swapaxes(1, 2)) / 2
    mean += step
    return np.column_stack([total, clutter])


def solve(
    bursts: Sequence[Evidence], about: SetUp, stated: SetUp, free_running: bool, odds: float = 1.0
) -> SurveyPosterior:
    """The posterior from bursts that were linearised `about` one set-up. `odds` scales the priors of every mistake."""
    links = {link: sigmas for each, _ in bursts if each for link, sigmas in each.links.items()}
    blocks = Blocks({"site": 3, "time": 1, "crystal": 1, **dict.fromkeys(links, 2)})
    site, time, names = blocks["site"], blocks.first("time"), list(links)
    log_weights, mistakes, added = _hypotheses(names, free_running, odds)
    sigmas, mean = np.zeros((2, len(log_weights), blocks.size))
    sigmas[:, site] = np.maximum(np.minimum(mistakes[:, :1], [np.inf, np.inf, _WRONG_HEIGHT_M]), _SITE_M)
    sigmas[:, time] = np.maximum(mistakes[:, 1], _FREE_CLOCK_S if free_running else 1e-3)
    sigmas[:, blocks["crystal"]] = _CRYSTAL * free_running
    link_sigmas = np.hypot(added, np.reshape(list(links.values()), (-1, 2)))
    sigmas[:, blocks.indices(names)] = link_sigmas.reshape(len(sigmas), -1)
    lat, lon, height_m = place_of(np.array(about.site_m))
    axes, towards_m = enu_axes(lat, lon), np.subtract(stated.site_m, about.site_m)
    bearing = math.atan2(*axes[:2] @ towards_m)
    mean[:, site] = *np.linalg.norm(towards_m) * np.array([math.sin(bearing), math.cos(bearing)]), 0.0
    mean[:, site.stop - 1] = place_of(np.array(stated.site_m))[2] - height_m
    mean[:, time] = stated.clock_offset_s - about.clock_offset_s
    covariance, clutter = sigmas[:, None] ** 2 * np.eye(blocks.size), np.ones((len(sigmas), len(bursts)))
    # The most informative bursts go first, so that the others are judged against a narrow estimate.
    for at in sorted(range(len(bursts)), key=lambda at: -(b.residuals.size if (b := bursts[at].equations) else 0)):
        if equations := bursts[at].equations:
            columns = blocks.indices(["site", "time", "crystal", *equations.links])
            gain, clutter[:, at] = _update(mean, covariance, equations, columns, bursts[at].clutter_prior).T
        log_weights = log_weights + (gain if equations else np.log(bursts[at].clutter_prior))
    deviations = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    east_m, north_m, up_m = mean[:, site].T
    places = np.transpose(to_geodetic(about.site_m + np.outer(east_m, axes[0]) + np.outer(north_m, axes[1])))
    return SurveyPosterior(
        log_weights,
        mistakes,
        to_ecef(places[:, 0], places[:, 1], height_m + up_m),
        np.hypot(*deviations[:, site][:, :2].T) / 2**0.5,
        about.clock_offset_s + mean[:, time],
        deviations[:, time],
        dict(zip(names, _relative_biases(mean, covariance, blocks.indices(names)), strict=True)),
        clutter,
        math.log(_UNEXPLAINED * odds),
    )


def _relative_biases(mean: Floats, covariance: Floats, columns: Array) -> list[Floats]:
    """For each link, the (h, 2, 2) means and standard deviations of its biases. Their common part is unobservable."""
    if not (count := len(columns) // 2):
        return []
    centring = np.kron(np.eye(count) - 1 / count, np.eye(2))
    variances = np.einsum("ik,hkl,il->hi", centring, covariance[:, columns[:, None], columns], centring, optimize=True)
    means = mean[:, columns].reshape(len(mean), count, 2)
    moments = means - np.median(means, axis=1, keepdims=True), np.sqrt(np.abs(variances)).reshape(means.shape)
    return list(np.transpose(moments, (2, 1, 0, 3)))
