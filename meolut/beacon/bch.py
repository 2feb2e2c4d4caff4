"""The beacons' shortened BCH codes: parity, and correction of hard decisions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from meolut.beacon.word import Word


@dataclass(frozen=True)
class Code:
    """A code over message bits `first` to `last`, parity included."""

    first: int
    last: int
    generator: int
    correctable: int

    @property
    def parity_bits(self) -> int:
        return self.generator.bit_length() - 1

    @cached_property
    def columns(self) -> list[int]:
        """The syndrome of an error in each bit, in the order sent."""
        return [self._remainder(1 << (self.last - bit)) for bit in range(self.first, self.last + 1)]

    def syndrome(self, word: Word) -> int:
        return self._remainder(word.get(self.first, self.last))

    def seal(self, word: Word) -> None:
        """Write the parity of the data bits."""
        start = self.last - self.parity_bits + 1
        word.put(start, self.last, word.get(start, self.last) ^ self.syndrome(word))

    def correct(self, word: Word) -> int | None:
        """Repair the word and count the bits changed; None, and no change, if it is beyond repair."""
        syndrome = self.syndrome(word)
        if not syndrome:
            return 0
        for half, pattern in self._light_errors.items():
            rest = self._light_errors.get(syndrome ^ half)
            if rest is not None and (pattern ^ rest).bit_count() <= self.correctable:
                word.put(self.first, self.last, word.get(self.first, self.last) ^ pattern ^ rest)
                return (pattern ^ rest).bit_count()
        return None

    @cached_property
    def _light_errors(self) -> dict[int, int]:
        """By syndrome. Any correctable error is the sum of two of these, so the table stays small."""
        table = {}
        for weight in range((self.correctable + 1) // 2 + 1):
            for places in combinations(range(len(self.columns)), weight):
                syndrome = pattern = 0
                for place in places:
                    syndrome ^= self.columns[-1 - place]
                    pattern |= 1 << place
                table[syndrome] = pattern
        return table

    def _remainder(self, polynomial: int) -> int:
        while (excess := polynomial.bit_length() - self.generator.bit_length()) >= 0:
            polynomial ^= self.generator << excess
        return polynomial


BCH1 = Code(25, 106, 0x26D9E3, 3)
BCH2 = Code(107, 144, 0x1539, 2)
