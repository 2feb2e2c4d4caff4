"""Serves a simulated sky in real time as a station's hardware would: sample streams, and rotators to steer."""

import contextlib
import json
import socketserver
import threading
import time
from pathlib import Path

import yaml
import zmq

from meolut.geo.timescale import NS, format_utc
from meolut.recordings import stream
from meolut.services.net.security import Security
from meolut.services.runtime.context import ServiceContext
from meolut.sim import files
from meolut.sim.beacons import Transmission
from meolut.sim.live import Dish, LiveSky
from meolut.sim.scenario import Scenario

_BLOCK_S = 0.05
_ORBITS_EVERY_S = 6 * 3600
_SAMPLE_PORT, _ROTATOR_PORT = 5410, 5510
_MAX_TRUTH_BYTES = 20 << 20


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True


def _rotator(dish: Dish, host: str, port: int) -> int:
    """Serves the rotctld commands that the station uses, and returns the port."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(OSError, ValueError):
                while words := self.rfile.readline(100).split():
                    reply = "RPRT 0\n"
                    if words[0] == b"P":
                        azimuth_deg, elevation_deg = map(float, words[1:])
                        dish.wanted = azimuth_deg, elevation_deg
                    elif words[0] == b"p":
                        reply = f"{dish.azimuth_deg:.2f}\n{dish.elevation_deg:.2f}\n"
                    elif words[0] == b"S":
                        dish.wanted = dish.azimuth_deg, dish.elevation_deg
                    else:
                        reply = "RPRT -4\n"
                    self.wfile.write(reply.encode())

    server = _Server((host, port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return int(server.server_address[1])


def _replace(path: Path, text: str) -> None:
    path.with_suffix(".new").write_text(text, "utf-8")
    path.with_suffix(".new").replace(path)


def serve(context: ServiceContext, scenario: Scenario, folder: Path, host: str | None, security: Security) -> None:
    """Streams a scenario until told to stop, and writes its station file in `folder`.

    With a `host`, other computers can listen.
    """
    files.claim(folder)
    truth = folder / "truth.jsonl"
    truth.touch()

    def note_truth(burst: Transmission) -> None:
        sent = {"time": format_utc(burst.time_ns), "hex_id": burst.beacon.hex_id, "message": burst.beacon.message}
        with truth.open("a" if truth.stat().st_size < _MAX_TRUTH_BYTES else "w") as file:
            file.write(json.dumps(sent | {"lat": burst.lat, "lon": burst.lon, "height_m": burst.height_m}) + "\n")

    sky = LiveSky(scenario, (time.time_ns() // NS + 1) * NS, note_truth)
    sockets, antennas = [], []
    for index in range(scenario.streams):
        sockets.append(socket := zmq.Context().socket(zmq.PUB))
        socket.sndhwm = 100
        security.bind(socket, f"tcp://{host}:{_SAMPLE_PORT + index}" if host else "tcp://127.0.0.1:*")
        address = f"tcp://{host}:{_SAMPLE_PORT + index}" if host else socket.getsockopt_string(zmq.LAST_ENDPOINT)
        source = {"zmq": address, "format": scenario.encoding.name, "rate_hz": scenario.sample_rate_hz}
        entry = {"satellite": "all", "source": source | {"clock": "host"}}
        if sky.dishes:
            port = _rotator(sky.dishes[index], *(("", _ROTATOR_PORT + index) if host else ("127.0.0.1", 0)))
            entry = {"satellite": "auto", "source": source, "rotator": f"{host or '127.0.0.1'}:{port}"}
        antennas.append({"name": f"ant{index + 1}"} | entry)
    references = [beacon for _, beacon in sky.next_ns if beacon.group.reference]
    settings = files.station_settings(scenario, sky.repeaters, references) | {"antennas": antennas}
    first = 0
    count = round(scenario.sample_rate_hz * _BLOCK_S)
    orbits_at = -float("inf")
    while not context.stopping:
        time_ns = sky.start_ns + round(first * NS / scenario.sample_rate_hz)
        if time.monotonic() - orbits_at > _ORBITS_EVERY_S:
            files.write_orbits(folder / "orbits.part", sky.constellation, time_ns, 2 * _ORBITS_EVERY_S)
            (folder / "orbits.part").replace(folder / "orbits.sp3")
            _replace(folder / "station.yaml", yaml.safe_dump(settings, sort_keys=False, default_flow_style=None))
            orbits_at = time.monotonic()
        blocks = sky.block(first, count)
        time.sleep(max(time_ns / NS + _BLOCK_S - time.time(), 0))
        for socket, block in zip(sockets, blocks, strict=True):
            socket.send(stream.build(first, time_ns, sky.center_hz, scenario.encoding.encode(block)))
        first += count
        context.status_due()
