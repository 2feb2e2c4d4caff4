"""The station file's sections for running live."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from meolut.errors import InputError
from meolut.settings.values import (
    Address,
    Bytes,
    Degrees,
    File,
    Hertz,
    Metres,
    Number,
    Satellite,
    Seconds,
    Section,
    Url,
    listed,
    matching,
)
from meolut.textfile import read_text


class Peer(Section):
    """Another station's locator, and its public key."""

    address: Address
    key: File | None = None


class Network(Section):
    """Where each service listens. Without an address it uses a socket file, which no other host can reach."""

    correlator: Address | None = None
    locator: Address | None = None
    alerts: Address | None = None
    keys: File | None = None
    open: bool = False
    share_with: Annotated[tuple[Peer, ...], BeforeValidator(listed), Field(max_length=16)] = ()
    spool_bytes: Annotated[Bytes, Field(ge=1e6)] = 1e9
    # How long the others wait for a silent antenna.
    patience_s: Annotated[Seconds, Field(gt=0, le=60)] = 1.5


class Tracking(Section):
    """Which satellites the antennas follow, and how."""

    mask_deg: Annotated[Degrees, Field(ge=0, le=60)] = 8.0
    downlink_hz: Annotated[Hertz, Field(gt=0)] = 1544.1e6
    satellites: Annotated[tuple[Satellite, ...], BeforeValidator(listed)] = ()
    # How near a dish must point for its bursts to count as that satellite's.
    tolerance_deg: Annotated[Degrees, Field(gt=0, le=45)] = 3.0
    # For an antenna that is steered by other means.
    slew_s: Annotated[Seconds, Field(ge=0, le=600)] = 30.0
    # What a dish does when the station is stopped.
    on_exit: Literal["stop", "park"] = "stop"


class Archive(Section):
    """Where the archive lies, and how long it keeps records."""

    path: File | None = None
    retention_days: Annotated[Number, Field(gt=0, le=36_500)] | None = None


class Secret(Section):
    """A value that is kept out of the station file."""

    file: File | None = None
    env: Annotated[str, matching(r"\w+", "should be a variable's name, without $ or braces")] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise ValueError("needs either `file` or `env`")
        return self

    def read(self) -> str:
        """The secret's value.

        It is read afresh each time, so it can change while the station runs. No error quotes it.
        """
        text = (read_text(self.file, 1 << 14) if self.file else os.environ.get(self.env or "", "")).strip()
        if not (text and text.isprintable() and text.isascii()):
            source = self.file or f"the environment variable {self.env}"
            raise InputError(f"{source}: should hold a secret, as one line of plain characters")
        return text


def _text_or_secret(value: Any, info: ValidationInfo) -> str | Secret:
    if isinstance(value, dict | Secret):
        return Secret.model_validate(value, context=info.context)
    if not (isinstance(value, str) and value.isascii() and value.isprintable()):
        raise ValueError("should be one line of plain ASCII characters, or {file: PATH} or {env: NAME}")
    return value


TextOrSecret = Annotated[str | Secret, PlainValidator(_text_or_secret)]
HeaderName = Annotated[str, matching(r"[A-Za-z0-9_-]+", "a header's name may hold only letters, digits, - and _")]


def revealed(value: str | Secret) -> str:
    """A value that is given either as text or as a secret."""
    return value if isinstance(value, str) else value.read()


class Only(Section):
    """The alerts that a target gets: those that may lie in one of the regions, or near the station."""

    regions: Annotated[tuple[str, ...], BeforeValidator(listed), Field(max_length=1000)] = ()
    within_m: Annotated[Metres, Field(ge=1000, le=2.1e7)] | None = None
    without_position: bool = True


class Limited(Section):
    """The base of every target, which may be limited."""

    only: Only | None = None


class Webhook(Limited):
    """An HTTP endpoint to which alerts are posted."""

    url: Url
    headers: dict[HeaderName, TextOrSecret] = Field(default_factory=dict)


def _named(key: str) -> BeforeValidator:
    """A validator that lets a section be written as the value of its one required key."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str | Path) else value)


def _four_digits(value: Any) -> Any:
    return f"{value:04d}" if type(value) is int else value


SitAddress = Annotated[str, BeforeValidator(_four_digits), matching(r"[0-9]{4}", "should be four digits")]


class Sit(Limited):
    """A folder for SIT messages."""

    folder: File
    # Cospas-Sarsat's numbers for this station and its control centre. Zeros say that it has none.
    sender: SitAddress = "0000"
    destination: SitAddress = "0000"


class Mqtt(Limited):
    """An MQTT broker to which alerts are published."""

    host: Annotated[str, matching(r"[A-Za-z0-9_.:-]+", "should be a host's name or address alone, without mqtt://")]
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    topic: Annotated[
        str,
        Field(max_length=1000),
        matching(r"[^#+\x00-\x1f]+", "may not be empty, nor hold the wildcards # and + or control characters"),
    ] = "meolut/alerts"
    tls: bool = False
    ca_file: File | None = None
    username: str | None = None
    password: TextOrSecret | None = None


class Folder(Limited):
    """A folder for alerts as files."""

    path: File


class Notify(Limited):
    """One of Apprise's URLs."""

    url: TextOrSecret


def _url_alone(value: Any) -> Any:
    return (
        value
        if isinstance(value, Notify) or (isinstance(value, dict) and {"url", "only"} & set(value))
        else {"url": value}
    )


class Alerts(Section):
    """The targets of the station's alerts."""

    webhooks: Annotated[
        tuple[Annotated[Webhook, _named("url")], ...], BeforeValidator(listed), Field(max_length=16)
    ] = ()
    folder: Annotated[Folder, _named("path")] | None = None
    sit: Annotated[Sit, _named("folder")] | None = None
    mqtt: Annotated[Mqtt, _named("host")] | None = None
    notify: Annotated[
        tuple[Annotated[Notify, BeforeValidator(_url_alone)], ...], BeforeValidator(listed), Field(max_length=16)
    ] = ()

    def limits(self) -> list[Only]:
        """The limits of those targets that have any."""
        return [
            each.only for each in (*self.webhooks, self.folder, self.sit, self.mqtt, *self.notify) if each and each.only
        ]


class RecordSettings(Section):
    """What the station records, where, and how much it keeps."""

    folder: File
    what: Literal["baseband", "snippets"] = "snippets"
    # For all antennas together.
    quota_bytes: Annotated[Bytes, Field(ge=1e6)] = 10e9


class Console(Section):
    """Where the console listens, and who may use it."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8406
    token_file: File | None = None
    # A Leaflet URL template; the browser then fetches map tiles from there.
    tiles: Url | None = None
    # The contour that `meolut coverage` wrote, to be drawn on the map.
    coverage: File | None = None
