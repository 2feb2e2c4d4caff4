"""The ionosphere's vertical electron content, from IONEX maps or else from a climatological model."""

import bisect
import copy
import logging
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np

from meolut.arrays import Floats
from meolut.errors import InputError
from meolut.geo import ionex
from meolut.geo.atmosphere import METRES_HZ2_PER_TECU, climatological_tecu
from meolut.geo.timescale import NS, format_utc
from meolut.textfile import matches

# The season and the Sun's activity move the content by a factor of two, and a storm adds to it even at night.
_MODEL_SHARE, _MODEL_TECU = 0.7, 20.0
# Global maps are good to 2 to 8 TECU.
_MAP_SHARE, _MAP_TECU = 0.12, 3.0
_LONGEST_GAP_NS = 6 * 3600 * NS
_NEWEST_FILES = 32
_LOOK_AGAIN_S = 60.0
_log = logging.getLogger(__name__)


class Ionosphere:
    """The electron content at any place and time."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        """`paths` are IONEX files or patterns. They are read again when a time comes that they did not cover."""
        self._paths, self._warned = list(paths), False
        # The factor on the climatological model, with its standard deviation, once a station has measured it.
        self._scale: tuple[float, float] | None = None
        self._load()

    def scaled(self, scale: float, sigma: float) -> Self:
        """A copy whose climatological model is multiplied by `scale`, which has that standard deviation."""
        other = copy.copy(self)
        other._scale = scale, sigma
        return other

    def _load(self) -> None:
        self._loaded_at = time.monotonic()
        files = (file for path in self._paths for file in matches(path)[-_NEWEST_FILES:])
        self.maps = sorted((each for file in files for each in ionex.read(file)), key=lambda each: each.time_ns)

    def _around(self, time_ns: int) -> list[ionex.TecMap]:
        after = bisect.bisect_right(self.maps, time_ns, key=lambda each: each.time_ns)
        pair = self.maps[max(after - 1, 0) : after + 1]
        if len(pair) == 2 and pair[1].time_ns - pair[0].time_ns <= _LONGEST_GAP_NS:
            return pair
        if self._paths and time.monotonic() - self._loaded_at > _LOOK_AGAIN_S:
            try:
                self._load()
                return self._around(time_ns)
            except InputError as error:
                _log.warning("%s", error)
        if self._paths and not self._warned:
            self._warned = True
            _log.warning("no IONEX map covers %s, so a climatological model is used instead", format_utc(time_ns, 0))
        return []

    def _mapped_tecu(self, points_m: Floats, time_ns: int) -> Floats | None:
        if not (pair := self._around(time_ns)):
            return None
        x, y, z = np.moveaxis(points_m, -1, 0)
        lat, lon = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
        # The pattern follows the Sun, so each map is turned by the time since its own.
        before, after = (each.at(lat, lon + (time_ns - each.time_ns) / NS / 240) for each in pair)
        tecu = before + (after - before) * (time_ns - pair[0].time_ns) / (pair[1].time_ns - pair[0].time_ns)
        return np.maximum(tecu, 0.1) if np.isfinite(tecu).all() else None

    def delay_m(self, points_m: Floats, time_ns: int, freq_hz: float) -> Floats:
        """The delay of a vertical path through each point."""
        tecu = self._mapped_tecu(points_m, time_ns)
        if tecu is None:
            tecu = climatological_tecu(points_m, time_ns) * (self._scale[0] if self._scale else 1)
        return tecu * METRES_HZ2_PER_TECU / freq_hz**2

    def overhead(self, place_m: Floats, time_ns: int) -> tuple[float, float]:
        """The content and its standard deviation, in TECU."""
        if (mapped := self._mapped_tecu(place_m, time_ns)) is not None:
            return float(mapped), float(np.hypot(_MAP_SHARE * mapped, _MAP_TECU))
        tecu = float(climatological_tecu(place_m, time_ns))
        if self._scale:
            return tecu * self._scale[0], tecu * self._scale[1]
        return tecu, float(np.hypot(_MODEL_SHARE * tecu, _MODEL_TECU))
