"""Mean elements for SGP4: two-line sets (TLE), and OMM as JSON, CSV, XML or key-value text."""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import compute_checksum
from sgp4.propagation import gstime

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.frames import EARTH_RATE_RAD_S, turn_about_pole
from meolut.geo.orbits.arc import OrbitEstimate
from meolut.geo.timescale import NS, format_utc, parse_utc, to_ns

_DAY_NS = 86_400 * NS
_UNIX_JD = 2440587.5
# Against precise orbits, with UT1 taken as UTC.
_ERROR_M, _GROWTH_M_PER_DAY, _MAX_AGE_DAYS = 2500.0, 300.0, 60
_PRN = re.compile(r"(?:PRN |\()([EGCR]) ?(\d\d)\b|GPS.*PRN (\d\d)\b")
_OPTIONAL = {"OBJECT_ID": "2000-001A", "CLASSIFICATION_TYPE": "U"} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)


class MeanElements:
    def __init__(self) -> None:
        self._sets: dict[str, dict[int, Satrec]] = defaultdict(dict)

    def add(self, text: str, path: Path) -> None:
        by_norad = {int(row["norad"]): row["name"] for row in catalogue.satellites()}
        count = 0
        try:
            for title, elements in _omm(text) if "MEAN_MOTION" in text else _two_line(text):
                # A PRN in the name is right for its day; the catalogue's is right for today.
                prn = _PRN.search(title[:80])
                name = f"{prn[1] or 'G'}{prn[2] or prn[3]}" if prn else by_norad.get(elements.satnum)
                if name and not elements.error:
                    days = elements.jdsatepoch - _UNIX_JD + elements.jdsatepochF
                    self._sets[name][to_ns(days * 86_400)] = elements
                    count += 1
        except KeyError as error:
            raise InputError(f"{path}: an OMM record lacks {error}; fetch the file again") from None
        except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError, ParseError, csv.Error) as error:
            raise InputError(f"{path}: the orbital elements are damaged ({error}); fetch the file again") from None
        if not count:
            raise InputError(
                f"{path}: holds no known MEO satellite; put its name, such as (PRN E08), on its title line"
            )

    def satellites(self) -> Collection[str]:
        return self._sets

    def span_ns(self, satellite: str) -> tuple[int, int]:
        return min(self._sets[satellite]), max(self._sets[satellite]) + _MAX_AGE_DAYS * _DAY_NS

    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        if satellite not in self._sets:
            return None
        epoch_ns = min(self._sets[satellite], key=lambda at_ns: abs(time_ns - at_ns))
        age_days, elements = abs(time_ns - epoch_ns) / _DAY_NS, self._sets[satellite][epoch_ns]
        day, day_ns = divmod(time_ns, _DAY_NS)
        failed, place_km, _ = elements.sgp4(_UNIX_JD + day, day_ns / _DAY_NS)
        if age_days > _MAX_AGE_DAYS or failed or not np.isfinite(place_km).all():
            return None

        def positions_m(offsets_s: Floats) -> Floats:
            days = np.full_like(offsets_s, _UNIX_JD + day)
            _, inertial_km, _ = elements.sgp4_array(days, (day_ns / NS + offsets_s) / 86_400)
            sidereal_rad = gstime(_UNIX_JD + day) + EARTH_RATE_RAD_S * (day_ns / NS + offsets_s)
            return turn_about_pole(1e3 * inertial_km, -sidereal_rad)

        return OrbitEstimate(float(np.hypot(_ERROR_M, _GROWTH_M_PER_DAY * age_days)), "mean elements", positions_m)


def _two_line(text: str) -> Iterator[tuple[str, Satrec]]:
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    for at, (number, line) in enumerate(lines):
        if not re.match(r"1 [ \dA-Z]\d{4}", line):
            continue
        second = lines[at + 1][1] if at + 1 < len(lines) else ""
        for part in (line, second):
            if len(part) != 69 or not part.isascii() or str(compute_checksum(part)) != part[68]:
                raise ValueError(f"the set at line {number} fails its length or checksum")
        yield lines[at - 1][1] if at else "", Satrec.twoline2rv(line, second)


def _omm_records(text: str) -> list[Mapping[str, Any]]:
    text = text.lstrip()
    if text.startswith(("[", "{")):
        data = json.loads(text)
        return data if isinstance(data, list) else [data]
    if text.startswith("<"):
        if "<!ENTITY" in text:
            raise ValueError("XML entities are not accepted")
        return list(omm.parse_xml(io.StringIO(text)))
    if text.startswith("CCSDS_OMM_VERS") and "=" in text[:40]:
        pairs = ([line.partition("=") for line in part.splitlines()] for part in text.split("CCSDS_OMM_VERS")[1:])
        return [{key.strip(): value.partition("[")[0].strip() for key, _, value in part} for part in pairs]
    return list(omm.parse_csv(io.StringIO(text)))


def _omm(text: str) -> Iterator[tuple[str, Satrec]]:
    for record in _omm_records(text):
        fields = _OPTIONAL | {key: value for key, value in record.items() if value not in (None, "")}
        fields["EPOCH"] = format_utc(parse_utc(fields["EPOCH"]), 6).removesuffix("Z")
        # SGP4 has no room for the newest, nine-digit numbers; none of them is a repeater.
        if int(fields["NORAD_CAT_ID"]) < 340_000:
            elements = Satrec()
            omm.initialize(elements, fields)
            yield str(fields.get("OBJECT_NAME", "")), elements
