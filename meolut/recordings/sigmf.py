"""SigMF recordings. The `sigmf` package rounds times to microseconds, which TDOA cannot afford."""

import json
import tarfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from meolut.errors import InputError
from meolut.geo.timescale import format_utc, parse_utc, to_ns
from meolut.recordings.recording import Capture, Encoding, Recording
from meolut.textfile import decode_text, read_text

# Of the `meolut:` keys in the station's own recordings.
FORMAT_VERSION = 1
MAX_META_BYTES = 16 << 20
MAX_CHANNELS = 256
_MAX_MEMBERS = 1000
# These stamp a recording with the computer's clock.
_HOST_RECORDERS = ("gqrx", "sdrangel", "sdr++", "sdr#", "satdump")
Count = Annotated[int, Field(ge=0)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator="core:{}".format, allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = None
    num_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1
    offset: Count = 0
    trailing_bytes: Count = 0
    dataset: str | None = None
    recorder: str = ""
    version: int = Field(FORMAT_VERSION, alias="meolut:version", le=FORMAT_VERSION)
    content: str = Field("baseband", alias="meolut:content")
    pointing: tuple[tuple[int, str | None], ...] = Field((), alias="meolut:pointing")


class _Capture(_Core):
    sample_start: Count = 0
    header_bytes: Count = 0
    frequency: float | None = None
    datetime: str | None = None
    host_clock: bool = Field(default=False, alias="meolut:host_clock")
    header: dict[str, Any] | None = Field(default=None, alias="meolut:header")


class _Meta(BaseModel):
    globals: _Global = Field(alias="global")
    captures: list[_Capture] = []


def has_meta(path: Path) -> bool:
    """Whether a SigMF metadata file lies beside that path."""
    return path.with_suffix(".sigmf-meta").is_file()


def read(path: Path, datatype: str | None = None, rate_hz: float | None = None) -> Recording:
    """Opens a SigMF recording, from either file of its pair."""
    meta_path = path.with_suffix(".sigmf-meta")
    if not has_meta(path):
        raise InputError(f"{path}: {meta_path.name} is missing; keep the pair together, or give --format and --rate")
    meta = _parse(read_text(meta_path, MAX_META_BYTES), meta_path, datatype, rate_hz)
    dataset = meta.globals.dataset
    data_path = path.parent / Path(dataset[:200]).name if dataset else path.with_suffix(".sigmf-data")
    if not data_path.is_file():
        raise InputError(f"{meta_path}: its samples, {data_path.name!r}, are missing; keep the pair together")
    return _recording(meta, meta_path, data_path, 0, data_path.stat().st_size)


def read_folder(folder: Path) -> Recording:
    """Opens the SigMF files in a folder as the pieces of one recording, in the order of their names."""
    pieces = [read(path) for path in sorted(folder.glob("*.sigmf-meta"))]
    if len({(piece.encoding, piece.rate_hz, piece.channels, piece.content) for piece in pieces}) > 1:
        raise InputError(f"{folder}: its recordings differ in rate or type; move the odd ones out")
    captures = [pieces[0].captures[0]]
    for capture in [capture for piece in pieces for capture in piece.captures][1:]:
        last = captures[-1]
        gap_ns = (capture.time_ns or 0) - (last.time_ns or 0) - to_ns(last.count / pieces[0].rate_hz)
        same = (capture.center_hz, capture.host_clock) == (last.center_hz, last.host_clock)
        captures.append(replace(capture, carries_on=same and abs(gap_ns) <= 2))
    pointing = tuple(sorted({change for piece in pieces for change in piece.pointing}, key=lambda change: change[0]))
    return replace(pieces[0], path=folder, captures=tuple(captures), pointing=pointing)


def read_archive(path: Path, datatype: str | None = None, rate_hz: float | None = None) -> Recording:
    """Opens the recording in a SigMF archive, without unpacking it."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = {m.name: m for m in islice(archive, _MAX_MEMBERS) if m.isreg() and not m.issparse()}
    except (tarfile.TarError, ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"{path}: is not a whole, uncompressed SigMF archive ({error}); unpack it first") from None
    pairs = [
        (member, members[name[:-4] + "data"])
        for name, member in members.items()
        if name.endswith(".sigmf-meta") and name[:-4] + "data" in members and "/._" not in f"/{name}"
    ]
    if len(pairs) != 1:
        raise InputError(f"{path}: holds {len(pairs)} recordings and not one; unpack it with `tar xf` and name one")
    meta_member, data_member = pairs[0]
    with path.open("rb") as file:
        file.seek(meta_member.offset_data)
        meta = _parse(decode_text(file.read(min(meta_member.size, MAX_META_BYTES))), path, datatype, rate_hz)
    return _recording(meta, path, path, data_member.offset_data, data_member.size)


def _parse(text: str, path: Path, datatype: str | None, rate_hz: float | None) -> _Meta:
    try:
        meta = _Meta.model_validate_json(text)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = " ".join(map(str, error["loc"]))
        raise InputError(f"{path}: not valid SigMF metadata: {place} {error['msg'].lower()}") from None
    meta.globals.datatype = datatype or meta.globals.datatype
    meta.globals.sample_rate = rate_hz or meta.globals.sample_rate
    return meta


def _recording(meta: _Meta, meta_path: Path, data_path: Path, first_byte: int, size_bytes: int) -> Recording:
    rate_hz = meta.globals.sample_rate
    try:
        if not rate_hz or rate_hz < 1:
            raise InputError("core:sample_rate is missing; add it, or give --rate")
        encoding = Encoding(meta.globals.datatype)
        frame_bytes = encoding.sample_bytes * meta.globals.num_channels
        end_byte = first_byte + size_bytes - meta.globals.trailing_bytes
        entries = meta.captures or [_Capture()]
        # Writers differ on whether sample_start counts from core:offset or from the file's start.
        base = meta.globals.offset if entries[0].sample_start >= meta.globals.offset else 0
        starts = [entry.sample_start - base for entry in entries]
        if starts != sorted(starts):
            raise InputError("the captures are not in the order of core:sample_start; sort them")
        captures: list[Capture] = []
        center_hz = None
        for entry, start, stop in zip(entries, starts, [*starts[1:], 1 << 62], strict=True):
            first_byte += entry.header_bytes
            at = first_byte + start * frame_bytes
            count = min(stop - start, (end_byte - at) // frame_bytes)
            center_hz = entry.frequency or center_hz
            if count > 0:
                capture = Capture(
                    at, count, None, center_hz, data_path, host_clock=entry.host_clock, header=entry.header
                )
                _append(captures, capture, entry.datetime, frame_bytes, rate_hz)
    except InputError as error:
        raise InputError(f"{meta_path}: {error}") from None
    made_by = f"{meta.globals.recorder} {meta_path.name[:5]}".lower()
    host_clock = any(name in made_by for name in _HOST_RECORDERS)
    facts = meta.globals
    return Recording(
        data_path,
        encoding,
        rate_hz,
        tuple(captures),
        facts.num_channels,
        host_clock,
        content=facts.content,
        pointing=facts.pointing,
    )


def _append(captures: list[Capture], new: Capture, stamp: str | None, frame_bytes: int, rate_hz: float) -> None:
    """A capture that only carries on from the last joins it, so that no burst is cut in two."""
    last = captures[-1] if captures else None
    due_ns = last.time_ns + to_ns(last.count / rate_hz) if last and last.time_ns is not None else None
    time_ns = parse_utc(stamp) if stamp else due_ns
    if (
        last
        and not new.header
        and (new.first_byte, new.center_hz) == (last.first_byte + last.count * frame_bytes, last.center_hz)
        and new.host_clock == last.host_clock
        and abs((time_ns or 0) - (due_ns or 0)) <= 2
    ):
        captures[-1] = replace(last, count=last.count + new.count)
    else:
        captures.append(replace(new, time_ns=time_ns))


def meta(
    encoding: Encoding,
    rate_hz: float,
    captures: Sequence[dict[str, Any]],
    description: str,
    channels: int = 1,
    extra: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """The metadata of a recording. `extra` holds keys of this project's own extension."""
    facts = {"datatype": encoding.name, "sample_rate": rate_hz, "num_channels": channels, "version": "1.2.0"}
    head: dict[str, Any] = {f"core:{key}": value for key, value in (facts | {"description": description}).items()}
    if extra:
        head["core:extensions"] = [{"name": "meolut", "version": f"{FORMAT_VERSION}.0.0", "optional": True}]
        head |= {"meolut:version": FORMAT_VERSION, **extra}
    return {"global": head, "captures": list(captures), "annotations": []}


def write_meta(
    path: Path,
    encoding: Encoding,
    rate_hz: float,
    captures: Sequence[tuple[int, int, float]],
    description: str,
    channels: int = 1,
) -> None:
    """Writes a metadata file.

    Each capture is given as its first sample, that sample's time, and its centre frequency.
    """
    entries = [
        {"core:sample_start": at, "core:datetime": format_utc(ns), "core:frequency": hz} for at, ns, hz in captures
    ]
    path.write_text(json.dumps(meta(encoding, rate_hz, entries, description, channels), indent=1))
