"""All beacons' evidence together: how likely each size of error is, and what the biases then are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.error_models import Biases, Errors
from meolut.estimation.gaussian import integrate_out, log_marginal_likelihood, whiten
from meolut.locate.calibration import priors
from meolut.locate.calibration.evidence import Evidence
from meolut.locate.calibration.priors import FLOORS, OPTIONS, Layout, Link

# An index into `OPTIONS`.
Option = tuple[int, ...]
# The options, in order of size, are cut at these shares of their probability, and one stands for each part.
_STRATA = np.array([0.0, 0.2, 0.5, 0.8, 0.95, 0.99, 1.0])
_SHARES, _MIDDLES = np.diff(_STRATA), _STRATA[1:] - np.diff(_STRATA) / 2
# Those whose variances differ by less than this go on as one.
_ALIKE = 2.5
# Traffic alone corrects a bias, but earns no smaller radius for that: beacons that drift together look like a bias.
# And those that a bias makes seem to move show none of it, so it may be this much larger than the rest suggest.
_UNSEEN = 1.5


class Estimates(NamedTuple):
    """One axis's biases at the knots, under a few options: their mean, and a square root of their covariance."""

    weights: Floats
    floors: Floats
    means: Floats
    roots: Floats


class Neighbour(NamedTuple):
    evidence: Evidence
    # Between its floors and those of the beacon that is being located, for TOA and for FOA.
    correlations: Floats


class Pool:
    """Sums of evidence over the links and knots that it was made for."""

    def __init__(self, stated: Mapping[Link, Floats], knots: range) -> None:
        self.links, self.knots, self._size = sorted(stated), knots, len(stated) * len(knots)
        self.roots = [
            priors.roots(self.links, np.array([stated[link] for link in self.links]), knots, a) for a in (0, 1)
        ]
        self._sums: dict[int, tuple[Floats, Floats]] = {}
        self._held: Sequence[Evidence] = ()

    def covers(self, links: Iterable[Link], knots: range) -> bool:
        return set(links) <= set(self.links) and knots[0] in self.knots and knots[-1] in self.knots

    def _zeros(self) -> tuple[Floats, Floats]:
        return np.zeros((OPTIONS[0], OPTIONS[0], *[1 + 2 * self._size] * 2)), np.zeros((OPTIONS[0], OPTIONS[0]))

    def sums(self, generation: int, floors: Mapping[int, Option], wanted: Sequence[Evidence]) -> tuple[Floats, Floats]:
        """By this generation's two floors. The other generation's evidence counts at its own `floors`."""
        # From one call to the next only a beacon or two come or go.
        changes = [(e, -1.0) for e in self._held if e not in wanted] + [(e, 1.0) for e in wanted if e not in self._held]
        for evidence, sign in changes:
            if evidence.generation not in self._sums:
                self._sums[evidence.generation] = self._zeros()
            evidence.add_to(*self._sums[evidence.generation], self.links, self.knots, sign)
        self._held = wanted
        grams, half_log_dets = (part.copy() for part in self._sums.get(generation) or self._zeros())
        for other, (theirs, _) in self._sums.items():
            if other != generation:
                grams += theirs[floors[other]]
        return grams, half_log_dets

    def _one_axis(self, grams: Floats, axis: int, other: Option) -> tuple[Floats, Floats]:
        """By this axis's floor, with the other axis's biases integrated out under that option."""
        first = 1 + (1 - axis) * self._size
        return integrate_out(
            grams[other[0]] if axis else grams[:, other[0]],
            slice(first, first + self._size),
            self.roots[1 - axis][other[1:]],
        )

    def log_likelihoods(self, sums: tuple[Floats, Floats], axis: int, other: Option) -> tuple[Floats, Floats]:
        """Of this axis's options, and the chi-squared of each."""
        grams, half_log_det = self._one_axis(sums[0], axis, other)
        left, more = integrate_out(grams[:, None, None], slice(1, None), self.roots[axis])
        chi2 = left[..., 0, 0]
        half_log_det = more + (half_log_det + sums[1].take(other[0], 1 - axis))[:, None, None]
        return log_marginal_likelihood(chi2, half_log_det), chi2

    def estimates(
        self, grams: Floats | None, generation: int, axis: int, weights: Floats, other: Option, calibrated: bool
    ) -> Estimates:
        """A few options that stand for all, by their `weights`. `calibrated` says that a reference is heard."""
        order = priors.by_size(generation, axis)
        edges = weights.take(order).cumsum()
        shares = np.bincount(edges.searchsorted(_MIDDLES * edges[-1]), _SHARES)
        chosen = shares.nonzero()[0]
        floors, *rest = np.unravel_index(order[chosen], OPTIONS)
        roots, means = self.roots[axis][tuple(rest)], np.zeros((len(chosen), self._size))
        if grams is not None:
            own = self._one_axis(grams, axis, other)[0][floors]
            # By eigenvalues, since rounding can leave the huge prior of a computer's clock a negative one.
            values, vectors = np.linalg.eigh(roots.swapaxes(1, 2) @ own[:, 1:, 1:] @ roots)
            roots, left = roots @ vectors, 1 / (1 + np.maximum(values, 0))[:, None]
            means = (roots * left @ (roots.swapaxes(1, 2) @ own[:, 1:, :1]))[..., 0]
            roots = roots * (np.sqrt(left) if calibrated else _UNSEEN)
        return Estimates(shares[chosen], FLOORS[generation][axis, floors], means, roots)

    def errors(
        self, estimates: Iterable[Estimates], layout: Layout, newest: int, neighbour: Neighbour | None
    ) -> Biases:
        """Of a batch's rows. Its newest burst starts at row `newest`. The estimates leave out the neighbour."""
        weights, found = layout.weights(self.links, self.knots), list[list[Errors]]()
        for axis, e in enumerate(estimates):
            means, roots = e.means @ weights.T, weights @ e.roots
            covariances = roots @ roots.swapaxes(1, 2).copy()
            covariances += e.floors[:, None, None] ** 2 * layout.with_wander
            covariances += layout.given[axis]
            if neighbour:
                self._beside(neighbour, layout, e, axis, roots, means, covariances)
            found.append([Errors(*each) for each in zip(*_merged(means, covariances, e.weights, newest), strict=True)])
        return found[0], found[1]

    def _beside(
        self,
        neighbour: Neighbour,
        layout: Layout,
        e: Estimates,
        axis: int,
        roots: Floats,
        means: Floats,
        covariances: Floats,
    ) -> None:
        """Conditions them on the residuals of a reference beacon that shares part of its floor too."""
        (evidence, correlations), theirs = neighbour, neighbour.evidence.layout
        weights, rows = theirs.weights(self.links, self.knots), evidence.rows[axis]
        shape = correlations[axis] * theirs.shape_with(layout)
        for at, (floor, mean, root) in enumerate(zip(e.floors, e.means, e.roots, strict=True)):
            their_root = weights @ root
            covariance = rows.covariance + their_root @ their_root.T + floor**2 * theirs.with_wander
            design = np.column_stack([rows.mean - weights @ mean, their_root @ roots[at].T + floor**2 * shape])
            white, _ = whiten(covariance, evidence.reference, design)
            gram = white.T @ white
            means[at] += gram[0, 1:]
            # The first term outweighs rounding, which could otherwise leave a negative variance.
            covariances[at] += 1e-11 * np.diag(np.diag(covariances[at])) - gram[1:, 1:]


@kernel
def _merged(means: Array, covariances: Array, weights: Array, newest: int) -> tuple[Floats, Floats, Floats]:
    """The mean, covariance and weight of each group of options that the newest burst could hardly tell apart."""
    (options, rows), sizes = means.shape, np.zeros(len(means))
    for o in range(options):
        for i in range(newest, rows):
            for j in range(newest, rows):
                sizes[o] += covariances[o, i, j] * ((i == j) - 1 / (rows - newest))
    groups, count = np.full(options, -1), 0
    while groups.min() < 0:
        least = sizes.min()
        for o in range(options):
            if groups[o] < 0 and (sizes[o] <= max(_ALIKE * least, least) or count == options - 1):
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
