import contextlib
import struct

import numpy as np
import pmt
import pytest
import soundfile
import zstandard
from gnuradio import blocks, gr
from hypothesis import given, settings
from hypothesis import strategies as st

from meolut import InputError, decode, encode_message
from meolut.beacon import sgb
from meolut.geo.timescale import parse_utc
from meolut.recordings import names, open_recording
from meolut.recordings.recording import Encoding
from meolut.sim.signals import SpreadSignal
from tests.fuzzing import damage
from tests.signals import LONG, burst, noise, wav

SAMPLES = (noise(12e3, 1) + burst(12e3, 1, offset_hz=800, cn0_dbhz=50)) / 2000
START_NS = parse_utc("2026-03-11T10:15:00.25Z")


def kiwi(folder, lost=()):
    data, chunks = Encoding("ci16").encode(SAMPLES), b""
    for number, at in enumerate(range(0, len(data), 2048)):
        seconds, ns = divmod(296_118_250_000_000 + round(at / 4 / 12_000.5 * 1e9), 10**9)
        stamp = struct.pack("<4sIBxII", b"kiwi", 10, 1, *((seconds, ns) if number else (0, 0)))
        chunks += (stamp + b"data" + struct.pack("<I", len(data[at : at + 2048])) + data[at : at + 2048]) * (
            number not in lost
        )
    (path := folder / "20260311T101500Z_28125000_iq.wav").write_bytes(wav(b"", 12_000)[:-8] + chunks)
    return path


def meta_sink(folder, detached=False):
    when = pmt.make_tuple(pmt.from_uint64(START_NS // 10**9), pmt.from_double(0.25))
    tags = [
        gr.python_to_tag({"offset": 0, "key": pmt.intern(key), "value": value, "srcid": pmt.intern("radio")})
        for key, value in (("rx_time", when), ("rx_freq", pmt.from_double(406.03e6)))
    ]
    top, path = gr.top_block(), folder / "samples.bin"
    sink = blocks.file_meta_sink(8, str(path), 12e3, 1, blocks.GR_FILE_FLOAT, True, 5000, pmt.make_dict(), detached)
    top.connect(blocks.vector_source_c(SAMPLES, False, 1, tags), sink)
    top.run()
    sink.close()
    return path


def ziq(folder):
    data = Encoding("ci16").encode(SAMPLES)
    frames = zstandard.compress(data[:1001]) + zstandard.compress(data[1001:])
    (path := folder / "a.ziq").write_bytes(struct.pack("<4s?BQQ", b"ZIQ_", 1, 16, 12_000, 2) + b"{}" + frames)
    return path


def blue(folder, order=">"):
    data, kind = SAMPLES.astype(f"{order}c8").tobytes().ljust(96_256, b"\0"), b"IEEE" if order == ">" else b"EEEI"
    keyword = struct.pack(f"{order}ihbcd8s", 24, 16, 7, b"D", 406.03e6, b"RF_FREQ")
    since_s = START_NS / 1e9 + 631_152_000
    head = struct.pack(
        f"{order}4s4s4si8xiiddi2s2xd", b"BLUE", kind, kind, 0, 189, 24, 512, 96_000, 1000, b"CF", since_s
    )
    adjunct = struct.pack(f"{order}dd", 0, 1 / 12e3)
    (path := folder / "a.tmp").write_bytes(head.ljust(256, b"\0") + adjunct.ljust(256, b"\0") + data + keyword)
    return path


def flac(folder):
    soundfile.write(path := folder / "a.flac", SAMPLES.view(np.float32).reshape(-1, 2), 12_000)
    return path


@pytest.mark.parametrize(
    ("write", "center_hz"),
    [
        (kiwi, 28_125_000),
        (meta_sink, 406.03e6),
        (lambda folder: meta_sink(folder, detached=True), 406.03e6),
        (blue, 406.03e6),
        (lambda folder: blue(folder, "<"), 406.03e6),
        (ziq, None),
        (flac, None),
    ],
)
def test_samples_time_and_centre_come_out_as_they_went_in(tmp_path, write, center_hz):
    recording = open_recording(write(tmp_path))
    (capture,) = recording.captures
    assert np.allclose(np.concatenate(list(recording.blocks(capture, 777)))[:, 0], SAMPLES, atol=1e-4)
    assert (capture.center_hz, recording.rate_hz) == (center_hz, pytest.approx(12e3 + 0.5 * (write is kiwi), abs=0.01))
    assert capture.time_ns == (pytest.approx(START_NS, abs=300) if center_hz else None)


def test_a_kiwi_s_lost_chunks_start_a_new_capture(tmp_path):
    recording = open_recording(kiwi(tmp_path, lost=(5, 6)))
    assert not recording.host_clock
    assert [round((c.time_ns - START_NS) / 1e9 * 12_000.5) for c in recording.captures] == [0, 7 * 512]


def test_a_wav_may_have_many_data_chunks(tmp_path):
    data = Encoding("ci16").encode(SAMPLES)
    (tmp_path / "a.wav").write_bytes(
        wav(data[:4000], 12_000, after=b"data" + struct.pack("<I", len(data) - 4000) + data[4000:])
    )
    assert [found["message"] for found in decode(tmp_path / "a.wav")] == [LONG]


@pytest.mark.parametrize("name", ["a.ogg", "a.mp3", "a.flac", "a_24000sps.s16", "a.raw"])
def test_audio_packed_or_with_no_header(meolut, tmp_path, name):
    radio = noise(24e3, 1.2) + burst(24e3, 1.2, cn0_dbhz=62, bit_s=1 / 414)
    audio = np.angle(radio[1:] * radio[:-1].conj()) / 4
    if name.endswith(("s16", "raw")):
        (tmp_path / name).write_bytes(Encoding("ri16").encode(audio))
    else:
        soundfile.write(tmp_path / name, audio, 24_000)
    flags = ["--mode", "audio", "--rate", "24k"] * (name == "a.raw")
    assert [found["message"] for found in meolut("decode", tmp_path / name, "--json", *flags).records] == [LONG]


@pytest.mark.parametrize(
    ("name", "rate_hz", "center_hz"),
    [
        ("RTL-SDR-20260415_093027-406_025MHz-1_024MSps-2MHz.complex16u", 1_024_000, 406_025_000),
        ("g001_406.025M_250k.cu8", 250_000, 406_025_000),
        ("bake_406,031MHz_62,5kSps.cs8", 62_500, 406_031_000),
        ("take 2 1,024,000sps 1544.1 MHz.cs8", 1_024_000, 1_544_100_000),
        ("run_3_250kSps_48kHz.cf32", 250_000, None),
        ("walk_10km.cf32", None, None),
    ],
)
def test_numbers_in_names(name, rate_hz, center_hz):
    assert names.hints(name)[:2] == (rate_hz, center_hz)


def test_a_wide_recording_is_searched_for_the_second_generation_too(tmp_path):
    message = encode_message(protocol="sgb_none", country=224, tac=1, serial=2, beacon_type="plb")
    signal = SpreadSignal("half_sine", 38_400.0, 1.0)
    sent = np.pad(signal.envelope(message, False), (60_000, 30_000))
    sent = sent * np.exp(2j * np.pi * 190e3 * np.arange(len(sent)) / signal.rate_hz)
    (100 * sent + noise(signal.rate_hz, len(sent) / signal.rate_hz)).astype(np.complex64).tofile(tmp_path / "a.cf32")
    assert [found["hex_id"] for found in decode(tmp_path / "a.cf32", rate_hz=signal.rate_hz)] == [
        sgb.hex_id(sgb.from_hex(message))
    ]


def test_nothing_found_names_its_sources_and_what_cannot_be_right(meolut, tmp_path):
    (tmp_path / "a_406.03MHz.cf32").write_bytes(b"\0" * 3 + SAMPLES.tobytes())
    text = meolut("decode", tmp_path / "a_406.03MHz.cf32", "--rate", "48k").stderr
    for words in ("48000 samples a second (from --rate)", "406.0300 MHz (from its name)", "the first generation only"):
        assert words in text
    assert "No radio gives such a level" in text
    assert "shorter than one burst" in text


@pytest.fixture(scope="module", params=[kiwi, meta_sink, ziq, blue, flac])
def sample(request, tmp_path_factory):
    path = request.param(tmp_path_factory.mktemp("formats"))
    return path, path.read_bytes()


@settings(max_examples=120)
@given(st.data())
def test_damaged_files_are_read_or_refused(sample, data):
    path, content = sample
    path.write_bytes(damage(content, data, 300))
    with contextlib.suppress(InputError):
        recording = open_recording(path)
        assert (
            sum(len(block) for capture in recording.captures for block in recording.blocks(capture)) == recording.count
        )


@given(st.text("0123456789.,_-kMGHzSpsTZ ", max_size=60))
def test_any_name_gives_hints(name):
    assert all(value is None or 0 < value < 1e30 for value in names.hints(name)[:2])
