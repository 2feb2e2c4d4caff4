"""A wind sea with the Pierson-Moskowitz spectrum, and a beacon that rides it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from meolut.arrays import Floats

_COMPONENTS = 24
# A float does not follow the ripples in the last 1.5 % of the energy, above three times the peak's frequency.
_FOLLOWED = 0.985
_DIRECTION_SIGMA_RAD = 0.5


@dataclass(frozen=True, eq=False)
class Sea:
    """Deep-water waves of equal energy. Each carries the water round a circle."""

    amplitude_m: float
    rates_rad_s: Floats
    phases_rad: Floats
    # East and north, for each.
    directions: Floats

    @classmethod
    def draw(cls, significant_height_m: float, rng: np.random.Generator) -> Self:
        """A random sea of that significant wave height."""
        # A fully developed sea peaks at a period of 5 sqrt(Hs).
        peak_rad_s = 2 * np.pi / (5 * np.sqrt(significant_height_m))
        shares = _FOLLOWED * (np.arange(_COMPONENTS) + rng.uniform(0.01, 1, _COMPONENTS)) / _COMPONENTS
        headings_rad = rng.normal(rng.uniform(0, 2 * np.pi), _DIRECTION_SIGMA_RAD, _COMPONENTS)
        return cls(
            significant_height_m / 4 * (2 / _COMPONENTS) ** 0.5,
            peak_rad_s * (-1.25 / np.log(shares)) ** 0.25,
            rng.uniform(0, 2 * np.pi, _COMPONENTS),
            np.column_stack([np.sin(headings_rad), np.cos(headings_rad)]),
        )

    def displacement_m(self, time_s: Floats) -> Floats:
        """The water's displacement east, north and up at those times."""
        angles_rad = np.multiply.outer(time_s, self.rates_rad_s) + self.phases_rad
        up = np.cos(angles_rad).sum(axis=-1, keepdims=True)
        return np.asarray(self.amplitude_m * np.concatenate([np.sin(angles_rad) @ self.directions, up], axis=-1))

    @property
    def velocity_covariance(self) -> Floats:
        """The covariance of the water's velocity east, north and up."""
        variances = (self.amplitude_m * self.rates_rad_s) ** 2 / 2
        covariance = np.diag([0, 0, variances.sum()])
        covariance[:2, :2] = self.directions.T * variances @ self.directions
        return covariance
