"""From Gram matrices to each hypothesis's weight and posterior, by the sweep operator.

Sweeping an unknown solves for it. Those swept so far then have their estimates in the residual's row and minus their
covariance in their own block, and the residual's diagonal is the chi-squared. Error models lie side by side, in lanes.
"""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.locate.linear import place

# A Gram matrix's columns in the order of sweeping: the air's gradients, the air's scale, east and north, whose priors
# all motions share; then what each motion has of its own; then the residual.
_ORDER = np.array([11, 12, 10, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0])
_UNREPORTED, _SHARED, _RESIDUAL = 2, 5, 12
_STEPS = 10


@kernel
def posteriors(
    gram: Array,
    log_volumes: Array,
    parts: Array,
    chosen: Array,
    means: Array,
    sigmas: Array,
    log_priors: Array,
    reach: float,
) -> tuple[Array, Floats, Floats, Floats, Floats, Floats]:
    """Hypothesis (e, m) adds up the Gram matrices `parts[chosen[e], m]`, under a prior of `means[m]` and `sigmas[m]`.

    Of those whose log-weight is within `reach` of the best it returns, best first: the flat index, log-weight and
    chi-squared, the first ten unknowns' mean, the covariance of east and north, and the variance of the air's scale.
    """
    (models, motions), reported = log_priors.shape, _SHARED - _UNREPORTED
    whole, small = np.empty((place(_RESIDUAL + 1, 0), models)), np.empty((place(_RESIDUAL + 1, 0), models))
    scratch, shared, volumes = np.empty((_RESIDUAL + 1, models)), np.empty((2, models)), np.empty(models)
    log_weights, found = np.empty(models * motions), np.empty((motions, 5 + _STEPS, models))
    rows, done = np.empty(_RESIDUAL + 1, np.int64), np.zeros(motions, np.bool_)
    for first in range(motions):
        if done[first]:
            continue
        _gather(gram, log_volumes, parts, chosen, first, whole, shared)
        for k in range(_SHARED):
            _sweep(whole, min(k, _UNREPORTED), _RESIDUAL + 1, k, sigmas[first, _ORDER[k] - 1], shared[1], scratch)
        # Motions on the same sea have the same Gram matrices.
        for m in range(first, motions):
            for axis in range(3):
                if parts[chosen[0, axis], m] != parts[chosen[0, axis], first]:
                    break
            else:
                size, done[m] = 0, True
                for k in range(_UNREPORTED, _RESIDUAL + 1):
                    rows[size] = k
                    size += k == _RESIDUAL or sigmas[m, _ORDER[k] - 1] > 0
                _about_prior(whole, rows, size, means[m], small)
                for e in range(models):
                    volumes[e] = shared[1, e]
                for k in range(reported, size - 1):
                    _sweep(small, 0, size, k, sigmas[m, _ORDER[rows[k]] - 1], volumes, scratch)
                for n in range(_STEPS):
                    for e in range(models):
                        found[m, 5 + n, e] = means[m, n]
                for k in range(size - 1):
                    n, at = 4 + _ORDER[rows[k]], place(size - 1, k)
                    for e in range(models):
                        found[m, n, e] += small[at, e]
                for e in range(models):
                    found[m, 0, e], found[m, 1, e] = max(small[place(size, 0) - 1, e], 0.0), -small[0, e]
                    found[m, 2, e], found[m, 3, e], found[m, 4, e] = -small[2, e], -small[4, e], -small[5, e]
                    log_volume = shared[0, e] + np.log(volumes[e]) / 2
                    log_weights[e * motions + m] = log_priors[e, m] - found[m, 0, e] / 2 - log_volume
    kept = np.flatnonzero(log_weights > log_weights.max() - reach)
    kept = kept[np.argsort(-log_weights[kept], kind="mergesort")]
    chi2, variances = np.empty(len(kept)), np.empty(len(kept))
    steps, covariances = np.empty((len(kept), _STEPS)), np.empty((len(kept), 2, 2))
    for h in range(len(kept)):
        e, m = divmod(kept[h], motions)
        chi2[h], variances[h] = found[m, 0, e], found[m, 1, e]
        covariances[h, 0, 0], covariances[h, 1, 1] = found[m, 2, e], found[m, 4, e]
        covariances[h, 0, 1] = covariances[h, 1, 0] = found[m, 3, e]
        for n in range(_STEPS):
            steps[h, n] = found[m, 5 + n, e]
    return kept, log_weights[kept], chi2, steps, covariances, variances


@kernel
def _gather(gram: Array, logs: Array, parts: Array, chosen: Array, motion: int, whole: Array, volumes: Array) -> None:
    """Adds the three axes. Each model's volume is left in two factors: a logarithm, and one that sweeps multiply."""
    for e in range(len(chosen)):
        p, q, r = parts[chosen[e, 0], motion], parts[chosen[e, 1], motion], parts[chosen[e, 2], motion]
        volumes[0, e], volumes[1, e] = logs[p] + logs[q] + logs[r], 1.0
        for i in range(_RESIDUAL + 1):
            for j in range(i + 1):
                a, b = np.uint64(_ORDER[i]), np.uint64(_ORDER[j])
                whole[np.uint64(place(i, j)), e] = gram[p, a, b] + gram[q, a, b] + gram[r, a, b]


@kernel
def _about_prior(whole: Array, rows: Array, size: int, mean: Array, small: Array) -> None:
    """Copies those rows, of which the last is the residual, and takes the prior's mean out of that."""
    for i in range(size):
        for j in range(i + 1):
            to, at = place(i, j), place(rows[i], rows[j])
            for lane in range(whole.shape[1]):
                small[to, lane] = whole[at, lane]
    for k in range(_SHARED, _RESIDUAL):
        step = mean[_ORDER[k] - 1]
        if step != 0:
            for j in range(size):
                to, at = place(size - 1, j), place(max(k, rows[j]), min(k, rows[j]))
                share = 2 * step if j == size - 1 else step
                for lane in range(whole.shape[1]):
                    small[to, lane] -= share * whole[at, lane]
            for n in range(_SHARED, _RESIDUAL):
                to, at, both = place(size, 0) - 1, place(max(k, n), min(k, n)), step * mean[_ORDER[n] - 1]
                for lane in range(whole.shape[1] if both else 0):
                    small[to, lane] += both * whole[at, lane]


@kernel
def _sweep(packed: Array, low: int, high: int, k: int, sigma: float, volumes: Array, scratch: Array) -> None:
    """Unknown `k`, with a prior of that deviation, in the rows from `low` to `high`."""
    lanes, pivot = packed.shape[1], place(k, k)
    for lane in range(lanes):
        # Rounding must not leave less than the prior's precision.
        precision = max(packed[pivot, lane], 0.0) + 1 / sigma**2
        volumes[lane] *= precision * sigma**2
        packed[pivot, lane] = -1 / precision
    for i in range(low, high):
        if i == k:
            continue
        at = place(max(i, k), min(i, k))
        for lane in range(lanes):
            scratch[i, lane] = packed[at, lane]
            packed[at, lane] *= -packed[pivot, lane]
        for j in range(low, i + 1):
            to = place(i, j)
            for lane in range(lanes if j != k else 0):
                packed[to, lane] -= packed[at, lane] * scratch[j, lane]
