"""Finds and decodes the bursts in one recording, with no station, orbits or GNU Radio."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from meolut.beacon import fgb
from meolut.dsp.ddc import Ddc
from meolut.dsp.finder import BurstFinder
from meolut.dsp.snippet import Snippet
from meolut.geo.timescale import NS, to_ns
from meolut.recordings.recording import Capture, Recording
from meolut.records import Detection

# A receiver in low orbit sees the carrier move this fast.
_MAX_DRIFT_HZ_S = 120.0
_ECHO_S = 0.25


class Search:
    def __init__(self, recording: Recording) -> None:
        self.recording = recording

    def detections(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[Detection]:
        recording, done = self.recording, 0
        recent: deque[Detection] = deque(maxlen=64)
        for capture in recording.captures:
            start_s = done / recording.rate_hz
            ddc = Ddc(recording.rate_hz, 0.0, recording.encoding.decoded_type)
            finder = BurstFinder(
                ddc.rate_hz, 0, 0.0, (-ddc.rate_hz / 2, ddc.rate_hz / 2), max_drift_hz_s=_MAX_DRIFT_HZ_S
            )
            for block in recording.blocks(capture):
                done += len(block)
                progress(done / recording.count)
                yield from _new(finder.feed(ddc(block[:, 0])), capture, start_s, recent)
            yield from _new(finder.finish(), capture, start_s, recent)


def _new(snippets: list[Snippet], capture: Capture, start_s: float, recent: deque[Detection]) -> Iterator[Detection]:
    for snippet in snippets:
        if not (burst := snippet.demodulation) or not burst.message:
            continue
        time_ns = snippet.time_ns + to_ns(burst.time_s)
        offset_s = start_s + time_ns / NS - fgb.SYNC_BITS * burst.bit_s
        hex_id = fgb.hex_id(fgb.from_hex(burst.message))
        if any(old.hex_id == hex_id and np.abs((old.offset_s or 0) - offset_s) < _ECHO_S for old in recent):
            continue
        recent.append(
            Detection(
                time_ns=None if capture.time_ns is None else capture.time_ns + time_ns,
                hex_id=hex_id,
                message=burst.message,
                self_test=burst.self_test,
                cn0_dbhz=round(burst.cn0_dbhz, 2),
                antennas=(),
                bit_rate=round(1 / burst.bit_s, 3),
                offset_s=round(offset_s, 6),
                offset_hz=round(snippet.center_hz + burst.offset_hz, 2),
            )
        )
        yield recent[-1]
