"""What a new computer sees."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from meolut import system
from tests.stations import variant

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("command", ["check", "replay", "run", "demo"])
def test_without_gnu_radio_the_remedy_is_given(bursts, meolut, tmp_path, command):
    (tmp_path / "gnuradio.py").write_text("raise ImportError('not here')")
    said = meolut(
        command, *[bursts[0]] * (command != "demo"), status=2, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    ).stderr
    assert system.gnu_radio_remedy() in said
    assert "is usable" not in said


@pytest.mark.parametrize(
    ("program", "advice"),
    [("apt-get", "apt install"), ("dnf", "dnf install"), ("conda", "conda-forge"), ("", "Miniforge")],
)
def test_the_remedy_suits_the_system(monkeypatch, tmp_path, program, advice):
    (tmp_path / f"{program}-meta").mkdir()
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    monkeypatch.setattr(shutil, "which", lambda name: name == program)
    assert advice in system.gnu_radio_remedy()


@pytest.mark.parametrize(
    ("driver", "status", "said"),
    [("rtlsdr", 0, "usable for decoding only: the orbits hold no"), ("rtlsrd", 2, "no driver `rtlsrd`")],
)
def test_check_looks_for_the_radios_driver(bursts, meolut, tmp_path, driver, status, said):
    pytest.importorskip("gnuradio.soapy")
    source = {"soapy": f"driver={driver}", "rate_hz": 1.536e6, "center_hz": 1544.5e6}
    station = variant(bursts[0], tmp_path / "s.yaml", antennas=[{"name": "a", "satellite": "all", "source": source}])
    assert said in meolut("check", station, status=status).stderr


def test_gnu_radios_first_run_is_silent(bursts, meolut, tmp_path):
    result = meolut("replay", bursts[0], env=os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)})
    assert list(tmp_path.rglob("vmcircbuf_default_factory"))
    assert "vmcircbuf" not in result.stdout + result.stderr


def test_compiling_is_said_once_and_only_while_it_happens(tmp_path):
    program = (
        "from meolut import compiled; compiled._NOTICEABLE_S = compiled._Notice._next_s = 0;"
        "  import numpy as np; from meolut.dsp import packed;"
        "v = np.zeros(1, 'u4'); packed.powers(v); packed.unpack(v, np.zeros(1, 'c8'))"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "check": True}
    runs = [subprocess.run([sys.executable, "-c", program], **options) for _ in range(2)]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit():
    result = subprocess.run(
        ["systemd-analyze", "verify", ROOT / "systemd/meolut.service"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "meolut.service" not in result.stderr


def test_the_unit_waits_until_the_clock_is_set(tmp_path):
    (line,) = re.findall(r"(?m)^ExecStartPre=-(.*)", (ROOT / "systemd/meolut.service").read_text())
    answer = f"echo >>{tmp_path}/asked; [ $(wc -l <{tmp_path}/asked) = 2 ] && echo NTPSynchronized=yes"
    (tmp_path / "timedatectl").write_text(f"#!/bin/sh\necho NTP=yes; {answer} || echo NTPSynchronized=no\n")
    (tmp_path / "timedatectl").chmod(0o755)
    subprocess.run(shlex.split(line), env={"PATH": f"{tmp_path}:/usr/bin:/bin"}, check=True, timeout=30)
    assert (tmp_path / "asked").read_text() == "\n\n"
