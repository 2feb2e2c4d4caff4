"""Beacons whose place is known: the system's own, and those that a station file lists.

The system's are as two stations' published analysis software gives them. `sigma_m` follows from the decimals given
there, and is larger where the two disagree.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import Annotated

from pydantic import Field

from meolut.settings.values import HexId, Metres, Name, Place, Seconds

# Stands in for a height that is not published.
_USUAL_HEIGHT_M, _HEIGHT_SIGMA_M = 200.0, 300.0


class ReferenceBeacon(Place):
    """A beacon at a known position."""

    hex_id: HexId
    name: Name | None = None
    # How well its place is known, along each axis.
    sigma_m: Annotated[Metres, Field(ge=0, le=10_000)] = 0.0
    period_s: Annotated[Seconds, Field(ge=2, le=1000)] | None = None

    @property
    def own(self) -> bool:
        """Whether the station file lists it."""
        return True

    @property
    def height_sigma_m(self) -> float:
        """The standard deviation of its listed height."""
        return self.sigma_m

    @property
    def label(self) -> str:
        """The beacon's ID, with its name if it has one."""
        return f"{self.hex_id} ({self.name})" if self.name else self.hex_id


class _SystemBeacon(ReferenceBeacon):
    height_known: bool = Field(exclude=True)

    @property
    def own(self) -> bool:
        return False

    @property
    def height_sigma_m(self) -> float:
        # The sources do not say whether a height is above the sea or the ellipsoid.
        return 50.0 if self.height_known else _HEIGHT_SIGMA_M


@cache
def system_beacons() -> tuple[ReferenceBeacon, ...]:
    """The Cospas-Sarsat system's own reference beacons."""
    beacons = []
    for row in csv.DictReader(files("meolut.settings").joinpath("reference_beacons.csv").read_text().splitlines()):
        height_m = row["height_m"] or _USUAL_HEIGHT_M
        beacons.append(
            _SystemBeacon.model_validate(row | {"height_m": height_m, "height_known": bool(row["height_m"])})
        )
    return tuple(beacons)
