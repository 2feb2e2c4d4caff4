"""What the live commands share."""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meolut.cli.output import complain
from meolut.cli.summary import interferer_in_words
from meolut.errors import InputError
from meolut.records import Emitter, from_json

if TYPE_CHECKING:
    from meolut.services.runtime.context import ServiceContext
    from meolut.services.station.live import LiveStation

ArchiveOption = Annotated[Path | None, typer.Option(metavar="PATH", help="The SQLite archive.")]
StateOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for spools and sockets.")]
HeartbeatOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="MEOLUT_HEARTBEAT", help="Touch this file every second while healthy."),
]


def _print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record), flush=True)


def _print_line(record: dict[str, Any]) -> None:
    from meolut.services.alerts.text import TITLES

    if record["type"] == "detection":
        strength = "" if record["cn0_dbhz"] is None else f" at {record['cn0_dbhz']:.0f} dB-Hz"
        text = f"heard{strength} by {', '.join(record['antennas'])}"
        text += f"; no fix: {reason}" if (reason := record.get("no_fix")) else ""
    elif record["type"] == "fix":
        text = f"at {record['lat']:.5f}, {record['lon']:.5f} within {record['ehe_m']:.0f} m ({record['kind']})"
        text += f"; {note}" if (note := record.get("setup_note")) else ""
    elif record["type"] == "alert":
        text = f"ALERT: {TITLES[record['kind']]}"
        if (own := record["beacon"])["lat"] is not None and (not record["fix"] or "encoded" in record["kind"]):
            text += f". Its own GNSS gives {own['lat']:.5f}, {own['lon']:.5f}"
        text += f". It is {place['text']} ({place['position_dm']})" if (place := record.get("place")) else ""
        text += f". It may lie in {', '.join(regions)}" if (regions := record.get("regions")) else ""
    elif record["type"] == "emitter" and isinstance(emitter := from_json(record), Emitter):
        text = interferer_in_words(emitter)
    else:
        return
    print(record["time"][:21], record.get("hex_id", "Interferer"), text, flush=True)


def load(
    path: Path, state: Path | None, archive: Path | None = None, as_json: bool = False, **overrides: Any
) -> "LiveStation":
    """The live station for a station file, with the command line's overrides and any `MEOLUT_OVERLAY` applied."""
    from meolut.services.station.live import LiveStation
    from meolut.settings.paths import default_state
    from meolut.settings.station import Station

    overlay = os.environ.get("MEOLUT_OVERLAY")
    station = Station.load(path, Path(overlay) if overlay else None)
    overrides["archive"] = archive and station.archive.model_copy(update={"path": archive})
    station = station.model_copy(update={key: value for key, value in overrides.items() if value})
    return LiveStation(station, state or station.state or default_state(path), _print_json if as_json else _print_line)


def serve(live: "LiveStation", name: str, heartbeat: Path | None, service: Callable[["ServiceContext"], None]) -> None:
    """Runs one service in this process."""
    from meolut.services.runtime import locks
    from meolut.services.runtime.context import ServiceContext

    live.state.mkdir(0o700, parents=True, exist_ok=True)
    locks.claim(live.state, [name] * (name != "idle"))
    context = ServiceContext(name, live.state, heartbeat)
    context.stop_on(signal.SIGINT, signal.SIGTERM)
    status = 0
    try:
        service(context)
    except (InputError, OSError) as error:
        status = complain(error)
    sys.stdout.flush()
    # Threads of GNU Radio or of a driver may never end, and would abort an ordinary exit.
    os._exit(status)
