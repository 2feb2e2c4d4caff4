"""Records as JSON objects, and back."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from itertools import takewhile
from typing import Any, get_args

from meolut.errors import InputError
from meolut.geo.timescale import format_utc, parse_utc
from meolut.records.types import VERSION, Copy, Json, Measurement, Record

_TYPES: dict[str, type[Record]] = {kind.__name__.lower(): kind for kind in get_args(Record)}


def to_json(record: Record) -> Json:
    """The record as a JSON object, with its times in ISO 8601."""
    if isinstance(record, Copy):
        candidates = list(map(to_json, record.candidates))
        return {"type": "copy", "version": VERSION, "hex_id": record.hex_id, "candidates": candidates}
    result: Json = {"type": type(record).__name__.lower(), "version": VERSION}
    for name, value in _plain(record).items():
        if name.endswith("_ns"):
            result[name.removesuffix("_ns")] = None if value is None else format_utc(value)
        else:
            result[name] = value
    return result


def _plain(value: Any) -> Any:
    """The value as plain dicts and lists. `dataclasses.asdict` copies every number, and takes ten times as long."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, float | str | None) or not is_dataclass(value):
        return dict(value) if isinstance(value, dict) else value
    return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}


def from_json(data: Mapping[str, Any]) -> Record:
    """The record that a JSON object describes. Keys that this release does not know are ignored."""
    kind = data.get("type")
    if not isinstance(kind, str) or kind not in _TYPES:
        raise InputError(f"`type` should be one of {', '.join(_TYPES)}")
    if data.get("version", VERSION) != VERSION:
        raise InputError(f"this release reads records of version {VERSION} only; upgrade meolut")
    if kind == "copy":
        return _copy_from_json(data.get("candidates"))
    values = {key: value for key, value in data.items() if key != "clock"}
    for name in values.keys() & {"time", "toa", "first_time"}:
        values[f"{name}_ns"] = None if data[name] is None else parse_utc(str(data[name]))
    if missing := [name.removesuffix("_ns") for name in _required(kind) if name not in values]:
        raise InputError(f"this {kind} lacks `{'`, `'.join(missing)}`; docs/records.md describes its keys")
    try:
        record: Record = _adapter(kind).validate_python(values)
    except ValueError as failure:
        error = failure.errors()[0]  # type: ignore[attr-defined]
        raise InputError(f"`{str(error['loc'][0]).removesuffix('_ns')}`: {error['msg'].lower()}") from None
    return record


def _copy_from_json(candidates: Any) -> Copy:
    if not (isinstance(candidates, list | tuple) and 0 < len(candidates) <= 64):
        raise InputError("`candidates` should list from 1 to 64 measurements")
    rows = [from_json(each) for each in candidates if isinstance(each, dict) and each.get("type") == "measurement"]
    found = tuple(m for m in rows if isinstance(m, Measurement) and m.free_running)
    if len(found) != len(candidates) or len({(m.hex_id, m.clock) for m in found}) > 1:
        raise InputError("`candidates` should hold measurements of one beacon by one wide-beam antenna")
    return Copy(hex_id=found[0].hex_id, candidates=found)


@cache
def _required(kind: str) -> list[str]:
    """The fields that a stored record must have. A measurement needs all those before `host_clock`."""
    own = [each for each in fields(_TYPES[kind]) if each.init]
    if kind == "measurement":
        return list(takewhile("host_clock".__ne__, (each.name for each in own)))
    return [each.name for each in own if each.default is MISSING]


@cache
def _adapter(kind: str) -> Any:
    from pydantic import TypeAdapter  # slow to import, and `meolut --help` loads this module

    return TypeAdapter(_TYPES[kind])
