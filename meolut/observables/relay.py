"""The path from a satellite to an antenna at one time, and the reason if it cannot be computed."""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.estimation.survey import SetUp
from meolut.geo.catalogue import Repeater
from meolut.geo.downlink import Downlink
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import NS, format_utc, to_ns
from meolut.settings.antennas import ALL
from meolut.settings.station import Station

_log = logging.getLogger(__name__)

# Stands in where there is no orbit; a MEO downlink takes 64 to 97 ms.
_USUAL_DELAY_NS = to_ns(0.085)

_LOWEST_DEG = -2.0
# No satellite rises by more than this in that time.
_RISING_DEG, _RISING_NS = 2.0, 60 * NS


@dataclass(frozen=True)
class RelayPath:
    """The repeater and the downlink by which a signal reached one antenna."""

    antenna: str
    # Empty while the antenna slews.
    satellite: str
    repeater: Repeater
    # None without a usable orbit: the antenna then decodes but does not measure.
    downlink: Downlink | None
    host_clock: bool
    # The name of the array, if the antenna is one of its beams.
    array: str
    # One fixed antenna hears every satellite at once. `satellite` is then empty until a copy is assigned one.
    wide_beam: bool = False
    # Until then, what must be taken from its frequency if the copy came by each downlink.
    downlink_offsets_hz: tuple[float, ...] = (0.0,)
    # The position and time for which the downlink was computed. Its times remain those of the antenna's own clock.
    set_up: SetUp | None = None

    @property
    def clock(self) -> str:
        """The antenna's name if its clock is its own, and an empty label for all those that are synchronised."""
        return "" if self.synchronised else self.antenna

    @property
    def synchronised(self) -> bool:
        """Whether its clock is synchronised to UTC, so that its TOAs can be compared with another antenna's."""
        return not (self.host_clock or self.wide_beam)

    @property
    def doppler(self) -> float:
        """The ratio of FOA to the frequency sent, for a beacon at the station. It is within 1.5 kHz for others."""
        return 1 - self.downlink.delay_rate if self.downlink else 1.0

    def to_satellite(self, ground_ns: int, ground_hz: float) -> tuple[int, float]:
        """The TOA and FOA at the satellite of a signal that reached the ground at that time and frequency."""
        if self.downlink:
            return self.downlink.to_satellite(ground_ns, ground_hz)
        return ground_ns - _USUAL_DELAY_NS, self.repeater.uplink_hz(ground_hz)

    def to_ground(self, toa_ns: int, foa_hz: float) -> tuple[int, float]:
        """The time and frequency on the ground of a signal with that TOA and FOA at the satellite."""
        if self.downlink:
            return self.downlink.to_ground(toa_ns, foa_hz)
        return toa_ns + _USUAL_DELAY_NS, self.repeater.downlink_hz(foa_hz)


class RelayPaths:
    """Computes a station's relay paths from its orbits."""

    def __init__(self, station: Station, orbits: Orbits, quiet: bool = False) -> None:
        self.station, self.orbits, self._quiet = station, orbits, quiet
        # Why an antenna gives no measurements.
        self.problems: dict[str, str] = {}
        self._warn_after: dict[str, float] = {}
        # The station file's position and time, and by clock those that a survey has put in their place.
        self.stated = SetUp(tuple(station.station.position_m.tolist()))
        self.surveyed: dict[str, SetUp] = {}
        self._near_horizon: dict[tuple[SetUp, Orbits, int], list[str]] = {}

    def set_up(self, clock: str) -> SetUp:
        """The position and time that are in use for a clock."""
        return self.surveyed.get(clock, self.stated)

    def assuming(self, clock: str, set_up: SetUp) -> RelayPaths:
        """The paths as they would be if that clock had that set-up."""
        paths = RelayPaths(self.station, self.orbits, quiet=True)
        paths.surveyed[clock] = set_up
        return paths

    def _downlink(self, satellite: str, ground_ns: int, set_up: SetUp) -> Downlink:
        arc = replace(self.orbits.arc(satellite, ground_ns - to_ns(set_up.clock_offset_s)), time_ns=ground_ns)
        return Downlink(arc, self.station.repeater(satellite), np.array(set_up.site_m), self.station.has_atmosphere)

    def _may_be_up(self, set_up: SetUp, ground_ns: int) -> list[str]:
        """The audible satellites, less those that are certain to stay below the horizon for a minute."""
        found = []
        for satellite in self.station.audible:
            time_ns = ground_ns - to_ns(set_up.clock_offset_s)
            try:
                elevation_deg = look_angles(np.array(set_up.site_m), self.orbits.arc(satellite, time_ns).position_m())[
                    1
                ]
                found += [satellite] * bool(elevation_deg > _LOWEST_DEG - _RISING_DEG)
            except NoOrbitError:
                found += [satellite] * (self.orbits.gap_s([satellite], time_ns) < _RISING_NS / NS)
        return found

    def in_view(self, unnamed: RelayPath, ground_ns: int) -> list[RelayPath]:
        """Every path by which a burst could have reached a wide-beam antenna at that time."""
        found = []
        unnamed = replace(unnamed, set_up=(set_up := self.set_up(unnamed.clock)))
        key = set_up, self.orbits, ground_ns // _RISING_NS
        if key not in self._near_horizon:
            self._near_horizon = {key: self._may_be_up(set_up, ground_ns), **dict(list(self._near_horizon.items())[:3])}
        for satellite in self._near_horizon[key]:
            with suppress(NoOrbitError):
                downlink = self._downlink(satellite, ground_ns, set_up)
                if downlink.elevation_deg > _LOWEST_DEG:
                    found.append(replace(unnamed, satellite=satellite, repeater=downlink.repeater, downlink=downlink))
        if len(found) < 3:
            self.problems[unnamed.antenna] = (
                f"the orbits put {len(found)} repeaters in view at {format_utc(ground_ns, 0)}, and a fix needs three; "
                "check `orbits`, the time and the station's position"
            )
        return found

    def at(self, antenna: str, satellite: str | None, ground_ns: int, host_clock: bool = False) -> RelayPath:
        """An antenna's path at that time. If it has no downlink, the reason is noted in `problems`."""
        if not satellite or satellite == ALL:
            self.problems.pop(antenna, None)
            usual = Repeater(self.station.tracking.downlink_hz - BAND_CENTER_HZ, 0.0)
            path = RelayPath(antenna, "", usual, None, host_clock, self.station.arrays.get(antenna, ""))
            offsets_hz = tuple(hz - self.station.tracking.downlink_hz for hz in self.station.downlinks_hz)
            return replace(path, wide_beam=True, downlink_offsets_hz=offsets_hz) if satellite else path
        repeater = self.station.repeater(satellite)
        set_up = self.set_up(antenna if host_clock else "")
        downlink = None
        problem = None
        try:
            downlink = self._downlink(satellite, ground_ns, set_up)
        except NoOrbitError as error:
            problem = str(error)
        if downlink and downlink.elevation_deg < _LOWEST_DEG:
            problem = (
                f"{satellite} is {-downlink.elevation_deg:.0f} degrees below the horizon at "
                f"{format_utc(ground_ns, 0)}; check the satellite, the time and the station's position"
            )
            downlink = None
        if not problem:
            self.problems.pop(antenna, None)
        elif antenna not in self.problems:
            self.problems[antenna] = problem
            if not self._quiet and time.monotonic() > self._warn_after.get(antenna, 0):
                self._warn_after[antenna] = time.monotonic() + 60
                _log.warning("%s gives no measurements: %s", antenna, problem)
        array = self.station.arrays.get(antenna, "")
        return RelayPath(antenna, satellite, repeater, downlink, host_clock, array, set_up=set_up)

    def afresh(self, path: RelayPath, ground_ns: int) -> RelayPath:
        """A path computed again for the set-up now in use. A wide-beam antenna's copy loses its satellite."""
        return self.at(path.antenna, ALL if path.wide_beam else path.satellite, ground_ns, path.host_clock)
