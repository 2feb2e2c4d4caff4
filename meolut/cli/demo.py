import json
import tempfile
from pathlib import Path

from meolut.cli.output import JsonOption, note, print_table, progress_bar
from meolut.cli.replay import run_replay
from meolut.cli.summary import Summary


def command(as_json: JsonOption = False) -> None:
    """Simulate a station, replay it, and show the fixes beside the truth."""
    import meolut.blocks  # a missing GNU Radio should be said before the wait
    import meolut.sim
    from meolut.sim.files import simulate
    from meolut.sim.scenario import Scenario

    scenario = Scenario.load(Path(meolut.sim.__file__).with_name("demo.yaml"))
    note(f"Simulating {scenario.duration_s:g} s of {scenario.antennas} antennas on a 70 MHz IF, then receiving it.")
    with tempfile.TemporaryDirectory(prefix="meolut-demo-") as folder:
        with progress_bar("Simulating") as progress:
            station = simulate(scenario, Path(folder), progress)
        summary = run_replay(station, as_json)
        if not as_json:
            _compare(summary, station.with_name("truth.jsonl"))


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
