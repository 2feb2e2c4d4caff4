"""Files that release 0.1.0 wrote; README.md lists them."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest

from meolut.geo.frames import distance_m
from meolut.records import from_json, to_json
from meolut.services.archive.store import connect
from meolut.services.console import views
from meolut.services.net import link, messages, wire
from meolut.services.net.security import Security
from meolut.sim.score import read_truth
from tests.release import holds
from tests.stations import archived, free_port, until, variant


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.tar.xz"), tmp_path)
    return tmp_path


def of_type(records, kind):
    return [record for record in records if record["type"] == kind]


def assert_the_burst_was_located(records, old):
    (sent,), (detection,), (fix,) = (
        read_truth(old / "sky/truth.jsonl"),
        of_type(records, "detection"),
        of_type(records, "fix"),
    )
    assert (detection["message"], len(of_type(records, "measurement"))) == (sent["message"], 3)
    assert distance_m(fix["lat"], fix["lon"], sent["lat"], sent["lon"]) < min(fix["ehe_m"], 1000)


def test_the_scenario_gives_the_same_signals(old, meolut):
    meolut("simulate", old / "scenario.yaml", "--out", old / "again")
    (before,), (now,) = (read_truth(old / name / "truth.jsonl") for name in ("sky", "again"))
    assert [now[key] for key in ("time", "message")] == [before[key] for key in ("time", "message")]
    assert [k["foa_hz"] for k in now["links"]] == pytest.approx([k["foa_hz"] for k in before["links"]], abs=1e-4)
    assert_the_burst_was_located(meolut("replay", old / "again/station.yaml", "--json").records, old)


@pytest.mark.parametrize("folder", ["sky", "snippets"])
def test_station_files_and_recordings_replay_with_every_key(old, meolut, folder):
    records = meolut("replay", old / folder / "station.yaml", "--json").records
    assert_the_burst_was_located(records, old)
    for before, now in zip(read_truth(old / "snippets.jsonl"), records, strict=True):
        assert before.keys() <= now.keys()
        assert [now[key] for key in ("type", "version", "hex_id")] == [before[k] for k in ("type", "version", "hex_id")]


def test_a_recording_of_baseband(old, meolut):
    (detection,) = of_type(meolut("replay", old / "baseband/station.yaml", "--json").records, "detection")
    assert detection["message"] == read_truth(old / "sky/truth.jsonl")[0]["message"]


def test_records_are_read_whole_and_located_again(old, meolut):
    records = read_truth(old / "records.jsonl")
    assert {r["type"] for r in records} == {"detection", "measurement", "fix", "alert", "calibration", "emitter"}
    for record in (record for record in records if record["type"] != "alert"):
        assert holds(json.loads(json.dumps(to_json(from_json(record)))), record)
    fixes = meolut("locate", old / "records.jsonl", "--json").records
    for before, now in zip(of_type(records, "fix"), fixes, strict=True):
        assert distance_m(before["lat"], before["lon"], now["lat"], now["lon"]) < before["ehe_m"]


def test_the_archive_is_exported_and_shown(old, meolut):
    records = read_truth(old / "records.jsonl")
    assert meolut("export", old / "archive.db", "--json").records == records
    with contextlib.closing(connect(old / "archive.db")) as database:
        assert len(views.status(database)["antennas"]) == 3
        assert [each["bursts"] for each in views.assessment(database)["beacons"]] == [2]
        for hex_id in {record["hex_id"] for record in of_type(records, "detection")}:
            assert len(views.beacon(database, hex_id)["track"]) == len(views.bursts(database, hex_id)["items"]) == 2
            assert views.caf(database, hex_id)["map"]["values"]


def test_the_archives_waiting_alerts_are_delivered_and_it_takes_new_bursts(old, processes):
    records, state = read_truth(old / "records.jsonl"), old / "to-alerts"
    station = variant(old / "sky/station.yaml", old / "s.yaml", alerts={"folder": "alerts"})
    processes.start("alerts", station, "--state", state, "--archive", old / "archive.db")
    processes.start("locator", station, "--state", state)
    until(lambda: len(list(old.glob("alerts/*.json"))) == 3 == len(archived(old / "archive.db", "alert")))
    delivered = [json.loads(path.read_text()) for path in old.glob("alerts/*.json")]
    assert all(alert in delivered for alert in of_type(records, "alert"))
    now = archived(old / "archive.db")
    assert_the_burst_was_located([record for record in now if record not in records], old)
    assert all(record in now for record in records)


@pytest.mark.parametrize("state", ["to-correlator", "to-locator"])
def test_spools_are_drained(old, processes, state):
    # The antennas hear nothing more, so the burst can only come from the spools.
    for path in old.glob("sky/*.sigmf-data"):
        path.write_bytes(bytes(path.stat().st_size))
    processes.start("run", old / "sky/station.yaml", "--state", old / state, "--no-console")
    until(lambda: archived(old / state / "archive.db", "alert"))
    assert_the_burst_was_located(archived(old / state / "archive.db"), old)


def test_every_kind_of_message_is_understood_and_sent_as_it_was(old):
    links = {"progress": messages.FROM_CORRELATOR, "cut": messages.TO_FRONT_END}
    others = (messages.Ack, messages.Beat, *messages.TO_FRONT_END, *messages.FROM_CORRELATOR, *messages.TO_CORRELATOR)
    kinds = set()
    for path in old.glob("wire/*.msgpack"):
        frames = msgpack.unpackb(path.read_bytes())
        raw = wire.unpack(frames)
        envelope = {key: raw.header.pop(key) for key in raw.header.keys() & {"link"}}
        item = messages.decode(raw, links.get(path.stem, others))
        version, header, payload = wire.pack(item.encode(), **envelope)
        assert (version, msgpack.unpackb(header), payload) == (frames[0], msgpack.unpackb(frames[1]), frames[2])
        kinds.add(item.kind)
    assert len(kinds) == 15


def test_the_keys_still_open_a_link(old):
    address, security = f"tcp://127.0.0.1:{free_port()}", Security(old / "keys")
    with contextlib.closing(link.Receiver(address, [messages.End], security)) as receiver:
        sender = link.Sender("a", address, None, security)
        sender.send(messages.End())
        assert len(until(lambda: sender.pump() or list(receiver.receive()))) == 1


def test_a_program_that_grcc_generated(old):
    command = [sys.executable, old / "baseband_file.py", "--path", old / "sky/ant1.sigmf-meta", "--samp-rate", "110k"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout
    assert json.loads(output)["message"] == read_truth(old / "sky/truth.jsonl")[0]["message"]
