"""Finds the odd dish out. Each is held against the median of all, so that one bad dish accuses no good one."""

import math
from collections.abc import Mapping

import numpy as np

from meolut.checks.finding import Finding
from meolut.estimation.survey import SurveyPosterior
from meolut.records import Json

# A dish is odd if it lies so far from the median in time, in frequency or in C/N0, and so many standard deviations.
_LIMITS = {"late_s": 60e-6, "high_hz": 6.0}
_WEAK_DB, _SIGMAS = 5.0, 4.0
_LEAST_BEACONS, _LEAST_SCATTER_DB = 3, 1.5
# The median of samples from a flat-topped distribution scatters this much more than their mean.
_MEDIAN_SCATTER = 1.5
# Nobody can be outvoted among fewer.
_LEAST_DISHES = 3


def _biased(found: SurveyPosterior) -> dict[str, Json]:
    """The dishes whose time or frequency is odd, with how far."""
    weights, odd = found.weights / found.weights.sum(), dict[str, Json]()
    links = np.array(list(found.biases.values()))
    means = np.einsum("h,lhk->lk", weights, links[:, :, 0])
    sigmas = np.sqrt(np.einsum("h,lhk->lk", weights, links[:, :, 1] ** 2 + (links[:, :, 0] - means[:, None]) ** 2))
    # If all the dishes scatter widely, none is the odd one.
    sigmas = np.maximum(sigmas, 1.5 * np.median(np.abs(means), axis=0))
    for (name, _), mean, sigma in zip(found.biases, means.tolist(), sigmas.tolist(), strict=True):
        for (key, limit), value, deviation in zip(_LIMITS.items(), mean, sigma, strict=True):
            if abs(value) > max(limit, _SIGMAS * deviation):
                odd.setdefault(name, {})[key] = float(f"{value:.3g}")
    return odd


def _weak(relative_db: Mapping[str, Mapping[str, float]], rises_db: Mapping[str, float]) -> dict[str, float]:
    """The dishes that hear the beacons, or else the repeaters' noise, far more weakly than the others; and how far."""
    enough = {name: np.array(list(own.values())) for name, own in relative_db.items() if len(own) >= _LEAST_BEACONS}
    found = {}
    if len(rises_db) >= _LEAST_DISHES and (usual := 10 ** (float(np.median(list(rises_db.values()))) / 10) - 1) > 0.4:
        shares = {name: max(10 ** (rise_db / 10) - 1, 0.01 * usual) / usual for name, rise_db in rises_db.items()}
        found = {name: 10 * math.log10(share) for name, share in shares.items() if share < 10 ** (-_WEAK_DB / 10)}
    if len(enough) >= _LEAST_DISHES:
        scatter_db = max(float(np.quantile([own.std(ddof=1) for own in enough.values()], 0.75)), _LEAST_SCATTER_DB)
        middle_db = np.median([np.median(own) for own in enough.values()])
        for name, own in enough.items():
            if (loss_db := float(middle_db - np.median(own))) > max(
                _WEAK_DB, _SIGMAS * _MEDIAN_SCATTER * scatter_db / len(own) ** 0.5
            ):
                found[name] = -loss_db
    return found


def in_words(odd: Json) -> str:
    """What is odd about one dish."""
    late_s, high_hz, gain_db = (odd.get(key, 0.0) for key in ("late_s", "high_hz", "gain_db"))
    parts = (
        f"{abs(late_s) * 1e6:.0f} us {'late' if late_s > 0 else 'early'}" * bool(late_s),
        f"{abs(high_hz):.0f} Hz {'high' if high_hz > 0 else 'low'}" * bool(high_hz),
        f"{-gain_db:.0f} dB down" * bool(gain_db),
    )
    return " and ".join(filter(None, parts))


def antennas(
    dishes: int,
    survey: SurveyPosterior | None,
    relative_db: Mapping[str, Mapping[str, float]],
    rises_db: Mapping[str, float],
) -> Finding:
    """Whether the dishes agree. The value gives `late_s`, `high_hz` or `gain_db` for each that does not."""
    if dishes < _LEAST_DISHES:
        return Finding(None, None, "it takes three dishes or more to find the odd one out")
    surveyed = bool(survey and survey.biases and survey.weights.sum() > 0.5)
    odd = _biased(survey) if survey and surveyed else {}
    for name, gain_db in _weak(relative_db, rises_db).items():
        odd.setdefault(name, {})["gain_db"] = round(gain_db, 1)
    if odd:
        remedies = {"late_s": "its PPS and time tags", "high_hz": "its reference", "gain_db": "its aim and amplifier"}
        texts = (
            f"{name} is {in_words(own)} against the median. Check {' and '.join(remedies[key] for key in own)}"
            for name, own in sorted(odd.items())
        )
        return Finding(False, odd, ". ".join(texts))
    if not surveyed or max(map(len, relative_db.values()), default=0) < _LEAST_BEACONS:
        return Finding(None, None, f"it takes bursts of {_LEAST_BEACONS} beacons or more")
    return Finding(True, {}, "no dish stands out from the others in time, frequency or strength")
