"""The down-converter as a block. It writes its own time tags, which the scheduler would round."""

import math

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Clock
from meolut.acquisition.converter import Converter
from meolut.acquisition.shedding import QUEUE_S
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.dsp.tuning import Tuning

_TYPES: dict[str, type[np.generic]] = {"short": np.int16, "float": np.float32, "complex": np.complex64}
_MIN_BATCH, _WIDE_BATCH_S, _WIDE_HZ = 1 << 11, 0.025, 400e3


class DownConverter(gr.basic_block):
    """The down-converter block.

    A live source needs a `clock`, or `live` for a default one; otherwise its tags are trusted.
    """

    failure: Exception | None = None

    def __init__(
        self,
        rate_hz: float,
        sample_type: type[np.generic] | str,
        tuning: Tuning,
        clock: Clock | None = None,
        live: bool = False,
    ):
        kind = _TYPES[sample_type] if isinstance(sample_type, str) else sample_type
        super().__init__("down-converter", [kind], [np.complex64])
        self.set_log_level("warn")
        self.converter = Converter(rate_hz, kind, tuning, clock or (Clock(rate_hz, True) if live else None))
        self.output_rate_hz, self._decimation = self.converter.output_rate_hz, self.converter.decimation
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(max(round(self.output_rate_hz * QUEUE_S), 1 << 17))
        # Waiting for 10 ms of samples or more spreads the cost of calling Python. It also sizes the source's buffer.
        wide = self.output_rate_hz > _WIDE_HZ
        outputs = 1 << math.ceil(math.log2(self.output_rate_hz * _WIDE_BATCH_S)) if wide else _MIN_BATCH
        self.set_output_multiple(outputs)
        self.set_relative_rate(1 / self._decimation)
        self._batch = outputs * self._decimation
        self._behind = False

    def forecast(self, _: int, inputs: int) -> list[int]:
        """The number of input samples that it waits for."""
        return [self._batch] * inputs

    @guarded
    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Converts the input up to its next time tag, and tags the start of each run."""
        start, samples = tags.next_run(self, inputs[0][: (len(outputs[0]) - 2) * self._decimation])
        start, baseband = self.converter(start, samples, self._behind)
        self._behind = len(inputs[0]) - len(samples) >= self._batch
        tags.mark(self, 0, start)
        outputs[0][: len(baseband)] = baseband
        self.consume(0, len(samples))
        return len(baseband)
