from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import JsonOption, note, print_fixes, print_json, progress_bar


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="`replay --json` output, or a measurement CSV.")],
    station: Annotated[
        Path | None,
        typer.Option(metavar="STATION.yaml", help="Take terrain, reference beacons and the error floor from it."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute fixes from stored measurements."""
    from meolut.locate.stored import read_measurements
    from meolut.locate.tracks import Locator, group_bursts, locator_for
    from meolut.settings.station import ErrorFloor, Station

    settings = Station.load(station) if station else None
    floor = settings.error_floor if settings else ErrorFloor()
    bursts = list(group_bursts(m for path in files for m in read_measurements(path, floor)))
    locator, fixes = locator_for(settings) if settings else Locator(), []
    with progress_bar("Locating") as progress:
        for count, burst in enumerate(bursts):
            for fix in locator.add(burst):
                fixes.append(fix)
                if as_json:
                    print_json(fix)
            progress(count / len(bursts))
    if not fixes:
        note(f"No fix from {len(bursts)} bursts: one burst needs three satellites, and several need two.")
    elif not as_json:
        print_fixes(fixes)
