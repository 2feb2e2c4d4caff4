"""Samples from Python as a stream, with a time tag at the start of each unbroken run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from gnuradio import gr

from meolut.acquisition.clock import Start
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import WORK_DONE, guarded
from meolut.geo.timescale import to_ns
from meolut.recordings import open_recording
from meolut.recordings.recording import Recording

# Python's cost for each call to `work` is spread over up to this many items.
_BUFFER_ITEMS, _PIECE_S = 1 << 21, 0.48

# Samples by channel. An empty piece means that nothing has come yet.
Piece = tuple[Start | None, Array]


class PieceSource(gr.sync_block):
    """A source of samples from a Python iterator, with an output for each of `channels`."""

    failure: Exception | None = None

    def __init__(self, pieces: Iterator[Piece], sample_type: type[np.generic], rate_hz: float, channels: Sequence[int]):
        super().__init__("source", None, [sample_type] * len(channels))
        # Its note of the buffer's size would mix with a program's own output.
        self.set_log_level("warn")
        self.set_min_output_buffer(min(_BUFFER_ITEMS, max(round(rate_hz / 4), 1 << 16)))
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


def recorded_pieces(recording: Recording, size: int | None = None) -> Iterator[Piece]:
    """Yields a recording's samples in pieces, with a start for each capture that begins a new run."""
    # Samples that need no decoding are only mapped, so a large piece of them takes no memory.
    most = _BUFFER_ITEMS * (4 if recording.encoding.name == "ri16_le" and not recording.opener else 1)
    size = size or min(round(recording.rate_hz * recording.channels * _PIECE_S), most)
    for capture, following in zip(recording.captures, [*recording.captures[1:], None], strict=True):
        host_clock = recording.host_clock or capture.host_clock
        start = None if capture.carries_on else Start(capture.time_ns or 0, capture.center_hz, host_clock)
        for block in recording.blocks(capture, size):
            yield start, block
            start = None
        end_ns = (capture.time_ns or 0) + to_ns(capture.count / recording.rate_hz)
        if not following or (following.time_ns or 0) > end_ns + to_ns(0.1):
            # A short, silent run makes the detector close this one now and not when the next begins.
            silence = np.zeros((round(recording.rate_hz / 25 + 4096 * (not following)), block.shape[1]), block.dtype)
            yield Start(end_ns, capture.center_hz, host_clock), silence


class RecordingSource(PieceSource):
    """A source that reads one channel of a recording in any supported format."""

    def __init__(self, path: str, channel: int = 0) -> None:
        recording = open_recording(Path(path))
        super().__init__(recorded_pieces(recording), recording.encoding.decoded_type, recording.rate_hz, [channel])
