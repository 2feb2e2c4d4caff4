"""An antenna's entry in the station file, and the source of its samples."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from meolut.geo.catalogue import satellite_name
from meolut.settings.values import (
    Address,
    Degrees,
    File,
    Hertz,
    Instant,
    Metres,
    Name,
    Number,
    Section,
    as_switch,
    matching,
)

AUTO, ALL = "auto", "all"
# The keys that each name a kind of source.
_KINDS = ("file", "uhd", "soapy", "zmq", "pipe", "rtl_tcp")
_RTL_RATES_HZ = (225_001, 300_000), (900_001, 3_200_000)
Reference = Literal["internal", "external", "gpsdo"]


def _pairs(value: object) -> object:
    """A mapping as a tuple of pairs, which keeps a source hashable."""
    if not isinstance(value, dict | tuple):
        raise ValueError("should hold `key: value` settings")
    return tuple(dict(value).items())


class Intermediate(Section):
    """An intermediate frequency: the downlink's `rf_hz` appears at `center_hz`."""

    center_hz: Annotated[Hertz, Field(ge=0, lt=1e11)]
    rf_hz: Annotated[Hertz, Field(gt=0, lt=1e11)]
    # The converter's oscillator lies above the downlink. A Nyquist zone's inversion needs no setting.
    inverted: bool = False


class Source(Section):
    """Where an antenna's samples come from."""

    file: File | None = None
    # Device arguments, as the driver takes them.
    uhd: str | None = None
    soapy: str | None = None
    zmq: Address | None = None
    # A named pipe, or `-` for standard input.
    pipe: File | None = None
    rtl_tcp: Annotated[str, matching(r"[\w.-]+(:\d{1,5})?", "should be host:port, such as pi.local:1234")] | None = None

    channel: Annotated[int, Field(ge=0, lt=256)] = 0
    # For a file these override what it says of itself.
    format: str | None = None
    rate_hz: Annotated[Hertz, Field(ge=4e3, le=250e6)] | None = None
    center_hz: Annotated[Hertz, Field(ge=0, lt=1e11)] | None = None
    start: Instant | None = None
    clock: Literal["exact", "host", "recorded"] | None = None
    swap_iq: bool = False
    # How fast its crystal runs, which sets both its tuning and its sample rate.
    ppm: Annotated[Number, Field(ge=-250, le=250)] = 0.0
    # Radios only: where the frequency comes from, and the PPS. By default that is the same, if the radio can take it.
    reference: Reference = "internal"
    time_reference: Reference | None = None
    # A SoapySDR driver's, or `biastee` for `rtl_tcp`.
    settings: Annotated[tuple[tuple[str, str], ...], BeforeValidator(_pairs), Field(max_length=64)] = ()
    gain_db: Number | None = None
    # The gains of single stages, by the driver's names for them.
    gains: Annotated[tuple[tuple[str, Number], ...], BeforeValidator(_pairs), Field(max_length=16)] = ()
    port: str | None = None
    # ZeroMQ only: the messages carry GNU Radio's tag header; the sender cannot use CURVE.
    tags: bool = True
    open: bool = False

    @property
    def kind(self) -> str:
        """Which of `file`, `uhd`, `soapy`, `zmq`, `pipe` and `rtl_tcp` it is."""
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def is_radio(self) -> bool:
        """Whether the station itself tunes it."""
        return self.kind in ("uhd", "soapy", "rtl_tcp")

    @property
    def pps(self) -> Reference:
        """Where its PPS signal comes from."""
        return self.time_reference or self.reference

    @property
    def crystal(self) -> float:
        """The crystal's true frequency over its nominal one."""
        return 1 + 1e-6 * self.ppm

    @property
    def device(self) -> str:
        """A key that is equal for the antennas that share one front end."""
        return f"{self.kind} {getattr(self, self.kind)}"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(f"needs exactly one of {', '.join(_KINDS)}")
        if not self.file and not self.rate_hz:
            raise ValueError(f"a {self.kind} source needs `rate_hz`")
        if self.is_radio and self.center_hz is None:
            raise ValueError("a radio needs `center_hz`, the frequency to tune to")
        if self.gains and self.kind not in ("uhd", "soapy"):
            raise ValueError("only a `uhd` or `soapy` source takes `gains`")
        if self.rtl_tcp:
            self._check_rtl_tcp()
        elif self.settings and self.kind != "soapy":
            raise ValueError("only a `soapy` source takes `settings`; give a USRP's among its `uhd` arguments")
        return self

    def _check_rtl_tcp(self) -> None:
        if not any(low <= (self.rate_hz or 0) <= high for low, high in _RTL_RATES_HZ):
            raise ValueError("an RTL-SDR takes a `rate_hz` of 226 to 300 kHz, or of 0.91 to 3.2 MHz")
        if (self.center_hz or 0) >= 1 << 32 or int(f"{self.rtl_tcp}:1".split(":")[1]) not in range(1, 65536):
            raise ValueError("its `center_hz` or the port of `rtl_tcp` is out of range")
        if self.channel or (self.format or "cu8").lower() != "cu8":
            raise ValueError("`rtl_tcp` sends one channel of cu8; take out `channel` and `format`")
        for key, value in self.settings:
            if key != "biastee":
                raise ValueError("`rtl_tcp` takes no other setting than `biastee`")
            as_switch(key, value)


class Element(Section):
    """One element of an array: its offset from the station, and the gain and phase that its receiver adds."""

    east_m: Annotated[Metres, Field(ge=-50, le=50)]
    north_m: Annotated[Metres, Field(ge=-50, le=50)]
    up_m: Annotated[Metres, Field(ge=-50, le=50)] = 0.0
    gain_db: Annotated[Number, Field(ge=-40, le=40)] = 0.0
    phase_deg: Degrees = 0.0


class Antenna(Section):
    """One antenna, or one array."""

    name: Name
    satellite: Annotated[
        str, BeforeValidator(lambda v: word if (word := str(v).lower()) in (AUTO, ALL) else satellite_name(v))
    ]
    source: Source
    intermediate: Intermediate | None = None
    # Hamlib's rotctld, as host:port.
    rotator: Annotated[str, matching(r"[\w.-]+:\d{1,5}", "should be host:port, such as localhost:4533")] | None = None
    # An array: one for each channel of the source, from `channel` on.
    elements: Annotated[tuple[Element, ...], Field(max_length=256)] = ()
    # For a recording of one beam, the name of its array.
    beam_of: Name | None = None

    @property
    def has_named_satellite(self) -> bool:
        """Whether it always follows the one satellite that the station file names."""
        return self.satellite not in (AUTO, ALL)

    @property
    def sources(self) -> list[Source]:
        """A source for each channel that it reads."""
        return [
            self.source.model_copy(update={"channel": self.source.channel + at})
            for at in range(len(self.elements) or 1)
        ]

    @model_validator(mode="after")
    def _steered_by_weights(self) -> Self:
        if self.satellite == ALL and self.rotator:
            raise ValueError("an antenna with `satellite: all` is fixed; remove its `rotator`")
        if self.elements and (self.satellite != AUTO or self.rotator):
            raise ValueError(
                "an array forms a beam on every visible satellite; give it `satellite: auto` and no rotator"
            )
        return self
