"""Instants as integer nanoseconds of Unix time (UTC); a float64 of it resolves only 0.24 us."""

import re
from datetime import UTC, datetime, timedelta

from meolut.errors import InputError

NS = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STAMP = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ](\d\d:\d\d:\d\d)(?:[.,](\d{0,18}))?\s*(Z|[+-]\d\d:?\d\d)?",
    re.IGNORECASE | re.ASCII,
)


def to_ns(seconds: float) -> int:
    """Seconds as whole nanoseconds."""
    return round(float(seconds) * NS)


def from_datetime(moment: datetime) -> int:
    """A datetime as nanoseconds of Unix time. One with no zone is taken as UTC."""
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return since // timedelta(microseconds=1) * 1000


def parse_utc(text: str) -> int:
    """The time in nanoseconds for ISO 8601 text, by month or by day of the year, with any number of decimals."""
    match = _STAMP.fullmatch(text.strip())
    try:
        if not match:
            raise ValueError("write it as 2020-06-25T11:38:21.379Z")
        day, clock, fraction, zone = match.groups("")
        if len(day) == 8:
            day = f"{datetime.strptime(day, '%Y-%j'):%Y-%m-%d}"
            if day[:4] != match[1][:4]:
                raise ValueError("that year has no such day")
        # Unix time has no name for a leap second, and gives it the next one's.
        leap = clock == "23:59:60"
        whole = datetime.fromisoformat(f"{day}T{'23:59:59' if leap else clock}{zone.upper()}")
        if not 1970 <= whole.year <= 2200:
            raise ValueError("the year must lie between 1970 and 2200")
    except ValueError as error:
        raise InputError(f"{text[:60]!r} is not a time: {error}") from None
    return from_datetime(whole) + leap * NS + (int(fraction.ljust(10, "0")[:10]) + 5) // 10


def format_utc(time_ns: int, decimals: int = 9) -> str:
    """A time as ISO 8601 text in UTC, cut to that many decimals."""
    seconds, fraction = divmod(int(time_ns), NS)
    whole = (_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]
    return f"{whole}.{fraction:09d}"[: len(whole) + 1 + decimals].rstrip(".") + "Z"
