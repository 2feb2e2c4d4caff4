"""What operators did about each incident. It has a file of its own beside the archive, so the station never waits."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from meolut.errors import InputError
from meolut.geo.timescale import format_utc
from meolut.records import Json
from meolut.services.archive.store import logbook_path
from meolut.services.runtime import storage

Verb = Literal["acknowledge", "note", "resolved", "false_alarm"]
_FORMAT_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS actions (
    incident TEXT, hex_id TEXT, time_ns INTEGER, action TEXT, name TEXT, note TEXT, heard_ns INTEGER);
PRAGMA user_version = {_FORMAT_VERSION};
"""


class Action(NamedTuple):
    """One entry of the logbook."""

    incident: str
    hex_id: str
    time_ns: int
    action: Verb
    name: str
    note: str
    # The beacon's newest burst at that moment.
    heard_ns: int

    def to_json(self) -> Json:
        """The entry as the API gives it."""
        return {"time": format_utc(self.time_ns), "action": self.action, "name": self.name, "note": self.note}


class Logbook:
    """The logbook's file.

    `actions` holds each incident's entries, oldest first, as of the last successful `refresh`.
    """

    def __init__(self, archive: Path) -> None:
        self.path = logbook_path(archive)
        self.actions: dict[str, list[Action]] = {}
        # Why the file cannot be read, in words.
        self.problem: str | None = None
        self._stamp: tuple[int, ...] = ()

    def _open(self, mode: str) -> sqlite3.Connection:
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode={mode}", uri=True)
        if database.execute("PRAGMA user_version").fetchone()[0] > _FORMAT_VERSION:
            raise InputError("a later release wrote it; upgrade meolut")
        return database

    def _read(self) -> list[Action]:
        # Only a connection that may write can roll back a write that was cut short.
        with closing(self._open("rw" if os.access(self.path, os.W_OK) else "ro")) as database:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                return []
            return [Action(*row) for row in database.execute("SELECT * FROM actions ORDER BY rowid")]

    def refresh(self) -> None:
        """Reads the whole file again if it has changed, since it may have been moved away or restored."""
        try:
            found = self.path.stat() if self.path.exists() else None
            if (stamp := (found.st_ino, found.st_size, found.st_mtime_ns) if found else ()) != self._stamp:
                self._hold(self._read() if found else [])
            self._stamp, self.problem = stamp, None
        except (sqlite3.Error, InputError, OSError) as error:
            remedy = "The next action sets it aside and starts a new one" if storage.is_damage(error) else ""
            self.problem = f"{self.path} cannot be read ({error}), so incidents may show as unacknowledged. {remedy}"

    def _hold(self, actions: list[Action]) -> None:
        self.actions = {}
        for action in actions:
            self.actions.setdefault(action.incident, []).append(action)

    def add(self, actions: list[Action]) -> None:
        """Appends entries. A damaged file is set aside, and the new one starts with all that had been read from it."""
        try:
            try:
                if self.path.exists():
                    self._read()
                self._write(actions)
            except sqlite3.Error as error:
                if not storage.is_damage(error):
                    raise
                storage.set_aside(self.path)
                self._write([*(action for own in self.actions.values() for action in own), *actions])
        except (sqlite3.Error, InputError, OSError) as error:
            remedy = "" if isinstance(error, InputError) else f". {storage.remedy(error)}"
            raise OSError(f"{self.path} cannot be written ({error}), so nothing was saved{remedy}") from None
        # A coarse file clock may not show the change.
        self._stamp = (0,)

    def _write(self, actions: list[Action]) -> None:
        with closing(self._open("rwc")) as database, database:
            database.executescript(_SCHEMA)
            database.executemany("INSERT INTO actions VALUES (?, ?, ?, ?, ?, ?, ?)", actions)
