"""Finds which peaks are copies of one emitter at rest, and through which satellites, by a beam search over the Earth.

A place predicts every copy's TOA and FOA from one seed copy's. Each level of the search has cells a third as wide as
the last, and a tolerance to match, so the sum over a level's cells is the marginal likelihood at that tolerance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.compiled import kernel
from meolut.estimation.model import RANGE, RANGE_RATE, predict_at_rest, visible
from meolut.geo.frames import globe_m, rough_height_m
from meolut.geo.light import C_MPS

# The first cells' width, and what a cell's width does to TDOA in s and to FDOA in Hz. The cells overlap this many
# times, since squares about evenly spread points would otherwise leave gaps.
_CELL_M, _PER_M, _OVERLAP = 370e3, np.array([1e-9, 5e-5]), 2.1
_LEVELS, _BEAM = 6, 150
_CHILDREN = np.mgrid[-1:2, -1:2].reshape(2, -1).T.astype(float)
_CERTAIN = 0.9
# An association with this log Bayes factor is not chance.
CERTAIN_LOG_ODDS = 9.0


class Peaks(NamedTuple):
    """The m candidate copies, of which any of n satellites may have relayed some.

    Attributes:
        values, sigmas: (m, 2) times and frequencies. A carrier's time has an infinite standard deviation.
        density: (m,) peaks for each hertz, or each hertz and second, that chance would put near each.
        offsets: (n, 2) what to add to a peak to get its TOA and FOA at each satellite, up to a common term.
        possible: (n, m) mask of the peaks that each satellite could have relayed.
        detected: (n,) probability that each satellite gives a peak if it sees the emitter.
        sweep_hz_s: The rate at which the emitter's own frequency changes.
    """

    values: Floats
    sigmas: Floats
    density: Floats
    offsets: Floats
    possible: Array
    detected: Floats
    sweep_hz_s: float = 0.0


class Association(NamedTuple):
    """The peak that each satellite relayed, or -1; a rough position; and the log Bayes factor against chance."""

    peaks: Array
    place_m: Floats
    log_odds: float


def associate(satellites: Floats, peaks: Peaks, seed: int) -> Association | None:
    """The likeliest emitter of which peak `seed` is a copy, for the (n, 3, 3) satellite states."""
    first = np.flatnonzero(peaks.possible[:, seed])
    places_m = globe_m()[visible(satellites, globe_m()).sum(axis=0) >= min(len(satellites), 3)]
    # A hypothesis is a cell, and the satellite that relayed the seed.
    cells, which = np.nonzero(visible(satellites[first], places_m).T)
    seeds, width_m, best = first[which], _CELL_M, None
    offsets = peaks.offsets - peaks.sweep_hz_s * peaks.offsets[:, :1] * [0, 1]
    log_cells = np.log(_OVERLAP * _LEVELS * peaks.detected[seeds].sum() + 1e-9)
    for level in range(_LEVELS * bool(len(seeds))):
        predicted = predict_at_rest(satellites, places_m)
        delay_s = predicted[RANGE] / C_MPS
        doppler_hz = -BAND_CENTER_HZ / C_MPS * predicted[RANGE_RATE] - peaks.sweep_hz_s * delay_s
        tolerance = width_m * (_PER_M + np.array([0, abs(peaks.sweep_hz_s) * _PER_M[0]]))
        sigmas = np.hypot(np.hypot(peaks.sigmas, peaks.sigmas[seed]), tolerance)
        widths = np.where(np.isfinite(sigmas), np.sqrt(2 * np.pi) * sigmas, 1.0).prod(axis=1)
        scores, chosen = _match(
            delay_s - offsets[:, :1],
            doppler_hz - offsets[:, 1:],
            visible(satellites, places_m),
            cells,
            seeds,
            seed,
            peaks.values - peaks.values[seed],
            1 / sigmas,
            -np.log(widths * peaks.density),
            peaks.detected,
            peaks.possible,
        )
        top = np.argpartition(-scores, min(_BEAM, len(scores) - 1))[:_BEAM]
        top = top[np.argsort(-scores[top])]
        log_odds = float(logsumexp(scores) - log_cells)
        if level and (not best or log_odds > best.log_odds):
            # In a stream's CAF with itself every copy can stand for the seed, so that is no rival at the same place.
            near = np.linalg.norm(places_m[cells[top]] - places_m[cells[top[0]]], axis=1) < 3 * width_m + 30e3
            rivals = top[(seeds[top] == seeds[top[0]]) | ~near]
            agree = (chosen[rivals] == chosen[top[0]]).T @ np.exp(scores[rivals] - logsumexp(scores[rivals]))
            best = Association(np.where(agree > _CERTAIN, chosen[top[0]], -1), places_m[cells[top[0]]], log_odds)
        # Each copy's share of the odds grows by a factor of 3 to 9 at each level, so little can be made up.
        if level > 1 and log_odds < -12:
            break
        width_m, log_cells = width_m / 3, log_cells + np.log(len(_CHILDREN))
        places_m, seeds = _split(places_m[cells[top]], width_m), seeds[top].repeat(len(_CHILDREN))
        cells = np.arange(len(seeds))
    return best


def _split(places_m: Floats, step_m: float) -> Floats:
    """The centres of each cell's nine children."""
    up = places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
    east = np.cross([0.0, 1e-9, 1.0], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    children = places_m[:, None] + step_m * _CHILDREN @ np.stack([east, np.cross(up, east)], axis=1)
    return np.asarray((children - rough_height_m(children)[..., None] * up[:, None]).reshape(-1, 3))


@kernel
def _match(
    time_s: Array,
    freq_hz: Array,
    seen: Array,
    cells: Array,
    seeds: Array,
    seed: int,
    values: Array,
    weights: Array,
    log_gains: Array,
    detected: Array,
    possible: Array,
) -> tuple[Floats, Array]:
    """Each hypothesis's log likelihood ratio, and the peak that it gives to each satellite."""
    scores, chosen = np.zeros(len(seeds)), np.full((len(seeds), len(time_s)), -1, np.int16)
    log_detected, log_missed = np.log(detected), np.log(1 - detected)
    order = np.argsort(values[:, 1])
    ordered_hz, reach_hz = values[:, 1][order], 5 / weights[:, 1].min()
    for h in range(len(seeds)):
        first, cell = seeds[h], cells[h]
        chosen[h, first], scores[h] = seed, log_detected[first]
        for s in range(len(time_s)):
            if s == first or not seen[s, cell]:
                continue
            delay_s, shift_hz = time_s[s, cell] - time_s[first, cell], freq_hz[s, cell] - freq_hz[first, cell]
            best, at = log_missed[s], np.searchsorted(ordered_hz, shift_hz - reach_hz)
            while at < len(order) and ordered_hz[at] < shift_hz + reach_hz:
                k, at = order[at], at + 1
                late, high = (values[k, 0] - delay_s) * weights[k, 0], (values[k, 1] - shift_hz) * weights[k, 1]
                gain = log_detected[s] + log_gains[k] - (late**2 + high**2) / 2
                if gain > best and possible[s, k] and k not in chosen[h]:
                    best, chosen[h, s] = gain, k
            scores[h] += best
    return scores, chosen
