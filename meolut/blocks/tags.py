"""Stream tags. `rx_time` marks the first sample of an unbroken run, and `rx_freq` the frequency at 0 Hz."""

from typing import Any

import pmt

from meolut.acquisition.clock import Start
from meolut.arrays import Array
from meolut.geo.timescale import NS, to_ns

_TIME, _FREQUENCY, _HOST_CLOCK = map(pmt.intern, ("rx_time", "rx_freq", "host_clock"))


def mark(block: Any, port: int, start: Start | None) -> None:
    """Tags the next sample that the block writes."""
    if start:
        offset = block.nitems_written(port)
        (seconds, fraction_ns) = divmod(start.time_ns, NS)
        block.add_item_tag(
            port, offset, _TIME, pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction_ns / NS))
        )
        if start.center_hz is not None:
            block.add_item_tag(port, offset, _FREQUENCY, pmt.from_double(start.center_hz))
        if start.host_clock:
            block.add_item_tag(port, offset, _HOST_CLOCK, pmt.PMT_T)


def next_run(block: Any, samples: Array) -> tuple[Start | None, Array]:
    """The first input up to its next time tag, with the tag on its first sample if there is one."""
    first = block.nitems_read(0)
    found = block.get_tags_in_range(0, first, first + len(samples))
    stop = min(
        (tag.offset - first for tag in found if tag.offset > first and pmt.eq(tag.key, _TIME)), default=len(samples)
    )
    values = {pmt.symbol_to_string(tag.key): tag.value for tag in found if tag.offset == first}
    if "rx_time" not in values:
        return None, samples[:stop]
    seconds, fraction_s = pmt.to_python(values["rx_time"])
    center_hz = pmt.to_double(values["rx_freq"]) if "rx_freq" in values else None
    return Start(seconds * NS + to_ns(fraction_s), center_hz, "host_clock" in values), samples[:stop]
