"""What is wrong, for when the usual way of saying so is what fails. A notice is a small file, rewritten in place."""

import contextlib
import hashlib
import json
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from meolut.settings.paths import file_name

_BYTES = 2048
_FRESH_S, _FAILURE_S = 8.0, 45.0


def _write(path: Path, problems: Sequence[str]) -> None:
    """Writes a notice. It always has one size, since a full disk still lets a file be overwritten."""
    texts = [text[:450] for text in problems]
    while len(data := json.dumps([time.time(), texts]).encode()) > _BYTES:
        texts.pop()
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        try:
            os.pwrite(descriptor, data.ljust(_BYTES), 0)
        finally:
            os.close(descriptor)


def _read(path: Path, fresh_s: float) -> list[str]:
    with contextlib.suppress(OSError, ValueError, TypeError), path.open("rb") as file:
        at_s, texts = json.loads(file.read(_BYTES))
        return list(map(str, texts)) if abs(time.time() - at_s) < fresh_s else []
    return []


def _beside(archive: Path) -> tuple[Path, Path]:
    """The two places for an archive's notice. The second is for a disk that was full from the start."""
    name = hashlib.sha256(os.fsencode(archive.resolve())).hexdigest()[:16]
    return Path(f"{archive}.notice"), Path(tempfile.gettempdir(), f"meolut-{os.getuid()}-{name}.notice")


def note_archive(archive: Path, problems: Sequence[str]) -> None:
    """Notes the problems that could not be stored in an archive."""
    near, far = _beside(archive)
    _write(near, problems)
    if problems and not _read(near, _FRESH_S):
        _write(far, problems)


def of_archive(archive: Path) -> list[str]:
    """The fresh problems that have been noted for an archive."""
    near, far = _beside(archive)
    return _read(near, _FRESH_S) or (_read(far, _FRESH_S) if far.is_file() and far.stat().st_uid == os.getuid() else [])


def note_failure(state: Path, service: str, why: str) -> None:
    """Notes why a service was restarted."""
    _write(state / f"{file_name(service)}.failure", [f"the {service} was restarted: {why}"])


def failures(state: Path) -> list[str]:
    """The reasons for recent restarts."""
    return [text for path in sorted(state.glob("*.failure")) for text in _read(path, _FAILURE_S)]
