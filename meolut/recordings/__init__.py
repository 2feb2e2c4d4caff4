"""Sample file formats. What the user says beats the file's header, which beats its name."""

from dataclasses import replace
from pathlib import Path

from meolut.errors import InputError
from meolut.recordings import names, raw, sigmf, wav
from meolut.recordings.header import Header
from meolut.recordings.recording import Capture, Encoding, Recording

_COMPRESSED = (".mp3", ".m4a", ".ogg", ".opus", ".flac", ".aac", ".ziq", ".gz", ".zip", ".zst")


def encoding_named(name: str) -> Encoding:
    return Encoding(raw.DATATYPES.get(name.lower(), name.lower()))


def is_recording(path: Path) -> bool:
    """By its name."""
    suffix = path.suffix.lower()
    return suffix.startswith(".sigmf") or suffix in (".wav", ".sdriq", ".raw") or suffix[1:] in raw.DATATYPES


def open_recording(
    path: Path,
    *,
    datatype: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    start_ns: int | None = None,
) -> Recording:
    if datatype:
        datatype = encoding_named(datatype).name
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    if not path.is_file() and not (path.is_dir() and any(path.glob("*.sigmf-meta"))):
        raise InputError(f"{path}: {'is not a plain file' if path.exists() else 'no such file'}; check the path")
    suffix = path.suffix.lower()
    if path.is_dir():
        recording = sigmf.read_folder(path)
    elif suffix == ".sigmf":
        recording = sigmf.read_archive(path, datatype, rate_hz)
    elif suffix == ".sigmf-meta" or (suffix == ".sigmf-data" and (not datatype or sigmf.has_meta(path))):
        recording = sigmf.read(path, datatype, rate_hz)
    else:
        recording = _plain(path, datatype, rate_hz)
    captures = recording.captures
    if center_hz is not None:
        captures = tuple(replace(capture, center_hz=center_hz) for capture in captures)
    if start_ns is not None:
        first_ns = captures[0].time_ns or 0
        captures = tuple(replace(c, time_ns=start_ns + (c.time_ns or 0) - first_ns) for c in captures)
    return replace(recording, captures=captures, host_clock=recording.host_clock and start_ns is None)


def _header(path: Path, as_raw: bool) -> Header:
    file_bytes, suffix = path.stat().st_size, path.suffix.lower()
    if not file_bytes:
        raise InputError("is empty; check that the recording was written")
    if suffix in _COMPRESSED:
        raise InputError("is compressed; unpack it, or convert it to WAV")
    with path.open("rb") as file:
        try:
            if file.peek(4)[:4] in wav.MAGICS:
                return wav.read(file, file_bytes)
            if suffix == ".sdriq":
                return raw.read_sdriq(file, file_bytes)
            if suffix == ".wav":
                raise InputError("has no WAV header; to read it as raw samples give --format and --rate")
        except InputError:
            if not as_raw:
                raise
    return raw.read(path, file_bytes)


def _plain(path: Path, datatype: str | None, rate_hz: float | None) -> Recording:
    named = names.hints(path.name)
    try:
        header = _header(path, as_raw=bool(datatype and rate_hz))
        datatype, rate_hz = datatype or header.datatype, rate_hz or header.rate_hz or named.rate_hz
        if not datatype:
            raise InputError("its name does not say the sample type; give --format cf32, cs16, cs8 or cu8")
        if not rate_hz:
            raise InputError("neither a header nor its name says the sample rate; give it with --rate")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    encoding = Encoding(datatype)
    # Headers hold no zone, and SDRangel writes local time into them.
    time_ns = named.time_ns if named.time_is_utc else header.time_ns or named.time_ns
    count = header.size_bytes // encoding.sample_bytes
    capture = Capture(header.first_byte, count, time_ns, header.center_hz or named.center_hz)
    return Recording(
        path, encoding, rate_hz, (capture,), host_clock=time_ns is not None, may_be_audio=header.may_be_audio
    )
