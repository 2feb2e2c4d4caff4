"""Thin GNU Radio blocks over the signal processing, and the per-antenna flowgraph."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from meolut.arrays import Array
from meolut.errors import InputError
from meolut.system import gnu_radio_remedy

try:
    from gnuradio import gr
    from gnuradio.gr import gateway
except ImportError as error:
    raise InputError(f"GNU Radio cannot be imported ({error}). {gnu_radio_remedy()}") from None


@contextmanager
def unlogged() -> Iterator[None]:
    """Afterwards GNU Radio logs warnings and worse: its notes on buffer sizes mean nothing to users."""
    gr.logging().set_default_level(gr.log_levels.off)
    try:
        yield
    finally:
        gr.logging().set_default_level(gr.log_levels.warn)


@unlogged()
def _choose_buffers() -> None:
    """On its first run GNU Radio tries each kind of buffer, and logs those that fail as errors. Let it, in silence."""

    class Empty(gr.sync_block):
        def work(self, *_: object) -> int:
            return -1

    top, ends = gr.top_block(), (Empty("source", None, ["f4"]), Empty("sink", ["f4"], None))
    top.connect(*ends)
    top.run()


def _buffer_at(address: int, kind: np.dtype[Any], items: int) -> Array:
    """GNU Radio's own defines a class for each buffer of each call, and megabytes of those wait for the collector."""
    interface = {"version": 3, "data": (int(address), False), "typestr": "|u1", "shape": (items * kind.itemsize,)}
    return np.asarray(SimpleNamespace(__array_interface__=interface)).view(kind.base).reshape(items, *kind.shape)


gateway.pointer_to_ndarray = _buffer_at
_choose_buffers()
