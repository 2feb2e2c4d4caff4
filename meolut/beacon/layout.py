"""A small language for message layouts. One description both reads and writes the bits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from typing_extensions import override

from meolut.beacon.word import Word

Values = Mapping[str, Any]

_BAUDOT = dict(
    zip(
        "ABCDEFGHIJKLMNOPQRSTUVWXYZ -/0123456789",
        bytes.fromhex("38332E3230362B252C3A3E292726232D3D2A34213C2F39373531241817" + "0D1D19100A01151C0C03"),
        strict=True,
    )
)
_LETTERS = {letter: code & 31 for letter, code in _BAUDOT.items() if letter.isalpha() or letter == " "}
_DIGITS = {digit: code for code, digit in enumerate("0123456789 ")}
_ALPHABETS = {6: _BAUDOT, 5: _LETTERS, 4: _DIGITS}
_CHARACTERS = {width: {code: c for c, code in table.items()} for width, table in _ALPHABETS.items()}


@dataclass
class Reading:
    """What a layout finds in a word whose bits after `last_bit` are missing."""

    last_bit: int
    values: dict[str, Any] = field(default_factory=dict)
    # Things that a beacon built to the standard does not send.
    oddities: list[str] = field(default_factory=list)
    # Patterns that the layout prescribes, by first bit; missing bits included.
    expected: dict[int, str] = field(default_factory=dict)
    # Patterns that most beacons send, though the standard allows others.
    usual: dict[int, str] = field(default_factory=dict)
    # Patterns that replace the position in the beacon's ID.
    id_defaults: dict[int, str] = field(default_factory=dict)


class Part(Protocol):
    """One element of a layout."""

    def read(self, word: Word, found: Reading) -> None:
        """Adds what it finds in the word to `found`."""

    def write(self, word: Word, values: Values) -> None:
        """Sets its bits in the word from `values`."""


@dataclass(frozen=True)
class Field:
    """A named run of bits, which is an unsigned number unless a subclass says otherwise."""

    name: str
    first: int
    last: int

    def read(self, word: Word, found: Reading) -> None:
        """Adds its value to `found`, if its bits were received."""
        if self.last <= found.last_bit:
            found.values[self.name] = self.decode(word.get(self.first, self.last), found)

    def write(self, word: Word, values: Values) -> None:
        """Sets its bits from its entry in `values`."""
        if self.name in values or self.may_be_unknown():
            word.put(self.first, self.last, self.encode(values.get(self.name)))

    def may_be_unknown(self) -> bool:
        """Whether it has a code for a value that is not known."""
        return False

    def decode(self, number: int, found: Reading) -> Any:
        """The value that its bits stand for."""
        return number

    def encode(self, value: Any) -> int:
        """The bits that stand for a value."""
        return int(value)


@dataclass(frozen=True)
class Scaled(Field):
    """A field whose value is `offset + step * number`. The number `unknown` reads as None."""

    offset: int = 0
    step: int = 1
    unknown: int | None = None

    @override
    def may_be_unknown(self) -> bool:
        return self.unknown is not None

    @override
    def decode(self, number: int, found: Reading) -> Any:
        return None if number == self.unknown else self.offset + self.step * number

    @override
    def encode(self, value: Any) -> int:
        if value is None and self.unknown is not None:
            return self.unknown
        return round((float(value) - self.offset) / self.step)


@dataclass(frozen=True)
class Hex(Field):
    """A field whose value is text in hexadecimal."""

    @override
    def decode(self, number: int, found: Reading) -> Any:
        return f"{number:0{(self.last - self.first + 4) // 4}X}"

    @override
    def encode(self, value: Any) -> int:
        return int(value, 16)


@dataclass(frozen=True)
class Numeral(Field):
    """A binary number that stands where other protocols have a character."""

    @override
    def decode(self, number: int, found: Reading) -> Any:
        return str(number)


@dataclass(frozen=True)
class Choice(Field):
    """A field whose number is an index into `meanings`. Codes past the end are spare."""

    meanings: Sequence[Any]

    @override
    def may_be_unknown(self) -> bool:
        return None in self.meanings

    @override
    def decode(self, number: int, found: Reading) -> Any:
        return self.meanings[number] if number < len(self.meanings) else "spare"

    @override
    def encode(self, value: Any) -> int:
        if value not in self.meanings:
            raise ValueError(f"{self.name} must be one of {list(self.meanings)}, not {value!r}")
        return self.meanings.index(value)


def flag(name: str, bit: int) -> Choice:
    """A field of one bit, which is true or false."""
    return Choice(name, bit, bit, (False, True))


@dataclass(frozen=True)
class Text(Field):
    """Characters of 6 bits (modified Baudot), 5 (its letters) or 4 (decimal); `?` if unassigned."""

    widths: Sequence[int] = (6,)
    align: str = ">"

    @property
    def _sizes(self) -> list[int]:
        return list(self.widths) * ((self.last - self.first + 1) // sum(self.widths))

    @override
    def decode(self, number: int, found: Reading) -> Any:
        text = ""
        for width in reversed(self._sizes):
            text = _CHARACTERS[width].get(number & ((1 << width) - 1), "?") + text
            number >>= width
        if "?" in text:
            found.oddities.append(f"{self.name} holds an unassigned character code")
        return text.strip()

    @override
    def encode(self, value: Any) -> int:
        sizes, number = self._sizes, 0
        text = f"{value!s:{self.align}{len(sizes)}}"
        if len(text) > len(sizes) or any(c not in _ALPHABETS[w] for c, w in zip(text, sizes, strict=True)):
            raise ValueError(f"{self.name} cannot hold {value!r}")
        for character, width in zip(text, sizes, strict=True):
            number = number << width | _ALPHABETS[width][character]
        return number


@dataclass(frozen=True)
class Digits(Text):
    """A number spelt in characters."""

    align: str = "0>"

    @override
    def decode(self, number: int, found: Reading) -> Any:
        return int(super().decode(number, found))

    def holds_digits(self, word: Word) -> bool:
        """Whether every one of its characters is a digit."""
        text = Text.decode(self, word.get(self.first, self.last), Reading(0))
        return bool(text.isdigit() and len(text) == len(self._sizes))


@dataclass(frozen=True)
class Unused:
    """Bits for national use, which are zero by default."""

    first: int
    last: int

    def read(self, word: Word, found: Reading) -> None:
        """Notes that these bits are usually zero."""
        found.usual[self.first] = "0" * (self.last - self.first + 1)

    def write(self, word: Word, values: Values) -> None:
        """Sets these bits to zero."""
        word.put(self.first, self.last, 0)


@dataclass(frozen=True)
class Fixed:
    """Bits that the standard prescribes."""

    first: int
    pattern: str

    def read(self, word: Word, found: Reading) -> None:
        """Notes the pattern as expected, and an oddity if the word departs from it."""
        found.expected[self.first] = self.pattern
        last = self.first + len(self.pattern) - 1
        if last <= found.last_bit and not word.has(self.first, self.pattern):
            found.oddities.append(f"bits {self.first} to {last} should be {self.pattern}")

    def write(self, word: Word, values: Values) -> None:
        """Sets the pattern."""
        word.set(self.first, self.pattern)


class Case:
    """Parts that apply when the bits match `when`; `means` are the values that this match stands for.

    In writing, a case applies if the values agree with `means` and hold every name in `needs` but not `lacks`.
    """

    def __init__(
        self,
        when: Mapping[int, str],
        *parts: Part,
        needs: Sequence[str] = (),
        lacks: str = "",
        odd: str = "",
        **means: Any,
    ) -> None:
        self.when, self.parts, self.needs, self.lacks, self.odd, self.means = when, parts, needs, lacks, odd, means

    def matches(self, word: Word, last_bit: int) -> bool:
        """Whether the case applies to a word whose bits up to `last_bit` were received."""
        return all(
            first + len(pattern) - 1 <= last_bit and word.has(first, pattern) for first, pattern in self.when.items()
        ) and all(part.holds_digits(word) for part in self.parts if isinstance(part, Digits))

    def suits(self, values: Values) -> bool:
        """Whether the case can encode those values."""
        return (
            all(values.get(name, False) == value for name, value in self.means.items())
            and all(name in values for name in self.needs)
            and self.lacks not in values
        )

    def read(self, word: Word, found: Reading) -> None:
        """Adds its meanings and its parts' values to `found`."""
        found.values.update(self.means)
        if self.odd:
            found.oddities.append(self.odd)
        for part in self.parts:
            part.read(word, found)

    def write(self, word: Word, values: Values) -> None:
        """Sets its selecting bits and its parts."""
        for first, pattern in self.when.items():
            word.set(first, pattern)
        for part in self.parts:
            part.write(word, values)


class OneOf:
    """A choice of cases, of which the first that applies is used."""

    def __init__(self, *cases: Case) -> None:
        self.cases = cases

    def read(self, word: Word, found: Reading) -> None:
        """Reads the first case that matches."""
        for case in self.cases:
            if case.matches(word, found.last_bit):
                case.read(word, found)
                return

    def write(self, word: Word, values: Values) -> None:
        """Writes the first case that suits the values, or raises ValueError."""
        for case in self.cases:
            if case.suits(values):
                case.write(word, values)
                return
        names = sorted({name for case in self.cases for name in (*case.means, *case.needs)})
        raise ValueError(f"no layout fits the {' and '.join(names)} given")
