"""A live station of six antennas with 100 active beacons."""

import json
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
import zmq

from benchmarks.harness import heading, row, run_chosen, running, simulated, tree_bytes
from meolut.geo.timescale import NS, parse_utc, to_ns
from meolut.recordings import open_recording, stream
from meolut.records import Json
from meolut.sim.score import read_truth

_RATE_HZ, _BLOCK = 200_000, 10_000
_SCENARIO: Json = {"seed": 3520, "sample_rate_hz": _RATE_HZ, "beacons": {"count": 100, "first_burst_s": [5, 55]}}
# From bit 24 at the beacon to the end of a long burst at the antenna, by the shortest path there is.
_TO_END_S = 0.3 + 0.155
# A burst's length, and what the paths may differ by.
_OVERLAP_S = 0.52 + 0.06


@contextmanager
def _webhook(arrivals: list[tuple[float, Json]]) -> Iterator[str]:
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            arrivals.append((time.time(), json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{hook.server_port}"
        hook.shutdown()


def latency(emitters: Sequence[Json] = ()) -> None:
    """Captures are streamed as radios would, so that no simulator takes the station's cores."""
    arrivals: list[tuple[float, Json]] = []
    with ExitStack() as stack:
        station = stack.enter_context(simulated(_SCENARIO | {"duration_s": 105, "emitters": list(emitters)}, True))
        settings, context, radios = yaml.safe_load(station.read_text()), stack.enter_context(zmq.Context()), []
        for antenna in settings["antennas"]:
            recording = open_recording(station.with_name(antenna["source"]["file"]))
            socket = stack.enter_context(context.socket(zmq.XPUB))
            address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
            antenna["source"] = {"zmq": address, "format": recording.encoding.name, "rate_hz": _RATE_HZ}
            radios.append((socket, recording.captures[0], stack.enter_context(recording.path.open("rb"))))
        station.write_text(yaml.safe_dump(settings | {"alerts": {"webhooks": stack.enter_context(_webhook(arrivals))}}))
        stack.enter_context(running("run", station, "--state", station.parent, "--port", 0))
        for socket, _, _ in radios:
            socket.recv()
        # The wall clock less the captures' time.
        ahead_s = time.time() - max(capture.time_ns or 0 for _, capture, _ in radios) / NS
        began_s = time.time()
        for first in range(0, recording.count, _BLOCK):
            time.sleep(max(began_s + (first + _BLOCK) / _RATE_HZ - time.time(), 0))
            for socket, capture, file in radios:
                time_ns, data = (capture.time_ns or 0) + to_ns(first / _RATE_HZ), file.read(4 * _BLOCK)
                socket.send(stream.build(first, time_ns, capture.center_hz or 0, data))
        sent, alerts = read_truth(station.with_name("truth.jsonl")), list(arrivals)
    delays_s: dict[bool, list[float]] = {True: [], False: []}
    all_s = np.array([parse_utc(burst["time"]) / NS for burst in sent])
    for at_s, alert in alerts:
        times_ns = np.array([parse_utc(burst["time"]) for burst in sent if burst["hex_id"] == alert["hex_id"]])
        sent_s = times_ns[np.abs(times_ns - parse_utc(alert["time"])).argmin()] / NS
        alone = np.sum(np.abs(all_s - sent_s) < _OVERLAP_S) == 1
        delays_s[bool(alone)].append(
            at_s - ahead_s - sent_s - _TO_END_S + 0.08 * (len(alert["detection"]["message"]) == 22)
        )
    heading("Bursts", "Alerts", "Median delay, s", "99th percentile, s")
    for name, alone in (("Alone in time", True), ("Overlapped", False)):
        row(name, len(delays_s[alone]), *np.quantile(delays_s[alone], [0.5, 0.99]))
    row("First alerts without a fix", sum(alert["kind"] == "new" and not alert["fix"] for _, alert in alerts), "", "")


def memory() -> None:
    heading("Minute", "Memory of all processes, MB")
    with TemporaryDirectory(prefix="meolut-bench-") as name:
        (scenario := Path(name, "sky.yaml")).write_text(yaml.safe_dump(_SCENARIO | {"sample_rate_hz": 125e3}))
        with running("simulate", scenario, "--live", "--out", name):
            while not (station := Path(name, "station.yaml")).exists():
                time.sleep(0.1)
            with running("run", station, "--state", name, "--port", 0) as pid:
                for minute in range(2, 31, 2):
                    time.sleep(120)
                    row(minute, tree_bytes(pid) / 1e6)


def latency_among_interferers() -> None:
    latency([{"kind": "tone", "count": 3, "cn0_dbhz": [34, 44]}, {"kind": "voice", "cn0_dbhz": [46, 56]}])


if __name__ == "__main__":
    run_chosen([latency, latency_among_interferers, memory])
