"""Names for a station's own files and folders."""

import hashlib
import os
import re
from pathlib import Path


def file_name(text: str) -> str:
    """A safe file name for any text, which is different for different texts."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", text):
        return text
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)[:30] + "-" + hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


def default_state(station_file: Path) -> Path:
    """The state folder of a station file that names none."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "meolut" / file_name(f"{station_file.stem} {station_file.resolve()}")


def orbit_cache() -> Path:
    """The folder in which every command and service of this user keeps the orbit files that it fetches."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("MEOLUT_ORBIT_CACHE") or home / "meolut")
