import json
import struct
import tarfile
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meolut.errors import InputError
from meolut.geo.timescale import parse_utc
from meolut.recordings import open_recording, sigmf
from meolut.recordings.names import hints
from meolut.recordings.recording import Encoding
from tests.fuzzing import damage
from tests.signals import wav

SAMPLES = (0.5 * np.exp(0.1j * np.arange(1000))).astype(np.complex64)
DATA = Encoding("ci16_le").encode(SAMPLES)
WIDE = [f"{part}_{order}" for part in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")]


def read(path, **overrides):
    recording = open_recording(path, **overrides)
    return np.concatenate([block[:, 0] for c in recording.captures for block in recording.blocks(c, 300)])


def sigmf_pair(folder, datatype="ci16_le", captures=((0, 10**18, 1544.1e6),)):
    encoding = Encoding(datatype)
    (folder / "a.b.sigmf-data").write_bytes(encoding.encode(SAMPLES if encoding.is_complex else SAMPLES.real.copy()))
    sigmf.write_meta(folder / "a.b.sigmf-meta", encoding, 1e5, captures, "")
    return folder / "a.b.sigmf-meta"


def sdriq(stamp=1704198896789):
    head = struct.pack("<IQQII", 48000, 406_025_000, stamp, 16, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + DATA


@pytest.mark.parametrize("datatype", [kind + part for kind in "cr" for part in [*WIDE, "i8", "u8"]])
def test_every_sigmf_datatype(tmp_path, datatype):
    samples = read(sigmf_pair(tmp_path, datatype))
    scaled = samples / 32768 if samples.dtype == np.int16 else samples
    assert np.allclose(scaled, SAMPLES if datatype[0] == "c" else SAMPLES.real, atol=0.007)


def test_sigmf_by_any_name_or_as_an_archive(tmp_path):
    meta = sigmf_pair(tmp_path)
    with tarfile.open(tmp_path / "c.sigmf", "w") as archive:
        for path in tmp_path.glob("a.b.*"):
            archive.add(path, f"c/{path.name}")
    for name in ("a.b.sigmf-data", "a.b", "c.sigmf"):
        assert np.array_equal(read(tmp_path / name), read(meta))


@pytest.mark.parametrize(("fraction", "ns"), [("", 0), (".5", 500_000_000), (".123456789612", 123_456_790)])
def test_sigmf_times(tmp_path, fraction, ns):
    meta = sigmf_pair(tmp_path)
    meta.write_text(meta.read_text().replace(".000000000Z", f"{fraction}Z"), "utf-16")
    assert open_recording(meta).captures[0].time_ns == 10**18 + ns


def test_captures_join_unless_there_is_a_gap(tmp_path):
    captures = [(0, 10**18, 1e9), (100, 10**18 + 10**6, 1e9), (300, 10**18 + 10**9, 1e9)]
    assert [c.count for c in open_recording(sigmf_pair(tmp_path, captures=captures)).captures] == [300, 700]


@pytest.mark.parametrize(
    "content",
    [
        wav(DATA, 48000, before=b"JUNK\3\0\0\0abc\0", after=b"LIST\4\0\0\0INFO"),
        wav(DATA, 48000, stated=0),
        wav(DATA + b"\1\2\3", 48000, stated=len(DATA) + 4),
        wav(DATA, 48000, stated=400),
        b"RF64"
        + wav(DATA, 48000, stated=2**32 - 1, before=b"ds64" + struct.pack("<IQQQI", 28, 0, len(DATA), 0, 0))[4:],
        sdriq(),
    ],
    ids=["chunks", "crashed", "cut sample", "stale length", "rf64", "sdriq"],
)
def test_headers_as_programs_leave_them(tmp_path, content):
    path = tmp_path / ("a.wav" if content[:1] == b"R" else "a.sdriq")
    path.write_bytes(content)
    assert np.allclose(read(path), SAMPLES, atol=1e-4)


def test_a_length_that_wrapped_at_4_gib(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(wav(DATA, 48000))
        file.truncate(44 + len(DATA) + 2**32)
    assert open_recording(tmp_path / "a.wav").count == 1000 + 2**30


def test_centre_and_time_from_headers(tmp_path):
    auxi = b"auxi" + struct.pack("<I8H16xI", 36, 2024, 1, 2, 2, 12, 34, 56, 789, 406_025_000)
    (tmp_path / "a.wav").write_bytes(wav(DATA, 48000, before=auxi))
    (tmp_path / "a.sdriq").write_bytes(sdriq())
    for name in ("a.wav", "a.sdriq"):
        recording = open_recording(tmp_path / name)
        (capture,) = recording.captures
        assert (capture.center_hz, capture.time_ns) == (406.025e6, parse_utc("2024-01-02T12:34:56.789"))
        assert recording.host_clock
    told = open_recording(tmp_path / "a.wav", rate_hz=5e4, center_hz=1e9, start_ns=5)
    assert (told.rate_hz, told.captures[0].center_hz, told.captures[0].time_ns, told.host_clock) == (5e4, 1e9, 5, False)


def test_portapack(tmp_path):
    (tmp_path / "BBD_0001.C16").write_bytes(DATA)
    (tmp_path / "BBD_0001.TXT").write_bytes(b"sample_rate=500000\r\ncenter_frequency=406040000\r\n")
    recording = open_recording(tmp_path / "BBD_0001.C16")
    assert (recording.rate_hz, recording.captures[0].center_hz, recording.count) == (5e5, 406.04e6, 1000)


@pytest.mark.parametrize(
    ("name", "rate_hz", "center_hz", "time"),
    [
        ("SDRSharp_20261004_224812Z_406040000Hz_IQ.wav", None, 406.04e6, "2026-10-04T22:48:12"),
        ("HDSDR_20160104_002038Z_406025kHz_RF.wav", None, 406.025e6, "2016-01-04T00:20:38"),
        ("rec_2024-01-02T12_34_56_789.wav", None, None, "2024-01-02T12:34:56.789"),
        ("gqrx_20230806_151838_406050000_200000_fc.raw", 2e5, 406.05e6, "2023-08-06T15:18:38"),
        ("2023-08-05_18-02-45-534_2400000SPS_1544500000Hz.s16", 2.4e6, 1544.5e6, "2023-08-05T18:02:45.534"),
    ],
)
def test_file_names(name, rate_hz, center_hz, time):
    assert hints(name) == (rate_hz, center_hz, parse_utc(time), True)


def test_sdr_plus_plus_names_are_day_first_and_local():
    found = hints("baseband_406050000Hz_12-34-56_02-01-2024.wav")
    assert hints("SDRconnect_IQ_20240102_123456_406050000HZ.wav") == found
    assert (found.center_hz, found.time_is_utc) == (406.05e6, False)
    assert abs(found.time_ns - parse_utc("2024-01-02T12:34:56")) <= 14 * 3600e9


@pytest.mark.parametrize(("name", "cause"), [("a.cf32", "--rate"), ("a.bin", "--format"), ("a.wav", "no WAV header")])
def test_what_is_missing_is_named(tmp_path, name, cause):
    (tmp_path / name).write_bytes(DATA)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["a.wav", "a.sdriq", "a.b.sigmf-meta", "a.sigmf"])
@settings(max_examples=150)
@given(data=st.data())
def test_damaged_files_give_an_input_error_at_worst(tmp_path_factory, name, data):
    folder = tmp_path_factory.getbasetemp()
    meta = sigmf_pair(folder)
    with tarfile.open(folder / "a.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, path.name)
    whole = {"a.wav": wav(DATA, 48000, before=b"auxi\x24\0\0\0" + bytes(36)), "a.sdriq": sdriq()}
    whole |= {
        meta.name: json.dumps(json.loads(meta.read_text())).encode(),
        "a.sigmf": (folder / "a.sigmf").read_bytes(),
    }
    (folder / name).write_bytes(damage(whole[name], data, 100 if name in ("a.wav", "a.sdriq") else 1500))
    try:
        assert np.isfinite(read(folder / name)).all()
    except InputError as error:
        assert folder.name in str(error)
