"""Faults in a seeded random order, on a live simulated station."""

import os
import random
import signal
import threading
import time
from collections import Counter
from pathlib import Path

import pytest
import yaml
import zmq

from meolut.geo.timescale import NS, parse_utc
from meolut.recordings import stream
from meolut.sim.score import read_truth
from tests.stations import archived, free_port, statuses, until, variant

SKY = {
    "antennas": 3,
    "satellites": 48,
    "sample_rate_hz": 125e3,
    "beacons": {"count": 10, "period_s": 9, "first_burst_s": [8, 40]},
}


class BadClock(threading.Thread):
    """Passes one antenna's stream on, with `error_ns` added to its tags."""

    def __init__(self, upstream):
        super().__init__(daemon=True)
        self.upstream, self.address, self.error_ns, self.done = upstream, f"tcp://127.0.0.1:{free_port()}", 0, False

    def run(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as source, context.socket(zmq.PUB) as sink:
            source.subscribe(b"")
            source.connect(self.upstream)
            sink.linger = 0
            sink.bind(self.address)
            while not self.done:
                if source.poll(100):
                    first, times_ns, centers_hz, data = stream.parse(source.recv())
                    sink.send(stream.build(first, times_ns[first] + self.error_ns, centers_hz[first], data))


class Station:
    def __init__(self, folder, processes, webhook, rng):
        self.folder, self.processes, self.webhook, self.rng = folder, processes, webhook, rng
        antennas = yaml.safe_load((folder / "station.yaml").read_text())["antennas"]
        self.clock = BadClock(antennas[0]["source"]["zmq"])
        self.clock.start()
        antennas[0]["source"]["zmq"] = self.clock.address
        self.keys = {"antennas": antennas, "state": "state", "alerts": {"webhooks": f"http://127.0.0.1:{free_port()}"}}
        self.start()

    def start(self):
        self.path = variant(self.folder / "station.yaml", self.folder / "s.yaml", **self.keys)
        self.process = self.processes.start("run", self.path, "--no-console")
        until(lambda: len(self.children) >= 6)

    @property
    def children(self):
        return list(map(int, Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()))

    def crash(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        time.sleep(0.3)

    def kill_a_service(self):
        os.kill(self.rng.choice(self.children), signal.SIGKILL)

    def pause_a_service(self):
        os.kill(pid := self.rng.choice(self.children), signal.SIGSTOP)
        time.sleep(2)
        os.kill(pid, signal.SIGCONT)

    def start_a_second(self):
        assert self.processes.start("run", self.path).wait(60) == 2

    def jump_the_clock(self):
        self.clock.error_ns = self.rng.choice([5 * 365, -1024 * 7, 30]) * 86_400 * NS

    def refuse_a_beacon(self):
        status, end = self.rng.choice([404, 409, 422]), time.monotonic() + 12
        self.webhook.answer = lambda alert: (status if alert["hex_id"] < "8" and time.monotonic() < end else 200, {})

    def rename_and_correct_the_webhook(self):
        self.crash()
        self.keys["alerts"] = {"webhooks": self.webhook.url}
        self.keys["antennas"][1]["name"] += "b"
        self.start()

    def damage_a_spool(self):
        self.crash()
        for path in self.folder.glob("state/spool/ant3-to-correlator.db*"):
            path.write_bytes(self.rng.randbytes(8192))
        self.start()


@pytest.mark.long
def test_every_beacon_heard_is_alerted_once_with_a_true_time(processes, webhook, tmp_path):
    rng, webhook.up = random.Random(int(os.environ.get("MEOLUT_FAULT_SEED", "1"))), True
    (tmp_path / "sky.yaml").write_text(yaml.safe_dump(SKY))
    processes.start("simulate", tmp_path / "sky.yaml", "--out", tmp_path, "--live")
    until((tmp_path / "station.yaml").exists)
    station, archive = Station(tmp_path, processes, webhook, rng), tmp_path / "state" / "archive.db"
    faults = [
        "kill_a_service",
        "pause_a_service",
        "start_a_second",
        "refuse_a_beacon",
        "rename_and_correct_the_webhook",
    ]
    faults = rng.sample([*faults, "kill_a_service", "damage_a_spool"], 7)
    # Before one restart at least, after which the wrong time is the first that its front end sees.
    faults.insert(rng.randint(0, faults.index("damage_a_spool")), "jump_the_clock")
    for fault in faults:
        time.sleep(rng.uniform(1, 4))
        getattr(station, fault)()
    until(lambda: len({alert["hex_id"] for _, alert in webhook.taken if alert["kind"] == "new"}) == 10, 150)
    until(lambda: "its time tags" in (statuses(archive).get("frontend/ant1", {}).get("time_doubt") or ""))
    station.clock.done = True

    sent = read_truth(tmp_path / "truth.jsonl")
    new = {alert["id"]: alert["hex_id"] for _, alert in webhook.taken if alert["kind"] == "new"}
    assert Counter(new.values()) == Counter({burst["hex_id"] for burst in sent})
    for record in (*(alert for _, alert in webhook.taken), *archived(archive, "detection")):
        errors_ns = [
            abs(parse_utc(record["time"]) - parse_utc(b["time"])) for b in sent if b["hex_id"] == record["hex_id"]
        ]
        assert min(errors_ns) < 3 * NS
