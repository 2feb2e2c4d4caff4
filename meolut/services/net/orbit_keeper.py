"""Keeps a station's orbits current from files and URLs, without a restart."""

import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from http.client import HTTPException
from pathlib import Path

from meolut.errors import InputError
from meolut.geo.orbits import MAX_FILE_BYTES, Orbits
from meolut.settings.paths import file_name
from meolut.settings.station import Station
from meolut.textfile import matches

_POLL_S, _RETRY_S = 2.0, 120.0
# A pattern may match months of files; the newest few are enough.
_NEWEST_FILES = 8


def _dated(url: str) -> Iterator[tuple[str, str]]:
    """Today's and yesterday's address, each with a name for its cache that does not pile up."""
    for days in (0, 1) if "{" in url else (0,):
        day = datetime.now(UTC) - timedelta(days)
        address = url
        for key, layout in (("year", "%Y"), ("month", "%m"), ("day", "%d"), ("doy", "%j")):
            address = address.replace(f"{{{key}}}", day.strftime(layout))
        yield address, file_name(f"{days} {url}")


def _download(url: str, path: Path) -> None:
    """The last good copy stays until a new one has been read without error."""
    fresh = path.with_suffix(".new")
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            path.parent.mkdir(parents=True, exist_ok=True)
            fresh.write_bytes(response.read(MAX_FILE_BYTES + 1))
        Orbits.load([fresh])
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"orbits from {url}: {str(error).replace(f'{fresh}: ', '')}; check the address") from None
    fresh.replace(path)


def load_once(station: Station) -> Orbits:
    paths: list[Path] = []
    with tempfile.TemporaryDirectory(prefix="meolut-") as cache:
        for entry in station.orbits:
            if isinstance(entry, Path):
                paths += matches(entry)
            else:
                url, name = next(_dated(entry))
                _download(url, Path(cache, name))
                paths.append(Path(cache, name))
        return Orbits.load(paths)


class OrbitKeeper:
    """`orbits` and `problems` are replaced whole, so other threads may read them at any time."""

    def __init__(self, station: Station, cache: Path) -> None:
        self._station, self._cache = station, cache
        self._due_at: dict[str, float] = {}
        self._failures: dict[str, str] = {}
        self._stamps: list[tuple[Path, float]] | None = None
        self.orbits, self.problems, self.paths = Orbits(), list[str](), list[Path]()
        self._unreadable: list[str] = []
        self._reload()

    def start(self) -> None:
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def age_s(self) -> float | None:
        return time.time() - max(at for _, at in self._stamps) if self._stamps else None

    def refresh(self) -> None:
        for entry in self._station.orbits:
            for url, name in _dated(entry) if isinstance(entry, str) else ():
                if time.monotonic() >= self._due_at.get(url, 0):
                    try:
                        _download(url, self._cache / name)
                        self._failures.pop(name, None)
                    except InputError as error:
                        self._failures[name] = str(error)
                    pause_s = self._station.orbit_refresh_s
                    self._due_at[url] = time.monotonic() + (
                        min(_RETRY_S, pause_s) if name in self._failures else pause_s
                    )
        self._reload()

    def _watch(self) -> None:
        while True:
            try:
                self.refresh()
            except OSError as error:
                self.problems = [f"orbits: {error}"]
            time.sleep(_POLL_S)

    def _reload(self) -> None:
        wanted: list[Path] = []
        for entry in self._station.orbits:
            if isinstance(entry, Path):
                wanted += matches(entry)[-_NEWEST_FILES:]
            else:
                wanted += filter(Path.exists, (self._cache / name for _, name in _dated(entry)))
        stamps = [(path, path.stat().st_mtime) for path in wanted if path.exists()]
        if stamps != self._stamps:
            errors: list[InputError] = []
            orbits = Orbits.load(wanted, errors.append)
            self._stamps, self._unreadable = stamps, list(map(str, errors))
            # A file caught while it is being written must not take away orbits that still work.
            if orbits.satellites or not self.orbits.satellites:
                self.orbits, self.paths = orbits, [path for path, _ in stamps]
        self.problems = [*self._unreadable, *self._failures.values()]
