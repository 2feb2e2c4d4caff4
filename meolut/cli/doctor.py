"""The `doctor` command."""

import json
import math
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meolut.cli import recording_flags as flags
from meolut.cli.live import StateOption, load
from meolut.cli.output import JsonOption, note, print_table, progress_bar
from meolut.errors import InputError
from meolut.records import Json

if TYPE_CHECKING:
    from meolut.services.console.health import Health
    from meolut.settings.station import Station

_VERDICTS = {True: "ok", False: "WRONG", None: "cannot tell"}
_METER_MARKS_PER_DB, _METER_MARKS = 8, 50
# Stands in for a recording's unknown start, when only its signal is checked.
_ANY_START = "2020-01-01T00:00:00Z"


def _of_recording(path: Path, given: Mapping[str, Any]) -> "Station":
    from meolut.settings.station import LocatingStation

    if any(given[flag] is not None for flag in ("lat", "lon", "orbits")):
        return flags.station_for(path, LocatingStation(), given)
    start = {"start": given["start"] or _ANY_START, "signal_only": True}
    return flags.station_for(path, LocatingStation(), {**given, **start})


def _show(record: Json) -> None:
    if record["type"] == "alert" and record["kind"] == "new":
        note(f"The distress beacon {record['hex_id']} was heard. `meolut doctor` sends no alerts; `meolut run` does.")


def _meter(report: "Health") -> None:
    bars = []
    for antenna in report["antennas"]:
        if (rise_db := (antenna.get("signal") or {}).get("rise_now_db")) is not None:
            marks = min(max(round(rise_db * _METER_MARKS_PER_DB), 0), _METER_MARKS)
            bars.append(f"{antenna['name']} {rise_db:z5.1f} dB {'#' * marks}")
    note("\n".join(bars) or "Waiting for samples that hold the downlink.")


def _listen(station: "Station", folder: Path, seconds: float | None, meter: bool, with_recording: bool) -> "Health":
    from meolut.blocks.drivers import missing_driver
    from meolut.services.station import listening

    if all(antenna.source.file for antenna in station.antennas) and not (meter or seconds):
        with progress_bar("Listening") as progress:
            return listening.of_recordings(station, folder, lambda record: None, progress)
    for antenna in station.antennas:
        if missing := missing_driver(antenna.source):
            raise InputError(f"{antenna.name}: {missing}")
    seconds = seconds or (math.inf if meter else None)
    span = "until Ctrl-C" if seconds == math.inf else f"for {seconds:g} s" if seconds else "for up to a minute"
    note(f"Listening {span}." + " Aim the antenna for the highest rise of the noise." * meter)
    return listening.of_live(station, folder, seconds, _show, _meter if meter else lambda report: None, with_recording)


def _ask_running(archive: Path, seconds: float | None, meter: bool) -> "Health | None":
    from meolut.services.station.listening import of_running

    if report := of_running(archive):
        note("The station is running, so these are its own checks.")
    end_at = time.monotonic() + (seconds or math.inf)
    try:
        while meter and report and time.monotonic() < end_at and (newer := of_running(archive)):
            _meter(report := newer)
            time.sleep(1)
    except KeyboardInterrupt:
        pass
    return report


def _findings(report: "Health", signal_only: bool) -> list[Json]:
    from meolut.checks.finding import CHECKS, Finding

    changed = {}
    if signal_only:
        changed = dict.fromkeys(("time", "position", "orbits"), Finding(None, None, "give --lat, --lon and --orbits"))
    if silent := [each["name"] for each in report["antennas"] if not (each.get("signal") or {}).get("seconds")]:
        changed["samples"] = Finding(
            False, 1.0, f"no samples came from {', '.join(silent)}. Check that its source sends"
        )
    made = {each["check"]: each for each in report["findings"]}
    unmade = Finding(None, None, "the station has not made this check")
    return [made[c] if c in made and c not in changed else changed.get(c, unmade).record(c) for c in CHECKS]


def _print(report: "Health") -> None:
    rows = ((each["check"], _VERDICTS[each["ok"]], f"{each['text']}.") for each in report["findings"])
    print_table(("Check", "Result", "Finding"), rows)
    tables = {
        "satellites": {"name": "Satellite", "azimuth_deg": "Azimuth", "elevation_deg": "Elevation"}
        | {"expected": "Copies expected", "heard": "Heard"},
        "reference_beacons": {"hex_id": "Reference beacon", "name": "Name", "satellites": "Satellites in common"}
        | {"expected": "Bursts expected", "heard": "Heard"},
    }
    for name, columns in tables.items():
        if listed := report["reception"].get(name):
            print()
            cells = (["-" if each[key] is None else str(each[key]) for key in columns] for each in listed)
            print_table(list(columns.values()), cells)


def command(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="STATION.yaml", help="The station file, or one recording.")],
    seconds: Annotated[
        float | None, typer.Option(min=1, max=86_400, help="Listen this long in real time. The default is up to 60.")
    ] = None,
    meter: Annotated[bool, typer.Option("--meter", help="Show the noise rise every second, for aiming.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.zip", help="Pack it all for a bug report.")] = None,
    state: StateOption = None,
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
    """Listen, name what is wrong with a station, and say what to do.

    It exits with status 1 if a check fails.
    """
    from meolut.recordings import is_recording
    from meolut.recordings.piped import is_pipe, seekable

    given = {"lat": lat, "lon": lon, "height": height, "orbits": orbits or None, "start": start}
    given |= {"center": center, "rate": rate, "format": datatype, "ppm": ppm}
    flagged = [f"--{flag}" for flag, value in given.items() if value is not None]
    if seconds is not None and math.isnan(seconds):
        raise InputError("--seconds: should be a number")
    if report and not report.parent.is_dir():
        raise InputError(f"{report}: its folder does not exist; choose another --report")
    if report and report.exists() and report.suffix.lower() != ".zip":
        raise InputError(f"{report}: is there already, and is no ZIP file; choose another --report")
    if flagged and file.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{flagged[0]} describes a recording; for a station, put it in {file}")
    folder, health = Path(context.with_resource(tempfile.TemporaryDirectory(prefix="meolut-"))), None
    if one_recording := bool(flagged or is_recording(file) or is_pipe(file)):
        station = _of_recording(context.with_resource(seekable(file)), given)
    else:
        live = load(file, state)
        station, health = live.station, _ask_running(live.archive, seconds, meter)
    health = health or _listen(station, folder, seconds, meter, bool(report))
    health["findings"] = _findings(health, one_recording and not station.orbits)
    if as_json:
        print("\n".join(map(json.dumps, health["findings"])))
    else:
        _print(health)
    sys.stdout.flush()
    if report:
        from meolut.services.station import bug_report

        recordings = bug_report.write(report, station, health, folder / "recording")
        note(f"Wrote {report}. {bug_report.PRIVATE}")
        if not recordings:
            note("No samples could be recorded for it. If the station is running, stop it and try again.")
    raise typer.Exit(int(any(each["ok"] is False for each in health["findings"])))
