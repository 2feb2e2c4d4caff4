"""The types of record."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import nan
from typing import Any

from meolut.geo import Vector
from meolut.geo.timescale import NS, format_utc

VERSION = 1
Json = dict[str, Any]
# The values of `validation` for a burst that was decoded only with the aid of other bursts.
AIDED = ("repeats_combined", "matched")
# The values of `setup`, which say what the bursts have shown of the station's own position and time.
VERIFIED, CORRECTED, UNVERIFIED, WRONG = "verified", "corrected", "unverified", "wrong"
WITHHELD = (
    "the copies do not match the sky at the station's position and time, so one of those, or its time zone, may be "
    "wrong; run `meolut doctor`"
)


@dataclass(frozen=True, slots=True)
class Reading:
    """One property of a burst's signal, with the standard's limits."""

    name: str
    value: float
    sigma: float
    low: float
    high: float
    # Whether the value is within the limits; None if it is too close to one to tell.
    within: bool | None


@dataclass(frozen=True, kw_only=True, slots=True)
class Detection:
    """One burst, however many antennas heard it."""

    time_ns: int | None
    hex_id: str
    message: str
    self_test: bool
    # Of the strongest antenna; unknown for FM audio.
    cn0_dbhz: float | None
    antennas: tuple[str, ...]
    bit_rate: float
    # What it took to pass the decoder's test: `one_antenna`, `antennas_combined` or `repeats_combined`. A `matched`
    # burst passed none: it fits a message that another burst gave.
    validation: str
    corrected_bits: int
    # The decoder's own estimate of the probability that a protected bit is wrong.
    doubt: float
    # An earlier burst, decoded apart from this one, gave the same ID within ten minutes.
    confirmed: bool
    offset_s: float | None = None
    offset_hz: float | None = None
    # The readings that are surely past their limits, by name; and all of them, if they were asked for.
    out_of_tolerance: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()
    # The stations that heard it; empty for a single recording.
    stations: tuple[str, ...] = ()
    # Why it has no fix, if a station tried to locate it and could not.
    no_fix: str | None = None

    def __repr__(self) -> str:
        when = f"{self.offset_s} s" if self.time_ns is None else format_utc(self.time_ns, 1)
        return f"<Detection {self.hex_id} at {when}, {self.cn0_dbhz} dB-Hz>"


@dataclass(frozen=True, kw_only=True, slots=True)
class Measurement:
    """The TOA and FOA of one burst through one satellite and antenna, at the satellite's receive antenna."""

    antenna: str = ""
    satellite: str
    hex_id: str = ""
    toa_ns: int
    foa_hz: float
    # A user may leave out what defaults to NaN, and `api.locate` fills it in. A stored record must have it all.
    toa_sigma_s: float = nan
    foa_sigma_hz: float = nan
    cn0_dbhz: float = nan
    # Earth-fixed at the TOA, so that a stored measurement needs no orbit file.
    satellite_position_m: Vector = (nan, nan, nan)
    satellite_velocity_mps: Vector = (nan, nan, nan)
    # Slowly changing error, on top of the noise: the error floor, the orbit and the repeater.
    toa_bias_sigma_s: float = nan
    foa_bias_sigma_hz: float = nan
    # Only a computer's clock timed it: useless for a fix until reference beacons calibrate the antenna.
    host_clock: bool = False
    # The uplink crossed a real atmosphere, which the locator then models.
    atmosphere: bool = False
    message: str | None = None
    station: str = ""
    # The bias sigmas hold the default floor, which the locator replaces by what it learns.
    default_floor: bool = False
    # The rate of change of FOA within the burst.
    foa_rate_hz_s: float | None = None
    foa_rate_sigma_hz_s: float | None = None
    # FOA is measured at the burst's middle, this long after `toa`, and referred back at this rate.
    middle_s: float = 0.0
    referral_hz_s: float = 0.0
    # How far the amplitude, as a share of itself, and the phase depart from smooth; and both as a frequency error.
    amplitude_roughness: float | None = None
    phase_roughness_rad: float | None = None
    roughness_hz: float | None = None
    # These five are set only for a wide-beam antenna, whose clock is free-running. They are how long after `toa` and at
    # what frequency the copy came down, and how fast the downlink changes that delay and frequency; then the standard
    # deviations of the clock's time offset and fractional frequency offset, and the two offsets that were corrected.
    downlink_s: float | None = None
    ground_hz: float | None = None
    downlink_rates: tuple[float, float] | None = None
    clock_sigmas: tuple[float, float] | None = None
    clock_correction: tuple[float, float] | None = None
    # The station's Earth-fixed position, as its station file gives it.
    station_position_m: Vector | None = None
    # The survey's verdict on the station; and the latitude, longitude, height and clock offset, if it corrected them.
    setup: str = UNVERIFIED
    surveyed: tuple[float, float, float, float] | None = None
    # TOA and FOA can be differenced only between measurements with the same label: `UTC`, or a free-running channel.
    clock: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "clock", self.channel if self.free_running else "UTC")

    def __repr__(self) -> str:
        return f"<Measurement {self.hex_id} via {self.satellite}: {format_utc(self.toa_ns)}, {self.foa_hz:.3f} Hz>"

    @property
    def free_running(self) -> bool:
        """Whether it was timed by a wide-beam antenna's own clock, which is not synchronised to UTC."""
        return self.downlink_s is not None

    def clock_partials(self, first: Measurement) -> tuple[tuple[float, float], tuple[float, float]]:
        """The partials of TOA, and of FOA, by the clock's time offset and frequency offset, up to a common term."""
        delay_rate, drift_hz_s = self.downlink_rates or (0.0, 0.0)
        doppler, relayed_hz = self.foa_hz / first.foa_hz - 1, (self.ground_hz or 0.0) / (1 - delay_rate)
        return (
            (doppler - delay_rate, (self.toa_ns - first.toa_ns) / NS + (self.downlink_s or 0.0)),
            # The crystal also moves the frequency sent, by which Doppler is scaled.
            (-drift_hz_s - self.referral_hz_s, (first.ground_hz or 0.0) * (1 + doppler) - relayed_hz),
        )

    @property
    def channel(self) -> str:
        """A label for the antenna that is unique across stations."""
        return f"{self.station}/{self.antenna}"


@dataclass(frozen=True, kw_only=True, slots=True)
class Copy:
    """One copy of a burst whose satellite its own station could not tell. Other stations' measurements may tell it."""

    hex_id: str
    # The measurement that it would be through each satellite in view.
    candidates: tuple[Measurement, ...]


@dataclass(frozen=True, slots=True)
class Candidate:
    """One of several places that fit the same measurements, with its own 95 % radius."""

    lat: float
    lon: float
    ehe_m: float
    probability: float


@dataclass(frozen=True, slots=True)
class Residual:
    """One measurement of the newest burst, minus the value that the fix predicts for it."""

    antenna: str
    satellite: str
    toa_s: float
    foa_hz: float
    station: str = ""


@dataclass(frozen=True, kw_only=True, slots=True)
class Fix:
    """A position from one burst (`single`) or from the last ten minutes (`multi`)."""

    kind: str
    time_ns: int
    hex_id: str
    lat: float
    lon: float
    height_m: float
    ehe_m: float
    satellites: tuple[str, ...]
    # The 95 % error ellipse.
    major_m: float
    minor_m: float
    azimuth_deg: float
    bursts: int
    # `static` or `moving` if the data tell; otherwise `assumed_static`.
    motion: str
    velocity_en_mps: tuple[float, float] | None
    height_solved: bool
    # Both places when the data fit two, likelier first; `ehe_m` then spans them. Otherwise empty.
    candidates: tuple[Candidate, ...]
    # Antennas left out because they disagree with the rest.
    rejected: tuple[str, ...]
    residuals: tuple[Residual, ...]
    solver: str = "newton"
    calibrated: bool = False
    # `agrees` or `conflicts`, if the message holds a position.
    encoded: str | None = None
    encoded_distance_m: float | None = None
    # The likeliest of `at_rest`, `afloat`, `under_way` and `in_flight`, and the probability of each.
    motion_class: str | None = None
    motion_probabilities: dict[str, float] | None = None
    # The electron content overhead, where the atmosphere is modelled.
    ionosphere_tecu: float | None = None
    # Another beacon, too far away to be this one, sends the same ID.
    shared_id: bool = False
    # The stations whose measurements it rests on.
    stations: tuple[str, ...] = ()
    # The worst of the survey's verdicts on those stations, and unless that is `verified`, what it means in words.
    setup: str = UNVERIFIED
    setup_note: str | None = None
    # The velocity with rest among its hypotheses, and its covariance: east, east with north, and north.
    mean_velocity_en_mps: tuple[float, float] | None = None
    velocity_covariance_m2_s2: tuple[float, float, float] | None = None
    # What the beacon sent, with the uplink's Doppler taken out.
    freq_hz: float | None = None

    def __repr__(self) -> str:
        return f"<Fix {self.hex_id} {self.kind}: {self.lat:.5f}, {self.lon:.5f} within {self.ehe_m:.0f} m>"


@dataclass(frozen=True, slots=True)
class Emission:
    """An interferer's measurements in one look. It goes from a correlator to a locator, and is no record."""

    freq_hz: float
    bandwidth_hz: float
    modulation: str
    # The log Bayes factor of these copies having one source, against chance; and roughly where that source lies.
    log_odds: float
    place: tuple[float, float]
    measurements: tuple[Measurement, ...]
    # What must be added to `freq_hz` for the error of a wide-beam antenna's crystal, as far as that is known.
    crystal_hz: float = 0.0

    @property
    def time_ns(self) -> int:
        """The TOA of its first measurement."""
        return self.measurements[0].toa_ns


@dataclass(frozen=True, kw_only=True, slots=True)
class Emitter:
    """A signal that is not a decoded burst, such as an interferer, with its position if that is known."""

    # When it was last measured.
    time_ns: int
    freq_hz: float
    lat: float | None = None
    lon: float | None = None
    ehe_m: float | None = None
    satellites: tuple[str, ...]
    candidates: tuple[Candidate, ...] = ()
    # How far it stands out from chance: a site's log Bayes factor, or a CAF map's mean magnitude over its noise.
    score: float | None = None
    # The rest describe a site, which a station follows for as long as it is heard.
    site: str | None = None
    # Earlier sites that have proved to be this one.
    replaces: tuple[str, ...] = ()
    modulation: str | None = None
    # The span of the frequencies that it has occupied.
    bandwidth_hz: float | None = None
    first_time_ns: int | None = None
    observations: int = 1
    heard_share: float | None = None
    hours_utc: tuple[int, ...] = ()
    weekdays: tuple[str, ...] = ()
    stations: tuple[str, ...] = ()
    calibrated: bool = False
    setup: str = UNVERIFIED
    setup_note: str | None = None

    def __repr__(self) -> str:
        place = "not located" if self.lat is None else f"{self.lat:.5f}, {self.lon:.5f} within {self.ehe_m:.0f} m"
        return f"<Emitter {self.freq_hz / 1e6:.4f} MHz: {place}>"


@dataclass(frozen=True, slots=True)
class Bias:
    """The TOA and FOA bias of one link, relative to the mean of all links, with its standard deviation and drift."""

    antenna: str
    satellite: str
    toa_s: float
    foa_hz: float
    toa_sigma_s: float
    foa_sigma_hz: float
    toa_drift_s_s: float
    foa_drift_hz_s: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Calibration:
    """The links' estimated biases after a reference beacon's burst."""

    time_ns: int
    hex_id: str
    biases: tuple[Bias, ...]


Record = Detection | Measurement | Copy | Fix | Emitter | Calibration


def out_of_tolerance(readings: Iterable[Reading]) -> tuple[str, ...]:
    """The names of the readings outside their limits. Frequency and its rate include Doppler, so are left out."""
    return tuple(r.name for r in readings if r.within is False and r.name not in ("freq_hz", "slope_hz_s"))


def merged_detection(first: Json, second: Json) -> Json:
    """One detection from two reports of a burst. It has the first one's time, and the more complete message."""
    fuller = max(first, second, key=lambda record: (len(record["message"]), record["validation"] != "matched"))
    lists = {key: sorted({*first.get(key, ()), *second.get(key, ())}) for key in ("antennas", "stations")}
    return fuller | lists | {"time": first["time"], "no_fix": first.get("no_fix") and second.get("no_fix")}


def heard_apart(first: Json, second: Json) -> bool:
    """Whether two detections come from different antennas, and so may be one burst on clocks that disagree."""
    stations = [set(record.get("stations", ())) for record in (first, second)]
    return (all(stations) and not stations[0] & stations[1]) or set(first["antennas"]).isdisjoint(second["antennas"])


def rounded_error_probability(doubt: float) -> float:
    """A decoder's error probability, rounded to two digits for a record."""
    return float(f"{max(doubt, 1e-12):.1e}")
