"""Alerts as files."""

import json
import os
import threading
from pathlib import Path

from meolut.services.alerts.text import as_text
from meolut.services.archive.alerts import Alert


def write_files(folder: Path, alert: Alert) -> None:
    """Under hidden names first, so that whoever watches the folder never sees half a file."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "_".join([alert["time"][:19].replace(":", ""), alert["hex_id"], alert["kind"], alert["id"][:8]])
    for suffix, text in (("txt", as_text(alert)), ("json", json.dumps(alert, indent=1))):
        write_whole(folder / f"{stem}.{suffix}", text)


def write_whole(path: Path, text: str) -> None:
    write_hidden(path.parent, text).replace(path)


def write_hidden(folder: Path, text: str) -> Path:
    # Two targets may share a folder, and each has a thread.
    with (path := folder / f".writing{threading.get_native_id()}").open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return path
