"""Why a file cannot be used, and setting a damaged one aside."""

import errno
import sqlite3
import time
from pathlib import Path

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
    missing = isinstance(error, sqlite3.OperationalError) and str(error).startswith("no such ")
    return missing or _code(error) in ("SQLITE_CORRUPT", "SQLITE_NOTADB")


def remedy(error: Exception) -> str:
    return _REMEDIES.get(_code(error), "Check its folder, its permissions and the free space")


def set_aside(path: Path) -> Path:
    """A database with its journal, under a name that nothing opens."""
    kept = path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")
    while kept.exists():
        kept = kept.with_name(f"{kept.name}+")
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{kept}{suffix}")
    return kept


def damage_notes(path: Path) -> list[str]:
    """One for each copy that was set aside, for as long as it is there."""
    kept = (each for each in path.parent.glob("*.damaged-*") if each.name.startswith(f"{path.name}.damaged-"))
    return [
        f"{path.name} was damaged and has been replaced. It is kept as {each}; move that away to clear this"
        for each in sorted(kept)
        if not each.name.endswith(("-wal", "-shm"))
    ]
