"""Messages between services: a version frame, a msgpack header, and raw little-endian complex64."""

from typing import Any, NamedTuple

import msgpack
import numpy as np

from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.snippet import Demodulation, Snippet

VERSION = b"meolut/1"
MAX_FRAME_BYTES = 8 << 20
# Past this ZeroMQ itself drops the connection, before the frame is in memory.
DISCONNECT_BYTES = 64 << 20


class WireError(ValueError):
    """A message that cannot be understood."""


class Message(NamedTuple):
    header: dict[str, Any]
    payload: bytes = b""

    @property
    def kind(self) -> str:
        return str(self.header.get("kind"))


def message(kind: str, **header: Any) -> Message:
    return Message({"kind": kind, **header})


def pack(item: Message, **envelope: Any) -> list[bytes]:
    return [VERSION, msgpack.packb(item.header | envelope), item.payload]


def unpack(frames: list[bytes]) -> Message:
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
    return Message(header, frames[2])


def from_snippet(snippet: Snippet, kind: str, **header: Any) -> Message:
    burst = snippet.demodulation
    described = burst and vars(burst) | {"phase_rad": burst.phase_rad.tolist(), "llr": burst.llr.tolist()}
    header.update(
        time_ns=snippet.time_ns, center_hz=snippet.center_hz, generation=snippet.generation, demodulation=described
    )
    header.update(rate_hz=GENERATIONS[snippet.generation].format.rate_hz)
    return Message({"kind": kind, **header}, snippet.samples.astype("<c8", copy=False).tobytes())


def to_snippet(item: Message) -> Snippet:
    header, burst = item.header, None
    try:
        form = GENERATIONS[header["generation"]].format
        samples = np.frombuffer(item.payload, "<c8").copy()
        numbers: list[Any] = [samples.view(np.float32), [float(header["center_hz"])]]
        sound = len(samples) == form.length and header["rate_hz"] == form.rate_hz and 0 <= header["time_ns"] < 1 << 63
        if described := header["demodulation"]:
            arrays = {name: np.array(described[name], float) for name in ("phase_rad", "llr")}
            burst = Demodulation(**described | arrays)
            numbers += [*arrays.values(), [burst.offset_hz, burst.amplitude, burst.cn0_dbhz, burst.evidence]]
            sound &= burst.phase_rad.shape == (form.phases,) and burst.llr.shape == (form.bits,)
            sound &= 0 < burst.time_s < form.length / form.rate_hz and abs(burst.bit_s / form.bit_s - 1) < 0.03
            sound &= isinstance(burst.message, str | None)
        if sound and all(np.isfinite(values).all() for values in numbers):
            return Snippet(int(header["time_ns"]), float(header["center_hz"]), samples, burst, header["generation"])
    except (KeyError, TypeError, ValueError):
        pass
    raise WireError("the snippet is malformed")
