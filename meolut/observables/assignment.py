"""Which satellite relayed which copy of a burst, when one antenna hears them all.

The copies share a clock and an oscillator, so their differences depend on the beacon's place alone. Three overdetermine
it, and the wrong satellites then fit no place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp.tuning import SEARCH_HZ
from meolut.geo.downlink import Downlink
from meolut.geo.frames import RADIUS_M, enu_axes, globe_m, to_ecef, to_geodetic
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, to_ns
from meolut.settings.antennas import MAX_PPM

MIN_COPIES = 3
# How far the worst crystal moves a downlink, and the standard deviation of a crystal's error.
CRYSTAL_HZ, _CRYSTAL_SIGMA = 1e-6 * MAX_PPM * 1.55e9, 5e-5
_SURE = 0.99
# What a cell of the grid does to a copy's time and frequency; and what an aircraft adds to the latter, at what cost.
_CELL_S, _CELL_HZ, _FLYING_HZ, _FLYING_COST = 5e-4, 30.0, 250.0, 5.0
_STRAY_COST = 14.0
_ANCHORS, _TRIED = 2, 24
# The demodulator's timing, and an unknown height.
_SIGMA_S = 50e-6
# What motion adds to a frequency, with its prior: at rest or afloat, under way, in flight.
_MOTION_HZ = {2.0: 0.85, 15.0: 0.12, 200.0: 0.03}
# A copy may have come through a satellite that is not listed: its prior, over the time and band it could lie in.
_LOG_STRAY = np.log(0.03 / (0.04 * 8e3))
_LOWEST_SINE = -0.05
_FOOTPRINT_M2 = 2.5e14


class Assignment(NamedTuple):
    # For each copy, an index into the downlinks; -1 if it fits none.
    satellites: tuple[int, ...]
    # When and where each downlink should bring the burst; None if the beacon cannot see that satellite.
    expected: list[tuple[int, float] | None]


class _Model:
    """Each satellite's arrival on the ground, in seconds and hertz, for a burst sent from any place."""

    def __init__(self, downlinks: Sequence[Downlink], ground_ns: int, ground_hz: float) -> None:
        """Frequencies count from `ground_hz`, for a beacon in the middle of the band."""
        heard = [(downlink, downlink.to_satellite(ground_ns, ground_hz)[0]) for downlink in downlinks]
        states = np.array([downlink.state(toa_ns) for downlink, toa_ns in heard])
        self._position_m, self._velocity_mps = states[:, 0], states[:, 1]
        self.down = np.array(
            [((ground_ns - toa_ns) / NS, way.to_ground(toa_ns, BAND_CENTER_HZ)[1] - ground_hz) for way, toa_ns in heard]
        )
        self.bias_sigmas = np.array([downlink.bias_sigmas(BAND_CENTER_HZ) for downlink in downlinks])

    def __call__(self, places_m: Floats) -> tuple[Floats, Array]:
        """Shape (places, satellites, 2), up to an offset that all share; and which satellites each place sees."""
        lines_m = self._position_m - places_m[:, None]
        range_m = np.linalg.norm(lines_m, axis=2)
        rate_mps = np.sum(lines_m * self._velocity_mps, axis=2) / range_m
        seen = np.sum(lines_m * places_m[:, None], axis=2) > _LOWEST_SINE * range_m * RADIUS_M
        return np.stack([range_m, -rate_mps * BAND_CENTER_HZ], axis=2) / C_MPS + self.down, seen


def _guesses(model: _Model, observed: Floats) -> dict[tuple[int, ...], Floats]:
    """The likeliest assignments on a grid, each with its place. Each of the strongest copies tries every satellite."""
    predicted, seen = model(globe_m())
    kept = seen.sum(axis=1) >= MIN_COPIES
    places_m, seen = globe_m()[kept], seen[kept]
    time_s, freq_hz = np.moveaxis(predicted[kept] - predicted[kept].mean(axis=1, keepdims=True), 2, 0).astype(
        np.float32
    )
    found = []
    for anchor in range(_ANCHORS if len(observed) > MIN_COPIES else 1):
        copy_s, copy_hz = (observed - observed[anchor]).T.astype(np.float32)[:, :, None]
        for satellite in np.flatnonzero(np.abs(observed[anchor, 1] - model.down[:, 1]) < SEARCH_HZ + CRYSTAL_HZ):
            cells = np.flatnonzero(seen[:, satellite])
            late_s = (time_s[cells] - time_s[cells, satellite, None])[:, None] - copy_s
            high = ((freq_hz[cells] - freq_hz[cells, satellite, None])[:, None] - copy_hz) ** 2
            cost = (late_s / _CELL_S) ** 2 + np.minimum(high / _CELL_HZ**2, _FLYING_COST + high / _FLYING_HZ**2)
            cost += np.float32(_STRAY_COST) * ~seen[cells, None]
            least = cost.min(axis=2)
            totals = np.minimum(least, _STRAY_COST).sum(axis=1)
            for at in np.argsort(totals)[:8]:
                chosen = np.where(least[at] < _STRAY_COST, cost[at].argmin(axis=1), -1)
                for copy in np.argsort(-least[at]):
                    if np.sum(chosen == chosen[copy]) > 1:
                        chosen[copy] = -1
                if np.sum(chosen >= 0) >= MIN_COPIES:
                    found.append((float(totals[at]), tuple(chosen.tolist()), places_m[cells[at]]))
    guesses: dict[tuple[int, ...], Floats] = {}
    for _, satellites, place_m in sorted(found, key=lambda guess: guess[0]):
        if len(guesses) < _TRIED:
            guesses.setdefault(satellites, place_m)
    return guesses


class _Fit(NamedTuple):
    log_evidence: float
    place_m: Floats
    # The copy that fits worst.
    worst: int
    crystal: float


def _fit(model: _Model, observed: Floats, satellites: Array, place_m: Floats) -> _Fit:
    """By Laplace's approximation, summed over the motions."""
    rows = np.flatnonzero(satellites >= 0)
    chosen = satellites[rows]
    sigmas = np.hypot(model.bias_sigmas[chosen], np.array([[(_SIGMA_S, hz)] for hz in _MOTION_HZ]))
    weights = sigmas**-2 / np.sum(sigmas**-2, axis=1, keepdims=True)
    for _ in range(4):
        lat, lon, _ = to_geodetic(place_m)
        place_m, axes = to_ecef(lat, lon, 0.0), enu_axes(float(lat), float(lon))[:2]
        predicted = model(np.vstack([place_m, place_m + axes]))[0][:, chosen]
        # By motion: the residuals, their slopes by place and by the crystal, whitened and less the common offsets.
        stretch = observed[rows] * (_CRYSTAL_SIGMA, -_CRYSTAL_SIGMA)
        design = np.stack([observed[rows] - predicted[0], *(predicted[1:] - predicted[0]), stretch], axis=2)
        design = (design - np.sum(weights[..., None] * design, axis=1, keepdims=True)) / sigmas[..., None]
        left, slopes = design[..., 0].reshape(len(sigmas), -1), design[..., 1:].reshape(len(sigmas), -1, 3)
        information = slopes.swapaxes(1, 2) @ slopes + np.diag([*[2 * np.pi / _FOOTPRINT_M2] * 2, 1])
        steps_m = np.linalg.solve(information, slopes.swapaxes(1, 2) @ left[..., None])
        left = left - (slopes @ steps_m)[..., 0]
        each = (
            np.log(list(_MOTION_HZ.values()))
            - (np.sum(left**2, axis=1) + steps_m[:, 2, 0] ** 2) / 2
            - np.log(2 * np.pi * sigmas.prod(axis=2)).sum(axis=1)
            - np.log(np.sum(sigmas**-2, axis=1).prod(axis=1) / (2 * np.pi) ** 2) / 2
            - np.log(np.linalg.det(information) * (_FOOTPRINT_M2 / 2 / np.pi) ** 2) / 2
        )
        best = int(np.argmax(each))
        place_m = place_m + np.clip(steps_m[best, :2, 0], -1e6, 1e6) @ axes
        if np.abs(steps_m[best]).max() < 20e3:
            break
    worst = rows[np.argmax(np.sum(left[best].reshape(-1, 2) ** 2, axis=1))]
    log_evidence = float(np.logaddexp.reduce(each) + _LOG_STRAY * (len(satellites) - len(rows)))
    return _Fit(log_evidence, place_m, int(worst), float(steps_m[best, 2, 0] * _CRYSTAL_SIGMA))


def assign(copies: Sequence[tuple[int, float]], downlinks: Sequence[Downlink]) -> Assignment | None:
    """Takes each copy's time and frequency on the ground, strongest first. None unless one answer is 99 % sure."""
    if min(len(copies), len(downlinks)) < MIN_COPIES:
        return None
    (first_ns, first_hz), model = copies[0], _Model(downlinks, *copies[0])
    observed = np.array([((time_ns - first_ns) / NS, freq_hz - first_hz) for time_ns, freq_hz in copies])
    fits: dict[tuple[int, ...], _Fit] = {}
    for guess, place_m in _guesses(model, observed).items():
        satellites, before = np.array(guess), -np.inf
        while np.sum(satellites >= 0) >= MIN_COPIES and (key := tuple(satellites.tolist())) not in fits:
            fits[key] = fit = _fit(model, observed, satellites, place_m)
            if fit.log_evidence < before:
                break
            satellites[fit.worst], before = -1, fit.log_evidence
    if not fits:
        return None
    best, tried = max(fits, key=lambda key: fits[key].log_evidence), np.array(list(fits))
    # The last stands for the answers with two copies, which fit anywhere and so were not tried.
    evidence = np.array(
        [*(fit.log_evidence for fit in fits.values()), _LOG_STRAY * (len(copies) - 2) - np.log(0.04 * 8e3)]
    )
    weights = np.exp(evidence - np.logaddexp.reduce(evidence))[:-1]
    sure = np.where(weights @ (tried == best) > _SURE, best, -1)
    if np.sum(sure >= 0) < MIN_COPIES:
        return None
    (predicted,), (seen,) = model(fits[best].place_m[None])
    predicted[:, 1] *= 1 - fits[best].crystal
    predicted += np.median(observed[sure >= 0] - predicted[sure[sure >= 0]], axis=0)
    expected = [
        (first_ns + to_ns(time_s), first_hz + freq_hz) if visible else None
        for (time_s, freq_hz), visible in zip(predicted.tolist(), seen, strict=True)
    ]
    return Assignment(tuple(sure.tolist()), expected)
