"""The flags that describe one recording, and so stand for a station file."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meolut.errors import InputError

if TYPE_CHECKING:
    from meolut.settings.station import Station


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"For a recording: {text}")


Lat = Annotated[str | None, _option("DEGREES", "the antenna's latitude.")]
Lon = Annotated[str | None, _option("DEGREES", "its longitude.")]
Height = Annotated[str | None, _option("METRES", "its height above the ellipsoid.")]
OrbitFiles = Annotated[list[str] | None, _option("FILE", "orbits, as a file or a URL. Repeat it for more.")]
Start = Annotated[str | None, _option("TIME", "the first sample's time, in UTC.")]
Center = Annotated[str | None, _option("HZ", "the frequency at its centre.")]
Rate = Annotated[str | None, _option("HZ", "its sample rate.")]
Format = Annotated[str | None, _option("TYPE", "cf32, cs16, cs8 or cu8.", "--format")]
Ppm = Annotated[str | None, _option("PPM", "its crystal's error, if known.", "--ppm")]


def station_for(path: Path, base: "Station", given: Mapping[str, Any]) -> "Station":
    """The station that a recording and those flags stand for. An error names flags, and not a station file's keys."""
    from meolut.acquisition.inputs import check_all
    from meolut.settings.single import SOURCE_KEYS, single_recording

    station = single_recording(path, base, given)
    try:
        check_all(station)
    except InputError as error:
        text = str(error).replace(" in the source", "")
        for flag, key in SOURCE_KEYS.items():
            text = text.replace(f"`{key}`", f"--{flag}")
        raise InputError(text) from None
    return station
