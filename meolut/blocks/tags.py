"""Stream tags. `rx_time` marks the first sample of an unbroken run, and `rx_freq` the frequency at 0 Hz."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pmt

from meolut.arrays import Array
from meolut.geo.timescale import NS, to_ns

_TIME, _FREQUENCY = pmt.intern("rx_time"), pmt.intern("rx_freq")


class Start(NamedTuple):
    time_ns: int
    center_hz: float | None


def mark(block: Any, offset: int, start: Start) -> None:
    seconds, fraction_ns = divmod(start.time_ns, NS)
    block.add_item_tag(0, offset, _TIME, pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction_ns / NS)))
    if start.center_hz is not None:
        block.add_item_tag(0, offset, _FREQUENCY, pmt.from_double(start.center_hz))


def runs(block: Any, samples: Array) -> Iterator[tuple[Start | None, Array]]:
    """The input cut at its time tags. A piece comes with its tag, or with None if it continues the last."""
    first = block.nitems_read(0)
    tags = block.get_tags_in_range(0, first, first + len(samples))
    centers_hz = {tag.offset: pmt.to_double(tag.value) for tag in tags if pmt.eq(tag.key, _FREQUENCY)}
    times = {tag.offset: pmt.to_python(tag.value) for tag in tags if pmt.eq(tag.key, _TIME)}
    at, start = 0, None
    for offset, (seconds, fraction_s) in sorted(times.items()):
        if offset - first > at:
            yield start, samples[at : offset - first]
        at, start = offset - first, Start(seconds * NS + to_ns(fraction_s), centers_hz.get(offset))
    yield start, samples[at:]
