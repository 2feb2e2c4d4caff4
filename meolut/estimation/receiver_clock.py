"""The time offset and frequency offset of free-running receiver clocks, from how each beacon's copies differ.

Repeaters that are off their figures look much like such offsets, so their biases are unknowns too.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.gaussian import NormalEquations
from meolut.estimation.model import RANGE_ACCELERATION, RANGE_RATE, predict_at_rest
from meolut.estimation.parameters import Blocks
from meolut.estimation.solver import Linearisation, Solver
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, to_ns
from meolut.records import Json, Measurement

# The hyperparameters are standard deviations, each with its prior: from NTP to a clock set by hand, from a TCXO to a
# plain crystal, and what the repeaters add in seconds and hertz to their stated errors.
_TIME_S = {0.03: 0.6, 0.3: 0.25, 2.0: 0.15}
_FREQUENCY = {2e-6: 0.5, 12e-6: 0.25, 60e-6: 0.25}
_REPEATERS = {(0.0, 0.0): 0.6, (3e-6, 0.3): 0.3, (30e-6, 3.0): 0.1}
_CLOCK_SIGMAS, _REPEATER_SIGMAS = np.transpose(
    [((time_s, frequency), more) for time_s, frequency, more in product(_TIME_S, _FREQUENCY, _REPEATERS)], (1, 0, 2)
)
_LOG_PRIORS = np.log(list(product(_TIME_S.values(), _FREQUENCY.values(), _REPEATERS.values()))).sum(axis=1)
# A beacon's speed, and a factor on its errors: at rest, afloat, in flight, or with a copy badly measured.
_MOTIONS = {(0.0, 1.0): 0.6, (1.0, 1.0): 0.33, (100.0, 1.0): 0.04, (0.0, 15.0): 0.03}
_POSITION_M = (1e6, 1e6, 1e3)
# What one beacon's own path may add, in seconds and hertz, if the station has an error floor.
_PATH_FLOOR = np.array([[3e-6], [0.06]])
# Where each generation sends, by the length of its ID.
_SENT_HZ = {15: (406.02e6, 406.08e6), 23: (406.048e6, 406.052e6)}
_SENT_SIGMA_HZ = 2e3
_KEPT_NS, _MAX_BEACONS = 600 * NS, 24
# In one burst a time offset looks like velocity, so several joint hypotheses of the beacons' motions are kept.
_JOINT_HYPOTHESES, _PRUNE_LOG_ODDS = 4, 9.0
_LOG_JUMP = np.log(1e-5)


class ClockError(NamedTuple):
    """How far a clock reads ahead, by what share its crystal is fast, and the standard deviations of both."""

    offset_s: float = 0.0
    frequency_offset: float = 0.0
    offset_sigma_s: float = 0.0
    frequency_sigma: float = 0.0


@dataclass(frozen=True, eq=False)
class _Burst:
    """What one burst says under one hypothesis of its beacon's motion."""

    time_ns: int
    # Its blocks are ("clock", name), with both offsets, and ("repeater", satellite), with the TOA and FOA biases.
    equations: NormalEquations
    # The stated standard deviations of each repeater's block.
    stated: dict[Hashable, tuple[float, float]]
    # By clock: the frequency offsets that would put the beacon within its band, and the drift of the local oscillator.
    frequency_range: dict[str, Floats]
    drift_hz_s: dict[str, float]


def _hypotheses(batch: MeasurementBatch, at: Linearisation) -> list[tuple[float, _Burst]]:
    """The log prior and the data of each motion, with the clocks' corrections so far taken out again."""
    rows, scale = batch.measurements, batch.scale
    applied = np.array([m.clock_correction or (0.0, 0.0) for m in rows])
    residuals = at.residuals[:2] + np.einsum("ank,nk->an", batch.clock_partials, applied)
    clocks = {m.clock: np.array([each.clock == m.clock for each in rows]) for m in rows if m.free_running}
    stated: dict[Hashable, tuple[float, float]] = {
        ("repeater", m.satellite): (m.toa_bias_sigma_s, m.foa_bias_sigma_hz) for m in rows
    }
    partials: dict[Hashable, Floats] = {name: at.partials(name)[:2] for name in ("position", "velocity")}
    partials |= {("clock", name): batch.clock_partials * own[:, None] for name, own in clocks.items()}
    for block in stated:
        through = np.array([("repeater", m.satellite) == block for m in rows])
        partials[block] = np.diag(SCALE)[:, None] * through[:, None]
    noise = np.transpose([(m.toa_sigma_s, max(m.foa_sigma_hz, m.roughness_hz or 0.0)) for m in rows])
    sigma = np.hypot(np.abs(scale[:2]) * noise, np.minimum(batch.bias_sigma, np.abs(scale[:2]) * _PATH_FLOOR))
    equations = NormalEquations.of(residuals, partials, sigma[:, None] ** 2 * np.eye(len(rows)), batch.reference)
    range_rate_mps = predict_at_rest(batch.satellite_states, at.state[0])[RANGE_RATE]
    sent_hz = np.array([m.foa_hz for m in rows]) * (1 + range_rate_mps / C_MPS)
    ground_hz = np.array([m.ground_hz or BAND_CENTER_HZ for m in rows])
    allowed = (np.array(_SENT_HZ[len(rows[0].hex_id)])[:, None] - sent_hz) / ground_hz + applied[:, 1]
    drift_hz_s = at.residuals[RANGE_ACCELERATION] / scale[RANGE_ACCELERATION]
    burst = _Burst(
        rows[0].toa_ns,
        equations,
        stated,
        {name: allowed[:, own].mean(axis=1) for name, own in clocks.items()},
        {name: float(np.average(drift_hz_s[own], weights=sigma[1, own] ** -2)) for name, own in clocks.items()},
    )
    found = []
    for (speed_mps, factor), prior in _MOTIONS.items():
        half_log_det = equations.half_log_det + 2 * batch.differences * np.log(factor)
        scaled = NormalEquations(equations.blocks, equations.gram / factor**2, half_log_det)
        own = scaled.marginalise({"position": _POSITION_M, "velocity": [speed_mps]})
        found.append((np.log(prior), replace(burst, equations=own)))
    return found


class _ClockPosterior(NamedTuple):
    """For each set of hyperparameters: its log weight, and the means and variances of each clock's two offsets."""

    log_weights: Floats
    means: dict[str, Floats]
    variances: dict[str, Floats]

    @property
    def log_likelihood(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))


def _band_constraint(name: str, bursts: Sequence[_Burst]) -> NormalEquations:
    """Every beacon sends within its band, which bounds a clock's frequency offset."""
    ranges = np.array([burst.frequency_range[name] for burst in bursts if name in burst.frequency_range])
    low, high = ranges[:, 0].max(), ranges[:, 1].min()
    sigma = np.hypot((high - low) / (12**0.5 if high > low else 1), _SENT_SIGMA_HZ / 1.5e9)
    row = np.array([(low + high) / 2, 0, 1]) / sigma
    return NormalEquations(Blocks({("clock", name): 2}), np.outer(row, row), np.zeros(()))


def _solve(bursts: Sequence[_Burst], equations: Sequence[NormalEquations]) -> list[_ClockPosterior]:
    """A posterior for each of the alternatives along the first axis of the equations' stack, or else just one."""
    if not bursts:
        return [_ClockPosterior(_LOG_PRIORS, {}, {})]
    clocks = dict.fromkeys(name for burst in bursts for name in burst.frequency_range)
    stated = {block: sigmas for burst in bursts for block, sigmas in burst.stated.items()}
    repeaters = {block: np.hypot(sigmas, _REPEATER_SIGMAS) for block, sigmas in stated.items()}
    offsets: dict[Hashable, Floats] = {("clock", name): _CLOCK_SIGMAS for name in clocks}
    whole = NormalEquations.total([*equations, *(_band_constraint(name, bursts) for name in clocks)])
    size = whole.gram.shape[-1]
    whole = NormalEquations(whole.blocks, whole.gram.reshape(-1, 1, size, size), whole.half_log_det.reshape(-1, 1))
    found = whole.solve(repeaters | offsets, offsets)
    variances = np.diagonal(found.covariance, axis1=2, axis2=3)
    return [
        _ClockPosterior(
            _LOG_PRIORS + own, *({n: each[:, found.blocks["clock", n]] for n in clocks} for each in moments)
        )
        for own, *moments in zip(found.log_likelihood, found.mean, variances, strict=True)
    ]


class _JointHypothesis(NamedTuple):
    """Each beacon's newest burst, under one hypothesis of its motion. `before` leaves out the newest beacon."""

    log_weight: float
    beacons: dict[str, _Burst]
    posterior: _ClockPosterior
    before: _ClockPosterior


class ReceiverClockEstimator:
    """Learns any number of free-running clocks together, from the last ten minutes' beacons."""

    def __init__(self) -> None:
        self._hypotheses = [_JointHypothesis(0.0, {}, *_solve([], []) * 2)]

    def learn(self, burst: Sequence[Measurement], start_m: Floats) -> dict[str, ClockError]:
        """The error of each of the burst's free-running clocks. `start_m` is where to look for its beacon.

        The standard deviations leave out the burst's own beacon, whose fix would otherwise count its data twice.
        """
        now_ns, batch = burst[0].toa_ns, MeasurementBatch([burst])
        if batch.differences > 1:
            self._add(burst[0].hex_id, now_ns, _hypotheses(batch, Solver(batch).roughly(start_m)))
        return self.errors((m.clock for m in burst if m.free_running), now_ns)

    def errors(self, clocks: Iterable[str], now_ns: int = 0) -> dict[str, ClockError]:
        """The errors of those clocks, as for the beacon that was learnt from last. An unknown clock gets the prior."""
        # A clock that counts its crystal's samples has moved on since the older bursts.
        age_s = np.mean([(now_ns - each.time_ns) / NS for each in self._hypotheses[0].beacons.values()] or [0.0])
        errors = {}
        for name in dict.fromkeys(clocks):
            found = self._moments(name, without_newest=True)
            # A record keeps the clock's own time until the sky clearly shows better.
            offset_s = found.offset_s * (abs(found.offset_s) > 3 * self._moments(name).offset_sigma_s)
            sigma_s = math.hypot(found.offset_sigma_s, found.frequency_offset * age_s, found.offset_s - offset_s)
            errors[name] = found._replace(offset_s=offset_s, offset_sigma_s=sigma_s)
        return errors

    def _add(self, hex_id: str, now_ns: int, motions: Sequence[tuple[float, _Burst]]) -> None:
        # The first stands for a clock that has jumped. Hypotheses that differed only in a forgotten burst become one.
        pasts: dict[tuple[tuple[str, _Burst], ...], float] = {(): _LOG_JUMP}
        for joint in self._hypotheses:
            kept = [(n, b) for n, b in joint.beacons.items() if n != hex_id and abs(now_ns - b.time_ns) < _KEPT_NS]
            key = tuple(kept[1 - _MAX_BEACONS :])
            pasts[key] = np.logaddexp(pasts.get(key, -np.inf), joint.log_weight)
        found, newest, each = [], motions[0][1], [own.equations for _, own in motions]
        stack = NormalEquations(
            each[0].blocks, np.array([e.gram for e in each]), np.array([e.half_log_det for e in each])
        )
        for past, log_weight in pasts.items():
            bursts = [burst for _, burst in past]
            equations = [NormalEquations.total([burst.equations for burst in bursts])] if bursts else []
            (before,) = _solve(bursts, equations)
            for (log_prior, own), after in zip(motions, _solve([*bursts, newest], [*equations, stack]), strict=True):
                gain = log_prior + after.log_likelihood - before.log_likelihood
                found.append(_JointHypothesis(log_weight + gain, dict(past) | {hex_id: own}, after, before))
        found.sort(key=lambda joint: -joint.log_weight)
        self._hypotheses = [
            joint._replace(log_weight=joint.log_weight - found[0].log_weight)
            for joint in found[:_JOINT_HYPOTHESES]
            if joint.log_weight > found[0].log_weight - _PRUNE_LOG_ODDS
        ]

    def _moments(self, name: str, without_newest: bool = False) -> ClockError:
        joints = self._hypotheses
        logs = np.concatenate([j.log_weight + j.posterior.log_weights - j.posterior.log_likelihood for j in joints])
        means = np.vstack([j.posterior.means.get(name, 0 * _CLOCK_SIGMAS) for j in joints])
        variances = np.vstack(
            [(j.before if without_newest else j.posterior).variances.get(name, _CLOCK_SIGMAS**2) for j in joints]
        )
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        mean = weights @ means
        return ClockError(*mean.tolist(), *np.sqrt(weights @ (variances + (means - mean) ** 2)).tolist())

    def summary(self, name: str) -> Json | None:
        """One clock's figures for status; None until a burst has said something of it."""
        if not (bursts := [each for each in self._hypotheses[0].beacons.values() if name in each.drift_hz_s]):
            return None
        found = self._moments(name)
        newest = [each.drift_hz_s[name] for each in bursts[-5:] if bursts[-1].time_ns - each.time_ns < 5 * NS]
        return {
            "crystal_ppm": round(1e6 * found.frequency_offset, 1),
            "crystal_sigma_ppm": math.ceil(1e7 * found.frequency_sigma) / 10,
            "drift_hz_s": round(-float(np.median(newest)), 2),
            "late_s": round(found.offset_s, 3),
            "late_sigma_s": round(found.offset_sigma_s, 3),
            "beacons": len(bursts),
        }


def recorrected(burst: Sequence[Measurement], errors: Mapping[str, ClockError]) -> list[Measurement]:
    """The measurements as if those errors had been corrected, in place of the ones that were.

    Only the differences on each clock change. The satellites' states stay, since the partials allow for their motion.
    """
    firsts, found = dict[str, Measurement](), []
    for m in burst:
        if error := errors.get(m.clock):
            change = np.subtract(error[:2], m.clock_correction or (0.0, 0.0))
            toa_s, foa_hz = np.array(m.clock_partials(firsts.setdefault(m.clock, m))) @ change
            m = replace(
                m,
                toa_ns=m.toa_ns - to_ns(toa_s),
                foa_hz=m.foa_hz - float(foa_hz),
                clock_correction=(error.offset_s, error.frequency_offset),
                clock_sigmas=(error.offset_sigma_s, error.frequency_sigma),
            )
        found.append(m)
    return found
