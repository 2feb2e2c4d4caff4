"""A source's samples in pieces, each of which may start a new run."""

from collections.abc import Iterator

import numpy as np

from meolut.acquisition.clock import Start
from meolut.arrays import Array
from meolut.geo.timescale import to_ns
from meolut.recordings.recording import Recording

# Python's cost for each piece is spread over up to this many samples, or this many seconds.
MAX_ITEMS, _PIECE_S = 1 << 21, 0.48

# Samples by channel. An empty piece means that nothing has come yet.
Piece = tuple[Start | None, Array]


def recorded_pieces(recording: Recording, size: int | None = None) -> Iterator[Piece]:
    """Yields a recording's samples in pieces, with a start for each capture that begins a new run."""
    # Samples that need no decoding are only mapped, so a large piece of them takes no memory.
    most = MAX_ITEMS * (4 if recording.encoding.name == "ri16_le" and not recording.opener else 1)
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
