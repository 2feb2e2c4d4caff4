"""Gram matrices for a stack of noise covariances, by a compiled Cholesky factorisation that runs across the stack.

One fix evaluates some hundreds of hypotheses. `gaussian` defines the terms, and gives the same results more slowly.
"""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel


@kernel
def grams(
    covariances: Array, means: Array, shape: Array, variances: Array, reference: Array, design: Array
) -> tuple[Floats, Floats]:
    """The Gram matrix of `design`, and half of log det R, for each R = covariance + variance * `shape`.

    Both are of the rows' differences from their `reference`. Each covariance's mean is taken from the residuals.
    """
    rows = np.flatnonzero(reference != np.arange(len(reference)))
    width = design.shape[1]
    levels = len(variances)
    count, cases = len(rows), len(covariances) * levels
    # The lower triangle of [R, design; design', 0], with all cases side by side for the processor's vectors.
    packed, starts = np.zeros((packed_index(count + width, 0), cases)), np.zeros(count + width, np.int64)
    for i in range(count):
        a, p, starts[i] = rows[i], reference[rows[i]], i
        for j in range(i, -1, -1):
            b, q, at = rows[j], reference[rows[j]], packed_index(i, j)
            added = shape[a, b] - shape[a, q] - shape[p, b] + shape[p, q]
            for c in range(len(covariances)):
                base = covariances[c, a, b] - covariances[c, a, q] - covariances[c, p, b] + covariances[c, p, q]
                if base != 0 or added != 0:
                    starts[i] = j
                    for level in range(levels):
                        packed[at, c * levels + level] = base + variances[level] * added
        for column in range(width):
            packed[packed_index(count + column, i)] = design[a, column] - design[p, column]
        for case in range(cases):
            packed[packed_index(count, i), case] -= means[case // levels, a] - means[case // levels, p]
    half_log_dets = _eliminate(packed, starts, count)
    out = np.empty((cases, width, width))
    for i in range(width):
        for j in range(i + 1):
            for case in range(cases):
                out[case, i, j] = out[case, j, i] = -packed[packed_index(count + i, count + j), case]
    return out, half_log_dets


@kernel
def packed_index(row: int, column: int) -> int:
    """The index of an element in a lower triangle that is packed row by row."""
    return row * (row + 1) // 2 + column


@kernel
def _eliminate(packed: Array, starts: Array, count: int) -> Floats:
    """Cholesky's steps on the first `count` columns, which leave the Schur complement in the rest.

    The diagonal is left inverted. Row i is zero before `starts[i]`. Returns half the first block's log det.
    """
    cases = np.uint64(packed.shape[1])
    flat = packed.ravel()
    inverses = np.empty((count, cases))
    totals = np.zeros(cases)
    sums = np.empty(cases)
    products = np.ones(cases)
    two = np.uint64(2) * cases
    three = np.uint64(3) * cases
    for i in range(len(starts)):
        for j in range(starts[i], i + 1):
            # Unsigned indices spare a test for negative ones, which would cost as much as the sums.
            k = max(starts[i], starts[j])
            end = min(j, count)
            at = np.uint64(packed_index(i, j)) * cases
            for case in range(cases):
                sums[case] = flat[at + case]
            while k < end:
                x, y = np.uint64(packed_index(i, k)) * cases, np.uint64(packed_index(j, k)) * cases
                if k + 3 < end:
                    for case in range(cases):
                        u, v = x + case, y + case
                        near = flat[u] * flat[v] + flat[u + cases] * flat[v + cases]
                        sums[case] -= near + flat[u + two] * flat[v + two] + flat[u + three] * flat[v + three]
                    k += 4
                else:
                    for case in range(cases):
                        sums[case] -= flat[x + case] * flat[y + case]
                    k += 1
            if j >= count:
                for case in range(cases):
                    flat[at + case] = sums[case]
            elif j < i:
                for case in range(cases):
                    flat[at + case] = sums[case] * inverses[j, case]
            else:
                for case in range(cases):
                    # Rounding must not leave a negative variance.
                    root = np.sqrt(max(sums[case], 1e-14 * abs(flat[at + case]) + 1e-60))
                    flat[at + case] = inverses[j, case] = 1 / root
                    products[case] *= root
                # Eight of them cannot overflow, and a logarithm costs more than a row's sums.
                for case in range(cases if j % 8 == 7 or j == count - 1 else np.uint64(0)):
                    totals[case], products[case] = totals[case] + np.log(products[case]), 1.0
    return totals


@kernel
def grams_by_observable(
    covariances: Array, means: Array, ends: Array, waves: Array, variances: Array, reference: Array, design: Array
) -> tuple[Floats, Floats, Array]:
    """`grams` for each of the three observables, whose covariances end at `ends`.

    `variances` are those of the waves, by observable and motion. The third result says, for each covariance and motion,
    which of the Gram matrices is theirs.
    """
    results = []
    parts = np.empty((len(covariances), variances.shape[1]), np.int64)
    count = 0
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
        results.append(grams(covariances[low:high], means[low:high], waves, levels[:known], reference, design[axis]))
        count += (high - low) * known
    x, y, z = results[0], results[1], results[2]
    return np.concatenate((x[0], y[0], z[0])), np.concatenate((x[1], y[1], z[1])), parts
