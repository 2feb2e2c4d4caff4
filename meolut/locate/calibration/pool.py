"""All beacons' evidence together: how likely each size of error is, and what the biases then are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.locate import linear
from meolut.locate.calibration import priors
from meolut.locate.calibration.evidence import Evidence, eliminate
from meolut.locate.calibration.priors import FLOORS, OPTIONS, Layout, Link
from meolut.locate.errors import Biases, Errors

# An index into `OPTIONS`.
Option = tuple[int, ...]
# The options, in order of size, are cut at these shares of their probability, and one stands for each part.
_STRATA = (0.0, 0.2, 0.5, 0.8, 0.95, 0.99, 1.0)
# Those whose variances differ by less than this go on as one.
_ALIKE = 2.5
# Traffic alone corrects a bias, but earns no smaller radius for that: beacons that drift together look like a bias.
# And those that a bias makes seem to move show none of it, so it may be this much larger than the rest suggest.
_UNSEEN = 1.5


class Estimate(NamedTuple):
    """One axis's biases at the knots under one option: their mean, and a square root of their covariance."""

    weight: float
    floor: float
    mean: Floats
    root: Floats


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
        grams, log_volumes = (part.copy() for part in self._sums.get(generation) or self._zeros())
        for other, (theirs, _) in self._sums.items():
            if other != generation:
                grams += theirs[floors[other]]
        return grams, log_volumes

    def _one_axis(self, grams: Floats, axis: int, other: Option) -> tuple[Floats, Floats]:
        """By this axis's floor, with the other axis's biases integrated out under that option."""
        first = 1 + (1 - axis) * self._size
        return eliminate(
            grams[other[0]] if axis else grams[:, other[0]],
            slice(first, first + self._size),
            self.roots[1 - axis][other[1:]],
        )

    def log_likelihoods(self, sums: tuple[Floats, Floats], axis: int, other: Option) -> tuple[Floats, Floats]:
        """Of this axis's options, and the chi-squared of each."""
        grams, log_volume = self._one_axis(sums[0], axis, other)
        left, more = eliminate(grams[:, None, None], slice(1, None), self.roots[axis])
        chi2 = left[..., 0, 0]
        return -chi2 / 2 - more - (log_volume + sums[1].take(other[0], 1 - axis))[:, None, None], chi2

    def estimates(
        self, grams: Floats | None, generation: int, axis: int, weights: Floats, other: Option, calibrated: bool
    ) -> Iterator[Estimate]:
        """A few options that stand for all, by their `weights`. `calibrated` says that a reference is heard."""
        own = None if grams is None else self._one_axis(grams, axis, other)[0]
        order = np.argsort(np.linalg.norm(priors.option_sigmas(generation, axis), axis=-1).ravel(), kind="stable")
        edges, chosen = np.cumsum(weights.ravel()[order]), dict[int, float]()
        for low, high in pairwise(_STRATA):
            index = int(order[np.searchsorted(edges, (low + high) / 2 * edges[-1])])
            chosen[index] = chosen.get(index, 0.0) + high - low
        for index, weight in chosen.items():
            floor, *rest = np.unravel_index(index, OPTIONS)
            root, mean = self.roots[axis][tuple(rest)], np.zeros(self._size)
            if own is not None:
                # By eigenvalues, since rounding can leave the huge prior of a computer's clock a negative one.
                values, vectors = np.linalg.eigh(root.T @ own[floor, 1:, 1:] @ root)
                root, left = root @ vectors, 1 / (1 + np.maximum(values, 0))
                mean = root * left @ (root.T @ own[floor, 1:, 0])
                root = root * (np.sqrt(left) if calibrated else _UNSEEN)
            yield Estimate(weight, float(FLOORS[generation][axis, floor]), mean, root)

    def errors(
        self, estimates: Iterable[Iterable[Estimate]], layout: Layout, newest: int, neighbour: Neighbour | None
    ) -> Biases:
        """Of a batch's rows. Its newest burst starts at row `newest`. The estimates leave out the neighbour."""
        weights, found = layout.weights(self.links, self.knots), list[list[Errors]]()
        for axis, options in enumerate(estimates):
            found.append([])
            for e in options:
                root = weights @ e.root
                errors = Errors(
                    weights @ e.mean, root @ root.T + layout.given[axis] + e.floor**2 * layout.with_wander, e.weight
                )
                found[-1].append(self._beside(neighbour, errors, layout, root, e, axis) if neighbour else errors)
        return _merged(found[0], newest), _merged(found[1], newest)

    def _beside(
        self, neighbour: Neighbour, errors: Errors, layout: Layout, root: Floats, e: Estimate, axis: int
    ) -> Errors:
        """Conditioned on the residuals of a reference beacon that shares part of its floor too."""
        (evidence, correlations), theirs = neighbour, neighbour.evidence.layout
        weights, rows = theirs.weights(self.links, self.knots), evidence.rows[axis]
        their_root = weights @ e.root
        covariance = rows.covariance + their_root @ their_root.T + e.floor**2 * theirs.with_wander
        crossed = their_root @ root.T + correlations[axis] * e.floor**2 * theirs.shape_with(layout)
        design = np.column_stack([rows.mean - weights @ e.mean, crossed])
        gram = linear.grams(covariance, covariance, np.zeros(1), evidence.first, design)[0][0]
        # The last term outweighs rounding, which could otherwise leave a negative variance.
        return Errors(
            errors.mean + gram[0, 1:],
            errors.covariance - gram[1:, 1:] + 1e-11 * np.diag(np.diag(errors.covariance)),
            e.weight,
        )


def _merged(options: list[Errors], newest: int) -> list[Errors]:
    def size(errors: Errors) -> float:
        block = errors.covariance[newest:, newest:]
        return float(block.trace() - block.sum() / len(block))

    groups: list[list[Errors]] = []
    least = 0.0
    for each, option in sorted(zip(map(size, options), options, strict=True), key=lambda pair: pair[0]):
        if groups and each <= _ALIKE * least:
            groups[-1].append(option)
        else:
            groups, least = [*groups, [option]], each
    return [group[0] if len(group) == 1 else _mixed(group) for group in groups]


def _mixed(group: list[Errors]) -> Errors:
    prior = sum(option.prior for option in group)
    mean = np.asarray(sum(option.prior / prior * option.mean for option in group))
    parts = (o.prior / prior * (o.covariance + (o.mean - mean)[:, None] * (o.mean - mean)) for o in group)
    return Errors(mean, np.asarray(sum(parts)), prior)
