"""What each service says of itself every second. The keys are stored in the archive and served by the console."""

from typing import Any, Literal, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict  # pydantic cannot check the standard one before Python 3.12

from meolut.acquisition.monitor import SignalReadings


# Reports are passed down the chain, so the keys of a newer release must survive.
@with_config(ConfigDict(extra="allow"))
class CommonStatus(TypedDict):
    """What every service reports."""

    name: str
    counters: dict[str, int]
    problems: list[str]
    # Messages or alerts that wait to leave.
    queued: int


class FrontEndStatus(CommonStatus):
    """What a front end reports of one antenna."""

    role: Literal["frontend"]
    satellite: str | None
    # A beam whose satellite is not in view.
    resting: bool
    target: str | None
    time: str | None
    time_quality: Literal["exact", "host"] | None
    time_doubt: str | None
    level_dbfs: float | None
    clipped_share: float
    pulses_per_s: NotRequired[float]
    blanked_share: NotRequired[float]
    rms_steps: NotRequired[float | None]
    signal: NotRequired[SignalReadings | None]
    idle_s: float
    overflows: int
    snippets: int
    last_burst: str | None
    # The archive keeps the latest of these rows instead, in hex, as `waterfall`.
    spectrum_db: bytes | None
    # The frequencies on the ground at its edges; and the Unix time and frequency of the last minute's bursts.
    spectrum_hz: NotRequired[tuple[float, float] | None]
    bursts: NotRequired[list[tuple[float, int]]]
    # What the correlator adds for each downlink: where on the ground 406.05 MHz lies, and whether it is inverted.
    downlinks: NotRequired[list[tuple[float, bool]]]


class CorrelatorStatus(CommonStatus):
    """What the correlator reports."""

    role: Literal["correlator"]
    # Azimuth and elevation of each satellite in view.
    sky: dict[str, tuple[float, float]]
    orbit_age_s: float | None
    # The estimated errors of each wide-beam antenna's clock.
    clocks: NotRequired[dict[str, dict[str, float]]]
    # The `finding` records of the station's checks, and what it should have heard beside what it has.
    findings: NotRequired[list[dict[str, Any]]]
    reception: NotRequired[dict[str, Any]]
    # The persistent signals on the air, and the beacon channels that each hurts.
    interferers: NotRequired[list[dict[str, Any]]]


class LocatorStatus(CommonStatus):
    """What the locator reports."""

    role: Literal["locator"]
    # The reference beacons in use, how many beacons give evidence, and the sizes of the errors by generation.
    learnt: NotRequired[dict[str, Any]]
    # What each station adds to the fixes, if there are several.
    peers: NotRequired[list[dict[str, Any]]]


class AlertsStatus(CommonStatus):
    """What the alert service reports."""

    role: Literal["alerts"]
    running: bool
    replay: bool
    station: dict[str, Any]
    antennas: list[str]
    reference_beacons: list[dict[str, Any]]
    targets: int


Status = FrontEndStatus | CorrelatorStatus | LocatorStatus | AlertsStatus
