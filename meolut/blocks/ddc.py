"""The down-converter as a block. It writes its own time tags, which the scheduler would round."""

import numpy as np
from gnuradio import gr

from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.dsp.ddc import Ddc
from meolut.dsp.tuning import Tuning

_TYPES: dict[str, type[np.generic]] = {"short": np.int16, "float": np.float32, "complex": np.complex64}
_BATCH = 1 << 11


class DownConverter(gr.basic_block):
    failure: Exception | None = None

    def __init__(self, rate_hz: float, sample_type: type[np.generic] | str, tuning: Tuning) -> None:
        self._type = _TYPES[sample_type] if isinstance(sample_type, str) else sample_type
        super().__init__("down-converter", [self._type], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(1 << 17)
        self.set_output_multiple(_BATCH)
        self._rate_hz, self._tuning = rate_hz, tuning
        self._ddc = Ddc(rate_hz, 0.0, self._type)
        self._tagged = False
        self.output_rate_hz = self._ddc.rate_hz

    def forecast(self, _: int, inputs: int) -> list[int]:
        return [1] * inputs

    @guarded
    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        room = (len(outputs[0]) - 16) * self._ddc.decimation
        start, samples = next(tags.runs(self, inputs[0][:room]))
        if start or not self._tagged:
            self._tagged = True
            time_ns, center_hz = start or tags.Start(0, None)
            shift_hz, center_hz = self._tuning.resolve(self._rate_hz, center_hz, self._type is np.complex64)
            self._ddc = Ddc(self._rate_hz, shift_hz, self._type)
            tags.mark(self, self.nitems_written(0), tags.Start(time_ns, center_hz))
        baseband = self._ddc(samples)
        outputs[0][: len(baseband)] = baseband.conj() if self._tuning.inverted else baseband
        self.consume(0, len(samples))
        return len(baseband)
