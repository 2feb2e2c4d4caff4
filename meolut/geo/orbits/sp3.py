"""SP3 precise orbits, versions c and d."""

from bisect import bisect
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial
from typing_extensions import override

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo.leap_seconds import gps_to_utc, utc_to_gps
from meolut.geo.orbits.arc import OrbitEstimate, OrbitSource
from meolut.geo.timescale import NS, format_utc, from_datetime, to_ns

_POINTS = 10
# Interpolating is good to centimetres, but the file gives the centre of mass and not the antenna.
_ERROR_M = 1.0
# Daily files end one step before midnight.
_EXTRAPOLATED_ERROR_M = 5.0
_MAX_STEP_NS = 1800 * NS
_TO_GPS: dict[str, Callable[[int], int]] = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "ccc"), lambda t: t),
    "BDT": lambda t: t + 14 * NS,
    "TAI": lambda t: t - 19 * NS,
    "UTC": utc_to_gps,
    "GLO": lambda t: utc_to_gps(t - 3 * 3600 * NS),
}


def calendar_ns(fields: Sequence[str]) -> int:
    """The time for fields of year, month, day, hour, minute and second."""
    year, month, day, hour, minute = map(int, fields[:5])
    seconds = float(fields[5])
    if not (1980 <= year <= 2200 and 0 <= seconds <= 61):
        raise ValueError("the date is out of range")
    return from_datetime(datetime(year, month, day, hour, minute)) + to_ns(seconds)


class Precise(OrbitSource):
    """All SP3 files as one table, so that interpolation runs across midnight. A later file overrides an earlier."""

    def __init__(self) -> None:
        self._positions_m: dict[str, dict[int, tuple[float, ...]]] = {}
        self._epochs: dict[str, list[int]] = {}
        self._polynomial = lru_cache(256)(self._fit)

    def add(self, text: str, path: Path) -> None:
        """Reads the positions in a file's text."""
        to_gps, epoch_ns, count = None, None, 0
        for number, line in enumerate(text.splitlines(), 1):
            try:
                if line.startswith("%c") and to_gps is None:
                    to_gps = _TO_GPS[line[9:12]]
                elif line.startswith("* ") and to_gps:
                    epoch_ns = to_gps(calendar_ns(line[2:].split()))
                elif line.startswith("P") and epoch_ns is not None:
                    if len(line) < 46:
                        raise ValueError("it is cut short")
                    position_m = tuple(1e3 * float(line[at : at + 14]) for at in (4, 18, 32))
                    # Zeros mark a missing position.
                    if 6e6 < sum(map(abs, position_m)) < 1e9:
                        name = f"{line[1].strip() or 'G'}{int(line[2:4]):02d}"
                        self._positions_m.setdefault(name, {})[epoch_ns] = position_m
                        count += 1
            except (ValueError, KeyError, IndexError) as error:
                raise InputError(f"{path}, line {number}: not valid SP3 ({error}); download the file again") from None
        if not count:
            raise InputError(f"{path}: holds no SP3 positions; download the file again")
        self._epochs = {name: sorted(table) for name, table in self._positions_m.items()}
        self._polynomial.cache_clear()

    @override
    def satellites(self) -> Collection[str]:
        return self._epochs

    @override
    def span_ns(self, satellite: str) -> tuple[int, int]:
        return gps_to_utc(self._epochs[satellite][0]), gps_to_utc(self._epochs[satellite][-1])

    @override
    def estimate(self, satellite: str, time_ns: int) -> OrbitEstimate | None:
        epochs = self._epochs.get(satellite, [])
        gps_ns = utc_to_gps(time_ns)
        centred = bisect(epochs, gps_ns) - _POINTS // 2
        # Next to a gap, the window slides to the side that has none.
        for shift in sorted(range(-_POINTS // 2, _POINTS // 2 + 1), key=abs):
            first = centred + shift
            window = epochs[max(first, 0) : first + _POINTS]
            if len(window) < _POINTS or max(np.diff(window)) > _MAX_STEP_NS:
                continue
            outside_ns = max(window[0] - gps_ns, gps_ns - window[-1])
            if outside_ns > min(window[1] - window[0], 900 * NS):
                continue
            coefficients = self._polynomial(satellite, first)
            since_s, span_s = (gps_ns - window[0]) / NS, (window[-1] - window[0]) / NS

            def positions_m(
                offsets_s: Floats, at: float = since_s, span: float = span_s, fit: Floats = coefficients
            ) -> Floats:
                return np.asarray(polynomial.polyvander(2 * (at + offsets_s) / span - 1, _POINTS - 1) @ fit)

            return OrbitEstimate(_EXTRAPOLATED_ERROR_M if outside_ns > 0 else _ERROR_M, "SP3", positions_m)
        return None

    def _fit(self, satellite: str, first: int) -> Floats:
        window = self._epochs[satellite][first : first + _POINTS]
        nodes = np.array([2 * (t - window[0]) / (window[-1] - window[0]) - 1 for t in window])
        positions_m = [self._positions_m[satellite][t] for t in window]
        return np.asarray(np.linalg.solve(polynomial.polyvander(nodes, _POINTS - 1), positions_m), float)


def render(epochs_ns: Sequence[int], positions_m: Mapping[str, Floats]) -> str:
    """An SP3-d file of positions at evenly spaced UTC instants."""

    def stamp(time_ns: int) -> str:
        text = format_utc(utc_to_gps(time_ns), 8)
        year, *rest = (int(text[at : at + size]) for at, size in ((0, 4), (5, 2), (8, 2), (11, 2), (14, 2)))
        return f"{year}{''.join(f'{part:3d}' for part in rest)}{float(text[17:-1]):12.8f}"

    gps_s = utc_to_gps(epochs_ns[0]) / NS
    week, week_s = divmod(gps_s - 315964800, 604800)
    day, day_s = divmod(gps_s, 86400)
    step_s = (epochs_ns[1] - epochs_ns[0]) / NS
    names = [*positions_m, *["  0"] * (max(85, -(-len(positions_m) // 17) * 17) - len(positions_m))]
    lines = [
        f"#dP{stamp(epochs_ns[0])} {len(epochs_ns):7d} ORBIT WGS84 EXT  SIM",
        f"## {week:4.0f} {week_s:15.8f} {step_s:14.8f} {day + 40587:5.0f} {day_s / 86400:15.13f}",
        *(
            f"+  {'' if at else len(positions_m):>3}   {''.join(names[at : at + 17])}"
            for at in range(0, len(names), 17)
        ),
        *["++       " + "  0" * 17] * (len(names) // 17),
        *[f"%c {k} cc {s} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc" for k, s in (("M ", "GPS"), ("cc", "ccc"))],
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        *["/* Simulated orbits: these are not real satellites", "/*", "/*", "/*"],
    ]
    for index, time_ns in enumerate(epochs_ns):
        lines.append(f"*  {stamp(time_ns)}")
        for name, track_m in positions_m.items():
            lines.append(f"P{name}{''.join(f'{m / 1e3:14.6f}' for m in track_m[index])} 999999.999999")
    return "\n".join([*lines, "EOF", ""])
