"""Forms an array's beam on each visible satellite, and feeds each beam to that satellite's burst search."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from meolut.acquisition.clock import Start
from meolut.acquisition.stream import FEED_S, BurstStream
from meolut.arrays import Array
from meolut.geo.timescale import to_ns

# For an instant: the satellites in view, and a row of weights for each.
Weights = Callable[[int], tuple[list[str], Array]]


class BeamSearch:
    """The beams of one array, by satellite."""

    def __init__(self, rate_hz: float, steering: Weights, streams: Mapping[str, BurstStream]) -> None:
        self._rate_hz, self._steering, self._streams = rate_hz, steering, streams
        self._run, self._count = Start(0, None), 0
        self._beams: tuple[list[str], Array] = [], np.zeros(0)
        self._pool = ThreadPoolExecutor(os.cpu_count())

    def feed(self, start: Start | None, elements: Sequence[Array]) -> int:
        """Takes the elements' next samples, and returns how many of them it has used."""
        if start:
            self._run, self._count = start, 0
        # Steered at fixed sample counts, so that the result does not depend on how the stream is cut up.
        period = round(self._rate_hz * FEED_S)
        time_ns = self._run.time_ns + to_ns(self._count / self._rate_hz)
        count = min(len(elements[0]), period - self._count % period)
        if not self._count % period:
            self._beams = self._steering(time_ns)
            for name in self._streams.keys() - set(self._beams[0]):
                self._streams[name].finish(time_ns)
        names, weights = self._beams
        here = self._run._replace(time_ns=time_ns)

        def feed(name: str, samples: Array) -> None:
            stream = self._streams[name]
            stream.feed(here if start or not stream.running else None, samples)

        list(self._pool.map(feed, names, weights @ np.array([each[:count] for each in elements]) if names else []))
        self._count += count
        return count

    def finish(self) -> None:
        """Closes every beam's run."""
        for stream in self._streams.values():
            stream.finish()
