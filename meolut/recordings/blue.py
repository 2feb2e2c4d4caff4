"""Midas Blue files of types 1000 and 2000, with their samples attached or in a `.det` file."""

import contextlib
import re
import struct
from pathlib import Path
from typing import BinaryIO

from meolut.errors import InputError
from meolut.geo.timescale import NS, parse_utc, to_ns
from meolut.recordings.header import Header, Piece

MAGIC = b"BLUE"
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_PARTS = {"B": "i8", "O": "u8", "I": "i16", "L": "i32", "F": "f32", "D": "f64"}
_NUMBERS = {b"D": "d", b"F": "f", b"L": "i", b"X": "q"}
# Its times count from 1950.
_EPOCH_NS = -631_152_000 * NS
_CENTRES = (b"RF_FREQ", b"COL_RF", b"SBT_RF")
_MAX_KEYWORD_BYTES = 1 << 20


def _center_hz(keywords: bytes, order: str) -> float | None:
    at = 0
    with contextlib.suppress(struct.error, ValueError):
        while True:
            size, overhead, tag_bytes, kind = struct.unpack_from(f"{order}ihbc", keywords, at)
            value, tag = keywords[at + 8 : (end := at + 8 + size - overhead)], keywords[end : end + tag_bytes]
            if tag in _CENTRES:
                hz = float(struct.unpack_from(order + _NUMBERS[kind], value)[0] if kind in _NUMBERS else value)
                return hz if 0 < hz < 1e12 else None
            at += max(size, 8)
    return None


def read(path: Path, file: BinaryIO) -> Header:
    """The header of a Midas Blue file."""
    head = file.read(512)
    try:
        order, data_order = _ORDERS[head[4:8]], _ORDERS[head[8:12]]
        apart, ext_block, ext_bytes, start, size, kind, form, since_s = struct.unpack_from(
            f"{order}i8xiiddi2s2xd", head, 12
        )
        first_s, step_s = struct.unpack_from(f"{order}dd", head, 256)
        if kind // 1000 not in (1, 2) or form[:1] not in b"SC":
            raise InputError(
                f"is a Midas Blue file of type {kind}, which holds no plain samples; export it as type 1000"
            )
        datatype = f"{'c' if form[:1] == b'C' else 'r'}{_PARTS[chr(form[1])]}_{'be' if data_order == '>' else 'le'}"
        file.seek(512 * max(ext_block, 0))
        center_hz = _center_hz(file.read(min(max(ext_bytes, 0), _MAX_KEYWORD_BYTES)), order)
        # A float64 of seconds since 1950 resolves a quarter of a microsecond; this holds the rest.
        rest = re.search(rb"TC_PREC=([-+.\deE]+)", head[164:256])
        time_ns = _EPOCH_NS + int(since_s) * NS + to_ns(since_s % 1 + first_s + float(rest[1] if rest else 0))
        samples = path.with_suffix(".det") if apart else path
        if not samples.is_file():
            raise InputError(f"its samples, {samples.name!r}, are missing; keep the pair together")
        first_byte = min(max(int(start), 0), left := samples.stat().st_size)
        dated = parse_utc("1980-01-01T00:00:00") < time_ns < parse_utc("2200-01-01T00:00:00")
        piece = Piece(first_byte, min(max(int(size), 0), left - first_byte), time_ns if dated else None, center_hz)
        # The step is a rate's reciprocal, and has been rounded.
        return Header(
            datatype, [piece], float(f"{1 / step_s:.13g}"), opener=(lambda: samples.open("rb")) if apart else None
        )
    except InputError:
        raise
    except (KeyError, struct.error, ValueError, ArithmeticError):
        raise InputError(
            "has a damaged Midas Blue header; to read it as raw samples give --format and --rate"
        ) from None
