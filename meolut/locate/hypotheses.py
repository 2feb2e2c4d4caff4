"""Weighs the explanations of a batch: at rest, adrift, airborne, a bad channel, the mirror image.

Each is solved on its own and gets the probability of the data under it, times its prior. A simpler one
wins unless the data call for more, and the close runners-up widen the error radius.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from meolut.arrays import Floats
from meolut.geo.surface import Surface
from meolut.locate import newton
from meolut.locate.batch import MeasurementBatch
from meolut.locate.newton import Motion, Solution
from meolut.locate.start import starts_m

STATIC = Motion()
ADRIFT = Motion(speed_mps=2.5)
_ELEVATED = Motion(altitude_m=1000.0, altitude_sigma_m=2000.0)
_UNDER_WAY = Motion(speed_mps=15.0)
_ELEVATED_ADRIFT = Motion(speed_mps=2.5, climb_mps=0.3, altitude_m=1000.0, altitude_sigma_m=2000.0)
_LEVEL_FLIGHT = Motion(speed_mps=120.0, climb_mps=0.1, altitude_m=5000.0, altitude_sigma_m=4500.0)
_CLIMBING_FLIGHT = _LEVEL_FLIGHT._replace(climb_mps=10.0)
_PRIORS = {
    STATIC: 0.65,
    ADRIFT: 0.25,
    _ELEVATED: 0.02,
    _UNDER_WAY: 0.02,
    _ELEVATED_ADRIFT: 0.005,
    _LEVEL_FLIGHT: 0.045,
    _CLIMBING_FLIGHT: 0.005,
}
_BAD_CHANNEL_PRIOR = 2e-3
# The spread of a bad channel's error and of an uncalibrated antenna's: 300 us and 10 Hz, as path.
_BAD = np.array([90e3, 7.4])[:, None, None]
_UNCALIBRATED_PRIOR = 1e-3
# The same for an antenna that hears another satellite than it is said to: 20 ms and 3 kHz.
_ASTRAY = np.array([6e6, 2200.0])[:, None, None]
# A raft's velocity changes with every wave.
_WAVES_MPS, _WAVES_PRIOR = 0.4, 0.3
# Errors three times as large as stated.
_NOISY_VARIANCE, _NOISY_PRIOR = 9.0, 0.01
_GOOD_FIT = 0.02


@dataclass(frozen=True)
class Hypothesis:
    solution: Solution
    log_weight: float
    # Which of the batch's measurements it disowns.
    rejected: tuple[int, ...] = ()


class _Trials:
    def __init__(self, batch: MeasurementBatch, surface: Surface) -> None:
        self.batch, self.surface = batch, surface
        self.found: list[Hypothesis] = []
        self.plain = batch.whitening()

    def best(self) -> Hypothesis:
        return max(self.found, key=lambda hypothesis: hypothesis.log_weight)

    def run(
        self,
        motion: Motion,
        starts: Iterable[Floats | Solution],
        whitening: tuple[Floats, float] | None = None,
        prior: float = 1.0,
        rejected: tuple[int, ...] = (),
    ) -> list[Solution]:
        """Returns the distinct solutions that are worth going on from."""
        distinct: list[Solution] = []
        for start in starts:
            state = (start.position_m, start.velocity_mps) if isinstance(start, Solution) else (start,)
            solution = newton.solve(
                self.batch, whitening or self.plain, motion, self.surface, *state, rejected=rejected
            )
            if solution and not any(same_place(solution, other) for other in distinct):
                distinct.append(solution)
                self.found.append(Hypothesis(solution, solution.evidence + np.log(prior * _PRIORS[motion]), rejected))
        least = min((solution.chi2 for solution in distinct), default=0.0)
        return [solution for solution in distinct if solution.chi2 < 10 * least + 100]


def same_place(a: Solution, b: Solution, sigmas: float = 1.0) -> bool:
    sigma_m = np.sqrt(min(np.trace(solution.covariance[:2, :2]) for solution in (a, b)))
    return bool(np.linalg.norm(a.position_m - b.position_m) < sigmas * sigma_m)


def degrees_of_freedom(batch: MeasurementBatch) -> int:
    return 2 * len(batch.differencing) - 2


def fits(batch: MeasurementBatch, solution: Solution, level: float = _GOOD_FIT) -> bool:
    return degrees_of_freedom(batch) < 1 or bool(chdtrc(degrees_of_freedom(batch), solution.chi2) > level)


def weigh(batch: MeasurementBatch, surface: Surface, doubt_clocks: bool = False) -> list[Hypothesis]:
    """Best first; empty if no place on Earth explains the batch.

    `doubt_clocks` is for a station that relies on reference beacons and has not heard one yet.
    """
    trials = _Trials(batch, surface)
    grid = starts_m(batch)
    at_rest = trials.run(STATIC, grid)
    if at_rest and any(m.atmosphere for m in batch.measurements):
        delays, covariance = batch.atmosphere(trials.best().solution.position_m)
        batch.observed -= delays
        batch.covariance += covariance
        trials = _Trials(batch, surface)
        at_rest = trials.run(STATIC, at_rest)
    places = trials.run(ADRIFT, at_rest or grid) or at_rest
    trials.run(_ELEVATED, at_rest)
    plain = trials.found and trials.best().solution.motion == STATIC and fits(batch, trials.best().solution)
    if doubt_clocks or not plain:
        _try_harder(trials, places, 1.0 if doubt_clocks else _UNCALIBRATED_PRIOR)
        # An aircraft has so many unknowns that it can fit a wrong satellite too.
        if not (trials.found and fits(batch, best := trials.best().solution) and not best.motion.altitude_m):
            _without_each_antenna(trials)
    return sorted(trials.found, key=lambda hypothesis: -hypothesis.log_weight)


def _try_harder(trials: _Trials, places: list[Solution], uncalibrated_prior: float) -> None:
    batch = trials.batch
    explained = bool(trials.found) and fits(batch, trials.best().solution)
    starts: list[Floats | Solution] = [*places] if explained else [*places, *starts_m(batch, airborne=True)]
    for motion in (_UNDER_WAY, _ELEVATED_ADRIFT, _LEVEL_FLIGHT, _CLIMBING_FLIGHT):
        starts = [*trials.run(motion, starts)] or starts
    starts = [*places[:2]] or starts
    noisy = batch.whitening((_NOISY_VARIANCE - 1) * batch.covariance)
    loose = batch.whitening(_BAD**2 * (batch.antennas[:, None] == batch.antennas))
    for motion in (STATIC, ADRIFT):
        trials.run(motion, starts, noisy, _NOISY_PRIOR)
        trials.run(motion, starts, loose, uncalibrated_prior)
    if not trials.found:
        return
    if batch.bursts > 1:
        trials.run(ADRIFT, starts, batch.whitening(_waves(batch, trials.best().solution)), _WAVES_PRIOR)
    for rows, together in _suspects(trials):
        marked = np.isin(np.arange(len(batch.burst)), rows)
        whitening = batch.whitening(_BAD**2 * (np.diag(marked) + together * np.outer(marked, marked)))
        for motion in (STATIC, ADRIFT):
            trials.run(motion, starts, whitening, _BAD_CHANNEL_PRIOR, rows)


def _without_each_antenna(trials: _Trials) -> None:
    """A wrong satellite is too far off to be found from any fit that includes it, so each search starts afresh."""
    batch = trials.batch
    for name in sorted(set(batch.antennas)):
        marked = batch.antennas == name
        # Two satellites fit anything, so they could not show that the rest is sound.
        if np.bincount(batch.burst[~marked], minlength=1).max() < 3:
            continue
        rows = tuple(np.flatnonzero(marked).tolist())
        whitening, starts = batch.whitening(_ASTRAY**2 * np.diag(marked)), starts_m(batch, rejected=rows)
        at_rest = trials.run(STATIC, starts, whitening, _BAD_CHANNEL_PRIOR, rows)
        trials.run(ADRIFT, at_rest, whitening, _BAD_CHANNEL_PRIOR, rows)


def _waves(batch: MeasurementBatch, solution: Solution) -> Floats:
    lines_m = batch.satellite_m - solution.position_m
    lines = lines_m / np.linalg.norm(lines_m, axis=1, keepdims=True)
    return np.multiply.outer([0, _WAVES_MPS**2], lines @ lines.T * batch.same_burst)


def _suspects(trials: _Trials) -> Iterator[tuple[tuple[int, ...], bool]]:
    """The channels, and the single measurement, whose removal would help a static or a drifting fit most."""
    batch, matrices = trials.batch, trials.plain[0]
    groups = {tuple(np.flatnonzero(names == name)) for names in (batch.antennas, batch.satellites) for name in names}
    if len(set(batch.satellites)) < 4:
        groups = set()
    if batch.bursts > 1:
        groups |= {(row,) for row in range(len(batch.burst))}
    chosen = set()
    for motion in (STATIC, ADRIFT):
        plain = [h.solution for h in trials.found if h.solution.motion == motion]
        if not plain or not groups:
            continue
        solution = plain[0]
        residuals_and_jacobian = batch.residuals_and_jacobian(solution.position_m, np.zeros(3))[
            ..., 1 : 7 if motion.moves else 4
        ]
        design = (matrices @ residuals_and_jacobian).reshape(-1, residuals_and_jacobian.shape[-1])
        basis = np.linalg.qr(design)[0]
        errors = (matrices @ solution.residuals_and_jacobian[..., None]).ravel()
        errors -= basis @ (basis.T @ errors)
        gains = {}
        for rows in groups:
            pair = np.zeros((2, *matrices.shape[:2]))
            pair[[0, 1], [0, 1]] = matrices[:, :, rows].sum(axis=2)
            shifts = pair.reshape(2, -1)
            shifts -= shifts @ basis @ basis.T
            gains[rows] = np.sum((shifts @ errors) ** 2 / (np.sum(shifts**2, axis=1) + 1e-30))
        chosen |= set(sorted(gains, key=gains.__getitem__)[-2:])
    for rows in sorted(chosen):
        yield tuple(map(int, rows)), len(rows) > 1
