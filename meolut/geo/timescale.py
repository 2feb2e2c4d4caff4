"""Instants as integer nanoseconds of Unix time (UTC); a float64 of it resolves only 0.24 us."""

import re
from datetime import UTC, datetime, timedelta

from meolut.errors import InputError

NS = 10**9
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STAMP = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d{0,18}))?\s*(Z|[+-]\d\d:?\d\d)?", re.IGNORECASE | re.ASCII
)
# The first day of each GPS-UTC count, from 1 s. No leap second is announced after 2017.
_LEAPS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def to_ns(seconds: float) -> int:
    return round(float(seconds) * NS)


def from_datetime(moment: datetime) -> int:
    """A datetime with no zone is taken as UTC."""
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return since // timedelta(microseconds=1) * 1000


def parse_utc(text: str) -> int:
    """An ISO 8601 time with any number of decimals, rounded to the nanosecond."""
    match = _STAMP.fullmatch(text.strip())
    try:
        if not match:
            raise ValueError("write it as 2020-06-25T11:38:21.379Z")
        day, clock, fraction, zone = match.groups("")
        whole = datetime.fromisoformat(f"{day}T{clock}{zone.upper()}")
        if not 1970 <= whole.year <= 2200:
            raise ValueError("the year must lie between 1970 and 2200")
    except ValueError as error:
        raise InputError(f"{text[:60]!r} is not a time: {error}") from None
    return from_datetime(whole) + (int(fraction.ljust(10, "0")[:10]) + 5) // 10


def format_utc(time_ns: int, decimals: int = 9) -> str:
    seconds, fraction = divmod(int(time_ns), NS)
    whole = f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"
    return f"{whole}.{fraction:09d}"[: len(whole) + 1 + decimals].rstrip(".") + "Z"


_LEAP_NS = [parse_utc(f"{month}-01T00:00:00") for month in _LEAPS.split()]


def gps_to_utc(gps_ns: int) -> int:
    """From a calendar reading in GPS time, counted as if it were Unix time."""
    return gps_ns - NS * sum(gps_ns >= leap + count * NS for count, leap in enumerate(_LEAP_NS, 1))


def utc_to_gps(time_ns: int) -> int:
    return time_ns + NS * sum(time_ns >= leap for leap in _LEAP_NS)
