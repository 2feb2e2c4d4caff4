"""A live station with one antenna at 2.4 MS/s, for docs/performance.md."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import yaml
from gnuradio import blocks, filter, gr

from benchmarks.harness import best_cpu_s, heading, row, run_chosen, running, simulated, tree_bytes, tree_cpu_s
from meolut.geo.timescale import format_utc
from meolut.recordings import open_recording
from meolut.recordings.piped import RTL_TCP_HEADER_BYTES, RTL_TCP_MAGIC
from meolut.records import Json
from meolut.services.archive import export
from meolut.services.archive.store import connect
from meolut.services.console.health import health_at
from meolut.sim import score

_RATE_HZ, _DURATION_S = 2_400_000, 100
_SKY: Json = {
    "duration_s": _DURATION_S,
    "sample_rate_hz": _RATE_HZ,
    "datatype": "cu8",
    "seed": 3500,
    "repeater_noise_db": 2.5,
    "one_antenna": {"downlinks_hz": [1544.1e6, 1544.21e6, 1544.9e6]},
    "beacons": {"count": 40, "cn0_dbhz": [28, 36], "first_burst_s": [0, 50]},
    "emitters": [{"kind": "tone", "cn0_dbhz": 38}, {"kind": "voice", "cn0_dbhz": 48}],
}
# librtlsdr's transfers, and how many of them it holds before it drops samples.
_TRANSFER_BYTES, _TRANSFERS = 1 << 18, 15


def _three_ddcs_cpu_s(path: Path) -> float:
    top, source, floats = gr.top_block(), blocks.file_source(1, str(path)), blocks.interleaved_char_to_complex()
    top.connect(source, floats)
    taps = filter.firdes.low_pass(1, _RATE_HZ, 60e3, 20e3)
    for offset_hz in (-400e3, -290e3, 400e3):
        top.connect(floats, filter.freq_xlating_fir_filter_ccf(16, taps, offset_hz, _RATE_HZ), blocks.null_sink(8))
    return best_cpu_s(top.run, 1)


@contextmanager
def _dongle(station: Path, counts: Counter[str]) -> Iterator[Path]:
    """Serves the recording in real time as `rtl_tcp` would, and yields a station file that listens to it."""
    settings = yaml.safe_load(station.read_text())
    recording = open_recording(station.with_name(settings["antennas"][0]["source"]["file"]))
    transfer_s = _TRANSFER_BYTES / 2 / _RATE_HZ

    def serve() -> None:
        with suppress(OSError), server.accept()[0] as client, recording.path.open("rb") as file:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _TRANSFER_BYTES)
            client.sendall(RTL_TCP_MAGIC.ljust(RTL_TCP_HEADER_BYTES, b"\0"))
            due_s = time.monotonic()
            while data := file.read(_TRANSFER_BYTES):
                due_s += transfer_s
                time.sleep(max(due_s - time.monotonic(), 0))
                late = time.monotonic() - due_s > _TRANSFERS * transfer_s
                counts["dropped" if late else "sent"] += 1
                client.sendall(b"" if late else data)
            counts["ended"] = 1
            time.sleep(60)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        first, address = recording.captures[0], f"127.0.0.1:{server.getsockname()[1]}"
        source = {"rtl_tcp": address, "rate_hz": _RATE_HZ, "center_hz": first.center_hz, "clock": "host"}
        settings["antennas"][0]["source"] = source | {"start": format_utc(first.time_ns or 0)}
        (served := station.with_name("served.yaml")).write_text(yaml.safe_dump(settings))
        yield served


def _rounds(name: str, station: Path, state: Path) -> None:
    """Each round is 10 s, in which the baseline also runs on the whole file."""
    rounds = []
    with running("run", station, "--port", 0, "--state", state) as pid:
        time.sleep(25)
        for _ in range(7):
            began_s, before_s = time.monotonic(), tree_cpu_s(pid)
            stock = _three_ddcs_cpu_s(station.with_name("ant1.sigmf-data")) / _DURATION_S
            time.sleep(max(began_s + 10 - time.monotonic(), 0))
            cores = (tree_cpu_s(pid) - before_s) / (time.monotonic() - began_s)
            rounds.append((cores, stock, cores / stock, tree_bytes(pid) / 1e6))
    row(name, *np.median(rounds, axis=0))


def budget() -> None:
    gr.logging().set_default_level(gr.log_levels.warn)
    heading("The median of seven rounds", "Cores", "Three stock DDCs, cores", "Ratio", "Memory, MB")
    with simulated(_SKY, True) as station:
        _rounds("A file, in real time", station, station.with_name("file"))
        with _dongle(station, Counter()) as served:
            _rounds("rtl_tcp", served, station.with_name("served"))


def overloaded() -> None:
    """The station shares one core with some processes that do nothing but spin."""
    heading(
        "Busy processes", "Transfers dropped, %", "Bursts decoded, %", "Wrong", "Its status says that it sheds work"
    )
    with simulated(_SKY, True) as station:
        for count in (0, 4, 6, 8):
            counts, state = Counter[str](), station.with_name(f"state{count}")
            with ExitStack() as stack:
                pid = stack.enter_context(
                    running("run", stack.enter_context(_dongle(station, counts)), "--port", 0, "--state", state)
                )
                os.sched_setaffinity(pid, {0})
                while not counts["sent"]:
                    time.sleep(0.1)
                for _ in range(count):
                    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
                    stack.callback(busy.kill)
                    os.sched_setaffinity(busy.pid, {0})
                said = False
                while not counts["ended"]:
                    time.sleep(2)
                    said |= "cannot keep up" in " ".join(health_at(state / "archive.db")["problems"])
                time.sleep(8)
            with closing(connect(state / "archive.db")) as database:
                records = list(export.records(database, None, 0, 1 << 62))
            figures = score.decoding_figures(
                *score.attribute(score.read_truth(station.with_name("truth.jsonl")), records, 20)
            )
            dropped = 100 * counts["dropped"] / (counts["dropped"] + counts["sent"])
            row(count, dropped, 100 * figures["decoded"], figures["false"], said)


if __name__ == "__main__":
    run_chosen([budget, overloaded])
