"""Faults in a seeded random order, on a live simulated station."""

import contextlib
import json
import os
import random
import shutil
import signal
import sqlite3
import threading
import time
from pathlib import Path

import pytest
import yaml
import zmq

from meolut.geo.timescale import NS, parse_utc
from meolut.recordings import stream
from meolut.services.console.health import health_at
from meolut.services.net import link
from meolut.services.net.messages import BurstRecords
from meolut.services.net.wiring import Wiring
from meolut.settings.operation import Network
from meolut.sim.score import read_truth
from tests.stations import archived, free_port, shifted, statuses, until, variant

SKY = {
    "antennas": 3,
    "satellites": 48,
    "sample_rate_hz": 125e3,
    "beacons": {"count": 10, "period_s": 9, "encodes_position": True, "first_burst_s": [8, 40]},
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
        alerts = {"webhooks": f"http://127.0.0.1:{free_port()}", "folder": "alerts"}
        self.keys, self.archive = (
            {"antennas": antennas, "state": "state", "alerts": alerts},
            folder / "state/archive.db",
        )
        self.peer = link.Sender("correlator of a peer", Wiring(Network(), folder / "state").address("locator"))
        # Every beacon whose burst was decoded, and every alert raised, in any archive that the station has had.
        self.heard, self.raised = set(), {}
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
        self.keys["alerts"]["webhooks"] = self.webhook.url
        self.keys["antennas"][1]["name"] += "b"
        self.start()

    def take_stock(self):
        records = archived(self.archive)
        self.heard |= {record["hex_id"] for record in records if record["type"] == "detection"}
        self.raised |= {record["id"]: record for record in records if record["type"] == "alert"}
        return records

    def from_a_peer(self, change):
        """Sends one of the station's own bursts back to it, changed."""
        measurement = until(lambda: archived(self.archive, "measurement"))[-1]
        detection = [r for r in archived(self.archive, "detection") if r["hex_id"] == measurement["hex_id"]][-1]
        self.peer.send(BurstRecords(records=change([detection, measurement])))
        self.peer.drain(60)

    def hear_a_burst_from_tomorrow(self):
        self.from_a_peer(lambda records: shifted(records, 86_400 * NS))

    def hear_a_burst_that_cannot_be_located(self):
        self.from_a_peer(lambda records: [records[0], *(record | {"foa_hz": 1.0} for record in records[1:])])

    def redirect_the_webhook(self):
        end = time.monotonic() + 8
        self.webhook.answer = lambda alert: (301, {"Location": "/moved"}) if time.monotonic() < end else (200, {})

    def block_the_alert_folder(self):
        until((folder := self.folder / "alerts").exists)
        folder.rename(moved := folder.with_name("moved"))
        with contextlib.suppress(OSError):
            folder.touch()
        time.sleep(3)
        if folder.is_file():
            folder.unlink()
        shutil.copytree(moved, folder, dirs_exist_ok=True)

    def damage_the_archive(self):
        until(self.take_stock)
        with contextlib.closing(sqlite3.connect(self.archive, timeout=30)) as database:
            database.executescript("DROP TABLE status")
        until(lambda: list(self.archive.parent.glob("archive.db.damaged-*")) and statuses(self.archive))

    def damage_a_spool(self):
        self.crash()
        for path in self.folder.glob("state/spool/ant3-to-correlator.db*"):
            path.write_bytes(self.rng.randbytes(8192))
        self.start()


@pytest.mark.long
def test_every_decoded_burst_leads_to_its_alerts_at_every_target_or_to_a_problem(processes, webhook, tmp_path):
    rng, webhook.up = random.Random(int(os.environ.get("MEOLUT_FAULT_SEED", "1"))), True
    (tmp_path / "sky.yaml").write_text(yaml.safe_dump(SKY))
    processes.start("simulate", tmp_path / "sky.yaml", "--out", tmp_path, "--live")
    until((tmp_path / "station.yaml").exists)
    station, archive = Station(tmp_path, processes, webhook, rng), tmp_path / "state" / "archive.db"

    def missing():
        """For each target, the alerts that have not reached it; then the beacons that were heard and raised none."""
        station.take_stock()
        filed = {json.loads(path.read_text())["id"] for path in tmp_path.glob("alerts/*.json")}
        alerted = {alert["hex_id"] for alert in station.raised.values() if alert["kind"] == "new"}
        return *(station.raised.keys() - got for got in (filed, dict(webhook.taken))), station.heard - alerted

    until(archive.exists)
    faults = [
        "kill_a_service",
        "pause_a_service",
        "start_a_second",
        "refuse_a_beacon",
        "rename_and_correct_the_webhook",
        "kill_a_service",
        "damage_a_spool",
        "hear_a_burst_from_tomorrow",
        "hear_a_burst_that_cannot_be_located",
        "redirect_the_webhook",
        "block_the_alert_folder",
        "damage_the_archive",
    ]
    rng.shuffle(faults)
    # Before one restart at least, after which the wrong time is the first that its front end sees.
    faults.insert(rng.randint(0, faults.index("damage_a_spool")), "jump_the_clock")
    for fault in faults:
        time.sleep(rng.uniform(1, 3))
        getattr(station, fault)()
        until(lambda: not any(missing()) or health_at(archive)["problems"], 20)
    until(lambda: len({alert["hex_id"] for _, alert in webhook.taken if alert["kind"] == "new"}) == 10, 150)
    until(lambda: "its time tags" in (statuses(archive).get("frontend/ant1", {}).get("time_doubt") or ""))
    until(lambda: not any(missing()))
    until(lambda: "service failed on 1 message" in " ".join(health_at(archive)["problems"]), 20)
    station.clock.done = True

    sent, wrong = read_truth(tmp_path / "truth.jsonl"), []
    new = {alert["id"]: alert["hex_id"] for _, alert in webhook.taken if alert["kind"] == "new"}
    assert sorted(new.values()) == sorted({burst["hex_id"] for burst in sent})
    for record in (*(alert for _, alert in webhook.taken), *archived(archive, "detection")):
        errors_ns = [
            abs(parse_utc(record["time"]) - parse_utc(b["time"])) for b in sent if b["hex_id"] == record["hex_id"]
        ]
        # The burst from tomorrow is given the time at which it came.
        wrong += [record["time"]] * (min(errors_ns) > 3 * NS)
    assert len(set(wrong)) <= 1
    assert all(abs(parse_utc(text) - time.time_ns()) < 600 * NS for text in wrong)
