"""Broadcast orbits from RINEX 2, 3 and 4 navigation files: Galileo, GPS, BeiDou and GLONASS."""

import heapq
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.frames import turn_about_pole
from meolut.geo.leap_seconds import gps_to_utc
from meolut.geo.orbits.arc import OrbitEstimate, OrbitSource
from meolut.geo.orbits.sp3 import calendar_ns
from meolut.geo.timescale import NS, parse_utc, to_ns

_WEEK_NS = 604_800 * NS
_SUNDAY_NS = parse_utc("1980-01-06T00:00:00")
_VERSION_2 = {"N": "G", "G": "R", "E": "E"}
# Newer messages in RINEX 4 lay their fields out otherwise, and come with one of these.
_MESSAGES = {"LNAV", "INAV", "FNAV", "D1", "D2", "FDMA"}


class _System(NamedTuple):
    gravity_m3_s2: float
    earth_rate_rad_s: float
    behind_gps_s: int
    # By hours from a record's reference time, out to where it is no longer used: the error of its position, and the
    # one that would go with its velocity's. Both are rms against precise orbits, in metres, rounded up.
    errors_m: dict[float, tuple[float, float]]


_Errors = dict[float, tuple[float, float]]
_GALILEO: _Errors = {
    -12: (520, 440),
    -8: (350, 310),
    -6: (200, 240),
    -4: (70, 135),
    -3: (32, 80),
    -2: (10, 35),
    -1: (2.3, 11),
}
_GALILEO |= {0: (1.2, 1.2), 2: (1.2, 1.2), 3: (1.5, 3), 4: (4.5, 17), 6: (42, 95), 8: (150, 190), 12: (380, 320)}
_GPS: _Errors = {-6: (125, 160), -4: (33, 90), -3: (9, 40), -2: (1.8, 9), -1: (1.5, 2)}
_BEIDOU: _Errors = {-6: (155, 190), -4: (45, 105), -3: (16, 52), -2: (4, 18), -1: (1.5, 3), 1: (1.5, 1.5), 2: (1.7, 4)}
_GLONASS: _Errors = {-2: (55, 185), -1: (11, 62), -0.5: (4.5, 25), -0.25: (3.5, 9)}
# Two Galileo satellites fly eccentric orbits, which a record describes for far less long.
_ECCENTRIC: _Errors = {
    -12: (7100, 8100),
    -6: (2200, 2400),
    -3: (1100, 1800),
    -2: (460, 1500),
    -1: (70, 480),
    -0.5: (13, 140),
    0: (1.5, 15),
    1: (1.2, 2),
}
_ECCENTRIC |= {
    1.5: (1.5, 12),
    2: (5, 62),
    2.5: (32, 250),
    3: (115, 610),
    4: (540, 1500),
    6: (1600, 1750),
    12: (5800, 6600),
}
_SYSTEMS = {
    "E": _System(3.986004418e14, 7.2921151467e-5, 0, _GALILEO),
    "G": _System(3.986005e14, 7.2921151467e-5, 0, _GPS | {-h: errors for h, errors in reversed(_GPS.items())}),
    "C": _System(3.986004418e14, 7.292115e-5, 14, _BEIDOU | {3: (4.5, 20), 4: (18, 55), 6: (100, 165)}),
    "R": _System(3.986004418e14, 7.292115e-5, 0, _GLONASS | {-h: errors for h, errors in reversed(_GLONASS.items())}),
}


def _errors_m(table: _Errors, age_s: float) -> Floats:
    hours, logs = list(table), np.log(list(table.values()))
    # Rounded, so that every processor's logarithm gives back the table's own figures.
    return np.exp([np.interp(age_s / 3600, hours, column, np.inf, np.inf) for column in logs.T]).round(6)


class Broadcast(OrbitSource):
    """The `OrbitSource` of RINEX navigation files."""

    def __init__(self) -> None:
        self._records: dict[str, dict[int, list[float]]] = defaultdict(dict)

    def add(self, text: str, path: Path) -> None:
        """Reads the records in a file's text."""
        lines = text.splitlines()
        version, kind = lines[0].strip()[:1], lines[0][20:21]
        if version == "2" and kind in _VERSION_2:
            lines = _as_version_3(lines, _VERSION_2[kind])
        elif version not in ("3", "4") or kind != "N":
            raise InputError(f"{path}: is not a navigation file of RINEX 2, 3 or 4; fetch one (`_MN.rnx`)")
        count = 0
        for at in _record_starts(lines):
            try:
                name, time_ns, values = _parse(lines[at : at + 8])
            except (ValueError, OverflowError) as error:
                raise InputError(f"{path}, line {at + 1}: not a valid orbit record ({error}); fetch it again") from None
            if _is_orbit(name, values):
                self._records[name][time_ns] = values
                count += 1
        if not count:
            raise InputError(f"{path}: holds no Galileo, GPS, BeiDou or GLONASS orbit; fetch a mixed navigation file")

    @override
    def satellites(self) -> Collection[str]:
        return self._records

    @override
    def span_ns(self, satellite: str) -> tuple[int, int]:
        return min(self._records[satellite]), max(self._records[satellite])

    @override
    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        if satellite not in self._records:
            return None
        system, records = _SYSTEMS[satellite[0]], self._records[satellite]
        table = _ECCENTRIC if satellite[0] == "E" and next(iter(records.values()))[5] > 0.05 else system.errors_m
        # Galileo's records are at their best an hour after their reference time.
        nearest = heapq.nsmallest(
            3, records, key=lambda at_ns: abs(time_ns - at_ns - 3600 * NS * (satellite[0] == "E"))
        )
        best_ns = min(nearest, key=lambda at_ns: _errors_m(table, (time_ns - at_ns) / NS)[0])
        error_m, motion_error_m = _errors_m(table, age_s := (time_ns - best_ns) / NS).tolist()
        if not np.isfinite(error_m):
            return None
        propagate = _integrate if satellite[0] == "R" else partial(_kepler, geostationary=_is_geostationary(satellite))
        return OrbitEstimate(
            error_m,
            "broadcast",
            lambda offsets_s: propagate(records[best_ns], system, age_s + offsets_s),
            motion_error_m,
        )


def _as_version_3(lines: list[str], system: str) -> list[str]:
    """A RINEX 2 file's lines in the layout of version 3, which has longer years and every field one column further
    right.
    """
    start = next((at + 1 for at, line in enumerate(lines) if "END OF HEADER" in line), len(lines))
    converted = lines[:start]
    for line in lines[start:]:
        if first := re.match(r"([ \d]\d) ([ \d]\d)((?: [ \d]\d){4}) ([ \d]\d)\.\d", line):
            year = int(first[2]) + (2000 if int(first[2]) < 80 else 1900)
            converted.append(f"{system}{int(first[1]):02d} {year}{first[3]} {first[4]}{line[22:]}")
        else:
            converted.append(f" {line}")
    return converted


def _record_starts(lines: list[str]) -> Iterator[int]:
    wanted = None
    for at, line in enumerate(lines):
        if wanted is None:
            wanted = True if "END OF HEADER" in line else None
        elif line.startswith(">"):
            wanted = line[2:5] == "EPH" and line[10:14].strip() in _MESSAGES
        elif wanted and line[:1] in _SYSTEMS:
            yield at


def _parse(lines: list[str]) -> tuple[str, int, list[float]]:
    """The satellite, the reference time in UTC, and the numbers after the first line."""
    name = f"{lines[0][0]}{int(lines[0][1:3]):02d}"
    rows = 3 if lines[0][0] == "R" else 5
    fields = lines[0][3:23].split()
    if len(fields) < 6 or len(lines) <= rows or any(line[:3].strip() or len(line) < 23 for line in lines[1 : rows + 1]):
        raise ValueError("it is cut short")
    cells = [line[at : at + 19] for line in lines[1 : rows + 1] for at in (4, 23, 42, 61)]
    values = [float(cell.upper().replace("D", "E").strip() or 0) for cell in cells]
    if not all(abs(value) < 1e13 for value in values):
        raise ValueError("a number is out of range")
    clock_ns = calendar_ns(fields)
    if name[0] == "R":
        return name, clock_ns, values
    # The week comes from the clock's epoch, since writers number weeks in several ways.
    ahead_ns = (to_ns(values[8]) - (clock_ns - _SUNDAY_NS) + _WEEK_NS // 2) % _WEEK_NS - _WEEK_NS // 2
    return name, gps_to_utc(clock_ns + ahead_ns + _SYSTEMS[name[0]].behind_gps_s * NS), values


def _is_orbit(name: str, values: list[float]) -> bool:
    """Whether a record holds an orbit. Receivers write empty records for satellites that they barely heard."""
    if name[0] == "R":
        return 2e4 < float(np.linalg.norm(values[0:12:4])) < 3e4 and float(np.linalg.norm(values[1:12:4])) < 10
    return 4000 < values[7] < 7000 and 0 <= values[5] < 0.5


def _is_geostationary(name: str) -> bool:
    return name[0] == "C" and not 5 < int(name[1:]) < 59


def _kepler(values: list[float], system: _System, age_s: Floats, geostationary: bool) -> Floats:
    _, crs, delta_n, m0, cuc, e, cus, root_a, toe_s, cic, node0, cis, i0, crc, perigee, node_rate, i_rate = values[:17]
    eccentric = mean = m0 + (np.sqrt(system.gravity_m3_s2) / root_a**3 + delta_n) * age_s
    for _ in range(7):
        eccentric = eccentric - (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    along = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e) + perigee
    sin2, cos2 = np.sin(2 * along), np.cos(2 * along)
    along = along + cus * sin2 + cuc * cos2
    radius_m = root_a**2 * (1 - e * np.cos(eccentric)) + crs * sin2 + crc * cos2
    tilt = i0 + i_rate * age_s + cis * sin2 + cic * cos2
    tilted = np.column_stack([np.cos(along), np.sin(along) * np.cos(tilt), np.sin(along) * np.sin(tilt)])
    node = node0 + node_rate * age_s - system.earth_rate_rad_s * toe_s
    position_m = turn_about_pole(radius_m[:, None] * tilted, node)
    if geostationary:
        # BeiDou gives these in a frame tilted by five degrees.
        sin, cos = np.sin(np.radians(5)), np.cos(np.radians(5))
        position_m = position_m @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    return turn_about_pole(position_m, -system.earth_rate_rad_s * age_s)


def _integrate(values: list[float], system: _System, age_s: Floats) -> Floats:
    """A GLONASS satellite's positions, by integrating its broadcast state and lunisolar acceleration."""
    start = 1e3 * np.array([values[0:12:4], values[1:12:4]])
    pull_mps2 = 1e3 * np.array(values[2:12:4])
    spin = system.earth_rate_rad_s

    def rates(state: Floats) -> Floats:
        position_m, velocity_mps = state
        r2 = np.sum(position_m**2, axis=1, keepdims=True)
        oblate = 1.5 * 1.08262575e-3 * 6378136.0**2 / r2 * (np.array([1, 1, 3]) - 5 * position_m[:, 2:] ** 2 / r2)
        turning = spin**2 * position_m * [1, 1, 0] + 2 * spin * velocity_mps[:, [1, 0, 2]] * [1, -1, 0]
        return np.array(
            [velocity_mps, turning + pull_mps2 - system.gravity_m3_s2 / r2**1.5 * position_m * (1 + oblate)]
        )

    steps = int(np.abs(age_s).max() // 120) + 1
    state = np.repeat(start[:, None], len(age_s), axis=1)
    step_s = age_s[:, None] / steps
    for _ in range(steps):
        k1 = rates(state)
        k2 = rates(state + step_s / 2 * k1)
        k3 = rates(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + step_s * k3))
    return np.asarray(state[0])
