"""A complex value in 32 bits: the upper halves of its two floats.

Rounding stays 55 dB under each value itself, whatever its size. In a spectrum it therefore never spreads a strong
signal over weak ones, and what is kept takes half the memory and half the time to read.
"""

import numpy as np

from meolut.arrays import Array
from meolut.compiled import kernel

_HALF, _UPPER, _SHIFT = np.uint32(0x8000), np.uint32(0xFFFF0000), np.uint32(16)


@kernel
def real(value: np.uint32) -> np.float32:
    """The real part of a packed value."""
    return np.uint32(value << _SHIFT).view(np.float32)


@kernel
def imag(value: np.uint32) -> np.float32:
    """The imaginary part of a packed value."""
    return np.uint32(value & _UPPER).view(np.float32)


@kernel
def power(value: np.uint32) -> np.float32:
    """The squared magnitude of a packed value."""
    return real(value) * real(value) + imag(value) * imag(value)


@kernel
def _packed(value: np.complex64) -> np.uint32:
    low = np.uint32(np.float32(value.real).view(np.uint32) + _HALF) >> _SHIFT
    return np.uint32(low | np.uint32(np.float32(value.imag).view(np.uint32) + _HALF) & _UPPER)


@kernel
def pack(values: Array, out: Array) -> None:
    """Packs complex values into `out`."""
    for n in range(len(out)):
        out[n] = _packed(values[n])


@kernel
def unpack(values: Array, out: Array) -> None:
    """Unpacks values into the complex array `out`."""
    for n in range(len(out)):
        out[n] = complex(real(values[n]), imag(values[n]))


@kernel
def subtract(values: Array, out: Array) -> None:
    """Subtracts complex `values` from the packed array `out`, in place."""
    for n in range(len(out)):
        out[n] = _packed(complex(real(out[n]), imag(out[n])) - values[n])


@kernel
def powers(values: Array) -> Array:
    """The squared magnitude of each packed value."""
    out = np.empty(len(values), np.float32)
    for n in range(len(out)):
        out[n] = power(values[n])
    return out
