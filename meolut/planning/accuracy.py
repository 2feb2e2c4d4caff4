"""Predicts how well stations would locate a beacon from one burst, at any places and times."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.errors import InputError
from meolut.estimation import bound
from meolut.estimation.model import satellite_states
from meolut.geo import relief
from meolut.geo.frames import to_ecef, to_geodetic
from meolut.geo.timescale import NS
from meolut.planning.receiver import Receiver

# A beacon reaches a satellite that stands this high.
UPLINK_MASK_DEG = 5.0
# A copy is measured from the first C/N0 on, and by generation a burst decodes if its copies add up to the second.
_MEASURED_DBHZ, _DECODED_DBHZ = 20.0, {1: 27.5, 2: 28.0}
# The contour encloses the places where this share of the bursts are located within this distance.
CONTOUR_SHARE, GOOD_FIX_M = 0.9, 5000.0
_MAX_CELL_STEPS = 6e7


class Beacon(NamedTuple):
    """The beacon that a prediction is for."""

    generation: int = 1
    motion: str = "at_rest"

    def checked(self) -> "Beacon":
        """Returns the beacon, or raises InputError."""
        if self.generation not in bound.SIGNAL_BOUNDS:
            raise InputError(f"the generation should be 1 or 2, not {self.generation!r}")
        if self.motion not in bound.MOTION_SIGMAS:
            raise InputError(f"the motion should be one of {', '.join(bound.MOTION_SIGMAS)}, not {self.motion!r}")
        return self


def predict(
    receivers: Sequence[Receiver], time_ns: int, places_m: Floats, beacon: Beacon, gain_db: Floats | float = 0.0
) -> tuple[Floats, Array]:
    """Each place's (2, 2) covariance, which is NaN where there is no fix, and its number of satellites.

    `gain_db` is added to the C/N0 of every copy, for all places or for each.
    """
    links = [(receiver, link) for receiver in receivers for link in receiver.links(time_ns)]
    states = {link.satellite: link.state for _, link in links}
    covariances = np.full((len(places_m), 2, 2), np.nan)
    if not links:
        return covariances, np.zeros(len(places_m), int)
    satellites = satellite_states(*np.array(list(states.values())).swapaxes(0, 1))
    lines_m = satellites[:, None, 0] - places_m
    sines = (
        np.einsum("spn,pn->sp", lines_m, places_m) / np.linalg.norm(lines_m, axis=2) / np.linalg.norm(places_m, axis=1)
    )
    elevations_deg = np.degrees(np.arcsin(np.clip(sines, -1, 1)))
    clocks = {link.clock: np.full((2, *sines.shape), np.inf) for _, link in links}
    # Each station decodes by itself.
    powers = {receiver: np.zeros(len(places_m)) for receiver in receivers}
    strengths = []
    for receiver, link in links:
        up_deg = elevations_deg[list(states).index(link.satellite)]
        uplink = receiver.station.coverage.uplink_db or receivers[0].station.coverage.uplink_db or ((0.0, 0.0),)
        cn0_dbhz = link.cn0_dbhz + gain_db + np.interp(up_deg, *np.transpose(uplink))
        strengths.append(np.where((up_deg > UPLINK_MASK_DEG) & (cn0_dbhz > _MEASURED_DBHZ), 10 ** (cn0_dbhz / 10), 0))
        powers[receiver] += strengths[-1]
    for (receiver, link), cn0 in zip(links, strengths, strict=True):
        heard = (cn0 > 0) & (powers[receiver] > 10 ** (_DECODED_DBHZ[beacon.generation] / 10))
        variances = clocks[link.clock][:, list(states).index(link.satellite)]
        own = bound.SIGNAL_BOUNDS[beacon.generation][:, None] ** 2 / cn0[heard] + np.square(link.floor)[:, None]
        # Two dishes on one satellite share its uplink noise, so the better one stands for both.
        variances[:, heard] = np.minimum(variances[:, heard], own)
    used = [(each := np.isfinite(variances[0])) & (each.sum(axis=0) > 1) for variances in clocks.values()]
    counts = np.any(used, axis=0).sum(axis=0)
    located = (counts > 2) & (sum(np.maximum(each.sum(axis=0) - 1, 0) for each in used) > 1)
    own_clocks = [variances[..., located] for variances in clocks.values()]
    ground_sigma_m = relief.sigma_m(*to_geodetic(places_m[located])[:2]) * (not receivers[0].station.terrain)
    covariances[located] = bound.covariances_m2(
        satellites, places_m[located], own_clocks, beacon.motion, ground_sigma_m
    )
    return covariances, counts


class CoverageMap(NamedTuple):
    """What stations achieve over a span of time, on a grid whose rows run from south to north.

    Attributes:
        good_share: The share of all bursts that are located within 5 km.
        located_share: The share of the time in which a burst gives a fix.
        radius_m: The median over time of the 95 % radius, or NaN where under half the bursts give a fix.
    """

    lats: Floats
    lons: Floats
    good_share: Floats
    located_share: Floats
    radius_m: Floats

    def cell_of(self, lat: float, lon: float) -> tuple[int, int]:
        """The row and the column that hold a place."""
        return int(np.abs(self.lats - lat).argmin()), int(np.abs((self.lons - lon + 180) % 360 - 180).argmin())

    def area_km2(self, share: float) -> float:
        """The area in which at least that share of the bursts are located within 5 km."""
        cells_km2 = np.cos(np.radians(self.lats))[:, None] * (111.2 * (self.lats[1] - self.lats[0])) ** 2
        return float(np.sum(cells_km2 * (self.good_share >= share)))


def coverage(
    receivers: Sequence[Receiver],
    times_ns: Sequence[int],
    step_deg: float,
    beacon: Beacon,
    progress: Callable[[float], None] = lambda share: None,
) -> CoverageMap:
    """The coverage of the whole Earth, in cells of about `step_deg`."""
    rows = max(round(180 / step_deg), 2)
    lats, lons = (np.linspace(-end, end, 2 * count + 1)[1::2] for end, count in ((90, rows), (180, 2 * rows)))
    places_m = to_ecef(lats[:, None], lons, 0.0).reshape(-1, 3)
    good, radii_m = np.zeros(len(places_m)), np.full((len(times_ns), len(places_m)), np.inf, np.float32)
    for step, time_ns in enumerate(times_ns):
        covariances = predict(receivers, time_ns, places_m, beacon)[0]
        located = np.isfinite(covariances[:, 0, 0])
        good[located] += bound.probability_within(covariances[located], GOOD_FIX_M)
        radii_m[step, located] = bound.quantile_m(covariances[located])
        progress((step + 1) / len(times_ns))
    median_m = np.quantile(radii_m, 0.5, axis=0, method="inverted_cdf").astype(float)
    layers = good / len(times_ns), np.isfinite(radii_m).mean(axis=0), np.where(np.isinf(median_m), np.nan, median_m)
    return CoverageMap(lats, lons, *(layer.reshape(rows, -1) for layer in layers))


def steps_ns(first_ns: int, hours: float, step_min: float, step_deg: float) -> range:
    """The times of a coverage map. Raises InputError for one that would take too long."""
    if not (0 < hours <= 240 and 0.5 <= step_min <= 1440 and 0.25 <= step_deg <= 30):
        raise InputError("give up to 240 hours, a step of 0.5 to 1440 minutes, and cells of 0.25 to 30 degrees")
    if 2 * (180 / step_deg) ** 2 * hours * 60 / step_min > _MAX_CELL_STEPS:
        raise InputError(f"cells x steps is past the limit of {_MAX_CELL_STEPS:g}; take larger cells or steps")
    return range(first_ns, first_ns + round(hours * 3600 * NS), round(step_min * 60 * NS))


def assumptions(receivers: Sequence[Receiver]) -> list[str]:
    """What a prediction takes for granted of each station, in words."""
    return [f"{each.station.station.name}: {text}" for each in receivers for text in each.assumptions()]


def times_with_orbits(receivers: Sequence[Receiver], times_ns: Sequence[int]) -> Iterator[int]:
    """Those times at which every station has an orbit for most of the repeaters that its files hold at all."""
    for time_ns in times_ns:
        held = ([each.orbits.gap_s([name], time_ns) for name in each.station.in_service] for each in receivers)
        if all(gaps_s.count(0) > np.isfinite(gaps_s).sum() / 2 for gaps_s in held):
            yield time_ns
