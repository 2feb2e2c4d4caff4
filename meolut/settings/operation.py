"""The station file's sections for running live."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from meolut.settings.values import (
    Address,
    Bytes,
    Degrees,
    File,
    Hertz,
    Number,
    Satellite,
    Seconds,
    Section,
    Url,
    listed,
)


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
    mask_deg: Annotated[Degrees, Field(ge=0, le=60)] = 8.0
    downlink_hz: Annotated[Hertz, Field(gt=0)] = 1544.1e6
    satellites: Annotated[tuple[Satellite, ...], BeforeValidator(listed)] = ()
    # How near a dish must point for its bursts to count as that satellite's.
    tolerance_deg: Annotated[Degrees, Field(gt=0, le=45)] = 3.0
    # For an antenna that is steered by other means.
    slew_s: Annotated[Seconds, Field(ge=0, le=600)] = 30.0


class Archive(Section):
    path: File | None = None
    retention_days: Annotated[Number, Field(gt=0, le=36_500)] | None = None


class Alerts(Section):
    webhooks: Annotated[tuple[Url, ...], BeforeValidator(listed), Field(max_length=16)] = ()
    folder: File | None = None


class RecordSettings(Section):
    folder: File
    what: Literal["baseband", "snippets"] = "snippets"
    # For all antennas together.
    quota_bytes: Annotated[Bytes, Field(ge=1e6)] = 10e9


class Console(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8406
    token_file: File | None = None
    # A Leaflet URL template; the browser then fetches map tiles from there.
    tiles: Url | None = None
