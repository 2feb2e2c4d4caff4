"""The error models that a fix weighs: how large the biases are, how rough the links, and whether a channel is bad."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from meolut.arrays import Array, Floats
from meolut.dsp.chirp import ROUGHNESS_DEGREES
from meolut.estimation.batch import MeasurementBatch, gauss_markov_correlation

# What fading adds to FOA, in Hz, with its prior.
_FADING_HZ = {0.0: 0.8, 0.02: 0.04, 0.05: 0.05, 0.12: 0.06, 0.3: 0.04, 0.8: 0.01}
# The same for a log that says nothing of roughness.
_UNMEASURED_HZ = {0.0: 0.85, 0.07: 0.12, 0.25: 0.03}
# A link in a fade is both weak and rough, though a link may also be weak for other reasons: the power of its noise.
_WEAK_LINK_POWER = 0.6
# Links of one burst fade unequally: their variances follow an inverse gamma law with these degrees of freedom.
_FADING_DEGREES = 4.0
# Slow fading shows in half of the roughness's weight, and a little of that goes with what the links share.
_SEEN = 0.42
# The phase may be rougher than the amplitude shows: each factor on the variance, with its prior.
_PHASE_EXCESS = {1.0: 0.8, 4.0: 0.2}
# Fading's share in the FOA rate's variance, over that in FOA's, both relative to noise.
_RATE_SHARE = 0.6
# An oscillator that leaves 1 Hz in FOA leaves about this FOA rate within a burst.
_RATE_BIAS_PER_S = 1.0
_NEGLIGIBLE = 2e-4
# The spread of a bad channel's error: 300 us, 10 Hz and 10 Hz/s, as path.
_BAD = np.array([90e3, 7.4, 7.4])
# The same for an antenna that hears another satellite than it is said to: 20 ms and 3 kHz.
_WRONG_SATELLITE = np.array([6e6, 2200.0, 7.4])
_BAD_CHANNEL_PRIOR = 2e-3
# What a station that is set up wrongly adds to each of its links, as path. The levels are those of a position that is
# 3, 30 or 300 km out, or a time that is 5, 50 or 500 s out; the last is for anything worse.
_WRONG_STATION = np.array([(3e3, 1.1, 0.0), (30e3, 11.0, 0.0), (300e3, 110.0, 0.02), _WRONG_SATELLITE])
# What a disturbed station adds to every link, as path: from 2 us and 0.15 Hz to 60 us and 3 Hz.
_DISTURBANCES = np.array([(600.0, 0.11, 0.0), (1500.0, 0.3, 0.0), (4500.0, 0.9, 0.0), (18e3, 2.2, 0.0)])
# It changes too quickly for calibration to follow: this share is new at each burst, and the rest lasts this long.
_DISTURBANCE_WHITE, _DISTURBANCE_S = 0.25, 300.0
# Errors three times as large as stated.
_NOISY_VARIANCE, _NOISY_PRIOR = 9.0, 0.01


class Errors(NamedTuple):
    """The errors of one observable: each row's expected error, the (n, n) covariance about that, and their prior."""

    mean: Floats
    covariance: Floats
    prior: float = 1.0


class ErrorModel(NamedTuple):
    """One hypothesis of the errors of all three observables."""

    axes: tuple[Errors, ...]
    prior: float
    # The rows that it excludes.
    rejected: tuple[int, ...] = ()
    fades: bool = False
    # The station that it takes to be set up wrongly, if any.
    suspect: str | None = None
    # Whether it takes every link to be worse than calibration says.
    disturbed: bool = False


class ModelSet:
    """Error models as arrays. They share most of their parts, and each part is held once."""

    def __init__(self, models: Sequence[ErrorModel]) -> None:
        distinct = {(axis, id(m.axes[axis])): m.axes[axis] for axis in range(3) for m in models}
        places = {key: place for place, key in enumerate(distinct)}
        self.means, self.covariances = (np.array([errors[part] for errors in distinct.values()]) for part in (0, 1))
        # Each model's three parts, and where each axis's end.
        self.chosen = np.array([[places[axis, id(errors)] for axis, errors in enumerate(m.axes)] for m in models])
        self.ends = self.chosen.max(axis=0) + 1
        self.log_priors = np.log([[m.prior] for m in models])
        self.fades = np.array([int(m.fades) for m in models])
        self.models = np.fromiter(models, object, len(models))

    @classmethod
    def of_covariances(cls, covariances: Floats) -> "ModelSet":
        """The one model of zero mean and those (3, n, n) covariances."""
        return cls([ErrorModel(tuple(Errors(np.zeros(len(each)), each) for each in covariances), 1.0)])


# For TOA and for FOA, the sizes that the slow errors may have. The priors of each sum to 1.
Biases = tuple[Sequence[Errors], Sequence[Errors]]


def stated_biases(batch: MeasurementBatch) -> Biases:
    """The biases of zero mean that the measurements' own `bias_sigma` describe."""
    toa, foa = ([Errors(0 * sigma, np.outer(sigma, sigma) * batch.bias_correlation)] for sigma in batch.bias_sigma)
    return toa, foa


def fading(batch: MeasurementBatch) -> list[tuple[float, Floats]]:
    """The levels of fading that the links' roughness leaves likely: a probability, and each row's added variance."""
    known = np.array([m.roughness_hz is not None for m in batch.measurements])
    if not known.any():
        return [(prior, np.full(len(known), (hz * batch.scale[1, 0]) ** 2)) for hz, prior in _UNMEASURED_HZ.items()]
    seen = (np.array([m.roughness_hz or 0.0 for m in batch.measurements]) * batch.scale[1]) ** 2
    noise = batch.sigma[1] ** 2
    k = ROUGHNESS_DEGREES
    nu = _FADING_DEGREES
    levels = []
    weakness = np.clip(noise / np.median(noise), 0.1, 10) ** _WEAK_LINK_POWER
    for fading_hz, prior in _FADING_HZ.items():
        typical = noise + _SEEN * (fading_hz * batch.scale[1]) ** 2 * weakness
        if fading_hz:
            each = (
                gammaln((nu + k) / 2)
                - gammaln(nu / 2)
                + k / 2 * np.log(2 / nu / typical)
                - (nu + k) / 2 * np.log1p(k * seen / nu / typical)
            )
            variance = np.where(known, (nu * typical + k * seen) / (nu + k), typical)
            # That is the harmonic mean of what the link's variance may be; the plain mean is larger.
            variance = noise + (variance - noise) * (nu + k) / (nu + k - 2)
        else:
            each = -k / 2 * (np.log(noise) + seen / noise)
            variance = noise
        levels.append((np.log(prior) + each[known].sum(), np.maximum(variance - noise, 0) / _SEEN))
    weights = np.exp([log_weight - max(level[0] for level in levels) for log_weight, _ in levels])
    weights /= weights.sum()
    # The rough levels differ less than each link's own evidence does, so they go on as one.
    rough = weights[1:] @ [variance for _, variance in levels[1:]] / (weights[1:].sum() + 1e-300)
    found = [
        (weights[0], levels[0][1]),
        *((weights[1:].sum() * prior, rough * excess) for excess, prior in _PHASE_EXCESS.items()),
    ]
    return [(float(weight), variance) for weight, variance in found if weight > 0.004]


def models(batch: MeasurementBatch, biases: Biases) -> list[ErrorModel]:
    """The error models in which every channel is an inlier, likeliest first."""
    ranges = [Errors(e.mean, e.covariance + batch.noise[0], e.prior) for e in biases[0]]
    found = []
    for weight, variance in fading(batch):
        rate_variance = _RATE_SHARE * variance * (batch.sigma[2] / batch.sigma[1]) ** 2 * batch.has_rate
        wander = np.diag((_RATE_BIAS_PER_S * batch.wander_sigma) ** 2)
        acceleration = Errors(0 * variance, batch.noise[2] + batch.on_uplinks(rate_variance) + wander)
        noise = batch.noise[1] + batch.on_uplinks(variance)
        fades = bool(variance.any())
        rates = [Errors(e.mean, e.covariance + noise, e.prior) for e in biases[1]]
        found += [
            ErrorModel((toa, rate, acceleration), weight * toa.prior * rate.prior, (), fades)
            for toa, rate in product(ranges, rates)
            if weight * toa.prior * rate.prior > _NEGLIGIBLE
        ]
    return sorted(found, key=lambda model: -model.prior)


def _widened(model: ErrorModel, sigmas: Floats, shape: Array, prior: float, rejected: tuple[int, ...]) -> ErrorModel:
    axes = (e._replace(covariance=e.covariance + sigma**2 * shape) for e, sigma in zip(model.axes, sigmas, strict=True))
    return model._replace(axes=tuple(axes), prior=model.prior * prior, rejected=rejected)


def faults(batch: MeasurementBatch, model: ErrorModel, outliers: Sequence[int]) -> Iterator[ErrorModel]:
    """The fault hypotheses about `model`: all errors larger, or one bad antenna, satellite or row of `outliers`."""
    noisy = tuple(e._replace(covariance=_NOISY_VARIANCE * e.covariance) for e in model.axes)
    yield ErrorModel(noisy, model.prior * _NOISY_PRIOR)
    groups: set[tuple[int, ...]] = {(row,) for row in outliers}
    if batch.satellite_count > 3:
        groups |= {
            tuple(np.flatnonzero(names == name).tolist())
            for names in (batch.channels, batch.satellite)
            for name in set(names)
        }
    for rows in sorted(groups):
        marked = np.isin(np.arange(len(batch)), rows)
        yield _widened(
            model, _BAD, np.diag(marked) + (len(rows) > 1) * np.outer(marked, marked), _BAD_CHANNEL_PRIOR, rows
        )


def disturbances(batch: MeasurementBatch, model: ErrorModel, odds: float) -> Iterator[ErrorModel]:
    """The hypotheses that every link is worse than calibration says, one for each level, sharing the prior odds."""
    shape = (1 - _DISTURBANCE_WHITE) * gauss_markov_correlation(batch.satellite, batch.age_s, _DISTURBANCE_S)
    shape += _DISTURBANCE_WHITE * np.eye(len(batch))
    for sigmas in _DISTURBANCES:
        yield _widened(model, sigmas, shape, odds / len(_DISTURBANCES), ())._replace(disturbed=True)


def misassociations(batch: MeasurementBatch, model: ErrorModel) -> Iterator[ErrorModel]:
    """The hypotheses that an antenna is on the wrong satellite, one for each antenna."""
    for name in sorted(set(batch.channels)):
        marked = batch.channels == name
        # Two satellites fit anything, so they could not show that the rest are inliers.
        if np.bincount(batch.emission[~marked], minlength=1).max() > 2:
            yield _widened(
                model,
                _WRONG_SATELLITE,
                np.diag(1.0 * marked),
                _BAD_CHANNEL_PRIOR,
                tuple(np.flatnonzero(marked).tolist()),
            )


def wrong_stations(batch: MeasurementBatch, model: ErrorModel, odds: Mapping[str, float]) -> Iterator[list[ErrorModel]]:
    """For each station in `odds`, `model` with that station's position or time wrong: the mildest error first."""
    for name, prior in odds.items():
        if (marked := batch.stations == name).any():
            # Such an error lasts, and a clock may jump as well.
            lasting = np.outer(marked, marked) * (batch.satellite[:, None] == batch.satellite)
            shape = 0.9 * lasting + 0.1 * np.diag(marked)
            rows = tuple(np.flatnonzero(marked).tolist())
            yield [
                _widened(model, sigmas, shape, prior / len(_WRONG_STATION), rows)._replace(suspect=name)
                for sigmas in _WRONG_STATION
            ]
