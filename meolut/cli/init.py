"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import note
from meolut.errors import InputError


def _source(radio: str, bias_tee: bool) -> dict[str, object]:
    from pydantic import ValidationError

    from meolut.settings.antennas import Source
    from meolut.settings.radios import RadioModel, arguments_of, model_of

    radio = radio if "=" in radio else f"driver={radio.strip().lower()}"
    arguments = arguments_of(radio)
    if (model := model_of("driver=rtlsdr" if "rtl_tcp" in arguments else radio)) == RadioModel():
        note(f"The radio {radio!r} is not known here, so check its `rate_hz` and give it a `gain_db`.")
    if bias_tee and not model.bias_tee:
        raise InputError(
            "this radio's name for its bias tee is not known; leave out --bias-tee, and add its `settings`"
        )
    # It holds every downlink, and the spur at 0 Hz falls between them.
    source: dict[str, object] = {"rtl_tcp": arguments["rtl_tcp"]} if "rtl_tcp" in arguments else {"soapy": radio}
    source |= {"rate_hz": f"{model.rates_hz[0] / 1e6:g} MHz", "center_hz": "1544.5 MHz"}
    source |= {"gains": dict(model.gains)} if model.gains else {"gain_db": model.gain_db} if model.gain_db else {}
    source |= {"settings": {model.bias_tee: "true"}} if bias_tee else {}
    try:
        Source.model_validate(source)
    except ValidationError as failure:
        raise InputError(f"--radio: {failure.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return source


def command(
    lat: Annotated[float, typer.Option(min=-90, max=90, prompt="Latitude, degrees north", help="Degrees north.")],
    lon: Annotated[float, typer.Option(min=-180, max=180, prompt="Longitude, degrees east", help="Degrees east.")],
    height: Annotated[
        float, typer.Option(min=-500, max=20_000, prompt="Height, metres", help="Metres above the ellipsoid.")
    ],
    radio: Annotated[
        str,
        typer.Option(metavar="RADIO", help="rtlsdr, airspy, hackrf, sdrplay, rtl_tcp=HOST:PORT or SoapySDR arguments."),
    ] = "driver=rtlsdr",
    bias_tee: Annotated[bool, typer.Option("--bias-tee", help="Power the amplifier through the cable.")] = False,
    out: Annotated[Path, typer.Option(metavar="FILE.yaml", help="The file to write.")] = Path("station.yaml"),
) -> None:
    """Write a station file for one antenna and one cheap radio."""
    import math

    import yaml

    from meolut.settings.station import FORMAT_VERSION

    if math.isnan(lat + lon + height):
        raise InputError("the station's position must be given as numbers")
    settings = {
        "version": FORMAT_VERSION,
        "station": {"name": "home", "lat": lat, "lon": lon, "height_m": height},
        "orbits": ["bkg"],
        "state": "state",
        "archive": {"path": "station.db"},
        "antennas": [{"name": "ant1", "satellite": "all", "source": _source(radio, bias_tee)}],
    }
    try:
        with out.open("x", encoding="utf-8") as file:
            yaml.safe_dump(settings, file, sort_keys=False, default_flow_style=None, width=120)
    except FileExistsError:
        raise InputError(f"{out}: is there already; remove it, or choose another with --out") from None
    note(f"Wrote {out}. A station run from it fetches orbits from igs.bkg.bund.de.")
    note("It needs a left-hand circular antenna for Galileo. BeiDou's downlink is right-hand, and will not be heard.")
    note(f"Next: meolut check {out}, and then meolut doctor {out}")
