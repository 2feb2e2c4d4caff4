"""What operators did about each incident. It has a file of its own beside the archive, so the station never waits."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from meolut.errors import InputError
from meolut.geo.timescale import format_utc
from meolut.records import Json

Verb = Literal["acknowledge", "note", "resolved", "false_alarm"]
_FORMAT_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS actions (
    incident TEXT, hex_id TEXT, time_ns INTEGER, action TEXT, name TEXT, note TEXT, heard_ns INTEGER);
PRAGMA user_version = {_FORMAT_VERSION};
"""


class Action(NamedTuple):
    incident: str
    hex_id: str
    time_ns: int
    action: Verb
    name: str
    note: str
    # The beacon's newest burst at that moment.
    heard_ns: int

    def to_json(self) -> Json:
        return {"time": format_utc(self.time_ns), "action": self.action, "name": self.name, "note": self.note}


class Logbook:
    def __init__(self, archive: Path) -> None:
        self.path = archive.with_name(f"{archive.name}.logbook")

    def _open(self, mode: str) -> sqlite3.Connection:
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode={mode}", uri=True)
        if database.execute("PRAGMA user_version").fetchone()[0] > _FORMAT_VERSION:
            raise InputError("a later release wrote it; upgrade meolut")
        return database

    def after(self, count: int) -> list[Action]:
        """All but the first so many. None is ever deleted."""
        if not self.path.exists():
            return []
        with closing(self._open("ro")) as database:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                return []
            return [Action(*row) for row in database.execute("SELECT * FROM actions WHERE rowid > ?", (count,))]

    def add(self, actions: list[Action]) -> None:
        with closing(self._open("rwc")) as database, database:
            database.executescript(_SCHEMA)
            database.executemany("INSERT INTO actions VALUES (?, ?, ?, ?, ?, ?, ?)", actions)
