"""The cross-ambiguity function of two signals, and the CAF map of a station's recordings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from meolut.api.drawing import Drawable
from meolut.api.inputs import Station, Time, as_samples, time_ns
from meolut.arrays import Floats
from meolut.dsp import caf_surface
from meolut.errors import InputError
from meolut.geo.surface import Surface
from meolut.locate.cafmap import emitters
from meolut.locate.cafmap.coarse import CoarseMap
from meolut.locate.cafmap.pictures import Picture, footprint_map
from meolut.observables.recorded import RecordedStation, choose_snapshots
from meolut.records import Emitter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CELLS = 1e8


def _figure(picture: Picture, *labels: str) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    from meolut.plots.cafmap import show

    figure = Figure((7.5, 5), layout="constrained")
    show(figure.subplots(), picture, *labels)
    return figure


@dataclass(frozen=True, eq=False)
class CafSurface(Drawable):
    """The CAF's magnitude, scaled so that two signals which differ only by a delay and a shift give about 1.

    Attributes:
        values: A row for each of `freq_hz`, and a column for each of `delay_s`.
        tdoa_s, fdoa_hz: The highest peak, between the grid's points. They say how much later and how much higher the
            second signal is than the first.
    """

    delay_s: Floats
    freq_hz: Floats
    values: Floats
    tdoa_s: float
    fdoa_hz: float

    def plot(self) -> "Figure":
        """The surface over delay and frequency."""
        return _figure(Picture(1e3 * self.delay_s, self.freq_hz, self.values), "TDOA, ms", "FDOA, Hz", "CAF")

    def __repr__(self) -> str:
        return f"<CafSurface {self.values.shape}: peak at {1e6 * self.tdoa_s:.2f} us, {self.fdoa_hz:.3f} Hz>"


def caf(
    first: ArrayLike,
    second: ArrayLike,
    rate_hz: float,
    delay_s: float | tuple[float, float] = 0.005,
    freq_hz: float | tuple[float, float] = 100.0,
) -> CafSurface:
    """The CAF of two signals that start at the same time.

    Args:
        delay_s: The delays to search: two ends, or how far to go on each side of zero.
        freq_hz: The frequency shifts, likewise.
    """
    a, b = as_samples(first, "first").astype(np.complex64), as_samples(second, "second").astype(np.complex64)
    (soonest, latest), (low_hz, high_hz) = (
        np.sort(np.r_[-each, each] if isinstance(each, int | float) else each) for each in (delay_s, freq_hz)
    )
    if (
        min(len(a), len(b)) < 64
        or not rate_hz > 0
        or not np.isfinite([rate_hz, soonest, latest, low_hz, high_hz]).all()
    ):
        raise InputError("a CAF needs 64 samples of each signal, a positive `rate_hz`, and finite ranges")
    if soonest * rate_hz >= len(b) or -latest * rate_hz >= len(a) or max(-high_hz, low_hz) > rate_hz / 2:
        raise InputError("the signals do not overlap at those delays, or the frequencies lie beyond half the rate")
    if (
        min((latest - soonest) * rate_hz, len(a) + len(b)) * min(7 * (high_hz - low_hz) / rate_hz, 2) * len(a)
        > _MAX_CELLS
    ):
        raise InputError(f"that CAF is past the limit of {_MAX_CELLS:g} cells; narrow `delay_s` or `freq_hz`")
    grid = caf_surface.Grid(a, b, rate_hz, (soonest * rate_hz, latest * rate_hz), (-high_hz, -low_hz))
    lags = grid.first_lag + np.arange(len(grid.magnitude))
    hz = grid.first_hz + grid.step_hz * np.arange(grid.magnitude.shape[1])
    row, column = np.unravel_index(grid.magnitude.argmax(), grid.magnitude.shape)
    lag, peak_hz, _ = caf_surface.refine(a, b, rate_hz, float(lags[row]), float(hz[column]), grid.step_hz)
    values = grid.magnitude.T[::-1].astype(float) / (float(np.linalg.norm(a)) * float(np.linalg.norm(b)) + 1e-30)
    return CafSurface(lags / rate_hz, -hz[::-1], values, lag / rate_hz, -peak_hz)


@dataclass(frozen=True, eq=False)
class CafMap(Drawable):
    """The sum of all pairs' CAFs over the ground, in standard deviations of its noise.

    Attributes:
        values: The greatest sum within each cell, with a row for each of `lat` and a column for each of `lon`. It is
            NaN where a satellite is below the horizon.
        emitters: The peaks that stand above the noise, strongest first.
    """

    lat: Floats
    lon: Floats
    values: Floats
    emitters: list[Emitter]

    def plot(self) -> "Figure":
        """The map, with each emitter ringed."""
        figure = _figure(Picture(self.lon, self.lat, self.values), "Longitude", "Latitude", "CAF map")
        lons = (np.array([each.lon for each in self.emitters], float) - self.lon[0]) % 360 + self.lon[0]
        figure.axes[0].plot(lons, np.array([each.lat for each in self.emitters]), "o", mfc="none", mec="red", ms=12)
        return figure

    def __repr__(self) -> str:
        return f"<CafMap {self.values.shape} with {len(self.emitters)} emitter{'s' * (len(self.emitters) != 1)}>"


def caf_map(
    station: Station,
    freq_hz: float | None = None,
    bandwidth_hz: float = 8e3,
    looks: int = 6,
    time: Time | None = None,
) -> CafMap:
    """Locates any transmitters in a station's recordings, without decoding them.

    Args:
        freq_hz: The frequency sent. The default is that of the strongest signal.
        bandwidth_hz: The width to search, signal and Doppler together.
        looks: The most snapshots of 0.6 s to sum.
        time: Takes only one snapshot, centred on this time.
    """
    recorded, floor = (
        RecordedStation(station.settings, station.orbits, station.by_antenna()),
        station.settings.error_floor,
    )
    coarse = CoarseMap(
        choose_snapshots(recorded, freq_hz, bandwidth_hz, looks, None if time is None else time_ns(time))
    )
    whole = footprint_map(coarse)
    found = emitters.find(coarse, Surface(station.settings.terrain), (floor.toa_s, floor.foa_hz))
    return CafMap(whole.y, whole.x, whole.values, found)
