"""Finds beacons by what their IDs say, and by when they were heard."""

import re
import sqlite3
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from meolut.beacon.message import decode_message
from meolut.errors import InputError

FOREVER_NS = (1 << 63) - 1
_KEYS = ("mmsi", "mmsi_last6", "call_sign", "registration", "aircraft_address", "operator", "clear_text")


def _plain(text: str) -> str:
    """Text without case, accents, spaces and hyphens, which people type in many ways."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


@lru_cache(1 << 18)
def _words(hex_id: str) -> str:
    try:
        facts = decode_message(hex_id)
    except InputError:
        return hex_id.lower()
    identity = facts["identity"]
    # A ship's MMSI begins with its country, which most protocols send apart.
    mmsi = f"{facts['country']}{identity['mmsi_last6']:0>6}" if "mmsi_last6" in identity else ""
    values = hex_id, facts["country"], facts["country_name"], mmsi, *map(identity.get, _KEYS)
    return " ".join(_plain(str(value)) for value in values if value)


def prepare(database: sqlite3.Connection) -> None:
    """Decodes every ID now, so that the first search is as quick as the rest."""
    for (hex_id,) in database.execute("SELECT hex_id FROM beacons").fetchall():
        _words(hex_id)


class Wanted(NamedTuple):
    """A search: words that must all be found, and a span of time."""

    terms: tuple[str, ...] = ()
    since_ns: int = 0
    until_ns: int = FOREVER_NS

    @classmethod
    def of(cls, text: str, since_ns: int, until_ns: int) -> "Wanted":
        """The search for some typed text within that span."""
        return cls(tuple(_plain(word.lower().removeprefix("0x")) or word for word in text.split()), since_ns, until_ns)

    def has(self, database: sqlite3.Connection, hex_id: str, first_ns: int, last_ns: int | None) -> bool:
        """Whether that beacon fits, by its bursts within those times."""
        if not all(term in _words(hex_id) for term in self.terms):
            return False
        low_ns = max(self.since_ns, first_ns)
        high_ns = min(self.until_ns, last_ns or FOREVER_NS)
        if (self.since_ns, self.until_ns) == (0, FOREVER_NS) or low_ns > high_ns:
            return low_ns <= high_ns
        query = "SELECT 1 FROM bursts WHERE hex_id = ? AND time_ns BETWEEN ? AND ?"
        return bool(database.execute(query, (hex_id, low_ns, high_ns)).fetchone())
