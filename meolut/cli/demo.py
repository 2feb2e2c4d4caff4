"""The `demo` command."""

import json
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from meolut.cli.live import load
from meolut.cli.output import JsonOption, note, print_table, progress_bar
from meolut.cli.replay import ReportOption, run_replay, show_end
from meolut.cli.summary import Summary

if TYPE_CHECKING:
    from meolut.sim.scenario import Scenario


def command(
    live: Annotated[bool, typer.Option("--live", help="Run it in real time, with the console, until Ctrl-C.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The console's port, with --live.")] = 8406,
    one_antenna: Annotated[bool, typer.Option("--one-antenna", help="Simulate one antenna, not dishes.")] = False,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a simulated station's fixes beside the truth."""
    import meolut.blocks  # a missing GNU Radio should be said before the wait
    import meolut.sim
    from meolut.sim.files import simulate
    from meolut.sim.scenario import OneAntenna, Scenario

    name = "demo-live.yaml" if live else "demo-one-antenna.yaml" if one_antenna else "demo.yaml"
    scenario = Scenario.load(Path(meolut.sim.__file__).with_name(name))
    if live and one_antenna:
        scenario = scenario.model_copy(update={"one_antenna": OneAntenna(), "satellites": 30})
    with tempfile.TemporaryDirectory(prefix="meolut-demo-") as folder:
        if live:
            _run_live(scenario, Path(folder), port, as_json)
            return
        heard_by = "one antenna on a cheap radio" if one_antenna else f"{scenario.antennas} antennas on a 70 MHz IF"
        note(f"Simulating {scenario.duration_s:g} s of {heard_by}, then receiving it.")
        with progress_bar("Simulating") as progress:
            station = simulate(scenario, Path(folder), progress)
        summary = run_replay([station], as_json, None, report)
        if not as_json:
            _compare(summary, station.with_name("truth.jsonl"))
        show_end(None, report)


def _run_live(scenario: "Scenario", folder: Path, port: int, as_json: bool) -> None:
    from meolut.services.net.security import Security
    from meolut.services.runtime.context import ServiceContext
    from meolut.services.runtime.processes import ServiceProcess
    from meolut.services.simulator import service
    from meolut.settings.operation import Console

    child = ServiceProcess(
        ServiceContext("sky"), lambda context: service.serve(context, scenario, folder, None, Security())
    )
    try:
        while not (folder / "station.yaml").exists():
            if failure := child.failure():
                raise failure
            time.sleep(0.1)
        note("A simulated station is starting; its first beacons come in about 15 s. Ctrl-C stops it.")
        load(folder / "station.yaml", folder, as_json=as_json).run_all(Console(port=port))
    finally:
        child.kill()


def _compare(summary: Summary, truth: Path) -> None:
    from meolut.geo.frames import distance_m

    rows = []
    for sent in map(json.loads, truth.read_text().splitlines()):
        hex_id = sent["hex_id"]
        fix = summary.fixes.get(hex_id)
        error = f"{distance_m(fix.lat, fix.lon, sent['lat'], sent['lon']):5.0f} m" if fix else ""
        strongest_dbhz = max(link["cn0_dbhz"] for link in sent["links"])
        place = f"{sent['lat']:9.5f}", f"{sent['lon']:10.5f}"
        rows.append((hex_id, f"{strongest_dbhz:.1f}", *place, *summary.position(hex_id), error))
    print_table(("Beacon", "dB-Hz", "True lat", "True lon", "Fix lat", "Fix lon", "95 % radius", "Error"), rows)
