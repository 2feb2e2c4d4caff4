"""Measures the level and the clipping of a stream of samples."""

import numpy as np

from meolut.arrays import Array


class Levels:
    """Running totals of the power and the clipped samples."""

    def __init__(self) -> None:
        self._count, self._clipped, self._energy = 0, 0, 0.0

    def add(self, samples: Array) -> None:
        """Adds a few thousand of the samples, evenly spread, to the totals."""
        some = samples[:: max(len(samples) // 4096, 1) | 1].copy()
        parts = some.view(some.real.dtype) / (32768.0 if some.dtype == np.int16 else 1.0)
        self._count += len(some)
        self._energy += float(np.sum(np.square(parts, dtype=float)))
        self._clipped += int(np.count_nonzero((np.abs(parts) > 0.99) & (np.abs(parts) <= 1)))

    @property
    def level_dbfs(self) -> float | None:
        """The mean power relative to full scale, or None for silence."""
        return float(10 * np.log10(self._energy / self._count)) if self._energy else None

    @property
    def clipped_share(self) -> float:
        """The share of the samples that were at full scale."""
        return self._clipped / max(self._count, 1)
