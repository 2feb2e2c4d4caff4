"""Peak memory against the length of the input."""

import json
import os
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

from benchmarks.harness import heading, meolut, row, run_chosen, simulated, tree, tree_bytes, tree_cpu_s
from meolut.beacon import fgb
from meolut.geo.catalogue import Repeater
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json
from meolut.services.alerts.service import AlertService
from meolut.services.station.replay import replay
from meolut.settings.loader import load
from meolut.settings.station import Station
from meolut.sim import files
from meolut.sim.constellation import Constellation
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky
from meolut.waveforms.fgb import modulation

_REPEATER = Repeater(1138.05e6, 40e-6, False)


def large_recording() -> None:
    """10 GB at 2.4 MS/s, with the band off centre and a burst every 50 s."""
    rate_hz, rng = 2_400_000, np.random.default_rng(1)
    noise = rng.standard_normal(2 * rate_hz, np.float32).view(np.complex64)
    levels = 2.0 * fgb.from_hex(fgb.encode({"protocol": "std_test", "country": 227})).bits() - 1
    mixer = np.exp(2j * np.pi * 437e3 * np.arange(rate_hz) / rate_hz)
    burst = 0.1 * modulation.envelope(levels, modulation.Shape(), -0.4, rate_hz, rate_hz) * mixer
    with tempfile.TemporaryDirectory(prefix="meolut-bench-") as folder:
        path = Path(folder, f"gqrx_20260101_120000_405600000_{rate_hz}_fc.raw")
        with path.open("wb") as file:
            for second in range(525):
                (noise if second % 50 else (noise + burst).astype(np.complex64)).tofile(file)
        run = meolut("decode", path, "--json", watch_memory=True)
        heading("Recording, GB", "Bursts found of 11", "Time, s", "Peak memory, MB")
        row(path.stat().st_size / 1e9, len(run.records), run.wall_s, run.peak_bytes / 1e6)


def long_replay() -> None:
    heading("Replay of six antennas at 200 kS/s, s", "Time, s", "Peak memory, MB")
    for duration_s in (25, 100):
        with simulated(
            {"duration_s": duration_s, "datatype": "ci8", "beacons": {"count": duration_s // 2}}, True
        ) as station:
            run = meolut("replay", station, "--json", watch_memory=True)
            row(duration_s, run.wall_s, run.peak_bytes / 1e6)


def _day_of_captures(folder: Path) -> Path:
    """No satellite stays up all day, so 24 scenarios, each with new beacons, are joined into one recording."""
    sky = {"one_antenna": {}, "duration_s": 1, "captures": 36, "capture_period_s": 100, "sample_rate_hz": 125e3}
    sky |= {"datatype": "ci8", "satellites": 18, "flawless": False, "beacons": {"count": 2, "cn0_dbhz": [30, 40]}}
    sky |= {"repeater_noise_db": 2.5}
    captures: list[Json] = []
    with (folder / "ant1.sigmf-data").open("wb") as data, patch.object(Sky, "_repeater", return_value=_REPEATER):
        for hour in range(24):
            scenario = Scenario.model_validate(sky | {"seed": hour, "start": f"2026-03-01T{hour:02d}:00:00Z"})
            station = files.simulate(scenario, folder / str(hour))
            meta, first = json.loads(station.with_name("ant1.sigmf-meta").read_text()), data.tell() // 2
            captures += [c | {"core:sample_start": c["core:sample_start"] + first} for c in meta["captures"]]
            data.write(station.with_name("ant1.sigmf-data").read_bytes())
    (folder / "ant1.sigmf-meta").write_text(json.dumps(meta | {"captures": captures}))
    settings = files.station_settings(scenario, dict.fromkeys(Constellation(count=18).satellites, _REPEATER), [])
    antennas = yaml.safe_load(station.read_text())["antennas"]
    orbits = [f"{hour}/orbits.sp3" for hour in range(24)]
    (folder / "day.yaml").write_text(yaml.safe_dump(settings | {"orbits": orbits, "antennas": antennas}))
    return folder / "day.yaml"


def day() -> None:
    """One antenna that hears all, for one second in every hundred. Every status that it sends is read."""
    heading("Hour", "Detections", "CPU so far, s", "Memory that no file backs, MB", "Open files")
    problems, passed, pid, store = Counter[str](), Counter[str](), os.getpid(), AlertService._note

    def note(service: AlertService, status: Any) -> None:
        findings = status.get("findings", [])
        problems.update([*status["problems"], *(each["text"] for each in findings if each["ok"] is False)])
        passed.update(each["check"] for each in findings if each["ok"])
        store(service, status)

    with tempfile.TemporaryDirectory(prefix="meolut-bench-") as folder, patch.object(AlertService, "_note", note):
        with ProcessPoolExecutor(1) as pool:
            path = pool.submit(_day_of_captures, Path(folder)).result()
        records = replay(load(path, Station), path.with_name("station.db"))
        times_ns = (parse_utc(record["time"]) for record in records if record["type"] == "detection")
        first_ns, hours = next(times_ns), [1, 4, 8, 12, 16, 20, 23.8]
        for count, time_ns in enumerate(times_ns, 2):
            if hours and time_ns - first_ns > hours[0] * 3600 * NS:
                opened = sum(len(list(Path(f"/proc/{each}/fd").iterdir())) for each in tree(pid))
                row(hours.pop(0), count, tree_cpu_s(pid), tree_bytes(pid, "Pss_Anon") / 1e6, opened)
    row("Times that each check passed", dict(passed))
    row("Problems", len(problems), *problems.most_common(5))


if __name__ == "__main__":
    run_chosen([large_recording, long_replay, day])
