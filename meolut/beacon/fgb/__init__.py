"""First-generation frames: their length, their ID, and building one from values."""

from functools import lru_cache

from meolut.beacon.bch import BCH1, BCH2
from meolut.beacon.countries import countries
from meolut.beacon.fgb.layout import LAYOUT
from meolut.beacon.layout import Reading, Values
from meolut.beacon.word import Word

SYNC_BITS = 24
SHORT_BITS = 112
LONG_BITS = 144
NORMAL_SYNC = 0xFFFE2F
SELF_TEST_SYNC = 0xFFFED0


def is_long(word: Word) -> bool:
    """Whether the format flag marks a long message."""
    return word.has(25, "1")


def is_orbitography(word: Word) -> bool:
    """Whether it is an orbitography message, which has no BCH-2 since its bits after 106 are the operator's own."""
    return word.has(26, "1") and word.has(37, "000")


def read(word: Word, last_bit: int) -> Reading:
    """The fields of a message whose bits up to `last_bit` were received.

    The result is cached, and must not be changed.
    """
    if not word.has(26, "1") and last_bit < LONG_BITS:
        last_bit = min(last_bit, BCH1.last)
    last_bit = min(last_bit, BCH1.last) if is_long(word) and last_bit < LONG_BITS else last_bit
    return _read(word.get(25, last_bit) << LONG_BITS - last_bit, last_bit)


@lru_cache(1024)
def _read(value: int, last_bit: int) -> Reading:
    word, found = Word(LONG_BITS, value), Reading(last_bit)
    LAYOUT.read(word, found)
    if found.values["country"] not in countries():
        found.oddities.append("the country code is not assigned")
    return found


def hex_id(word: Word) -> str:
    """The beacon's ID of 15 digits, with any encoded position replaced by its default."""
    plain = word.copy()
    if not word.has(26, "1"):
        for first, pattern in read(word, BCH1.last).id_defaults.items():
            plain.set(first, pattern)
    return plain.hex(26, 85)


def from_hex(message: str, self_test: bool = False) -> Word:
    """The frame, with its sync bits, for the 22 or 30 digits that start at bit 25."""
    word = Word(LONG_BITS, int(message.ljust(30, "0"), 16))
    word.put(1, SYNC_BITS, SELF_TEST_SYNC if self_test else NORMAL_SYNC)
    return word


def seal(word: Word) -> str:
    """Fills in the parity bits, and returns the message from bit 25 in hexadecimal."""
    BCH1.seal(word)
    if is_long(word) and not is_orbitography(word):
        BCH2.seal(word)
    return word.hex(25, LONG_BITS if is_long(word) else SHORT_BITS)


def encode(values: Values) -> str:
    """The message in hexadecimal that has those field values."""
    word = Word(LONG_BITS)
    LAYOUT.write(word, values)
    return seal(word)
