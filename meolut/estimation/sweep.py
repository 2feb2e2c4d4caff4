"""From Gram matrices to each hypothesis's weight and posterior, by the sweep operator.

Sweeping an unknown solves for it. Those swept so far then have their estimates in the residual's row and minus their
covariance in their own block, and the residual's diagonal is the chi-squared. Error models lie along the last axis.
"""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.parameters import EAST, EMITTER, NORTH, VELOCITY
from meolut.estimation.stacked import packed_index

# The unknowns in the order of sweeping. The gradients are not reported. They, the ionosphere's scale, east and north
# have the same prior under every motion, and so are swept only once; the rest have each motion's own.
_GRADIENT, _SCALE = (EMITTER.indices([name]).tolist() for name in ("ionosphere_gradient", "ionosphere_scale"))
_FIRST = [*_GRADIENT, *_SCALE, EAST, NORTH]
_UNREPORTED = len(_GRADIENT)
_SHARED = len(_FIRST)
_RESIDUAL = EMITTER.size
# Their columns in a Gram matrix, and last the residual's.
_ORDER = np.array([*(1 + n for n in _FIRST), *(1 + n for n in range(_RESIDUAL) if n not in _FIRST), 0])
# What is kept of each hypothesis: two figures, the packed covariances of the horizontal position and velocity, and then
# the mean of each unknown.
_CHI2, _SCALE_VARIANCE, _COVARIANCES, _MEANS = 0, 1, 2, 8


@kernel
def posteriors(
    gram: Array,
    half_log_dets: Array,
    parts: Array,
    chosen: Array,
    means: Array,
    sigmas: Array,
    log_priors: Array,
    prune_log_odds: float,
) -> tuple[Array, Floats, Floats, Floats, Floats, Floats, Floats]:
    """Hypothesis (e, m) adds up the Gram matrices `parts[chosen[e], m]`, under a prior of `means[m]` and `sigmas[m]`.

    Of those whose log-weight is within `prune_log_odds` of the best it returns, best first: the flat index,
    log-weight and chi-squared, the unknowns' means, the covariance of east and north, the variance of the
    ionosphere's scale, and the covariance of the horizontal velocity.
    """
    (models, motions) = log_priors.shape
    reported = _SHARED - _UNREPORTED
    whole = np.empty((packed_index(_RESIDUAL + 1, 0), models))
    small = np.empty((packed_index(_RESIDUAL + 1, 0), models))
    scratch, shared, determinants = np.empty((_RESIDUAL + 1, models)), np.empty((2, models)), np.empty(models)
    log_weights, found = np.empty(models * motions), np.empty((motions, _MEANS + _RESIDUAL, models))
    rows = np.empty(_RESIDUAL + 1, np.int64)
    done = np.zeros(motions, np.bool_)
    for first in range(motions):
        if done[first]:
            continue
        _gather(gram, half_log_dets, parts, chosen, first, whole, shared)
        for k in range(_SHARED):
            _sweep(whole, min(k, _UNREPORTED), _RESIDUAL + 1, k, sigmas[first, _ORDER[k] - 1], shared[1], scratch)
        # Motions on the same sea have the same Gram matrices.
        for m in range(first, motions):
            for axis in range(3):
                if parts[chosen[0, axis], m] != parts[chosen[0, axis], first]:
                    break
            else:
                size, velocity, done[m] = 0, 0, True
                for k in range(_UNREPORTED, _RESIDUAL + 1):
                    rows[size] = k
                    if _ORDER[k] - 1 == VELOCITY and sigmas[m, VELOCITY] > 0 and sigmas[m, VELOCITY + 1] > 0:
                        velocity = size
                    size += k == _RESIDUAL or sigmas[m, _ORDER[k] - 1] > 0
                _about_prior(whole, rows, size, means[m], small)
                for e in range(models):
                    determinants[e] = shared[1, e]
                for k in range(reported, size - 1):
                    _sweep(small, 0, size, k, sigmas[m, _ORDER[rows[k]] - 1], determinants, scratch)
                for n in range(_RESIDUAL):
                    for e in range(models):
                        found[m, _MEANS + n, e] = means[m, n]
                for k in range(size - 1):
                    n = _MEANS + _ORDER[rows[k]] - 1
                    at = packed_index(size - 1, k)
                    for e in range(models):
                        found[m, n, e] += small[at, e]
                for e in range(models):
                    found[m, _CHI2, e] = max(small[packed_index(size - 1, size - 1), e], 0.0)
                    # The reported unknowns lead: the scale, east and north.
                    found[m, _SCALE_VARIANCE, e] = -small[packed_index(0, 0), e]
                    for n, (i, j) in enumerate(((0, 0), (1, 0), (1, 1))):
                        found[m, _COVARIANCES + n, e] = -small[packed_index(1 + i, 1 + j), e]
                        moving = -small[packed_index(velocity + i, velocity + j), e]
                        found[m, _COVARIANCES + 3 + n, e] = moving if velocity else 0.0
                    half_log_det = shared[0, e] + np.log(determinants[e]) / 2
                    log_weights[e * motions + m] = log_priors[e, m] - found[m, _CHI2, e] / 2 - half_log_det
    kept = np.flatnonzero(log_weights > log_weights.max() - prune_log_odds)
    kept = kept[np.argsort(-log_weights[kept], kind="mergesort")]
    chi2, variances = np.empty(len(kept)), np.empty(len(kept))
    steps, covariances = np.empty((len(kept), _RESIDUAL)), np.empty((2, len(kept), 2, 2))
    for h in range(len(kept)):
        e, m = divmod(kept[h], motions)
        chi2[h], variances[h] = found[m, _CHI2, e], found[m, _SCALE_VARIANCE, e]
        for order in range(2):
            at = _COVARIANCES + 3 * order
            covariances[order, h, 0, 0], covariances[order, h, 1, 1] = found[m, at, e], found[m, at + 2, e]
            covariances[order, h, 0, 1] = covariances[order, h, 1, 0] = found[m, at + 1, e]
        for n in range(_RESIDUAL):
            steps[h, n] = found[m, _MEANS + n, e]
    return kept, log_weights[kept], chi2, steps, covariances[0], variances, covariances[1]


@kernel
def _gather(
    gram: Array, logs: Array, parts: Array, chosen: Array, motion: int, whole: Array, determinants: Array
) -> None:
    """Adds the three observables. Each determinant is left in two factors: a logarithm, and a product for sweeps."""
    for e in range(len(chosen)):
        p, q, r = parts[chosen[e, 0], motion], parts[chosen[e, 1], motion], parts[chosen[e, 2], motion]
        determinants[0, e], determinants[1, e] = logs[p] + logs[q] + logs[r], 1.0
        for i in range(_RESIDUAL + 1):
            for j in range(i + 1):
                a, b = np.uint64(_ORDER[i]), np.uint64(_ORDER[j])
                whole[np.uint64(packed_index(i, j)), e] = gram[p, a, b] + gram[q, a, b] + gram[r, a, b]


@kernel
def _about_prior(whole: Array, rows: Array, size: int, mean: Array, small: Array) -> None:
    """Copies those rows, of which the last is the residual, and takes the prior's mean out of that."""
    for i in range(size):
        for j in range(i + 1):
            to, at = packed_index(i, j), packed_index(rows[i], rows[j])
            for model in range(whole.shape[1]):
                small[to, model] = whole[at, model]
    for k in range(_SHARED, _RESIDUAL):
        step = mean[_ORDER[k] - 1]
        if step != 0:
            for j in range(size):
                to, at = packed_index(size - 1, j), packed_index(max(k, rows[j]), min(k, rows[j]))
                share = 2 * step if j == size - 1 else step
                for model in range(whole.shape[1]):
                    small[to, model] -= share * whole[at, model]
            for n in range(_SHARED, _RESIDUAL):
                to = packed_index(size, 0) - 1
                at = packed_index(max(k, n), min(k, n))
                both = step * mean[_ORDER[n] - 1]
                for model in range(whole.shape[1] if both else 0):
                    small[to, model] += both * whole[at, model]


@kernel
def _sweep(packed: Array, low: int, high: int, k: int, sigma: float, determinants: Array, scratch: Array) -> None:
    """Sweeps unknown `k`, with a prior of that standard deviation, in the rows from `low` to `high`."""
    models, pivot = packed.shape[1], packed_index(k, k)
    for model in range(models):
        # Rounding must not leave less than the prior's precision.
        precision = max(packed[pivot, model], 0.0) + 1 / sigma**2
        determinants[model] *= precision * sigma**2
        packed[pivot, model] = -1 / precision
    for i in range(low, high):
        if i == k:
            continue
        at = packed_index(max(i, k), min(i, k))
        for model in range(models):
            scratch[i, model] = packed[at, model]
            packed[at, model] *= -packed[pivot, model]
        for j in range(low, i + 1):
            to = packed_index(i, j)
            for model in range(models if j != k else 0):
                packed[to, model] -= packed[at, model] * scratch[j, model]
