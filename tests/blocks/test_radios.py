import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest
from gnuradio import uhd

from meolut.blocks import radios
from meolut.errors import InputError
from meolut.recordings import open_recording
from meolut.settings.antennas import Source
from meolut.sim import score
from tests.stations import archived, statuses, until, variant

RATE = 125_000


@pytest.fixture(scope="module")
def with_driver(tmp_path_factory):
    """The environment in which SoapySDR finds the playback driver."""
    folder, driver = tmp_path_factory.mktemp("driver"), Path(__file__).with_name("playback_driver.cpp")
    pytest.importorskip("gnuradio.soapy")
    if not (shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir()):
        pytest.skip("g++ and libsoapysdr-dev are not installed")
    subprocess.run(["g++", "-shared", "-fPIC", driver, "-lSoapySDR", "-o", folder / "libplayback.so"], check=True)
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(folder)}


@pytest.mark.long
def test_soapy_keeps_time_through_an_overflow_and_doubts_it_after_a_stall(simulate, processes, with_driver, tmp_path):
    beacons = [{"first_burst_s": at_s, "cn0_dbhz": 44} for at_s in (0.5, 2.2, 7.0)]
    simulated = simulate(antennas=3, duration_s=10, datatype="cf32_le", beacons=beacons)

    def through_radios(antennas):
        faults = [f"overflow_at={RATE * 13 // 10},overflow=33333", f"stall_at={4 * RATE},stall={2 * RATE + 77}", ""]
        for antenna, fault in zip(antennas, faults, strict=True):
            recording = open_recording(Path(antenna["source"]["file"]))
            timed = f"time_ns={recording.captures[0].time_ns},{fault}" if fault else ""
            device = f"driver=playback,file={recording.path},{timed}"
            antenna["source"] = {"soapy": device, "rate_hz": RATE, "center_hz": 1544.1e6, "clock": "exact"}
        return antennas

    station = variant(simulated, tmp_path / "s.yaml", antennas=through_radios, state=".")
    processes.start("run", station, env=with_driver)
    archive = tmp_path / "archive.db"
    status = until(lambda: (now := statuses(archive)).get("frontend/ant2", {}).get("time_doubt") and now)
    until(lambda: len(archived(archive, "measurement")) >= 5)
    assert (status["frontend/ant1"]["time_quality"], status["frontend/ant1"]["overflows"]) == ("exact", 1)
    assert status["frontend/ant3"]["time_quality"] == "host"
    assert "stalled" in status["frontend/ant2"]["time_doubt"]
    assert "no hardware time" in status["frontend/ant3"]["time_doubt"]
    outcomes, _ = score.attribute(score.read_truth(simulated.with_name("truth.jsonl")), archived(archive))
    assert [[m["antenna"] for m in o.records["measurement"]] for o in outcomes] == [["ant1", "ant2"]] * 2 + [["ant1"]]
    assert score.measurement_figures(outcomes)["toa_rms_us"] < 8
    assert outcomes[2].records["detection"][0]["antennas"][:2] == ["ant1", "ant2"]
    assert any("ant3" in record["antennas"] for record in archived(archive, "detection"))


@pytest.mark.long
def test_a_station_outlives_its_only_radio_being_unplugged(simulate, processes, meolut, with_driver, tmp_path):
    simulated = simulate(antennas=1, duration_s=30, datatype="cf32_le", beacons={"first_burst_s": 1, "cn0_dbhz": 44})
    samples = simulated.with_name("ant1.sigmf-data")
    source = {"soapy": f"driver=playback,file={samples}", "rate_hz": RATE, "center_hz": 1544.1e6}
    antennas, archive = [{"name": "a", "satellite": "all", "source": source}], tmp_path / "archive.db"
    station = variant(simulated, tmp_path / "s.yaml", antennas=antennas, state=".")
    supervisor = processes.start("run", station, "--no-console", env=with_driver)
    until(lambda: archived(archive, "detection"))
    (unplugged := Path(f"{samples}.unplugged")).touch()
    until(lambda: processes.log.count("restarting it") > 1)
    assert "front end a was restarted" in meolut("status", station, "--check", status=1).stdout
    unplugged.unlink()
    until(lambda: len(archived(archive, "detection")) == 2 or supervisor.poll() is not None)
    assert supervisor.poll() is None


def test_soapy_radios_with_no_pps_a_late_lock_an_agc_and_a_bias_tee(with_driver, tmp_path):
    script = """
import json, sys, time
from meolut.blocks import radios
from meolut.settings.antennas import Source

def opened(arguments, **keys):
    device = f"driver=playback,file={sys.argv[1]},{arguments}"
    return radios.open_radio([Source(soapy=device, rate_hz=1e6, center_hz=1e9, **{"reference": "external"} | keys)])

radios._LOCK_WAIT_S = 0.1
late = opened(f"pps=1,lock_at={int(time.time()) + 2}")
unlocked = late.lock_problem()
found = [opened("time_ns=0", gain_db=30, settings={"biastee": "true"}), opened("pps=0"), opened("pps=1"), late]
print(json.dumps([unlocked, *([radio.timed, radio.lock_problem()] for radio in found)]))
"""
    command = [sys.executable, "-c", script, tmp_path / "samples"]
    result = subprocess.run(command, env=with_driver, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout.splitlines()[-1]) == [
        "its ref_locked sensor is false",
        [False, "it takes the reference's frequency and no PPS"],
        [False, "its time was not set by a PPS pulse"],
        [True, None],
        [False, None],
    ]
    assert (tmp_path / "samples.log").read_text().split() == ["gain=30", "biastee=true"]


@pytest.fixture
def usrp(monkeypatch):
    """Has only the methods of the installed GNU Radio's block, and a PPS edge at every look.

    As a B210 does, it keeps time in ticks of its master clock, and halves that clock when two channels first stream.
    """
    block = mock.create_autospec(uhd.usrp_source, instance=True)
    block.get_num_mboards.return_value = 1
    block.get_mboard_sensor_names.return_value = ["ref_locked", "gps_locked", "gps_time"]
    block.sensors = {name: uhd.sensor_value(name, True, "locked", "unlocked") for name in ("ref_locked", "gps_locked")}
    block.sensors["gps_time"] = uhd.sensor_value("gps_time", "1800000000", "s")
    block.get_mboard_sensor.side_effect = lambda name, board: block.sensors[name]
    block.get_time_last_pps.side_effect = map(uhd.time_spec, map(float, itertools.count()))
    block.tick_hz, block.set_at_hz = 40e6, None
    block.start.side_effect = lambda: setattr(block, "tick_hz", 20e6)
    block.set_time_next_pps.side_effect = lambda _: setattr(block, "set_at_hz", block.tick_hz)
    block.get_time_now.side_effect = lambda: uhd.time_spec(time.time() * (block.set_at_hz or 0) / block.tick_hz)
    monkeypatch.setattr(uhd, "usrp_source", mock.Mock(return_value=block))
    monkeypatch.setattr(radios.time, "sleep", lambda _: None)
    monkeypatch.setattr(radios, "_LOCK_WAIT_S", 0.01)
    monkeypatch.setattr(radios, "_PPS_WAIT_S", 0.01)
    return block


def open_usrp(**keys):
    return radios.open_radio([Source(uhd="type=b200", channel=n, rate_hz=1e6, center_hz=70e6, **keys) for n in (1, 3)])


def test_a_usrp_gets_gps_time_last_and_its_time_and_lock_are_watched(usrp):
    radio = open_usrp(reference="gpsdo")
    assert uhd.usrp_source.call_args.args[1].channels == [1, 3]
    usrp.set_time_source.assert_called_once_with("gpsdo", 0)
    assert usrp.set_time_next_pps.call_args.args[0].get_full_secs() == 1_800_000_001
    usrp.start()
    assert (radio.timed, radio.lock_problem()) == (True, None)
    usrp.tick_hz = 10e6
    assert "from this computer's" in radio.lock_problem()
    usrp.sensors["gps_locked"] = uhd.sensor_value("gps_locked", False, "locked", "unlocked")
    assert "gps_locked" in radio.lock_problem()


def test_a_lock_or_a_pulse_that_comes_late_is_noticed(usrp):
    locked, usrp.sensors["gps_locked"] = usrp.sensors["gps_locked"], uhd.sensor_value("gps_locked", False, "", "")
    radio = open_usrp(reference="gpsdo")
    assert (radio.timed, radio.lock_problem()) == (False, "its gps_locked sensor is false")
    usrp.sensors["gps_locked"] = locked
    assert radio.lock_problem() is None
    pulses, usrp.get_time_last_pps.side_effect = usrp.get_time_last_pps.side_effect, lambda: uhd.time_spec(0.0)
    radio = open_usrp(reference="external")
    assert (radio.timed, radio.lock_problem()) == (False, "no PPS pulse arrives")
    usrp.get_time_last_pps.side_effect = itertools.islice(pulses, 1, None)
    assert radio.lock_problem() is None


def test_a_b200mini_takes_10_mhz_without_pps(usrp):
    usrp.set_time_source.side_effect = ValueError("external reference cannot be both a clock source and a time source")
    assert "no PPS" in open_usrp(reference="external").lock_problem()
    usrp.set_clock_source.assert_called_once_with("external", 0)
    assert not open_usrp(reference="external", time_reference="internal").timed
    with pytest.raises(InputError, match="cannot be both"):
        open_usrp(reference="external", time_reference="external")
