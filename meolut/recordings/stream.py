"""The messages of GNU Radio's ZeroMQ sinks when they pass tags: a header, the tags, then the samples."""

import struct
from typing import Any, NamedTuple

from meolut.geo.timescale import NS, to_ns

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_MAX_TAGS = 1000
# The codes of the serialised types that radio tags use.
_TRUE, _FALSE, _SYMBOL, _DOUBLE, _UINT64, _TUPLE = 0x00, 0x01, 0x02, 0x04, 0x0B, 0x0C
_FIXED = {0x06: ">", 0x03: ">i", _DOUBLE: ">d", 0x05: ">dd", _UINT64: ">Q", 0x0D: ">q"}


class Packet(NamedTuple):
    """One message's samples, with its time and frequency tags."""

    first_sample: int
    # By sample: the time and the centre frequency.
    times_ns: dict[int, int]
    centers_hz: dict[int, float]
    data: bytes


def pmt_value(data: bytes, at: int, depth: int = 0) -> tuple[Any, int]:
    """One serialised value, and where the next begins."""
    code, at = data[at], at + 1
    if code in (_TRUE, _FALSE):
        return code == _TRUE, at
    if code == _SYMBOL:
        size = int.from_bytes(data[at : at + 2])
        return data[at + 2 : at + 2 + size], at + 2 + size
    if code == _TUPLE and not depth:
        items = []
        count = int.from_bytes(data[at : at + 4])
        at = at + 4
        for _ in range(count):
            item, at = pmt_value(data, at, 1)
            items.append(item)
        return items, at
    return (*struct.unpack_from(_FIXED[code], data, at), None)[0], at + struct.calcsize(_FIXED[code])


def parse(data: bytes) -> Packet:
    """The packet in a message, or InputError if it has no valid header."""
    try:
        magic, version, first_sample, count = _HEADER.unpack_from(data)
        if (magic, version) != (_MAGIC, _VERSION) or count > _MAX_TAGS:
            raise ValueError
        at, times_ns, centers_hz = _HEADER.size, {}, {}
        for _ in range(count):
            (sample,) = struct.unpack_from("<Q", data, at)
            key, at = pmt_value(data, at + 8)
            value, at = pmt_value(data, at)
            at = pmt_value(data, at)[1]
            if key == b"rx_time":
                times_ns[sample] = int(value[0]) * NS + to_ns(value[1])
            elif key == b"rx_freq":
                centers_hz[sample] = float(value)
        if not all(0 <= ns < 1 << 63 for ns in times_ns.values()) or not all(
            abs(hz) < 1e11 for hz in centers_hz.values()
        ):
            raise ValueError
    except (struct.error, ValueError, LookupError, TypeError, OverflowError):
        raise ValueError(
            "it has no valid GNU Radio tag header; if the sender passes no tags, set `tags: false`"
        ) from None
    return Packet(first_sample, times_ns, centers_hz, data[at:])


def build(first_sample: int, time_ns: int, center_hz: float, data: bytes) -> bytes:
    """A message whose first sample has a time tag and a frequency tag."""
    seconds, fraction_ns = divmod(time_ns, NS)
    values = {
        b"rx_time": struct.pack(">BIBQBd", _TUPLE, 2, _UINT64, seconds, _DOUBLE, fraction_ns / NS),
        b"rx_freq": struct.pack(">Bd", _DOUBLE, center_hz),
    }
    sample = struct.pack("<Q", first_sample)
    tags = [sample + struct.pack(">BH", _SYMBOL, len(key)) + key + value + b"\x01" for key, value in values.items()]
    return b"".join([_HEADER.pack(_MAGIC, _VERSION, first_sample, len(tags)), *tags, data])
