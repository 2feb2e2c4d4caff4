import contextlib
import os
import resource
import signal
import sqlite3
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest
import zmq

from meolut.services.net import link
from meolut.services.net.messages import FROM_CORRELATOR, BurstRecords, End
from meolut.services.net.security import Security, make_keys
from meolut.services.net.wire import RawMessage
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Network
from meolut.sim.score import read_truth, score
from tests.stations import archived, free_port, statuses, until, variant


@pytest.mark.long
def test_services_start_in_any_order_and_survive_kill_9(simulate, processes, webhook, tmp_path):
    simulated = simulate(antennas=3, duration_s=14, beacons={"count": 5, "cn0_dbhz": 42, "period_s": [3, 3.5]})
    make_keys(tmp_path / "keys")
    network = {name: f"tcp://127.0.0.1:{free_port()}" for name in ("correlator", "locator", "alerts")}
    alerts = {"webhooks": webhook.url, "folder": "alerts"}
    station = variant(simulated, tmp_path / "s.yaml", network=network | {"keys": "keys"}, alerts=alerts, state="state")
    archive, truth = tmp_path / "state" / "archive.db", read_truth(simulated.with_name("truth.jsonl"))
    for name in ("ant2", "ant1", "ant3"):
        processes.start("frontend", station, name)
    running = {name: processes.start(name, station) for name in ("locator", "alerts", "correlator")}
    for count, name in enumerate(("correlator", "locator", "alerts"), 1):
        until(lambda count=count: len(archived(archive, "detection")) >= 3 * count)
        running[name].kill()
        running[name].wait()
        running[name] = processes.start(name, station)
    until(lambda: len(archived(archive, "measurement")) == 3 * len(truth))
    webhook.up = True
    raised = archived(archive, "alert")
    until(lambda: len(webhook.taken) >= len(raised))

    figures = score(simulated.with_name("truth.jsonl"), archived(archive))
    assert (figures["decoded"], figures["false"], figures["duplicates"], figures["single_within_5km"]) == (1, 0, 0, 1)
    kinds = Counter((alert["hex_id"], alert["kind"]) for alert in raised if alert["kind"] in ("new", "confirmed"))
    assert list(kinds.values()) == [1] * 10
    assert sorted(key for key, _ in webhook.taken) == sorted(alert["id"] for alert in raised)
    assert len(list(tmp_path.glob("alerts/*.json"))) == len(list(tmp_path.glob("alerts/*.txt"))) == len(raised)
    assert "cannot deliver to the webhook at 127.0.0.1" in processes.log
    for process in running.values():
        process.terminate()
        assert process.wait(20) == 0


@pytest.fixture(scope="module")
def three_bursts(simulate):
    return simulate(antennas=3, duration_s=5, beacons={"count": 3, "cn0_dbhz": 42, "first_burst_s": [0.5, 3]})


@pytest.mark.long
def test_a_front_end_that_starts_late_completes_every_burst(three_bursts, processes, tmp_path):
    station, archive = variant(three_bursts, tmp_path / "s.yaml", state="state"), tmp_path / "state" / "archive.db"
    for name in ("locator", "alerts", "correlator"):
        processes.start(name, station)
    # Once the correlator has given up on all three, it closes each burst as soon as it can.
    until(lambda: any(name.endswith("correlator") for name in statuses(archive)))
    time.sleep(7)
    for name, measurements in (("ant1", 3), ("ant2", 6), ("ant3", 9)):
        assert processes.start("frontend", station, name).wait(60) == 0
        until(lambda count=measurements: len(archived(archive, "measurement")) == count, 30)
    assert [len(fix["satellites"]) for fix in archived(archive, "fix")] == [3] * 3


@pytest.mark.long
def test_a_front_end_whose_file_has_ended_waits_for_the_correlator(three_bursts, processes, tmp_path):
    station, archive = variant(three_bursts, tmp_path / "s.yaml", state="state"), tmp_path / "state" / "archive.db"
    front_end = processes.start("frontend", station, "ant1")
    with pytest.raises(subprocess.TimeoutExpired):
        front_end.wait(18)
    for name in ("locator", "alerts", "correlator"):
        processes.start(name, station)
    assert front_end.wait(60) == 0
    until(lambda: len(archived(archive, "detection")) == 3, 30)


@pytest.mark.long
def test_a_dead_or_stalled_front_end_is_restarted_and_a_signal_stops_everything(processes, tmp_path):
    # A live sky follows the clock, and 24 satellites do not keep five high enough at every hour.
    sky = "{antennas: 5, satellites: 48, sample_rate_hz: 125k, beacons: {count: 2, period_s: 3}}"
    (tmp_path / "sky.yaml").write_text(sky)
    processes.start("simulate", tmp_path / "sky.yaml", "--out", tmp_path, "--live")
    until((tmp_path / "station.yaml").exists)
    archive = tmp_path / "a.db"
    supervisor = processes.start(
        "run", variant(tmp_path / "station.yaml", tmp_path / "s.yaml", state="state"), "--archive", archive
    )
    until(lambda: any(len(fix["satellites"]) == 5 for fix in archived(archive, "fix")))
    children = Path(f"/proc/{supervisor.pid}/task/{supervisor.pid}/children").read_text().split()
    before = len(archived(archive, "fix"))
    os.kill(int(children[-1]), signal.SIGKILL)
    os.kill(int(children[-2]), signal.SIGSTOP)
    until(lambda: len(archived(archive, "fix")) > before + 4)
    assert "stopped answering" not in processes.log
    until(lambda: all(statuses(archive)[f"frontend/ant{n}"]["counters"]["restarts"] for n in (4, 5)))

    supervisor.send_signal(signal.SIGINT)
    assert supervisor.wait(60) == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(supervisor.pid, 0)
    assert not statuses(archive)["alerts/alerts"]["running"]


@pytest.mark.long
def test_a_full_disk_and_bad_frames_do_not_stop_alerts(bursts, processes, meolut, webhook, tmp_path):
    address, webhook.up = f"tcp://127.0.0.1:{free_port()}", True
    station = variant(
        bursts[0], tmp_path / "s.yaml", network={"alerts": address}, alerts={"webhooks": webhook.url}, state="."
    )
    service, archive = processes.start("alerts", station), tmp_path / "archive.db"
    until(lambda: statuses(archive))
    # No file may grow past this, which the archive has already.
    resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
    with zmq.Context.instance().socket(zmq.DEALER) as stranger:
        stranger.connect(address)
        for frames in ([b"junk"], [b"meolut/1", b"\x80", bytes(9 << 20)]):
            stranger.send_multipart(frames)
        sender = link.Sender("locator", address)
        for records in ([{"type": "detection"}], *bursts[1]):
            sender.send(BurstRecords(records=records))
        until(lambda: sender.pump() or len(webhook.taken) == 2)
    assert archived(archive) == []
    assert until(lambda: "Cannot write" in meolut("status", station, "--check", status=1).stdout)
    assert len(sender.spool) == 2
    resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    sender.drain(30)
    assert len(archived(archive, "alert")) == len(webhook.taken) == 2
    counters = until(lambda: (c := statuses(archive)["alerts/alerts"]["counters"]).get("disk_errors") and c)
    assert counters["malformed"] == 3
    assert "Free some disk space" in processes.log


def test_an_unknown_key_is_refused(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    for name in ("ours", "theirs"):
        make_keys(tmp_path / name)
    with contextlib.closing(link.Receiver(address, FROM_CORRELATOR, Security(tmp_path / "ours"))) as receiver:
        senders = [
            link.Sender("unknown", address, None, Security(tmp_path / "theirs"), tmp_path / "ours" / "station.key"),
            link.Sender("keyless", address),
            link.Sender("known", address, None, Security(tmp_path / "ours")),
        ]
        heard = []

        def exchange():
            for sender in senders:
                sender.send(End())
                sender.pump()
            heard.extend(delivery.sender for delivery, _ in receiver.receive())
            return len(heard) > 10

        until(exchange)
    assert set(heard) == {"known"}
    assert (tmp_path / "ours" / "station.key_secret").stat().st_mode & 0o077 == 0


def test_an_open_link_beyond_loopback_takes_a_setting(bursts, meolut, tmp_path):
    network = {"correlator": "tcp://192.0.2.1:5406"}
    assert "meolut keys" in meolut("check", variant(bursts[0], tmp_path / "s.yaml", network=network), status=2).stderr
    meolut("check", variant(bursts[0], tmp_path / "s.yaml", network=network | {"open": True}))


def test_a_spool_outlives_its_process_and_is_bounded(tmp_path):
    from meolut.services.net.spool import DiskSpool

    context = ServiceContext("test")
    spool = DiskSpool(tmp_path / "s.db", 10_000, context.report_problem)
    for number in range(15):
        spool.append(RawMessage({"n": number}, bytes(990)))
    spool.release(spool.first + 2)
    again = DiskSpool(tmp_path / "s.db", 10_000, context.report_problem)
    assert [again.get(number).header["n"] for number in range(again.first, again.end)] == list(range(7, 15))
    assert context.counters["dropped"] == 5


def test_a_damaged_spool_is_set_aside_and_said_to_be(tmp_path):
    context = ServiceContext("test", tmp_path)
    (tmp_path / "spool").mkdir()
    (tmp_path / "spool" / "ant1.db").write_bytes(b"no database" * 999)
    Wiring(Network(), tmp_path).spool(context, "ant1").append(RawMessage({"n": 1}, b"kept"))
    later = ServiceContext("test", tmp_path)
    assert Wiring(Network(), tmp_path).spool(later, "ant1").get(0).payload == b"kept"
    (kept,), (problem,) = list(tmp_path.glob("spool/*.damaged-*")), later.status(0)["problems"]
    assert kept.read_bytes() == b"no database" * 999
    assert "was damaged" in problem
    kept.unlink()
    assert later.status(0)["problems"] == []


def spooled_snippets(path):
    uri = f"file:{path}?mode=ro"
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        return database.execute("SELECT count(*) FROM spool WHERE length(payload) > 10000").fetchone()[0]


@pytest.mark.long
def test_a_renamed_station_drains_its_spools_past_a_damaged_archive_and_runs_once(bursts, processes, meolut, tmp_path):
    station = variant(bursts[0], tmp_path / "s.yaml", state=".")
    for name in ("ant1", "ant2", "ant3"):
        processes.start("frontend", station, name)
    spools = [tmp_path / "spool" / f"ant{n}-to-correlator.db" for n in (1, 2, 3)]
    until(lambda: all(spooled_snippets(path) == 2 for path in spools))
    time.sleep(1)
    assert "front end ant2 is already run by `meolut frontend`" in meolut("frontend", station, "ant2", status=2).stderr
    processes.kill_all()

    os.mkfifo(tmp_path / "silent")
    source = {"pipe": "silent", "rate_hz": 125e3, "center_hz": 1544.1e6}
    renamed = {
        "station": lambda site: site | {"name": "new"},
        "antennas": [{"name": "b", "satellite": "E01", "source": source}],
    }
    station, archive = variant(bursts[0], tmp_path / "s.yaml", state=".", **renamed), tmp_path / "archive.db"
    archive.write_bytes(b"SQLite format 3\0" + bytes(range(256)) * 99)
    with (tmp_path / "silent").open("r+b", 0):
        first = processes.start("run", station)
        until(lambda: len(archived(archive, "measurement")) == 6 and not any(path.exists() for path in spools))
        assert f"`meolut run`, process {first.pid}" in meolut("run", station, status=2).stderr
        meolut("locator", station, status=2)
        assert "archive.db was damaged" in meolut("status", station, "--check", status=1).stdout
    assert [alert["kind"] for alert in archived(archive, "alert")].count("new") == 2
    assert next(tmp_path.glob("archive.db.damaged-*")).stat().st_size > 25_000
