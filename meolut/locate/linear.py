"""Linear Gaussian least squares, compiled, since one fix weighs some hundreds of hypotheses.

A Gram matrix is [r J]' inv(R) [r J], for residuals r, their Jacobian J and their covariance R.
"""

import numpy as np
from scipy.linalg import solve_triangular

from meolut.arrays import Array, Floats
from meolut.compiled import kernel


def grams(covariance: Array, shape: Array, variances: Array, first: Array, design: Array) -> tuple[Floats, Floats]:
    """For each R = `covariance` + variance * `shape`: the Gram matrix of `design`, and half of log det R.

    Both are of the differences from each row's `first`, which removes what a burst's rows share.
    """
    return many_grams(covariance[None], np.zeros((1, len(design))), shape, variances, first, design)


def whitened(covariance: Array, first: Array, design: Array) -> tuple[Floats, float]:
    """Rows whose Gram matrix is that of `grams`, and half of log det R."""
    rows = np.flatnonzero(first != np.arange(len(first)))
    half = covariance[rows] - covariance[first[rows]]
    root = np.linalg.cholesky(half[:, rows] - half[:, first[rows]])
    white = solve_triangular(root, design[rows] - design[first[rows]], lower=True, check_finite=False)
    return white, float(np.log(np.diag(root)).sum())


@kernel
def many_grams(
    covariances: Array, means: Array, shape: Array, variances: Array, first: Array, design: Array
) -> tuple[Floats, Floats]:
    """As `grams`, for each covariance in turn, with its mean taken from the design's first column."""
    rows, width, levels = np.flatnonzero(first != np.arange(len(first))), design.shape[1], len(variances)
    count, lanes = len(rows), len(covariances) * levels
    # The lower triangle of [R, design; design', 0], with all cases side by side for the processor's vectors.
    packed, starts = np.zeros((_place(count + width, 0), lanes)), np.zeros(count + width, np.int64)
    for i in range(count):
        a, p, starts[i] = rows[i], first[rows[i]], i
        for j in range(i, -1, -1):
            b, q, at = rows[j], first[rows[j]], _place(i, j)
            added = shape[a, b] - shape[a, q] - shape[p, b] + shape[p, q]
            for c in range(len(covariances)):
                base = covariances[c, a, b] - covariances[c, a, q] - covariances[c, p, b] + covariances[c, p, q]
                if base != 0 or added != 0:
                    starts[i] = j
                    for level in range(levels):
                        packed[at, c * levels + level] = base + variances[level] * added
        for column in range(width):
            packed[_place(count + column, i)] = design[a, column] - design[p, column]
        for lane in range(lanes):
            packed[_place(count, i), lane] -= means[lane // levels, a] - means[lane // levels, p]
    log_volumes, out = _eliminate(packed, starts, count), np.empty((lanes, width, width))
    for i in range(width):
        for j in range(i + 1):
            for lane in range(lanes):
                out[lane, i, j] = out[lane, j, i] = -packed[_place(count + i, count + j), lane]
    return out, log_volumes


@kernel
def _place(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel
def _eliminate(packed: Array, starts: Array, count: int) -> Floats:
    """Cholesky's steps on the first `count` columns, which leave the Schur complement in the rest.

    The diagonal is left inverted. Row i is zero before `starts[i]`. Returns half the first block's log det.
    """
    lanes = np.uint64(packed.shape[1])
    flat, inverses, totals = packed.ravel(), np.empty((count, lanes)), np.zeros(lanes)
    sums, products, two, three = np.empty(lanes), np.ones(lanes), np.uint64(2) * lanes, np.uint64(3) * lanes
    for i in range(len(starts)):
        for j in range(starts[i], i + 1):
            # Unsigned indices spare a test for negative ones, which would cost as much as the sums.
            k, end, at = max(starts[i], starts[j]), min(j, count), np.uint64(_place(i, j)) * lanes
            for lane in range(lanes):
                sums[lane] = flat[at + lane]
            while k < end:
                x, y = np.uint64(_place(i, k)) * lanes, np.uint64(_place(j, k)) * lanes
                if k + 3 < end:
                    for lane in range(lanes):
                        u, v = x + lane, y + lane
                        near = flat[u] * flat[v] + flat[u + lanes] * flat[v + lanes]
                        sums[lane] -= near + flat[u + two] * flat[v + two] + flat[u + three] * flat[v + three]
                    k += 4
                else:
                    for lane in range(lanes):
                        sums[lane] -= flat[x + lane] * flat[y + lane]
                    k += 1
            if j >= count:
                for lane in range(lanes):
                    flat[at + lane] = sums[lane]
            elif j < i:
                for lane in range(lanes):
                    flat[at + lane] = sums[lane] * inverses[j, lane]
            else:
                for lane in range(lanes):
                    # Rounding must not leave a negative variance.
                    root = np.sqrt(max(sums[lane], 1e-14 * abs(flat[at + lane]) + 1e-60))
                    flat[at + lane] = inverses[j, lane] = 1 / root
                    products[lane] *= root
                # Eight of them cannot overflow, and a logarithm costs more than a row's sums.
                for lane in range(lanes if j % 8 == 7 or j == count - 1 else np.uint64(0)):
                    totals[lane], products[lane] = totals[lane] + np.log(products[lane]), 1.0
    return totals


@kernel
def axis_grams(
    covariances: Array, means: Array, ends: Array, waves: Array, variances: Array, first: Array, design: Array
) -> tuple[Floats, Floats, Array]:
    """`many_grams` on each of three axes, whose covariances end at `ends`. `variances` is by axis and motion.

    Also gives, for each covariance and motion, which of the results is theirs.
    """
    results, parts, count = [], np.empty((len(covariances), variances.shape[1]), np.int64), 0
    for axis in range(3):
        low, high = ends[axis - 1] if axis else 0, ends[axis]
        levels, known = np.empty(variances.shape[1]), 0
        for m in range(len(levels)):
            level = 0
            while level < known and levels[level] != variances[axis, m]:
                level += 1
            levels[level], parts[low, m], known = variances[axis, m], count + level, max(known, level + 1)
        for c in range(low + 1, high):
            for m in range(len(levels)):
                parts[c, m] = parts[c - 1, m] + known
        results.append(many_grams(covariances[low:high], means[low:high], waves, levels[:known], first, design[axis]))
        count += (high - low) * known
    x, y, z = results[0], results[1], results[2]
    return np.concatenate((x[0], y[0], z[0])), np.concatenate((x[1], y[1], z[1])), parts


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
    reported: int,
) -> tuple[Array, Floats, Floats, Floats, Floats, Floats]:
    """Hypothesis (e, m) adds up the Gram matrices `parts[chosen[e], m]`, under a prior of `means[m]` and `sigmas[m]`.

    Of those whose log-weight is within `reach` of the best it returns: the flat index, log-weight and chi-squared,
    and the posterior's mean, its variances, and the covariance of its first `reported` unknowns.
    """
    (models, motions), size = log_priors.shape, means.shape[1]
    log_weights, chi2, own = np.empty((models, motions)), np.empty((models, motions)), np.empty((models, 3), np.int64)
    roots, free, counts = [], np.empty((motions, size), np.int64), np.zeros(motions, np.int64)
    for m in range(motions):
        # Most motions fix half of the unknowns, and the work goes as the cube of the rest.
        for i in range(size):
            free[m, counts[m]] = i
            counts[m] += sigmas[m, i] > 0
        count = counts[m]
        for e in range(models):
            for axis in range(3):
                own[e, axis] = parts[chosen[e, axis], m]
        packed = _normal(gram, own, means[m], sigmas[m], free[m, :count])
        log_volume = _eliminate(packed, np.zeros(count + 1, np.int64), count)
        for e in range(models):
            log_volume[e] += log_volumes[own[e, 0]] + log_volumes[own[e, 1]] + log_volumes[own[e, 2]]
            chi2[e, m] = max(packed[-1, e], 0.0)
            log_weights[e, m] = log_priors[e, m] - chi2[e, m] / 2 - log_volume[e]
        roots.append(packed)
    kept = np.flatnonzero(log_weights.ravel() > log_weights.max() - reach)
    steps, variances = np.empty((len(kept), size)), np.zeros((len(kept), size))
    covariances, inverse = np.zeros((len(kept), reported, reported)), np.empty((size, size))
    for h in range(len(kept)):
        e, m = kept[h] // motions, kept[h] % motions
        root, count = roots[m], counts[m]
        for i in range(count):
            inverse[i, i] = root[_place(i, i), e]
            for j in range(i):
                value = 0.0
                for k in range(j, i):
                    value -= root[_place(i, k), e] * inverse[j, k]
                inverse[j, i] = value * inverse[i, i]
        for i in range(size):
            steps[h, i] = means[m, i]
        for i in range(count):
            a, value, variance = free[m, i], 0.0, 0.0
            for k in range(i, count):
                value += inverse[i, k] * root[_place(count, k), e]
                variance += inverse[i, k] ** 2
            steps[h, a] += sigmas[m, a] * value
            variances[h, a] = sigmas[m, a] ** 2 * variance
            for j in range(i + 1 if a < reported else 0):
                b, value = free[m, j], 0.0
                for k in range(i, count):
                    value += inverse[i, k] * inverse[j, k]
                covariances[h, a, b] = covariances[h, b, a] = sigmas[m, a] * value * sigmas[m, b]
    return kept, log_weights.ravel()[kept], chi2.ravel()[kept], steps, variances, covariances


@kernel
def _normal(gram: Array, parts: Array, mean: Array, sigma: Array, free: Array) -> Floats:
    """For each row of `parts`: the normal equations of the `free` unknowns about the prior, then the residual's row."""
    count = len(free)
    packed = np.empty((_place(count + 1, 0), len(parts)))
    pulls = np.empty(len(mean) + 1)
    for lane in range(len(parts)):
        p, q, r = parts[lane, 0], parts[lane, 1], parts[lane, 2]
        for i in range(len(pulls)):
            pulls[i] = gram[p, 0, i] + gram[q, 0, i] + gram[r, 0, i]
        for j in range(len(mean)):
            for i in range(len(pulls) if mean[j] else 0):
                pulls[i] -= mean[j] * (gram[p, j + 1, i] + gram[q, j + 1, i] + gram[r, j + 1, i])
        left = pulls[0]
        for j in range(len(mean)):
            left -= mean[j] * pulls[j + 1]
        packed[-1, lane] = left
        for i in range(count):
            a = np.uint64(free[i] + 1)
            for j in range(i + 1):
                b = np.uint64(free[j] + 1)
                total = gram[p, a, b] + gram[q, a, b] + gram[r, a, b]
                packed[_place(i, j), lane] = sigma[free[i]] * total * sigma[free[j]] + (i == j)
            packed[_place(count, i), lane] = sigma[free[i]] * pulls[a]
    return packed
