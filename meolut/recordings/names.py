"""What SDR programs say of a recording in its file name."""

import contextlib
import re
from datetime import UTC, datetime
from typing import NamedTuple

from meolut.geo.timescale import from_datetime, to_ns

_NUMBER = r"(\d{1,11}(?:\.\d{1,9})?)"
_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# Each program's time stamp, its layout, and whether it is UTC and not local time.
_STAMPS = (
    (r"(\d{8}_\d{6})Z", "%Y%m%d_%H%M%S", True),  # SDR#, HDSDR
    (r"gqrx_(\d{8}_\d{6})", "%Y%m%d_%H%M%S", True),
    (r"(\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d)(?:_(\d{3}))?", "%Y-%m-%dT%H_%M_%S", True),  # SDRangel
    (r"(\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d)(?:-(\d{3}))?", "%Y-%m-%d_%H-%M-%S", True),  # SatDump
    (r"(\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y", False),  # SDR++
    (r"(\d\d-[A-Za-z]{3}-\d{4} \d{6})(?:\.(\d{3}))?", "%d-%b-%Y %H%M%S", False),  # SDR Console
)


class Hints(NamedTuple):
    rate_hz: float | None = None
    center_hz: float | None = None
    time_ns: int | None = None
    time_is_utc: bool = False


def hints(name: str) -> Hints:
    if gqrx := re.search(r"gqrx_\d{8}_\d{6}_(\d{1,11})_(\d{1,9})", name):
        return Hints(float(gqrx[2]), float(gqrx[1]) or None, *_time(name))
    return Hints(_quantity(name, "sps"), _quantity(name, "hz"), *_time(name))


def _quantity(name: str, unit: str) -> float | None:
    match = re.search(rf"(?<![\d.]){_NUMBER}([kmg]?){unit}(?![a-z])", name.lower())
    value = float(match[1]) * _SCALES[match[2]] if match else 0.0
    # "48kHz" in a name is a rate or a bandwidth, not a centre frequency.
    return value if value > (1e7 if unit == "hz" else 0) else None


def _time(name: str) -> tuple[int | None, bool]:
    for pattern, layout, is_utc in _STAMPS:
        if match := re.search(pattern, name):
            with contextlib.suppress(ValueError, OverflowError):
                moment = datetime.strptime(match[1], layout)
                time_ns = from_datetime(moment if is_utc else moment.astimezone(UTC))
                if 1980 < moment.year < 2200:
                    return time_ns + 10**6 * int(match[2] if match.lastindex == 2 else 0), is_utc
    unix = re.match(r"(1\d{9}(?:\.\d+)?)_\d+SPS", name)
    return (to_ns(float(unix[1])), True) if unix else (None, False)
