"""Keeps a station's orbits current from files and URLs, without a restart."""

import contextlib
import logging
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from meolut.errors import InputError
from meolut.geo.orbits import Orbits
from meolut.services.net.downloads import Download
from meolut.settings.paths import orbit_cache
from meolut.settings.station import Station
from meolut.textfile import matches

_POLL_S = 2.0
# A pattern may match months of files; the newest few are enough.
_NEWEST_FILES = 8


def _failure(days: Sequence[Download]) -> str | None:
    """Why a URL's downloads failed, or None. Today's file need not exist yet while yesterday's does."""
    return None if days[0].absent and len(days) > 1 and not days[1].failure else days[0].failure


def _cache_or(fallback: Path) -> Path:
    """The user's cache, unless that cannot be written."""
    with contextlib.suppress(OSError, RuntimeError):
        (cache := orbit_cache()).mkdir(parents=True, exist_ok=True)
        if os.access(cache, os.W_OK):
            return cache
    return fallback


def load_once(station: Station) -> Orbits:
    """A station's orbits, from its files and from URLs that are fetched if due."""
    paths: list[Path] = []
    with tempfile.TemporaryDirectory(prefix="meolut-") as cache:
        for entry in station.orbits:
            if isinstance(entry, Path):
                paths += matches(entry)
                continue
            days = Download.all_of(entry, _cache_or(Path(cache)), station.orbit_refresh_s)
            for download in days:
                download.refresh()
            if not (held := [download.path for download in days if download.path.exists()]):
                raise InputError(days[0].failure)
            if days[0].failure:
                logging.getLogger(__name__).warning("%s. An earlier file is used instead", days[0].failure)
            paths += held
        return Orbits.load(paths)


class OrbitKeeper:
    """Reloads orbits in a thread.

    `orbits` and `problems` are replaced whole, so other threads may read them at any time.
    """

    def __init__(self, station: Station, fallback: Path) -> None:
        """`fallback` is a folder of the station's own, where earlier releases kept what they fetched."""
        self._files = [entry for entry in station.orbits if isinstance(entry, Path)]
        urls = [entry for entry in station.orbits if isinstance(entry, str)]
        self._downloads = [Download.all_of(url, _cache_or(fallback), station.orbit_refresh_s) for url in urls]
        for path in (download.path for days in self._downloads for download in days if not download.path.exists()):
            with contextlib.suppress(OSError):
                shutil.copy2(fallback / path.name, path)
        self._stamps: list[tuple[Path, float]] | None = None
        self.orbits = Orbits()
        self.problems = list[str]()
        self.paths = list[Path]()
        self._unreadable: list[str] = []
        self._reload()

    def start(self) -> None:
        """Starts the thread."""
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def age_s(self) -> float | None:
        """The time since an orbit file last changed."""
        return time.time() - max(at for _, at in self._stamps) if self._stamps else None

    def refresh(self) -> None:
        """Fetches the URLs that are due, and reloads the files if they have changed."""
        for days in self._downloads:
            for download in days:
                download.refresh()
        self._reload()

    def _watch(self) -> None:
        while True:
            try:
                self.refresh()
            # Whatever the fault, this thread must live on, or the orbits would go stale in silence.
            except Exception as error:
                self.problems = [f"orbits: {error}"]
            time.sleep(_POLL_S)

    def _reload(self) -> None:
        wanted = [path for pattern in self._files for path in matches(pattern)[-_NEWEST_FILES:]]
        wanted += [download.path for days in self._downloads for download in days if download.path.exists()]
        stamps = [(path, path.stat().st_mtime) for path in wanted if path.exists()]
        if stamps != self._stamps:
            errors: list[InputError] = []
            orbits = Orbits.load(wanted, errors.append)
            self._stamps = stamps
            self._unreadable = list(map(str, errors))
            # A file caught while it is being written must not take away orbits that still work.
            if orbits.satellites or not self.orbits.satellites:
                self.orbits = orbits
                self.paths = [path for path, _ in stamps]
        self.problems = [*self._unreadable, *filter(None, map(_failure, self._downloads))]
