"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header before it or in a `.hdr` file."""

import contextlib
import struct
from pathlib import Path
from typing import Any, BinaryIO

from meolut.errors import InputError
from meolut.geo.timescale import NS, to_ns
from meolut.recordings.header import MAX_PIECES, Header, Piece
from meolut.recordings.stream import pmt_value

# A dictionary whose first key is a symbol: since GNU Radio 3.9, and before.
MAGICS = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")
_MAIN_BYTES, _MAX_HEADER_BYTES = 149, 1 << 16
_FLOAT, _DOUBLE = 5, 6
# A radio that was never set counts from 1970.
_EARLIEST_S, _LATEST_S = 10**9, 7 * 10**9


def detached(path: Path) -> Path | None:
    """The `.hdr` file that holds a recording's headers, if there is one."""
    with contextlib.suppress(OSError), (header := Path(f"{path}.hdr")).open("rb") as file:
        return header if file.read(4) in MAGICS else None
    return None


def _entries(data: bytes) -> dict[bytes, Any]:
    """The entries of a serialised dictionary, up to the first value of a type that no recording uses."""
    found, at = {}, 0
    with contextlib.suppress(struct.error, LookupError, TypeError):
        while at < len(data):
            if data[at : at + 4] not in MAGICS:
                at += 1 if data[at] == 6 else len(data)
                continue
            key, at = pmt_value(data, at + 2)
            found[key], at = pmt_value(data, at)
    return found


def read(file: BinaryIO, file_bytes: int, inline: bool) -> Header:
    """The header of a recording.

    `file` holds its segments' headers, and `file_bytes` is the size of its samples' file.
    """
    pieces: list[Piece] = []
    kinds, at, first_byte = set(), 0, 0
    try:
        while file.seek(at) >= 0 and len(main := file.read(_MAIN_BYTES)) == _MAIN_BYTES and main[:4] in MAGICS:
            if (
                not _MAIN_BYTES <= (size := int(_entries(main)[b"strt"])) <= _MAX_HEADER_BYTES
                or len(pieces) > MAX_PIECES
            ):
                raise ValueError
            facts = _entries(main + file.read(size - _MAIN_BYTES))
            kinds.add((float(facts[b"rx_rate"]), facts[b"type"], int(facts[b"size"]), bool(facts[b"cplx"])))
            first_byte = at + size if inline else first_byte
            left = max(file_bytes - first_byte, 0)
            seconds, fraction_s = facts[b"rx_time"]
            time_ns = seconds * NS + to_ns(fraction_s) if _EARLIEST_S < seconds < _LATEST_S else None
            center_hz = float(facts.get(b"rx_freq") or 0)
            pieces.append(
                Piece(
                    first_byte,
                    min(max(int(facts[b"bytes"]), 0), left),
                    time_ns,
                    center_hz if 0 < center_hz < 1e12 else None,
                )
            )
            first_byte += pieces[-1].size_bytes
            at = first_byte if inline else at + size
        ((rate_hz, code, item_bytes, is_complex),) = kinds
    except (KeyError, ValueError, TypeError, OverflowError):
        why = "changes its rate or type part of the way through" if len(kinds) > 1 else "has a damaged GNU Radio header"
        raise InputError(f"{why}; to read it as raw samples give --format and --rate") from None
    # The sink writes a segment's length when it ends, which after a crash it never did.
    if not pieces[-1].size_bytes:
        pieces[-1] = pieces[-1]._replace(size_bytes=max(file_bytes - first_byte, 0))
    part = f"{'f' if code in (_FLOAT, _DOUBLE) else 'i'}{8 * item_bytes // (1 + is_complex)}"
    return Header(f"{'c' if is_complex else 'r'}{part}", pieces, rate_hz)
