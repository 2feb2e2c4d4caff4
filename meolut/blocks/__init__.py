"""Thin GNU Radio blocks over the signal processing, and the per-antenna flowgraph."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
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
    """Silences GNU Radio's log. Afterwards it shows warnings and errors, but no notes on buffer sizes."""
    gr.logging().set_default_level(gr.log_levels.off)
    try:
        yield
    finally:
        gr.logging().set_default_level(gr.log_levels.warn)


@unlogged()
def _choose_buffers() -> None:
    """Runs an empty flowgraph, since GNU Radio's first run tries each kind of buffer and logs failures as errors."""

    class Empty(gr.sync_block):
        def work(self, *_: object) -> int:
            return -1

    top = gr.top_block()
    ends = (Empty("source", None, ["f4"]), Empty("sink", ["f4"], None))
    top.connect(*ends)
    top.run()


def _buffer_at(address: int, kind: np.dtype[Any], items: int) -> Array:
    """An array over a GNU Radio buffer. GNU Radio's own version defines a new class at each call, and so leaks."""
    interface = {"version": 3, "data": (int(address), False), "typestr": "|u1", "shape": (items * kind.itemsize,)}
    return np.asarray(SimpleNamespace(__array_interface__=interface)).view(kind.base).reshape(items, *kind.shape)


@cache
def prepare_process() -> None:
    """Adapts GNU Radio for a process that meolut owns. A program that only imports the blocks is left as it is."""
    gateway.pointer_to_ndarray = _buffer_at
    _choose_buffers()
