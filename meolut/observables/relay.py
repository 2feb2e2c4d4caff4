"""The way from a satellite to one antenna at one instant, and why an antenna has none."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo.catalogue import Repeater
from meolut.geo.downlink import Downlink
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import format_utc, to_ns
from meolut.settings.station import Station

_log = logging.getLogger(__name__)

# Stands in where there is no orbit; a MEO downlink takes 64 to 97 ms.
_USUAL_DELAY_NS = to_ns(0.085)

_LOWEST_DEG = -2.0


@dataclass(frozen=True)
class RelayPath:
    antenna: str
    # Empty while the antenna slews.
    satellite: str
    repeater: Repeater
    # None without a usable orbit: the antenna then decodes but does not measure.
    downlink: Downlink | None
    host_clock: bool
    # If the antenna is a beam.
    array: str

    @property
    def doppler(self) -> float:
        """FOA over the frequency sent, for a beacon at the station: within 1.5 kHz for any other."""
        return 1 - self.downlink.delay_rate if self.downlink else 1.0

    def to_satellite(self, ground_ns: int, ground_hz: float) -> tuple[int, float]:
        if self.downlink:
            return self.downlink.to_satellite(ground_ns, ground_hz)
        return ground_ns - _USUAL_DELAY_NS, self.repeater.uplink_hz(ground_hz)

    def to_ground(self, toa_ns: int, foa_hz: float) -> tuple[int, float]:
        if self.downlink:
            return self.downlink.to_ground(toa_ns, foa_hz)
        return toa_ns + _USUAL_DELAY_NS, self.repeater.downlink_hz(foa_hz)


class RelayPaths:
    def __init__(self, station: Station, orbits: Orbits, quiet: bool = False) -> None:
        self.station, self.orbits, self._quiet = station, orbits, quiet
        # Why an antenna gives no measurements.
        self.problems: dict[str, str] = {}
        self._warn_after: dict[str, float] = {}

    def at(self, antenna: str, satellite: str | None, ground_ns: int, host_clock: bool = False) -> RelayPath:
        if not satellite:
            self.problems.pop(antenna, None)
            usual = Repeater(self.station.tracking.downlink_hz - BAND_CENTER_HZ, 0.0)
            return RelayPath(antenna, "", usual, None, host_clock, self.station.arrays.get(antenna, ""))
        repeater, downlink, problem = self.station.repeater(satellite), None, None
        try:
            downlink = Downlink(
                self.orbits.arc(satellite, ground_ns),
                repeater,
                self.station.station.position_m,
                self.station.has_atmosphere,
            )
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
        return RelayPath(antenna, satellite, repeater, downlink, host_clock, self.station.arrays.get(antenna, ""))
