"""The commands that work on stored measurements."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meolut.cli.output import JsonOption, note, print_fixes, print_json, print_table, progress_bar
from meolut.errors import InputError
from meolut.records import Fix, Json, Measurement, to_json

if TYPE_CHECKING:
    from meolut.settings.station import Station

StationOption = Annotated[
    Path | None,
    typer.Option(metavar="STATION.yaml", help="Take terrain, IONEX, reference beacons and the error floor from it."),
]


def _settings(path: Path | None) -> "Station":
    from meolut.settings.station import LocatingStation

    return LocatingStation.load(path) if path else LocatingStation()


def _fixes(measurements: list[Measurement], settings: "Station") -> Iterator[Fix]:
    from meolut.locate.locator import locator_for
    from meolut.locate.tracks import group_bursts

    bursts, locator, located = list(group_bursts(measurements)), locator_for(settings), False
    with progress_bar("Locating") as progress:
        for count, burst in enumerate(bursts):
            yield from (fixes := locator.add(burst))
            located |= bool(fixes)
            progress(count / len(bursts))
    for problem in locator.calibration.references.problems(None):
        note(f"{problem[0].upper()}{problem[1:]}.")
    if not located:
        note(f"No fix from {len(bursts)} bursts: one burst needs three satellites, and several need two.")


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="`replay --json` output, or a measurement CSV.")],
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute fixes from stored measurements."""
    from meolut.locate.stored import read_measurements

    settings = _settings(station)
    fixes = _fixes([m for path in files for m in read_measurements(path, settings.given_floor)], settings)
    if as_json:
        for fix in fixes:
            print_json(fix)
    elif found := list(fixes):
        print_fixes(found)


def _records(path: Path, settings: "Station") -> list[Json]:
    """With the fixes that the file holds, or else with new ones."""
    from meolut.locate.stored import read_records

    records = read_records(path, settings.given_floor)
    if not any(isinstance(record, Fix) for record in records):
        records += _fixes([record for record in records if isinstance(record, Measurement)], settings)
    return list(map(to_json, records))


def assess(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive, records, or a measurement CSV.")],
    station: StationOption = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write it as one page, with plots.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Grade a station by its reference beacons."""
    from meolut.assessment import report as grading
    from meolut.services.archive import grades

    settings = _settings(station)
    if report and report.exists() and report.samefile(file):
        raise InputError(f"{report}: is the file to assess; choose another --report")
    if grades.is_archive(file):
        result = grades.of_archive(file, settings.references if station else None)
    else:
        result = grading.assess(settings.references, _records(file, settings))
    if not result.beacons:
        raise InputError(
            f"{file}: holds no burst of a reference beacon; list one under `reference_beacons`, and give --station"
        )
    if report:
        from meolut.plots import assessment

        assessment.write(report, result, file.name)
        note(f"Report: {report.resolve().as_uri()}")
    if as_json:
        print("\n".join(json.dumps(record, allow_nan=False) for record in (*result.beacons, *result.links)))
        return
    for table in result.tables():
        print(table.title)
        print_table(table.headings, table.rows)
        print()
    print("\n".join(grading.NOTES))
