"""A front end's flowgraph: a source, a down-converter on each of its outputs, and what searches those."""

from typing import Any

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Clock
from meolut.blocks.ddc import DownConverter
from meolut.dsp.tuning import Tuning


class Flowgraph(gr.top_block):
    def __init__(self, source: Any, sample_type: type[np.generic], rate_hz: float) -> None:
        super().__init__("front end")
        self._source, self._sample_type, self._rate_hz = source, sample_type, rate_hz
        self._ddcs: list[DownConverter] = []
        self._sinks: list[Any] = []

    def add_ddc(self, tuning: Tuning, clock: Clock | None) -> DownConverter:
        """It takes the source's next output."""
        ddc = DownConverter(self._rate_hz, self._sample_type, tuning, clock)
        self.connect((self._source, len(self._ddcs)), ddc)
        self._ddcs.append(ddc)
        return ddc

    def add_sink(self, sink: Any, *ddcs: DownConverter) -> None:
        for port, ddc in enumerate(ddcs):
            self.connect(ddc, (sink, port))
        self._sinks.append(sink)

    @property
    def failure(self) -> Exception | None:
        blocks = (self._source, *self._ddcs, *self._sinks)
        return next(filter(None, (getattr(block, "failure", None) for block in blocks)), None)
