"""The scenario file. docs/simulator.md describes every key."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from meolut.geo.timescale import parse_utc
from meolut.recordings.recording import MAX_RATE_HZ, Encoding
from meolut.settings.antennas import Intermediate
from meolut.settings.loader import load
from meolut.settings.station import FORMAT_VERSION, MAX_ANTENNAS, ErrorFloor, Site, Version
from meolut.settings.values import (
    Files,
    Hertz,
    Instant,
    Latitude,
    Longitude,
    Metres,
    Number,
    Seconds,
    Section,
    listed,
    matching,
)
from meolut.sim.constellation import GALILEO_ALTITUDE_M

MAX_BURSTS = 100_000
MAX_BYTES = 200 << 30
MAX_EMITTED = 1e7
T = TypeVar("T")


def _both_ends(value: Any) -> Any:
    return listed(value) * 2 if len(listed(value)) == 1 else value


# One value, or the two ends of a range that each beacon draws from.
Range = Annotated[tuple[T, T], BeforeValidator(_both_ends), AfterValidator(lambda ends: tuple(sorted(ends)))]
Share = Annotated[Number, Field(ge=0, le=1)]
HexMessage = Annotated[
    str,
    BeforeValidator(lambda text: "".join(str(text).split())),
    matching(r"([0-9A-Fa-f]{8}|[0-9A-Fa-f]{41})?[0-9A-Fa-f]{22}", "should be 22, 30 or 63 hex digits"),
]


class Group(Section):
    """What groups of beacons and of emitters have in common."""

    count: Annotated[int, Field(ge=1, le=10_000)] = 1
    cn0_dbhz: Range[Annotated[Number, Field(ge=0, le=90)]] = (36.0, 46.0)
    freq_hz: Range[Annotated[Hertz, Field(ge=406.0e6, le=406.1e6)]] = (406.02e6, 406.08e6)
    lat: Range[Latitude] | None = None
    lon: Range[Longitude] | None = None
    range_m: Range[Annotated[Metres, Field(ge=0, le=1e7)]] = (0.0, 3.5e6)

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")
        return self


class Emitters(Group):
    """A group of interferers."""

    kind: Literal["tone", "sweep", "voice", "bpsk", "pulses"] = "tone"
    bandwidth_hz: Annotated[Hertz, Field(ge=10, le=20e3)] = 3e3
    # Of a sweep, there and back.
    period_s: Annotated[Seconds, Field(gt=0)] = 10.0
    # When in each capture it is switched on and off.
    on_s: Range[Annotated[Seconds, Field(ge=0)]] | None = None
    # How far its frequency may move between captures.
    hops_hz: Annotated[Hertz, Field(ge=0, le=5e4)] = 0.0


class Beacons(Group):
    """A group of beacons. The defaults span the standard's tolerances."""

    generation: Annotated[int, Field(ge=1, le=2)] = 1
    chips: Literal["half_sine", "rrc", "rectangular", "any"] = "any"
    reference: bool = False
    # Every second beacon sends within this of the one before, in frequency and in time.
    collides_hz: Annotated[Hertz, Field(ge=0, le=1e4)] = 0.0
    collides_s: Annotated[Seconds, Field(ge=0, le=1)] = 0.3
    altitude_m: Range[Annotated[Metres, Field(ge=0, le=20_000)]] = (0.0, 0.0)
    speed_mps: Range[Annotated[Number, Field(ge=0, le=400)]] = (0.0, 0.0)
    # Positive to the right and upwards.
    turn_deg_s: Range[Annotated[Number, Field(ge=-30, le=30)]] = (0.0, 0.0)
    climb_mps: Range[Annotated[Number, Field(ge=-200, le=100)]] = (0.0, 0.0)
    # The significant wave height.
    waves_m: Range[Annotated[Metres, Field(ge=0, le=20)]] = (0.0, 0.0)
    # The amplitude of the ray off the water, over the direct one's; and the index S4.
    reflection: Share = 0.0
    scintillation: Share = 0.0
    first_burst_s: Range[Annotated[Seconds, Field(ge=0)]] | None = None
    period_s: Range[Annotated[Seconds, Field(ge=1.5)]] = (47.5, 52.5)
    message: HexMessage | None = None
    short_share: Share = 0.2
    encodes_position: bool = False
    self_test: bool = False
    bit_rate: Range[Annotated[Number, Field(ge=380, le=420)]] = (396.0, 404.0)
    deviation_rad: Range[Annotated[Number, Field(ge=0.5, le=1.5)]] = (1.0, 1.2)
    rise_s: Range[Annotated[Seconds, Field(ge=20e-6, le=300e-6)]] = (50e-6, 250e-6)
    carrier_s: Range[Annotated[Seconds, Field(ge=0.1, le=0.2)]] = (0.1584, 0.1616)
    edges: Literal["curved", "straight", "lopsided"] = "curved"
    wander_hz: Annotated[Hertz, Field(ge=0, le=20)] = 0.02
    jitter_hz: Annotated[Hertz, Field(ge=0, le=100)] = 0.5

    @model_validator(mode="after")
    def _message_of_its_generation(self) -> Self:
        if self.message and (len(self.message) == 63) != (self.generation == 2):
            raise ValueError("a message of 63 digits goes with `generation: 2`, and one of 22 or 30 without")
        return self


class Atmosphere(Section):
    """A troposphere, and an ionosphere of `tecu` overhead that varies by about the share `gradient` in 1000 km."""

    tecu: Annotated[Number, Field(ge=0, le=300)] = 30.0
    gradient: Annotated[Number, Field(ge=0, le=0.5)] = 0.15


class Radar(Section):
    """Pulses that fill the band."""

    width_s: Annotated[Seconds, Field(ge=1e-6, le=1e-3)] = 60e-6
    per_s: Annotated[Number, Field(gt=0, le=5000)] = 300.0
    over_noise_db: Annotated[Number, Field(ge=0, le=60)] = 30.0


class ArrayLayout(Section):
    """A flat, level array. It hears every visible satellite, and `cn0_dbhz` is then that of one element."""

    rows: Annotated[int, Field(ge=1, le=16)]
    columns: Annotated[int, Field(ge=1, le=16)]
    spacing_m: Annotated[Metres, Field(gt=0, le=2)] = 0.097


class Obstacle(Section):
    """Something that hides the sky from the first azimuth clockwise to the second, up to an elevation."""

    azimuths_deg: tuple[Number, Number] = (0.0, 360.0)
    elevation_deg: Annotated[Number, Field(ge=0, le=90)] = 90.0


class Carrier(Section):
    """A local signal, which reaches the antennas without passing a satellite."""

    freq_hz: Annotated[Hertz, Field(ge=1.5e9, le=1.6e9)]
    cn0_dbhz: Annotated[Number, Field(ge=0, le=90)] = 50.0
    # A satellite telephone sends QPSK in time slots.
    kind: Literal["tone", "telephone"] = "tone"


class LowOrbit(Section):
    """A low-orbit satellite's downlink at 1544.5 MHz, which is closest that long after the start."""

    cn0_dbhz: Annotated[Number, Field(ge=0, le=90)] = 65.0
    closest_s: Seconds = 0.0


class Mistakes(Section):
    """What is wrong with a station. Neither its station file nor its recordings say so."""

    # The position that the station file gives, and how far the time stamps are ahead.
    lat: Latitude | None = None
    lon: Longitude | None = None
    late_s: Annotated[Seconds, Field(ge=-1e6, le=1e6)] = 0.0
    # How far above its stated frequency the radio is tuned.
    tuning_hz: Annotated[Hertz, Field(ge=-1e7, le=1e7)] = 0.0
    mirrored: bool = False
    # A loss ahead of the amplifier: about 15 dB for the wrong hand, and 100 for no antenna.
    loss_db: Annotated[Number, Field(ge=0, le=200)] = 0.0
    gain_db: Annotated[Number, Field(ge=-100, le=60)] = 0.0
    # One antenna's radio drops this share of its samples, 80 us at a time.
    dropped_share: Annotated[Number, Field(ge=0, le=0.05)] = 0.0
    # The orbit file is of a time this much earlier.
    orbit_age_s: Annotated[Seconds, Field(ge=0, le=1e8)] = 0.0
    # The station file leaves the repeaters' figures out.
    unlisted_repeaters: bool = False
    # By the name of a dish.
    antenna_late_s: dict[str, Annotated[Seconds, Field(ge=-1, le=1)]] = Field(default_factory=dict)
    antenna_loss_db: dict[str, Annotated[Number, Field(ge=0, le=200)]] = Field(default_factory=dict)


class OneAntenna(Section):
    """One fixed antenna that hears every satellite in view, on a free crystal and a computer's clock."""

    crystal_ppm: Annotated[Number, Field(ge=-100, le=100)] = 2.0
    # The most that the oscillator drifts, at the downlink's frequency.
    wander_hz_s: Annotated[Number, Field(ge=0, le=20)] = 1.0
    late_s: Annotated[Seconds, Field(ge=-10, le=10)] = 0.02
    # The satellites take these downlinks in turn, and the radio is tuned between them.
    downlinks_hz: Annotated[
        tuple[Annotated[Hertz, Field(ge=1543.2e6, le=1545e6)], ...], BeforeValidator(listed), Field(min_length=1)
    ] = (1544.1e6,)
    # The strength of the spur at 0 Hz.
    spur_dbhz: Annotated[Number, Field(ge=0, le=90)] = 0.0
    # It loses up to `drop_s` of samples, without saying so, about once in `drop_every_s`.
    drop_s: Annotated[Seconds, Field(ge=0, le=0.2)] = 0.0
    drop_every_s: Annotated[Seconds, Field(ge=0.5)] = 2.0
    # It sees only the sky from the first azimuth clockwise to the second, as from a balcony.
    azimuths_deg: tuple[Number, Number] = (0.0, 360.0)
    obstacles: Annotated[tuple[Obstacle, ...], BeforeValidator(listed), Field(max_length=100)] = ()

    def sees(self, azimuth_deg: float, elevation_deg: float) -> bool:
        """Whether that direction is open to it."""

        def within(ends_deg: tuple[float, float]) -> bool:
            return (azimuth_deg - ends_deg[0]) % 360 <= ((ends_deg[1] - ends_deg[0]) % 360 or 360)

        hidden = any(within(each.azimuths_deg) and elevation_deg < each.elevation_deg for each in self.obstacles)
        return within(self.azimuths_deg) and not hidden

    @property
    def center_hz(self) -> float:
        """The frequency to which the radio is tuned."""
        return (min(self.downlinks_hz) + max(self.downlinks_hz)) / 2


class Peer(Section):
    """Another station that hears the same beacons, with dishes or with one antenna."""

    station: Site
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS)] = 6
    one_antenna: OneAntenna | None = None
    mistakes: Mistakes = Mistakes()


class Scenario(Section):
    """A whole scenario file."""

    version: Version = FORMAT_VERSION
    seed: Annotated[int, Field(ge=0)] = 1
    station: Site = Site(name="toulouse", lat=43.5605, lon=1.4808, height_m=210)
    start: Instant = parse_utc("2026-01-01T12:00:00Z")
    duration_s: Annotated[Seconds, Field(ge=0.9, le=7200)] = 10.0
    captures: Annotated[int, Field(ge=1, le=100)] = 1
    capture_period_s: Annotated[Seconds, Field(gt=0, le=600)] = 50.0
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS)] = 6
    array: ArrayLayout | None = None
    one_antenna: OneAntenna | None = None
    peers: Annotated[tuple[Peer, ...], BeforeValidator(listed), Field(max_length=8)] = ()
    satellites: Annotated[int, Field(ge=3, le=99, multiple_of=3)] = 24
    # Real orbits, in place of the nominal constellation.
    orbits: Files = ()
    inverting: Annotated[int, Field(ge=0)] = 0
    sample_rate_hz: Annotated[Hertz, Field(ge=110e3, le=MAX_RATE_HZ)] = 200e3
    datatype: Annotated[str, AfterValidator(lambda name: Encoding(name).name)] | None = None
    intermediate: Intermediate | None = None
    beacons: Annotated[tuple[Beacons, ...], BeforeValidator(listed), Field(max_length=1000)] = ()

    emitters: Annotated[tuple[Emitters, ...], BeforeValidator(listed), Field(max_length=100)] = ()
    noise_steps_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    radar: Radar | None = None
    # How far the repeaters' noise lifts each stream's own, over their 90 kHz.
    repeater_noise_db: Annotated[Number, Field(ge=0, le=30)] = 0.0
    carriers: Annotated[tuple[Carrier, ...], BeforeValidator(listed), Field(max_length=100)] = ()
    low_orbit: LowOrbit | None = None
    mistakes: Mistakes = Mistakes()
    terrain: Files = ()
    atmosphere: Atmosphere | None = None
    # False leaves `error_floor` out of the station file, which then has the default of a real station.
    flawless: bool = True
    orbit_altitude_m: Annotated[Metres, Field(ge=5e6, le=3e7)] = GALILEO_ALTITUDE_M
    # Standard deviations of each antenna's clock error, or with one antenna each repeater's error, which
    # the station file does not mention.
    antenna_bias: ErrorFloor = ErrorFloor(toa_s=0, foa_hz=0)

    @classmethod
    def load(cls, path: Path) -> Scenario:
        """Reads and validates a scenario file."""
        return load(path, cls)

    def of_peer(self, number: int) -> Scenario:
        """The scenario as one of its `peers` receives it, with noise of its own."""
        own = {"seed": self.seed + 1_000_003 * (number + 1), "peers": (), "array": None}
        return self.model_copy(update=own | dict(self.peers[number]))

    @property
    def encoding(self) -> Encoding:
        """The sample format of its recordings."""
        return Encoding(self.datatype or ("ri16_le" if self.intermediate else "ci16_le"))

    @property
    def streams(self) -> int:
        """The number of sample streams that it makes for one station."""
        return self.array.rows * self.array.columns if self.array else 1 if self.one_antenna else self.antennas

    @property
    def span_s(self) -> float:
        """The time from the start of its first capture to the end of its last."""
        return (self.captures - 1) * self.capture_period_s + self.duration_s

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.encoding.is_complex and not self.intermediate:
            raise ValueError("real samples need an `intermediate` frequency")
        if self.peers and (self.array or self.intermediate or self.inverting):
            raise ValueError("`peers` go with no `array`, `intermediate` or `inverting`")
        if self.one_antenna and (self.array or self.intermediate or self.inverting):
            raise ValueError("`one_antenna` goes with no `array`, `intermediate` or `inverting`")
        if (one := self.one_antenna) and max(one.downlinks_hz) - one.center_hz + 55e3 > self.sample_rate_hz / 2:
            raise ValueError("`sample_rate_hz` is too low to hold all of `downlinks_hz`")
        dishes = {f"ant{number + 1}" for number in range(self.antennas * (not (self.one_antenna or self.array)))}
        if unknown := sorted({*self.mistakes.antenna_late_s, *self.mistakes.antenna_loss_db} - dishes):
            raise ValueError(f"`mistakes` names {unknown[0][:40]!r}, which is not one of the dishes ant1, ant2, ...")
        if self.mistakes.dropped_share and not self.one_antenna:
            raise ValueError("`dropped_share` needs `one_antenna`")
        if self.mistakes.orbit_age_s and self.orbits:
            raise ValueError("`orbit_age_s` goes with no `orbits`; give older files to the station instead")
        if self.array and self.repeater_noise_db:
            raise ValueError("`repeater_noise_db` goes with no `array`")
        if self.encoding.part_bytes == 3:
            raise ValueError("SigMF has no 24-bit datatype")
        if self.captures > 1 and self.duration_s + 0.1 > self.capture_period_s:
            raise ValueError("the captures overlap; make duration_s shorter than capture_period_s")
        bursts = sum(group.count * (1 + self.duration_s // group.period_s[0]) for group in self.beacons)
        if bursts * self.captures > MAX_BURSTS:
            raise ValueError(f"that is more than the limit of {MAX_BURSTS} bursts")
        if sum(group.count * max(3e3, group.bandwidth_hz) for group in self.emitters) * self.duration_s > MAX_EMITTED:
            raise ValueError(
                f"emitters x bandwidth x duration_s is past the limit of {MAX_EMITTED:g}; use more captures"
            )
        samples = self.duration_s * self.captures * self.sample_rate_hz * self.streams * (1 + len(self.peers))
        if samples * self.encoding.sample_bytes > MAX_BYTES:
            raise ValueError(f"that is more than the limit of {MAX_BYTES >> 30} GiB of samples")
        return self
