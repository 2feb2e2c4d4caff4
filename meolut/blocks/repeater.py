"""Repeats a stream's time and frequency tags every second, for a listener that joins after it began."""

from fractions import Fraction

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Start
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.geo.timescale import NS


class TagRepeater(gr.sync_block):
    """A block that passes samples through and repeats their tags."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__("tag repeater", [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._rate_hz, self._count, self._due = rate_hz, 0, 0
        self._run: Start | None = None

    def work(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Copies the input, and tags it if a second has passed."""
        start, samples = tags.next_run(self, inputs[0])
        if start:
            center_hz = self._run.center_hz if self._run and start.center_hz is None else start.center_hz
            self._run = start._replace(center_hz=center_hz)
            self._count = 0
            self._due = 0
        if self._run and self._count >= self._due:
            tags.mark(
                self,
                0,
                self._run._replace(time_ns=self._run.time_ns + round(self._count * NS / Fraction(self._rate_hz))),
            )
            self._due = self._count + round(self._rate_hz)
        outputs[0][: len(samples)] = samples
        self._count += len(samples)
        return len(samples)
