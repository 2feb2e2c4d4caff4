"""Fetches one orbit URL into a cache, as often as its kind needs and its server allows."""

import contextlib
import fcntl
import json
import math
import time
import urllib.error
import urllib.request
from dataclasses import asdict, dataclass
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
# CelesTrak updates every two hours, and answers a second download within that time with 403. It blocks those who
# repeat requests that fail, so any other error is left for a person to look at.
_STRICT_HOSTS = ("celestrak.org", "celestrak.com")
_STRICT_REFRESH_S = 2 * 3600.0
_STRICT_LONGEST_RETRY_S = 86_400.0
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)


def is_strict(url: str) -> bool:
    """Whether a URL's server blocks clients that ask too often."""
    return (urlsplit(url).hostname or "").removeprefix("www.") in _STRICT_HOSTS


def dated(template: str, day: datetime) -> str:
    """A URL with its date fields filled in for that day."""
    week, weekday = divmod((day - _GPS_EPOCH).days, 7)
    values = {"year": f"{day:%Y}", "month": f"{day:%m}", "day": f"{day:%d}", "doy": f"{day:%j}"}
    for key, value in (values | {"week": f"{week:04d}", "dow": str(weekday)}).items():
        template = template.replace(f"{{{key}}}", value)
    return template


@dataclass
class _Attempt:
    """The latest request for a URL. It is kept beside the file, so that all processes keep to one schedule."""

    url: str = ""
    # In Unix time.
    at_s: float = 0.0
    # The file's kind if it came. Otherwise the error, its HTTP status, and how many attempts in a row have failed.
    kind: str = ""
    error: str = ""
    status: int = 0
    failures: int = 0


class Download:
    """One URL's file in the cache: today's, or that of `days` ago. Its name does not change, so none pile up."""

    def __init__(self, template: str, days: int, cache: Path, refresh_s: float | None) -> None:
        self._template, self._days, self._given_s = template, days, refresh_s
        self.path = cache / file_name(f"{days} {template}")
        self._last, self._asked = _Attempt(), False

    @staticmethod
    def all_of(template: str, cache: Path, refresh_s: float | None) -> list["Download"]:
        """The downloads for a URL: today's, and yesterday's too if it has date fields."""
        return [Download(template, days, cache, refresh_s) for days in ((0, 1) if "{" in template else (0,))]

    @property
    def url(self) -> str:
        """The URL for its day."""
        return dated(self._template, datetime.now(UTC) - timedelta(self._days))

    @property
    def absent(self) -> bool:
        """Whether the server has no such file, as at the start of a day."""
        return self._last.status == 404

    @property
    def failure(self) -> str | None:
        """Why the latest attempt failed, with the remedy; or None."""
        last, advice = self._last, "check the address"
        if is_strict(last.url) and last.status == 403:
            advice = f"it allows one download in two hours, and is asked again {self._pause_s() / 3600:g} h after this"
        elif is_strict(last.url) and last.status:
            advice = "as its policy asks, it is not tried again until the station is restarted, two hours on or later"
        return f"orbits from {last.url}: {last.error}; {advice}" if last.error else None

    def _pause_s(self) -> float:
        """How long after the latest attempt the next one is due."""
        last, strict = self._last, is_strict(self._last.url)
        backoff = 2.0 ** min(last.failures - 1, 20)
        if not last.error:
            # Yesterday's file is whole by now, or soon will be.
            usual_s = self._given_s or max(_REFRESH_S.get(last.kind, 0), _LONGEST_RETRY_S * self._days)
            return max(usual_s * self.path.exists(), _STRICT_REFRESH_S * strict)
        if strict and last.status == 403:
            return min(_STRICT_REFRESH_S * backoff, _STRICT_LONGEST_RETRY_S)
        if strict and last.status:
            return math.inf if self._asked else _STRICT_REFRESH_S
        # Someone who has just mended the network expects a new command to try at once.
        return min(min(self._given_s or math.inf, _FIRST_RETRY_S) * backoff, _LONGEST_RETRY_S) * self._asked

    def _is_due(self, url: str) -> bool:
        # A clock that was set back must not put the next attempt off.
        return url != self._last.url or abs(time.time() - self._last.at_s) >= self._pause_s()

    def refresh(self) -> None:
        """Fetches the file if that is due. The lock makes a second process wait for the first one's download."""
        if not self._is_due(url := self.url):
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.with_suffix(".attempt").open("a+") as ledger:
            fcntl.flock(ledger, fcntl.LOCK_EX)
            ledger.seek(0)
            with contextlib.suppress(ValueError, TypeError):
                self._last = _Attempt(**json.load(ledger))
            if self._is_due(url):
                self._last, self._asked = self._attempt(url), True
                ledger.truncate(0)
                json.dump(asdict(self._last), ledger)

    def _attempt(self, url: str) -> _Attempt:
        try:
            return _Attempt(url, time.time(), self._fetch(url))
        except (OSError, HTTPException, ValueError) as error:
            return _Attempt(
                url,
                time.time(),
                error=str(error).replace(f"{self.path.with_suffix('.new')}: ", "") or type(error).__name__,
                status=error.code if isinstance(error, urllib.error.HTTPError) else 0,
                failures=1 + self._last.failures * (url == self._last.url),
            )

    def _fetch(self, url: str) -> str:
        """Downloads the file and returns its kind.

        The last good copy stays until the new one has been read without error.
        """
        fresh = self.path.with_suffix(".new")
        request = urllib.request.Request(url, headers={"User-Agent": "meolut"})
        with urllib.request.urlopen(request, timeout=30) as response:
            fresh.write_bytes(response.read(MAX_FILE_BYTES + 1))
        if not (kind := Orbits.load([fresh]).kind):
            raise InputError("it holds no satellite")
        fresh.replace(self.path)
        return kind
