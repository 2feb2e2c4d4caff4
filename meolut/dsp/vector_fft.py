"""A single-precision FFT in the processor's widest vectors, for sizes with no prime factor above 5.

FFTW's packaged builds stop at AVX, and keep real and imaginary parts interleaved. Here the input is cut into rows of
`LANES` samples, and every lane is transformed down its column at once, so that no butterfly needs a shuffle. A last
pass then combines the lanes. docs/theory.md derives it.
"""

import cmath
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from meolut.arrays import Array, Samples
from meolut.compiled import kernel

# These features also key Numba's cache, so a cached kernel always has this width.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx2" in _FEATURES else 4
# Below this size the call costs more than FFTW's whole transform.
_MIN_SIZE = 4096
_RADICES = (10, 8, 6, 5, 4, 3, 2)
# Blocks of this many rows fit the first-level cache, and are finished before the next is begun.
_CACHED_ROWS = 4096 // LANES
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_FIRST, _MIDDLE, _LAST = range(3)

# The real and the imaginary parts of `LANES` values, as LLVM's vectors.
Row = tuple[Any, Any]


class _Emitter:
    """Emits the instructions for arithmetic on rows. Addresses count complex values."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def at(self, pointer: Any, index: Any, scale: int = 1) -> Any:
        index = ir.IntType(64)(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [self.builder.mul(index, index.type(scale))])

    def _halves(self, pointer: Any) -> list[Any]:
        return [self.at(self.builder.bitcast(pointer, _VECTOR.as_pointer()), half) for half in range(2)]

    def load(self, pointer: Any) -> Row:
        first, second = (self.builder.load(half, align=4) for half in self._halves(pointer))
        return first, second

    def store(self, row: Row, pointer: Any) -> None:
        for value, half in zip(row, self._halves(pointer), strict=True):
            self.builder.store(value, half, align=4)

    def shuffled(self, pair: Row, lanes: Array) -> Row:
        first, second = (self.builder.shuffle_vector(*pair, _INDEX(each)) for each in lanes.reshape(2, -1).tolist())
        return first, second

    def zipped(self, pair: Row) -> Row:
        return self.shuffled(pair, np.arange(2 * LANES).reshape(2, -1).T)

    def unzipped(self, pair: Row) -> Row:
        return self.shuffled(pair, np.arange(2 * LANES).reshape(-1, 2).T)

    def broadcast(self, value: Any) -> Any:
        one = self.builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(one, one, _INDEX(None))

    def twiddle(self, pointer: Any) -> Row:
        value = self.builder.load(pointer)
        return self.broadcast(self.builder.extract_value(value, 0)), self.broadcast(
            self.builder.extract_value(value, 1)
        )

    def mul(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=("contract", "nnan", "ninf", "nsz"))

    def add(self, a: Any, b: Any, sign: int = 1) -> Any:
        return (self.builder.fadd if sign > 0 else self.builder.fsub)(a, b, flags=("contract", "nnan", "ninf", "nsz"))

    def plus(self, a: Row, b: Row, sign: int = 1) -> Row:
        return self.add(a[0], b[0], sign), self.add(a[1], b[1], sign)

    def times(self, a: Row, b: Row | complex) -> Row:
        # LLVM drops the products with a constant that is exactly 0 or 1.
        if isinstance(b, complex):
            b = _VECTOR([round(b.real, 12)] * LANES), _VECTOR([round(b.imag, 12)] * LANES)
        real = self.add(self.mul(a[0], b[0]), self.mul(a[1], b[1]), -1)
        return real, self.add(self.mul(a[0], b[1]), self.mul(a[1], b[0]))

    def dft(self, rows: list[Row]) -> list[Row]:
        """The DFT of a number of rows that is a power of two times 1, 3 or 5."""
        size = len(rows)
        turns = [cmath.exp(-2j * cmath.pi * k / size) for k in range(size)]
        if size % 2 == 0:
            even, odd = self.dft(rows[::2]), list(map(self.times, self.dft(rows[1::2]), turns))
            return [self.plus(a, b, sign) for sign in (1, -1) for a, b in zip(even, odd, strict=True)]
        out = rows[:1] * size
        for k in range(size // 2 + 1):
            cosines, sines = rows[0], (_VECTOR(None), _VECTOR(None))
            for n in range(1, size // 2 + 1):
                turn = turns[n * k % size]
                cosines = self.plus(cosines, self.times(self.plus(rows[n], rows[-n]), complex(turn.real)))
                sines = self.plus(sines, self.times(self.plus(rows[n], rows[-n], -1), 1j * turn.imag))
            out[-k], out[k] = self.plus(cosines, sines, -1), self.plus(cosines, sines)
        return out

    def transposed(self, vectors: list[Any]) -> list[Any]:
        lanes = np.arange(LANES)
        for step in (1 << bit for bit in range(LANES.bit_length() - 1)):
            # Each stage swaps the off-diagonal blocks of that size.
            swapped = np.where(lanes & step, [lanes - step + LANES, lanes + LANES], [lanes, lanes + step])
            for n in np.flatnonzero(lanes & step == 0):
                vectors[n], vectors[n + step] = self.shuffled((vectors[n], vectors[n + step]), swapped)
        return vectors


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
    for kind, value in zip(signature.args, arguments, strict=True):
        yield context.make_array(kind)(context, builder, value).data if isinstance(kind, numba.types.Array) else value


def _emit_pass(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """One in-place pass of decimation in frequency. The first separates the parts, and the last has no twiddles."""
    data, twiddles, sign, chosen, first_row, blocks, stride, first_twiddle = _pointers(
        context, builder, signature, arguments
    )
    emit, data, twiddles = _Emitter(builder), builder.gep(data, [first_row]), builder.gep(twiddles, [first_twiddle])
    for radix, stage in ((radix, stage) for radix in _RADICES for stage in range(3)):
        with (
            builder.if_then(builder.icmp_signed("==", chosen, chosen.type(3 * radix + stage))),
            cgutils.for_range(builder, blocks) as block,
            cgutils.for_range(builder, stride.type(1) if stage == _LAST else stride) as step,
        ):
            first = emit.at(emit.at(data, builder.mul(block.index, stride), radix * LANES), step.index, LANES)
            places = [emit.at(first, stride, n * LANES) for n in range(radix)]
            rows = list(map(emit.load, places))
            if stage == _FIRST:
                rows = [(real, emit.mul(imag, emit.broadcast(sign))) for real, imag in map(emit.unzipped, rows)]
            for n, (row, place) in enumerate(zip(emit.dft(rows), places, strict=True)):
                if n and stage != _LAST:
                    row = emit.times(row, emit.twiddle(emit.at(emit.at(twiddles, step.index, radix), n)))
                emit.store(row, place)


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Combines the lanes of `LANES` consecutive bins of the columns' transforms."""
    data, order, coarse, fine, sign, tile, first_bin, count, out = _pointers(context, builder, signature, arguments)
    emit = _Emitter(builder)
    rows = [emit.load(emit.at(data, builder.load(emit.at(emit.at(order, first_bin), n)), LANES)) for n in range(LANES)]
    lanes = list(zip(*(emit.transposed(list(parts)) for parts in zip(*rows, strict=True)), strict=True))
    for n in range(1, LANES):
        lanes[n] = emit.times(lanes[n], emit.load(emit.at(fine, n, LANES)))
        lanes[n] = emit.times(lanes[n], emit.twiddle(emit.at(emit.at(coarse, tile, LANES), n)))
    for n, (real, imag) in enumerate(emit.dft(lanes)):
        emit.store(
            emit.zipped((real, emit.mul(imag, emit.broadcast(sign)))), emit.at(emit.at(out, first_bin), count, n)
        )


def _typed_pass(
    _: Any, data: Any, twiddles: Any, sign: Any, kind: Any, at: Any, blocks: Any, stride: Any, first: Any
) -> Any:
    return numba.void(data, twiddles, sign, kind, at, blocks, stride, first), _emit_pass


def _typed_tile(
    _: Any, data: Any, order: Any, coarse: Any, fine: Any, sign: Any, tile: Any, first: Any, count: Any, out: Any
) -> Any:
    return numba.void(data, order, coarse, fine, sign, tile, first, count, out), _emit_tile


_pass, _tile = intrinsic(_typed_pass), intrinsic(_typed_tile)


class Tables(NamedTuple):
    """What the transform of one size needs.

    Attributes:
        passes: A row for each pass: its radix and stage, its first value, its blocks, their stride and its twiddles.
        order: The row that holds each bin of the columns' transforms.
        coarse: The lanes' twiddles at the first bin of each tile; `fine` has those of the bins within one.
    """

    passes: Array
    twiddles: Array
    order: Array
    coarse: Array
    fine: Array


@cache
def _radices(rows: int) -> tuple[int, ...] | None:
    """The fewest radices whose product is `rows`, or None if there are none."""
    found = (
        (radix, *rest) for radix in _RADICES if rows % radix == 0 and (rest := _radices(rows // radix)) is not None
    )
    return min(found, key=lambda each: (len(each), sum(each)), default=None) if rows > 1 else ()


def _turns(cycles: Array) -> Samples:
    return np.asarray(np.exp(-2j * np.pi * cycles), np.complex64).ravel()


@lru_cache(32)
def tables(size: int) -> Tables | None:
    """The tables for a size, or None if it is not one that this transform takes."""
    rows = size // LANES
    if size % LANES or size < _MIN_SIZE or not (radices := _radices(rows)):
        return None
    strides = (rows // np.cumprod(radices)).tolist()
    twiddles = [_turns(np.outer(range(s), range(r)) / (r * s)) for r, s in zip(radices, strides, strict=True)]

    def passes(level: int, first_row: int, length: int) -> Iterator[tuple[int, ...]]:
        radix, stride = radices[level], strides[level]
        stage = _FIRST if not level else _MIDDLE if stride > 1 else _LAST
        yield 3 * radix + stage, first_row * LANES, length // (radix * stride), stride, sum(map(len, twiddles[:level]))
        part = length if length <= _CACHED_ROWS else stride
        for start in range(first_row, first_row + length, part) if stride > 1 else ():
            yield from passes(level + 1, start, part)

    first_bins = np.minimum(np.arange(0, rows, LANES), rows - LANES)
    fine = _turns(np.outer(range(LANES), range(LANES)) / size).reshape(LANES, -1)
    return Tables(
        np.array(list(passes(0, 0, rows))),
        np.concatenate(twiddles),
        np.arange(rows).reshape(radices).T.ravel(),
        _turns(np.outer(first_bins, range(LANES)) / size),
        np.hstack([fine.real, fine.imag]).ravel().view(np.complex64),
    )


@kernel
def transform(
    data: Array, out: Array, sign: np.float32, passes: Array, twiddles: Array, order: Array, coarse: Array, fine: Array
) -> None:
    """Writes the unscaled FFT of `data` to `out`, and destroys `data`. A `sign` of -1 gives the inverse FFT."""
    for n in range(len(passes)):
        _pass(data, twiddles, sign, passes[n, 0], passes[n, 1], passes[n, 2], passes[n, 3], passes[n, 4])
    rows = len(order)
    # The last tile overlaps the one before it, if the rows do not divide evenly.
    for tile in range(len(coarse) // LANES):
        _tile(data, order, coarse, fine, sign, tile, min(tile * LANES, rows - LANES), rows, out)
