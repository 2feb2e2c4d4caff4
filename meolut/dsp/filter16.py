"""A decimating filter of 16-bit integers, in portable code. `dot16` is a faster form with the same output."""

import numpy as np

from meolut.arrays import Array
from meolut.compiled import kernel

# The taps' length must be a multiple of this.
LANES = 32


@kernel
def portable(parts: Array, taps: Array, unit: float, step: int, out: Array) -> None:
    """Filters and decimates: `out[k]` is `unit` times the two rows of `taps` on `parts[k * step:]`, in 32 bits."""
    real_taps, imag_taps = taps[0], taps[1]
    for k in range(len(out)):
        first = np.uint64(k * step)
        real = np.int32(0)
        imag = np.int32(0)
        for n in range(len(real_taps)):
            value = parts[first + np.uint64(n)]
            real, imag = np.int32(real + value * real_taps[n]), np.int32(imag + value * imag_taps[n])
        out[k] = complex(np.float32(real) * np.float32(unit), np.float32(imag) * np.float32(unit))
