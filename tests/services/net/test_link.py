import time

import pytest
import zmq

from meolut.services.net import link
from meolut.services.net.messages import FROM_CORRELATOR, Lost, ReplayProgress
from meolut.services.net.wire import RawMessage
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
            got.append(item.time_ns)
            if commit:
                receiver.done(delivery)
        receiver.commit()
    return got


def test_nothing_is_lost_before_the_receiver_exists_or_past_the_high_water_mark(address):
    sender = link.Sender("a", address)
    for n in range(2000):
        sender.send(ReplayProgress(time_ns=n))
        sender.pump()
    assert collect(sender, link.Receiver(address, FROM_CORRELATOR), 2000) == list(range(2000))


def test_a_new_receiver_gets_what_the_old_one_had_not_committed(address):
    sender, receiver = link.Sender("a", address), link.Receiver(address, FROM_CORRELATOR)
    sender.send(ReplayProgress(time_ns=0))
    assert collect(sender, receiver, 1) == [0]
    sender.drain()
    for n in (1, 2):
        sender.send(ReplayProgress(time_ns=n))
    assert collect(sender, receiver, 2, commit=False) == [1, 2]
    sender.drain(0.6)
    assert len(sender.spool) == 2
    receiver.close()
    time.sleep(0.1)
    assert collect(sender, link.Receiver(address, FROM_CORRELATOR), 2) == [1, 2]


def test_malformed_frames_are_counted_and_skipped(address):
    context = ServiceContext("test")
    receiver, sender = (
        link.Receiver(address, FROM_CORRELATOR, report_problem=context.report_problem),
        link.Sender("a", address),
    )
    with zmq.Context.instance().socket(zmq.DEALER) as stranger:
        stranger.connect(address)
        for frames in ([b"x"], [b"meolut/1", b"\xc1", b""], [b"meolut/1", b"\x80", b""], [b"meolut/9", b"\x80", b""]):
            stranger.send_multipart(frames)
        time.sleep(0.2)
        sender.send(ReplayProgress(time_ns=7))
        assert collect(sender, receiver, 1) == [7]
    assert context.counters["malformed"] == 4


@pytest.mark.parametrize(
    ("header", "counter", "words"),
    [
        ({"kind": "weather"}, "unknown_kind", "weather"),
        ({"kind": "keep", "time_ns": 1}, "unknown_kind", "keep"),
        ({"kind": "progress", "time_ns": "noon"}, "malformed", "time_ns"),
        ({"kind": "burst", "records": []}, "malformed", "records"),
        (Lost().encode().header, "lost", "spool"),
    ],
)
def test_a_numbered_message_that_cannot_be_used_is_reported_and_holds_up_no_other(address, header, counter, words):
    context = ServiceContext("test")
    receiver = link.Receiver(address, FROM_CORRELATOR, report_problem=context.report_problem)
    sender = link.Sender("a", address)
    sender.spool.append(RawMessage(header))
    sender.send(ReplayProgress(time_ns=7))
    assert collect(sender, receiver, 1) == [7]
    sender.drain(5)
    assert (len(sender.spool), context.counters) == (0, {counter: 1})
    assert words in context.status(0)["problems"][0]


def test_a_gap_is_filled_and_a_repeat_is_dropped(address):
    sender, receiver = link.Sender("a", address), link.Receiver(address, FROM_CORRELATOR)
    sender.send(ReplayProgress(time_ns=0))
    assert collect(sender, receiver, 1, commit=False) == [0]
    for n in (1, 2, 3):
        sender.send(ReplayProgress(time_ns=n))
    sender._next += 1  # as if the network had lost one
    assert collect(sender, receiver, 3, commit=False) == [1, 2, 3]
    sender._next = 1
    sender.send(ReplayProgress(time_ns=4))
    assert collect(sender, receiver, 1) == [4]


def test_a_restarted_sender_numbers_from_the_start_and_is_heard(address):
    receiver = link.Receiver(address, FROM_CORRELATOR)
    for n in (0, 1):
        sender = link.Sender("a", address)
        sender.send(ReplayProgress(time_ns=n))
        assert collect(sender, receiver, 1) == [n]
