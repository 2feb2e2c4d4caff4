"""What the station reports, and its JSON form. docs/records.md describes every key."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from meolut.geo.timescale import format_utc

VERSION = 1
Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True, slots=True)
class Detection:
    """One burst, however many antennas heard it."""

    time_ns: int | None
    hex_id: str
    message: str
    self_test: bool
    cn0_dbhz: float
    antennas: tuple[str, ...]
    bit_rate: float
    offset_s: float | None = None
    offset_hz: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Measurement:
    """One burst through one antenna, referred to the satellite's receive antenna."""

    antenna: str
    satellite: str
    hex_id: str
    toa_ns: int
    foa_hz: float
    toa_sigma_s: float
    foa_sigma_hz: float
    cn0_dbhz: float
    # Earth-fixed at the TOA, so that a stored measurement needs no orbit file.
    satellite_position_m: Vector
    satellite_velocity_mps: Vector


@dataclass(frozen=True, kw_only=True, slots=True)
class Fix:
    """A position from one burst (`single`) or from the last ten minutes (`multi`)."""

    kind: str
    time_ns: int
    hex_id: str
    lat: float
    lon: float
    height_m: float
    ehe_m: float
    satellites: tuple[str, ...]
    # The 95 % error ellipse.
    major_m: float
    minor_m: float
    azimuth_deg: float
    bursts: int


Record = Detection | Measurement | Fix


def to_json(record: Record) -> dict[str, Any]:
    result: dict[str, Any] = {"type": type(record).__name__.lower(), "version": VERSION}
    for field in fields(record):
        value = getattr(record, field.name)
        if field.name.endswith("_ns"):
            result[field.name.removesuffix("_ns")] = None if value is None else format_utc(value)
        else:
            result[field.name] = value
    return result
