"""The `replay` command."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.live import ArchiveOption
from meolut.cli.output import JsonOption, note, progress_bar
from meolut.cli.summary import Summary

StationArgument = Annotated[Path, typer.Argument(metavar="STATION.yaml", help="The station file.")]


EstimatorOption = Annotated[
    Literal["replica", "pairwise", "prototype"] | None, typer.Option(help="How TDOA and FDOA are measured.")
]
SolverOption = Annotated[Literal["newton", "caf-map"] | None, typer.Option(help="How the position is found.")]


ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the console's views as one file.")]


def run_replay(
    paths: list[Path], as_json: bool, archive: Path | None, report: Path | None, **overrides: str | None
) -> Summary:
    """Replays those station files together, prints the records if asked, and returns a summary."""
    from meolut.services.station.replay import replay
    from meolut.settings.station import Station

    given = {key: value for key, value in overrides.items() if value}
    station, *peers = (Station.load(path).model_copy(update=given) for path in paths)
    summary = Summary()
    with tempfile.TemporaryDirectory(prefix="meolut-") as folder, progress_bar("Replaying") as progress:
        archive = archive or (Path(folder, "archive.db") if report else None)
        for record in replay(station, archive, progress, peers):
            summary.add(record)
            if as_json:
                print(json.dumps(record), flush=True)
        if report and archive:
            from meolut.services.console.report import write_report

            write_report(archive, report)
    return summary


def show_end(summary: Summary | None, report: Path | None) -> None:
    """Prints the summary, and where the report was written."""
    if summary:
        summary.show()
    if report:
        sys.stdout.flush()
        note(f"Report: {report.resolve().as_uri()}")


def command(
    stations: Annotated[
        list[Path], typer.Argument(metavar="STATION.yaml...", help="The station file. Several stations are pooled.")
    ],
    estimator: EstimatorOption = None,
    solver: SolverOption = None,
    archive: ArchiveOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a station on its recordings, at full speed."""
    summary = run_replay(stations, as_json, archive, report, estimator=estimator, solver=solver)
    show_end(None if as_json else summary, report)
