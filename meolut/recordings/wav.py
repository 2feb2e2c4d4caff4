"""WAV and RF64, as SDR programs leave them: with extra chunks, and with lengths that are zero or wrapped."""

import contextlib
import itertools
import re
import statistics
import struct
from datetime import datetime
from typing import BinaryIO

from meolut.errors import InputError
from meolut.geo.leap_seconds import gps_to_utc, utc_to_gps
from meolut.geo.timescale import NS, from_datetime, parse_utc, to_ns
from meolut.recordings.header import MAX_PIECES, Header, Piece
from meolut.textfile import decode_text

MAGICS = (b"RIFF", b"RF64", b"BW64")
_MAX_CHUNKS = 1000
_MAX_CHUNK_BYTES = 1 << 16
_WRAP = 1 << 32
_WEEK_NS = 604_800 * NS
_SUNDAY_NS = parse_utc("1980-01-06T00:00:00")
# A KiwiSDR says how long ago it had a GPS fix; this means never, or hours.
_NO_GPS = 252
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


def read(file: BinaryIO, file_bytes: int, named_ns: int | None = None) -> Header:
    """The header of a WAV file. `named_ns` is the time in its name."""
    chunks, data = _walk(file, file_bytes)
    layout = chunks.get(b"fmt ", b"")
    if len(layout) < 16 or not data:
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
    pieces = [data[0][0]._replace(time_ns=time_ns, center_hz=center_hz), *(piece for piece, _ in data[1:])]
    exact = False
    if data[-1][1] and rate_hz:
        pieces, rate_hz, exact = _kiwi(data, channels * bits // 8, rate_hz, named_ns)
    return Header(datatype, pieces, rate_hz or None, may_be_audio=audio, exact_time=exact)


def _walk(file: BinaryIO, file_bytes: int) -> tuple[dict[bytes, bytes], list[tuple[Piece, bytes]]]:
    """The chunks that describe it; and each data chunk, with the KiwiSDR's time stamp before it if it has one."""
    chunks: dict[bytes, bytes] = {}
    at, data, stamp = 12, list[tuple[Piece, bytes]](), b""
    for count in itertools.count():
        if count > _MAX_CHUNKS + 2 * len(data) or len(data) > MAX_PIECES:
            raise InputError(f"has more than the limit of {MAX_PIECES} data chunks or {_MAX_CHUNKS} others")
        file.seek(at)
        if len(head := file.read(8)) < 8 or not any(head):
            break
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            if size == _WRAP - 1 and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            size = _data_bytes(file, at + 8, size, file_bytes - at - 8, stamped=bool(stamp))
            data.append((Piece(at + 8, size), stamp))
        elif name == b"kiwi":
            stamp = file.read(min(size, 10))
        elif name in (b"fmt ", b"ds64", b"auxi"):
            chunks.setdefault(name, file.read(min(size, _MAX_CHUNK_BYTES)))
        at += 8 + size + size % 2
    return chunks, data


def _kiwi(
    data: list[tuple[Piece, bytes]], sample_bytes: int, rate_hz: float, near_ns: int | None
) -> tuple[list[Piece], float, bool]:
    """A KiwiSDR file's pieces, true rate, and whether GPS timed it. Its stamps count from the start of a GPS week."""
    stamps = [struct.unpack("<BxII", stamp) if len(stamp) == 10 else (255, 0, 0) for _, stamp in data]
    week_ns = [seconds * NS + ns if 0 < seconds < 604_800 else None for _, seconds, ns in stamps]
    pieces = [piece for piece, _ in data]
    rates_hz = [
        piece.size_bytes / sample_bytes * NS / (later - earlier)
        for piece, earlier, later in zip(pieces, week_ns, week_ns[1:], strict=False)
        if earlier and later and later > earlier
    ]
    if near := [hz for hz in rates_hz if abs(hz / rate_hz - 1) < 1e-3]:
        rate_hz = statistics.harmonic_mean(near)
    if near_ns is None or not (timed := [at for at, ns in enumerate(week_ns) if ns]):
        return pieces, rate_hz, False
    for at in timed:
        ahead_ns = (week_ns[at] or 0) - (utc_to_gps(near_ns) - _SUNDAY_NS)
        gps_ns = utc_to_gps(near_ns) + (ahead_ns + _WEEK_NS // 2) % _WEEK_NS - _WEEK_NS // 2
        pieces[at] = pieces[at]._replace(time_ns=gps_to_utc(gps_ns))
    # The first chunks are written before the first stamp has come.
    lead_ns = to_ns(sum(piece.size_bytes for piece in pieces[: timed[0]]) / sample_bytes / rate_hz)
    pieces[0] = pieces[0]._replace(time_ns=(pieces[timed[0]].time_ns or 0) - lead_ns)
    return pieces, rate_hz, all(stamps[at][0] < _NO_GPS for at in timed)


def _data_bytes(file: BinaryIO, first_byte: int, stated: int, left: int, stamped: bool) -> int:
    """A data chunk's true length. The stated one holds only if the file ends there or another chunk follows."""
    if stamped:
        return min(stated, left)
    if stated <= left:
        # The last of several data chunks may be cut short.
        file.seek(first_byte + stated + stated % 2)
        if stated and file.read(4) == b"data":
            return stated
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
