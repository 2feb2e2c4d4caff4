"""Solves all beacons' normal equations together, for the biases and for the likelihood of each size of error."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.error_models import Biases, Errors
from meolut.estimation.gaussian import integrate_out, log_marginal_likelihood, whiten
from meolut.locate.calibration import priors
from meolut.locate.calibration.priors import FLOORS, GRID_SHAPE, Layout, Link
from meolut.locate.calibration.track_equations import TrackEquations

# One observable's hyperparameters, as indices of its error floor, its size of bias and its correlation time.
Hyperparameters = tuple[int, ...]
# The sets of hyperparameters, in order of size, are cut into strata at these cumulative probabilities. One set stands
# for each stratum.
_STRATA = np.array([0.0, 0.2, 0.5, 0.8, 0.95, 0.99, 1.0])
_SHARES = np.diff(_STRATA)
_MIDDLES = _STRATA[1:] - np.diff(_STRATA) / 2
# Sets whose variances differ by less than this factor are merged.
_MERGE_RATIO = 2.5
# Without a reference beacon, a bias is corrected but its prior's standard deviation is kept, and multiplied by this.
# Beacons that drift together look like a bias, and those that a bias makes seem to move do not show it.
_UNCALIBRATED_FACTOR = 1.5


class Estimates(NamedTuple):
    """The mean of one observable's biases at the knots, and a root of their covariance, under a few hyperparameters."""

    weights: Floats
    floors: Floats
    means: Floats
    roots: Floats


class Neighbour(NamedTuple):
    """A reference beacon that is close enough to share part of a beacon's error floor."""

    equations: TrackEquations
    # Between its floors and those of the beacon that is being located, for TOA and for FOA.
    correlations: Floats


class BiasEstimator:
    """The sum of the beacons' normal equations, over a fixed set of links and knots."""

    def __init__(self, stated: Mapping[Link, Floats], knots: range) -> None:
        self.links = sorted(stated)
        self.knots = knots
        self._size = len(stated) * len(knots)
        self.roots = [
            priors.roots(self.links, np.array([stated[link] for link in self.links]), knots, a) for a in (0, 1)
        ]
        self._sums: dict[int, tuple[Floats, Floats]] = {}
        self._held: Sequence[TrackEquations] = ()

    def covers(self, links: Iterable[Link], knots: range) -> bool:
        """Whether it has unknowns for all those links and knots."""
        return set(links) <= set(self.links) and knots[0] in self.knots and knots[-1] in self.knots

    def _zeros(self) -> tuple[Floats, Floats]:
        return np.zeros((GRID_SHAPE[0], GRID_SHAPE[0], *[1 + 2 * self._size] * 2)), np.zeros(
            (GRID_SHAPE[0], GRID_SHAPE[0])
        )

    def sums(
        self, generation: int, floors: Mapping[int, Hyperparameters], wanted: Sequence[TrackEquations]
    ) -> tuple[Floats, Floats]:
        """The summed equations for each pair of this generation's floors.

        The other generation's count at its own `floors`.
        """
        # From one call to the next only a beacon or two come or go.
        changes = [(e, -1.0) for e in self._held if e not in wanted] + [(e, 1.0) for e in wanted if e not in self._held]
        for equations, sign in changes:
            if equations.generation not in self._sums:
                self._sums[equations.generation] = self._zeros()
            equations.add_to(*self._sums[equations.generation], self.links, self.knots, sign)
        self._held = wanted
        grams, half_log_dets = (part.copy() for part in self._sums.get(generation) or self._zeros())
        for other, (theirs, _) in self._sums.items():
            if other != generation:
                grams += theirs[floors[other]]
        return grams, half_log_dets

    def _one_axis(self, grams: Floats, axis: int, other: Hyperparameters) -> tuple[Floats, Floats]:
        """One observable's equations for each of its floors, with the other observable's biases integrated out."""
        first = 1 + (1 - axis) * self._size
        return integrate_out(
            grams[other[0]] if axis else grams[:, other[0]],
            slice(first, first + self._size),
            self.roots[1 - axis][other[1:]],
        )

    def log_likelihoods(self, sums: tuple[Floats, Floats], axis: int, other: Hyperparameters) -> tuple[Floats, Floats]:
        """The log marginal likelihood and the chi-squared of each of one observable's sets of hyperparameters."""
        grams, half_log_det = self._one_axis(sums[0], axis, other)
        remaining, more = integrate_out(grams[:, None, None], slice(1, None), self.roots[axis])
        chi2 = remaining[..., 0, 0]
        half_log_det = more + (half_log_det + sums[1].take(other[0], 1 - axis))[:, None, None]
        return log_marginal_likelihood(chi2, half_log_det), chi2

    def estimates(
        self,
        grams: Floats | None,
        generation: int,
        axis: int,
        weights: Floats,
        other: Hyperparameters,
        calibrated: bool,
    ) -> Estimates:
        """The biases under a few representative hyperparameters. `calibrated` means that a reference is heard."""
        order = priors.by_size(generation, axis)
        edges = weights.take(order).cumsum()
        shares = np.bincount(edges.searchsorted(_MIDDLES * edges[-1]), _SHARES)
        chosen = shares.nonzero()[0]
        floors, *rest = np.unravel_index(order[chosen], GRID_SHAPE)
        roots = self.roots[axis][tuple(rest)]
        means = np.zeros((len(chosen), self._size))
        if grams is not None:
            own = self._one_axis(grams, axis, other)[0][floors]
            # By eigenvalues, since rounding can leave the huge prior of a computer's clock a negative one.
            values, vectors = np.linalg.eigh(roots.swapaxes(1, 2) @ own[:, 1:, 1:] @ roots)
            roots, remaining = roots @ vectors, 1 / (1 + np.maximum(values, 0))[:, None]
            means = (roots * remaining @ (roots.swapaxes(1, 2) @ own[:, 1:, :1]))[..., 0]
            roots = roots * (np.sqrt(remaining) if calibrated else _UNCALIBRATED_FACTOR)
        return Estimates(shares[chosen], FLOORS[generation][axis, floors], means, roots)

    def errors(
        self, estimates: Iterable[Estimates], layout: Layout, newest: int, neighbour: Neighbour | None
    ) -> Biases:
        """The biases' mean and covariance in a batch's rows, whose newest burst starts at row `newest`."""
        weights = layout.weights(self.links, self.knots)
        found = list[list[Errors]]()
        for axis, e in enumerate(estimates):
            means, roots = e.means @ weights.T, weights @ e.roots
            covariances = roots @ roots.swapaxes(1, 2).copy()
            covariances += e.floors[:, None, None] ** 2 * layout.with_wander
            covariances += layout.given[axis]
            if neighbour:
                self._condition_on_neighbour(neighbour, layout, e, axis, roots, means, covariances)
            found.append([Errors(*each) for each in zip(*_merged(means, covariances, e.weights, newest), strict=True)])
        return found[0], found[1]

    def _condition_on_neighbour(
        self,
        neighbour: Neighbour,
        layout: Layout,
        e: Estimates,
        axis: int,
        roots: Floats,
        means: Floats,
        covariances: Floats,
    ) -> None:
        """Conditions `means` and `covariances` on the residuals of a neighbouring reference beacon, in place."""
        (equations, correlations), theirs = neighbour, neighbour.equations.layout
        weights = theirs.weights(self.links, self.knots)
        rows = equations.rows[axis]
        shape = correlations[axis] * theirs.shape_with(layout)
        for at, (floor, mean, root) in enumerate(zip(e.floors, e.means, e.roots, strict=True)):
            their_root = weights @ root
            covariance = rows.covariance + their_root @ their_root.T + floor**2 * theirs.with_wander
            design = np.column_stack([rows.mean - weights @ mean, their_root @ roots[at].T + floor**2 * shape])
            white, _ = whiten(covariance, equations.reference, design)
            gram = white.T @ white
            means[at] += gram[0, 1:]
            # The first term outweighs rounding, which could otherwise leave a negative variance.
            covariances[at] += 1e-11 * np.diag(np.diag(covariances[at])) - gram[1:, 1:]


@kernel
def _merged(means: Array, covariances: Array, weights: Array, newest: int) -> tuple[Floats, Floats, Floats]:
    """The mean, covariance and weight of each group of hyperparameters that the newest burst cannot tell apart."""
    (options, rows), sizes = means.shape, np.zeros(len(means))
    for o in range(options):
        for i in range(newest, rows):
            for j in range(newest, rows):
                sizes[o] += covariances[o, i, j] * ((i == j) - 1 / (rows - newest))
    groups, count = np.full(options, -1), 0
    while groups.min() < 0:
        least = sizes.min()
        for o in range(options):
            if groups[o] < 0 and (sizes[o] <= max(_MERGE_RATIO * least, least) or count == options - 1):
                groups[o], sizes[o] = count, 1e300
        count += 1
    priors, mean, covariance = np.zeros(count), np.zeros((count, rows)), np.zeros((count, rows, rows))
    for o in range(options):
        priors[groups[o]] += weights[o]
    for o in range(options):
        for i in range(rows):
            mean[groups[o], i] += weights[o] / priors[groups[o]] * means[o, i]
    for o in range(options):
        g, share = groups[o], weights[o] / priors[groups[o]]
        for i in range(rows):
            apart = means[o, i] - mean[g, i]
            for j in range(rows):
                covariance[g, i, j] += share * (covariances[o, i, j] + apart * (means[o, j] - mean[g, j]))
    return mean, covariance, priors
