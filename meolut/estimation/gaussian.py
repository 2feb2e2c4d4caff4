"""Linear Gaussian estimation over named blocks: forming normal equations, adding them, and integrating blocks out.

For residuals r with Jacobian J and covariance R, the Gram matrix is [r J]' inv(R) [r J]. Leading axes of any array
broadcast, so that a stack of hypotheses is solved in one call. This module is the reference for the compiled forms.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from meolut.arrays import Array, Floats
from meolut.estimation.parameters import Blocks


def whiten(covariance: Array, reference: Array, design: Array) -> tuple[Floats, float]:
    """The design's rows, differenced and scaled to unit noise; and half the log determinant of that noise.

    Each row is differenced against its `reference` row, which removes any offset that the two share.
    """
    rows = np.flatnonzero(reference != np.arange(len(reference)))
    half = covariance[rows] - covariance[reference[rows]]
    root = np.linalg.cholesky(half[:, rows] - half[:, reference[rows]])
    white = solve_triangular(root, design[rows] - design[reference[rows]], lower=True, check_finite=False)
    return white, float(np.log(np.diag(root)).sum())


def integrate_out(gram: Array, columns: Array | slice, root: Array) -> tuple[Floats, Floats]:
    """The Gram matrix that remains after integrating out the unknowns in `columns`, and their log Occam factor.

    Their prior has a mean of zero and the covariance `root` times its transpose.
    """
    others = np.delete(np.arange(gram.shape[-1]), columns)
    crossed = np.swapaxes(root, -1, -2) @ gram[..., columns, :]
    normal = crossed[..., columns] @ root + np.eye(root.shape[-1])
    crossed = crossed[..., others]
    rest = gram[..., others[:, None], others] - np.swapaxes(crossed, -1, -2) @ np.linalg.solve(normal, crossed)
    return rest, np.linalg.slogdet(normal)[1] / 2


def log_marginal_likelihood(chi2: ArrayLike, half_log_det: ArrayLike) -> Floats:
    """The log density of the data under a hypothesis, but for a constant that depends only on how many they are."""
    return np.asarray(-np.divide(chi2, 2) - half_log_det)


class Estimate(NamedTuple):
    """The posterior of the unknowns in `blocks`, with the data's log marginal likelihood."""

    blocks: Blocks
    mean: Floats
    covariance: Floats
    log_likelihood: Floats


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """What some data say of the unknowns in `blocks`.

    Attributes:
        gram: (..., 1 + k, 1 + k) Gram matrix, with the residual first and then the k unknowns.
        half_log_det: Half the log determinant of the noise, with the Occam factors of what has been integrated out.
    """

    blocks: Blocks
    gram: Floats
    half_log_det: Floats

    @classmethod
    def of(
        cls, residuals: Floats, partials: Mapping[Hashable, Floats], covariances: Floats, reference: Array
    ) -> NormalEquations:
        """The normal equations of some residuals.

        These have the shape (a, n), for `a` independent observables. Each block's partials are (a, n, size), and the
        noise covariances are (a, n, n).
        """
        design = np.concatenate([residuals[..., None], *partials.values()], axis=-1)
        whites, half_log_dets = zip(*map(whiten, covariances, [reference] * len(design), design), strict=True)
        white = np.vstack(whites)
        blocks = Blocks({name: each.shape[-1] for name, each in partials.items()})
        return cls(blocks, white.T @ white, np.sum(half_log_dets))

    @classmethod
    def total(cls, parts: Sequence[NormalEquations]) -> NormalEquations:
        """The equations of independent data together, over every block that any of them has."""
        blocks = Blocks({name: size for part in parts for name, size in part.blocks.sizes.items()})
        stack = np.broadcast_shapes(*{part.gram.shape[:-2] for part in parts})
        gram = np.zeros((*stack, 1 + blocks.size, 1 + blocks.size))
        for part in parts:
            columns = np.array([0, *(1 + at for name in part.blocks.sizes for at in blocks.span(name))])
            gram[..., columns[:, None], columns] += part.gram
        return cls(blocks, gram, np.asarray(sum(part.half_log_det for part in parts)))

    def _sigmas(self, sigmas: Mapping[Hashable, ArrayLike]) -> Floats:
        stack = np.broadcast_shapes(*{np.shape(each)[:-1] for each in sigmas.values()})
        blocks = Blocks({name: self.blocks.sizes[name] for name in sigmas})
        joined = np.empty((*stack, blocks.size))
        for name, each in sigmas.items():
            joined[..., blocks[name]] = each
        return joined

    def marginalise(self, sigmas: Mapping[Hashable, ArrayLike]) -> NormalEquations:
        """Integrates out the blocks named, under independent priors of zero mean and those standard deviations."""
        diagonal = self._sigmas(sigmas)
        root = diagonal[..., None] * np.eye(diagonal.shape[-1])
        gram, occam = integrate_out(self.gram, 1 + self.blocks.indices(sigmas), root)
        rest = Blocks({name: size for name, size in self.blocks.sizes.items() if name not in sigmas})
        return NormalEquations(rest, gram, self.half_log_det + occam)

    def solve(self, sigmas: Mapping[Hashable, ArrayLike], wanted: Collection[Hashable] | None = None) -> Estimate:
        """The posterior of the `wanted` blocks, or of all, under priors as in `marginalise`.

        With those blocks and then the residual last, the corner of one Cholesky factor holds the whole answer.
        """
        blocks = Blocks({name: size for name, size in self.blocks.sizes.items() if wanted is None or name in wanted})
        names = [*(name for name in self.blocks.sizes if name not in blocks.sizes), *blocks.sizes]
        order, diagonal = np.append(1 + self.blocks.indices(names), 0), self._sigmas({n: sigmas[n] for n in names})
        # The residual is scaled to about one, so that the identity also keeps a perfect fit's pivot above zero.
        residual_scale = (1 + np.abs(self.gram[..., 0, 0]).max()) ** -0.5
        scale = np.concatenate([diagonal, np.full_like(diagonal[..., :1], residual_scale)], axis=-1)
        normal = self.gram[..., order[:, None], order] * scale[..., None] * scale[..., None, :] + np.eye(len(order))
        root, own = np.linalg.cholesky(normal), slice(-1 - blocks.size, -1)
        pivots = np.diagonal(root, axis1=-2, axis2=-1)
        spread = np.linalg.inv(root[..., own, own]) * scale[..., None, own]
        mean = (root[..., -1:, own] @ spread)[..., 0, :] / residual_scale
        chi2, occam = (pivots[..., -1] ** 2 - 1) / residual_scale**2, np.log(pivots[..., :-1]).sum(axis=-1)
        covariance = np.swapaxes(spread, -1, -2) @ spread
        return Estimate(blocks, mean, covariance, log_marginal_likelihood(chi2, self.half_log_det + occam))
