"""Stored measurements: the project's own records, or a commissioning CSV with one row per channel."""

import contextlib
import csv
import json
import logging
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from meolut.beacon.forms import interpret
from meolut.beacon.message import LENGTHS, clean_hex
from meolut.errors import InputError
from meolut.geo.catalogue import satellite_name
from meolut.geo.timescale import parse_utc
from meolut.records import Copy, Measurement, Record, from_json
from meolut.settings.station import ErrorFloor
from meolut.settings.values import parse_hex_id, parse_number
from meolut.textfile import csv_delimiter, lines_of, plain_number, read_text

MAX_BYTES = 256 << 20
MAX_LINES = 2_000_000
MAX_LINE_CHARACTERS = 1_000_000
_COLUMNS = 18
# The log holds no standard deviations. Its scatter is this at 34.8 dB-Hz, half as much again as the bounds.
_TOA_SIGMA_S, _FOA_SIGMA_HZ, _AT_DBHZ = 8e-6, 0.03, 34.8
_KEEP_AS_TEXT = "export the log again, or import that column into the spreadsheet as text"


def typical_sigmas(cn0_dbhz: float) -> tuple[float, float]:
    """The standard deviations of a real station's TOA and FOA at that C/N0."""
    weakness = 10 ** ((_AT_DBHZ - min(max(cn0_dbhz, 0), 90)) / 20)
    return _TOA_SIGMA_S * weakness, _FOA_SIGMA_HZ * weakness


def read_measurements(path: Path, floor: ErrorFloor | None = None) -> list[Measurement | Copy]:
    """A file's measurements and unassigned copies."""
    return [r for r in read_records(path, floor, ("measurement", "copy")) if isinstance(r, Measurement | Copy)]


def read_records(
    path: Path, floor: ErrorFloor | None, types: Collection[str] = ("detection", "measurement", "copy", "fix")
) -> list[Record]:
    """The records of those types in a JSON Lines file or a measurement CSV. `floor` applies to a CSV only."""
    text = read_text(path, MAX_BYTES)
    lines = lines_of(path, text, MAX_LINES, MAX_LINE_CHARACTERS)
    reader = partial(_from_records, types) if text.lstrip().startswith("{") else _csv_reader(text, floor)
    records: list[Record] = []
    for number, line in enumerate(lines, 1):
        try:
            for record in reader(line) if line.strip(" \t,;") else ():
                for m in record.candidates if isinstance(record, Copy) else [record]:
                    if isinstance(m, Measurement):
                        check(m)
                records.append(record)
        except (ValueError, RecursionError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    measurements = [record for record in records if isinstance(record, Measurement)]
    if not records and not re.search(r'"type" *: *"', text):
        holds = "holds no record or measurement" if text.strip() else "is empty"
        raise InputError(f"{path}: {holds}; expected `meolut replay --json` output or a measurement CSV")
    if len(measurements) > 2 and not any(m.toa_ns % 100_000 for m in measurements):
        raise InputError(f"{path}: the times of arrival have lost their nanoseconds; {_KEEP_AS_TEXT}")
    if len(measurements) > 2 and not any(m.foa_hz % 1 for m in measurements):
        raise InputError(f"{path}: the frequencies of arrival have lost their decimals; {_KEEP_AS_TEXT}")
    return records


def check(m: Measurement) -> Measurement:
    """Returns the measurement, or raises InputError if a value lies outside its physical range."""
    limits = {
        "the FOA in Hz": (m.foa_hz, 400e6, 440e6),
        "the TOA's standard deviation in s": (m.toa_sigma_s, 1e-10, 1.0),
        "the FOA's standard deviation in Hz": (m.foa_sigma_hz, 1e-6, 1e4),
        "the TOA's bias in s": (m.toa_bias_sigma_s, 0.0, 1.0),
        "the FOA's bias in Hz": (m.foa_bias_sigma_hz, 0.0, 1e5),
        "the FOA rate in Hz/s": (m.foa_rate_hz_s or 0.0, -1e4, 1e4),
        "the FOA rate's standard deviation in Hz/s": (m.foa_rate_sigma_hz_s or 1.0, 1e-6, 1e6),
        "the rate by which the FOA was referred, in Hz/s": (m.referral_hz_s, -1e4, 1e4),
        "the burst's middle in s": (m.middle_s, -1.0, 1.0),
        "the roughness in Hz": (m.roughness_hz or 0.0, 0.0, 1e6),
        "the station's distance from the Earth's centre in m": (
            math.hypot(*m.station_position_m or [6.4e6]),
            6.3e6,
            6.5e6,
        ),
        "the clock's correction or its deviation": (
            math.hypot(*m.clock_correction or (), *m.clock_sigmas or ()),
            0.0,
            1e3,
        ),
        "the C/N0 in dB-Hz": (m.cn0_dbhz, -10, 150),
        "the satellite's distance from the Earth's centre in m": (math.hypot(*m.satellite_position_m), 6.5e6, 6e7),
        "the satellite's speed in m/s": (math.hypot(*m.satellite_velocity_mps), 0.0, 1e4),
    }
    if m.message is not None and not (re.fullmatch("[0-9A-Fa-f]+", m.message) and len(m.message) in LENGTHS):
        raise InputError("`message` is not a beacon message in hex")
    for name, (value, low, high) in limits.items():
        if not low <= value <= high:
            raise InputError(f"{name} is {value:g}, outside {low:g} to {high:g}; check its unit")
    return m


def _from_records(types: Collection[str], line: str) -> Iterator[Record]:
    try:
        data = json.loads(line)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON ({error.msg}); the line may be cut short") from None
    if not isinstance(data, dict):
        raise InputError("not a record; each line should be a JSON object")
    if isinstance(data.get("type"), str) and data["type"] in types:
        yield from_json(data)


def _csv_reader(text: str, floor: ErrorFloor | None) -> Callable[[str], Iterator[Measurement]]:
    delimiter, started = csv_delimiter(text, _COLUMNS), False
    messages: dict[tuple[str, str], str | None] = {}

    def read(line: str) -> Iterator[Measurement]:
        nonlocal started
        cells = [
            cell.strip().lstrip("'") for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        heading = len(cells) >= _COLUMNS and not started and not re.search(r"\d{4}", cells[4] + cells[6])
        if heading or line.startswith(("sep=", "#")):
            return
        started = True
        if len(cells) > 20 and re.fullmatch(r"[0-9A-F]{15}", cells[5], re.IGNORECASE):
            raise InputError(
                "holds a station's solutions, with latitude and longitude; give its log of TOA and FOA measurements"
            )
        if len(cells) < _COLUMNS:
            raise InputError(
                f"has {len(cells)} columns and not the {_COLUMNS} or more of a measurement CSV; "
                "docs/formats.md lists them"
            )
        measurement = _from_cells(cells, floor)
        if (key := (cells[1], measurement.hex_id)) not in messages:
            messages[key] = _message(*key)
            if key[0] and not messages[key] and sum(bool(cell) and not m for (cell, _), m in messages.items()) == 1:
                text = "column 2 holds %r, which is no valid message of %s; such rows give no encoded position"
                logging.getLogger(__name__).warning(text, key[0][:70], key[1])
        yield replace(measurement, message=messages[key])

    return read


def _message(cell: str, hex_id: str) -> str | None:
    """The message in a CSV cell, in a standard form; or None unless it is a valid message of that beacon."""
    with contextlib.suppress(InputError):
        best = interpret(cell)
        for facts in (best, *best["alternatives"]):
            if facts.get("corrected_hex") and facts["hex_id"].startswith(hex_id):
                return clean_hex(cell) if len(clean_hex(cell)) in (22, 28, 30, 36) else str(facts["corrected_hex"])
    return None


def _from_cells(cells: list[str], given: ErrorFloor | None) -> Measurement:
    def number(column: int, what: str, decimals: int = 0) -> float:
        cell = plain_number(cells[column - 1])
        try:
            value = parse_number(cell)
        except InputError:
            raise InputError(f"column {column} ({what}) holds {cell[:30]!r}, not a number") from None
        if decimals and (digits := re.fullmatch(r"([\d.]+)[eE]\+?\d+", cell)) and len(digits[1]) < 10:
            raise InputError(f"column {column} ({what}) was rounded to {cell}; {_KEEP_AS_TEXT}")
        return value

    if re.fullmatch(r"[\d.,]+E\+\d+", cells[2], re.IGNORECASE):
        raise InputError(f"column 3 (beacon ID) was turned into the number {cells[2][:30]}; {_KEEP_AS_TEXT}")
    cells[6] = cells[6].replace("/", "-") if cells[6][4:5] == "/" else cells[6]
    if not re.search(r"\d{4}-\d\d-\d\d.*:\d\d[.,]\d{6}", cells[6][:60]):
        raise InputError(
            f"column 7 (time of arrival) holds {cells[6][:40]!r}: it must keep its year first and its "
            f"nanoseconds; {_KEEP_AS_TEXT}"
        )
    cn0_dbhz, floor = number(9, "C/N0"), given or ErrorFloor()
    toa_sigma_s, foa_sigma_hz = typical_sigmas(cn0_dbhz)
    x, y, z, vx, vy, vz = (1e3 * number(column, "satellite state") for column in range(13, 19))
    return Measurement(
        antenna=re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", cells[10][:64]).removesuffix(".0"),
        satellite=satellite_name(cells[11].removesuffix(".0")),
        hex_id=parse_hex_id(cells[2]),
        toa_ns=parse_utc(cells[6]),
        foa_hz=number(5, "frequency of arrival", 3),
        toa_sigma_s=toa_sigma_s,
        foa_sigma_hz=foa_sigma_hz,
        cn0_dbhz=cn0_dbhz,
        satellite_position_m=(x, y, z),
        satellite_velocity_mps=(vx, vy, vz),
        toa_bias_sigma_s=floor.toa_s,
        foa_bias_sigma_hz=floor.foa_hz,
        atmosphere=bool(floor.toa_s or floor.foa_hz),
        default_floor=given is None,
    )
