"""The commands that copy a station's archive and state, and put a copy back."""

from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.live import ArchiveOption, StateOption, load
from meolut.cli.output import note
from meolut.cli.replay import StationArgument
from meolut.errors import InputError


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to make. It must not exist yet.")],
    station: Annotated[
        Path | None, typer.Argument(metavar="STATION.yaml", help="The station file, unless --archive is given.")
    ] = None,
    archive: ArchiveOption = None,
    state: StateOption = None,
) -> None:
    """Copy a station's archive and state, even as it runs."""
    from meolut.services.station.backup import back_up

    if station:
        live = load(station, state, archive)
        archive, state = live.archive, live.state
    if not archive:
        raise InputError("give a station file, or --archive PATH")
    note(f"Wrote {out}, with {', '.join(map(str, back_up(archive, state, out)))}.")
    note("It does not hold the station file, keys, secrets or recordings" + ", nor the state" * (not state) + ".")


def restore(
    station: StationArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `meolut backup` wrote.")],
    archive: ArchiveOption = None,
    state: StateOption = None,
) -> None:
    """Restore a backup into a station that is stopped."""
    from meolut.services.station import backup

    live = load(station, state, archive)
    live.state.mkdir(0o700, parents=True, exist_ok=True)
    live.claim()
    for path in backup.restore(folder, live.archive, live.state):
        note(f"The file that was there is kept as {path}.")
    note(f"Restored {live.archive}.")
