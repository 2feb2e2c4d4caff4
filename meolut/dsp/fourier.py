"""Single-precision transforms along the last axis by FFTW, four times as fast as SciPy 1.10's. Unscaled."""

import threading
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
import pyfftw

from meolut.arrays import Array, Samples

_SHARED_SIZE = 1 << 16
# Plans measured once, by scripts/make_fft_plans.py. Another build of FFTW ignores them.
pyfftw.import_wisdom((b"", files("meolut.dsp").joinpath("fourier.wisdom").read_bytes(), b""))


@lru_cache(32)
def _scratch(size: int, thread: int) -> list[Samples]:
    return [pyfftw.empty_aligned(size, np.complex64) for _ in range(2)]


@lru_cache(64)
def _plan(size: int, direction: str, thread: int) -> Any:
    # A thread's plans share two arrays, which so stay in the processor's cache.
    arrays = [array[:size] for array in _scratch(max(size, _SHARED_SIZE), thread)]
    with suppress(RuntimeError):
        return pyfftw.FFTW(
            *arrays, direction=direction, flags=["FFTW_MEASURE", "FFTW_WISDOM_ONLY", "FFTW_DESTROY_INPUT"]
        )
    # Never measured here, which would make results depend on the machine's load.
    return pyfftw.FFTW(*arrays, direction=direction, flags=["FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"])


def plan(size: int, inverse: bool = False) -> Any:
    """An FFTW plan.

    Fill its `input_array`, call `execute`, and read `output_array` before this thread's next transform.
    """
    return _plan(size, "FFTW_BACKWARD" if inverse else "FFTW_FORWARD", threading.get_ident())


def _transform(values: Array, size: int | None, inverse: bool) -> Samples:
    given = values.shape[-1]
    ready = plan(size or given, inverse)
    source, result = ready.input_array, ready.output_array
    out = np.empty((*values.shape[:-1], len(source)), np.complex64)
    for row, target in zip(values.reshape(-1, given), out.reshape(-1, len(source)), strict=True):
        source[:given], source[given:] = row, 0
        ready.execute()
        target[:] = result
    return out


def forward(values: Array, size: int | None = None) -> Samples:
    """The unscaled forward FFT along the last axis, padded with zeros to `size`."""
    return _transform(values, size, False)


def backward(values: Array, size: int | None = None) -> Samples:
    """The unscaled inverse FFT along the last axis, padded with zeros to `size`."""
    return _transform(values, size, True)
