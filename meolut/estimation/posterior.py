"""The posterior of one emitter: a Gaussian mixture with a component for each hypothesis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from meolut.arrays import Array, Floats
from meolut.estimation.motions import CLASSES, KINDS, MOTIONS


@dataclass(frozen=True)
class Posterior:
    """The hypotheses that remain, likeliest first, as arrays with a row for each."""

    # An index into `MOTIONS`, and an `ErrorModel`.
    motion: Array
    errors: Array
    # The log of the prior times the probability of the data, up to a constant.
    log_weight: Floats
    chi2: Floats
    # At the newest burst: Earth-fixed position, velocity and acceleration.
    state: Floats
    # Of the position and of the velocity, to the east and the north.
    covariance: Floats
    velocity_covariance: Floats
    # The ionosphere overhead; zero if the measurements crossed none.
    tecu: Floats
    tecu_sigma: Floats
    # Whether it lies near enough to where the model was linearised to be believed.
    converged: Array

    def __len__(self) -> int:
        return len(self.motion)

    def __getitem__(self, rows: Array) -> Posterior:
        """The hypotheses chosen by their indices, or by a mask."""
        if rows.dtype == bool and len(rows := rows.nonzero()[0]) == len(self):
            return self
        return Posterior(*(getattr(self, name).take(rows, 0) for name in _FIELDS))

    @staticmethod
    def joined(parts: Sequence[Posterior]) -> Posterior:
        """All the parts' hypotheses, likeliest first."""
        whole = Posterior(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))
        return whole[np.argsort(-whole.log_weight, kind="stable")]

    @property
    def position_m(self) -> Floats:
        """Each hypothesis's Earth-fixed position."""
        return self.state[:, 0]

    @cached_property
    def sigma_m(self) -> Floats:
        """The root-mean-square horizontal error."""
        return np.sqrt(self.covariance[:, 0, 0] + self.covariance[:, 1, 1])

    @cached_property
    def weights(self) -> Floats:
        """Each hypothesis's probability."""
        weights = np.exp(self.log_weight - self.log_weight.max())
        return np.asarray(weights / weights.sum())

    @cached_property
    def places(self) -> list[Array]:
        """The rows that describe each place, likeliest place first."""
        groups, rest = [], np.arange(len(self))
        while len(rest):
            apart_m = self.position_m.take(rest, 0) - self.position_m[rest[0]]
            # A vague solution joins the nearest place, and must not make two sharp ones into one.
            near = np.einsum("hn,hn->h", apart_m, apart_m) < (50e3 + 3 * self.sigma_m[rest[0]]) ** 2
            groups.append(rest[near])
            rest = rest[~near]
        return sorted(groups, key=lambda rows: -self.weights[rows].sum())

    @property
    def is_unambiguous(self) -> bool:
        """True if one of the ambiguous locations has over 98 % of the probability."""
        return bool(self.weights[self.places[0]].sum() > 0.98)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data under all the hypotheses together."""
        return float(self.log_weight.max() - np.log(self.weights.max()))

    @cached_property
    def motion_weights(self) -> Floats:
        """The probability of each of `MOTIONS`."""
        return np.asarray(np.bincount(self.motion, self.weights, len(MOTIONS)), float)

    @cached_property
    def class_weights(self) -> dict[str, float]:
        """The probability of each class of motion, by name."""
        return dict(zip(CLASSES, np.bincount(KINDS, self.motion_weights).tolist(), strict=True))


_FIELDS = [field.name for field in fields(Posterior)]
