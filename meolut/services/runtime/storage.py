"""Files that must survive: writing them whole, saying why one cannot be used, and setting a damaged one aside."""

import contextlib
import errno
import os
import sqlite3
import threading
import time
from pathlib import Path

_JOURNALS = ("-wal", "-shm", "-journal")
_FULL = "Free some disk space"
_REMEDIES: dict[str | int | None, str] = {
    "SQLITE_FULL": _FULL,
    "SQLITE_IOERR": f"{_FULL}; if there is enough, check the disk",
    "SQLITE_BUSY": "Another program holds it; close that",
    "SQLITE_LOCKED": "Another program holds it; close that",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), _FULL),
}


def _code(error: Exception) -> str | int | None:
    name = getattr(error, "sqlite_errorname", None)
    return "_".join(name.split("_")[:2]) if name else getattr(error, "errno", None)


def is_damage(error: Exception) -> bool:
    """Whether an SQLite error means that the file is damaged."""
    missing = isinstance(error, sqlite3.OperationalError) and str(error).startswith("no such ")
    return missing or _code(error) in ("SQLITE_CORRUPT", "SQLITE_NOTADB")


def remedy(error: Exception) -> str:
    """What a user should do about an error of storage."""
    return _REMEDIES.get(_code(error), "Check its folder, its permissions and the free space")


def write_whole(path: Path, text: str) -> None:
    """Replaces a file so that no reader sees half of it, and a power cut leaves the old one or the new."""
    move_into_place(write_hidden(path.parent, text), path)


def write_hidden(folder: Path, text: str) -> Path:
    """Writes text to a hidden file in a folder, flushes it to the disk, and returns its path."""
    # Two threads may write into one folder.
    path = folder / f".writing{threading.get_native_id()}"
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return path


def move_into_place(hidden: Path, path: Path) -> None:
    """Renames a file, and flushes its folder to the disk."""
    hidden.replace(path)
    # The new name is on the disk only once its folder is. Some file systems cannot flush a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def set_durable(database: sqlite3.Connection, durable: bool) -> None:
    """Sets whether the next commits wait for the disk. Those that hold no burst need not, which spares an SD card."""
    database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")


def read_only(path: Path) -> sqlite3.Connection:
    """A read-only connection to an SQLite file."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)


def timestamp() -> str:
    """The present UTC time, for a file's name."""
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())


def set_aside(path: Path, why: str = "damaged") -> Path:
    """Moves a database and its journal to a name that nothing opens."""
    kept = path.with_name(f"{path.name}.{why}-{timestamp()}")
    while kept.exists():
        kept = kept.with_name(f"{kept.name}+")
    for suffix in (*_JOURNALS, ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{kept}{suffix}")
    return kept


def damage_notes(path: Path) -> list[str]:
    """A warning for each damaged copy of a file that has been set aside and is still there."""
    kept = (each for each in path.parent.glob("*.damaged-*") if each.name.startswith(f"{path.name}.damaged-"))
    return [
        f"{path.name} was damaged and has been replaced. It is kept as {each}; move that away to clear this"
        for each in sorted(kept)
        if not each.name.endswith(_JOURNALS)
    ]
