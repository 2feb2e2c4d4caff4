"""The errors of an antenna's own clock, in time of day and in rate, from how each beacon's copies differ.

Repeaters that are off their figures look much like such errors, so their biases are unknowns too. docs/theory.md
derives it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo.frames import enu_axes, to_ecef, to_geodetic
from meolut.geo.kinematics import ranges
from meolut.geo.light import C_MPS, path_m
from meolut.geo.timescale import NS
from meolut.observables.referral import rough_place_m
from meolut.records import Json, Measurement

# Standard deviations with their priors: from NTP to a clock set by hand, from a TCXO to a plain crystal, and what the
# repeaters add in seconds and hertz to their stated errors.
_LATE_S = {0.03: 0.6, 0.3: 0.25, 2.0: 0.15}
_CRYSTAL = {2e-6: 0.5, 12e-6: 0.25, 60e-6: 0.25}
_REPEATERS = {(0.0, 0.0): 0.6, (3e-6, 0.3): 0.3, (30e-6, 3.0): 0.1}
_OPTIONS = np.array([(late_s, crystal, *more) for late_s, crystal, more in product(_LATE_S, _CRYSTAL, _REPEATERS)])
_LOG_PRIORS = np.log(list(product(_LATE_S.values(), _CRYSTAL.values(), _REPEATERS.values()))).sum(axis=1)
# A beacon's speed, and a factor on its errors: at rest, afloat, in flight, or with a copy badly measured.
_MOTIONS = {(0.0, 1.0): 0.6, (1.0, 1.0): 0.33, (100.0, 1.0): 0.04, (0.0, 15.0): 0.03}
_PLACE_M = (1e6, 1e6, 1e3)
# What one beacon's own path may add, if the station has an error floor.
_PATH_FLOOR = np.array([[3e-6], [0.06]])
# Where each generation sends, by the length of its ID.
_SENT_HZ, _SENT_SIGMA_HZ = {15: (406.02e6, 406.08e6), 23: (406.048e6, 406.052e6)}, 2e3
_KEPT_NS, _MAX_BEACONS, _MIN_COPIES = 600 * NS, 24, 3
# A late clock looks like motion to one burst, so several accounts of who moved are carried along.
_ACCOUNTS, _REACH_NATS = 4, 9.0
_LOG_JUMP = np.log(1e-5)


class ClockError(NamedTuple):
    """How late the clock reads, and by what share the crystal is fast."""

    late_s: float = 0.0
    crystal: float = 0.0
    late_sigma_s: float = 0.0
    crystal_sigma: float = 0.0


@dataclass(frozen=True, eq=False)
class _Evidence:
    time_ns: int
    # Each satellite's stated errors, in seconds and hertz.
    stated: dict[str, tuple[float, float]]
    # Its columns: the residual, the two errors, each satellite's TOA bias, and each one's FOA bias.
    gram: Floats
    log_volume: float
    # What the beacon's frequency allows of the crystal's error.
    crystal_range: Floats
    drift_hz_s: float


def _evidence(burst: Sequence[Measurement], place_m: Floats, speed_mps: float, noisiness: float) -> _Evidence:
    count, first = len(burst), burst[0]
    satellites_m, satellites_mps = (
        np.array([m.satellite_position_m for m in burst]),
        np.array([m.satellite_velocity_mps for m in burst]),
    )
    range_m, rate_mps, _ = ranges(place_m, satellites_m, satellites_mps)
    axes, hz_per_mps = enu_axes(*map(float, to_geodetic(place_m)[:2])), first.foa_hz / C_MPS
    lines = (satellites_m - place_m) / range_m[:, None]
    across = (satellites_mps - rate_mps[:, None] * lines) / range_m[:, None]
    ends_m = [path_m(place_m, satellites_m + step_s * satellites_mps) for step_s in (-0.5, 0.5)]
    residuals = [
        [(m.toa_ns - first.toa_ns) / NS for m in burst] - np.mean(ends_m, axis=0) / C_MPS,
        [m.foa_hz - first.foa_hz for m in burst] + (ends_m[1] - ends_m[0]) * hz_per_mps,
    ]
    slopes = np.array([m.clock_slopes(first) for m in burst]).transpose(1, 0, 2)
    design = np.column_stack([np.ravel(residuals), slopes.reshape(-1, 2), np.eye(2 * count)])
    own = np.block(
        [
            [-lines @ axes.T * _PLACE_M / C_MPS, np.zeros((count, 3))],
            [across @ axes.T * _PLACE_M * hz_per_mps, lines * speed_mps * hz_per_mps],
        ]
    )
    stated = {m.satellite: (m.toa_bias_sigma_s, m.foa_bias_sigma_hz) for m in burst}
    noise = np.transpose([(m.toa_sigma_s, max(m.foa_sigma_hz, m.roughness_hz or 0.0)) for m in burst])
    sigmas = noisiness * np.hypot(noise, np.minimum(np.transpose(list(stated.values())), _PATH_FLOOR))
    # The time and the frequency sent are unknown, so each axis loses its weighted mean.
    rows, weights = np.column_stack([own, design]).reshape(2, count, -1), sigmas[..., None] ** -2
    white = np.vstack((rows - np.sum(rows * weights, 1, keepdims=True) / weights.sum(1, keepdims=True)) * weights**0.5)
    whole = white.T @ white
    normal = whole[:6, :6] + np.eye(6)
    sent_hz = float(np.mean([m.foa_hz for m in burst] + rate_mps * hz_per_mps))
    left_hz_s = [m.foa_rate_hz_s or 0.0 for m in burst] + ranges(place_m, satellites_m, satellites_mps)[2] * hz_per_mps
    return _Evidence(
        first.toa_ns,
        stated,
        whole[6:, 6:] - whole[6:, :6] @ np.linalg.solve(normal, whole[:6, 6:]),
        float(np.linalg.slogdet(normal)[1] / 2 + (2 * count - 2) * np.log(noisiness)),
        (np.array(_SENT_HZ[len(first.hex_id)]) - sent_hz) / (first.ground_hz or BAND_CENTER_HZ),
        float(np.average(left_hz_s, weights=sigmas[1] ** -2)),
    )


class _Posterior(NamedTuple):
    """By option: the log-evidence with its prior, and the means and variances of the two errors."""

    log_weights: Floats
    means: Floats
    variances: Floats

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))


def _solve(beacons: Sequence[_Evidence]) -> _Posterior:
    stated = {name: sigmas for beacon in beacons for name, sigmas in beacon.stated.items()}
    names, gram = list(stated), np.zeros((3 + 2 * len(stated),) * 2)
    for beacon in beacons:
        at = np.array([names.index(name) for name in beacon.stated])
        columns = np.r_[:3, 3 + at, 3 + len(names) + at]
        gram[np.ix_(columns, columns)] += beacon.gram
    log_volume = sum(beacon.log_volume for beacon in beacons)
    if beacons:
        low, high = max(b.crystal_range[0] for b in beacons), min(b.crystal_range[1] for b in beacons)
        sigma = np.hypot((high - low) / (12**0.5 if high > low else 1), _SENT_SIGMA_HZ / 1.5e9)
        row = np.array([(low + high) / 2, 0, 1]) / sigma
        gram[:3, :3] += np.outer(row, row)
    biases = np.hypot(np.reshape(list(stated.values()), (-1, 2)).T, _OPTIONS[:, 2:, None])
    sigmas = np.column_stack([_OPTIONS[:, :2], biases.reshape(len(_OPTIONS), -1)])
    normal = sigmas[:, :, None] * gram[1:, 1:] * sigmas[:, None] + np.eye(len(gram) - 1)
    inverse, pull = np.linalg.inv(normal), sigmas * gram[0, 1:]
    steps = np.einsum("oij,oj->oi", inverse, pull)
    chi2 = gram[0, 0] - np.sum(steps * pull, axis=1)
    return _Posterior(
        _LOG_PRIORS - chi2 / 2 - np.linalg.slogdet(normal)[1] / 2 - log_volume,
        (steps * sigmas)[:, :2],
        inverse[:, [0, 1], [0, 1]] * sigmas[:, :2] ** 2,
    )


class _Account(NamedTuple):
    """Each beacon's newest burst, under one guess at its motion."""

    log_weight: float
    beacons: dict[str, _Evidence]
    posterior: _Posterior
    # The variances without the newest beacon.
    before: Floats


def _moments(accounts: Sequence[_Account], without_newest: bool = False) -> ClockError:
    logs = np.concatenate([a.log_weight + a.posterior.log_weights - a.posterior.log_evidence for a in accounts])
    means = np.vstack([a.posterior.means for a in accounts])
    variances = np.vstack([a.before if without_newest else a.posterior.variances for a in accounts])
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ means
    return ClockError(*mean.tolist(), *np.sqrt(weights @ (variances + (means - mean) ** 2)).tolist())


class SkyClock:
    def __init__(self, station_m: Floats) -> None:
        self._station_m, nothing = station_m, _solve([])
        self._accounts = [_Account(0.0, {}, nothing, nothing.variances)]

    def learn(self, burst: Sequence[Measurement]) -> ClockError:
        """Takes a burst as the clock gave it. The sigmas leave out its own beacon, which its fix uses again."""
        now_ns, hex_id = burst[0].toa_ns, burst[0].hex_id
        if len(burst) >= _MIN_COPIES:
            lat, lon, _ = to_geodetic(rough_place_m(burst, self._station_m))
            motions = [(np.log(p), _evidence(burst, to_ecef(lat, lon, 0.0), *kind)) for kind, p in _MOTIONS.items()]
            self._accounts = self._with(hex_id, now_ns, motions)
        found = _moments(self._accounts, without_newest=True)
        # A clock that counts its crystal's samples has moved on since the older bursts.
        age_s = np.mean([(now_ns - e.time_ns) / NS for e in self._accounts[0].beacons.values()] or [0.0])
        # A record keeps the clock's own time until the sky clearly shows better.
        late_s = found.late_s * (abs(found.late_s) > 3 * _moments(self._accounts).late_sigma_s)
        sigma_s = math.hypot(found.late_sigma_s, found.crystal * age_s, found.late_s - late_s)
        return found._replace(late_s=late_s, late_sigma_s=sigma_s)

    def _with(self, hex_id: str, now_ns: int, motions: Sequence[tuple[float, _Evidence]]) -> list[_Account]:
        # The first stands for a clock that has jumped. Accounts that differed only in a forgotten burst become one.
        pasts: dict[tuple[tuple[str, _Evidence], ...], float] = {(): _LOG_JUMP}
        for account in self._accounts:
            kept = [(n, e) for n, e in account.beacons.items() if n != hex_id and abs(now_ns - e.time_ns) < _KEPT_NS]
            key = tuple(kept[1 - _MAX_BEACONS :])
            pasts[key] = np.logaddexp(pasts.get(key, -np.inf), account.log_weight)
        found = []
        for past, log_weight in pasts.items():
            before = _solve([evidence for _, evidence in past])
            for log_prior, own in motions:
                after = _solve([*(evidence for _, evidence in past), own])
                gain = log_prior + after.log_evidence - before.log_evidence
                found.append(_Account(log_weight + gain, dict(past) | {hex_id: own}, after, before.variances))
        found.sort(key=lambda account: -account.log_weight)
        best = found[0].log_weight
        kept_accounts = [account for account in found[:_ACCOUNTS] if account.log_weight > best - _REACH_NATS]
        return [account._replace(log_weight=account.log_weight - best) for account in kept_accounts]

    def summary(self) -> Json | None:
        """For status; None until a burst has come through three satellites."""
        if not (beacons := list(self._accounts[0].beacons.values())):
            return None
        found = _moments(self._accounts)
        newest = [e.drift_hz_s for e in beacons[-5:] if beacons[-1].time_ns - e.time_ns < 5 * NS]
        return {
            "crystal_ppm": round(1e6 * found.crystal, 1),
            "crystal_sigma_ppm": math.ceil(1e7 * found.crystal_sigma) / 10,
            "drift_hz_s": round(-float(np.median(newest)), 2),
            "late_s": round(found.late_s, 3),
            "late_sigma_s": round(found.late_sigma_s, 3),
            "beacons": len(beacons),
        }
