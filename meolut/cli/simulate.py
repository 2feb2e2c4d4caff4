from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import note, progress_bar
from meolut.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.yaml", help="See config/ for examples.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the captures, orbits and truth.")],
) -> None:
    """Write simulated captures, their orbits, a station file and the truth."""
    from meolut.sim.files import simulate
    from meolut.sim.scenario import Scenario

    settings = Scenario.load(scenario)
    ours = (out / "truth.jsonl").exists()
    if not ours and any([*out.glob("station.yaml"), *out.glob("ant*.sigmf-*"), *out.glob("orbits.sp3")]):
        raise InputError(f"{out}: holds a station's files that would be overwritten; choose another folder")
    with progress_bar("Simulating") as progress:
        station = simulate(settings, out, progress)
    note(f"Next: meolut replay {station}")
