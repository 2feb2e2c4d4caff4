"""Estimates today's ionosphere as a multiple of the climatological model, from each beacon's fix."""

import numpy as np

from meolut.estimation.posterior import Posterior
from meolut.estimation.search import BatchSolver
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.timescale import NS

_KEPT_NS = 1800 * NS
_SCALES = np.linspace(0.02, 4, 100)
# The solar cycle and storms give the first. A simulated station may have no ionosphere at all.
_PRIOR = 0.85 * np.exp(-(((_SCALES - 1) / 0.9) ** 2) / 2) + 0.15 * np.exp(-(((_SCALES - 0.02) / 0.05) ** 2) / 2) * 20
# How far one place departs from the scale that all share.
_LOCAL_SIGMAS = 0.02 + 0.35 * _SCALES
# The beacons share the station's biases too, so they are not independent.
_WEIGHT = 0.5
# With less than this precision in all, the climatological model is left unscaled.
_LEAST_PRECISION = 2.0


class IonosphereScale:
    """The scale factor on the climatological model that all beacons share."""

    def __init__(self, ionosphere: Ionosphere) -> None:
        self._ionosphere = ionosphere
        # By beacon: when, and the scale that its measurements alone give, with its variance.
        self._seen: dict[str, tuple[int, float, float]] = {}

    def learn(self, solver: BatchSolver, found: Posterior) -> None:
        """Takes the electron content that one beacon's fix has estimated."""
        newest, place_m = solver.observations.measurements[-1], found.position_m[0]
        if not (found.tecu[0] and newest.default_floor) or self._ionosphere.maps:
            return
        (mean, sigma) = solver.ionosphere.overhead(place_m, newest.toa_ns)
        climatological = self._ionosphere.overhead(place_m, newest.toa_ns)[0]
        # The solution holds the prior too, which is divided out.
        precision = 1 / found.tecu_sigma[0] ** 2 - 1 / sigma**2
        if precision * climatological**2 > 0.01:
            own = (found.tecu[0] / found.tecu_sigma[0] ** 2 - mean / sigma**2) / precision
            self._seen[newest.hex_id] = newest.toa_ns, own / climatological, 1 / precision / climatological**2

    def without(self, hex_id: str, now_ns: int) -> Ionosphere:
        """The ionosphere as all beacons but that one show it."""
        self._seen = {name: seen for name, seen in self._seen.items() if abs(now_ns - seen[0]) < _KEPT_NS}
        others = np.array([seen[1:] for name, seen in self._seen.items() if name != hex_id]).reshape(-1, 2)
        if _WEIGHT * np.sum(1 / others[:, 1]) < _LEAST_PRECISION:
            return self._ionosphere
        variances = others[:, 1:] + _LOCAL_SIGMAS**2
        # Heavy tails, so that one beacon with a bad link cannot set the scale.
        each = -2.5 * np.log1p((others[:, :1] - _SCALES) ** 2 / variances / 4) - np.log(variances) / 2
        total = _WEIGHT * each.sum(axis=0)
        weights = _PRIOR * np.exp(total - total.max())
        scale = float(np.average(_SCALES, weights=weights))
        return self._ionosphere.scaled(
            scale, float(np.average((_SCALES - scale) ** 2 + _LOCAL_SIGMAS**2, weights=weights)) ** 0.5
        )
