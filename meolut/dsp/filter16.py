"""A decimating filter of 16-bit integers. Its two forms give the same samples."""

import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from meolut.arrays import Array
from meolut.compiled import kernel

# The taps' length must be a multiple of this.
LANES = 32
Filter = Callable[[Array, Array, float, int, Array], None]


@kernel
def portable(parts: Array, taps: Array, unit: float, step: int, out: Array) -> None:
    """`out[k]` is `unit` times the two rows of `taps` on `parts[k * step:]`. The sums must fit 32 bits."""
    real_taps, imag_taps = taps[0], taps[1]
    for k in range(len(out)):
        first, real, imag = np.uint64(k * step), np.int32(0), np.int32(0)
        for n in range(len(real_taps)):
            value = parts[first + np.uint64(n)]
            real, imag = np.int32(real + value * real_taps[n]), np.int32(imag + value * imag_taps[n])
        out[k] = complex(np.float32(real) * np.float32(unit), np.float32(imag) * np.float32(unit))


@cache
def chosen() -> Filter:
    """The hand-written one on the processors that it was proved on, if this Numba compiles it and it sums rightly."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return portable
    # It uses Numba's internals, which may fail in any way.
    with suppress(Exception):
        from meolut.dsp.dot16 import fast

        parts, out = np.arange(-LANES, LANES, dtype=np.int16), np.empty(1, np.complex64)
        fast(parts, taps := np.array([parts, parts % 7]), 1.0, 1, out)
        if out[0] == complex(*taps.astype(int) @ parts):
            return fast
    return portable
