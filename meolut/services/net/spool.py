"""What a sender keeps until the receiver has dealt with it."""

import contextlib
import secrets
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgpack
from typing_extensions import override

from meolut.errors import InputError
from meolut.services.net.messages import AntennaProgress, BurstRecords, FoundSnippet, Lost
from meolut.services.net.wire import RawMessage
from meolut.services.runtime import storage

FORMAT_VERSION = 1
_MAX_MEMORY_BYTES = 64 << 20
_REOPEN_S, _BACKLOG = 10.0, 100
_BURSTS = (FoundSnippet.kind, BurstRecords.kind)
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA cache_size = -200;
PRAGMA journal_size_limit = 8000000;
CREATE TABLE IF NOT EXISTS spool (id INTEGER PRIMARY KEY AUTOINCREMENT, header BLOB NOT NULL, payload BLOB NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
"""


class Spool:
    """A queue in memory of the messages numbered from `first` up to but not including `end`.

    A new `epoch` restarts the numbers.
    """

    def __init__(self) -> None:
        self.epoch = secrets.token_hex(8)
        self.first = 0
        self._messages: deque[RawMessage] = deque()

    @property
    def end(self) -> int:
        """The number that the next message will get."""
        return self.first + len(self._messages)

    def __len__(self) -> int:
        return self.end - self.first

    def append(self, item: RawMessage) -> None:
        """Adds a message."""
        self._messages.append(item)

    def get(self, number: int) -> RawMessage:
        """The message with that number."""
        return self._messages[number - self.first]

    def release(self, before: int) -> None:
        """Drops the messages before that number."""
        while self.first < min(before, self.end):
            self._messages.popleft()
            self.first += 1


class DiskSpool(Spool):
    """A spool that survives a power cut. Past `limit_bytes` the oldest go; on a full disk the newest wait in memory."""

    def __init__(self, path: Path, limit_bytes: float, report_problem: Callable[[str, str], None]) -> None:
        super().__init__()
        self._path, self._limit_bytes, self._report_problem = path, limit_bytes, report_problem
        # For each message its row, or the message itself if it could not be written; and its size.
        self._entries: deque[tuple[int | RawMessage, int]] = deque()
        self._bytes = self._memory_bytes = 0
        self._database: sqlite3.Connection | None = None
        self._opened_at = 0.0
        with self._guarded():
            self._open()

    def _open(self) -> None:
        self._opened_at = time.monotonic()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(self._path, isolation_level=None)
        if database.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            raise InputError(f"{self._path}: was written by a newer release; upgrade meolut")
        database.executescript(_SCHEMA)
        self._database = database
        for row, size in database.execute("SELECT id, length(header) + length(payload) FROM spool ORDER BY id"):
            self._entries.append((row, size or 0))
            self._bytes += size or 0

    def _replace(self) -> None:
        """Sets the damaged file aside, and copies whatever can still be read into a new one."""
        messages = [self._read(entry) for entry, _ in self._entries]
        self.close()
        storage.set_aside(self._path)
        self._entries.clear()
        self._bytes = self._memory_bytes = 0
        with contextlib.suppress(sqlite3.Error, OSError):
            self._open()
        for item in messages:
            self.append(item)

    def close(self) -> None:
        """Closes its file."""
        if self._database:
            self._database.close()
        self._database = None

    @property
    @override
    def end(self) -> int:
        return self.first + len(self._entries)

    @override
    def append(self, item: RawMessage) -> None:
        header: bytes = msgpack.packb(item.header)
        entry: int | RawMessage = item
        size = len(header) + len(item.payload)
        with self._guarded():
            if not self._database and time.monotonic() - self._opened_at > _REOPEN_S:
                self._open()
            # Progress comes a dozen times a second. It is worth a write only to pace the replay of a backlog.
            if self._database and (item.kind != AntennaProgress.kind or len(self) > _BACKLOG):
                storage.set_durable(self._database, item.kind in _BURSTS)
                entry = (
                    self._database.execute("INSERT INTO spool VALUES (NULL, ?, ?)", (header, item.payload)).lastrowid
                    or 0
                )
        self._entries.append((entry, size))
        self._bytes += size
        self._memory_bytes += size * isinstance(entry, RawMessage)
        while self._bytes > self._limit_bytes or self._memory_bytes > _MAX_MEMORY_BYTES:
            self.release(self.first + 1)
            self._report_problem(
                "dropped", "its spool is full and the oldest messages are being lost; start the next service"
            )

    @override
    def get(self, number: int) -> RawMessage:
        return self._read(self._entries[number - self.first][0])

    def _read(self, entry: int | RawMessage) -> RawMessage:
        if isinstance(entry, RawMessage):
            return entry
        with contextlib.suppress(sqlite3.Error, ValueError, TypeError, msgpack.UnpackException):
            if self._database:
                query = "SELECT header, payload FROM spool WHERE id = ?"
                header, payload = self._database.execute(query, (entry,)).fetchone()
                return RawMessage(dict(msgpack.unpackb(header)), bytes(payload))
        return Lost().encode()

    @override
    def release(self, before: int) -> None:
        last_row = 0
        while self.first < min(before, self.end):
            entry, size = self._entries.popleft()
            self.first, self._bytes = self.first + 1, self._bytes - size
            if isinstance(entry, RawMessage):
                self._memory_bytes -= size
            else:
                last_row = entry
        if last_row and self._database:
            with self._guarded():
                storage.set_durable(self._database, False)
                self._database.execute("DELETE FROM spool WHERE id <= ?", (last_row,))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if storage.is_damage(error):
                with contextlib.suppress(OSError):
                    self._replace()
                    self._report_problem("damaged", f"{self._path} was damaged ({error}), and has been set aside")
                    return
            text = f"cannot use {self._path} ({error}), so messages wait in memory. {storage.remedy(error)}"
            self._report_problem("disk_errors", text)


def bursts_in(path: Path) -> int:
    """How many bursts wait in a spool, which another process may be using."""
    with contextlib.suppress(sqlite3.Error), contextlib.closing(storage.read_only(path)) as database:
        kinds = [msgpack.packb("kind") + msgpack.packb(kind) for kind in _BURSTS]
        query = "SELECT count(*) FROM spool WHERE instr(header, ?) OR instr(header, ?)"
        return int(database.execute(query, kinds).fetchone()[0])
    return 0
