"""Burst detection and demodulation as a block."""

from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr

from meolut.acquisition.stream import FEED_S, BurstStream, DetectorOutput, SearchPlan
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded
from meolut.geo.timescale import format_utc, to_ns
from meolut.waveforms.registry import GENERATIONS

_BURSTS = pmt.intern("bursts")


class BurstDetector(gr.sync_block):
    """A sink that detects and demodulates bursts, and passes them to `listener`.

    Without a listener, each decoded burst leaves the `bursts` port as a PDU. A `plan` takes the place of `band_hz` and
    `spread`.
    """

    failure: Exception | None = None

    def __init__(
        self,
        rate_hz: float,
        band_hz: float | None = None,
        listener: Callable[[DetectorOutput], None] | None = None,
        spread: bool = True,
        plan: SearchPlan | None = None,
    ):
        super().__init__("burst detector", [np.complex64], None)
        self.message_port_register_out(_BURSTS)
        self.stream = BurstStream(
            rate_hz, plan or SearchPlan(band_hz, sgb_offsets_hz=[0.0] * spread), listener or self._post
        )

    @guarded
    def work(self, inputs: list[Array], _: list[Array]) -> int:
        """Searches the input up to its next time tag."""
        start, samples = tags.next_run(self, inputs[0][: round(self.stream.rate_hz * FEED_S)])
        self.stream.feed(start, samples, len(inputs[0]) / self.stream.rate_hz)
        return len(samples)

    @guarded
    def stop(self) -> int:
        """Closes the run, which reports its last bursts."""
        self.stream.finish()
        return True

    def _post(self, output: DetectorOutput) -> None:
        for snippet in output.snippets:
            if (burst := snippet.demodulation) and burst.message:
                facts = {
                    "time": format_utc(snippet.time_ns + to_ns(burst.time_s)),
                    "message": burst.message,
                    "freq_hz": snippet.center_hz + burst.offset_hz,
                    "cn0_dbhz": burst.cn0_dbhz,
                    "rate_hz": GENERATIONS[snippet.generation].format.rate_hz,
                }
                self.message_port_pub(_BURSTS, pmt.cons(pmt.to_pmt(facts), pmt.to_pmt(snippet.samples)))
