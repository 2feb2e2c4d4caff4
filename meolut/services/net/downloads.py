"""Fetches one orbit URL into a cache, as often as its kind needs and its server allows."""

import math
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit

from meolut.errors import InputError
from meolut.geo.orbits import MAX_FILE_BYTES, Orbits
from meolut.settings.paths import file_name

# Broadcast orbits last a few hours, precise predictions a day, and elements for days.
_REFRESH_S = {"rinex": 1800.0, "sp3": 3 * 3600.0, "elements": 12 * 3600.0}
_FIRST_RETRY_S, _LONGEST_RETRY_S = 120.0, 6 * 3600.0
# CelesTrak's usage policy: one download for each update, and none after an HTTP error until a person has looked.
_STRICT_HOSTS, _STRICT_REFRESH_S = ("celestrak.org", "celestrak.com"), 2 * 3600.0
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)


def is_strict(url: str) -> bool:
    return (urlsplit(url).hostname or "").removeprefix("www.") in _STRICT_HOSTS


def dated(template: str, day: datetime) -> str:
    week, weekday = divmod((day - _GPS_EPOCH).days, 7)
    values = {"year": f"{day:%Y}", "month": f"{day:%m}", "day": f"{day:%d}", "doy": f"{day:%j}"}
    for key, value in (values | {"week": f"{week:04d}", "dow": str(weekday)}).items():
        template = template.replace(f"{{{key}}}", value)
    return template


class Download:
    """`days` ago, for a URL with a date in it. Its file's name does not change, so none pile up."""

    def __init__(self, template: str, days: int, cache: Path, refresh_s: float | None) -> None:
        self._template, self._days, self._given_s = template, days, refresh_s
        self.path = cache / file_name(f"{days} {template}")
        self.failure: str | None = None
        # The server has no such file, as at the start of a day.
        self.absent = False
        self._fetched, self._due_at, self._retry_s = "", 0.0, 0.0
        self._first_retry_s = min(refresh_s or math.inf, _FIRST_RETRY_S)

    @staticmethod
    def all_of(template: str, cache: Path, refresh_s: float | None) -> list["Download"]:
        return [Download(template, days, cache, refresh_s) for days in ((0, 1) if "{" in template else (0,))]

    @property
    def url(self) -> str:
        return dated(self._template, datetime.now(UTC) - timedelta(self._days))

    def refresh(self) -> None:
        """If it is due."""
        url = self.url
        if not self._fetched and is_strict(url) and self.path.exists():
            self._fetched = url
            self._due_at = time.monotonic() + _STRICT_REFRESH_S - abs(time.time() - self.path.stat().st_mtime)
        if url == self._fetched and time.monotonic() < self._due_at:
            return
        self._retry_s, self._fetched = (url == self._fetched and self._retry_s) or self._first_retry_s, url
        try:
            kind = self._fetch(url)
            pause_s = self._given_s or _REFRESH_S[kind]
            self.failure, self.absent, self._retry_s = None, False, self._first_retry_s
            # Yesterday's file is whole by now, or soon will be.
            pause_s = max(
                pause_s, _LONGEST_RETRY_S * (self._days and not self._given_s), _STRICT_REFRESH_S * is_strict(url)
            )
        except (OSError, HTTPException, ValueError) as error:
            pause_s = self._failed(url, error)
        self._due_at = time.monotonic() + pause_s

    def _failed(self, url: str, error: Exception) -> float:
        answered = error.code if isinstance(error, urllib.error.HTTPError) else None
        pause_s, self._retry_s = self._retry_s, min(2 * self._retry_s, _LONGEST_RETRY_S)
        advice = "check the address"
        if is_strict(url) and answered:
            pause_s, advice = math.inf, "as its policy asks, it is not tried again until the station is restarted"
        cause = str(error).replace(f"{self.path.with_suffix('.new')}: ", "")
        self.failure, self.absent = f"orbits from {url}: {cause}; {advice}", answered == 404
        return pause_s

    def _fetch(self, url: str) -> str:
        """The last good copy stays until a new one has been read without error. Returns its kind."""
        fresh = self.path.with_suffix(".new")
        request = urllib.request.Request(url, headers={"User-Agent": "meolut"})
        with urllib.request.urlopen(request, timeout=30) as response:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            fresh.write_bytes(response.read(MAX_FILE_BYTES + 1))
        if not (kind := Orbits.load([fresh]).kind):
            raise InputError("it holds no satellite")
        fresh.replace(self.path)
        return kind
