"""Samples from Python as a stream, with a time tag at the start of each unbroken run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from gnuradio import gr

from meolut.acquisition.pieces import MAX_ITEMS, Piece, recorded_pieces
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import WORK_DONE, guarded
from meolut.recordings import open_recording


class PieceSource(gr.sync_block):
    """A source of samples from a Python iterator, with an output for each of `channels`."""

    failure: Exception | None = None

    def __init__(self, pieces: Iterator[Piece], sample_type: type[np.generic], rate_hz: float, channels: Sequence[int]):
        super().__init__("source", None, [sample_type] * len(channels))
        # Its note of the buffer's size would mix with a program's own output.
        self.set_log_level("warn")
        self.set_min_output_buffer(min(MAX_ITEMS, max(round(rate_hz / 4), 1 << 16)))
        self._pieces, self._channels = pieces, channels
        self._left: Array = np.zeros(0)

    @guarded
    def work(self, _: list[Array], outputs: list[Array]) -> int:
        """Outputs as much of the current piece as fits."""
        if not len(self._left):
            if not (piece := next(self._pieces, None)):
                return WORK_DONE
            start, self._left = piece
            for port in range(len(outputs)) if start else ():
                tags.mark(self, port, start)
        count = min(len(self._left), len(outputs[0]))
        for output, channel in zip(outputs, self._channels, strict=True) if count else ():
            output[:count] = self._left[:count, channel]
        self._left = self._left[count:]
        return count


class RecordingSource(PieceSource):
    """A source that reads one channel of a recording in any supported format."""

    def __init__(self, path: str, channel: int = 0) -> None:
        recording = open_recording(Path(path))
        super().__init__(recorded_pieces(recording), recording.encoding.decoded_type, recording.rate_hz, [channel])
