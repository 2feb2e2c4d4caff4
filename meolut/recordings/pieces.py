"""Samples that lie in many pieces of a file, as one stream and as unbroken runs."""

import io
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, BinaryIO

from typing_extensions import override

from meolut.geo.timescale import to_ns
from meolut.recordings.header import Piece
from meolut.recordings.recording import Capture


class Joined(io.RawIOBase):
    """A read-only file that joins the pieces of another."""

    def __init__(self, file: BinaryIO, pieces: Sequence[Piece]) -> None:
        self._file, self._pieces, self._at = file, pieces, 0
        self._starts = [0, *accumulate(piece.size_bytes for piece in pieces)]

    @override
    def readable(self) -> bool:
        return True

    @override
    def seekable(self) -> bool:
        return True

    @override
    def seek(self, offset: int, whence: int = 0, /) -> int:
        self._at = offset + (self._at if whence == io.SEEK_CUR else 0)
        return self._at

    @override
    def readinto(self, target: Any, /) -> int:
        if (index := bisect_right(self._starts, self._at) - 1) >= len(self._pieces):
            return 0
        self._file.seek(self._pieces[index].first_byte + self._at - self._starts[index])
        data = self._file.read(min(len(target), self._starts[index + 1] - self._at))
        target[: len(data)] = data
        self._at += len(data)
        return len(data)

    @override
    def close(self) -> None:
        self._file.close()
        super().close()


def runs(pieces: Sequence[Piece], sample_bytes: int, rate_hz: float) -> list[Capture]:
    """The unbroken runs within the joined pieces.

    A piece whose time is within two samples of its count continues a run.
    """
    starts: list[tuple[int, int | None, float | None]] = []
    at = 0
    for piece in pieces:
        first, time_ns, center_hz = starts[-1] if starts else (0, None, None)
        due_ns = None if time_ns is None else time_ns + to_ns((at - first) / sample_bytes / rate_hz)
        jumps = due_ns is not None and piece.time_ns is not None and abs(piece.time_ns - due_ns) > to_ns(2 / rate_hz)
        if not starts or jumps or piece.center_hz not in (None, center_hz):
            starts.append((at - at % sample_bytes, piece.time_ns or due_ns, piece.center_hz or center_hz))
        at += piece.size_bytes
    ends = [*(first for first, _, _ in starts[1:]), at]
    found = [
        Capture(first, (end - first) // sample_bytes, ns, hz) for (first, ns, hz), end in zip(starts, ends, strict=True)
    ]
    return [capture for capture in found if capture.count] or found
