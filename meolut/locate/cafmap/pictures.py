"""The CAF and the summed map around one place, as arrays to be drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.dsp.caf_surface import Neighbourhood
from meolut.errors import InputError
from meolut.geo.frames import RADIUS_M, to_ecef
from meolut.geo.surface import Surface
from meolut.locate.cafmap.coarse import CoarseMap, places_of
from meolut.locate.cafmap.fine import FineMap
from meolut.observables.snapshot import CafSnapshot

_REACH_LAGS, _REACH_HZ, _REACH_M = 18.0, 10.0, 40e3
_CELL_DEG = 0.5


class Picture(NamedTuple):
    """An image whose `values` have a row for each `y` and a column for each `x`."""

    x: Floats
    y: Floats
    values: Floats


def caf_near(snapshot: CafSnapshot, place_m: Floats, size: int = 81) -> Picture:
    """The first pair's CAF over TDOA in milliseconds and FDOA in hertz."""
    first, second = snapshot.pairs[0]
    lag, freq_hz = (float(table[0]) for table in snapshot.tables(place_m))
    delay_s, doppler_hz = snapshot.arrivals(place_m)
    steps = np.linspace(-1, 1, size)
    near = Neighbourhood(
        snapshot.traces[first].samples,
        snapshot.traces[second].samples,
        snapshot.rate_hz,
        lag,
        freq_hz,
        _REACH_LAGS,
        _REACH_HZ,
    )
    values = near.magnitude(*np.meshgrid(lag + _REACH_LAGS * steps, freq_hz - _REACH_HZ * steps))
    tdoa_ms = 1e3 * (delay_s[second] - delay_s[first] + _REACH_LAGS * steps / snapshot.rate_hz)
    return Picture(tdoa_ms, doppler_hz[second] - doppler_hz[first] + _REACH_HZ * steps, values / (values.max() + 1e-30))


def map_near(snapshots: Sequence[CafSnapshot], surface: Surface, lat: float, lon: float, size: int = 81) -> Picture:
    """The summed map around a place, over longitude and latitude."""
    steps_deg = np.degrees(np.linspace(-1, 1, size) * _REACH_M / RADIUS_M)
    lats, lons = lat + steps_deg, lon + steps_deg / max(float(np.cos(np.radians(lat))), 0.01)
    mesh = lats[:, None] + 0 * lons, lons + 0 * lats[:, None]
    values = (
        FineMap(snapshots, surface, lat, lon, _REACH_M).magnitudes(to_ecef(*mesh, surface.height_m(*mesh))).sum(axis=0)
    )
    return Picture(lons, lats, values / (values.max() + 1e-30))


def footprint_map(coarse: CoarseMap) -> Picture:
    """The map of the whole footprint, with each cell's upper bound. Longitudes run on past the date line."""
    if not len(coarse.cells):
        raise InputError("no place on Earth sees all of these satellites; use fewer looks")
    x, y, _ = places_of(coarse.cells).mean(axis=0)
    middle = np.degrees(np.arctan2(y, x))
    lats = coarse.cells[:, 0]
    lons = (coarse.cells[:, 1] - middle + 180) % 360 - 180 + middle
    cells = np.mgrid[lats.min() - 0.75 : lats.max() + 1 : _CELL_DEG, lons.min() - 0.75 : lons.max() + 1 : _CELL_DEG]
    flat = cells.reshape(2, -1).T
    seen = np.all([snapshot.sees(places_of(flat)) for snapshot in coarse.snapshots], axis=0)
    values = np.full(len(flat), np.nan)
    values[seen] = coarse.scores(flat[seen], _CELL_DEG)
    return Picture(cells[1, 0], cells[0, :, 0], values.reshape(cells.shape[1:]))
