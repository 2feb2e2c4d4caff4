"""The centre of a mixture of Gaussians on the ground, and the circle that holds 95 % of it."""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo.frames import RADIUS_M

CONFIDENCE = 0.95
_DIRECTIONS = 32


def middle(points: Floats, sigmas_m: Floats, weights: Floats) -> Floats:
    """The weights by which to average the points, to come nearest the truth on average (Weiszfeld's iteration).

    A plain mean would be drawn far out by an unlikely and vague solution.
    """
    pull = weights
    for _ in range(6):
        centre = pull @ points / pull.sum()
        pull = weights / np.sqrt(np.sum((points - centre) ** 2, axis=1) + sigmas_m**2)
    return np.asarray(pull / pull.sum())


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
    low, high = 1e-3, 1e-3
    for h in range(len(weights)):
        a = np.sqrt(covariances[h, 0, 0]) + 1e-9
        b = covariances[h, 0, 1] / a
        c = np.sqrt(max(covariances[h, 1, 1] - b**2, 1e-18))
        high = max(high, np.hypot(offsets[h, 0], offsets[h, 1]) + 4 * np.sqrt(a**2 + b**2 + c**2))
        for ray in range(_DIRECTIONS):
            angle = 2 * np.pi * (ray + 0.5) / _DIRECTIONS
            east, north = a * np.cos(angle), b * np.cos(angle) + c * np.sin(angle)
            squares[h, ray], dots[h, ray] = east**2 + north**2, east * offsets[h, 0] + north * offsets[h, 1]
    for _ in range(18):
        radius, held = np.sqrt(low * high), 0.0
        for h in range(len(weights)):
            outside = offsets[h, 0] ** 2 + offsets[h, 1] ** 2 - radius**2
            for ray in range(_DIRECTIONS):
                root = np.sqrt(max(dots[h, ray] ** 2 - squares[h, ray] * outside, 0.0))
                near, far = (
                    max(-dots[h, ray] - root, 0.0) / squares[h, ray],
                    max(root - dots[h, ray], 0.0) / squares[h, ray],
                )
                held += weights[h] * ((np.exp(-(near**2) / 2) if near else 1.0) - np.exp(-(far**2) / 2))
        low, high = (radius, high) if held < CONFIDENCE * _DIRECTIONS else (low, radius)
    return high
