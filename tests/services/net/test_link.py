import time

import pytest
import zmq

from meolut.services.net import link
from meolut.services.net.wire import message
from meolut.services.runtime.context import ServiceContext


@pytest.fixture
def address(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('link')}/s"


def collect(sender, receiver, count, commit=True):
    got, deadline = [], time.monotonic() + 20
    while len(got) < count and time.monotonic() < deadline:
        sender.pump()
        link.wait(receiver, sender, timeout_s=0.01)
        for delivery, item in receiver.receive():
            got.append(item.header["n"])
            if commit:
                receiver.done(delivery)
        receiver.commit()
    return got


def test_nothing_is_lost_before_the_receiver_exists_or_past_the_high_water_mark(address):
    sender = link.Sender("a", address)
    for n in range(2000):
        sender.send(message("x", n=n))
        sender.pump()
    assert collect(sender, link.Receiver(address), 2000) == list(range(2000))


def test_a_new_receiver_gets_what_the_old_one_had_not_committed(address):
    sender, receiver = link.Sender("a", address), link.Receiver(address)
    sender.send(message("x", n=0))
    assert collect(sender, receiver, 1) == [0]
    sender.drain()
    for n in (1, 2):
        sender.send(message("x", n=n))
    assert collect(sender, receiver, 2, commit=False) == [1, 2]
    receiver.close()
    time.sleep(0.1)
    assert collect(sender, link.Receiver(address), 2) == [1, 2]


def test_malformed_frames_are_counted_and_skipped(address):
    context = ServiceContext("test")
    receiver, sender = link.Receiver(address, report_problem=context.report_problem), link.Sender("a", address)
    with zmq.Context.instance().socket(zmq.DEALER) as stranger:
        stranger.connect(address)
        for frames in ([b"x"], [b"meolut/1", b"\xc1", b""], [b"meolut/1", b"\x80", b""], [b"meolut/9", b"\x80", b""]):
            stranger.send_multipart(frames)
        time.sleep(0.2)
        sender.send(message("x", n=7))
        assert collect(sender, receiver, 1) == [7]
    assert context.counters["malformed"] == 4
