"""What a file's own header says; the file name and the user fill in the rest."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Header:
    datatype: str | None
    first_byte: int
    size_bytes: int
    rate_hz: float | None = None
    center_hz: float | None = None
    time_ns: int | None = None
    channels: int = 1
    # Two channels of a WAV may be I and Q, or plain stereo.
    may_be_audio: bool = False
