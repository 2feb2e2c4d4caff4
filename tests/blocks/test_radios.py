import os
import subprocess
import time
from pathlib import Path
from unittest import mock

import pytest
from gnuradio import uhd

from meolut.blocks import radios
from meolut.recordings import open_recording
from meolut.settings.antennas import Source
from meolut.sim import score
from tests.stations import archived, statuses, until, variant

RATE = 125_000


def test_soapy_keeps_time_through_an_overflow_and_doubts_it_after_a_stall(simulate, processes, tmp_path):
    driver = Path(__file__).with_name("playback_driver.cpp")
    subprocess.run(["g++", "-shared", "-fPIC", driver, "-lSoapySDR", "-o", tmp_path / "libplayback.so"], check=True)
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
    processes.start("run", station, env=os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(tmp_path)})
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
    assert outcomes[2].records["detection"][0]["antennas"] == ["ant1", "ant2"]
    assert any(record["antennas"] == ["ant3"] for record in archived(archive, "detection"))


@pytest.fixture
def usrp(monkeypatch):
    """Has only the methods of the installed GNU Radio's block, and a PPS edge at every look."""
    block = mock.create_autospec(uhd.usrp_source, instance=True)
    block.get_num_mboards.return_value = 1
    block.get_mboard_sensor_names.return_value = ["ref_locked", "gps_locked", "gps_time"]
    block.sensors = {name: uhd.sensor_value(name, True, "locked", "unlocked") for name in ("ref_locked", "gps_locked")}
    block.sensors["gps_time"] = uhd.sensor_value("gps_time", "1800000000", "s")
    block.get_mboard_sensor.side_effect = lambda name, board: block.sensors[name]
    block.get_time_last_pps.side_effect = [uhd.time_spec(float(second)) for second in range(9)]
    block.get_time_now.side_effect = lambda: uhd.time_spec(time.time())
    monkeypatch.setattr(uhd, "usrp_source", mock.Mock(return_value=block))
    monkeypatch.setattr(radios.time, "sleep", lambda _: None)
    return block


def test_a_usrp_gets_gps_time_on_the_next_pps_and_its_lock_is_watched(usrp):
    sources = [Source(uhd="type=x300", channel=n, rate_hz=1e6, center_hz=70e6, reference="gpsdo") for n in (1, 3)]
    radio = radios.open_radio(sources)
    assert uhd.usrp_source.call_args.args[1].channels == [1, 3]
    usrp.set_time_source.assert_called_once_with("gpsdo", 0)
    assert usrp.set_time_next_pps.call_args.args[0].get_full_secs() == 1_800_000_001
    assert radio.lock_problem() is None
    usrp.sensors["gps_locked"] = uhd.sensor_value("gps_locked", False, "locked", "unlocked")
    assert "gps_locked" in radio.lock_problem()
