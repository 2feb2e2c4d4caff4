"""The Cramér-Rao bound on a single-burst position, for many places at once. It is the estimator with no residuals."""

from collections.abc import Sequence

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation import model
from meolut.estimation.batch import SCALE
from meolut.estimation.radius import CONFIDENCE

# By generation, the bounds on TOA in s and FOA in Hz at 0 dB-Hz, for a beacon in the middle of its tolerances.
SIGNAL_BOUNDS = {1: np.array([2.7e-4, 1.12]), 2: np.array([8.0e-6, 0.39])}
# The standard deviations of the height, the horizontal velocity and the vertical velocity. Those afloat are of a drift
# in 3 m waves.
MOTION_SIGMAS = {
    "at_rest": (10.0, 1e-4, 1e-4),
    "afloat": (10.0, 1.0, 0.8),
    "under_way": (10.0, 15.0, 1e-4),
    "in_flight": (4500.0, 120.0, 10.0),
}
_FOOTPRINT_M = 5e6
_SQUARED_COSINES = np.cos((np.arange(16) + 0.5) * np.pi / 32) ** 2


def covariances_m2(
    satellites: Floats, places_m: Floats, clocks: Sequence[Floats], motion: str, ground_sigma_m: Floats | float = 0.0
) -> Floats:
    """The (places, 2, 2) covariances to the east and the north.

    Args:
        satellites: (n, 3, 3) states.
        clocks: For each receiver clock, the (2, n, places) variances of TOA and FOA, which are infinite for no copy.
        ground_sigma_m: How uncertain the ground's height is at each place.
    """
    up = places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
    east = np.cross([0.0, 1e-9, 1.0], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    axes = np.stack([east, np.cross(up, east), up], axis=1)
    height_m, across_mps, up_mps = MOTION_SIGMAS[motion]
    prior = np.tile([_FOOTPRINT_M, _FOOTPRINT_M, height_m, across_mps, across_mps, up_mps], (len(places_m), 1))
    prior[:, 2] = np.hypot(height_m, ground_sigma_m)
    information = np.tile(np.eye(6), (len(places_m), 1, 1))
    for variances in clocks:
        place, satellite = np.nonzero(np.isfinite(variances[0].T))
        emitters = np.zeros((len(place), 3, 3))
        emitters[:, 0] = places_m[place]
        partials = model.predict(satellites[satellite], emitters, np.zeros(len(place)), np.zeros(len(place)))[1]
        _add(information, place, partials, axes, prior, 1 / (variances[:, satellite, place] * SCALE[:, None] ** 2))
    return np.asarray(np.linalg.inv(information)[:, :2, :2] * _FOOTPRINT_M**2)


@kernel
def _add(information: Array, place: Array, partials: Array, axes: Array, prior: Array, weights: Array) -> None:
    """Adds one clock's rows, in units of the prior. Each place's time and frequency sent are integrated out."""
    row, means, total = np.empty(6), np.empty(6), 0.0
    for observable in range(2):
        for n in range(len(place)):
            p, weight = place[n], weights[observable, n]
            if n == 0 or place[n - 1] != p:
                means[:], total = 0.0, 0.0
            for i in range(6):
                row[i] = 0.0
                for k in range(3):
                    row[i] += partials[observable, n, i // 3, k] * axes[p, i % 3, k] * prior[p, i]
            # Welford's update keeps its precision where the rows are nearly alike.
            share = weight * total / (total + weight)
            for i in range(6):
                for j in range(6):
                    information[p, i, j] += share * (row[i] - means[i]) * (row[j] - means[j])
            total += weight
            for i in range(6):
                means[i] += weight / total * (row[i] - means[i])


def _axes_m2(covariances: Floats) -> tuple[Floats, Floats]:
    mean_m2 = (covariances[..., 0, 0] + covariances[..., 1, 1]) / 2
    half_m2 = np.hypot(covariances[..., 0, 0] - mean_m2, covariances[..., 0, 1])
    return mean_m2 + half_m2, np.maximum(mean_m2 - half_m2, 0)


def _within(major_m2: Floats, minor_m2: Floats, radius_m: Floats | float) -> Floats:
    along_m2 = minor_m2[..., None] + (major_m2 - minor_m2)[..., None] * _SQUARED_COSINES
    return np.asarray(1 - np.exp(-(np.asarray(radius_m)[..., None] ** 2) / (2 * along_m2)).mean(axis=-1))


def probability_within(covariances: Floats, radius_m: float) -> Floats:
    """The probability that an error with each covariance lies within that radius."""
    return _within(*_axes_m2(covariances), radius_m)


def quantile_m(covariances: Floats, share: float = CONFIDENCE) -> Floats:
    """The radius that holds that share of each covariance's errors, from a table over the ellipse's shape."""
    ratios, radii = np.linspace(0, 1, 21), np.linspace(0, 4, 400)
    table = [np.interp(share, _within(np.ones(1), np.array([ratio]), radii), radii) for ratio in ratios]
    major_m2, minor_m2 = _axes_m2(covariances)
    return np.asarray(np.sqrt(major_m2) * np.interp(minor_m2 / major_m2, ratios, table))
