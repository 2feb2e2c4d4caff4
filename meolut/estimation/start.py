"""Where to start the solver when nothing is known: the best cells of a grid over the whole Earth."""

from collections.abc import Collection

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.model import RANGE, RANGE_RATE, predict_at_rest
from meolut.estimation.observations import Observations
from meolut.geo.frames import RADIUS_M, globe_m

# What a cell's own size, 250 km, does to range and range rate; and what an aircraft adds to the latter.
_CELL_M, _CELL_MPS, _AIRBORNE_MPS = 120e3, 15.0, 200.0
# Starts lie at least this far apart, and their chi-squared is within this of the best one's.
_APART_M, _RIVAL_CHI2 = 600e3, 12.0
_MAX_STARTS = 4
# Cells more than about 8 degrees beyond a satellite's horizon are not tried.
_HORIZON_M2 = 0.6 * RADIUS_M**2


def starting_points_m(rows: Observations, airborne: bool = False, rejected: Collection[int] = ()) -> list[Floats]:
    """The positions that best fit the emission with the most rows, leaving out the `rejected` ones.

    `airborne` distrusts FDOA, to which an aircraft adds hundreds of hertz.
    """
    kept = np.array([row for row in range(len(rows)) if row not in rejected], int)
    fullest = rows.emissions - 1 - np.argmax(np.bincount(rows.emission[kept], minlength=rows.emissions)[::-1])
    chosen = kept[rows.emission[kept] == fullest]
    satellites = rows.satellite_states.take(chosen, 0)
    places_m = _in_view(globe_m(), satellites[:6])
    predicted = predict_at_rest(satellites, places_m)
    values = rows.values.take(chosen, 1)
    sigmas = np.array([_CELL_M if rows.has_range[chosen].all() else 1e12, _AIRBORNE_MPS if airborne else _CELL_MPS])
    chi2 = _chi2(values, predicted, rows.reference.take(chosen), sigmas)
    count = _MAX_STARTS * (1 + (len(set(rows.satellite[chosen].tolist())) == 2))
    return list(places_m[_best_apart(places_m, chi2, count)])


@kernel
def _in_view(places_m: Array, satellites: Array) -> Floats:
    kept, count = np.empty_like(places_m), 0
    for cell in range(len(places_m)):
        x, y, z = places_m[cell, 0], places_m[cell, 1], places_m[cell, 2]
        for s in range(len(satellites)):
            if satellites[s, 0, 0] * x + satellites[s, 0, 1] * y + satellites[s, 0, 2] * z <= _HORIZON_M2:
                break
        else:
            kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
            count += 1
    return kept[:count]


@kernel
def _chi2(values: Array, predicted: Array, groups: Array, sigmas: Array) -> Floats:
    """For each cell, with each group's own offsets removed."""
    chi2, sums = np.zeros(predicted.shape[2]), np.zeros(predicted.shape[2])
    for axis in (RANGE, RANGE_RATE):
        count = 0
        for row in range(len(groups)):
            count += 1
            for cell in range(len(chi2)):
                residual = (values[axis, row] - predicted[axis, row, cell]) / sigmas[axis]
                sums[cell] += residual
                chi2[cell] += residual**2
            if row + 1 == len(groups) or groups[row + 1] != groups[row]:
                for cell in range(len(chi2)):
                    chi2[cell] -= sums[cell] ** 2 / count
                    sums[cell] = 0.0
                count = 0
    return chi2


@kernel
def _best_apart(places_m: Array, chi2: Array, most: int) -> Array:
    found, taken = np.empty(most, np.int64), 0
    limit = chi2.min() + _RIVAL_CHI2 if len(chi2) else 0.0
    for _ in range(most if len(chi2) else 0):
        best = chi2.argmin()
        if chi2[best] >= limit:
            break
        found[taken], taken = best, taken + 1
        for cell in range(len(chi2)):
            apart_m2 = 0.0
            for n in range(3):
                apart_m2 += (places_m[cell, n] - places_m[best, n]) ** 2
            if apart_m2 < _APART_M**2:
                chi2[cell] = limit
    return found[:taken]
