"""The search of the whole footprint.

A CAF peak is a few kilometres wide on the ground, and the footprint thousands. So a large cell is scored
by the most that each pair's CAF reaches anywhere inside it, which can never step over a peak, and only the
best cells are split.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.dsp.caf_surface import Grid
from meolut.geo.frames import RADIUS_M, to_ecef
from meolut.observables.snapshot import CafSnapshot

_FIRST_CELL_DEG = 2.0
_LEVELS = 6
CELL_DEG = _FIRST_CELL_DEG / 2**_LEVELS
_BEAM = 350
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


class MapCell(NamedTuple):
    """One cell of the CAF map, with its score."""

    # The mean over the pairs of the CAF's magnitude, in standard deviations of its noise.
    score: float
    lat: float
    lon: float


def places_of(cells: Floats) -> Floats:
    """The Earth-fixed positions of cells that are given as latitude and longitude."""
    return to_ecef(cells[..., 0], cells[..., 1], 0.0)


def footprint(snapshots: Sequence[CafSnapshot]) -> Floats:
    """The centres of the first cells, as rows of latitude and longitude."""
    half = _FIRST_CELL_DEG / 2
    cells = np.mgrid[half - 90 : 90 : _FIRST_CELL_DEG, half - 180 : 180 : _FIRST_CELL_DEG].reshape(2, -1).T
    places_m = places_of(cells)
    return np.asarray(
        cells[np.all([snapshot.sees(places_m, np.radians(half) * RADIUS_M) for snapshot in snapshots], axis=0)]
    )


def _ranges(snapshot: CafSnapshot, cells: Floats, cell_deg: float) -> Floats:
    """The least and greatest lag and frequency over each cell's corners, with the shape (4, pairs, cells)."""
    corners = cells + _CORNERS[:, None] * cell_deg / 2
    lags, hz = snapshot.tables(places_of(corners))
    return np.array([lags.min(axis=1), lags.max(axis=1), hz.min(axis=1), hz.max(axis=1)])


class PairSurface:
    """One pair's CAF over just the range that the footprint spans, with its maxima over 4, 16, ... columns."""

    def __init__(self, snapshot: CafSnapshot, pair: int, ranges: Floats) -> None:
        first, second = (snapshot.traces[index].samples for index in snapshot.pairs[pair])
        self.grid = Grid(
            first, second, snapshot.rate_hz, (ranges[0].min(), ranges[1].max()), (ranges[2].min(), ranges[3].max())
        )
        self.noise = float(np.median(self.grid.magnitude[::3, ::7])) / np.sqrt(np.log(2)) + 1e-30
        if at := snapshot.self_peak(pair):
            self.blank(*at)
        self._pool()

    def _pool(self) -> None:
        self._levels = [self.grid.magnitude]
        for _ in range(3):
            self._levels.append(_pooled(self._levels[-1]))

    def highest(self, ranges: Floats) -> Floats:
        """The greatest magnitude within each cell's range of lag and frequency, in units of the noise."""
        grid = self.grid
        rows, columns = ranges[:2] - grid.first_lag, (ranges[2:] - grid.first_hz) / grid.step_hz
        level = int(np.clip(np.log(np.median(columns[1] - columns[0]) / 2 + 1) / np.log(4), 0, len(self._levels) - 1))
        return np.asarray(_highest(self._levels[level], rows + 0.5, (columns + 0.5) / 4**level) / self.noise)

    def blank(self, lag: float, freq_hz: float) -> None:
        """Removes an emitter's peak and the ridges that run from it along both axes."""
        grid = self.grid
        row, column = round(lag - grid.first_lag), round((freq_hz - grid.first_hz) / grid.step_hz)
        for part in (
            np.s_[:, max(column - 3, 0) : max(column + 4, 0)],
            np.s_[max(row - 4, 0) : max(row + 5, 0), max(column - 30, 0) : max(column + 31, 0)],
        ):
            grid.magnitude[part] = np.minimum(grid.magnitude[part], self.noise)
        self._pool()


@kernel
def _pooled(values: Array) -> Array:
    out = np.zeros((len(values), -(-values.shape[1] // 4)), np.float32)
    for row in range(len(values)):
        line = values[row]
        for k in range(len(line) // 4):
            out[row, k] = max(max(line[4 * k], line[4 * k + 1]), max(line[4 * k + 2], line[4 * k + 3]))
        out[row, -1] = line[-4:].max()
    return out


@kernel
def _highest(values: Array, rows: Array, columns: Array) -> Floats:
    out = np.zeros(rows.shape[1])
    for cell in range(len(out)):
        for row in range(max(int(rows[0, cell]), 0), min(int(np.floor(rows[1, cell])) + 1, values.shape[0])):
            for column in range(
                max(int(columns[0, cell]), 0), min(int(np.floor(columns[1, cell])) + 1, values.shape[1])
            ):
                out[cell] = max(out[cell], values[row, column])
    return out


class CoarseMap:
    """The summed CAF map over the whole footprint, searched by branch and bound."""

    def __init__(self, snapshots: Sequence[CafSnapshot]) -> None:
        self.snapshots, self.cells = snapshots, footprint(snapshots)
        self._first = (
            [_ranges(snapshot, self.cells, _FIRST_CELL_DEG) for snapshot in snapshots] if len(self.cells) else []
        )
        self.surfaces = [
            [PairSurface(snapshot, pair, ranges[:, pair]) for pair in range(len(snapshot.pairs))]
            for snapshot, ranges in zip(snapshots, self._first, strict=False)
        ]

    def scores(self, cells: Floats, cell_deg: float) -> Floats:
        """An upper bound on the map's value within each cell."""
        return np.asarray(self.pair_scores(cells, cell_deg).mean(axis=0))

    def pair_scores(self, cells: Floats, cell_deg: float) -> Floats:
        """Each pair's upper bound (rows) within each cell (columns)."""
        totals = []
        for index, snapshot in enumerate(self.snapshots):
            ranges = self._first[index] if cells is self.cells else _ranges(snapshot, cells, cell_deg)
            totals += [surface.highest(ranges[:, pair]) for pair, surface in enumerate(self.surfaces[index])]
        return np.array(totals)

    def peaks(self, apart_m: float = 150e3, count: int = 4) -> list[MapCell]:
        """The best cells that are not neighbours, best first."""
        cells, cell_deg = self.cells, _FIRST_CELL_DEG
        if not len(cells):
            return []
        scores = self.scores(cells, cell_deg)
        for _ in range(_LEVELS):
            best = cells[np.argsort(-scores)[:_BEAM]]
            cell_deg /= 2
            cells = (best + _CORNERS[:, None] * cell_deg / 2).reshape(-1, 2)
            scores = self.scores(cells, cell_deg)
        places_m, found = places_of(cells), list[MapCell]()
        while len(found) < count and scores.max() > 0:
            at = int(np.argmax(scores))
            found.append(MapCell(float(scores[at]), *map(float, cells[at])))
            scores[np.linalg.norm(places_m - places_m[at], axis=1) < apart_m] = 0
        return found

    def blank(self, place_m: Floats) -> None:
        """Removes an emitter at that position from every pair's CAF."""
        for snapshot, surfaces in zip(self.snapshots, self.surfaces, strict=True):
            for surface, lag, freq_hz in zip(surfaces, *snapshot.tables(place_m), strict=True):
                surface.blank(float(lag), float(freq_hz))
