"""Which satellite relayed which copy of a burst, where wide-beam antennas hear them all.

The copies on one clock share its offsets, so their differences depend on the emitter's position alone. Two differences
overdetermine it, on one clock or on several, and the wrong satellites then fit no position.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.batch import SCALE
from meolut.estimation.error_models import ModelSet
from meolut.estimation.model import RANGE, RANGE_RATE, at_rest, predict_at_rest, visible
from meolut.estimation.motions import CRUISING
from meolut.estimation.observations import UNMEASURED_MPS2, Observations
from meolut.estimation.solver import ALL_MOTIONS, Solver
from meolut.geo.frames import globe_m

MIN_DIFFERENCES = 2
# A copy is given a satellite only if assignments with this share of the probability agree on it.
_CERTAINTY = 0.99
_UNITS = np.abs(SCALE)
# The least error allowed for: a demodulator's timing and frequency, or a real station's scatter.
_LEAST_SIGMAS = _UNITS * (50e-6, 2.0)
# How closely a copy must match, in a cell of the grid and at a solved position. An aircraft may add 250 Hz, at a cost.
_CELL_SIGMAS, _SOLVED_SIGMAS = _UNITS * (5e-4, 30.0), _UNITS * (1.5e-4, 8.0)
_AIRBORNE_MPS = 250.0 * _UNITS[RANGE_RATE]
_AIRBORNE_CHI2 = 5.0
# A copy may have come through a satellite that is not listed. This is its prior, spread over 40 ms and 8 kHz.
_LOG_AREA = np.log(np.prod(_UNITS * (0.04, 8e3)))
_LOG_STRAY, _STRAY_CHI2 = np.log(0.03) - _LOG_AREA, 14.0
# So many of a clock's strongest copies try every satellite; one of them may be a stray.
_ANCHORS = 2
# Assignments that are solved, for each clock. They must match within this chi-squared of the best.
_GUESSES, _GUESS_CHI2 = 24, 45.0

Choice = tuple[int, ...]


class Copies(NamedTuple):
    """The c copies that one clock heard, strongest first, each as it would be through each of s satellites.

    Attributes:
        satellites: (s, 3, 3) states.
        possible: (c, s) mask of the pairs to consider. A copy whose satellite is known has only that one.
        values, bias_sigma: (2, c, s) range and range rate, up to the clock's offsets; and their slow errors.
        crystal: (2, c, s) change in the values for one standard deviation of the clock's frequency error.
    """

    satellites: Floats
    possible: Array
    values: Floats
    bias_sigma: Floats
    crystal: Floats


class Assignment(NamedTuple):
    """For each clock, the index of each copy's satellite, or -1 if that is in doubt; and the emitter's rough state."""

    satellites: list[Choice]
    state: Floats


class _Fit(NamedTuple):
    log_likelihood: float
    state: Floats
    # The copy that fits worst, counted through all the clocks.
    worst: int


@kernel
def match_copies(predicted: Array, seen: Array, possible: Array, values: Array, sigmas: Array) -> tuple[Floats, Array]:
    """The chi-squared and the satellites chosen, at each position, for each satellite of each anchor."""
    (copies, satellites), places = possible.shape, seen.shape[1]
    anchors = min(_ANCHORS, copies - 1)
    chi2 = np.full((anchors * satellites, places), _STRAY_CHI2 * copies)
    chosen = np.full((anchors * satellites, places, copies), -1, np.int16)
    taken = np.empty(satellites, np.bool_)
    for option in range(len(chi2)):
        anchor, own = divmod(option, satellites)
        for place in range(places if possible[anchor, own] else 0):
            if not seen[own, place]:
                continue
            offset_m = values[RANGE, anchor, own] - predicted[RANGE, own, place]
            offset_mps = values[RANGE_RATE, anchor, own] - predicted[RANGE_RATE, own, place]
            taken[:] = False
            taken[own], chosen[option, place, anchor], chi2[option, place] = True, own, 0.0
            for copy in range(copies):
                best, least = -1, _STRAY_CHI2
                for s in range(satellites if copy != anchor else 0):
                    cost = ((values[RANGE, copy, s] - predicted[RANGE, s, place] - offset_m) / sigmas[RANGE]) ** 2
                    if cost < least and possible[copy, s] and seen[s, place] and not taken[s]:
                        square = (values[RANGE_RATE, copy, s] - predicted[RANGE_RATE, s, place] - offset_mps) ** 2
                        cost += min(square / sigmas[RANGE_RATE] ** 2, _AIRBORNE_CHI2 + square / _AIRBORNE_MPS**2)
                        if cost < least:
                            best, least = s, cost
                chi2[option, place] += least if copy != anchor else 0.0
                if best >= 0:
                    taken[best], chosen[option, place, copy] = True, best
    return chi2, chosen


def _differences(clocks: Sequence[Copies], choice: Sequence[int]) -> int:
    return sum(max(sum(s >= 0 for s in own) - 1, 0) for own in _by_clock(clocks, choice))


def _by_clock(clocks: Sequence[Copies], choice: Sequence[int]) -> list[Choice]:
    """Splits a choice for all the copies. A clock's lone copy says nothing, and so counts as unassigned."""
    rest = iter(choice)
    parts = [tuple(next(rest) for _ in each.possible) for each in clocks]
    return [own if sum(s >= 0 for s in own) > 1 else (-1,) * len(own) for own in parts]


def _guesses(clocks: Sequence[Copies], places_m: Floats, sigmas: Floats) -> Iterator[tuple[Choice, Floats]]:
    """The assignments that match best at those positions, each with its position."""
    matches = [
        match_copies(
            predict_at_rest(c.satellites, places_m),
            visible(c.satellites, places_m),
            c.possible,
            c.values.copy(),
            sigmas,
        )
        for c in clocks
    ]
    options = [chi2.argmin(axis=0) for chi2, _ in matches]
    least = [chi2.min(axis=0) for chi2, _ in matches]
    # Each clock in turn tries all its options, beside the other clocks' best.
    totals = np.concatenate([chi2 + sum(least) - own for (chi2, _), own in zip(matches, least, strict=True)])
    labels = [(clock, option) for clock, (chi2, _) in enumerate(matches) for option in range(len(chi2))]
    near = np.flatnonzero(totals < totals.min() + _GUESS_CHI2)
    found: set[Choice] = set()
    for at in near[np.argsort(totals.take(near))[: 20 * _GUESSES * len(clocks)]].tolist():
        row, place = divmod(at, len(places_m))
        parts = (
            chosen[labels[row][1] if clock == labels[row][0] else options[clock][place], place].tolist()
            for clock, (_, chosen) in enumerate(matches)
        )
        choice = sum(_by_clock(clocks, [s for part in parts for s in part]), ())
        if choice not in found and _differences(clocks, choice) >= MIN_DIFFERENCES:
            found.add(choice)
            yield choice, places_m[place]
        if len(found) >= _GUESSES * len(clocks):
            return


def _fit(clocks: Sequence[Copies], choice: Choice, place_m: Floats) -> _Fit | None:
    """The marginal likelihood of one assignment, over every motion."""
    rows = [(k, c, s) for k, own in enumerate(_by_clock(clocks, choice)) for c, s in enumerate(own) if s >= 0]
    values, bias_sigma, crystal = np.zeros((3, 3, len(rows)))
    for row, (k, c, s) in enumerate(rows):
        values[:2, row], bias_sigma[:2, row], crystal[:2, row] = (each[:, c, s] for each in clocks[k][2:])
    sigma = np.hypot(bias_sigma, np.append(_LEAST_SIGMAS, UNMEASURED_MPS2)[:, None])
    clock, states = np.array([k for k, _, _ in rows]), np.array([clocks[k].satellites[s] for k, _, s in rows])
    solver = Solver(observed := Observations(0 * clock, clock, np.arange(len(rows)), values, sigma, states))
    noise = sigma[:, None] ** 2 * np.eye(len(rows)) + crystal[:, None] * crystal[..., None] * (clock[:, None] == clock)
    # An aircraft's prior lets the iteration reach the right position whatever the emitter does.
    at = solver.converge(at_rest(place_m), CRUISING, model := ModelSet.of_covariances(noise))
    if not (at and len(found := solver.evaluate(at, ALL_MOTIONS, model))):
        return None
    # The likelihood must be a true density, to be set against that of a stray. No FOA rate is part of it.
    constant = observed.differences * np.log(UNMEASURED_MPS2 / (2 * np.pi)) + np.log(np.diff(observed.groups)).sum() / 2
    residuals = observed.about_medians(observed.residuals(found.state[0])[0])
    worst = np.flatnonzero(np.array(choice) >= 0)[np.argmax(np.sum((residuals / sigma) ** 2, axis=0))]
    return _Fit(found.log_likelihood + constant - _LOG_STRAY * observed.differences, found.state[0], int(worst))


def _add_fits(clocks: Sequence[Copies], places_m: Floats, sigmas: Floats, fits: dict[Choice, _Fit | None]) -> None:
    """Solves each guess, and drops its worst copy for as long as that helps."""
    for choice, place_m in _guesses(clocks, places_m, sigmas):
        before = -np.inf
        while _differences(clocks, choice) >= MIN_DIFFERENCES and choice not in fits:
            fits[choice] = fit = _fit(clocks, choice, place_m)
            if not fit or fit.log_likelihood < before:
                break
            fewer = [-1 if copy == fit.worst else s for copy, s in enumerate(choice)]
            choice = sum(_by_clock(clocks, fewer), ())
            before = fit.log_likelihood


def assign(clocks: Sequence[Copies]) -> Assignment | None:
    """The copies' satellites; None unless enough are certain to place the emitter. Each clock needs two copies."""
    if sum(len(each.possible) - 1 for each in clocks) < MIN_DIFFERENCES:
        return None
    tried: dict[Choice, _Fit | None] = {}
    in_view = np.sum([visible(each.satellites, globe_m()).sum(axis=0) for each in clocks], axis=0) > MIN_DIFFERENCES
    if in_view.any():
        _add_fits(clocks, globe_m()[in_view], _CELL_SIGMAS, tried)
    if len(clocks) > 1 and (ranked := sorted(filter(None, tried.values()), key=lambda fit: -fit.log_likelihood)):
        # Within a cell's wide tolerance, a clock with two copies often prefers the wrong pair.
        _add_fits(clocks, np.array([fit.state[0] for fit in ranked[:4]]), _SOLVED_SIGMAS, tried)
    if not (fits := {choice: fit for choice, fit in tried.items() if fit}):
        return None
    best = max(fits, key=lambda choice: fits[choice].log_likelihood)
    # The last stands for the answers with one difference, which fit anywhere and so were not tried.
    logs = np.array([*(fit.log_likelihood for fit in fits.values()), -_LOG_AREA - _LOG_STRAY])
    weights = np.exp(logs - np.logaddexp.reduce(logs))[:-1]
    certain = np.where(weights @ (np.array(list(fits)) == best) > _CERTAINTY, best, -1).tolist()
    if _differences(clocks, certain) < MIN_DIFFERENCES:
        return None
    return Assignment(_by_clock(clocks, certain), fits[best].state)
