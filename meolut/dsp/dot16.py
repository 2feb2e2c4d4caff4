"""Dot products of 16-bit integers in vector instructions, which Numba does not find by itself."""

import platform
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from meolut.arrays import Array
from meolut.compiled import kernel
from meolut.dsp.filter16 import LANES

# Fetching this many samples ahead hides the wait for a buffer that another core wrote.
_AHEAD = 2048
_NEON = platform.machine().lower() in ("aarch64", "arm64")


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """On x86 one instruction multiplies and adds neighbours. On Arm one multiplies and adds to a running sum."""
    samples, taps = (context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 2))
    word = ir.IntType(32)
    size = builder.extract_value(taps.shape, 1)
    narrow = ir.VectorType(ir.IntType(16), LANES)
    wide = ir.VectorType(word, LANES)
    pairs = ir.VectorType(word, LANES // 2)

    def load(array: Any, offset: Any) -> Any:
        pointer = builder.bitcast(builder.gep(array.data, [offset]), narrow.as_pointer())
        return builder.sext(builder.load(pointer, align=2), wide)

    def call(name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    sums = [cgutils.alloca_once_value(builder, pairs(None)) for _ in range(2)]
    with cgutils.for_range_slice(builder, size.type(0), size, size.type(LANES)) as (n, _):
        first = builder.add(arguments[1], n)
        ahead = builder.bitcast(builder.gep(samples.data, [builder.add(first, size.type(_AHEAD))]), cgutils.voidptr_t)
        call("llvm.prefetch", ir.VoidType(), ahead, word(0), word(3), word(1))
        values = load(samples, first)
        for total, offset in zip(sums, (n, builder.add(n, size)), strict=True):
            products = builder.mul(values, load(taps, offset))
            lanes = np.arange(LANES).reshape(2, -1) if _NEON else np.arange(LANES).reshape(-1, 2).T
            a, b = (builder.shuffle_vector(products, products, pairs(each)) for each in lanes.tolist())
            so_far = builder.load(total)
            builder.store(builder.add(*((builder.add(so_far, a), b) if _NEON else (so_far, builder.add(a, b)))), total)
    totals = [call(f"llvm.vector.reduce.add.v{LANES // 2}i32", word, builder.load(total)) for total in sums]
    return context.make_tuple(builder, signature.return_type, totals)


def _typed(_: Any, samples: Any, first: Any, taps: Any) -> Any:
    return numba.types.UniTuple(numba.int32, 2)(samples, numba.intp, taps), _emit


# In a kernel, `two_dots(samples, first, taps)` gives `taps @ samples[first:]` for contiguous int16 arrays.
# The two rows of taps must be small enough for the sums to fit 32 bits.
two_dots = intrinsic(_typed)


@kernel
def fast(parts: Array, taps: Array, unit: float, step: int, out: Array) -> None:
    """Filters and decimates as `filter16.portable` does, with vector instructions."""
    for k in range(len(out)):
        real, imag = two_dots(parts, k * step, taps)
        out[k] = complex(np.float32(real) * np.float32(unit), np.float32(imag) * np.float32(unit))
