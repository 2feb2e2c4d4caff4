"""Where to start the solver when nothing is known: the best cells of a grid over the whole Earth."""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo.frames import globe_m
from meolut.locate.batch import MeasurementBatch

# What a cell's own size, 250 km, does to the path and to its rate.
_PATH_M, _RATE_MPS = 120e3, 15.0
_APART_M = 600e3
_MAX_STARTS = 4
_RIVAL_COST = 12.0


def starts_m(batch: MeasurementBatch, airborne: bool = False, rejected: tuple[int, ...] = ()) -> list[Floats]:
    """`airborne` distrusts FDOA, to which an aircraft adds hundreds of hertz."""
    kept = np.array([row for row in range(len(batch.burst)) if row not in rejected], int)
    fullest = batch.bursts - 1 - np.argmax(np.bincount(batch.burst[kept], minlength=batch.bursts)[::-1])
    rows = kept[batch.burst[kept] == fullest]
    observed, rate_mps = batch.observed[:2].take(rows, 1), 200.0 if airborne else _RATE_MPS
    count = _MAX_STARTS * (1 + (len(rows) == 2))
    states = batch.satellite_m.take(rows, 0), batch.satellite_mps.take(rows, 0)
    cells = _best_cells(globe_m(), *states, observed, rate_mps, count)
    return list(globe_m()[cells])


@kernel
def _best_cells(
    places_m: Array, satellites_m: Array, satellites_mps: Array, observed: Array, rate_mps: float, most: int
) -> Array:
    cells, costs, count = np.empty(len(places_m), np.int64), np.empty(len(places_m)), 0
    for cell in range(len(places_m)):
        path = path2 = rate = rate2 = 0.0
        for s in range(len(satellites_m)):
            height = distance = closing = 0.0
            for n in range(3):
                line = satellites_m[s, n] - places_m[cell, n]
                height += satellites_m[s, n] * places_m[cell, n]
                distance, closing = distance + line**2, closing + line * satellites_mps[s, n]
            if s < 6 and height <= 0.6 * 6.37e6**2:
                break
            distance = np.sqrt(distance)
            x, y = (observed[0, s] - distance) / _PATH_M, (observed[1, s] - closing / distance) / rate_mps
            path, path2, rate, rate2 = path + x, path2 + x * x, rate + y, rate2 + y * y
        else:
            cells[count], costs[count] = cell, path2 + rate2 - (path**2 + rate**2) / len(satellites_m)
            count += 1
    found, taken = np.empty(most, np.int64), 0
    limit = costs[:count].min() + _RIVAL_COST if count else 0.0
    for _ in range(most if count else 0):
        best = costs[:count].argmin()
        if costs[best] >= limit:
            break
        found[taken], taken = cells[best], taken + 1
        for at in range(count):
            apart_m2 = 0.0
            for n in range(3):
                apart_m2 += (places_m[cells[at], n] - places_m[cells[best], n]) ** 2
            if apart_m2 < _APART_M**2:
                costs[at] = limit
    return found[:taken]
