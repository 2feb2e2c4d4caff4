"""A consistent copy of a station's archive and state, taken while it runs, and putting such a copy back."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from meolut.errors import InputError
from meolut.services.archive.store import connect, logbook_path
from meolut.services.runtime import storage

# A backup is laid out as a state folder, so that every command can also read it where it lies.
ARCHIVE = "archive.db"
_STATE_FILES = "calibration.json", "sit-numbers.json", "sites.json"


def _copy_database(source: Path, target: Path) -> None:
    """Copies a database as one consistent file, by SQLite's own backup."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        # Only a connection that may write can recover a logbook whose writer was killed.
        mode = "rw" if Path(f"{source}-journal").exists() else "ro"
        with (
            closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode={mode}", uri=True)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise InputError(f"{source}: is damaged ({verdict}); try `sqlite3 {source} .recover`")
    except sqlite3.Error as error:
        advice = f"Try `sqlite3 {source} .recover`" if storage.is_damage(error) else storage.remedy(error)
        raise InputError(f"{source}: cannot be copied to {target} ({error}). {advice}") from None


def _upstream_first(spool: Path) -> int:
    """The order in which to copy spools, so that a burst that moves on meanwhile is in two copies and never in none."""
    return 0 if spool.stem.endswith("-to-correlator") else 2 if spool.stem.startswith("locator-") else 1


def _copy(archive: Path, state: Path | None, folder: Path) -> None:
    for spool in sorted(state.glob("spool/*.db"), key=_upstream_first) if state else ():
        _copy_database(spool, folder / "spool" / spool.name)
    _copy_database(archive, folder / ARCHIVE)
    if logbook_path(archive).exists():
        _copy_database(logbook_path(archive), logbook_path(folder / ARCHIVE))
    for name in _STATE_FILES:
        if state and (state / name).exists():
            storage.write_whole(folder / name, (state / name).read_text(errors="replace"))


def _contents(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def back_up(archive: Path, state: Path | None, folder: Path) -> list[Path]:
    """Writes a backup, which appears only once it is complete. Returns its files, relative to `folder`."""
    connect(archive).close()
    if folder.exists():
        raise InputError(f"{folder}: exists already; name a new folder for the backup")
    unfinished = folder.with_name(f".{folder.name}.unfinished-{storage.timestamp()}")
    try:
        unfinished.mkdir(0o700, parents=True)
        _copy(archive, state, unfinished)
        storage.move_into_place(unfinished, folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    return _contents(folder)


def restore(folder: Path, archive: Path, state: Path) -> list[Path]:
    """Puts a backup in place for a stopped station. Returns the files that it replaced, under their new names."""
    if not (folder / ARCHIVE).is_file():
        raise InputError(f"{folder}: holds no {ARCHIVE}; name a folder that `meolut backup` wrote")
    connect(folder / ARCHIVE).close()
    if archive.exists() and archive.samefile(folder / ARCHIVE):
        raise InputError(f"{folder}: holds the station's own archive; name a folder that `meolut backup` wrote")
    databases = {folder / ARCHIVE: archive, logbook_path(folder / ARCHIVE): logbook_path(archive)}
    # What the station holds of these is newer than the backup's: waiting bursts, and numbers that must not repeat.
    databases |= {spool: at for spool in folder.glob("spool/*.db") if not (at := state / "spool" / spool.name).exists()}
    staged = {target: target.with_name(f".{target.name}.restoring") for s, target in databases.items() if s.exists()}
    # Nothing is moved until every copy has been made and checked.
    for source, target in databases.items():
        if target in staged:
            staged[target].unlink(missing_ok=True)
            _copy_database(source, staged[target])
    replaced = []
    for target, copy in staged.items():
        replaced.append(storage.set_aside(target, "before-restore"))
        storage.move_into_place(copy, target)
    for name in _STATE_FILES:
        if (folder / name).exists() and not (state / name).exists():
            storage.write_whole(state / name, (folder / name).read_text(errors="replace"))
    return [path for path in replaced if path.exists()]
