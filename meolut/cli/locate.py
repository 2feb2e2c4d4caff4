"""The commands that work on stored measurements, or on one recording."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meolut.cli.output import JsonOption, note, print_fixes, print_json, print_table, progress_bar
from meolut.errors import InputError
from meolut.records import Copy, Fix, Json, Measurement, from_json, to_json

if TYPE_CHECKING:
    from meolut.settings.station import Station

StationOption = Annotated[
    Path | None,
    typer.Option(metavar="STATION.yaml", help="Take terrain, IONEX, reference beacons and the error floor from it."),
]


def _settings(path: Path | None) -> "Station":
    from meolut.settings.station import LocatingStation

    return LocatingStation.load(path) if path else LocatingStation()


def _fixes(records: Sequence[Measurement | Copy], settings: "Station") -> Iterator[Fix]:
    from meolut.locate.locator import locator_for
    from meolut.locate.pooling import stored_bursts

    bursts = list(stored_bursts(records))
    locator = locator_for(settings)
    located = False
    with progress_bar("Locating") as progress:
        for count, (measurements, copies) in enumerate(bursts):
            yield from (fixes := locator.add([*measurements, *locator.assign(measurements, copies)]))
            located |= bool(fixes)
            progress(count / len(bursts))
    for problem in locator.calibration.references.problems(None):
        note(f"{problem[0].upper()}{problem[1:]}.")
    for name, reason in locator.peers.problems().items():
        note(f"The station {name} is kept out of the fixes: {reason}.")
    if not located:
        note(f"No fix from {len(bursts)} bursts: one burst needs three satellites, and several need two.")


def _recorded_fixes(path: Path, settings: "Station", given: Mapping[str, Any]) -> Iterator[Fix]:
    """Yields the fixes from one recording, taken as that of a wide-beam antenna."""
    from meolut.services.station.replay import replay
    from meolut.settings.single import single_recording

    counts: Counter[str] = Counter()
    with progress_bar("Locating") as progress:
        for data in replay(single_recording(path, settings, given), progress=progress):
            counts[data["type"]] += 1
            if data["type"] == "fix" and isinstance(fix := from_json(data), Fix):
                yield fix
    if not counts["detection"]:
        note(f"No burst was decoded. `meolut decode {path}` says what the recording holds.")
    elif not counts["fix"]:
        note(f"No fix from {counts['detection']} bursts: each needs three copies. Check the position, time and orbits.")


def _recording_option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"For a recording: {text}")


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="`replay --json` output, a measurement CSV, or one recording.")
    ],
    station: StationOption = None,
    lat: Annotated[str | None, _recording_option("DEGREES", "the antenna's latitude.")] = None,
    lon: Annotated[str | None, _recording_option("DEGREES", "its longitude.")] = None,
    height: Annotated[str | None, _recording_option("METRES", "its height above the ellipsoid.")] = None,
    orbits: Annotated[
        list[str] | None, _recording_option("FILE", "orbits, as a file or a URL. Repeat it for more.")
    ] = None,
    start: Annotated[str | None, _recording_option("TIME", "the first sample's time, in UTC.")] = None,
    center: Annotated[str | None, _recording_option("HZ", "the frequency at its centre.")] = None,
    rate: Annotated[str | None, _recording_option("HZ", "its sample rate.")] = None,
    datatype: Annotated[str | None, _recording_option("TYPE", "cf32, cs16, cs8 or cu8.", "--format")] = None,
    ppm: Annotated[str | None, _recording_option("PPM", "its crystal's error, if known.", "--ppm")] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute fixes from stored measurements or a recording."""
    from meolut.locate.stored import read_measurements
    from meolut.recordings import is_recording

    settings = _settings(station)
    given = {"lat": lat, "lon": lon, "height": height, "orbits": orbits or None, "start": start}
    given |= {"center": center, "rate": rate, "format": datatype, "ppm": ppm}
    if any(value is not None for value in given.values()) or any(map(is_recording, files)):
        if len(files) > 1:
            raise InputError("give one recording; several need a station file and `meolut replay`")
        fixes = _recorded_fixes(files[0], settings, given)
    else:
        fixes = _fixes([m for path in files for m in read_measurements(path, settings.given_floor)], settings)
    if as_json:
        for fix in fixes:
            print_json(fix)
    elif found := list(fixes):
        print_fixes(found)


def _records(path: Path, settings: "Station") -> list[Json]:
    """A file's records with the fixes that it holds, or with new ones if it holds none."""
    from meolut.locate.stored import read_records

    records = read_records(path, settings.given_floor)
    if not any(isinstance(record, Fix) for record in records):
        records += _fixes([record for record in records if isinstance(record, Measurement | Copy)], settings)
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
