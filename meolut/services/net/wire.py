"""A message as frames: the version, a msgpack header, and raw little-endian complex64."""

from typing import Any, NamedTuple

import msgpack

VERSION = b"meolut/1"
MAX_FRAME_BYTES = 8 << 20
# Past this ZeroMQ itself drops the connection, before the frame is in memory.
DISCONNECT_BYTES = 64 << 20


class WireError(ValueError):
    """A message that cannot be understood."""


class RawMessage(NamedTuple):
    """A message's header and payload, before validation."""

    header: dict[str, Any]
    payload: bytes = b""

    @property
    def kind(self) -> str:
        """The kind that its header names."""
        return str(self.header.get("kind"))


def pack(item: RawMessage, **envelope: Any) -> list[bytes]:
    """A message's three frames, with the `envelope` added to its header."""
    return [VERSION, msgpack.packb(item.header | envelope), item.payload]


def unpack(frames: list[bytes]) -> RawMessage:
    """The message in three frames, or WireError."""
    if len(frames) != 3 or frames[0] != VERSION:
        raise WireError(f"not a {VERSION.decode()} message")
    if max(map(len, frames)) > MAX_FRAME_BYTES:
        raise WireError(f"a frame is larger than {MAX_FRAME_BYTES >> 20} MiB")
    try:
        header = msgpack.unpackb(frames[1])
    except (ValueError, TypeError, msgpack.UnpackException):
        raise WireError("the header is not msgpack") from None
    if not isinstance(header, dict):
        raise WireError("the header is not a map")
    return RawMessage(header, frames[2])
