"""What SDR programs say of a recording in its file name."""

import contextlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from meolut.geo.timescale import from_datetime, to_ns

_QUANTITY = re.compile(r"(?<![\d.,])(\d{1,11}(?:[.,]\d{1,9}){0,3}) ?([kmg]?)(hz|sps|samps?|)(?![a-z])", re.ASCII)
_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
# Each program's time stamp, its layout, and whether it is UTC and not local time.
_STAMPS = (
    (r"(\d{8}_\d{6})Z", "%Y%m%d_%H%M%S", True),  # SDR#, HDSDR
    (r"(\d{8}T\d{6})Z", "%Y%m%dT%H%M%S", True),  # KiwiSDR
    (r"-(\d{8}_\d{6})-", "%Y%m%d_%H%M%S", False),  # Universal Radio Hacker
    (r"SDRconnect_[A-Za-z]+_(\d{8}_\d{6})", "%Y%m%d_%H%M%S", False),
    (r"gqrx_(\d{8}_\d{6})", "%Y%m%d_%H%M%S", True),
    (r"(\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d)(?:_(\d{3}))?", "%Y-%m-%dT%H_%M_%S", True),  # SDRangel
    (r"(\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d)(?:-(\d{3}))?", "%Y-%m-%d_%H-%M-%S", True),  # SatDump
    (r"(\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y", False),  # SDR++
    (r"(\d\d-[A-Za-z]{3}-\d{4} \d{6})(?:\.(\d{3}))?", "%d-%b-%Y %H%M%S", False),  # SDR Console
)


class Hints(NamedTuple):
    """The sample rate, centre frequency and start time that a file's name gives."""

    rate_hz: float | None = None
    center_hz: float | None = None
    time_ns: int | None = None
    time_is_utc: bool = False


def hints(name: str) -> Hints:
    """What can be read from a file's name."""
    if gqrx := re.search(r"gqrx_\d{8}_\d{6}_(\d{1,11})_(\d{1,9})", name):
        return Hints(float(gqrx[2]), float(gqrx[1]) or None, *_time(name))
    if kiwi := re.match(r"\d{8}T\d{6}Z_(\d{4,11})[_.]", name):
        return Hints(None, float(kiwi[1]), *_time(name))
    found = list(_quantities(name.lower()))
    # "48kHz" in a name is a rate or a bandwidth, not a centre frequency.
    rates_hz = [value for value, unit in found if unit == "sps" and value]
    centers_hz = [value for value, unit in found if unit == "hz" and value > 1e7]
    # rtl_433 leaves the units out: megahertz are the centre, and kilohertz the rate.
    if re.search(r"\dm[_-]\d+(?:\.\d+)?k[_.]|\dk[_-]\d+(?:\.\d+)?m[_.]", name.lower()):
        rates_hz += [value for value, unit in found if not unit and 0 < value <= 1e7]
        centers_hz += [value for value, unit in found if not unit and value > 1e7]
    return Hints(next(iter(rates_hz), None), next(iter(centers_hz), None), *_time(name))


def _quantities(name: str) -> Iterator[tuple[float, str]]:
    """Each number that has a prefix or a unit, and that unit. A point or a comma marks its decimals."""
    # Universal Radio Hacker writes an underscore for the point, and parts its name with hyphens.
    if re.search(r"-\d{8}_\d{6}-|\.complex\w*$", name):
        name = re.sub(r"(?<=-)(\d{1,3})_(\d{1,9})(?=[kmg](?:hz|sps))", r"\1.\2", name)
    for number, prefix, unit in _QUANTITY.findall(name):
        grouped = re.fullmatch(r"\d{1,3}(?:,\d{3})+", number) and (not prefix or number.count(",") > 1)
        with contextlib.suppress(InvalidOperation):
            value = Decimal(number.replace(",", "" if grouped else ".")) * _SCALES[prefix]
            yield from [(float(value), "hz" if unit == "hz" else "sps" if unit else "")] * bool(prefix or unit)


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
