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
def middle(points: Floats, sigmas_m: Floats, weights: Floats) -> Floats:
    """The weights by which to average the points, to come nearest the truth on average (Weiszfeld's iteration).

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
    """East and north, with the length that each has along the ground."""
    flat_m = (positions_m - centre_m) @ axes[:2].T
    length_m = np.hypot(*flat_m.T) + 1e-9
    along_m = np.where(length_m < 50e3, length_m, RADIUS_M * np.arctan2(length_m, positions_m @ axes[2]))
    return np.asarray(flat_m * (along_m / length_m)[:, None])


def radius_m(offsets: Floats, covariances: Floats, weights: Floats) -> float:
    kept = weights > 1e-4 * weights.max()
    return _radius(offsets[kept], np.ascontiguousarray(covariances[kept, :2, :2]), weights[kept] / weights[kept].sum())


@kernel
def _radius(offsets: Array, covariances: Array, weights: Array) -> float:
    """Along a ray from a Gaussian's centre the probability beyond z is exp(-z^2 / 2), so only the rays are counted."""
    squares, dots = np.empty((len(weights), _DIRECTIONS)), np.empty((len(weights), _DIRECTIONS))
    high = 1e-3
    for h in range(len(weights)):
        a = np.sqrt(covariances[h, 0, 0]) + 1e-9
        b = covariances[h, 0, 1] / a
        c = np.sqrt(max(covariances[h, 1, 1] - b**2, 1e-18))
        high = max(high, np.hypot(offsets[h, 0], offsets[h, 1]) + 4 * np.sqrt(a**2 + b**2 + c**2))
        for ray in range(_DIRECTIONS):
            east, north = a * _COSINES[ray], b * _COSINES[ray] + c * _SINES[ray]
            squares[h, ray], dots[h, ray] = east**2 + north**2, east * offsets[h, 0] + north * offsets[h, 1]
    # The log of what lies outside is nearly straight in the radius's square, so a secant closes in within a few steps.
    low, high, at_low, at_high, side = 0.0, high**2, -np.log(1 - CONFIDENCE), -5.0, 0
    for _ in range(60):
        square = (low * at_high - high * at_low) / (at_high - at_low)
        miss = np.log(max(_outside(square, offsets, squares, dots, weights), 1e-9) / (1 - CONFIDENCE))
        if abs(miss) < 2e-4:
            return float(np.sqrt(square))
        # Halving the end that stays keeps a curved function from stalling it (the Illinois rule).
        if miss > 0:
            low, at_low, at_high, side = square, miss, at_high / (2 if side > 0 else 1), 1
        else:
            high, at_high, at_low, side = square, miss, at_low / (2 if side < 0 else 1), -1
    return float(np.sqrt(high))


@kernel
def _outside(radius_m2: float, offsets: Array, squares: Array, dots: Array, weights: Array) -> float:
    held = 0.0
    for h in range(len(weights)):
        beyond = offsets[h, 0] ** 2 + offsets[h, 1] ** 2 - radius_m2
        for ray in range(_DIRECTIONS):
            root = np.sqrt(max(dots[h, ray] ** 2 - squares[h, ray] * beyond, 0.0))
            near = max(-root - dots[h, ray], 0.0) / squares[h, ray]
            far = max(root - dots[h, ray], 0.0) / squares[h, ray]
            held += weights[h] * ((np.exp(-(near**2) / 2) if near else 1.0) - np.exp(-(far**2) / 2))
    return 1 - held / _DIRECTIONS
