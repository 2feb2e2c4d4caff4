"""A front end's flowgraph: a source, a down-converter on each of its outputs, and what searches those."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Clock
from meolut.acquisition.converter import Converter
from meolut.acquisition.pieces import Piece
from meolut.blocks import prepare_process, unlogged
from meolut.blocks.ddc import DownConverter
from meolut.blocks.source import PieceSource
from meolut.dsp.tuning import Tuning

_STARTING = threading.Lock()


class Flowgraph(gr.top_block):
    """A source, with down-converters and sinks that are added to it."""

    def __init__(self, source: Any, sample_type: type[np.generic], rate_hz: float) -> None:
        prepare_process()
        super().__init__("front end")
        self._source, self._sample_type, self._rate_hz = source, sample_type, rate_hz
        # Where each converter's baseband comes out.
        self._outputs: dict[Converter, tuple[Any, int]] = {}
        self._sinks: list[Any] = []

    def add_ddc(self, tuning: Tuning, clock: Clock | None) -> Converter:
        """Connects a down-converter to the source's next output."""
        ddc = DownConverter(self._rate_hz, self._sample_type, tuning, clock)
        self.connect((self._source, len(self._outputs)), ddc)
        self._outputs[ddc.converter] = ddc, 0
        return ddc.converter

    def add_sink(self, sink: Any, *converters: Converter) -> None:
        """Connects those converters' basebands to a sink's inputs, in order."""
        for port, converter in enumerate(converters):
            self.connect(self._outputs[converter], (sink, port))
        self._sinks.append(sink)

    @property
    def failure(self) -> Exception | None:
        """The exception that has stopped one of its blocks, if any."""
        blocks = (self._source, *(block for block, _ in self._outputs.values()), *self._sinks)
        return next(filter(None, (getattr(block, "failure", None) for block in blocks)), None)


class FileFlowgraph(Flowgraph):
    """A flowgraph whose source down-converts as it reads, since copying a wide stream costs more than filtering it."""

    def __init__(self, pieces: Iterator[Piece], sample_type: type[np.generic], rate_hz: float, channels: Sequence[int]):
        prepare_process()
        source = PieceSource(self._converted(pieces, channels), np.complex64, rate_hz, range(len(channels)))
        super().__init__(source, sample_type, rate_hz)

    def add_ddc(self, tuning: Tuning, clock: Clock | None) -> Converter:
        """Adds a down-converter inside the source, for its next channel."""
        converter = Converter(self._rate_hz, self._sample_type, tuning, clock)
        # A file can wait, so this need only hold a piece or two.
        self._source.set_min_output_buffer(1 << 17 if converter.output_rate_hz < 250e3 else 1 << 18)
        self._outputs[converter] = self._source, len(self._outputs)
        return converter

    def start(self) -> None:
        """Starts the flowgraph with GNU Radio's log silenced.

        Another front end's thread may take the addresses that GNU Radio has chosen for a buffer. It then logs an error
        and chooses again, which need not alarm the user.
        """
        with _STARTING, unlogged():
            super().start()

    def _converted(self, pieces: Iterator[Piece], channels: Sequence[int]) -> Iterator[Piece]:
        for start, samples in pieces:
            if not len(samples):
                yield start, samples
                continue
            parts = [convert(start, samples[:, at]) for convert, at in zip(self._outputs, channels, strict=True)]
            yield parts[0][0], parts[0][1][:, None] if len(parts) == 1 else np.array([part for _, part in parts]).T
