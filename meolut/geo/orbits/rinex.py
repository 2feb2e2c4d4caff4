"""Broadcast orbits from RINEX 3 and 4 navigation files: Galileo, GPS, BeiDou and GLONASS."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.frames import turn_about_pole
from meolut.geo.leap_seconds import gps_to_utc
from meolut.geo.orbits.arc import OrbitEstimate
from meolut.geo.orbits.sp3 import calendar_ns
from meolut.geo.timescale import NS, parse_utc, to_ns

_WEEK_NS = 604_800 * NS
_SUNDAY_NS = parse_utc("1980-01-06T00:00:00")
# Newer messages in RINEX 4 lay their fields out otherwise, and come with one of these.
_MESSAGES = {"LNAV", "INAV", "FNAV", "D1", "D2", "FDMA"}


class _System(NamedTuple):
    gravity_m3_s2: float
    earth_rate_rad_s: float
    behind_gps_s: int
    # Hours about the reference time that a record is fitted to; its error then, and its growth outside.
    fitted_h: tuple[float, float]
    error_m: float
    growth_m_h2: float
    max_age_h: float


_SYSTEMS = {
    "E": _System(3.986004418e14, 7.2921151467e-5, 0, (-0.5, 3), 1.2, 5, 12),
    "G": _System(3.986005e14, 7.2921151467e-5, 0, (-2, 2), 1.5, 20, 6),
    "C": _System(3.986004418e14, 7.292115e-5, 14, (-1, 1), 1.5, 20, 6),
    "R": _System(3.986004418e14, 7.292115e-5, 0, (-0.25, 0.25), 3.5, 60, 2),
}


class Broadcast:
    def __init__(self) -> None:
        self._records: dict[str, dict[int, list[float]]] = defaultdict(dict)

    def add(self, text: str, path: Path) -> None:
        lines = text.splitlines()
        if lines[0].split()[0][:2] not in ("3.", "4.") or lines[0][20:21] != "N":
            raise InputError(f"{path}: only RINEX 3 and 4 navigation files hold usable orbits; fetch one (`_MN.rnx`)")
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

    def satellites(self) -> Collection[str]:
        return self._records

    def span_ns(self, satellite: str) -> tuple[int, int]:
        return min(self._records[satellite]), max(self._records[satellite])

    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        if satellite not in self._records:
            return None
        system, records = _SYSTEMS[satellite[0]], self._records[satellite]
        early_h, late_h = system.fitted_h
        # Galileo's records age faster before their reference time than after it.
        best_ns = min(records, key=lambda at_ns: abs((time_ns - at_ns) / NS / 3600 - (early_h + late_h) / 2))
        age_s = (time_ns - best_ns) / NS
        if abs(age_s) > 3600 * system.max_age_h:
            return None
        outside_h = max(early_h - age_s / 3600, age_s / 3600 - late_h, 0)
        propagate = _integrate if satellite[0] == "R" else partial(_kepler, geostationary=_is_geostationary(satellite))
        return OrbitEstimate(
            system.error_m + system.growth_m_h2 * outside_h**2,
            "broadcast",
            lambda offsets_s: propagate(records[best_ns], system, age_s + offsets_s),
        )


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
    name, rows = f"{lines[0][0]}{int(lines[0][1:3]):02d}", 3 if lines[0][0] == "R" else 5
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
    """Receivers write empty records for satellites that they barely heard."""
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
    """GLONASS sends a state and the Moon's and Sun's pull, to be integrated in the Earth-fixed frame."""
    start = 1e3 * np.array([values[0:12:4], values[1:12:4]])
    pull_mps2, spin = 1e3 * np.array(values[2:12:4]), system.earth_rate_rad_s

    def rates(state: Floats) -> Floats:
        position_m, velocity_mps = state
        r2 = np.sum(position_m**2, axis=1, keepdims=True)
        oblate = 1.5 * 1.08262575e-3 * 6378136.0**2 / r2 * (np.array([1, 1, 3]) - 5 * position_m[:, 2:] ** 2 / r2)
        turning = spin**2 * position_m * [1, 1, 0] + 2 * spin * velocity_mps[:, [1, 0, 2]] * [1, -1, 0]
        return np.array(
            [velocity_mps, turning + pull_mps2 - system.gravity_m3_s2 / r2**1.5 * position_m * (1 + oblate)]
        )

    steps = int(np.abs(age_s).max() // 120) + 1
    state, step_s = np.repeat(start[:, None], len(age_s), axis=1), age_s[:, None] / steps
    for _ in range(steps):
        k1 = rates(state)
        k2 = rates(state + step_s / 2 * k1)
        k3 = rates(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + step_s * k3))
    return np.asarray(state[0])
