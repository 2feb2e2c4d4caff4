"""Unscaled single-precision transforms along the last axis: by `vector_fft` where it can, and otherwise by FFTW."""

import logging
import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyfftw

from meolut.arrays import Array, Samples

_SHARED_SIZE = 1 << 16


class Plan(NamedTuple):
    """A transform of one size.

    Fill its `input_array`, call `execute`, and read `output_array` before this thread's next transform.
    """

    input_array: Samples
    output_array: Samples
    execute: Callable[[], None]


@lru_cache(32)
def _scratch(size: int, thread: int) -> list[Samples]:
    return [pyfftw.empty_aligned(size, np.complex64, n=64) for _ in range(2)]


def _vectorised(source: Samples, result: Samples, inverse: bool) -> Callable[[], None] | None:
    from meolut.dsp import vector_fft

    tables = vector_fft.tables(len(source))
    return tables and partial(vector_fft.transform, source, result, np.float32(-1 if inverse else 1), *tables)


@cache
def vectors_work() -> bool:
    """Whether `vector_fft` compiles and passes a self-check. It uses Numba's internals, which may fail in any way."""
    samples = np.exp(1j * np.arange(5760) ** 2.0).astype(np.complex64)
    try:
        execute = _vectorised(samples.copy(), result := np.zeros_like(samples), False)
        assert execute
        execute()
    except Exception as error:
        logging.getLogger(__name__).warning("the vectorised FFT cannot be compiled (%s), so FFTW is used", error)
        return False
    return bool(np.abs(result - np.fft.fft(samples)).max() < 1e-3)


@lru_cache(64)
def _plan(size: int, inverse: bool, thread: int) -> Plan:
    # A thread's plans share two arrays, which so stay in the processor's cache.
    source, result = (array[:size] for array in _scratch(max(size, _SHARED_SIZE), thread))
    if not (execute := vectors_work() and _vectorised(source, result, inverse)):
        # Never a measured plan, which would make results depend on the machine's load.
        direction, flags = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD", ["FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"]
        execute = pyfftw.FFTW(source, result, direction=direction, flags=flags).execute
    return Plan(source, result, execute)


def plan(size: int, inverse: bool = False) -> Plan:
    """This thread's plan for that size."""
    return _plan(size, inverse, threading.get_ident())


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
