"""Which satellites to listen to."""

from collections.abc import Mapping, Sequence

import numpy as np

from meolut.arrays import Floats
from meolut.estimation import model
from meolut.geo.frames import destination, enu_axes, to_ecef, to_geodetic

# Geometry is judged at the station and on a ring around it.
_AZIMUTHS_DEG = np.arange(7) * 60.0
_RANGES_M = np.array([0.0, *[3e6] * 6])
# A channel's errors as path and as its rate: 6 us and 0.04 Hz.
_PATH_M, _RATE_MPS = 1800.0, 0.03
_MASK_SINE = np.sin(np.radians(5.0))
# What a place that cannot be fixed counts as.
_UNKNOWN_M = 30e3


class Geometry:
    """Rates sets of satellites by the Cramér-Rao bound around the station.

    `states` holds each one's position and velocity.
    """

    def __init__(self, station_m: Floats, states: Mapping[str, tuple[Floats, Floats]]) -> None:
        lat, lon, _ = map(float, to_geodetic(station_m))
        lats, lons = destination(lat, lon, _AZIMUTHS_DEG, _RANGES_M)
        places_m = to_ecef(lats, lons, 0.0)
        axes = np.array([enu_axes(*place) for place in zip(lats, lons, strict=True)])
        self._information = {name: _information(places_m, axes, *state) for name, state in states.items()}

    def error(self, names: Sequence[str]) -> float:
        """The rms horizontal error with those satellites, in metres, summed over the test places."""
        total = sum(self._information[name] for name in names) + np.diag([_UNKNOWN_M**-2] * 2 + [1e-9] * 2)
        return float(np.sqrt(np.trace(np.linalg.inv(total)[:, :2, :2], axis1=1, axis2=2)).sum())

    def best(self, count: int, kept: Sequence[str] = ()) -> list[str]:
        """The `kept` satellites, then those that each shrink a fix's error most, up to `count` in all."""
        chosen = list(kept)
        while len(chosen) < min(count, len(self._information)):
            chosen.append(self._addition(chosen))
        # The first choices were made with too few satellites to judge by, so each is reconsidered once.
        for index in range(len(kept), len(chosen)):
            chosen[index] = self._addition(chosen[:index] + chosen[index + 1 :])
        return chosen

    def _addition(self, names: list[str]) -> str:
        return min(sorted(set(self._information) - set(names)), key=lambda name: self.error([*names, name]))


def _information(places_m: Floats, axes: Floats, position_m: Floats, velocity_mps: Floats) -> Floats:
    """One satellite's Fisher information at each place: on east, north, and the time and frequency sent."""
    satellite = model.satellite_states(position_m[None], velocity_mps[None])
    count = len(places_m)
    emitters = np.array([model.at_rest(place_m) for place_m in places_m])
    _, partials = model.predict(satellite.repeat(count, axis=0), emitters, np.zeros(count), np.zeros(count))
    horizontal = np.einsum("apn,pkn->pak", partials[:2, :, 0], axes[:, :2]) / [[_PATH_M], [_RATE_MPS]]
    rows = np.concatenate([horizontal, np.broadcast_to(np.eye(2), (count, 2, 2))], axis=2)
    return np.asarray(rows.transpose(0, 2, 1) @ rows * model.visible(satellite, places_m, _MASK_SINE).T[:, None])
