"""The `simulate` command."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.live import HeartbeatOption
from meolut.cli.output import note, progress_bar
from meolut.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.yaml", help="See config/ for examples.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the captures, orbits and truth.")],
    live: Annotated[bool, typer.Option("--live", help="Stream in real time, without end, for `meolut run`.")] = False,
    host: Annotated[str | None, typer.Option(help="With --live: this host's name, to serve other computers.")] = None,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="With --host: the CURVE keys.")] = None,
    heartbeat: HeartbeatOption = None,
) -> None:
    """Simulate a station. Writes captures, their orbits, a station file and the truth."""
    from meolut.sim.files import simulate
    from meolut.sim.scenario import Scenario

    settings = Scenario.load(scenario)
    if not live:
        with progress_bar("Simulating") as progress:
            station = simulate(settings, out, progress)
        peers = (out / f"peer{number}" / station.name for number in range(1, len(settings.peers) + 1))
        note(f"Next: meolut replay {' '.join(map(str, [station, *peers]))}")
        return
    if settings.peers:
        raise InputError(f"{scenario}: a live simulation has one station; take out `peers`, or leave out --live")
    from meolut.services.net.security import Security
    from meolut.services.runtime.context import ServiceContext
    from meolut.services.simulator import service

    context = ServiceContext("sky", heartbeat=heartbeat)
    context.stop_on(signal.SIGINT, signal.SIGTERM)
    note(f"Streaming. To receive it: meolut run {out / 'station.yaml'}")
    service.serve(context, settings, out, host, Security(keys))
