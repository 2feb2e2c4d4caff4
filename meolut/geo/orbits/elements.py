"""Mean elements for SGP4: two-line sets (TLE), and OMM as JSON, CSV, XML or key-value text."""

import csv
import io
import json
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import dropwhile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import compute_checksum
from sgp4.propagation import gstime
from typing_extensions import override

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.frames import EARTH_RATE_RAD_S, turn_about_pole
from meolut.geo.orbits.arc import OrbitEstimate, OrbitSource
from meolut.geo.timescale import NS, format_utc, parse_utc, to_ns
from meolut.textfile import csv_delimiter, plain_number

_DAY_NS = 86_400 * NS
_UNIX_JD = 2440587.5
# Against precise orbits, with UT1 taken as UTC.
_ERROR_M, _GROWTH_M_PER_DAY, _MAX_AGE_DAYS = 2500.0, 300.0, 60
_PRN = re.compile(r"(?:PRN |\()([EGCR]) ?(\d\d)\b|GPS.*PRN (\d\d)\b")
_TEXTS = ("OBJECT_NAME", "OBJECT_ID", "EPOCH")
_OPTIONAL = {"OBJECT_ID": "2000-001A", "CLASSIFICATION_TYPE": "U"} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)


class MeanElements(OrbitSource):
    """The `OrbitSource` of TLE and OMM files."""

    def __init__(self) -> None:
        self._sets: dict[str, dict[int, Satrec]] = defaultdict(dict)

    def add(self, text: str, path: Path) -> None:
        """Reads the element sets in a file's text."""
        count = 0
        try:
            sets = list(_omm(text) if is_omm(text) else _two_line(text))
            numbers = {elements.satnum for _, elements in sets}
            for title, elements in sets:
                prn = _PRN.search(title[:80])
                epoch_ns = to_ns((elements.jdsatepoch - _UNIX_JD + elements.jdsatepochF) * 86_400)
                titled = f"{prn[1] or 'G'}{prn[2] or prn[3]}" if prn else None
                name = catalogue.name_of_elements(elements.satnum, titled, epoch_ns, numbers)
                if name and not elements.error:
                    self._sets[name][epoch_ns] = elements
                    count += 1
                elif name or titled:
                    why = "SGP4 cannot use it" if name else f"{titled} is another satellite's PRN"
                    logging.getLogger(__name__).warning("%s: left out NORAD %d, since %s", path, elements.satnum, why)
        except KeyError as error:
            raise InputError(f"{path}: an OMM record lacks {error}; fetch the file again") from None
        except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError, ParseError, csv.Error) as error:
            raise InputError(f"{path}: the orbital elements are damaged ({error}); fetch the file again") from None
        if not count:
            raise InputError(
                f"{path}: holds no known MEO satellite; put its name, such as (PRN E08), on its title line"
            )

    @override
    def satellites(self) -> Collection[str]:
        return self._sets

    @override
    def span_ns(self, satellite: str) -> tuple[int, int]:
        return min(self._sets[satellite]), max(self._sets[satellite]) + _MAX_AGE_DAYS * _DAY_NS

    @override
    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        if satellite not in self._sets:
            return None
        epoch_ns = min(self._sets[satellite], key=lambda at_ns: abs(time_ns - at_ns))
        age_days = abs(time_ns - epoch_ns) / _DAY_NS
        elements = self._sets[satellite][epoch_ns]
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
    if re.search(r"^\s*CCSDS_OMM_VERS\s*=", text[:4000], re.MULTILINE):
        pairs = ([line.partition("=") for line in part.splitlines()] for part in text.split("CCSDS_OMM_VERS")[1:])
        return [{key.strip(): value.partition("[")[0].strip() for key, _, value in part} for part in pairs]
    text = re.sub(r"\A\"?sep=.*\n", "", text)
    rows = csv.reader(io.StringIO(text), delimiter=csv_delimiter(text, 8), skipinitialspace=True)
    filled = ([cell.strip().lstrip("'") for cell in row] for row in rows if "".join(row).strip())
    # A title may stand above the headings.
    keys, *cells = dropwhile(lambda row: "MEAN_MOTION" not in map(str.upper, row), filled)
    records = (zip(map(str.upper, keys), row, strict=False) for row in cells)
    return [
        {key: cell if key in _TEXTS else plain_number(cell).removesuffix(".0") for key, cell in record}
        for record in records
    ]


def is_omm(text: str) -> bool:
    """Whether the text is an orbit mean-elements message, and not two-line sets."""
    return "MEAN_MOTION" in text or "mean_motion" in text[:4000]


def _omm(text: str) -> Iterator[tuple[str, Satrec]]:
    for record in _omm_records(text):
        fields = _OPTIONAL | {key: value for key, value in record.items() if value not in (None, "")}
        for key, usual in (("TIME_SYSTEM", "UTC"), ("REF_FRAME", "TEME")):
            if str(fields.get(key, usual)).upper() != usual:
                raise ValueError(f"{key} is {str(fields[key])[:20]}, and SGP4's elements have {usual}")
        try:
            fields["EPOCH"] = format_utc(parse_utc(fields["EPOCH"]), 6).removesuffix("Z")
        except InputError as error:
            raise ValueError(f"EPOCH {error}. A spreadsheet must keep that column as text") from None
        # SGP4 has no room for the newest, nine-digit numbers; none of them is a repeater.
        if int(fields["NORAD_CAT_ID"]) < 340_000:
            elements = Satrec()
            omm.initialize(elements, fields)
            yield str(fields.get("OBJECT_NAME", "")), elements
