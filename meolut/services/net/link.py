"""A lossless, ordered stream over ZeroMQ, whichever end starts first or restarts.

PUB drops messages silently, so senders number theirs and keep them until the receiver commits them. A
receiver that finds a gap, or has just started, asks the sender to rewind. Receivers bind; senders connect.
"""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import zmq

from meolut.services.net import wire
from meolut.services.net.messages import (
    TO_FRONT_END,
    Ack,
    Beat,
    Excluded,
    Lost,
    Message,
    StatusReport,
    UnknownKindError,
    decode,
)
from meolut.services.net.security import Security
from meolut.services.net.spool import Spool
from meolut.services.net.wire import RawMessage, WireError
from meolut.services.runtime.status import Status

_HEARTBEAT_S = 0.25
# How long a service waits for a message while it has work in hand, and while it has none.
BUSY_WAIT_S, IDLE_WAIT_S = 0.05, 0.25
_HIGH_WATER = 64
_BATCH = 64
_CONGESTED = 200
_MAX_PEERS = 1000
_LOCAL = Security()
# Takes a counter's name and the problem in words.
ReportProblem = Callable[[str, str], None]
_CONTEXTS: list[zmq.Context[zmq.Socket[bytes]]] = []


def _reject(report_problem: ReportProblem, error: Exception) -> None:
    if isinstance(error, UnknownKindError):
        report_problem("unknown_kind", f"dropped {error}; run the same release on every host")
    else:
        report_problem("malformed", f"dropped a malformed message: {error}")


def own_context() -> zmq.Context[zmq.Socket[bytes]]:
    """A new ZeroMQ context. It is kept from the garbage collector, which would wait for ever on its open socket."""
    _CONTEXTS[:] = [*(each for each in _CONTEXTS if not each.closed), zmq.Context()]
    return _CONTEXTS[-1]


def _socket(kind: int, address: str) -> zmq.Socket[bytes]:
    # A context has room for only one checker of keys, so each listener gets its own.
    socket: zmq.Socket[bytes] = (own_context() if kind == zmq.ROUTER else zmq.Context.instance()).socket(kind)
    # A cut cable closes no connection; only these notice it. On one host they would mistake a paused process for one.
    if not address.startswith("ipc://"):
        socket.heartbeat_ivl, socket.heartbeat_timeout, socket.connect_timeout = 1000, 4000, 2000
    socket.linger, socket.maxmsgsize, socket.reconnect_ivl = 200, wire.DISCONNECT_BYTES, 20
    return socket


def _waiting(socket: zmq.Socket[bytes]) -> Iterator[list[bytes]]:
    with contextlib.suppress(zmq.Again):
        for _ in range(_BATCH):
            yield socket.recv_multipart(zmq.NOBLOCK)


class Bell:
    """Lets another thread end a `wait`."""

    def __init__(self) -> None:
        self.reader, self._writer = os.pipe()
        os.set_blocking(self._writer, False)

    def ring(self) -> None:
        """Wakes the thread that is in `wait`."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._writer, b".")


def wait(*ends: Sender | Receiver, timeout_s: float = BUSY_WAIT_S, bells: Sequence[Bell] = ()) -> None:
    """Blocks until one of the ends has something to read, a bell rings, or the time is up."""
    ready = zmq.select([*(end.socket for end in ends), *(bell.reader for bell in bells)], [], [], timeout_s)[0]
    for bell in bells:
        if bell.reader in ready:
            os.read(bell.reader, 4096)


class Sender:
    """The sending end of a service link, which keeps each message in its spool until it is committed."""

    def __init__(
        self,
        name: str,
        address: str,
        spool: Spool | None = None,
        security: Security = _LOCAL,
        server_key: Path | None = None,
        report_problem: ReportProblem = lambda *_: None,
    ) -> None:
        self._report_problem = report_problem
        self.name = name
        self.spool = Spool() if spool is None else spool
        self.socket = _socket(zmq.DEALER, address)
        self.socket.immediate, self.socket.sndhwm = 1, _HIGH_WATER
        security.connect(self.socket, address, server_key)
        self._next, self._round, self._beat_at = self.spool.first, 0, 0.0

    def send(self, item: Message) -> None:
        """Queues a message. `pump` sends it."""
        self.spool.append(item.encode())

    @property
    def congested(self) -> bool:
        """Whether so many messages are uncommitted that a replay should pause."""
        return len(self.spool) > _CONGESTED

    def send_status(self, status: Status) -> None:
        """Sends a status report, which is neither numbered nor kept since only the newest matters."""
        with contextlib.suppress(zmq.Again):
            self.socket.send_multipart(wire.pack(StatusReport(status=status).encode()), zmq.NOBLOCK)

    def pump(self) -> list[Message]:
        """Sends what the socket takes, and returns the receiver's requests. It never blocks."""
        asked = []
        for frames in _waiting(self.socket):
            try:
                item = decode(wire.unpack(frames), (Ack, Excluded, *TO_FRONT_END))
            except WireError as error:
                _reject(self._report_problem, error)
                continue
            if not isinstance(item, Ack):
                asked.append(item)
            elif item.epoch == self.spool.epoch:
                self._acknowledged(item)
        self._next = max(self._next, self.spool.first)
        with contextlib.suppress(zmq.Again):
            while self._next < self.spool.end:
                self._transmit(self.spool.get(self._next))
                self._next += 1
            if time.monotonic() - self._beat_at > _HEARTBEAT_S:
                self._transmit(Beat().encode())
                self._beat_at = time.monotonic()
        return asked

    def drain(self, timeout_s: float | None = None) -> None:
        """Blocks until the receiver has committed everything."""
        deadline = time.monotonic() + (timeout_s or float("inf"))
        while (self.pump() or len(self.spool)) and time.monotonic() < deadline:
            wait(self, timeout_s=0.01)

    def _acknowledged(self, ack: Ack) -> None:
        self.spool.release(ack.committed)
        # One gap draws a request for every message already on its way; only the first counts.
        if ack.rewind is not None and ack.round == self._round:
            self._next = min(ack.rewind, self.spool.end)
            self._round = self._round + 1

    def _transmit(self, item: RawMessage) -> None:
        envelope = [self.name, self.spool.epoch, self._next, self.spool.first, self._round]
        self.socket.send_multipart(wire.pack(item, link=envelope), zmq.NOBLOCK)


class DeliveryTag(NamedTuple):
    """Identifies one received message, for `Receiver.done`."""

    sender: str
    epoch: str
    number: int


@dataclass
class _Peer:
    route: bytes
    epoch: str
    expected: int
    # Delivered, and not yet done with.
    open: set[int]
    acked: int = -1


class Receiver:
    """The receiving end of a service link, for any number of senders."""

    def __init__(
        self,
        address: str,
        accepted: Sequence[type[Message]],
        security: Security = _LOCAL,
        report_problem: ReportProblem = lambda *_: None,
    ) -> None:
        self._accepted = accepted
        self.socket = _socket(zmq.ROUTER, address)
        self._report_problem = report_problem
        self.socket.rcvhwm = _HIGH_WATER
        self._key_checker = security.bind(self.socket, address)
        self._peers: dict[str, _Peer] = {}

    def receive(self) -> Iterator[tuple[DeliveryTag | None, Message]]:
        """Yields the valid messages that are waiting, each once and in order.

        Pass each tag to `done`; a status has none.
        """
        for route, *frames in _waiting(self.socket):
            delivery = None
            try:
                raw = wire.unpack(frames)
                if raw.kind != StatusReport.kind and not (delivery := self._admit(route, raw)):
                    continue
                if not isinstance(item := decode(raw, self._accepted), Lost):
                    yield delivery, item
                    continue
                self._report_problem("lost", "a sender could not read a message back from its spool; check its disk")
            except WireError as error:
                self.reject(error)
            if delivery:
                self.done(delivery)

    def reject(self, error: Exception) -> None:
        """Counts and reports a message that could not be used."""
        _reject(self._report_problem, error)

    def close(self) -> None:
        """Closes the socket."""
        if self._key_checker:
            self._key_checker.stop()
        self.socket.context.destroy(linger=100)

    def done(self, delivery: DeliveryTag) -> None:
        """Marks a message as handled, so that the next `commit` lets its sender forget it."""
        if (peer := self._peers[delivery.sender]).epoch == delivery.epoch:
            peer.open.discard(delivery.number)

    def commit(self) -> None:
        """Acknowledges the messages that have been handled, so that their senders may forget them."""
        for peer in self._peers.values():
            if (committed := min(peer.open, default=peer.expected)) != peer.acked:
                peer.acked = committed
                self._acknowledge(peer)

    def request(self, sender: str, item: Message) -> None:
        """Sends a message back to a sender. It is not numbered, and so is lost if the sender is away."""
        if peer := self._peers.get(sender):
            self.socket.send_multipart([peer.route, *wire.pack(item.encode())], zmq.NOBLOCK)

    def _admit(self, route: bytes, item: RawMessage) -> DeliveryTag | None:
        match item.header.pop("link", None):
            case [str(sender), str(epoch), int(number), int(first), int(round_)]:
                pass
            case _:
                raise WireError("the message has no sender or number")
        peer = self._peers.get(sender)
        if not peer and len(self._peers) >= _MAX_PEERS:
            raise WireError("there are too many senders")
        if not peer or peer.epoch != epoch:
            peer = self._peers[sender] = _Peer(route, epoch, first, set(), acked=first)
        peer.route, peer.expected = route, max(peer.expected, first)
        if number > peer.expected:
            self._acknowledge(peer, peer.expected, round_)
        elif item.kind == Beat.kind:
            self._acknowledge(peer)
        elif number == peer.expected:
            peer.expected += 1
            peer.open.add(number)
            return DeliveryTag(sender, epoch, number)
        return None

    def _acknowledge(self, peer: _Peer, rewind: int | None = None, round_: int = 0) -> None:
        ack = Ack(epoch=peer.epoch, committed=peer.acked, rewind=rewind, round=round_)
        self.socket.send_multipart([peer.route, *wire.pack(ack.encode())], zmq.NOBLOCK)
