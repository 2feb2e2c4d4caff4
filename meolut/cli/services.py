"""The commands that run a live station or one of its services."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.live import ArchiveOption, HeartbeatOption, StateOption, load, serve
from meolut.cli.output import JsonOption, note
from meolut.cli.replay import EstimatorOption, SolverOption, StationArgument
from meolut.errors import InputError


def run(
    station: StationArgument,
    archive: ArchiveOption = None,
    state: StateOption = None,
    estimator: EstimatorOption = None,
    solver: SolverOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the whole station live, restarting whatever fails. Files are played in real time."""
    live = load(station, state, archive, as_json, estimator=estimator, solver=solver)
    with ExitStack() as stack:
        # Playing files again is a new day, not the restart of a station that already knows these bursts.
        if not (state or live.station.state) and all(antenna.source.file for antenna in live.station.antennas):
            live = replace(live, state=Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meolut-"))))
        live.state.mkdir(0o700, parents=True, exist_ok=True)
        note(f"Archive: {live.archive}")
        live.run_all({})


def frontend(
    station: StationArgument,
    antenna: Annotated[str, typer.Argument(metavar="ANTENNA", help="Its name; others on the same radio run too.")],
    state: StateOption = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Run one antenna's front end."""
    from meolut.services.frontend.service import groups

    live = load(station, state)
    group = next((group for group in groups(live.station) if antenna in [member.name for member in group]), None)
    if not group:
        names = ", ".join(member.name for member in live.station.antennas)
        raise InputError(f"{station}: has no antenna {antenna!r}; it has {names}")
    serve(live, f"front end {antenna}", heartbeat, partial(live.frontend, antennas=group))


def correlator(
    station: StationArgument,
    state: StateOption = None,
    estimator: EstimatorOption = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Run the correlator."""
    live = load(station, state, estimator=estimator)
    serve(live, "correlator", heartbeat, live.correlator)


def locator(
    station: StationArgument, state: StateOption = None, solver: SolverOption = None, heartbeat: HeartbeatOption = None
) -> None:
    """Run the locator."""
    live = load(station, state, solver=solver)
    serve(live, "locator", heartbeat, live.locator)


def alerts(
    station: StationArgument,
    archive: ArchiveOption = None,
    state: StateOption = None,
    heartbeat: HeartbeatOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the alert service, which also writes the archive."""
    live = load(station, state, archive, as_json)
    serve(live, "alerts", heartbeat, live.alerts)


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep them.")]) -> None:
    """Make CURVE keys for links between hosts, and a token for the console."""
    from meolut.services.net.security import make_keys

    note(f"{'Made keys in' if make_keys(folder) else 'Kept the keys already in'} {folder}.")
