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
    packed, starts = np.zeros((place(count + width, 0), lanes)), np.zeros(count + width, np.int64)
    for i in range(count):
        a, p, starts[i] = rows[i], first[rows[i]], i
        for j in range(i, -1, -1):
            b, q, at = rows[j], first[rows[j]], place(i, j)
            added = shape[a, b] - shape[a, q] - shape[p, b] + shape[p, q]
            for c in range(len(covariances)):
                base = covariances[c, a, b] - covariances[c, a, q] - covariances[c, p, b] + covariances[c, p, q]
                if base != 0 or added != 0:
                    starts[i] = j
                    for level in range(levels):
                        packed[at, c * levels + level] = base + variances[level] * added
        for column in range(width):
            packed[place(count + column, i)] = design[a, column] - design[p, column]
        for lane in range(lanes):
            packed[place(count, i), lane] -= means[lane // levels, a] - means[lane // levels, p]
    log_volumes, out = _eliminate(packed, starts, count), np.empty((lanes, width, width))
    for i in range(width):
        for j in range(i + 1):
            for lane in range(lanes):
                out[lane, i, j] = out[lane, j, i] = -packed[place(count + i, count + j), lane]
    return out, log_volumes


@kernel
def place(row: int, column: int) -> int:
    """In a lower triangle that is packed row by row."""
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
            k, end, at = max(starts[i], starts[j]), min(j, count), np.uint64(place(i, j)) * lanes
            for lane in range(lanes):
                sums[lane] = flat[at + lane]
            while k < end:
                x, y = np.uint64(place(i, k)) * lanes, np.uint64(place(j, k)) * lanes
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
