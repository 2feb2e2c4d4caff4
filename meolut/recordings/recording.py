"""A file of samples, whatever its format: where they lie, how they are coded, and when they were taken."""

from __future__ import annotations

import mmap
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from meolut.arrays import Array
from meolut.errors import InputError

MIN_RATE_HZ, MAX_RATE_HZ = 4e3, 250e6
_MAPPED_BYTES = 3 << 20


@dataclass(frozen=True)
class Encoding:
    """A sample format, named as in SigMF: `ci16_le`, `ru8` or `cf32_le`."""

    name: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[cr](?:[iu]8(?:_[lb]e)?|(?:[iu]16|i24|[iuf]32|f64)(?:_[lb]e)?)", self.name):
            raise InputError(f"{self.name[:20]!r} is not a sample type such as cf32_le, ci16_le or cu8")

    @property
    def is_complex(self) -> bool:
        """Whether each sample has I and Q."""
        return self.name[0] == "c"

    @property
    def part_bytes(self) -> int:
        """The size of one real number."""
        return int(self.name[2:].partition("_")[0]) // 8

    @property
    def sample_bytes(self) -> int:
        """The size of one sample."""
        return self.part_bytes * (1 + self.is_complex)

    @property
    def part_type(self) -> np.dtype[np.generic]:
        """The NumPy type of one real number in the file."""
        return np.dtype(f"{'>' if self.name.endswith('be') else '<'}{self.name[1]}{self.part_bytes}")

    @property
    def decoded_type(self) -> type[np.generic]:
        """The NumPy type that `decode` gives. Real integers stay 16 bits wide, which halves the traffic."""
        if self.is_complex:
            return np.complex64
        return np.int16 if self.name[1] == "i" and self.part_bytes <= 2 else np.float32

    def decode(self, data: bytes | memoryview) -> Array:
        """The samples in those bytes. Full scale is 1, or 32768 for int16."""
        if self.part_bytes == 3:
            wide = np.zeros((len(data) // 3, 4), np.uint8)
            wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return Encoding(f"{self.name[0]}i32_le").decode(wide.tobytes())
        parts: Array = np.frombuffer(data, self.part_type)
        if self.decoded_type is np.int16:
            return parts.astype(np.int16) << 8 if self.part_bytes == 1 else parts.astype(np.int16, copy=False)
        if self.name[1] == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                values = parts.astype(np.float32)
                # One NaN or wild value would spread through every filter after it.
                if not -1e12 < values.min(initial=0) <= values.max(initial=0) < 1e12:
                    values[~(np.abs(values) < 1e12)] = 0
        else:
            step = 2.0 ** (1 - 8 * self.part_bytes)
            values = np.multiply(parts, step, dtype=np.float32)
            if self.name[1] == "u":
                values -= 1 - step / 2
        return values.view(self.decoded_type)

    def encode(self, samples: Array) -> bytes:
        """The bytes for samples whose full scale is 1."""
        parts = samples.view(samples.real.dtype)
        if self.name[1] != "f":
            full_scale = 2.0 ** (8 * self.part_bytes - 1)
            limits = np.iinfo(self.part_type.name)
            middle = full_scale - 0.5 if self.name[1] == "u" else 0
            parts = np.clip(np.rint(parts * full_scale + middle), limits.min, limits.max)
        return parts.astype(self.part_type).tobytes()


@dataclass(frozen=True)
class Capture:
    """An unbroken run of samples."""

    first_byte: int
    count: int
    time_ns: int | None = None
    center_hz: float | None = None
    # The rest is for the station's own recordings, which come in pieces.
    path: Path | None = None
    carries_on: bool = False
    host_clock: bool = False
    header: dict[str, Any] | None = None


@dataclass(frozen=True)
class Recording:
    """An opened file of samples."""

    path: Path
    encoding: Encoding
    rate_hz: float
    captures: tuple[Capture, ...]
    channels: int = 1
    # The times come from the recording computer's clock, which cannot support TDOA.
    host_clock: bool = False
    may_be_audio: bool = False
    swap_iq: bool = False
    content: str = "baseband"
    # Each instant at which the antenna took up or left a satellite.
    pointing: tuple[tuple[int, str | None], ...] = ()
    # Gives the bytes in which the captures lie, if those are not the file's own.
    opener: Callable[[], BinaryIO] | None = None
    # Nothing says for sure that it is I and Q, and not one channel of audio.
    may_be_mono: bool = False
    # Where its `type`, `rate` and `centre` were taken from, if not from its metadata.
    origins: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self.path}: a sample rate of {self.rate_hz:g} Hz is outside the limits of "
                f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz; give the right one in Hz"
            )
        if not self.count:
            raise InputError(f"{self.path}: holds no samples; check that the recording was written in full")

    @property
    def count(self) -> int:
        """The number of samples in all its captures."""
        return sum(capture.count for capture in self.captures)

    def as_mono(self) -> Recording:
        """The same bytes, read as one channel of real samples."""
        captures = tuple(replace(c, count=2 * c.count) for c in self.captures)
        return replace(self, encoding=Encoding(f"r{self.encoding.name[1:]}"), captures=captures, may_be_mono=False)

    def blocks(self, capture: Capture, size: int = 1 << 18) -> Iterator[Array]:
        """Yields a capture's samples in blocks of shape (samples, channels), so that memory stays flat."""
        frame_bytes = self.encoding.sample_bytes * self.channels
        size = max(size // self.channels, 1)
        with self.opener() if self.opener else (capture.path or self.path).open("rb") as file:
            file.seek(capture.first_byte)
            for done in range(0, capture.count, size):
                wanted = min(size, capture.count - done) * frame_bytes
                data = _mapped(file, wanted) if wanted >= _MAPPED_BYTES and not self.opener else file.read(wanted)
                if len(data) < wanted:
                    raise InputError(f"{self.path}: became shorter while it was being read")
                samples = self.encoding.decode(data).reshape(-1, self.channels)
                yield samples.conj() if self.swap_iq else samples


def _mapped(file: BinaryIO, count: int) -> bytes | memoryview:
    """The file's next bytes, mapped and not copied."""
    first = file.tell()
    skip = first % mmap.ALLOCATIONGRANULARITY
    try:
        window = mmap.mmap(file.fileno(), skip + count, access=mmap.ACCESS_READ, offset=first - skip)
    except (OSError, ValueError):
        return file.read(count)
    file.seek(count, os.SEEK_CUR)
    return memoryview(window)[skip:]
