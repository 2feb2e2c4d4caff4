"""Sample file formats."""

from pathlib import Path

from meolut.errors import InputError
from meolut.recordings import sigmf
from meolut.recordings.recording import Capture, Encoding, Recording


def open_recording(path: Path, *, rate_hz: float | None = None) -> Recording:
    if path.suffix in (".sigmf-meta", ".sigmf-data"):
        return sigmf.read(path, rate_hz)
    size_bytes = path.stat().st_size
    if rate_hz is None:
        raise InputError(f"{path}: a raw file does not say its sample rate; give it with --rate")
    return Recording(path, Encoding("cf32_le"), rate_hz, (Capture(0, size_bytes // 8),))
