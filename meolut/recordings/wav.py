"""WAV and RF64, as SDR programs leave them: with extra chunks, and with lengths that are zero or wrapped."""

import contextlib
import re
import struct
from datetime import datetime
from typing import BinaryIO

from meolut.errors import InputError
from meolut.geo.timescale import NS, from_datetime
from meolut.recordings.header import Header
from meolut.textfile import decode_text

MAGICS = (b"RIFF", b"RF64", b"BW64")
_MAX_CHUNKS = 1000
_MAX_CHUNK_BYTES = 1 << 16
_WRAP = 1 << 32
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): "u8",
    (_PCM, 16): "i16",
    (_PCM, 24): "i24",
    (_PCM, 32): "i32",
    (_FLOAT, 32): "f32",
    (_FLOAT, 64): "f64",
}
_MAX_AUDIO_RATE_HZ = 200e3


def read(file: BinaryIO, file_bytes: int) -> Header:
    chunks, first_byte, size_bytes = _walk(file, file_bytes)
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16 or not first_byte:
        raise InputError("the WAV header is damaged or cut short; to read it as raw samples give --format and --rate")
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if code == _EXTENSIBLE and len(layout) >= 26:
        (code,) = struct.unpack_from("<H", layout, 24)
    if (code, bits) not in _TYPES or channels not in (1, 2):
        raise InputError(
            f"WAV format {code} with {bits} bits and {channels} channels is not supported; "
            "save it as uncompressed PCM or float with one or two channels"
        )
    center_hz, time_ns = _auxiliary(chunks.get(b"auxi", b""))
    datatype = f"{'c' if channels == 2 else 'r'}{_TYPES[code, bits]}"
    audio = rate_hz <= _MAX_AUDIO_RATE_HZ
    return Header(datatype, first_byte, size_bytes, rate_hz or None, center_hz, time_ns, may_be_audio=audio)


def _walk(file: BinaryIO, file_bytes: int) -> tuple[dict[bytes, bytes], int, int]:
    chunks: dict[bytes, bytes] = {}
    at, first_byte, size_bytes = 12, 0, 0
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and not first_byte:
            if size == _WRAP - 1 and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            first_byte = at + 8
            size = size_bytes = _data_bytes(file, first_byte, size, file_bytes - first_byte)
        elif name in (b"fmt ", b"ds64", b"auxi"):
            chunks.setdefault(name, file.read(min(size, _MAX_CHUNK_BYTES)))
        at += 8 + size + size % 2
    return chunks, first_byte, size_bytes


def _data_bytes(file: BinaryIO, first_byte: int, stated: int, left: int) -> int:
    """The stated length holds only if the file ends there or another chunk follows."""
    if stated <= left:
        stated += (left - stated) // _WRAP * _WRAP
        file.seek(first_byte + stated + stated % 2)
        head = file.read(8)
        if (
            len(head) == 8
            and re.fullmatch(rb"[A-Za-z_][\w ]{3}", head[:4])
            and int.from_bytes(head[4:], "little") <= left - stated
        ):
            return stated
    return left


def _auxiliary(chunk: bytes) -> tuple[float | None, int | None]:
    if "<" in (text := decode_text(chunk))[:2]:
        center, seconds = (re.search(rf'{name}="(\d{{1,11}})"', text) for name in ("RadioCenterFreq", "UTCSeconds"))
        return float(center[1]) if center else None, int(seconds[1]) % (1 << 32) * NS if seconds else None
    if len(chunk) < 36:
        return None, None
    year, month, _, day, hour, minute, second, millisecond = struct.unpack_from("<8H", chunk)
    time_ns = None
    with contextlib.suppress(ValueError):
        if 1980 < year < 2200:
            time_ns = from_datetime(datetime(year, month, day, hour, minute, second, 1000 * millisecond))
    return struct.unpack_from("<I", chunk, 32)[0] or None, time_ns
