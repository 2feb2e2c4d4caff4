"""Where the satellites are: the best of the orbit files given, for each satellite and instant."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.orbits.arc import SAMPLE_OFFSETS_S, Arc, OrbitSource
from meolut.geo.orbits.elements import MeanElements, is_omm
from meolut.geo.orbits.rinex import Broadcast
from meolut.geo.orbits.sp3 import Precise
from meolut.geo.timescale import NS, format_utc
from meolut.textfile import read_text

MAX_FILE_BYTES = 128 << 20


class NoOrbitError(InputError):
    """No orbit holds that satellite at that time."""


def _name_in(source: OrbitSource, satellite: str, time_ns: int) -> str | None:
    """A satellite's name in a source.

    Mean elements go by catalogue number, and other orbits by the PRN of their day.
    """
    return (catalogue.name_today if isinstance(source, MeanElements) else catalogue.prn_at)(satellite, time_ns)


class Orbits:
    """All of a station's orbit sources."""

    def __init__(self, sources: Sequence[OrbitSource] = ()) -> None:
        self._sources = sources

    def __repr__(self) -> str:
        return f"<Orbits of {len(self.satellites)} satellites, from {self.kind or 'no'} files>"

    @classmethod
    def load(
        cls, paths: str | Path | Iterable[str | Path], on_error: Callable[[InputError], None] | None = None
    ) -> Orbits:
        """Reads orbit files of any kind. With `on_error`, a bad file is reported to it and the rest are still read."""
        precise = Precise()
        broadcast = Broadcast()
        elements = MeanElements()
        for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
            try:
                text = read_text(path, MAX_FILE_BYTES).lstrip("\n")
                if re.match(r"#[a-d][PV]", text):
                    precise.add(text, path)
                elif "RINEX VERSION" in text[:100]:
                    broadcast.add(text, path)
                elif is_omm(text) or re.search(r"^ {0,9}1 [ \dA-Z]\d{4}", text, re.MULTILINE):
                    elements.add(text, path)
                else:
                    what = "is a web page, perhaps a login form, and" if "<html" in text[:2000].lower() else "is"
                    raise InputError(f"{path}: {what} not SP3, RINEX navigation, TLE or OMM; fetch the orbits again")
            except InputError as error:
                if not on_error:
                    raise
                on_error(error)
        return cls([precise, broadcast, elements])

    @property
    def satellites(self) -> list[str]:
        """The names of all the satellites that it has an orbit for."""
        return sorted({name for source in self._sources for name in source.satellites()})

    @property
    def kind(self) -> str | None:
        """The kind of its best files: `sp3`, `rinex` or `elements`."""
        kinds = zip(("sp3", "rinex", "elements"), self._sources, strict=False)
        return next((kind for kind, source in kinds if source.satellites()), None)

    def arc(self, satellite: str, time_ns: int) -> Arc:
        """A satellite's orbit around that time, from the source with the least error.

        Raises NoOrbitError if there is none.
        """
        estimates = [
            estimate
            for source in self._sources
            if (name := _name_in(source, satellite, time_ns)) and (estimate := source.estimate(name, time_ns))
        ]
        if not estimates:
            raise NoOrbitError(self._explain(satellite, time_ns))
        best = min(estimates, key=lambda estimate: estimate.error_m)
        return Arc.through(time_ns, best.positions_m(SAMPLE_OFFSETS_S), best.error_m, best.source, best.motion_error_m)

    def state(self, satellite: str, time_ns: int) -> tuple[Floats, Floats]:
        """A satellite's Earth-fixed position in metres, and its velocity in metres per second."""
        arc = self.arc(catalogue.satellite_name(satellite), int(time_ns))
        return arc.position_m(), arc.velocity_mps()

    def first_ns(self, satellites: Iterable[str]) -> int | None:
        """The time from which most of those satellites that it holds have an orbit."""
        spans = ([s.span_ns(name) for s in self._sources if name in s.satellites()] for name in satellites)
        firsts_ns = sorted(min(each)[0] for each in spans if each)
        return firsts_ns[len(firsts_ns) // 2] if firsts_ns else None

    def gap_s(self, satellites: Iterable[str], time_ns: int) -> float:
        """How far a time lies from the nearest span for which any of those satellites has an orbit."""
        gaps_ns = [
            max(first_ns - time_ns, time_ns - last_ns, 0)
            for satellite in satellites
            for source in self._sources
            if (name := _name_in(source, satellite, time_ns)) and name in source.satellites()
            for first_ns, last_ns in [source.span_ns(name)]
        ]
        return min(gaps_ns, default=math.inf) / NS

    def _explain(self, satellite: str, time_ns: int) -> str:
        if not (prn := catalogue.prn_at(satellite, time_ns)):
            return f"{satellite} changed its PRN in April 2026, so only mean elements can place it in that month"
        names = ((source, _name_in(source, satellite, time_ns) or "") for source in self._sources)
        spans = [source.span_ns(name) for source, name in names if name in source.satellites()]
        satellite += f", which was {prn} then," * (prn != satellite)
        if not spans:
            return f"{satellite} is in none of the orbit files; add one that holds it under `orbits`"
        held = " and ".join(f"{format_utc(first, 0)} to {format_utc(last, 0)}" for first, last in spans)
        return (
            f"no orbit for {satellite} at {format_utc(time_ns, 0)}: the files hold it from {held}, "
            "perhaps with gaps; add that day's orbits"
        )
