"""What a file's own header says; the file name and the user fill in the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

# A file of more pieces than this is refused.
MAX_PIECES = 2_000_000


class Piece(NamedTuple):
    """Samples that lie together in a file, with what it says of the first."""

    first_byte: int
    size_bytes: int
    time_ns: int | None = None
    center_hz: float | None = None


@dataclass(frozen=True)
class Header:
    """What a file's header says of its samples."""

    datatype: str | None
    pieces: Sequence[Piece]
    rate_hz: float | None = None
    # Two channels of a WAV may be I and Q, or plain stereo.
    may_be_audio: bool = False
    # The times come from GPS, and not from a computer's clock.
    exact_time: bool = False
    # Gives the bytes in which the pieces lie, if those are not the file's own.
    opener: Callable[[], BinaryIO] | None = None
    # There was none: only the file's name says that its samples are complex.
    bare: bool = False
