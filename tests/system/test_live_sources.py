import os
import struct
import subprocess
import threading
import time
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, zeromq
from hypothesis import given
from hypothesis import strategies as st

from meolut.acquisition.history import PointingHistory
from meolut.blocks.ddc import DownConverter
from meolut.blocks.repeater import TagRepeater
from meolut.dsp.tuning import Tuning
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, format_utc
from meolut.recordings import open_recording, stream
from meolut.recordings.recording import Encoding
from meolut.services.correlator.antennas import AntennaRegistry
from meolut.services.frontend import streams
from meolut.services.frontend.pointing import Pointing
from meolut.services.net.messages import AntennaProgress
from meolut.services.net.orbit_keeper import OrbitKeeper
from meolut.services.net.security import Security
from meolut.services.runtime.context import ServiceContext
from meolut.settings.antennas import Source
from meolut.settings.operation import Tracking
from meolut.settings.station import Station
from meolut.sim.scenario import Scenario
from meolut.sim.score import score
from tests.fuzzing import damage
from tests.stations import archived, free_port, until, variant


@pytest.fixture(scope="module")
def simulated(simulate):
    return simulate(antennas=4, duration_s=3, beacons={"count": 4, "cn0_dbhz": [24, 40]})


def positions(records):
    return [(r["hex_id"], r["lat"], r["lon"], r["ehe_m"]) for r in records if r["type"] == "fix"]


@pytest.mark.parametrize("what", ["baseband", "snippets"])
@pytest.mark.long
def test_a_live_run_and_the_replay_of_its_recording_give_the_same_fixes(simulated, meolut, tmp_path, what):
    record = {"folder": "rec", "what": what, "quota_bytes": "40 MB"}
    station = variant(simulated, tmp_path / "s.yaml", record=record, network={"patience_s": 20})
    live = meolut("run", station, "--json").records
    assert score(simulated.with_name("truth.jsonl"), live)["single_within_5km"] == 1
    assert positions(meolut("replay", tmp_path / "rec" / "station.yaml", "--json").records) == positions(live)


def test_recording_keeps_to_its_quota(simulated, tmp_path):
    from meolut.acquisition.clock import Start
    from meolut.services.frontend.recorder import Recorder

    station = Station.load(variant(simulated, tmp_path / "s.yaml", record={"folder": ".", "quota_bytes": 8e6}))
    recorder = Recorder(ServiceContext("test"), station, "ant1", PointingHistory("E01"))
    for block in range(200):
        recorder.baseband(None if block else Start(10**18, 1e9), np.zeros(5000, np.complex64), 1e5)
    recorder.close()
    assert 1e6 < sum(path.stat().st_size for path in (tmp_path / "ant1").iterdir()) < 2e6
    assert [capture.carries_on for capture in open_recording(tmp_path / "ant1").captures][:3] == [False, True, True]


@pytest.mark.long
def test_two_stations_fix_what_neither_can_alone(simulate, processes, meolut, tmp_path):
    simulated = simulate(antennas=4, duration_s=3, beacons={"count": 3, "cn0_dbhz": 40})
    address = f"tcp://127.0.0.1:{free_port()}"
    networks = {"east": {"locator": address}, "west": {"share_with": {"address": address}}}

    def one(name, first):
        def piped(antennas):
            for number, antenna in enumerate(antennas[first : first + 2]):
                recording = open_recording(simulated.with_name(f"{antenna['name']}.sigmf-meta"))
                os.mkfifo(pipe := tmp_path / antenna["name"])
                # One station's pipes stay open, so that it is still running when the other's records come.
                command = f"exec > {pipe}; cat {recording.path}; sleep {100 * (name == 'east')}"
                writers.append(subprocess.Popen(["sh", "-c", command]))
                start = format_utc(recording.captures[0].time_ns)
                source = {"pipe": str(pipe), "format": "cs16", "rate_hz": 125e3, "center_hz": 1544.1e6, "start": start}
                yield antenna | {"name": f"ant{number + 1}", "source": source}

        keys = {"station": lambda site: site | {"name": name}, "antennas": lambda antennas: list(piped(antennas))}
        return variant(simulated, tmp_path / name / "s.yaml", network=networks[name], state=".", **keys)

    writers = []
    east = processes.start("run", one("east", 0))
    until((tmp_path / "east" / "locator.alive").exists)
    assert processes.start("run", one("west", 2)).wait(90) == 0
    east.terminate()
    east.wait(60)
    for writer in writers:
        writer.kill()
    both, alone = (archived(tmp_path / name / "archive.db") for name in ("east", "west"))
    assert [len(fix["satellites"]) for fix in both if fix["type"] == "fix"] == [4] * 3
    assert all(len(fix["satellites"]) == 2 for fix in alone if fix["type"] == "fix")
    assert [record["kind"] for record in both if record["type"] == "alert"].count("new") == 3
    meolut("export", tmp_path / "east" / "archive.db", "--out", tmp_path / "both.jsonl")
    stored = meolut("locate", tmp_path / "both.jsonl", "--json").records
    assert score(simulated.with_name("truth.jsonl"), stored)["single_p95_m"] < 600


def test_the_stream_of_gnu_radios_own_zeromq_sink():
    address, samples = f"tcp://127.0.0.1:{free_port()}", np.arange(1000).astype(np.complex64)
    value = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))
    tags = [gr.python_to_tag({"offset": 0, "key": pmt.intern("rx_time"), "value": value, "srcid": pmt.intern("usrp")})]
    top = gr.top_block()
    sink = zeromq.pub_sink(8, 1, address, 100, True)
    top.connect(blocks.vector_source_c(samples, True, 1, tags), blocks.throttle(8, 1e4), sink)
    top.start()
    try:
        pieces = streams.from_zmq(
            ServiceContext("test"), Source(zmq=address, rate_hz=1e4), Encoding("cf32"), 1, Security()
        )
        start, first = until(lambda: (piece := next(pieces))[0] and piece)
    finally:
        top.stop()
        top.wait()
    assert (start.time_ns, first[0, 0]) == (1_700_000_000_250_000_000, 0)


def test_a_break_before_the_first_time_tag_does_not_discredit_it():
    def untagged(first):
        return struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + bytes(80)

    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        address = f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
        pieces = streams.from_zmq(
            ServiceContext("test"), Source(zmq=address, rate_hz=1e4), Encoding("cf32"), 1, Security()
        )
        until(lambda: next(pieces) and sender.poll(0))
        for data in (untagged(0), untagged(50), stream.build(60, NS, 1e9, bytes(80)), untagged(100), untagged(0)):
            sender.send(data)
        starts = [until(lambda: len((piece := next(pieces))[1]) and piece)[0] for _ in range(5)]
    assert [start and start.time_ns for start in starts] == [None, None, NS, NS + 4_000_000, 0]


@given(st.data())
def test_damaged_stream_messages_are_refused_or_read(data):
    try:
        assert stream.parse(damage(stream.build(5, NS, 1e9, bytes(16)), data)).first_sample >= 0
    except ValueError as error:
        assert "tag header" in str(error)


def test_no_burst_is_labelled_while_the_rotator_turns():
    port, context, now_ns = free_port(), ServiceContext("test"), [100 * NS]
    daemon = subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)])
    try:
        history = PointingHistory(None)
        pointing = Pointing(context, Tracking(), f"127.0.0.1:{port}", history, lambda: now_ns[0])
        pointing.aim("E01", (4.0, 5.0))
        until(lambda: history.changes[-1][1] == "E01")
        now_ns[0] = 200 * NS
        pointing.aim("E02", (16.0, 9.0))
        now_ns[0] = 210 * NS
        assert history.changes[-1][1] is None
        until(lambda: history.changes[-1][1] == "E02")
        labels = [history.during(round(at_s * NS), round(at_s * NS) + NS) for at_s in (150, 199.5, 205, 211.5, 213)]
        assert labels == ["E01", None, None, None, "E02"]
        daemon.kill()
        now_ns[0] = 300 * NS
        until(lambda: history.changes[-1][1] is None)
        assert context.counters["rotator_errors"]
    finally:
        context.stopping = True
        daemon.kill()


def test_the_plan_keeps_every_antenna_on_its_own_visible_satellite(shared, simulated, meolut, tmp_path):
    orbits = [str(shared / "orbits" / "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz")]
    station = variant(
        simulated, tmp_path / "s.yaml", orbits=orbits, antennas=lambda all_: [a | {"satellite": "auto"} for a in all_]
    )
    rows = meolut("plan", station, "--start", "2020-06-25T02:00:00Z", "--hours", 8, "--json").records
    passes, slots = ([row for row in rows if row["type"] == kind] for kind in ("pass", "assignment"))
    assert 4 < len(slots) < 30
    for slot in slots:
        assert any(
            p["satellite"] == slot["satellite"] and p["start"] <= slot["start"] < slot["end"] <= p["end"]
            for p in passes
        )
        assert sum(s["satellite"] == slot["satellite"] and s["start"] <= slot["start"] < s["end"] for s in slots) == 1


def test_a_restarted_correlator_turns_no_antenna(simulated, tmp_path):
    steered = variant(simulated, tmp_path / "s.yaml", antennas=lambda all_: [a | {"satellite": "auto"} for a in all_])
    station = Station.load(steered)
    orbits, now_ns = Orbits.load(station.orbits), Scenario().start
    registry, report = (
        AntennaRegistry(station, live=True),
        AntennaProgress(time_ns=now_ns, host_clock=False, satellite=None),
    )
    for name in station.channels:
        registry.update(name, report)
    satellites = [satellite for satellite, _ in registry.orders(orbits, now_ns).values()]
    following = dict(zip(station.channels, reversed(satellites), strict=True))
    restarted, orders = AntennaRegistry(station, live=True), {}
    for name, satellite in following.items():
        restarted.update(name, replace(report, satellite=satellite, target=satellite))
        orders = restarted.orders(orbits, now_ns)
    assert all(satellites)
    assert {name: satellite for name, (satellite, _) in orders.items()} == following


def test_orbits_refresh_from_files_and_urls_and_survive_bad_ones(simulated, tmp_path):
    good = simulated.with_name("orbits.sp3").read_bytes()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        orbits = ["day*.sp3", f"http://127.0.0.1:{server.server_port}/served.sp3"]
        keeper = OrbitKeeper(
            Station.load(variant(simulated, tmp_path / "s.yaml", orbits=orbits, orbit_refresh_s=1)), tmp_path / "cache"
        )
        keeper.refresh()
        assert (keeper.orbits.satellites, len(keeper.problems)) == ([], 2)
        (tmp_path / "served.sp3").write_bytes(good)
        until(lambda: keeper.refresh() or keeper.orbits.satellites)
        (tmp_path / "served.sp3").write_text("<html>Log in</html>")
        (tmp_path / "day1.sp3").write_bytes(good.replace(b"PE01", b"PE77"))
        until(lambda: keeper.refresh() or any("login form" in problem for problem in keeper.problems))
        server.shutdown()
    assert {"E01", "E77"} <= set(keeper.orbits.satellites)


def test_a_stream_that_never_says_its_frequency_or_time_is_read_and_both_are_said():
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        address, service = f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}", ServiceContext("test")
        pieces = streams.from_zmq(service, Source(zmq=address, rate_hz=1e4), Encoding("cf32"), 1, Security(), 1544.1e6)
        until(lambda: next(pieces) and sender.poll(0))
        sender.send(struct.pack("<HBQQ", 0x5FF0, 1, 50, 0) + bytes(80))
        assert until(lambda: len((piece := next(pieces))[1]) and piece)[0].center_hz == 1544.1e6
        assert ["Tag Repeater" in text for text in service.status(0)["problems"]] == [True, True]
        sender.send(stream.build(60, NS, 1e9, bytes(80)))
        assert until(lambda: len((piece := next(pieces))[1]) and piece)[0][:2] == (NS, 1e9)
        assert service.status(0)["problems"] == []


def test_the_tag_repeater_serves_a_late_listener():
    value = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))
    tags = [gr.python_to_tag({"offset": 0, "key": pmt.intern("rx_time"), "value": value, "srcid": pmt.intern("usrp")})]
    top, repeater, sink = gr.top_block(), TagRepeater(1e4), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(np.zeros(50_000, np.complex64), False, 1, tags), repeater, sink)
    top.run()
    assert len(sink.tags()) > 2
    for tag in sink.tags():
        assert sum(pmt.to_python(tag.value)) == pytest.approx(1_700_000_000.25 + tag.offset / 1e4, abs=1e-6)


def test_a_radio_s_flowgraph_takes_the_computer_s_time_for_tags_of_1970():
    top, sink = gr.top_block(), blocks.vector_sink_c()
    ddc = DownConverter(2e5, "complex", Tuning(1544.1e6, tuned_hz=1544.1e6), live=True)
    top.connect(blocks.vector_source_c(np.zeros(50_000, np.complex64)), ddc, sink)
    top.run()
    assert pmt.to_python(sink.tags()[0].value)[0] == pytest.approx(time.time(), abs=60)


def test_check_refuses_a_band_that_lies_mostly_outside_the_samples(simulated, meolut, tmp_path):
    source = {"soapy": "driver=rtlsdr", "rate_hz": 1e6, "center_hz": 1543.56e6}
    station = variant(simulated, tmp_path / "s.yaml", antennas=[{"name": "a", "satellite": "auto", "source": source}])
    assert "holds only 10% of the band" in meolut("check", station, status=2).stderr
