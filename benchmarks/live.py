"""A live station of six antennas with 100 active beacons, beside the simulator that feeds it."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

from benchmarks.harness import heading, row, run_chosen, tree_bytes
from meolut.geo.timescale import NS, parse_utc
from meolut.sim.score import Json, read_truth

_SCENARIO = "{antennas: 6, sample_rate_hz: 200 kHz, beacons: {count: 100, first_burst_s: [20, 70]}}"
# From bit 24 at the beacon to the end of a long burst at the antenna, by the shortest path there is.
_TO_END_S = 0.3 + 0.155


@contextmanager
def _station() -> Iterator[tuple[int, Path, list[tuple[float, Json]]]]:
    """Yields the supervisor's process ID, the truth, and each alert with the time that the webhook got it."""
    arrivals: list[tuple[float, Json]] = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            arrivals.append((time.time(), json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with (
        tempfile.TemporaryDirectory(prefix="meolut-bench-") as name,
        ThreadingHTTPServer(("127.0.0.1", 0), Hook) as hook,
    ):
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        folder, command = Path(name), [sys.executable, "-m", "meolut"]
        (folder / "sky.yaml").write_text(_SCENARIO)
        base = f"{{state: ., console: {{port: 0}}, alerts: {{webhooks: 'http://127.0.0.1:{hook.server_port}'}}}}"
        (folder / "base.yaml").write_text(base)
        processes = [subprocess.Popen([*command, "simulate", f"{name}/sky.yaml", "--live", "--out", name])]
        try:
            while not (folder / "station.yaml").exists():
                time.sleep(0.1)
            variables = os.environ | {"MEOLUT_OVERLAY": f"{name}/base.yaml"}
            processes.append(
                subprocess.Popen([*command, "run", f"{name}/station.yaml"], stdout=subprocess.DEVNULL, env=variables)
            )
            yield processes[1].pid, folder / "truth.jsonl", arrivals
        finally:
            for process in reversed(processes):
                process.terminate()
                process.wait()
            hook.shutdown()


def latency() -> None:
    with _station() as (_, truth, arrivals):
        time.sleep(125)
        sent, alerts = read_truth(truth), list(arrivals)
    delays_s = []
    for at_s, alert in alerts:
        time_ns = parse_utc(alert["time"])
        began_ns = min(
            (parse_utc(b["time"]) for b in sent if b["hex_id"] == alert["hex_id"]), key=lambda ns: abs(ns - time_ns)
        )
        delays_s.append(at_s - began_ns / NS - _TO_END_S + 0.08 * (len(alert["detection"]["message"]) == 22))
    first = [alert for _, alert in alerts if alert["kind"] == "new"]
    heading("Alerts", "First alerts, and those with a fix", "Median delay, s", "99th percentile, s")
    row(len(alerts), f"{len(first)}, {sum(bool(alert['fix']) for alert in first)}", *np.quantile(delays_s, [0.5, 0.99]))


def memory() -> None:
    heading("Minute", "Memory of all processes, MB", "Alerts")
    with _station() as (pid, _, arrivals):
        for minute in range(5, 31, 5):
            time.sleep(300)
            row(minute, tree_bytes(pid) / 1e6, len(arrivals))


if __name__ == "__main__":
    run_chosen([latency, memory])
