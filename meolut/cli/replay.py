from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import JsonOption, print_json, progress_bar
from meolut.cli.summary import Summary

StationArgument = Annotated[Path, typer.Argument(metavar="STATION.yaml", help="The station file.")]


def run_replay(path: Path, as_json: bool) -> Summary:
    from meolut.services.replay import replay
    from meolut.settings.station import Station

    summary = Summary()
    with progress_bar("Replaying") as progress:
        for record in replay(Station.load(path), progress):
            summary.add(record)
            if as_json:
                print_json(record)
    return summary


def command(station: StationArgument, as_json: JsonOption = False) -> None:
    """Run recorded captures through the station, as fast as it can."""
    summary = run_replay(station, as_json)
    if not as_json:
        summary.show()
