"""GPS time against UTC. The leap seconds come from the time zone database, which its packagers keep up to date."""

import contextlib
import re
import zoneinfo
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

from meolut.geo.timescale import NS, parse_utc

# The fallback: the first month of each GPS-UTC count, from 1 s.
_KNOWN = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAP = re.compile(r"^Leap\s+(19[89]\d|2[01]\d\d)\s+(\w{3})\s+\d+\s+\S+\s+([+-])", re.MULTILINE | re.ASCII)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _databases() -> Iterator[str]:
    """Yields the leap-second tables of the system and of the `tzdata` package, since either may be the newer."""
    for folder in zoneinfo.TZPATH:
        with contextlib.suppress(OSError):
            yield Path(folder, "leapseconds").read_text(errors="replace")
    with contextlib.suppress(OSError, ImportError):
        yield files("tzdata").joinpath("zoneinfo").joinpath("leapseconds").read_text("utf-8")


@cache
def leaps() -> list[tuple[int, int]]:
    """The UTC time at which each leap second takes effect, and its sign."""
    signs = dict.fromkeys(_KNOWN.split(), 1)
    for year, month, sign in (found for text in _databases() for found in _LEAP.findall(text)):
        if month in _MONTHS:
            carry, following = divmod(_MONTHS.index(month) + 1, 12)
            signs[f"{int(year) + carry}-{following + 1:02d}"] = int(f"{sign}1")
    return sorted((parse_utc(f"{month}-01T00:00:00"), sign) for month, sign in signs.items())


def utc_to_gps(time_ns: int) -> int:
    """The GPS time for a UTC time, both counted like Unix time."""
    return time_ns + NS * sum(sign for leap_ns, sign in leaps() if time_ns >= leap_ns)


def gps_to_utc(gps_ns: int) -> int:
    """The UTC time for a GPS time, both counted like Unix time."""
    near_ns = 2 * gps_ns - utc_to_gps(gps_ns)
    return gps_ns - (utc_to_gps(near_ns) - near_ns)
