"""One process for each service of a state folder. The system frees a lock when its holder ends, however it ends."""

import contextlib
import fcntl
import os
import socket
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from meolut.errors import InputError
from meolut.geo.timescale import format_utc
from meolut.settings.paths import file_name


def try_lock(path: Path) -> int | None:
    """Locks a file and returns its descriptor, or None if another process holds it."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


def claim(state: Path, services: Iterable[str]) -> None:
    """Locks those services of a state folder, until this process and its children have ended."""
    since = format_utc(time.time_ns(), 0)
    holder = (
        f"`meolut {sys.argv[1] if sys.argv[1:] else ''}`, process {os.getpid()} on {socket.gethostname()} since {since}"
    )
    for name in services:
        path = state / f"{file_name(name)}.lock"
        # A full disk must not keep the station from starting.
        with contextlib.suppress(OSError):
            if (descriptor := try_lock(path)) is None:
                first = path.read_text(errors="replace").strip()[:200] or "another process"
                raise InputError(f"{state}: its {name} is already run by {first}; stop that, or choose another --state")
            os.pwrite(descriptor, holder.encode().ljust(200), 0)
