"""Searches for a set-up under which one burst's copies fit the sky, when the stated one is too far out to start from.

The copies are matched to satellites on a coarse grid of sites, times and beacon positions. The best matches are then
refined together by robust Gauss-Newton steps, after which a wrong one no longer fits.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.estimation import model
from meolut.estimation.assignment import match_copies
from meolut.estimation.batch import SCALE
from meolut.estimation.parameters import Blocks
from meolut.estimation.survey import SetUp
from meolut.geo.frames import globe_m, place_of, to_ecef, to_geodetic

# Orbits are sampled this far apart, and their arcs are good to a metre in between.
ARC_STEP_S = 900
_TIME_STEP_S, _NEAR_S, _FARTHEST_S = 225.0, 675.0, 14.25 * 3600
_CELLS = 1000
# What the size of a cell, 700 km, does to a difference; and what a refined match may leave.
_CELL_SIGMAS, _FINE_SIGMAS = np.abs(SCALE) * (9e-4, 160.0), np.abs(SCALE) * (1e-4, 5.0)
_REFINED, _PER_TRIAL, _STEPS, _ANNEALING_STEPS = 1500, 60, 9, 5
_OUTLIER_CHI2, _RESULTS, _RIVAL_CHI2 = 12.0, 3, 10.0
_LOWEST_SINE, _FREE_M, _FREE_S, _CRYSTAL = -0.1, 1e6, 1e3, 5e-5
_UNKNOWNS = Blocks({"beacon": 2, "site": 2, "time": 1, "crystal": 1, "offsets": 2})


class GroundCopies(NamedTuple):
    """The c copies of one burst as they reached the ground, strongest first, and the s satellites to try.

    Attributes:
        ground: (2, c) time and frequency, counted from the first copy's.
        relay: (2, s) each repeater's delay, and the frequency to which it translates the middle of the band.
        possible: (c, s) mask of the pairs to consider.
        arcs: Gives the (s, 5, 3) coefficients of the orbits, a number of `ARC_STEP_S` before the stated time. They are
            NaN where there is no orbit.
        listed_m: A reference beacon's position.
    """

    ground: Floats
    relay: Floats
    possible: Array
    arcs: Callable[[int], Floats]
    listed_m: Floats | None


class Stage(NamedTuple):
    """A part of the search: each of some sites at each of some clock offsets, and which of the two is free."""

    sites_m: Floats
    offsets_s: Floats
    site_is_free: bool
    time_is_free: bool


class _Match(NamedTuple):
    chi2: float
    site_m: Floats
    offset_s: float
    beacon_m: Floats
    satellites: Array


def stages(stated: SetUp, is_reference: bool) -> list[Stage]:
    """The stages of a search, with the likeliest mistakes first."""
    lat, lon, height_m = place_of(here_m := np.array(stated.site_m))
    # A wrong sign, or latitude and longitude in each other's place.
    typos = [(lat, -lon), (-lat, lon), (-lat, -lon), *[(lon, lat)] * (abs(lon) <= 90)]
    typos_m = np.array([to_ecef(north, east, height_m) for north, east in [(lat, lon), *typos]])
    near_s, zones_s = (np.arange(-reach_s, reach_s + 1, _TIME_STEP_S) for reach_s in (_NEAR_S, _FARTHEST_S))
    return [
        Stage(typos_m, np.zeros(1), True, False),
        Stage(here_m[None], near_s, False, True),
        Stage(here_m[None], zones_s, False, True),
        Stage(globe_m(_CELLS), np.zeros(1), True, False),
        # A constellation nearly repeats itself at other longitudes and times, so two mistakes can pass for one.
        Stage(typos_m, near_s, True, True),
        Stage(globe_m(_CELLS) if is_reference else typos_m[:2], zones_s, True, True),
    ]


def _states(coefficients: Floats, since_s: Floats) -> Floats:
    """The (n, 3, 3) states from (n, 5, 3) arcs."""
    powers = np.arange(coefficients.shape[1])
    terms = since_s[:, None] ** powers
    position_m = np.einsum("np,npk->nk", terms, coefficients)
    return model.satellite_states(position_m, np.einsum("np,npk->nk", powers[1:] * terms[:, :-1], coefficients[:, 1:]))


def _values(copies: GroundCopies) -> Floats:
    """The (2, c, s) range and range rate of both legs together, up to an offset."""
    relay = copies.relay - [[0.0], [copies.relay[1].mean()]]
    return np.asarray(SCALE[:, None, None] * (copies.ground[..., None] - relay[:, None]))


def _matches(copies: GroundCopies, sites_m: Floats, offset_s: float) -> Iterator[_Match]:
    """The best matches at one clock offset. Either the site or the beacon is a single place."""
    step = round(offset_s / ARC_STEP_S)
    arcs = copies.arcs(step)
    listed = np.flatnonzero(np.isfinite(arcs[:, 0, 0]))
    states = _states(arcs[listed], np.full(len(listed), step * ARC_STEP_S - offset_s))
    beacons_m = globe_m(_CELLS) if copies.listed_m is None else copies.listed_m[None]
    seen = model.visible(states, sites_m, _LOWEST_SINE) & model.visible(states, beacons_m, _LOWEST_SINE)
    places = np.flatnonzero(seen.sum(axis=0) >= max(len(copies.possible) * 2 // 3, 3))
    if not len(places):
        return
    rows = np.flatnonzero(seen[:, places].any(axis=1))
    states, listed = states[rows], listed[rows]
    sites_m, beacons_m = (each[places] if len(each) > 1 else each for each in (sites_m, beacons_m))
    magnified = np.array([np.ones(len(listed)), copies.relay[1, listed] / BAND_CENTER_HZ])[..., None]
    predicted = model.predict_at_rest(states, beacons_m)[:2] + magnified * model.predict_at_rest(states, sites_m)[:2]
    masks = seen[rows].take(places, 1), copies.possible.take(listed, 1)
    chi2, chosen = match_copies(predicted, *masks, _values(copies).take(listed, 2), _CELL_SIGMAS)
    for at in np.argpartition(chi2.ravel(), min(_PER_TRIAL, chi2.size - 1))[:_PER_TRIAL].tolist():
        option, place = divmod(at, len(places))
        own = chosen[option, place]
        if (own >= 0).sum() > 2:
            site_m, beacon_m = (each[place % len(each)] for each in (sites_m, beacons_m))
            yield _Match(chi2[option, place], site_m, offset_s, beacon_m, np.where(own >= 0, listed[own], -1))


def _horizontal_axes(places_m: Floats) -> Floats:
    up = places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
    east = np.cross([1e-9, 0.0, 1.0], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    return np.stack([east, np.cross(up, east)], axis=1)


def _stepped(places_m: Floats, steps_m: Floats, height_m: float) -> Floats:
    return to_ecef(*to_geodetic(places_m + np.einsum("ka,kan->kn", steps_m, _horizontal_axes(places_m)))[:2], height_m)


def _refined(copies: GroundCopies, matches: Sequence[_Match], stage: Stage, height_m: float) -> list[SetUp]:
    """The few set-ups that fit best, once every match has been solved."""
    _, sites_m, offsets_s, beacons_m, chosen = map(np.array, zip(*matches, strict=True))
    count, width = chosen.shape
    steps = np.rint(offsets_s / ARC_STEP_S).astype(int)
    arcs = np.nan_to_num([copies.arcs(step)[own] for step, own in zip(steps.tolist(), chosen, strict=True)], nan=3e7)
    values = _values(copies)[:, np.arange(width), chosen]
    magnified = np.array([np.ones(chosen.shape), copies.relay[1, chosen] / BAND_CENTER_HZ])
    free = [_FREE_M * (copies.listed_m is None)] * 2 + [_FREE_M * stage.site_is_free] * 2
    priors, zeros = np.array([*free, _FREE_S * stage.time_is_free, _CRYSTAL, 1e8, 1e7]), np.zeros(chosen.size)
    linear, first = np.zeros((count, 3)), _UNKNOWNS.first("crystal")
    for turn in range(_STEPS):
        states = _states(arcs.reshape(-1, *arcs.shape[2:]), (steps * ARC_STEP_S - offsets_s).repeat(width))
        design, residuals = np.zeros((2, count, width, _UNKNOWNS.size)), values.copy()
        for name, places_m, factor in (("beacon", beacons_m, np.ones_like(magnified)), ("site", sites_m, magnified)):
            ends = np.zeros((chosen.size, 3, 3))
            ends[:, 0] = places_m.repeat(width, 0)
            predicted, partials = model.predict(states, ends, zeros, zeros)
            predicted, by_place = predicted.reshape(3, count, width), partials[:2, :, 0].reshape(2, count, width, 3)
            residuals -= factor * predicted[:2]
            design[..., _UNKNOWNS[name]] = factor[..., None] * (by_place @ _horizontal_axes(places_m).swapaxes(1, 2))
            design[..., _UNKNOWNS.first("time")] -= factor * predicted[1:]
        design[..., first] = (SCALE * [1, -1])[:, None, None] * copies.ground[:, None]
        design[..., _UNKNOWNS["offsets"]] = np.eye(2)[:, None, None]
        if not turn:
            linear[:, 1:] = np.nanmedian(np.where(chosen >= 0, residuals, np.nan), axis=2).T
        residuals -= np.einsum("akcu,ku->akc", design[..., first:], linear)
        # The tolerance shrinks from a cell's to the final one, so that a misassigned copy loses its weight.
        sigmas = _FINE_SIGMAS * (_CELL_SIGMAS / _FINE_SIGMAS) ** max(1 - turn / _ANNEALING_STEPS, 0)
        squares = np.sum((residuals / sigmas[:, None, None]) ** 2, axis=0)
        weights = (chosen >= 0) / (1 + squares / _OUTLIER_CHI2) ** 2 / sigmas[:, None, None] ** 2
        design *= priors
        normal = np.einsum("akc,akcu,akcv->kuv", weights, design, design, optimize=True) + np.eye(_UNKNOWNS.size)
        right = np.einsum("akc,akcu->ku", weights * residuals, design)
        right[:, first] -= linear[:, 0] / _CRYSTAL
        step = priors * np.linalg.solve(normal, right[..., None])[..., 0]
        if copies.listed_m is None:
            beacons_m = _stepped(beacons_m, step[:, _UNKNOWNS["beacon"]], 0.0)
        if stage.site_is_free:
            sites_m = _stepped(sites_m, step[:, _UNKNOWNS["site"]], height_m)
        offsets_s = offsets_s + np.clip(step[:, _UNKNOWNS.first("time")], -_TIME_STEP_S, _TIME_STEP_S)
        linear += step[:, first:]
    inliers = (chosen >= 0) & (squares < _OUTLIER_CHI2)
    chi2 = np.where(inliers, squares, _OUTLIER_CHI2).sum(axis=1)
    # With no equation to spare, any match fits.
    chi2[(2 * inliers.sum(axis=1) - 2 <= np.count_nonzero(priors[:first])) | (2 * inliers.sum(axis=1) <= width)] = (
        np.inf
    )
    found = list[SetUp]()
    for row in np.argsort(chi2)[: np.count_nonzero(chi2 < chi2.min() + _RIVAL_CHI2)].tolist():
        new = SetUp(tuple(sites_m[row].tolist()), float(offsets_s[row]))
        if len(found) < _RESULTS and all(apart(new, old, 30e3, 30.0) for old in found):
            found.append(new)
    return found


def apart(a: SetUp, b: SetUp, distance_m: float, time_s: float) -> bool:
    """Whether two set-ups differ by more than that distance or that time."""
    return math.dist(a.site_m, b.site_m) > distance_m or abs(a.clock_offset_s - b.clock_offset_s) > time_s


def search(copies: GroundCopies, stage: Stage, stated: SetUp) -> Generator[None, None, list[SetUp]]:
    """The best set-ups of one stage. It yields every few milliseconds, so that a live station can do its other work."""
    matches = list[_Match]()
    for offset_s in stage.offsets_s.tolist():
        for sites_m in stage.sites_m[:, None] if copies.listed_m is None else [stage.sites_m]:
            matches += _matches(copies, sites_m, offset_s)
            if len(matches) > 4 * _REFINED:
                matches = sorted(matches, key=lambda match: match.chi2)[:_REFINED]
            yield
    matches = sorted(matches, key=lambda match: match.chi2)[:_REFINED]
    return _refined(copies, matches, stage, place_of(np.array(stated.site_m))[2]) if matches else []
