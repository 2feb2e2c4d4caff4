import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.live import ArchiveOption
from meolut.cli.output import JsonOption, progress_bar
from meolut.cli.summary import Summary

StationArgument = Annotated[Path, typer.Argument(metavar="STATION.yaml", help="The station file.")]


EstimatorOption = Annotated[
    Literal["replica", "pairwise", "prototype"] | None, typer.Option(help="How TDOA and FDOA are measured.")
]
SolverOption = Annotated[Literal["newton", "caf-map"] | None, typer.Option(help="How the position is found.")]


def run_replay(path: Path, as_json: bool, archive: Path | None = None, **overrides: str | None) -> Summary:
    from meolut.services.replay import replay
    from meolut.settings.station import Station

    station = Station.load(path).model_copy(update={key: value for key, value in overrides.items() if value})
    summary = Summary()
    with progress_bar("Replaying") as progress:
        for record in replay(station, archive, progress):
            summary.add(record)
            if as_json:
                print(json.dumps(record), flush=True)
    return summary


def command(
    station: StationArgument,
    estimator: EstimatorOption = None,
    solver: SolverOption = None,
    archive: ArchiveOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run recorded captures through the station, as fast as it can."""
    summary = run_replay(station, as_json, archive, estimator=estimator, solver=solver)
    if not as_json:
        summary.show()
