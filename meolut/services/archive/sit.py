"""SIT 145 and SIT 142, in which a MEOLUT reports to its control centre. docs/alerts.md lists the fillers."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from statistics import fmean
from typing import NamedTuple, TextIO

from meolut.geo import catalogue
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json
from meolut.services.archive.alerts import links_of

_LAST_NUMBER, _SATELLITES, _MAX_EHE_M, _MAX_AXIS_KM = 99_999, 17, 999_990, 99.9
_NO_FREQUENCY = "+99999.9 999.9 +99.99"
_log = logging.getLogger(__name__)


class Position(NamedTuple):
    """The position fields of a SIT 145."""

    lat: float
    lon: float
    ehe_km: float
    altitude_km: float
    azimuth_deg: int
    major_km: float
    minor_km: float
    region: int = 0
    quality: int = 0


@dataclass(frozen=True)
class SitMessage:
    """The fields of one SIT message."""

    number: int
    sender: str
    destination: str
    sent_ns: int
    first_ns: int
    last_ns: int
    bursts: int
    # With its sync bits.
    message: str
    cn0_dbhz: float
    antennas: int
    packets: int
    satellites: tuple[int, ...]
    position: Position | None

    @property
    def sit(self) -> int:
        """The SIT number: 145 with a position, and 142 without."""
        return 145 if self.position else 142

    def text(self) -> str:
        """The message as it is sent."""
        channels = f"{self.cn0_dbhz:05.2f}/00/{min(self.antennas, 99):02d}"
        packets = f"{min(self.packets, 99):02d}"
        middle = [f"{channels}/{packets}"]
        if at := self.position:
            middle = [
                f"{at.region:+04d}/{at.lat:+06.3f}/{at.lon:+07.3f}/{at.quality:03d}/{at.ehe_km:06.2f}",
                f"{channels}/{at.altitude_km:09.6f}/00/{packets}/"
                f"{at.azimuth_deg:03d} {at.major_km:04.1f} {at.minor_km:04.1f}",
            ]
        lines = [
            f"{self.number:05d} 00000/{self.sender}/{_time(self.sent_ns)[:11]}",
            f"{self.sit}/{self.destination}/01",
            f"{self.sender}/{_NO_FREQUENCY}/{_time(self.first_ns)}",
            f"{_time(self.last_ns)}/{min(self.bursts, 99):02d}/{self.message}",
            *middle,
            "".join(f"{each:03d} " for each in (*self.satellites, *[0] * _SATELLITES)[:_SATELLITES]),
            "LASSIT",
            "ENDMSG",
        ]
        return "".join(f"/{line}\n" for line in lines)


def _time(time_ns: int) -> str:
    return f"{datetime.fromtimestamp(time_ns // NS, UTC):%y %j %H%M %S}.{time_ns % NS // 10**7:02d}"


def number_after(number: int) -> int:
    """The next message number, which wraps from 99999 to 1."""
    return number % _LAST_NUMBER + 1


def fits(detection: Json) -> bool:
    """Whether a detection fits a SIT message, which has room only for the first generation."""
    return len(detection["message"]) <= 30


def _position(fix: Json | None) -> Position | None:
    """A fix's fields, with errors rounded up; or None if the field cannot hold its radius."""
    if not fix or fix["ehe_m"] > _MAX_EHE_M:
        return None
    major_km, minor_km = (min(math.ceil(fix[key] / 100) / 10, _MAX_AXIS_KM) for key in ("major_m", "minor_m"))
    altitude_km = min(max(fix["height_m"], 0.0) / 1e3, 99.0)
    azimuth_deg = round(fix["azimuth_deg"]) % 360
    ehe_km = math.ceil(fix["ehe_m"] / 10) / 100
    return Position(fix["lat"], fix["lon"], ehe_km, altitude_km, azimuth_deg, major_km, minor_km)


def of_alert(alert: Json, number: int, sender: str, destination: str) -> SitMessage:
    """The SIT message for an alert."""
    detection = alert["detection"]
    fix = alert["fix"]
    links = alert.get("links", [])
    last_ns = parse_utc(detection["time"])
    position = _position(fix)
    message = detection["message"]
    bursts = fix["bursts"] if position else 1
    names = fix["satellites"] if position else [link["satellite"] for link in links]
    numbers = {row["name"]: int(row["sar_id"] or 0) for row in catalogue.satellites()}
    # Ones mark a second field that was sent and not received.
    filler = "F" if int(message[0], 16) & 8 else "0"
    return SitMessage(
        *(number, sender, destination, time.time_ns()),
        first_ns=parse_utc(alert.get("first_time", detection["time"])) if bursts > 1 else last_ns,
        last_ns=last_ns,
        bursts=bursts,
        message=("FFFED0" if detection["self_test"] else "FFFE2F") + message.ljust(30, filler),
        cn0_dbhz=fmean([link["cn0_dbhz"] for link in links] or [detection["cn0_dbhz"] or 0.0]),
        antennas=len(detection["antennas"]),
        packets=len(links) or len(detection["antennas"]),
        satellites=tuple(
            filter(None, (numbers.get(catalogue.name_today(name, last_ns)) for name in dict.fromkeys(names)))
        ),
        position=position,
    )


def _reports(records: Iterable[Json], each_burst: bool) -> Iterator[Json]:
    """Yields what each message is to report. An alert of release 0.1.0 gets its `links` from its burst's records."""
    burst: list[Json] = []
    for record in chain(records, [{"type": "detection"}]):
        if record["type"] == "detection":
            if burst and each_burst:
                fix = next((each for each in burst if each["type"] == "fix" and each["kind"] == "single"), None)
                yield {"detection": burst[0], "fix": fix, "links": links_of(burst)}
            burst = []
        if record["type"] == "alert" and not each_burst:
            yield {"links": links_of(each for each in burst if each.get("hex_id") == record["hex_id"])} | record
        elif burst or record["type"] == "detection":
            burst.append(record)


def write(records: Iterable[Json], out: TextIO, each_burst: bool, sender: str, destination: str) -> None:
    """Writes a message for each alert, or for each burst, numbered from 1."""
    number, unfit = 0, list[str]()
    for report in _reports(records, each_burst):
        if fits(report["detection"]):
            out.write(of_alert(report, number := number_after(number), sender, destination).text() + "\n")
        else:
            unfit.append(report["detection"]["hex_id"])
    if unfit:
        names = ", ".join(dict.fromkeys(unfit))
        text = "%d second-generation reports do not fit a SIT message and are left out; export them as jsonl: %s"
        _log.warning(text, len(unfit), names)
    elif not number:
        _log.warning("nothing to write%s", "" if each_burst else ": no alerts. `--type detection` gives every burst")
