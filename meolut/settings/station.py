"""The station file. docs/station-file.md describes every key."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo import catalogue
from meolut.settings.antennas import ALL, AUTO, Antenna
from meolut.settings.coverage import Coverage
from meolut.settings.loader import load
from meolut.settings.operation import Alerts, Archive, Console, Network, RecordSettings, Tracking
from meolut.settings.references import ReferenceBeacon, system_beacons
from meolut.settings.values import (
    File,
    FileOrUrl,
    Files,
    Hertz,
    HexId,
    Name,
    Place,
    Satellite,
    Seconds,
    Section,
    listed,
)

FORMAT_VERSION = 1
MAX_ANTENNAS = 128
_OF_A_DEVICE = ("rate_hz", "reference", "time_reference", "ppm")
Estimator = Literal["replica", "pairwise", "prototype"]
Solver = Literal["newton", "caf-map"]


def _known_version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this release reads version {FORMAT_VERSION}, not {version}; upgrade meolut")
    return version


Version = Annotated[int, AfterValidator(_known_version)]


class Site(Place):
    """The station's name and position."""

    name: Name = "station"


class ErrorFloor(Section):
    """Per-channel error that no signal strength removes. The defaults, from a real station's log, only stand in
    for the floor that a station without this section learns.
    """

    toa_s: Annotated[Seconds, Field(ge=0, le=0.1)] = 3e-6
    foa_hz: Annotated[Hertz, Field(ge=0, le=1000)] = 0.06


class RepeaterOverride(Section):
    """Figures for a repeater that replace the catalogue's."""

    translation_hz: Annotated[Hertz, Field(gt=0, lt=1e11)] | None = None
    delay_s: Annotated[Seconds, Field(ge=0, le=0.01)] | None = None
    inverted: bool | None = None


class Station(Section):
    """A whole station file."""

    version: Version = FORMAT_VERSION
    station: Site
    orbits: Annotated[tuple[FileOrUrl, ...], BeforeValidator(listed), Field(max_length=1000)] = ()
    orbit_refresh_s: Annotated[Seconds, Field(ge=1)] | None = None
    terrain: Files = ()
    ionosphere: Files = ()
    error_floor: ErrorFloor = ErrorFloor()
    atmosphere: bool | None = None
    estimator: Estimator = "replica"
    solver: Solver = "newton"
    second_generation: bool = True
    repeaters: dict[Satellite, RepeaterOverride] = Field(default_factory=dict)
    reference_beacons: Annotated[tuple[ReferenceBeacon, ...], Field(max_length=100)] = ()
    system_references: bool = True
    ignored_references: Annotated[tuple[HexId, ...], BeforeValidator(listed), Field(max_length=100)] = ()
    antennas: Annotated[tuple[Antenna, ...], Field(min_length=1, max_length=MAX_ANTENNAS)]
    tracking: Tracking = Tracking()
    coverage: Coverage = Coverage()
    network: Network = Network()
    state: File | None = None
    archive: Archive = Archive()
    regions: Files = ()
    alerts: Alerts = Alerts()
    record: RecordSettings | None = None
    console: Console = Console()

    @classmethod
    def load(cls, path: Path, overlay: Path | None = None) -> Station:
        """Reads and validates a station file, with any overlay applied."""
        return load(path, cls, overlay)

    @property
    def channels(self) -> dict[str, str]:
        """Each antenna's satellite, `auto` or `all`. An array counts as an antenna for each of its beams."""
        return {name: satellite for antenna in self.antennas for name, satellite in self.beams(antenna).items()}

    def beams(self, antenna: Antenna) -> dict[str, str]:
        """The satellite of each channel of an antenna. An array has a channel for each candidate satellite."""
        if not antenna.elements:
            return {antenna.name: antenna.satellite}
        return {f"{antenna.name}-{satellite}": satellite for satellite in self.candidates}

    @cached_property
    def arrays(self) -> dict[str, str]:
        """The array of each channel that is a beam."""
        return {name: a.beam_of or a.name for a in self.antennas if a.elements or a.beam_of for name in self.beams(a)}

    @cached_property
    def candidates(self) -> list[str]:
        """The satellites that `auto` chooses among: by default those in service on the tuned downlink."""
        return [name for name, hz in self.in_service.items() if abs(hz - self.tracking.downlink_hz) < 5e3]

    @cached_property
    def in_service(self) -> dict[str, float]:
        """The downlink frequency of each satellite that is expected to relay."""
        known = {row["name"] for row in catalogue.satellites() if row["in_service"] == "yes" and row["name"][0] != "G"}
        names = self.tracking.satellites or sorted(known | set(self.repeaters))
        return {name: self.repeater(name).downlink_hz(BAND_CENTER_HZ) for name in names}

    @cached_property
    def audible(self) -> dict[str, float]:
        """The downlink frequency of each satellite that `all` may hear: those within 1 MHz that do not invert.

        Any Galileo satellite may relay, whatever the catalogue says, since a recording may be older and a launch newer.
        """
        galileo = () if self.tracking.satellites else (f"E{number:02d}" for number in range(1, 37))
        downlinks_hz = {name: self.repeater(name).downlink_hz(BAND_CENTER_HZ) for name in galileo} | self.in_service
        return {
            name: round(hz, -3)
            for name, hz in sorted(downlinks_hz.items())
            if abs(hz - self.tracking.downlink_hz) < 1e6 and not self.repeater(name).inverted
        }

    @cached_property
    def downlinks_hz(self) -> list[float]:
        """The distinct downlink frequencies of the audible satellites, to 10 kHz."""
        return sorted({round(hz, -4) for hz in self.audible.values()})

    @cached_property
    def references(self) -> list[ReferenceBeacon]:
        """The reference beacons in use: the system's, with the station file's own added or in their place."""
        system = system_beacons() if self.system_references else ()
        by_id = {beacon.hex_id: beacon for beacon in (*system, *self.reference_beacons)}
        return [beacon for hex_id, beacon in by_id.items() if hex_id not in self.ignored_references]

    @property
    def given_floor(self) -> ErrorFloor | None:
        """The error floor that the file states, or None if the station is to learn it."""
        return self.error_floor if "error_floor" in self.model_fields_set else None

    @property
    def has_atmosphere(self) -> bool:
        """Whether the troposphere and the ionosphere are modelled."""
        return bool(self.error_floor.toa_s or self.error_floor.foa_hz) if self.atmosphere is None else self.atmosphere

    def repeater(self, satellite: str) -> catalogue.Repeater:
        """A satellite's repeater, with this file's overrides."""
        override = self.repeaters.get(satellite)
        return catalogue.repeater(satellite, **(override.model_dump(exclude_none=True) if override else {}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [antenna.name for antenna in self.antennas]
        for antenna in self.antennas:
            if names.count(antenna.name) > 1:
                raise ValueError(f"two antennas are named {antenna.name!r}; give each its own name")
            first = next(other.source for other in self.antennas if other.source.device == antenna.source.device)
            if not first.file and any(getattr(first, key) != getattr(antenna.source, key) for key in _OF_A_DEVICE):
                raise ValueError(f"the antennas on {first.device} must agree in `{'`, `'.join(_OF_A_DEVICE)}`")
        for satellite in {*self.channels.values(), *self.tracking.satellites, *self.repeaters} - {AUTO, ALL}:
            self.repeater(satellite)
        modes = {antenna.satellite for antenna in self.antennas}
        if (AUTO in modes and not self.candidates) or (ALL in modes and not self.audible):
            raise ValueError("there is no satellite to choose: none in `tracking` has its downlink at `downlink_hz`")
        return self


class LocatingStation(Station):
    """A station file for stored measurements, which needs no position and no antennas."""

    station: Site = Site.model_construct(lat=0.0, lon=0.0, height_m=0.0)
    antennas: Annotated[tuple[Antenna, ...], Field(max_length=MAX_ANTENNAS)] = ()
