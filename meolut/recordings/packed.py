"""Compressed recordings, unpacked as they are read: SatDump's `.ziq`, and FLAC, Ogg and MP3."""

import io
import logging
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from meolut.errors import InputError
from meolut.recordings.header import Header, Piece

ZIQ_MAGIC = b"ZIQ_"
AUDIO_MAGICS, AUDIO_SUFFIXES = (b"fLaC", b"OggS"), (".flac", ".ogg", ".oga", ".opus", ".mp3")
_ZIQ = struct.Struct("<4s?BQQ")
_ZIQ_TYPES = {8: "ci8", 16: "ci16", 32: "cf32"}
_BLOCK = 1 << 16
# Noise hardly compresses, so a file that unpacks to this many times its size is no recording.
_MAX_RATIO, _ALWAYS_BYTES = 1000, 64 << 20
_MAX_AUDIO_RATE_HZ = 200e3


class _Forward(io.RawIOBase):
    """A read-only file over a sequence of blocks, which can only seek forwards."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._left = memoryview(b"")
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0, /) -> int:
        while not whence and self._at < offset and self.read(min(offset - self._at, _BLOCK)):
            pass
        return self._at

    def readinto(self, target: Any, /) -> int:
        self._left = self._left or memoryview(next(self._blocks, b""))
        size = min(len(target), len(self._left))
        target[:size], self._left, self._at = self._left[:size], self._left[size:], self._at + size
        return size


def _unpacked(path: Path, blocks: Callable[[list[str]], Iterator[bytes]]) -> tuple[list[Piece], Callable[[], BinaryIO]]:
    """The pieces and the opener of a compressed file.

    It is read through once, since no header gives its true length.
    """
    size_bytes = 0
    limit_bytes = max(_MAX_RATIO * path.stat().st_size, _ALWAYS_BYTES)
    damage = list[str]()
    for block in blocks(damage):
        if (size_bytes := size_bytes + len(block)) > limit_bytes:
            raise InputError(f"unpacks to more than the limit of {_MAX_RATIO} times its size")
    if damage and not size_bytes:
        raise InputError(f"cannot be unpacked ({damage[0]}); check that it was copied in full")
    if damage:
        logging.getLogger(__name__).warning("%s: is read only up to where it is damaged (%s)", path, damage[0])
    return [Piece(0, size_bytes)], lambda: io.BufferedReader(_Forward(blocks([])))


def read_ziq(path: Path, file: BinaryIO, file_bytes: int) -> Header:
    """The header of a SatDump `.ziq` file."""
    import zstandard

    _, packed, bits, rate_hz, notes_bytes = _ZIQ.unpack(file.read(_ZIQ.size).ljust(_ZIQ.size, b"\0"))
    if bits not in _ZIQ_TYPES or (start := _ZIQ.size + notes_bytes) > file_bytes:
        raise InputError("the .ziq header is damaged; have SatDump convert it")
    if not packed:
        return Header(_ZIQ_TYPES[bits], [Piece(start, file_bytes - start)], rate_hz)

    def blocks(damage: list[str]) -> Iterator[bytes]:
        with path.open("rb") as source:
            source.seek(start)
            reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
            try:
                yield from iter(lambda: reader.read(_BLOCK), b"")
            except zstandard.ZstdError as error:
                damage.append(str(error))

    pieces, opener = _unpacked(path, blocks)
    return Header(_ZIQ_TYPES[bits], pieces, rate_hz, opener=opener)


def read_audio(path: Path) -> Header:
    """The header of a FLAC, Ogg or MP3 file."""
    import soundfile

    def blocks(damage: list[str]) -> Iterator[bytes]:
        try:
            with path.open("rb") as source, soundfile.SoundFile(source) as sound:
                while len(block := sound.read(_BLOCK // 16, "float32")):
                    yield block.astype("<f4").tobytes()
        except soundfile.SoundFileError as error:
            damage.append(getattr(error, "error_string", "it is not sound"))

    pieces, opener = _unpacked(path, blocks)
    with path.open("rb") as source, soundfile.SoundFile(source) as sound:
        if sound.channels > 2:
            raise InputError(f"has {sound.channels} channels; save it with one or two")
        datatype = "cf32" if sound.channels == 2 else "rf32"
        return Header(datatype, pieces, sound.samplerate, sound.samplerate <= _MAX_AUDIO_RATE_HZ, opener=opener)
