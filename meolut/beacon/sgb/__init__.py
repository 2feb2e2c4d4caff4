"""Second-generation messages: their ID, building one from values, and decoding one from soft bits."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.bch import BCH_SGB
from meolut.beacon.countries import countries
from meolut.beacon.layout import Reading, Values
from meolut.beacon.sgb.layout import LAYOUT
from meolut.beacon.word import Word

BITS, DATA_BITS, ID_BITS = 250, 202, 92
# Where each stretch of the message lies in the 23-digit ID: first and last bit, then the ID's bit.
_ID_PARTS = ((31, 40, 2), (1, 30, 15), (43, 43, 45), (91, 137, 46))
_MAX_ERROR_PROBABILITY, _GARBLED, _MAX_LLR = 1e-5, 1e-2, 14.0


class SgbMessage(NamedTuple):
    """A second-generation message that the decoder has accepted. `doubt` is its error probability."""

    message: str
    hex_id: str
    self_test: bool
    corrected_bits: int
    doubt: float


def read(word: Word, last_bit: int = DATA_BITS) -> Reading:
    """The fields of a message whose bits up to `last_bit` were received."""
    found = Reading(last_bit)
    LAYOUT.read(word, found)
    if found.values["country"] not in countries():
        found.oddities.append("the country code is not assigned")
    return found


def hex_id(word: Word) -> str:
    """The beacon's ID of 23 digits."""
    identity = Word(ID_BITS)
    identity.set(1, "1")
    identity.set(12, "101")
    for first, last, at in _ID_PARTS:
        identity.put(at, at + last - first, word.get(first, last))
    return identity.hex(1, ID_BITS)


def from_id(digits: str) -> Word:
    """A message with only those bits set that an ID of 23 digits gives."""
    identity, word = Word(ID_BITS, int(digits, 16)), Word(BITS)
    for first, last, at in _ID_PARTS:
        word.put(first, last, identity.get(at, at + last - first))
    return word


def from_hex(message: str) -> Word:
    """The message for 63 hexadecimal digits, or for 51 without the parity."""
    return Word(BITS, int(message.ljust(63, "0"), 16) & ((1 << BITS) - 1))


def to_hex(word: Word, self_test: bool) -> str:
    """The message as 63 hexadecimal digits, starting with the self-test flag."""
    return f"{word.value | self_test << BITS + 1:063X}"


def encode(values: Values) -> str:
    """The message in hexadecimal that has those field values."""
    word = Word(BITS)
    LAYOUT.write(word, {"rotating_field": 15 if values.get("cancellation") else 0, **values})
    BCH_SGB.seal(word)
    return to_hex(word, bool(values.get("self_test")))


def decode(llr: Floats, self_test: bool) -> SgbMessage | None:
    """The most probable message for those soft bits, or None if its error probability is too high."""
    from meolut.beacon.soft import likeliest  # loads Numba, which `meolut message` must not wait for

    found = likeliest(BCH_SGB, np.clip(llr, -_MAX_LLR, _MAX_LLR))
    others = sum(found.odds[1:]) + found.unlisted_odds + _GARBLED
    word = Word.from_bits(found.words[0])
    doubt = others / (others + found.odds[0])
    # A bare code, with no data on it, reads as the all-zero codeword.
    if doubt > _MAX_ERROR_PROBABILITY or not word.value:
        return None
    return SgbMessage(to_hex(word, self_test), hex_id(word), self_test, int(np.sum(found.words[0] != (llr > 0))), doubt)
