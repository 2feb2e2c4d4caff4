"""Readers of sample files. What the user says overrides the file's header, which overrides its name."""

import io
import logging
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from meolut.errors import InputError
from meolut.recordings import blue, gnuradio, names, packed, pieces, piped, raw, sigmf, wav
from meolut.recordings.header import Header, Piece
from meolut.recordings.recording import Encoding, Recording

_COMPRESSED = (".m4a", ".aac", ".wma", ".ziq", ".gz", ".zip", ".zst", ".xz", ".bz2", ".7z")
_LOCAL = (".wav", ".sdriq")


def encoding_named(name: str) -> Encoding:
    """The encoding for a SigMF datatype, or for a common name such as `cs16`."""
    return Encoding(raw.DATATYPES.get(name.lower(), name.lower()))


def is_recording(path: Path) -> bool:
    """Whether a file's name is that of a recording."""
    suffix = path.suffix.lower()
    return (
        suffix.startswith(".sigmf")
        or suffix in (".wav", ".sdriq", ".raw", ".ziq", ".flac")
        or suffix[1:] in raw.DATATYPES
    )


def open_recording(
    path: Path,
    *,
    datatype: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    start_ns: int | None = None,
    audio: bool = False,
) -> Recording:
    """Opens a recording of any supported format. `audio` says that a file with no header holds one channel of audio."""
    vague = (datatype or path.suffix[1:]).lower() in raw.MAYBE_MONO
    if datatype:
        datatype = encoding_named(datatype).name
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    if not path.is_file() and not (path.is_dir() and any(path.glob("*.sigmf-meta"))):
        raise InputError(f"{path}: {'is not a plain file' if path.exists() else 'no such file'}; check the path")
    if path.suffix == ".hdr" and gnuradio.detached(path.with_suffix("")):
        path = path.with_suffix("")
    suffix = path.suffix.lower()
    if path.is_dir():
        recording = sigmf.read_folder(path)
    elif suffix == ".sigmf":
        recording = sigmf.read_archive(path, datatype, rate_hz)
    elif suffix == ".sigmf-meta" or (suffix == ".sigmf-data" and (not datatype or sigmf.has_meta(path))):
        recording = sigmf.read(path, datatype, rate_hz)
    else:
        recording = _plain(path, datatype, rate_hz, audio)
        recording = recording.as_mono() if audio and vague and recording.may_be_mono else recording
        recording = replace(recording, may_be_mono=recording.may_be_mono and vague)
    captures = recording.captures
    if center_hz is not None:
        recording = replace(recording, origins={**recording.origins, "centre": "--center"})
        captures = tuple(replace(capture, center_hz=center_hz) for capture in captures)
    if start_ns is not None:
        first_ns = captures[0].time_ns or 0
        captures = tuple(replace(c, time_ns=start_ns + (c.time_ns or 0) - first_ns) for c in captures)
    return replace(recording, captures=captures, host_clock=recording.host_clock and start_ns is None)


def _parsed(path: Path, file: BinaryIO, file_bytes: int, named: names.Hints) -> Header | None:
    magic, suffix = file.read(4), path.suffix.lower()
    file.seek(0)
    if magic in wav.MAGICS:
        return wav.read(file, file_bytes, named.time_ns)
    if magic == piped.RTL_TCP_MAGIC:
        return Header("cu8", [Piece(piped.RTL_TCP_HEADER_BYTES, max(file_bytes - piped.RTL_TCP_HEADER_BYTES, 0))])
    if magic == packed.ZIQ_MAGIC:
        return packed.read_ziq(path, file, file_bytes)
    if magic in packed.AUDIO_MAGICS or suffix in packed.AUDIO_SUFFIXES:
        return packed.read_audio(path)
    if magic == blue.MAGIC:
        return blue.read(path, file)
    if magic in gnuradio.MAGICS:
        return gnuradio.read(file, file_bytes, inline=True)
    if headers := gnuradio.detached(path):
        with headers.open("rb") as apart:
            return gnuradio.read(apart, file_bytes, inline=False)
    if suffix == ".wav":
        raise InputError("has no WAV header; to read it as raw samples give --format and --rate")
    return raw.read_sdriq(file, file_bytes) if suffix == ".sdriq" else None


def _header(path: Path, named: names.Hints, as_raw: bool) -> Header:
    if not (file_bytes := path.stat().st_size):
        raise InputError("is empty; check that the recording was written")
    with path.open("rb") as file:
        try:
            if header := _parsed(path, file, file_bytes, named):
                return header
        except InputError as error:
            if not as_raw:
                raise
            logging.getLogger(__name__).warning("%s: %s. It is read as raw samples", path, str(error).partition(";")[0])
    if path.suffix.lower() in _COMPRESSED:
        raise InputError("is compressed in a way that cannot be read; unpack it, or convert it to WAV or FLAC")
    return raw.read(path, file_bytes)


def _plain(path: Path, given: str | None, given_hz: float | None, audio: bool) -> Recording:
    named = names.hints(path.name)
    try:
        header = _header(path, named, as_raw=bool(given and given_hz))
        datatype = given or header.datatype or ("ri16" if audio else None)
        rate_hz = given_hz or header.rate_hz or named.rate_hz
        if not datatype:
            raise InputError(
                "its name does not say the sample type; give --format cf32, cs16, cs8 or cu8, or --mode audio"
            )
        if not rate_hz or not 1 <= rate_hz < math.inf:
            raise InputError("neither a header nor its name says the sample rate; give it with --rate")
        encoding = Encoding(datatype)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    first = header.pieces[0]
    # Headers hold no zone, and SDRangel writes local time into them.
    by_name = named.time_ns is not None and (
        first.time_ns is None
        or (named.time_is_utc and path.suffix.lower() in _LOCAL and not header.exact_time and len(header.pieces) == 1)
    )
    listed = [
        first._replace(
            time_ns=named.time_ns if by_name else first.time_ns, center_hz=first.center_hz or named.center_hz
        ),
        *header.pieces[1:],
    ]
    captures = pieces.runs(listed, encoding.sample_bytes, rate_hz)
    opener = header.opener
    if len(listed) == 1:
        captures = [replace(captures[0], first_byte=first.first_byte)]
    else:
        opener = partial(_joined, path, listed)
    own = "its name" if header.bare else "its header"
    origins = {
        "type": "--format" if given else own if header.datatype else "--mode audio",
        "rate": "--rate" if given_hz else "its header" if header.rate_hz else "its name",
        "centre": "its header" if first.center_hz else "its name",
    }
    host_clock = listed[0].time_ns is not None and not header.exact_time
    return Recording(
        *(path, encoding, rate_hz, tuple(captures)),
        host_clock=host_clock,
        may_be_audio=header.may_be_audio,
        opener=opener,
        may_be_mono=header.bare and encoding.is_complex,
        origins=origins,
    )


def _joined(path: Path, listed: list[Piece]) -> BinaryIO:
    return io.BufferedReader(pieces.Joined(path.open("rb"), listed))
