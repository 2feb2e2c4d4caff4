"""The `cafmap` command."""

from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import JsonOption, note, parsed, print_json, print_table
from meolut.cli.replay import StationArgument
from meolut.geo.timescale import parse_utc


def command(
    station: StationArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the pictures and GeoTIFFs.")] = Path("cafmap"),
    freq: Annotated[
        str | None,
        typer.Option(metavar="HZ", help="The frequency sent, such as 406.04M. The default is the strongest signal."),
    ] = None,
    bandwidth: Annotated[
        str, typer.Option(metavar="HZ", help="The width to search, signal and Doppler together: 4 to 48 kHz.")
    ] = "8k",
    count: Annotated[int, typer.Option("--looks", min=1, max=24, help="The most snapshots of 0.6 s to sum.")] = 6,
    time: Annotated[
        str | None, typer.Option(metavar="UTC", help="Take only one snapshot, centred on this time.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Locate any transmitter in recordings, on a CAF map.

    The map is made from the cross-ambiguity function (CAF) of a station's antennas, so nothing needs to be decoded.
    """
    from meolut.geo.surface import Surface
    from meolut.locate.cafmap import emitters
    from meolut.locate.cafmap.coarse import CoarseMap
    from meolut.locate.cafmap.pictures import footprint_map
    from meolut.observables.recorded import RecordedStation, choose_snapshots
    from meolut.plots import cafmap
    from meolut.services.net.orbit_keeper import load_once
    from meolut.settings.station import Station
    from meolut.settings.values import parse_hz

    freq_hz = parsed("--freq", freq, parse_hz)
    rate_hz = parsed("--bandwidth", bandwidth, parse_hz) or 0.0
    settings = Station.load(station)
    surface = Surface(settings.terrain)
    floor = settings.error_floor
    coarse = CoarseMap(
        choose_snapshots(
            RecordedStation(settings, load_once(settings)), freq_hz, rate_hz, count, parsed("--time", time, parse_utc)
        )
    )
    whole = footprint_map(coarse)
    out.mkdir(parents=True, exist_ok=True)
    found = emitters.find(coarse, surface, (floor.toa_s, floor.foa_hz))
    cafmap.write(out, coarse, whole, found, surface)
    if as_json:
        for emitter in found:
            print_json(emitter)
    elif found:
        print_table(
            ("Frequency, MHz", "Latitude", "Longitude", "95 % radius", "Score", "Or at"),
            (
                (
                    *(
                        f"{e.freq_hz / 1e6:.4f}",
                        f"{e.lat:9.5f}",
                        f"{e.lon:10.5f}",
                        f"{e.ehe_m:.0f} m",
                        f"{e.score:.1f}",
                    ),
                    "; ".join(f"{c.lat:.3f}, {c.lon:.3f}" for c in e.candidates[1:]),
                )
                for e in found
            ),
        )
    note(f"{'' if found else 'No peak stands above the noise. '}The pictures are in {out}.")
