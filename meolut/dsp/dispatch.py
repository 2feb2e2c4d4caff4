"""Chooses the form of the 16-bit filter that suits this processor."""

import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from meolut.arrays import Array
from meolut.dsp.filter16 import LANES, portable


@cache
def fastest_filter() -> Callable[[Array, Array, float, int, Array], None]:
    """The vectorised filter on x86-64 and arm64, if it compiles and passes a self-check; otherwise the portable one."""
    if platform.machine().lower() not in ("x86_64", "amd64", "aarch64", "arm64"):
        return portable
    # It uses Numba's internals, which may fail in any way.
    with suppress(Exception):
        from meolut.dsp.dot16 import fast

        parts = np.arange(-LANES, LANES, dtype=np.int16)
        out = np.empty(1, np.complex64)
        fast(parts, taps := np.array([parts, parts % 7]), 1.0, 1, out)
        if out[0] == complex(*taps.astype(int) @ parts):
            return fast
    return portable
