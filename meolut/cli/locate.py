"""The commands that work on stored measurements, or on one recording."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meolut.cli import recording_flags as flags
from meolut.cli.output import JsonOption, note, parsed, print_fixes, print_json, print_table, progress_bar
from meolut.errors import InputError
from meolut.geo.timescale import parse_utc
from meolut.records import Copy, Fix, Json, Measurement, from_json, to_json

if TYPE_CHECKING:
    from meolut.settings.station import Station

_NAMED_BEACONS = 4

StationOption = Annotated[
    Path | None,
    typer.Option(metavar="STATION.yaml", help="Take terrain, IONEX, reference beacons and the error floor from it."),
]


def _settings(path: Path | None) -> "Station":
    from meolut.settings.station import LocatingStation

    return LocatingStation.load(path) if path else LocatingStation()


def _note_reasons(reasons: Counter[tuple[str, str]]) -> None:
    """Says why bursts had no fix, from their counts by beacon and reason."""
    for reason in dict.fromkeys(reason for _, reason in reasons):
        ids = {hex_id: count for (hex_id, own), count in reasons.items() if own == reason}
        whose = ", ".join(list(ids)[:_NAMED_BEACONS]) + f" and {len(ids) - _NAMED_BEACONS} more" * (
            len(ids) > _NAMED_BEACONS
        )
        note(f"{sum(ids.values())} of the bursts had no fix ({whose}): {reason}.")


def _fixes(records: Sequence[Measurement | Copy], settings: "Station") -> Iterator[Fix]:
    from meolut.locate.locator import locator_for
    from meolut.locate.pooling import stored_bursts

    bursts = list(stored_bursts(records))
    locator = locator_for(settings)
    reasons = Counter[tuple[str, str]]()
    with progress_bar("Locating") as progress:
        for count, (measurements, copies) in enumerate(bursts):
            fixes, reason = locator.add_stored(measurements, copies)
            yield from fixes
            if reason:
                reasons[(measurements or copies)[0].hex_id, reason] += 1
            progress(count / len(bursts))
    for problem in locator.calibration.references.problems(None):
        note(f"{problem[0].upper()}{problem[1:]}.")
    for name, reason in locator.peers.problems().items():
        note(f"The station {name} is kept out of the fixes: {reason}.")
    _note_reasons(reasons)
    if reasons.total() == len(bursts):
        note(f"No fix from {len(bursts)} bursts: one burst needs three satellites, and several need two.")


def _recorded_fixes(path: Path, settings: "Station", given: Mapping[str, Any]) -> Iterator[Fix]:
    """Yields the fixes from one recording, taken as that of a wide-beam antenna."""
    from meolut.cli.recording_flags import station_for
    from meolut.recordings.piped import seekable
    from meolut.services.station.replay import replay

    counts, reasons = Counter[str](), Counter[tuple[str, str]]()
    with seekable(path) as path, progress_bar("Locating") as progress:
        for data in replay(station_for(path, settings, given), progress=progress):
            counts[data["type"]] += 1
            if data.get("no_fix"):
                reasons[data["hex_id"], data["no_fix"]] += 1
            if data["type"] == "fix" and isinstance(fix := from_json(data), Fix):
                yield fix
    _note_reasons(reasons)
    if not counts["detection"]:
        note(f"No burst was decoded. `meolut decode {path}` says what the recording holds.")
    elif not counts["fix"]:
        note(f"No fix from {counts['detection']} bursts. `meolut doctor` takes the same flags, and says more.")


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="`replay --json` output, a measurement CSV, or one recording.")
    ],
    station: StationOption = None,
    lat: flags.Lat = None,
    lon: flags.Lon = None,
    height: flags.Height = None,
    orbits: flags.OrbitFiles = None,
    start: flags.Start = None,
    center: flags.Center = None,
    rate: flags.Rate = None,
    datatype: flags.Format = None,
    ppm: flags.Ppm = None,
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
    since: Annotated[str | None, typer.Option(metavar="UTC", help="Count only bursts from this time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="UTC", help="Count only bursts up to this time.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 if a figure misses its requirement.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Grade a station by its reference beacons."""
    from meolut.assessment import report as grading
    from meolut.services.archive import grades

    settings = _settings(station)
    if report and report.exists() and report.samefile(file):
        raise InputError(f"{report}: is the file to assess; choose another --report")
    span_ns = parsed("--since", since, parse_utc) or 0, parsed("--until", until, parse_utc) or grading.FOR_EVER_NS
    if span_ns[0] > span_ns[1]:
        raise InputError("--since is later than --until; exchange them")
    if grades.is_archive(file):
        result = grades.of_archive(file, settings.references if station else None, span_ns)
    else:
        result = grading.assess(settings.references, _records(file, settings), span_ns)
    if not result.beacons:
        remedy = "list one under `reference_beacons`, and give --station"
        raise InputError(
            f"{file}: holds no burst of a reference beacon{' in that time' * bool(since or until)}; {remedy}"
        )
    if report:
        from meolut.plots import assessment

        assessment.write(report, result, file.name)
        note(f"Report: {report.resolve().as_uri()}")
    if as_json:
        print("\n".join(json.dumps(record, allow_nan=False) for record in (*result.beacons, *result.links)))
    else:
        for table in result.tables():
            print(table.title)
            print_table(table.headings, table.rows)
            print()
        print("\n".join(grading.NOTES))
    raise typer.Exit(int(check and any(record["misses"] for record in (*result.beacons, *result.links))))
