"""Measures the level, the clipping and the quantisation of a stream of samples."""

import numpy as np

from meolut.arrays import Array

# Noise that spans this many steps puts almost no samples on its extreme value, unless it clips there.
_RAIL_STEPS = 4.0


class Levels:
    """Running totals of the power and the clipped samples, with the last few samples for their quantisation."""

    def __init__(self) -> None:
        self._count, self._clipped, self._energy = 0, 0, 0.0
        self._last: Array = np.zeros(0)

    def add(self, samples: Array) -> None:
        """Adds a few thousand of the samples, evenly spread, to the totals."""
        some = samples[:: max(len(samples) // 4096, 1) | 1].copy()
        parts = some.view(some.real.dtype) / (32768.0 if some.dtype == np.int16 else 1.0)
        self._count += len(some)
        self._energy += float(np.sum(np.square(parts, dtype=float)))
        self._clipped += int(np.count_nonzero((np.abs(parts) > 0.99) & (np.abs(parts) <= 1)))
        self._last = parts if len(parts) > min(len(self._last), 1000) else self._last

    @property
    def level_dbfs(self) -> float | None:
        """The mean power relative to full scale, or None for silence."""
        return float(10 * np.log10(self._energy / self._count)) if self._energy else None

    @property
    def clipped_share(self) -> float:
        """The share of the samples that were at full scale, or at the lower limit of a converter with fewer bits."""
        share = self._clipped / max(self._count, 1)
        if len(self._last) > 1000 and (self.rms_steps or 0) > _RAIL_STEPS:
            return max(
                share, float(np.mean((self._last == self._last.max()) | (self._last == self._last.min())) - 0.004)
            )
        return share

    @property
    def rms_steps(self) -> float | None:
        """The standard deviation in steps of the converter, which is 0 for a constant and None with no samples."""
        values = np.unique(self._last)
        return float(self._last.std() / np.diff(values).min()) if len(values) > 1 else 0.0 if len(values) else None
