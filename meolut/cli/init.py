"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import note
from meolut.errors import InputError


def command(
    lat: Annotated[float, typer.Option(min=-90, max=90, prompt="Latitude, degrees north", help="Degrees north.")],
    lon: Annotated[float, typer.Option(min=-180, max=180, prompt="Longitude, degrees east", help="Degrees east.")],
    height: Annotated[
        float, typer.Option(min=-500, max=20_000, prompt="Height, metres", help="Metres above the ellipsoid.")
    ],
    radio: Annotated[str, typer.Option(metavar="ARGUMENTS", help="The radio, for SoapySDR.")] = "driver=rtlsdr",
    bias_tee: Annotated[bool, typer.Option("--bias-tee", help="Power the amplifier through the cable.")] = False,
    out: Annotated[Path, typer.Option(metavar="FILE.yaml", help="The file to write.")] = Path("station.yaml"),
) -> None:
    """Write a station file for one antenna and one cheap radio."""
    import math

    import yaml

    from meolut.settings.station import FORMAT_VERSION

    if math.isnan(lat + lon + height):
        raise InputError("the station's position must be given as numbers")
    # It holds all three downlinks, and the spur at 0 Hz falls between them.
    source: dict[str, object] = {"soapy": radio, "rate_hz": "1.536 MHz", "center_hz": "1544.5 MHz", "gain_db": 40}
    source |= {"settings": {"biastee": "true"}} if bias_tee else {}
    settings = {
        "version": FORMAT_VERSION,
        "station": {"name": "home", "lat": lat, "lon": lon, "height_m": height},
        "orbits": ["bkg"],
        "state": "state",
        "archive": {"path": "station.db"},
        "antennas": [{"name": "ant1", "satellite": "all", "source": source}],
    }
    try:
        with out.open("x", encoding="utf-8") as file:
            yaml.safe_dump(settings, file, sort_keys=False, default_flow_style=None, width=120)
    except FileExistsError:
        raise InputError(f"{out}: is there already; remove it, or choose another with --out") from None
    note(f"Wrote {out}. A station run from it fetches orbits from igs.bkg.bund.de.\nNext: meolut check {out}")
