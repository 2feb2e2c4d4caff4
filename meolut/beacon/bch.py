"""The beacons' shortened BCH codes: parity, and correction of hard decisions."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import zip_longest
from operator import xor

from meolut.beacon.word import Word


@dataclass(frozen=True)
class Code:
    """A code over message bits `first` to `last`, parity included."""

    first: int
    last: int
    generator: int
    correctable: int
    # The primitive polynomial of the field in which the generator has its roots.
    field: int

    @property
    def parity_bits(self) -> int:
        """The number of parity bits."""
        return self.generator.bit_length() - 1

    @cached_property
    def columns(self) -> list[int]:
        """The syndrome of an error in each bit, in the order sent."""
        return [self._remainder(1 << (self.last - bit)) for bit in range(self.first, self.last + 1)]

    def syndrome(self, word: Word) -> int:
        """The word's syndrome, which is zero for a codeword."""
        return self._remainder(word.get(self.first, self.last))

    def seal(self, word: Word) -> None:
        """Writes the parity of the data bits."""
        start = self.last - self.parity_bits + 1
        word.put(start, self.last, word.get(start, self.last) ^ self.syndrome(word))

    def correct(self, word: Word) -> int | None:
        """Repairs the word, and returns how many bits changed. A word beyond repair stays as it is, and gives None."""
        syndrome = self.syndrome(word)
        if not syndrome:
            return 0
        locator = self._locator(syndrome)
        places = [place for place in range(self.last - self.first + 1) if not self._evaluate(locator, -place)]
        if not len(locator) - 1 == len(places) <= self.correctable:
            return None
        word.put(self.first, self.last, word.get(self.first, self.last) ^ sum(1 << place for place in places))
        return len(places)

    @cached_property
    def _powers(self) -> list[int]:
        """The powers of the field's primitive element."""
        powers = [1]
        while (following := min(powers[-1] << 1, powers[-1] << 1 ^ self.field)) != 1:
            powers.append(following)
        return powers

    def _scaled(self, element: int, power: int) -> int:
        return element and self._powers[(self._powers.index(element) + power) % len(self._powers)]

    def _evaluate(self, coefficients: list[int], power: int) -> int:
        return reduce(xor, (self._scaled(value, power * degree) for degree, value in enumerate(coefficients)))

    def _locator(self, syndrome: int) -> list[int]:
        """The error-locator polynomial, by the Berlekamp-Massey algorithm."""
        remainder = [syndrome >> degree & 1 for degree in range(self.parity_bits)]
        sums = [self._evaluate(remainder, power + 1) for power in range(2 * self.correctable)]
        locator = [1]
        earlier = [1]
        errors = 0
        log = self._powers.index
        for step in range(len(sums)):
            earlier = [0, *earlier]
            miss = reduce(xor, (self._scaled(s, log(c)) for c, s in zip(locator, sums[step::-1], strict=False) if c))
            if miss:
                mended = [a ^ self._scaled(b, log(miss)) for a, b in zip_longest(locator, earlier, fillvalue=0)]
                if 2 * errors <= step:
                    earlier = [self._scaled(value, -log(miss)) for value in locator]
                    errors = step + 1 - errors
                locator = mended
        return (locator + [0] * errors)[: errors + 1]

    def _remainder(self, polynomial: int) -> int:
        while (excess := polynomial.bit_length() - self.generator.bit_length()) >= 0:
            polynomial ^= self.generator << excess
        return polynomial


BCH1 = Code(25, 106, 0x26D9E3, 3, 0x89)
BCH2 = Code(107, 144, 0x1539, 2, 0x43)
BCH_SGB = Code(1, 250, 0x1C7EB85DF3C97, 6, 0x11D)
