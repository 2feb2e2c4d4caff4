"""Debian's real SoapySDR modules and rtl_tcp, over stand-ins for the vendors' libraries."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import pytest
import yaml

from meolut import system
from meolut.blocks import drivers, soapy_settings
from meolut.errors import InputError
from meolut.services.frontend import rtl_tcp
from meolut.settings.antennas import Source
from meolut.settings.radios import radio_models
from tests.stations import free_port, until, variant

OPEN = """
import json, sys
from pathlib import Path
from meolut.blocks.radios import open_radio
from meolut.errors import InputError
from meolut.settings.station import Station
for path in sys.argv[1:]:
    try:
        radio = open_radio(Station.load(Path(path)).antennas[0].sources)
        print(json.dumps([radio.rate_hz, *radio.remarks]))
        del radio
    except InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    pytest.importorskip("gnuradio.soapy")
    modules = {path.name for path in Path("/usr/lib").glob("*/SoapySDR/modules0.8/*")}
    if not shutil.which("gcc") or {"librtlsdrSupport.so", "libairspySupport.so", "libHackRFSupport.so"} - modules:
        pytest.skip("gcc and Debian's SoapySDR modules for RTL-SDR, Airspy and HackRF are not installed")
    built = {}
    for age, flags in (("old", []), ("new", ["-DSUPPORTS_V4"])):
        built[age] = tmp_path_factory.mktemp(age) / "librtlsdr.so.0"
        source = Path(__file__).with_name("vendor_libraries.c")
        subprocess.run(
            ["gcc", "-shared", "-fPIC", *flags, "-Wl,-soname,librtlsdr.so.0", source, "-o", built[age]], check=True
        )
    return built


@pytest.fixture
def plugged_in(libraries, tmp_path):
    def environment(age="old", **keys):
        keys = {f"RADIO_{key.upper()}": str(value) for key, value in (keys | {"log": tmp_path / "log"}).items()}
        return os.environ | keys | {"LD_PRELOAD": str(libraries[age])}

    return environment


def opened(environment, *paths):
    command = [sys.executable, "-c", OPEN, *paths]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert not result.returncode, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines() if line[:2] in ('["', '"s') or line[1:2].isdigit()]


def station_with(path, **source):
    source = {"soapy": "driver=rtlsdr", "rate_hz": 1.536e6, "center_hz": 1544.5e6} | source
    antennas = [{"name": "a", "satellite": "all", "source": source}]
    path.write_text(yaml.safe_dump({"station": {"lat": 1, "lon": 2, "height_m": 3}, "antennas": antennas}))
    return path


def test_the_files_that_init_writes_open_each_radio_and_power_its_amplifier(meolut, plugged_in, tmp_path):
    paths = [tmp_path / f"{driver}.yaml" for driver in ("rtlsdr", "airspy", "hackrf")]
    for path in paths:
        meolut("init", "--lat", 1, "--lon", 2, "--height", 3, "--radio", path.stem, "--bias-tee", "--out", path)
    assert opened(plugged_in(), *paths) == [[1.536e6], [2.5e6], [2e6]]
    assert set((tmp_path / "log").read_text().split()) >= {
        *("rtlsdr_set_bias_tee=1", "rtlsdr_set_tuner_gain=400", "rtlsdr_set_center_freq=1544500000"),
        *("airspy_set_rf_bias=1", "airspy_set_lna_gain=10", "airspy_set_vga_gain=10"),
        *("hackrf_set_antenna_enable=1", "hackrf_set_lna_gain=32", "hackrf_set_sample_rate=2000000"),
    }
    assert opened(plugged_in(mini=1), paths[1]) == [[3e6]]


def test_what_a_driver_would_ignore_is_mended_or_named(plugged_in, tmp_path):
    sources = [
        {"gain_db": 60, "settings": {"biastee": "True"}},
        {"soapy": "driver=hackrf"},
        {"soapy": "driver=hackrf", "rate_hz": 2e6, "settings": {"biastee": "true"}},
        {"gains": {"LNA": 3}},
    ]
    paths = [station_with(tmp_path / f"{at}.yaml", **source) for at, source in enumerate(sources)]
    (_, remark), rate, setting, gain = opened(plugged_in(), *paths)
    assert "past the radio's range of 0 to 49.6" in remark
    assert set((tmp_path / "log").read_text().split()) >= {"rtlsdr_set_tuner_gain=490", "rtlsdr_set_bias_tee=1"}
    assert "takes a `rate_hz` of 1, 2, 3" in rate
    assert "its bias tee is `bias_tx`" in setting
    assert "no gain `LNA`, only TUNER" in gain


def test_a_blog_v4_is_refused_by_an_old_library_only(plugged_in, tmp_path):
    path = station_with(tmp_path / "s.yaml")
    assert "librtlsdr 2.0 or later" in opened(plugged_in(product="Blog V4"), path)[0]
    assert opened(plugged_in("new", product="Blog V4"), path) == [[1.536e6]]
    assert "plugdev" in opened(plugged_in(denied=1), path)[0]


def test_a_denied_device_is_named(monkeypatch, tmp_path):
    (tmp_path / "1-2").mkdir()
    (tmp_path / "001").mkdir()
    (tmp_path / "001" / "007").touch()
    for name, text in {"idVendor": "1d50", "idProduct": "6089", "busnum": "1", "devnum": "7"}.items():
        (tmp_path / "1-2" / name).write_text(text + "\n")
    monkeypatch.setattr(drivers, "_USB_DEVICES", tmp_path)
    monkeypatch.setattr(drivers, "_USB_NODES", tmp_path)
    source = Source(soapy="driver=hackrf", rate_hz=2e6, center_hz=1e9)
    assert drivers.usb_problem(source) is None
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "001/007 is denied. Add your user to the group `plugdev`" in drivers.usb_problem(source)


def test_more_gain_is_less_reduction_on_an_sdrplay():
    device = mock.Mock()
    device.list_gains.return_value = ["IFGR", "RFGR"]
    device.get_gain_range.return_value = mock.Mock(minimum=lambda: 0, maximum=lambda: 48)
    device.get_gain.side_effect = lambda *_: device.set_gain.call_args.args[-1]
    source = Source(soapy="driver=sdrplay", rate_hz=2e6, center_hz=1e9, gain_db=40, gains={"rfgr": 2})
    assert not list(soapy_settings.set_gains(device, source, radio_models()["sdrplay"]))
    assert [call.args for call in device.set_gain.call_args_list] == [(0, 8), (0, "RFGR", 2)]


def test_no_package_is_advised_that_debian_lacks(monkeypatch):
    monkeypatch.setattr(system, "_manager", lambda: system._MANAGERS["apt-get"])
    assert "apt install soapysdr-module-lms7" in system.soapy_remedy("lime")
    assert not any("apt install" in system.soapy_remedy(driver) for driver in ("sdrplay", "plutosdr", "rtlsrd"))


def test_a_port_with_no_rtl_tcp_behind_it_is_named():
    source = Source(rtl_tcp=f"127.0.0.1:{(port := free_port())}", rate_hz=250e3, center_hz=1544.1e6)
    with pytest.raises(InputError, match="cannot reach rtl_tcp"):
        rtl_tcp.connect(source)
    with socket.create_server(("127.0.0.1", port)) as server:
        threading.Thread(target=lambda: server.accept()[0].sendall(b"HTTP/1.1 400 Bad Request"), daemon=True).start()
        with pytest.raises(InputError, match="is not rtl_tcp"):
            rtl_tcp.connect(source)


@pytest.mark.long
@pytest.mark.parametrize(("kind", "loses"), [("soapy", 0), ("rtl_tcp", 0.003)])
def test_the_doctor_listens_to_a_dongle(simulate, meolut, plugged_in, tmp_path, kind, loses):
    if not shutil.which("rtl_tcp"):
        pytest.skip("Debian's rtl-sdr is not installed")
    sky = {"one_antenna": {}, "satellites": 30, "repeater_noise_db": 2.5, "datatype": "cu8"}
    simulated = simulate(duration_s=6, sample_rate_hz=250e3, **sky)
    environment, port = plugged_in(file=simulated.with_name("ant1.sigmf-data"), loses=loses), free_port()
    source = {kind: f"127.0.0.1:{port}" if kind == "rtl_tcp" else "driver=rtlsdr", "rate_hz": 250e3}
    source |= {"center_hz": 1544.1e6, "gain_db": 40, "settings": {"biastee": "yes"}}
    antennas = [{"name": "a", "satellite": "all", "source": source}]
    station = variant(simulated, tmp_path / "s.yaml", antennas=antennas, state=".", orbits=[])
    with subprocess.Popen(
        ["rtl_tcp", "-a", "127.0.0.1", "-p", str(port)] if loses else ["true"], env=environment
    ) as server:
        until(lambda: not loses or (tmp_path / "log").exists())
        try:
            records = meolut("doctor", station, "--seconds", 18, "--json", env=environment, status=1).records
        finally:
            server.kill()
    found = {record["check"]: record for record in records}
    assert found["sky_noise"]["value"] == pytest.approx(2.5, abs=0.3)
    assert (found["samples"]["ok"], found["samples"]["value"]) == (not loses, pytest.approx(loses, abs=0.0007))
    assert {"rtlsdr_set_bias_tee=1", "rtlsdr_set_tuner_gain=400"} <= set((tmp_path / "log").read_text().split())
