"""A recording as a stream, with a time tag at the start of each capture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import gr

from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import WORK_DONE, guarded
from meolut.geo.timescale import to_ns
from meolut.recordings import open_recording
from meolut.recordings.recording import Recording

# Python's cost for each call to `work` is spread over this many items.
BUFFER_ITEMS = 1 << 20


class RecordingSource(gr.sync_block):
    failure: Exception | None = None

    def __init__(self, recording: Recording | str, channel: int = 0) -> None:
        self.recording = open_recording(Path(recording)) if isinstance(recording, str) else recording
        super().__init__("recording source", None, [self.recording.encoding.decoded_type])
        self.set_min_output_buffer(min(BUFFER_ITEMS, max(round(self.recording.rate_hz), 1 << 16)))
        self._pieces = self._read(channel)
        self._left: Array = np.zeros(0)

    def _read(self, channel: int) -> Iterator[tuple[tags.Start | None, Array]]:
        for capture in self.recording.captures:
            start: tags.Start | None = tags.Start(capture.time_ns or 0, capture.center_hz)
            for block in self.recording.blocks(capture):
                yield start, block[:, channel]
                start = None
        # A last, silent run makes the detector close the one before it while messages still flow.
        end_ns = (capture.time_ns or 0) + to_ns(capture.count / self.recording.rate_hz)
        yield (tags.Start(end_ns, capture.center_hz), np.zeros(round(self.recording.rate_hz / 200), block.dtype))

    @guarded
    def work(self, _: list[Array], outputs: list[Array]) -> int:
        if not len(self._left):
            if not (piece := next(self._pieces, None)):
                return WORK_DONE
            start, self._left = piece
            if start:
                tags.mark(self, self.nitems_written(0), start)
        count = min(len(self._left), len(outputs[0]))
        outputs[0][:count], self._left = self._left[:count], self._left[count:]
        return count
