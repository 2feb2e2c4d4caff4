"""Learns each antenna's and satellite's time and frequency bias from beacons whose position is known.

The biases are a Gaussian process, conditioned on what the reference bursts leave unexplained. How large
they are and how fast they drift is itself learnt, by weighing a few models, so that a well-timed station
loses nothing by calibrating and a badly timed one is not trusted too far.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import chdtrc

from meolut.arrays import Array, Floats
from meolut.geo.timescale import NS
from meolut.locate.batch import SCALE, MeasurementBatch
from meolut.records import Bias, Measurement

_MEMORY_NS = 1800 * NS
_MAX_MEASUREMENTS = 200
# How far off an antenna can be, in seconds and hertz: with a real reference, and with a computer's clock.
_ANTENNA, _HOST_CLOCK = np.array([300e-6, 10.0]), np.array([0.5, 3000.0])
_SATELLITE_SHARE = 0.3
_SATELLITE_MEMORY_S = 6 * 3600.0
# Reference bursts that a computer's clock needs before its drift can be told.
_HOST_CLOCK_BURSTS = 4


class _Model(NamedTuple):
    size: float
    memory_s: float
    # A random walk, not a smooth drift.
    rough: bool
    prior: float


_DRIFTS = (
    (1e7, False, 0.8),
    (1e5, False, 0.1),
    (1e4, False, 0.04),
    (1e3, False, 0.02),
    (1e7, True, 0.02),
    (1e4, True, 0.02),
)
_MODELS = [_Model(size, *drift) for size, drift in product((1.0, 0.03), _DRIFTS)] + [_Model(1e-4, *_DRIFTS[0])]


@dataclass(frozen=True)
class _Rows:
    antennas: Array
    satellites: Array
    time_s: Floats
    # As path, for TOA then FOA: an antenna's possible bias, and what is known to be unknown of the satellite.
    antenna_sigma: Floats
    satellite_sigma: Floats
    host_clock: Array

    def kernel(self, other: "_Rows", axis: int, model: _Model) -> Floats:
        apart_s = np.abs(self.time_s[:, None] - other.time_s)
        steadiness = np.exp(-apart_s / model.memory_s if model.rough else -((apart_s / model.memory_s) ** 2) / 2)
        mine, theirs = (rows.antenna_sigma[axis] * np.where(rows.host_clock, 1, model.size) for rows in (self, other))
        antennas = (self.antennas[:, None] == other.antennas) * np.outer(mine, theirs) * steadiness
        unknown = (model.size * _SATELLITE_SHARE * _ANTENNA[axis] * SCALE[axis]) ** 2 * steadiness
        stated = np.outer(self.satellite_sigma[axis], other.satellite_sigma[axis]) * np.exp(
            -apart_s / _SATELLITE_MEMORY_S
        )
        return np.asarray(antennas + (self.satellites[:, None] == other.satellites) * (unknown + stated))


class _Fit(NamedTuple):
    weight: float
    model: _Model
    whitening: Floats
    white: Floats


class Calibrator:
    def __init__(self, positions_m: Mapping[str, Floats], floor: tuple[float, float]) -> None:
        """`floor` is in seconds and hertz; it depends on each beacon's own path, so it is never learnt."""
        self._positions_m, self._floor = positions_m, np.abs(np.array(floor) * SCALE)[:, None]
        self._bursts: list[Sequence[Measurement]] = []
        self._fitted: dict[str | None, tuple[_Rows, list[list[_Fit]]] | None] = {}
        self._epoch_ns = 0

    def __bool__(self) -> bool:
        return bool(self._positions_m)

    def learn(self, burst: Sequence[Measurement]) -> bool:
        """Whether the burst was a reference beacon's."""
        if burst[0].hex_id not in self._positions_m or len(burst) < 2:
            return False
        self._epoch_ns = burst[0].toa_ns
        # A burst can be reported twice, when a second station adds to it.
        apart_ns = [(old, abs(self._epoch_ns - old[0].toa_ns)) for old in self._bursts]
        kept = [old for old, ns in apart_ns if ns < _MEMORY_NS and (ns > NS or old[0].hex_id != burst[0].hex_id)]
        self._bursts = [*kept, burst]
        while sum(map(len, self._bursts)) > _MAX_MEASUREMENTS and len(self._bursts) > 1:
            del self._bursts[0]
        self._fitted.clear()
        return True

    def can_use(self, m: Measurement) -> bool:
        """A computer's clock counts only once other beacons have calibrated it."""
        others = (old for burst in self._bursts for old in burst if old.hex_id != m.hex_id)
        return not m.host_clock or sum(old.channel == m.channel for old in others) >= _HOST_CLOCK_BURSTS

    def apply(self, batch: MeasurementBatch) -> bool:
        """Correct a batch and its covariance; False if nothing has been learnt that it may use."""
        rows = self._rows(batch)
        if not (learnt := self._predict(rows, batch.measurements[0].hex_id)):
            return False
        batch.observed -= learnt[0]
        batch.covariance += learnt[1] - self._stated(batch, rows)
        return True

    def biases(self, burst: Sequence[Measurement]) -> list[Bias]:
        """Each of the burst's channels against their mean, which no reference beacon can reveal."""
        rows, count = self._rows(MeasurementBatch([burst, burst])), len(burst)
        rows.time_s[:count] -= 60
        if not (learnt := self._predict(rows, None)):
            return []
        centring: Array = np.kron([[0, 1], [-1 / 60, 1 / 60]], np.eye(count) - 1 / count)
        means = learnt[0] @ centring.T / SCALE[:, None]
        sigmas = np.sqrt(np.abs(np.einsum("ij,ajk,ik->ai", centring, learnt[1], centring))) / np.abs(SCALE)[:, None]
        return [
            Bias(m.antenna, m.satellite, *map(float, (*means[:, at], *sigmas[:, at], *means[:, count + at])))
            for at, m in enumerate(burst)
        ]

    def _rows(self, batch: MeasurementBatch) -> _Rows:
        host_clock = np.array([m.host_clock for m in batch.measurements])
        return _Rows(
            batch.antennas,
            batch.satellites,
            np.array([(m.toa_ns - self._epoch_ns) / NS for m in batch.measurements]),
            (np.where(host_clock[:, None], _HOST_CLOCK, _ANTENNA) * np.abs(SCALE)).T,
            np.sqrt(np.maximum(batch.bias_sigma**2 - self._floor**2, 0)),
            host_clock,
        )

    @staticmethod
    def _stated(batch: MeasurementBatch, rows: _Rows) -> Floats:
        """The part of a batch's own covariance that calibration takes over."""
        return np.asarray(rows.satellite_sigma[:, :, None] * rows.satellite_sigma[:, None] * batch.shared)

    def _predict(self, rows: _Rows, hex_id: str | None) -> tuple[Floats, Floats] | None:
        # A reference beacon's fix uses only the other reference beacons.
        key = hex_id if hex_id in self._positions_m else None
        if key not in self._fitted:
            self._fitted[key] = self._fit([burst for burst in self._bursts if burst[0].hex_id != key])
        if not (fitted := self._fitted[key]):
            return None
        known, fits = fitted
        means, covariances = [], []
        for axis in range(2):
            gains = [fit.whitening @ known.kernel(rows, axis, fit.model) for fit in fits[axis]]
            guesses = [fit.white @ gain for fit, gain in zip(fits[axis], gains, strict=True)]
            means.append(sum(fit.weight * guess for fit, guess in zip(fits[axis], guesses, strict=True)))
            covariance = np.zeros((len(rows.time_s),) * 2)
            for fit, gain, guess in zip(fits[axis], gains, guesses, strict=True):
                prior, deviation = rows.kernel(rows, axis, fit.model), guess - means[-1]
                # The last term outweighs rounding, which could otherwise leave a negative variance.
                covariance += fit.weight * (
                    prior - gain.T @ gain + np.outer(deviation, deviation) + 1e-13 * np.diag(np.diag(prior))
                )
            covariances.append(covariance)
        return np.array(means), np.array(covariances)

    def _fit(self, bursts: list[Sequence[Measurement]]) -> tuple[_Rows, list[list[_Fit]]] | None:
        if not bursts:
            return None
        batch = MeasurementBatch(bursts)
        rows, beacons = self._rows(batch), np.array([m.hex_id for m in batch.measurements])
        left = np.zeros_like(batch.observed)
        for hex_id in set(beacons):
            position_m = self._positions_m[hex_id]
            unexplained = (
                batch.residuals_and_jacobian(position_m, np.zeros(3))[..., 0] - batch.atmosphere(position_m)[0]
            )
            left[:, beacons == hex_id] = unexplained[:, beacons == hex_id]
        noise = (batch.covariance - self._stated(batch, rows)) * (beacons[:, None] == beacons)
        fits = [_weigh(rows, axis, noise[axis], batch.differencing, left[axis]) for axis in range(2)]
        # After a clock has jumped, only the bursts since then describe it.
        if len(bursts) > 1 and any(chdtrc(len(f[0].white), f[0].white @ f[0].white) < 1e-6 for f in fits):
            return self._fit(bursts[len(bursts) // 2 :])
        return rows, fits


def _weigh(rows: _Rows, axis: int, noise: Floats, differencing: Floats, left: Floats) -> list[_Fit]:
    """The models that matter, likeliest first."""
    fits = []
    for model in _MODELS:
        covariance = rows.kernel(rows, axis, model)
        covariance += noise + 1e-13 * np.diag(np.diag(covariance))
        root = cholesky(differencing @ covariance @ differencing.T, lower=True)
        whitening = solve_triangular(root, differencing, lower=True)
        white = whitening @ left
        fits.append(
            _Fit(np.log(model.prior) - white @ white / 2 - np.log(np.diag(root)).sum(), model, whitening, white)
        )
    fits.sort(key=lambda fit: -fit.weight)
    weights = np.exp([fit.weight - fits[0].weight for fit in fits])
    # A model that all but 3 % of the probability rules out lies outside a 95 % radius.
    weights = weights[weights > 0.03 * weights.sum()]
    return [fit._replace(weight=weight) for fit, weight in zip(fits, weights / weights.sum(), strict=False)]
