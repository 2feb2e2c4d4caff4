"""The commands that run a live station or one of its services."""

import json
import shutil
import signal
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meolut.cli.live import ArchiveOption, HeartbeatOption, StateOption, load, serve
from meolut.cli.output import JsonOption, note, print_table
from meolut.cli.replay import EstimatorOption, SolverOption, StationArgument
from meolut.errors import InputError

if TYPE_CHECKING:
    from meolut.services.console.health import Health
    from meolut.services.runtime.context import ServiceContext
    from meolut.services.station.live import LiveStation
    from meolut.settings.operation import Console


PortOption = Annotated[int | None, typer.Option(min=0, max=65535, help="The console's port; 0 takes a free one.")]
AnyStation = Annotated[
    Path | None, typer.Argument(metavar="STATION.yaml", help="The station file, unless --archive is given.")
]

_CLOCK = (
    "its crystal is {crystal_ppm:+.1f} ± {crystal_sigma_ppm:.1f} ppm out and drifts by {drift_hz_s:+.1f} Hz/s; "
    "its clock is {late_s:+.2f} ± {late_sigma_s:.2f} s ahead. From {beacons:.0f} beacons."
)


def _console_settings(settings: "Console", **flags: object) -> "Console":
    return settings.model_copy(update={key: value for key, value in flags.items() if value is not None})


def _archive_of(station: Path | None, state: Path | None, archive: Path | None) -> Path:
    if station:
        return load(station, state, archive).archive
    if not archive:
        raise InputError("give a station file, or --archive PATH")
    return archive


def run(
    station: StationArgument,
    archive: ArchiveOption = None,
    state: StateOption = None,
    estimator: EstimatorOption = None,
    solver: SolverOption = None,
    port: PortOption = None,
    with_console: Annotated[bool, typer.Option("--console/--no-console", help="Serve the console too.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Run the whole station live, restarting whatever fails. Files are played in real time."""
    live = load(station, state, archive, as_json, estimator=estimator, solver=solver)
    # Playing files again is a new day, not the restart of a station that already knows these bursts.
    temporary = not (state or live.station.state) and all(antenna.source.file for antenna in live.station.antennas)
    if temporary:
        live = replace(live, state=Path(tempfile.mkdtemp(prefix="meolut-")))
    try:
        live.state.mkdir(0o700, parents=True, exist_ok=True)
        live.claim()
        note(f"Archive: {live.archive}")
        ended = live.run_all(_console_settings(live.station.console, port=port) if with_console else None)
    finally:
        backlog = live.backlog()
        if temporary and not any(backlog):
            shutil.rmtree(live.state, ignore_errors=True)
    if ended:
        note("Every source has ended, so the station has stopped.")
    if any(backlog):
        counts = [f"{backlog.alerts} alerts were not delivered"] * bool(backlog.alerts)
        counts += [f"{backlog.bursts} bursts were not processed"] * bool(backlog.bursts)
        note(f"{' and '.join(counts)}. They are kept, and go on when the station next runs with --state {live.state}")
    raise typer.Exit(int(ended and any(backlog)))


def _idle(context: "ServiceContext") -> None:
    while not context.stopping:
        context.status_due()
        time.sleep(0.2)


def frontend(
    station: StationArgument,
    antenna: Annotated[
        str,
        typer.Argument(metavar="ANTENNA", help="The antenna's name, or the front end's number from 1."),
    ],
    state: StateOption = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Run the front end of the antennas on one radio."""
    from meolut.services.frontend.service import groups

    live = load(station, state)
    group = next((group for group in groups(live.station) if antenna in [member.name for member in group]), None)
    if not group and antenna.isdecimal() and len(antenna) < 4 and int(antenna):
        if int(antenna) > len(groups(live.station)):
            note(f"The station has fewer than {antenna} front ends, so this one idles.")
            serve(live, "idle", heartbeat, _idle)
        group = groups(live.station)[int(antenna) - 1]
    if not group:
        names = ", ".join(member.name for member in live.station.antennas)
        raise InputError(f"{station}: has no antenna {antenna!r}; it has {names}")
    serve(live, f"front end {group[0].name}", heartbeat, partial(live.frontend, antennas=group))


def correlator(
    station: StationArgument,
    state: StateOption = None,
    estimator: EstimatorOption = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Run the correlator, which decodes and measures bursts."""
    live = load(station, state, estimator=estimator)
    serve(live, "correlator", heartbeat, live.correlator)


def locator(
    station: StationArgument, state: StateOption = None, solver: SolverOption = None, heartbeat: HeartbeatOption = None
) -> None:
    """Run the locator, which turns measurements into fixes."""
    live = load(station, state, solver=solver)
    serve(live, "locator", heartbeat, live.locator)


def _test_targets(path: Path, live: "LiveStation", as_json: bool) -> bool:
    from meolut.services.alerts.trial import try_targets

    if not (results := try_targets(live.station, live.state)):
        raise InputError(f"{path}: names no target under `alerts`, so there is nothing to test; see docs/alerts.md")
    for result in results:
        words = f"{'Delivered to' if result['ok'] else 'FAILED at'} {result['target']}"
        print(json.dumps(result) if as_json else ": ".join(filter(None, [words, result["text"]])))
    return all(result["ok"] for result in results)


def alerts(
    station: StationArgument,
    archive: ArchiveOption = None,
    state: StateOption = None,
    heartbeat: HeartbeatOption = None,
    test: Annotated[
        bool, typer.Option("--test", help="Only send a test message to each target, and report each result.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run the alert service, or --test its targets."""
    live = load(station, state, archive, as_json)
    if test:
        raise typer.Exit(int(not _test_targets(station, live, as_json)))
    serve(live, "alerts", heartbeat, live.alerts)


def console(
    station: AnyStation = None,
    archive: ArchiveOption = None,
    state: StateOption = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on. Any but loopback needs a token.")] = None,
    port: PortOption = None,
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A token from `meolut keys`.")] = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Serve the operator's console and its API."""
    from meolut.services.archive.store import connect
    from meolut.services.console import app
    from meolut.services.runtime.context import ServiceContext
    from meolut.settings.operation import Console

    path = _archive_of(station, state, archive)
    context = ServiceContext("console", heartbeat=heartbeat)
    own = station and load(station, state).station
    settings = _console_settings(own.console if own else Console(), host=host, port=port, token_file=token_file)
    # A station's archive may not exist yet, since services start in any order.
    if not station:
        connect(path).close()
    context.stop_on(signal.SIGINT, signal.SIGTERM)
    app.serve(context, path, settings, own.regions if own else ())


def status(
    station: AnyStation = None,
    archive: ArchiveOption = None,
    state: StateOption = None,
    check: Annotated[
        bool, typer.Option("--check", help="For monitors: exit with status 1 if there is a problem.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Say how a station is doing, and why it gives no output."""
    from meolut.services.console.health import health_at

    report = health_at(_archive_of(station, state, archive))
    if as_json:
        print(json.dumps(report))
    else:
        _print_status(report)
    raise typer.Exit(int(check and bool(report["problems"])))


def _print_status(report: "Health") -> None:
    keys = ("name", "satellite", "time_quality", "overflows", "last_burst")
    antennas = (
        each | {"time_quality": "in doubt"} if each.get("time_doubt") and each["time_quality"] == "exact" else each
        for each in report["antennas"]
    )
    rows = ([str("-" if antenna.get(key) is None else antenna[key]) for key in keys] for antenna in antennas)
    print_table(("Antenna", "Satellite", "Time", "Overflows", "Last burst"), rows)
    if report["peers"]:
        columns = ("name", "bursts", "fixes", "fixes_that_needed_it", "satellites_added")
        headings = "Pooled station", "Bursts", "Fixes", "Needed it", "Satellites added"
        print_table(headings, ([str(peer[key]) for key in columns] for peer in report["peers"]))
    for name, clock in report["clocks"].items():
        print(f"{name}: {_CLOCK.format(**clock)}")
    for each in report["interferers"]:
        channels = ", ".join(f"{hz / 1e6:.3f}" for hz in each["channels_hz"])
        hurts = (
            f"hurts the beacon channel{'s' * (',' in channels)} at {channels} MHz" if channels else "hurts no channel"
        )
        kind = f"relayed {each['modulation']}" if each["modulation"] else "not located, and perhaps local"
        print(f"An interferer on {each['freq_hz'] / 1e6:.4f} MHz ({kind}) {hurts}.")
    print("\n".join(report["problems"]) or f"Nothing {'else ' * bool(report['interferers'])}is known to be wrong.")
    if unknown := [each["check"] for each in report["findings"] if each["ok"] is None]:
        print(f"These checks cannot tell yet: {', '.join(unknown)}. `meolut doctor` says why.")


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep them.")]) -> None:
    """Make keys for links between hosts, and a console token."""
    from meolut.services.net.security import make_keys

    note(f"{'Made keys in' if make_keys(folder) else 'Kept the keys already in'} {folder}.")
