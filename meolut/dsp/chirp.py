"""A carrier's frequency and its slope, and how far its amplitude and phase depart from that smooth model.

The input is a signal times its replica's conjugate, summed over short blocks, with each block's replica energy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel

_REACH_HZ = 3.0
# Slopes are tried this far each side of a guess, in units of 1 / duration squared; the peak is about 8 wide.
_RATE_STEPS = np.arange(-2.0, 2.1, 1.0)
_ORDER = 3
# Fading and an oscillator's wander stay within this order; a jump does not.
_SMOOTH_ORDER = 4
# What each term tells of the error in frequency: the amplitude's slope, bend and cubic, and the phase's cubic.
_TERM_WEIGHTS = np.array([1.0, 0.6, 0.2, 0.2])
ROUGHNESS_DEGREES = float(_TERM_WEIGHTS.sum() ** 2 / (_TERM_WEIGHTS @ _TERM_WEIGHTS))


class Chirp(NamedTuple):
    # At the middle, where the errors of the two are independent.
    offset_hz: float
    rate_hz_s: float

    def phase_rad(self, from_middle_s: Floats) -> Floats:
        return 2 * np.pi * from_middle_s * (self.offset_hz + self.rate_hz_s * from_middle_s / 2)


class Roughness(NamedTuple):
    """Root-mean-square departures, noise included. `hz` is scaled so that noise alone gives the frequency's error."""

    amplitude: float
    phase_rad: float
    hz: float


class Aperture:
    """When the blocks lie and how much each counts."""

    def __init__(self, time_s: Floats, energy: Floats) -> None:
        self.shares = energy / energy.sum()
        self.middle_s = float(self.shares @ time_s)
        self.from_middle_s = time_s - self.middle_s
        # Orthonormal polynomials, and their leading coefficients.
        powers = self.from_middle_s[:, None] ** np.arange(_ORDER + 1)
        upper = np.linalg.inv(np.linalg.cholesky(powers.T * self.shares @ powers)).T
        self._basis, self._leading = powers @ upper, np.diag(upper)
        self.duration_s = float(12**0.5 / self._leading[1])

    @property
    def rate_sigma_per_hz(self) -> float:
        """The slope's standard deviation over the frequency's."""
        return float(2 * self._leading[2] / self._leading[1])

    def rate_hz_s(self, phase_rad: Floats) -> float:
        """Of the parabola that fits a phase."""
        return float(self.shares * phase_rad @ self._basis[:, 2] * self._leading[2] / np.pi)

    def frequency_hz(self, phase_rad: Floats) -> float:
        return float(self.shares * phase_rad @ self._basis[:, 1] * self._leading[1] / (2 * np.pi))

    def fit(self, products: Array, guess_hz_s: float) -> Chirp:
        """The highest peak near no slope and near the guess: a grid, then Gauss-Newton on the phase."""
        steps = _RATE_STEPS / self.duration_s**2
        rates_hz_s = np.concatenate([steps, guess_hz_s + steps]) if abs(guess_hz_s) > steps[-1] else steps
        offsets_hz = np.arange(-_REACH_HZ, _REACH_HZ + 0.01, 0.4 / self.duration_s)
        return Chirp(*_peak(products.astype(np.complex128), self.from_middle_s, self.shares, offsets_hz, rates_hz_s))

    def roughness(self, products: Sequence[Array]) -> list[Roughness]:
        """Of several copies of one burst, each with its chirp taken off. What all share is the beacon's own doing."""
        terms = np.array([row @ self._basis[:, 1:] / (row.sum() + 1e-30) for row in products])
        if len(terms) > 1:
            terms -= np.median(terms.real, axis=0)
        squares = np.column_stack([terms.real, terms.imag[:, -1]]) ** 2
        hz = np.sqrt(squares @ _TERM_WEIGHTS / _TERM_WEIGHTS.sum()) * self._leading[1] / (2 * np.pi)
        return [
            Roughness(float(np.sqrt(row[:-1].sum())), float(np.sqrt(row[-1])), float(value))
            for row, value in zip(squares, hz, strict=True)
        ]

    def jumps(self, products: Array) -> Floats:
        """For a jump in phase or amplitude after each block: a chi-squared of two degrees, if there is none."""
        root = np.sqrt(self.shares)
        held = self.shares > 0.1 * self.shares.max()
        basis = np.linalg.qr(root[:, None] * self.from_middle_s[:, None] ** np.arange(_SMOOTH_ORDER + 1))[0]
        left = products / np.where(held, root, np.inf)
        left = left - basis @ (basis.T @ left)
        energy = np.cumsum(self.shares) - np.sum(np.cumsum(root[:, None] * basis, axis=0) ** 2, axis=1)
        noise = np.mean(np.abs(np.diff(left[held])) ** 2) / 4 + 1e-30
        return np.asarray(np.abs(np.cumsum(root * left)) ** 2 / np.maximum(energy, 1e-3) / noise)


@kernel
def _peak(products: Array, time_s: Array, shares: Array, offsets_hz: Array, rates_hz_s: Array) -> tuple[float, float]:
    power, offset_hz, rate_hz_s = -1.0, 0.0, 0.0
    turn = np.exp(-2j * np.pi * (offsets_hz[1] - offsets_hz[0]) * time_s)
    for rate in rates_hz_s:
        terms = products * np.exp(-2j * np.pi * time_s * (offsets_hz[0] + rate * time_s / 2))
        for offset in offsets_hz:
            here = abs(terms.sum()) ** 2
            if here > power:
                power, offset_hz, rate_hz_s = here, offset, rate
            terms *= turn
    variance = np.sum(shares * time_s**2)
    bend = time_s**2 - variance
    for _ in range(4):
        terms = products * np.exp(-2j * np.pi * time_s * (offset_hz + rate_hz_s * time_s / 2))
        errors = (terms / (terms.sum() + 1e-30)).imag
        # Fading can leave little sum to divide by, so a step stays within the peak.
        limit = 0.1 / np.sqrt(variance)
        offset_hz += min(max(np.sum(errors * time_s) / variance / (2 * np.pi), -limit), limit)
        limit = 0.1 / variance
        rate_hz_s += min(max(np.sum(errors * bend) / np.sum(shares * bend**2) / np.pi, -limit), limit)
    return offset_hz, rate_hz_s
