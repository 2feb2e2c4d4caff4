"""The station that one recording and a few flags stand for."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from meolut.errors import InputError
from meolut.geo.surface import Surface
from meolut.settings.antennas import ALL
from meolut.settings.station import Station

# Each flag's key in a station file.
_PLACE = {"lat": "lat", "lon": "lon", "height": "height_m"}
SOURCE_KEYS = {"start": "start", "center": "center_hz", "rate": "rate_hz", "format": "format", "ppm": "ppm"}


def single_recording(path: Path, base: Station, flags: Mapping[str, Any]) -> Station:
    """A wide-beam station for one recording, from the command's flags and otherwise from `base`."""
    place, source = (
        {key: flags[flag] for flag, key in keys.items() if flags[flag] is not None} for keys in (_PLACE, SOURCE_KEYS)
    )
    place = (base.station.model_dump() if "station" in base.model_fields_set else {}) | place
    orbits = flags["orbits"] or base.orbits
    missing = [f"--{flag}" for flag in ("lat", "lon") if flag not in place] + ["--orbits"] * (not orbits)
    # Without orbits the position is never used.
    if flags.get("signal_only"):
        place = {"lat": 0, "lon": 0, "height_m": 0}
    elif missing:
        raise InputError(f"{path}: to locate from a recording, give {' and '.join(missing)}")
    antenna = {"name": "ant1", "satellite": ALL, "source": {"file": path, "clock": "host"} | source}
    settings = {name: getattr(base, name) for name in base.model_fields_set}
    try:
        station = Station.model_validate(
            settings | {"station": {"height_m": 0} | place, "orbits": orbits, "antennas": [antenna]}
        )
    except ValidationError as failure:
        error = failure.errors()[0]
        flag = next((flag for flag, key in (_PLACE | SOURCE_KEYS).items() if key in error["loc"]), "orbits")
        raise InputError(f"--{flag}: {error['msg'].removeprefix('Value error, ').removeprefix('Input ')}") from None
    if "height_m" in place:
        return station
    height_m = round(float(Surface(base.terrain).height_m(station.station.lat, station.station.lon)))
    logging.getLogger(__name__).warning("no --height was given, so the antenna is taken to be at %d m", height_m)
    return single_recording(path, base, {**flags, "height": height_m})
