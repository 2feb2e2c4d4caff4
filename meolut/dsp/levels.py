"""How loud a stream of samples is."""

import numpy as np

from meolut.arrays import Array


class Levels:
    def __init__(self) -> None:
        self._count, self._clipped, self._energy = 0, 0, 0.0

    def add(self, samples: Array) -> None:
        """Looks at a few thousand of them."""
        some = samples[:: max(len(samples) // 4096, 1) | 1].copy()
        parts = some.view(some.real.dtype) / (32768.0 if some.dtype == np.int16 else 1.0)
        self._count += len(some)
        self._energy += float(np.sum(np.square(parts, dtype=float)))
        self._clipped += int(np.count_nonzero((np.abs(parts) > 0.99) & (np.abs(parts) <= 1)))

    @property
    def level_dbfs(self) -> float | None:
        """None for silence."""
        return float(10 * np.log10(self._energy / self._count)) if self._energy else None

    @property
    def clipped_share(self) -> float:
        return self._clipped / max(self._count, 1)
