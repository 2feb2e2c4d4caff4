"""The beam former as a block: elements in, and a burst search on each visible satellite's beam."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Start
from meolut.acquisition.stream import FEED_S, BurstStream
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.geo.timescale import to_ns

# For an instant: the satellites in view, and a row of weights for each.
Steering = Callable[[int], tuple[list[str], Array]]


class BeamFormer(gr.sync_block):
    """A sink that forms a beam on each visible satellite, and feeds it to that satellite's stream."""

    failure: Exception | None = None

    def __init__(self, elements: int, rate_hz: float, steering: Steering, streams: Mapping[str, BurstStream]) -> None:
        super().__init__("beam former", [np.complex64] * elements, None)
        self._rate_hz, self._steering, self._streams = rate_hz, steering, streams
        self._run, self._count = Start(0, None), 0
        self._beams: tuple[list[str], Array] = [], np.zeros(0)
        self._pool = ThreadPoolExecutor(os.cpu_count())

    @guarded
    def work(self, inputs: list[Array], _: list[Array]) -> int:
        """Forms the beams of the next samples, and feeds each to its stream."""
        start, first = tags.next_run(self, inputs[0])
        if start:
            self._run, self._count = start, 0
        # Steered at fixed sample counts, so that the result does not depend on how the stream is cut up.
        period = round(self._rate_hz * FEED_S)
        time_ns = self._run.time_ns + to_ns(self._count / self._rate_hz)
        count = min(len(first), period - self._count % period)
        if not self._count % period:
            self._beams = self._steering(time_ns)
            for name in self._streams.keys() - set(self._beams[0]):
                self._streams[name].finish(time_ns)
        names, weights = self._beams
        here = self._run._replace(time_ns=time_ns)

        def feed(name: str, samples: Array) -> None:
            stream = self._streams[name]
            stream.feed(here if start or not stream.running else None, samples)

        list(self._pool.map(feed, names, weights @ np.array([samples[:count] for samples in inputs]) if names else []))
        self._count += count
        return count

    @guarded
    def stop(self) -> int:
        """Closes every beam's run."""
        for stream in self._streams.values():
            stream.finish()
        return True
