import json
import os
import threading

import numpy as np
import pytest
from scipy import signal

from meolut.decoding import Search
from meolut.recordings import open_recording
from meolut.recordings.recording import Encoding
from tests.signals import LONG, SHORT, burst, noise, wav


def decode(path, mode="auto", **overrides):
    return list(Search(open_recording(path, **overrides), mode).detections())


def test_recordings_made_by_others(shared):
    missed = []
    for entry in json.loads((shared / "recordings" / "manifest.json").read_text())["recordings"]:
        found = decode(shared / "recordings" / entry["file"], rate_hz=entry["sample_rate"])
        for sent in entry["expected"]:
            matches = [d for d in found if d.message == sent["hex"] and abs(d.offset_s - sent["first_bit_s"]) < 0.06]
            if [d.self_test for d in matches] != [sent["self_test"]]:
                missed.append((entry["file"], sent["hex"], found))
    assert missed == []


@pytest.mark.parametrize(
    ("center_hz", "offset_hz", "swapped"),
    [(405_600_000, 437e3, False), (405_600_000, 437e3, True), (434_000_000, -710e3, False)],
)
def test_a_wide_recording_with_a_dc_spike(tmp_path, center_hz, offset_hz, swapped):
    samples = (noise(2.4e6, 0.9) + burst(2.4e6, 0.9, offset_hz=offset_hz) + 2000) / 2e4
    path = tmp_path / f"2024-01-02_03-04-05_2400000SPS_{center_hz}Hz.u8"
    path.write_bytes(Encoding("cu8").encode(samples.conj() if swapped else samples))
    (found,) = decode(path)
    assert (found.message, found.offset_s) == (LONG, pytest.approx(0.44, abs=1e-3))
    assert abs(found.offset_hz) == pytest.approx(abs(offset_hz), abs=1)


@pytest.mark.parametrize("message", [LONG, SHORT])
@pytest.mark.parametrize(
    ("rate_hz", "channels", "bits", "gain", "de_emphasis"),
    [(48000, 1, 16, 1, False), (8000, 2, 8, -1, True), (44100, 2, 16, -30, False), (11025, 1, 8, 20, True)],
)
def test_fm_audio(tmp_path, message, rate_hz, channels, bits, gain, de_emphasis):
    radio = noise(48e3, 10) + burst(48e3, 10, message, 8.4, 700, 56, bit_s=1 / 403)
    radio = signal.lfilter(signal.firwin(31, 6e3, fs=48e3), 1, radio)
    audio = np.angle(radio[1:] * radio[:-1].conj())
    audio = signal.lfilter(*signal.butter(1, 100, "high", fs=48e3), audio)
    if de_emphasis:
        audio = 8 * signal.lfilter(*signal.butter(1, 300, fs=48e3), audio)
    audio = np.repeat(gain * signal.resample_poly(audio, rate_hz, 48000), channels)
    data = Encoding("ru8" if bits == 8 else "ri16").encode(audio)
    (tmp_path / "a.wav").write_bytes(wav(data, rate_hz, channels, bits))
    assert [(d.message, round(d.offset_s, 2)) for d in decode(tmp_path / "a.wav")] == [(message, 8.34)]


def test_the_mode_can_be_forced(tmp_path):
    samples = (noise(48e3, 1) + burst(48e3, 1, offset_hz=9e3)) / 2000
    (tmp_path / "a.wav").write_bytes(wav(Encoding("ci16").encode(samples), 48000))
    assert [len(decode(tmp_path / "a.wav", mode)) for mode in ("auto", "iq", "audio")] == [1, 1, 0]


def test_nothing_found_says_why(meolut, tmp_path):
    path = tmp_path / "gqrx_20230806_151838_145000000_50000_fc.raw"
    (noise(5e4, 1) / 2e3).tofile(path)
    result = meolut("decode", path, "--json")
    assert result.records == []
    for words in ("1.0 s of cf32", "-19 dB of full scale", "Retune", "every 50 s"):
        assert words in result.stderr


def test_samples_are_read_from_standard_input_and_a_named_pipe(simulate, meolut, tmp_path):
    data = simulate(antennas=1, duration_s=1, datatype="cu8", beacons={"count": 1}).with_name("ant1.sigmf-data")
    (stream := tmp_path / "stream").write_bytes(b"RTL0" + bytes(8) + data.read_bytes())
    expected = meolut("decode", data, "--json").records[0]
    flags = "--rate", 125_000, "--format", "cu8", "--json"
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[stream.read_bytes()], daemon=True).start()
    with stream.open("rb") as file:
        for result in (meolut("decode", "-", *flags, stdin=file), meolut("decode", pipe, *flags)):
            assert [(r["message"], r["offset_s"]) for r in result.records] == [
                (expected["message"], expected["offset_s"])
            ]
    assert "meolut: standard input: is empty" in meolut("decode", "-", *flags, input="", status=2).stderr
