"""A short piece of an orbit, and what an orbit source must provide to make one."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from meolut.arrays import Floats

SAMPLE_OFFSETS_S = np.linspace(-40.0, 40.0, 5)
_POWERS = np.arange(len(SAMPLE_OFFSETS_S))
_FIT = np.linalg.inv(SAMPLE_OFFSETS_S[:, None] ** _POWERS)


@dataclass(frozen=True)
class Arc:
    """Earth-fixed motion within a minute of `time_ns`, as a polynomial in seconds."""

    time_ns: int
    coefficients: Floats
    # Root-mean-square error of the position.
    error_m: float
    source: str
    # The position's error that would go with its velocity's, where that is more.
    motion_error_m: float = 0.0

    @classmethod
    def through(
        cls, time_ns: int, positions_m: Floats, error_m: float, source: str, motion_error_m: float = 0.0
    ) -> Arc:
        """The arc through the positions at `SAMPLE_OFFSETS_S` from that time."""
        middle_m = positions_m[len(positions_m) // 2]
        coefficients = _FIT @ (positions_m - middle_m)
        coefficients[0] = middle_m
        return cls(time_ns, coefficients, error_m, source, motion_error_m)

    def position_m(self, offset_s: ArrayLike = 0.0) -> Floats:
        """The Earth-fixed position at those seconds from `time_ns`."""
        return np.asarray(np.asarray(offset_s, float)[..., None] ** _POWERS @ self.coefficients)

    def velocity_mps(self, offset_s: ArrayLike = 0.0) -> Floats:
        """The Earth-fixed velocity at those seconds from `time_ns`."""
        derivatives = _POWERS[1:] * np.asarray(offset_s, float)[..., None] ** _POWERS[:-1]
        return np.asarray(derivatives @ self.coefficients[1:])


class OrbitEstimate(NamedTuple):
    """A source's orbit about one instant; `positions_m` takes seconds from that instant."""

    error_m: float
    source: str
    positions_m: Callable[[Floats], Floats]
    motion_error_m: float = 0.0


class OrbitSource(Protocol):
    """One kind of orbit file."""

    def satellites(self) -> Collection[str]:
        """The names of the satellites that it holds."""

    def span_ns(self, satellite: str) -> tuple[int, int]:
        """The first and the last time for which it holds a satellite."""

    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        """A satellite's orbit around that time, or None."""
