"""Live samples that Python reads: a ZeroMQ stream, a pipe, `rtl_tcp`, or files paced in real time."""

import os
import select
import time
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import zmq

from meolut.acquisition.clock import Start
from meolut.acquisition.pieces import Piece
from meolut.errors import InputError
from meolut.geo.timescale import NS, to_ns
from meolut.recordings import stream
from meolut.recordings.piped import STDIN
from meolut.recordings.recording import Encoding
from meolut.services.frontend import rtl_tcp
from meolut.services.net.link import own_context
from meolut.services.net.security import Security
from meolut.services.runtime.context import ServiceContext
from meolut.settings.antennas import Source

_POLL_S = 0.1
_NOTHING: Piece = None, np.zeros((0, 1))
_MAX_MESSAGE_BYTES = 64 << 20


def paced(pieces: Iterator[Piece], rate_hz: float, first_ns: int) -> Iterator[Piece]:
    """Yields recorded pieces in real time, as if `first_ns` were now."""
    began, at_s = time.monotonic(), 0.0
    for start, samples in pieces:
        at_s = ((start.time_ns - first_ns) / NS if start else at_s) + len(samples) / rate_hz
        while (early_s := began + at_s - time.monotonic()) > _POLL_S:
            time.sleep(_POLL_S)
            yield _NOTHING
        time.sleep(max(early_s, 0))
        yield start, samples


def open_bytes(source: Source) -> int:
    """The file descriptor of a named pipe, of standard input or of `rtl_tcp`."""
    if not source.pipe:
        return rtl_tcp.connect(source).detach()
    if source.pipe.name != STDIN.name:
        return os.open(source.pipe, os.O_RDONLY | os.O_NONBLOCK)
    if os.isatty(0):
        raise InputError("`pipe: -` reads standard input, which is a terminal; pipe the samples in")
    return os.dup(0)


def from_bytes(descriptor: int, source: Source, encoding: Encoding, channels: int) -> Iterator[Piece]:
    """Yields the samples from a pipe or a socket until its writer closes it."""
    frame_bytes, held = encoding.sample_bytes * channels, b""
    start = None if source.start is None else Start(source.start, source.center_hz, source.clock == "host")
    while True:
        if not select.select([descriptor], [], [], _POLL_S)[0]:
            yield _NOTHING
            continue
        if not (data := os.read(descriptor, 1 << 20)):
            return
        held += data
        if whole := len(held) - len(held) % frame_bytes:
            yield start, encoding.decode(held[:whole]).reshape(-1, channels)
            start, held = None, held[whole:]


def from_zmq(
    context: ServiceContext,
    source: Source,
    encoding: Encoding,
    channels: int,
    security: Security,
    guess_hz: float | None = None,
) -> Iterator[Piece]:
    """Yields the samples from a ZeroMQ PUB socket.

    The header's sample count shows any lost messages, so the time stays right.

    `guess_hz` stands in for the centre frequency until a tag gives it.
    """
    assert source.zmq and source.rate_hz
    socket = own_context().socket(zmq.SUB)
    socket.maxmsgsize, socket.rcvhwm, socket.heartbeat_ivl, socket.heartbeat_timeout = (
        _MAX_MESSAGE_BYTES,
        200,
        1000,
        3000,
    )
    socket.subscribe(b"")
    (Security(open=True) if source.open else security).connect(socket, source.zmq)
    expected, anchor, center_hz = None, None, source.center_hz
    # Until the first time tag there is no time to lose, and a break must not discredit the tags to come.
    timed, guessing = False, False

    def problems() -> Iterator[str]:
        repeat = "or put the Tag Repeater block before its sink"
        if guessing and guess_hz:
            yield f"no tag has said its frequency, so {guess_hz / 1e6:g} MHz is assumed. Give `center_hz`, {repeat}"
        if expected is not None and not timed and source.tags and source.clock != "host":
            yield f"no time tag has come; a radio sends one at its start. Start the sender last, {repeat}"

    context.standing.append(problems)
    while True:
        if not socket.poll(round(1000 * _POLL_S)):
            yield _NOTHING
            continue
        data = socket.recv_multipart()[-1]
        try:
            packet = stream.parse(data) if source.tags else stream.Packet(expected or 0, {}, {}, data)
            samples = encoding.decode(packet.data).reshape(-1, channels)
        except ValueError as error:
            context.report_problem("malformed", f"dropped a message from {source.zmq}: {error}")
            continue
        first = packet.first_sample
        if expected is not None and first < expected:
            anchor = None
        edges = sorted(
            {first, first + len(samples), *(at for at in packet.times_ns if first < at < first + len(samples))}
        )
        for low, high in pairwise(edges):
            anchor = (low, packet.times_ns[low]) if low in packet.times_ns else anchor
            center_hz = packet.centers_hz[low] * source.crystal if low in packet.centers_hz else center_hz
            start, timed = None, timed or anchor is not None
            if guess_hz and center_hz is None:
                # A time of 1970 is never believed, so a guess gives no measurement.
                start = None if guessing else Start(0, guess_hz)
                guessing = True
            elif anchor and (guessing or low != expected or low in packet.times_ns):
                start = Start(anchor[1] + to_ns((low - anchor[0]) / source.rate_hz / source.crystal), center_hz)
            elif guessing or (low != expected and timed):
                # A break with no time to go on: an impossible tag makes the clock distrust what follows.
                start = Start(0, center_hz)
            guessing &= center_hz is None
            expected = high
            yield start, samples[low - first : high - first]
