"""Linear Gaussian least squares, compiled, since one fix weighs some hundreds of hypotheses.

A Gram matrix is [r J]' inv(R) [r J], for residuals r, their Jacobian J and their covariance R.
"""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel


@kernel
def _cholesky(matrix: Array, starts: Array) -> float:
    """In place, in the lower triangle. Row i is zero before `starts[i]`. Returns half the log-determinant."""
    total = 0.0
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(starts[i], i + 1):
            other, value = matrix[j], row[j]
            for k in range(max(starts[i], starts[j]), j):
                value -= row[k] * other[k]
            # Rounding must not leave a negative variance.
            row[j] = value / other[j] if j < i else np.sqrt(max(value, 1e-14 * abs(row[j]) + 1e-300))
        total += np.log(row[i])
    return total


@kernel
def grams(covariance: Array, shape: Array, variances: Array, first: Array, design: Array) -> tuple[Floats, Floats]:
    """For each R = `covariance` + variance * `shape`: the Gram matrix of `design`, and half of log det R.

    Both are of the differences from each row's `first`, which removes what a burst's rows share.
    """
    rows, width = np.flatnonzero(first != np.arange(len(first))), design.shape[1]
    count = len(rows)
    base, added, starts = np.empty((count, count)), np.empty((count, count)), np.arange(count)
    for i in range(count):
        a, p = rows[i], first[rows[i]]
        for j in range(i, -1, -1):
            b, q = rows[j], first[rows[j]]
            base[i, j] = covariance[a, b] - covariance[a, q] - covariance[p, b] + covariance[p, q]
            added[i, j] = shape[a, b] - shape[a, q] - shape[p, b] + shape[p, q]
            if base[i, j] != 0 or added[i, j] != 0:
                starts[i] = j
    out, log_volumes = np.zeros((len(variances), width, width)), np.empty(len(variances))
    root, white = np.empty((count, count)), np.empty((count, width))
    for level, variance in enumerate(variances):
        for i in range(count):
            for j in range(starts[i], i + 1):
                root[i, j] = base[i, j] + variance * added[i, j]
        log_volumes[level] = _cholesky(root, starts)
        for i in range(count):
            row = white[i]
            for column in range(width):
                row[column] = design[rows[i], column] - design[first[rows[i]], column]
            for j in range(starts[i], i):
                factor, other = root[i, j], white[j]
                for column in range(width):
                    row[column] -= factor * other[column]
            for column in range(width):
                row[column] /= root[i, i]
            for a in range(width):
                target = out[level, a]
                for b in range(width):
                    target[b] += row[a] * row[b]
    return out, log_volumes


@kernel
def posteriors(
    gram: Array, parts: Array, means: Array, sigmas: Array, log_priors: Array, reach: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Hypothesis h adds up the Gram matrices `parts[h]`, under a prior of `means[h]` and `sigmas[h]`.

    Returns its log-weight and chi-squared; and the posterior's mean and covariance, which are left as zeros if its
    log-weight lies more than `reach` under an earlier one's.
    """
    count, size = means.shape
    log_weights, chi2 = np.empty(count), np.empty(count)
    steps, covariances = np.zeros((count, size)), np.zeros((count, size, size))
    total, root, inverse = np.empty((size + 1, size + 1)), np.empty((size, size)), np.zeros((size, size))
    pull, starts, best = np.empty(size), np.zeros(size, np.int64), -1e300
    for h in range(count):
        mean, sigma = means[h], sigmas[h]
        for i in range(size + 1):
            for j in range(size + 1):
                total[i, j] = gram[parts[h, 0], i, j] + gram[parts[h, 1], i, j] + gram[parts[h, 2], i, j]
        left = total[0, 0]
        for i in range(size):
            value = total[0, i + 1]
            for j in range(size):
                value -= total[i + 1, j + 1] * mean[j]
                root[i, j] = sigma[i] * total[i + 1, j + 1] * sigma[j] + (i == j)
            left -= mean[i] * (total[0, i + 1] + value)
            pull[i] = sigma[i] * value
        log_volume = _cholesky(root, starts)
        for i in range(size):
            for j in range(i):
                pull[i] -= root[i, j] * pull[j]
            pull[i] /= root[i, i]
            left -= pull[i] ** 2
        chi2[h] = max(left, 0.0)
        log_weights[h] = log_priors[h] - chi2[h] / 2 - log_volume
        best = max(best, log_weights[h])
        if log_weights[h] < best - reach:
            continue
        for i in range(size):
            for j in range(i + 1):
                value = 1.0 if i == j else 0.0
                for k in range(j, i):
                    value -= root[i, k] * inverse[k, j]
                inverse[i, j] = value / root[i, i]
        for i in range(size):
            value = 0.0
            for k in range(i, size):
                value += inverse[k, i] * pull[k]
            steps[h, i] = mean[i] + sigma[i] * value
            for j in range(i + 1):
                value = 0.0
                for k in range(i, size):
                    value += inverse[k, i] * inverse[k, j]
                covariances[h, i, j] = covariances[h, j, i] = sigma[i] * value * sigma[j]
    return log_weights, chi2, steps, covariances
