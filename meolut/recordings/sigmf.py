"""SigMF recordings. The `sigmf` package rounds times to microseconds, which TDOA cannot afford."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from meolut.errors import InputError
from meolut.geo.timescale import format_utc, parse_utc
from meolut.recordings.recording import Capture, Encoding, Recording
from meolut.textfile import read_text

MAX_META_BYTES = 16 << 20
MAX_CHANNELS = 256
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


class _Capture(_Core):
    sample_start: Count = 0
    header_bytes: Count = 0
    frequency: float | None = None
    datetime: str | None = None


class _Meta(BaseModel):
    globals: _Global = Field(alias="global")
    captures: list[_Capture] = []


def read(path: Path, rate_hz: float | None = None) -> Recording:
    """`path` is either file of the pair."""
    meta_path = path.with_suffix(".sigmf-meta")
    meta = _parse(read_text(meta_path, MAX_META_BYTES), meta_path)
    dataset = meta.globals.dataset
    data_path = path.parent / Path(dataset).name if dataset else path.with_suffix(".sigmf-data")
    if not data_path.is_file():
        raise InputError(f"{meta_path}: its samples, {data_path.name}, are missing; keep the pair together")
    return _recording(meta, meta_path, data_path, 0, data_path.stat().st_size, rate_hz)


def _parse(text: str, path: Path) -> _Meta:
    try:
        return _Meta.model_validate_json(text)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = " ".join(map(str, error["loc"]))
        raise InputError(f"{path}: not valid SigMF metadata: {place} {error['msg'].lower()}") from None


def _recording(
    meta: _Meta, meta_path: Path, data_path: Path, first_byte: int, size_bytes: int, rate_hz: float | None
) -> Recording:
    rate_hz = rate_hz or meta.globals.sample_rate
    try:
        if rate_hz is None:
            raise InputError("core:sample_rate is missing; add it, or give the rate")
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
                captures.append(Capture(at, count, parse_utc(entry.datetime) if entry.datetime else None, center_hz))
    except InputError as error:
        raise InputError(f"{meta_path}: {error}") from None
    return Recording(data_path, encoding, rate_hz, tuple(captures), meta.globals.num_channels)


def write_meta(
    path: Path,
    encoding: Encoding,
    rate_hz: float,
    captures: Sequence[tuple[int, int, float]],
    description: str,
    channels: int = 1,
) -> None:
    """Each capture is its first sample, that sample's time, and the centre frequency."""
    meta: dict[str, Any] = {
        "global": {
            "core:datatype": encoding.name,
            "core:sample_rate": rate_hz,
            "core:num_channels": channels,
            "core:version": "1.2.0",
            "core:description": description,
        },
        "captures": [
            {"core:sample_start": first, "core:datetime": format_utc(time_ns), "core:frequency": center_hz}
            for first, time_ns, center_hz in captures
        ],
        "annotations": [],
    }
    path.write_text(json.dumps(meta, indent=1))
