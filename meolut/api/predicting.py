"""How well a station would locate a beacon, from its geometry alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from meolut.api import inputs
from meolut.api.drawing import Drawable
from meolut.api.inputs import Station, Time
from meolut.arrays import Array, Floats
from meolut.errors import InputError
from meolut.estimation import bound
from meolut.geo.frames import to_ecef
from meolut.geo.timescale import format_utc
from meolut.planning import accuracy
from meolut.planning.receiver import Receiver
from meolut.settings.station import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The predicted errors of single-burst fixes. The radii are infinite where there would be no fix.

    Attributes:
        ehe_m, median_m: The radii that hold 95 % and 50 % of the errors.
        rms_m: The root-mean-square horizontal error, which is the Cramér-Rao bound if the error floor is zero.
        within_5km: The probability of a fix within 5 km.
        satellites: How many satellites would be measured.
        covariance_en_m2: It has two more axes, to the east and the north.
    """

    ehe_m: Floats
    median_m: Floats
    rms_m: Floats
    within_5km: Floats
    satellites: Array
    covariance_en_m2: Floats

    def __repr__(self) -> str:
        if not self.ehe_m.ndim:
            return f"<Accuracy: within {self.ehe_m:.0f} m, through {self.satellites} satellites>"
        return f"<Accuracy {self.ehe_m.shape}: {np.isfinite(self.ehe_m).sum()} with a fix>"


def _receivers(
    stations: Station | Sequence[Station], times_ns: Sequence[int], cn0_dbhz: float | None
) -> list[Receiver]:
    listed = list(stations) if isinstance(stations, list | tuple) else [stations]
    if not (found := [Receiver(s.settings, s.orbits, cn0_dbhz) for s in listed if isinstance(s, Station)]) or len(
        found
    ) < len(listed):
        raise InputError("expected a `Station`, or a list of them; use `Station.load` or `Station.at`")
    if lacking := sorted(set(times_ns) - set(accuracy.times_with_orbits(found, times_ns))):
        raise InputError(f"the orbits hold no repeater at {format_utc(lacking[0], 0)}; give that day's `orbits`")
    return found


def predict_accuracy(
    station: Station | Sequence[Station],
    time_ns: ArrayLike | Time,
    lat: ArrayLike,
    lon: ArrayLike,
    cn0_dbhz: ArrayLike | None = None,
    *,
    generation: int = 1,
    motion: str = "at_rest",
) -> Accuracy:
    """Predicts the accuracy of a fix from one burst. The times, places and C/N0s are broadcast together.

    Args:
        station: One station, or several that pool their measurements.
        cn0_dbhz: That of each copy. The default is the station's link budget, as in `meolut coverage`.
        motion: `at_rest`, `afloat` (in 3 m waves), `under_way` or `in_flight`.
    """
    beacon, times = accuracy.Beacon(generation, motion).checked(), np.asarray(time_ns)
    times_ns = np.reshape([inputs.time_ns(each) for each in times.flat], times.shape).astype(np.int64)
    try:
        given = (np.asarray(each, float) for each in (lat, lon, 0 if cn0_dbhz is None else cn0_dbhz))
        times_ns, lats, lons, gains_db = np.broadcast_arrays(times_ns, *given)
    except (ValueError, TypeError):
        raise InputError("the times, latitudes, longitudes and C/N0s should be numbers whose shapes agree") from None
    if not ((np.abs(lats) <= 90) & np.isfinite(lons) & (np.abs(gains_db) < 200)).all():
        raise InputError(
            "a latitude lies beyond 90 degrees, or a value is not finite; the order is latitude, longitude"
        )
    instants_ns = np.unique(times_ns).tolist()
    _receivers(station, instants_ns, None)
    covariances, counts = np.empty((*lats.shape, 2, 2)), np.empty(lats.shape, int)
    for instant_ns in instants_ns:
        # Dishes are pointed afresh for each time, so that no result depends on the others.
        own, receivers = times_ns == instant_ns, _receivers(station, [], None if cn0_dbhz is None else 0.0)
        places_m = to_ecef(lats[own], lons[own], 0.0)
        covariances[own], counts[own] = accuracy.predict(receivers, instant_ns, places_m, beacon, gains_db[own])
    rms_m = np.sqrt(covariances[..., 0, 0] + covariances[..., 1, 1])
    radii_m = (
        np.where(np.isnan(rms_m), np.inf, each)[()]
        for each in (bound.quantile_m(covariances), bound.quantile_m(covariances, 0.5), rms_m)
    )
    good = np.nan_to_num(bound.probability_within(covariances, accuracy.GOOD_FIX_M))
    return Accuracy(next(radii_m), next(radii_m), next(radii_m), good, counts[()], covariances)


@dataclass(frozen=True, eq=False)
class Coverage(Drawable):
    """What stations achieve over some hours, with a row for each of `lat` and a column for each of `lon`.

    Attributes:
        within_5km: The share of all bursts that are located within 5 km.
        located_share: The share of the time in which a burst gives a fix.
        ehe_m: The median over time of the 95 % radius, or NaN where under half the bursts give a fix.
        area_km2: The area in which 90 % of the bursts are located within 5 km.
        assumptions: What was taken for granted, in words.
    """

    lat: Floats
    lon: Floats
    within_5km: Floats
    located_share: Floats
    ehe_m: Floats
    area_km2: float
    assumptions: list[str]
    sites: list[Site]

    def plot(self) -> "Figure":
        """The maps that `meolut coverage` draws."""
        from meolut.plots.coverage import figure  # slow to import

        found = accuracy.CoverageMap(self.lat, self.lon, self.within_5km, self.located_share, self.ehe_m)
        return figure(found, self.sites, ", ".join(site.name for site in self.sites))

    def __repr__(self) -> str:
        return f"<Coverage: 90 % within 5 km over {self.area_km2 / 1e6:.1f} million square km>"


def coverage(
    station: Station | Sequence[Station],
    start: Time,
    hours: float = 24.0,
    *,
    step_min: float = 15.0,
    step_deg: float = 2.0,
    cn0_dbhz: float | None = None,
    generation: int = 1,
    motion: str = "at_rest",
) -> Coverage:
    """Predicts the coverage of the whole Earth, as `meolut coverage` does."""
    times_ns = accuracy.steps_ns(inputs.time_ns(start), hours, step_min, step_deg)
    receivers = _receivers(station, times_ns, cn0_dbhz)
    found = accuracy.coverage(receivers, times_ns, step_deg, accuracy.Beacon(generation, motion).checked())
    sites = [each.station.station for each in receivers]
    return Coverage(*found, found.area_km2(accuracy.CONTOUR_SHARE), accuracy.assumptions(receivers), sites)
