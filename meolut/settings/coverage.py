"""The station file's `coverage` section: what its antennas can hear, for predictions alone."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from meolut.settings.values import Degrees, Number, Section


def _pairs(value: object) -> object:
    if not isinstance(value, dict | tuple):
        raise ValueError("should hold `angle: value` pairs, such as {10: -6, 90: 0}")
    return tuple(dict(value).items())


def _in_order(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a[0] == b[0] for a, b in pairwise(sorted(pairs))):
        raise ValueError("names an angle twice")
    return tuple(sorted(pairs))


Elevation = Annotated[Degrees, Field(ge=0, le=90)]
Decibels = Annotated[Number, Field(ge=-100, le=100)]
_TABLE = BeforeValidator(_pairs), AfterValidator(_in_order), Field(max_length=720)


class Coverage(Section):
    """A station's link budget and horizon. Whatever is left out is assumed, and `meolut coverage` says so."""

    # Of one copy, where both tables give 0 dB.
    cn0_dbhz: Annotated[Number, Field(ge=0, le=90)] | None = None
    # The gain by the satellite's elevation at the station, and by its elevation at the beacon.
    pattern_db: Annotated[tuple[tuple[Elevation, Decibels], ...], *_TABLE] = ()
    uplink_db: Annotated[tuple[tuple[Elevation, Decibels], ...], *_TABLE] = ()
    # The lowest elevation that is open, from each azimuth clockwise to the next.
    horizon_deg: Annotated[tuple[tuple[Annotated[Degrees, Field(ge=0, lt=360)], Elevation], ...], *_TABLE] = ()
