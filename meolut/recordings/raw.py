"""Samples with little or no header: raw files, SDRangel's .sdriq and PortaPack's pairs."""

import re
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from meolut.errors import InputError
from meolut.recordings.header import Header, Piece
from meolut.textfile import read_text

DATATYPES = {
    **dict.fromkeys(("cf32", "fc32", "cfile", "f32", "c32", "complex"), "cf32"),
    **dict.fromkeys(("cs16", "sc16", "s16", "c16", "ci16", "complex32s"), "ci16"),
    **dict.fromkeys(("cs8", "sc8", "s8", "c8", "ci8", "complex16s"), "ci8"),
    **dict.fromkeys(("cu8", "u8", "complex16u"), "cu8"),
    **dict.fromkeys(("cu16", "complex32u"), "cu16"),
}
# These do not say that the samples are complex.
MAYBE_MONO = ("s16", "s8", "u8", "f32")
_SDRIQ = struct.Struct("<IQQIII")


def read(path: Path, file_bytes: int) -> Header:
    """The header that a raw file's name, or its PortaPack text file, stands for."""
    suffix = path.suffix[1:].lower()
    datatype = "cf32" if "gqrx_" in path.name and suffix == "raw" else DATATYPES.get(suffix)
    notes = (
        next(filter(Path.is_file, map(path.with_suffix, (".TXT", ".txt"))), None) if suffix in ("c16", "c8") else None
    )
    text = read_text(notes, 1 << 20) if notes else ""
    rate, center = (re.search(rf"{key}\s*=\s*(\d{{1,12}})", text) for key in ("sample_rate", "center_frequency"))
    piece = Piece(0, file_bytes, None, float(center[1]) if center else None)
    return Header(datatype, [piece], float(rate[1]) if rate else None, bare=True)


def read_sdriq(file: BinaryIO, file_bytes: int) -> Header:
    """The header of an SDRangel `.sdriq` file."""
    head = file.read(_SDRIQ.size)
    if len(head) < _SDRIQ.size:
        raise InputError("is shorter than an .sdriq header; check that the recording was written in full")
    rate_hz, center_hz, stamp, bits, _, check = _SDRIQ.unpack(head)
    # Old files have no check value, and count seconds where new ones count milliseconds.
    time_ns = stamp * (10**6 if stamp > 10**11 else 10**9)
    if bits not in (16, 24) or check not in (0, zlib.crc32(head[:28])) or time_ns >= 7 * 10**18:
        raise InputError("the .sdriq header is damaged; to read it as raw samples give --format and --rate")
    datatype = "ci16" if bits == 16 else "ci32"
    return Header(datatype, [Piece(len(head), file_bytes - len(head), time_ns or None, center_hz or None)], rate_hz)
