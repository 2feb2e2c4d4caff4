"""Where the satellites are: the best of the orbit files given, for each satellite and instant."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from meolut.errors import InputError
from meolut.geo.orbits.arc import SAMPLE_OFFSETS_S, Arc, OrbitSource
from meolut.geo.orbits.elements import MeanElements
from meolut.geo.orbits.rinex import Broadcast
from meolut.geo.orbits.sp3 import Precise
from meolut.geo.timescale import format_utc
from meolut.textfile import read_text

MAX_FILE_BYTES = 128 << 20


class NoOrbitError(InputError):
    """No orbit holds that satellite at that time."""


class Orbits:
    def __init__(self, sources: Sequence[OrbitSource] = ()) -> None:
        self._sources = sources

    @classmethod
    def load(cls, paths: Iterable[Path], on_error: Callable[[InputError], None] | None = None) -> Orbits:
        """With `on_error`, a bad file is passed to it and the rest are still read."""
        precise, broadcast, elements = Precise(), Broadcast(), MeanElements()
        for path in paths:
            try:
                text = read_text(path, MAX_FILE_BYTES).lstrip("\n")
                if re.match(r"#[a-d][PV]", text):
                    precise.add(text, path)
                elif "RINEX VERSION" in text[:100]:
                    broadcast.add(text, path)
                elif "MEAN_MOTION" in text or re.search(r"^ {0,9}1 [ \dA-Z]\d{4}", text, re.MULTILINE):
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
        return sorted({name for source in self._sources for name in source.satellites()})

    @property
    def kind(self) -> str | None:
        """Of the best files that it has."""
        kinds = zip(("sp3", "rinex", "elements"), self._sources, strict=False)
        return next((kind for kind, source in kinds if source.satellites()), None)

    def arc(self, satellite: str, time_ns: int) -> Arc:
        estimates = [estimate for source in self._sources if (estimate := source.estimate(satellite, time_ns))]
        if not estimates:
            raise NoOrbitError(self._explain(satellite, time_ns))
        best = min(estimates, key=lambda estimate: estimate.error_m)
        return Arc.through(time_ns, best.positions_m(SAMPLE_OFFSETS_S), best.error_m, best.source)

    def _explain(self, satellite: str, time_ns: int) -> str:
        spans = [source.span_ns(satellite) for source in self._sources if satellite in source.satellites()]
        if not spans:
            return f"{satellite} is in none of the orbit files; add one that holds it under `orbits`"
        held = " and ".join(f"{format_utc(first, 0)} to {format_utc(last, 0)}" for first, last in spans)
        return (
            f"no orbit for {satellite} at {format_utc(time_ns, 0)}: the files hold it from {held}, "
            "perhaps with gaps; add that day's orbits"
        )
