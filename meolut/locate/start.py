"""Where to start the solver when nothing is known: the best cells of a grid over the whole Earth."""

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import globe_m
from meolut.locate.batch import MeasurementBatch

# What a cell's own size, 250 km, does to the path and to its rate.
_PATH_M, _RATE_MPS = 120e3, 15.0
_APART_M = 600e3
_MAX_STARTS = 4
_RIVAL_COST = 12.0


def starts_m(batch: MeasurementBatch, airborne: bool = False, rejected: tuple[int, ...] = ()) -> list[Floats]:
    """`airborne` distrusts FDOA, to which an aircraft adds hundreds of hertz."""
    kept = np.delete(np.arange(len(batch.burst)), rejected)
    fullest = batch.bursts - 1 - np.argmax(np.bincount(batch.burst[kept], minlength=batch.bursts)[::-1])
    rows = kept[batch.burst[kept] == fullest]
    satellites_m, satellites_mps, places_m = batch.satellite_m[rows], batch.satellite_mps[rows], globe_m()
    for satellite_m in satellites_m[:6]:
        places_m = places_m[places_m @ satellite_m > 0.6 * 6.37e6**2]
    heights = places_m @ satellites_m.T
    distance_m = np.sqrt(np.sum(satellites_m**2, axis=1) - 2 * heights + np.sum(places_m**2, axis=1)[:, None])
    rate_mps = (np.sum(satellites_m * satellites_mps, axis=1) - places_m @ satellites_mps.T) / distance_m
    cost = len(rows) * (
        np.var(batch.observed[0, rows] - distance_m, axis=1) / _PATH_M**2
        + np.var(batch.observed[1, rows] - rate_mps, axis=1) / (200.0 if airborne else _RATE_MPS) ** 2
    )
    starts: list[Floats] = []
    limit = cost.min(initial=np.inf) + _RIVAL_COST
    while len(cost) and len(starts) < _MAX_STARTS * (1 + (len(rows) == 2)) and cost.min() < limit:
        starts.append(places_m[np.argmin(cost)])
        cost[np.sum((places_m - starts[-1]) ** 2, axis=1) < _APART_M**2] = np.inf
    return starts
