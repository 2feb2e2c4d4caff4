"""A station as a planner sees it: which satellites it hears at each time, how strongly, and with what errors."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo.downlink import Downlink
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.planning.schedule import Assignment, scheduler_for
from meolut.records import Json
from meolut.settings.antennas import ALL, AUTO
from meolut.settings.station import Station

# The C/N0 of a median beacon's copy through a dish, and overhead through a patch, whose gain falls towards the horizon.
_DISH_DBHZ, _PATCH_DBHZ, _PATCH_DB = 38.0, 32.0, ((10.0, -6.0), (90.0, 0.0))
SKY_CELL_DEG = 30, 15
# A cell of the sky map is blocked if under half of at least so many copies came from it.
_ENOUGH_COPIES = 5


class Link(NamedTuple):
    """One satellite that a station hears.

    Attributes:
        clock: Links with the same label can be differenced.
        state: (2, 3) position and velocity.
        cn0_dbhz: That of a copy, before the beacon's own pattern.
        floor: The standard deviations of TOA and FOA that no strength removes.
    """

    clock: str
    satellite: str
    state: Floats
    cn0_dbhz: float
    floor: tuple[float, float]


class Receiver:
    """One station's antennas over time.

    Args:
        cn0_dbhz: Replaces the station file's figure.
        sky_map: The cells that a running station has learnt.
        more_dishes: Steerable dishes to add to the station's own antennas.
    """

    def __init__(
        self,
        station: Station,
        orbits: Orbits,
        cn0_dbhz: float | None = None,
        sky_map: Sequence[Json] = (),
        more_dishes: int = 0,
    ) -> None:
        self.station, self.orbits, self._sky_map = station, orbits, sky_map
        self._cn0_dbhz = station.coverage.cn0_dbhz if cn0_dbhz is None else cn0_dbhz
        self._scheduler = scheduler_for(station)
        steered = [a.name for a in station.antennas if a.satellite == AUTO and not a.elements]
        self._assigned: Assignment = dict.fromkeys([*steered, *(f"+{number}" for number in range(more_dishes))])
        self._blocked = {
            (cell["azimuth_deg"] // SKY_CELL_DEG[0], cell["elevation_deg"] // SKY_CELL_DEG[1])
            for cell in sky_map
            if cell["expected"] >= _ENOUGH_COPIES and cell["heard"] < cell["expected"] / 2
        }

    def links(self, time_ns: int) -> list[Link]:
        """The satellites that it hears at that time. Steerable dishes keep theirs from the last call where they can."""
        station, found = self.station, []
        if self._assigned:
            self._assigned = self._scheduler.assign(self.orbits, time_ns, self._assigned, self._is_open)
        heard = {("UTC", name) for name in (*self._assigned.values(), *station.channels.values()) if name}
        for antenna in (each for each in station.antennas if each.satellite == ALL):
            clock = f"{station.station.name}/{station.station.lat}/{station.station.lon}/{antenna.name}"
            heard |= {(clock, name) for name in self.audible}
        for clock, name in sorted(pair for pair in heard if pair[1] not in (ALL, AUTO)):
            with suppress(NoOrbitError):
                arc = self.orbits.arc(name, time_ns)
                azimuth_deg, elevation_deg = map(float, look_angles(station.station.position_m, arc.position_m()))
                if elevation_deg > station.tracking.mask_deg and self._is_open(azimuth_deg, elevation_deg):
                    biases = Downlink(arc, station.repeater(name), station.station.position_m).bias_sigmas(
                        BAND_CENTER_HZ
                    )
                    toa_s, foa_hz = np.hypot(biases, (station.error_floor.toa_s, station.error_floor.foa_hz))
                    state = np.array([arc.position_m(), arc.velocity_mps()])
                    found.append(Link(clock, name, state, self._strength(clock, elevation_deg), (toa_s, foa_hz)))
        return found

    @property
    def audible(self) -> list[str]:
        """The satellites in service that a wide-beam antenna is tuned to hear."""
        station = self.station
        tuned = [a.source for a in station.antennas if a.satellite == ALL and a.source.center_hz and a.source.rate_hz]
        return [
            name
            for name, hz in station.audible.items()
            # BeiDou's downlink has the other hand, unless the station file lists its satellites.
            if name in station.in_service
            and (name[0] != "C" or name in station.tracking.satellites)
            and all(abs(hz - (each.center_hz or 0)) < (each.rate_hz or 0) / 2 for each in tuned)
        ]

    def _is_open(self, azimuth_deg: float, elevation_deg: float) -> bool:
        horizon = self.station.coverage.horizon_deg or ((0.0, 0.0),)
        lowest_deg = next((low for start, low in reversed(horizon) if start <= azimuth_deg), horizon[-1][1])
        cell = azimuth_deg // SKY_CELL_DEG[0], elevation_deg // SKY_CELL_DEG[1]
        return elevation_deg > lowest_deg and cell not in self._blocked

    def _strength(self, clock: str, elevation_deg: float) -> float:
        usual_dbhz, usual_db = (_DISH_DBHZ, ()) if clock == "UTC" else (_PATCH_DBHZ, _PATCH_DB)
        # A stated C/N0 with no pattern holds in every direction.
        pattern = self.station.coverage.pattern_db or usual_db * (self._cn0_dbhz is None) or ((0.0, 0.0),)
        return (usual_dbhz if self._cn0_dbhz is None else self._cn0_dbhz) + float(
            np.interp(elevation_deg, *np.transpose(pattern))
        )

    def assumptions(self) -> Iterator[str]:
        """What the prediction takes for granted of this station, in words."""
        station, coverage = self.station, self.station.coverage
        kinds = {antenna.satellite for antenna in station.antennas} | {AUTO for _ in self._assigned}
        if self._sky_map:
            yield f"its sky map has {len(self._sky_map)} cells, of which {len(self._blocked)} are blocked"
        elif not coverage.horizon_deg:
            yield f"with no sky map or `horizon_deg`, its sky is open above {station.tracking.mask_deg:g} degrees"
        if self._cn0_dbhz is None and ALL in kinds:
            shape = "" if coverage.pattern_db else f" and {_PATCH_DBHZ + _PATCH_DB[0][1]:g} low down, as a patch does"
            yield f"its wide-beam antenna hears a copy at {_PATCH_DBHZ:g} dB-Hz overhead{shape}"
        if self._cn0_dbhz is None and kinds - {ALL}:
            yield f"its dishes or beams hear a copy at {_DISH_DBHZ:g} dB-Hz"
        if ALL in kinds:
            yield "its clock's errors have been learnt from earlier bursts"
        if named := sorted(kinds - {ALL, AUTO}):
            yield f"its antennas on {', '.join(named)} never leave them, which `satellite: auto` would"
        if not station.given_floor:
            floor = station.error_floor
            yield f"reference beacons have calibrated it to {1e6 * floor.toa_s:g} us and {floor.foa_hz:g} Hz"
