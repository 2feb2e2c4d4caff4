"""The down-converter as a block. It writes its own time tags, which the scheduler would round."""

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Clock, Start
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.dsp.ddc import Ddc
from meolut.dsp.levels import Levels
from meolut.dsp.tuning import Tuning

_TYPES: dict[str, type[np.generic]] = {"short": np.int16, "float": np.float32, "complex": np.complex64}
_MIN_ROOM = 1 << 11


class DownConverter(gr.basic_block):
    """A live source needs a `clock`, or `live` for a usual one; without either the input's tags are believed."""

    failure: Exception | None = None

    def __init__(
        self,
        rate_hz: float,
        sample_type: type[np.generic] | str,
        tuning: Tuning,
        clock: Clock | None = None,
        live: bool = False,
    ):
        self._type = _TYPES[sample_type] if isinstance(sample_type, str) else sample_type
        super().__init__("down-converter", [self._type], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(1 << 18)
        self.set_output_multiple(_MIN_ROOM)
        self._rate_hz, self._tuning, self.clock = rate_hz, tuning, clock or (Clock(rate_hz, True) if live else None)
        self._ddc = Ddc(rate_hz, 0.0, self._type, tuning.pass_hz)
        self._untagged: Start | None = None
        self.set_relative_rate(1 / self._ddc.decimation)
        self.output_rate_hz = self._ddc.rate_hz
        self.samples, self._behind = 0, False
        self._batch = _MIN_ROOM * self._ddc.decimation
        # Of the last whole second.
        self.levels = self._gathering = Levels()

    def forecast(self, _: int, inputs: int) -> list[int]:
        # Waiting for 10 ms of samples spreads the cost of calling Python.
        return [self._batch] * inputs

    @guarded
    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        start, samples = tags.next_run(self, inputs[0][: (len(outputs[0]) - 2) * self._ddc.decimation])
        if self.clock:
            start = self.clock.stamp(start, len(samples), self._behind)
            self._behind = len(inputs[0]) - len(samples) >= self._batch
        if start or not self.samples:
            start = start or Start(0, None)
            shift_hz, center_hz = self._tuning.resolve(self._rate_hz, start.center_hz, self._type is np.complex64)
            self._ddc = Ddc(self._rate_hz, shift_hz, self._type, self._tuning.pass_hz)
            self._untagged = start._replace(center_hz=center_hz)
        baseband = self._ddc(samples)
        if len(baseband):
            tags.mark(self, 0, self._untagged)
            self._untagged = None
            outputs[0][: len(baseband)] = baseband.conj() if self._tuning.inverted else baseband
        self._gathering.add(samples[:1024])
        if (self.samples + len(samples)) // self._rate_hz > self.samples // self._rate_hz:
            self.levels, self._gathering = self._gathering, Levels()
        self.samples += len(samples)
        self.consume(0, len(samples))
        return len(baseband)
