"""A message's bits, numbered from 1 in the order sent, as the standards number them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from meolut.arrays import Array, Bits


@dataclass(slots=True)
class Word:
    """A string of bits, held as an integer whose highest bit is bit 1."""

    length: int
    value: int = 0

    @classmethod
    def from_bits(cls, bits: Array) -> Word:
        """The word for an array of zeros and ones."""
        return cls(len(bits), int.from_bytes(np.packbits(bits).tobytes()) >> (-len(bits) % 8))

    def bits(self) -> Bits:
        """The word's bits as an array, in the order sent."""
        packed = np.frombuffer(self.value.to_bytes((self.length + 7) // 8), np.uint8)
        return np.unpackbits(packed)[-self.length :]

    def get(self, first: int, last: int) -> int:
        """The number in bits `first` to `last`."""
        return self.value >> (self.length - last) & ((1 << (last - first + 1)) - 1)

    def put(self, first: int, last: int, number: int) -> None:
        """Writes a number into bits `first` to `last`."""
        if not 0 <= number < 1 << (last - first + 1):
            raise ValueError(f"{number} does not fit in bits {first} to {last}")
        self.value ^= (self.get(first, last) ^ number) << (self.length - last)

    def has(self, first: int, pattern: str) -> bool:
        """Whether the bits from `first` on are that pattern of 0 and 1."""
        return self.get(first, first + len(pattern) - 1) == int(pattern, 2)

    def set(self, first: int, pattern: str) -> None:
        """Writes a pattern of 0 and 1 from bit `first` on."""
        self.put(first, first + len(pattern) - 1, int(pattern, 2))

    def hex(self, first: int, last: int) -> str:
        """Bits `first` to `last` in hexadecimal."""
        return f"{self.get(first, last):0{(last - first + 4) // 4}X}"

    def copy(self) -> Word:
        """An independent copy."""
        return Word(self.length, self.value)
