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
    from meolut.locate.locator import locator_for
    from meolut.locate.stored import read_measurements
    from meolut.locate.tracks import group_bursts
    from meolut.settings.station import LocatingStation

    settings = LocatingStation.load(station) if station else LocatingStation()
    floor = None if settings.default_floor else settings.error_floor
    bursts = list(group_bursts(m for path in files for m in read_measurements(path, floor)))
    locator, fixes = locator_for(settings), []
    with progress_bar("Locating") as progress:
        for count, burst in enumerate(bursts):
            for fix in locator.add(burst):
                fixes.append(fix)
                if as_json:
                    print_json(fix)
            progress(count / len(bursts))
    for problem in locator.calibration.references.problems(None):
        note(f"{problem[0].upper()}{problem[1:]}.")
    if not fixes:
        note(f"No fix from {len(bursts)} bursts: one burst needs three satellites, and several need two.")
    elif not as_json:
        print_fixes(fixes)
