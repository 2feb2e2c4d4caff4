"""The centre of a mixture of Gaussians on the ground, and the circle that holds 95 % of it."""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo.frames import RADIUS_M

CONFIDENCE = 0.95
_DIRECTIONS = 32
_ANGLES_RAD = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
_COSINES, _SINES = np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)


@kernel
def geometric_median(points: Floats, sigmas_m: Floats, weights: Floats) -> Floats:
    """The weights that average the points to their geometric median, by Weiszfeld's iteration.

    A plain mean would be drawn far out by an unlikely and vague solution.
    """
    pull: Floats = weights / weights.sum()
    for _ in range(6):
        x = y = z = 0.0
        for h in range(len(pull)):
            x, y, z = x + pull[h] * points[h, 0], y + pull[h] * points[h, 1], z + pull[h] * points[h, 2]
        for h in range(len(pull)):
            apart_m2 = (points[h, 0] - x) ** 2 + (points[h, 1] - y) ** 2 + (points[h, 2] - z) ** 2
            pull[h] = weights[h] / np.sqrt(apart_m2 + sigmas_m[h] ** 2)
        pull /= pull.sum()
    return pull


def offsets_m(centre_m: Floats, axes: Floats, positions_m: Floats) -> Floats:
    """The positions' east and north offsets from the centre, each with its length along the ground."""
    flat_m = (positions_m - centre_m) @ axes[:2].T
    length_m = np.sqrt(flat_m**2 @ np.ones(2))
    if len(far := np.flatnonzero(length_m > 50e3)):
        flat_m[far] *= (RADIUS_M * np.arctan2(length_m[far], positions_m[far] @ axes[2]) / length_m[far])[:, None]
    return np.asarray(flat_m)


def radius_m(offsets: Floats, covariances: Floats, weights: Floats) -> float:
    """The radius about the origin that holds `CONFIDENCE` of a Gaussian mixture with those offsets and covariances."""
    kept = np.flatnonzero(weights > 1e-4 * weights.max())
    return _radius(offsets.take(kept, 0), covariances.take(kept, 0), weights[kept] / weights[kept].sum())


@kernel
def _radius(offsets: Array, covariances: Array, weights: Array) -> float:
    """The 95 % radius, by the secant method.

    Along a ray from a Gaussian's centre the probability beyond z is exp(-z^2 / 2), so only the rays are counted.
    """
    inverses, middles = np.empty((len(weights), _DIRECTIONS)), np.empty((len(weights), _DIRECTIONS))
    high = 1e-3
    for h in range(len(weights)):
        a = np.sqrt(covariances[h, 0, 0]) + 1e-9
        b = covariances[h, 0, 1] / a
        c = np.sqrt(max(covariances[h, 1, 1] - b**2, 1e-18))
        high = max(high, np.sqrt(offsets[h, 0] ** 2 + offsets[h, 1] ** 2) + 4 * np.sqrt(a**2 + b**2 + c**2))
        for ray in range(inverses.shape[1]):
            east, north = a * _COSINES[ray], b * _COSINES[ray] + c * _SINES[ray]
            inverses[h, ray] = 1 / (east**2 + north**2)
            middles[h, ray] = -(east * offsets[h, 0] + north * offsets[h, 1]) * inverses[h, ray]
    # The log of what lies outside is nearly straight in the radius's square, so a secant closes in within a few steps.
    low = 0.0
    high = high**2
    at_low = -np.log(1 - CONFIDENCE)
    at_high = -5.0
    side = 0
    for _ in range(60):
        square = (low * at_high - high * at_low) / (at_high - at_low)
        miss = np.log(max(_outside(square, offsets, inverses, middles, weights), 1e-9) / (1 - CONFIDENCE))
        if abs(miss) < 2e-4:
            return float(np.sqrt(square))
        # Halving the end that stays keeps a curved function from stalling it (the Illinois rule).
        if miss > 0:
            low = square
            at_low = miss
            at_high = at_high / (2 if side > 0 else 1)
            side = 1
        else:
            high = square
            at_high = miss
            at_low = at_low / (2 if side < 0 else 1)
            side = -1
    return float(np.sqrt(high))


@kernel
def _outside(radius_m2: float, offsets: Array, inverses: Array, middles: Array, weights: Array) -> float:
    """The mixture's probability outside the circle.

    `inverses` is one over each ray's square, and `middles` where along it the circle's chord has its middle.
    """
    held = 0.0
    for h in range(len(weights)):
        beyond = offsets[h, 0] ** 2 + offsets[h, 1] ** 2 - radius_m2
        share = 0.0
        for ray in range(inverses.shape[1]):
            half = np.sqrt(max(middles[h, ray] ** 2 - inverses[h, ray] * beyond, 0.0))
            share += _tail(middles[h, ray] - half) - _tail(middles[h, ray] + half)
        held += weights[h] * share
    return 1 - held / _DIRECTIONS


@kernel
def _tail(z: float) -> float:
    """The Rayleigh tail exp(-z^2 / 2), good to 1e-8, or 1 for a negative z. Unlike `np.exp`, this form vectorises."""
    x = min(max(z, 0.0), 10.0) ** 2 / 256
    return (1 - x * (1 - x / 2 * (1 - x / 3 * (1 - x / 4)))) ** 128
