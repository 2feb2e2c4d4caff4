"""Fits a carrier's frequency and frequency rate, and measures how far its amplitude and phase depart from that fit.

The input is a signal times its replica's conjugate, summed over short blocks, with each block's replica energy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel

_REACH_HZ = 3.0
# Frequency rates are tried this far each side of a guess, in units of 1 / duration squared; the peak is about 8 wide.
_RATE_STEPS = np.arange(-2.0, 2.1, 1.0)
_ORDER = 3
# Fading and an oscillator's wander stay within this order; a jump does not.
_SMOOTH_ORDER = 4
# How much each term says of the frequency error: the amplitude's linear, quadratic and cubic terms, and the phase's
# cubic.
_TERM_WEIGHTS = np.array([1.0, 0.6, 0.2, 0.2])
ROUGHNESS_DEGREES = float(_TERM_WEIGHTS.sum() ** 2 / (_TERM_WEIGHTS @ _TERM_WEIGHTS))


class Chirp(NamedTuple):
    """A frequency offset and a frequency rate."""

    # At the middle, where the errors of the two are independent.
    offset_hz: float
    rate_hz_s: float

    def phase_rad(self, from_middle_s: Floats) -> Floats:
        """The chirp's phase at those times from the middle of the burst."""
        return 2 * np.pi * from_middle_s * (self.offset_hz + self.rate_hz_s * from_middle_s / 2)


class Roughness(NamedTuple):
    """The rms departures of amplitude and phase from smooth, noise included.

    `hz` is scaled so that, with noise alone, it equals the standard deviation of the frequency.
    """

    amplitude: float
    phase_rad: float
    hz: float


class Aperture:
    """The times of a burst's blocks and their weights, with the orthonormal polynomials over them."""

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
        """The standard deviation of the frequency rate, divided by that of the frequency."""
        return float(2 * self._leading[2] / self._leading[1])

    def rate_hz_s(self, phase_rad: Floats) -> float:
        """The frequency rate of the parabola that fits a phase best."""
        return float(self.shares * phase_rad @ self._basis[:, 2] * self._leading[2] / np.pi)

    def frequency_hz(self, phase_rad: Floats) -> float:
        """The frequency of the straight line that fits a phase best."""
        return float(self.shares * phase_rad @ self._basis[:, 1] * self._leading[1] / (2 * np.pi))

    def fit(self, products: Array, guess_hz_s: float) -> Chirp:
        """The chirp that fits the products best, near a rate of zero or near the guess."""
        steps = _RATE_STEPS / self.duration_s**2
        rates_hz_s = np.concatenate([steps, guess_hz_s + steps]) if abs(guess_hz_s) > steps[-1] else steps
        offsets_hz = np.arange(-_REACH_HZ, _REACH_HZ + 0.01, 0.4 / self.duration_s)
        return Chirp(*_peak(products.astype(np.complex128), self.from_middle_s, self.shares, offsets_hz, rates_hz_s))

    def roughness(self, products: Sequence[Array]) -> list[Roughness]:
        """The roughness of each de-chirped copy of a burst.

        What all copies share comes from the beacon, and is removed.
        """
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
        """The test statistic for a step in phase or amplitude after each block.

        With no step it is chi-squared with 2 degrees.
        """
        root = np.sqrt(self.shares)
        held = self.shares > 0.1 * self.shares.max()
        basis = np.linalg.qr(root[:, None] * self.from_middle_s[:, None] ** np.arange(_SMOOTH_ORDER + 1))[0]
        residuals = products / np.where(held, root, np.inf)
        residuals = residuals - basis @ (basis.T @ residuals)
        energy = np.cumsum(self.shares) - np.sum(np.cumsum(root[:, None] * basis, axis=0) ** 2, axis=1)
        noise = np.mean(np.abs(np.diff(residuals[held])) ** 2) / 4 + 1e-30
        return np.asarray(np.abs(np.cumsum(root * residuals)) ** 2 / np.maximum(energy, 1e-3) / noise)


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
    quadratic = time_s**2 - variance
    for _ in range(4):
        terms = products * np.exp(-2j * np.pi * time_s * (offset_hz + rate_hz_s * time_s / 2))
        errors = (terms / (terms.sum() + 1e-30)).imag
        # Fading can leave little sum to divide by, so a step stays within the peak.
        limit = 0.1 / np.sqrt(variance)
        offset_hz += min(max(np.sum(errors * time_s) / variance / (2 * np.pi), -limit), limit)
        limit = 0.1 / variance
        rate_hz_s += min(max(np.sum(errors * quadratic) / np.sum(shares * quadratic**2) / np.pi, -limit), limit)
    return offset_hz, rate_hz_s
