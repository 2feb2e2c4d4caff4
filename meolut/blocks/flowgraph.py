"""A front end's flowgraph: a source, then a down-converter and a burst detector for each antenna on it."""

from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from meolut.blocks.ddc import DownConverter
from meolut.blocks.detector import BurstDetector, Listener
from meolut.dsp.clock import Clock
from meolut.dsp.tuning import Tuning


class Chain(NamedTuple):
    ddc: DownConverter
    detector: BurstDetector


class Flowgraph(gr.top_block):
    def __init__(self, source: Any, sample_type: type[np.generic], rate_hz: float) -> None:
        super().__init__("front end")
        self._source, self._sample_type, self._rate_hz = source, sample_type, rate_hz
        self.chains: list[Chain] = []

    def add_antenna(self, tuning: Tuning, clock: Clock | None, listener: Listener) -> Chain:
        """It takes the source's next output."""
        ddc = DownConverter(self._rate_hz, self._sample_type, tuning, clock)
        chain = Chain(ddc, BurstDetector(ddc.output_rate_hz, tuning.band_hz, listener))
        self.connect((self._source, len(self.chains)), *chain)
        self.chains.append(chain)
        return chain

    @property
    def failure(self) -> Exception | None:
        blocks = [self._source, *(block for chain in self.chains for block in chain)]
        return next(filter(None, (getattr(block, "failure", None) for block in blocks)), None)
