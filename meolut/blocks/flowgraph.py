"""One antenna's flowgraph: source, down-converter, burst detector."""

from gnuradio import gr

from meolut.blocks.ddc import DownConverter
from meolut.blocks.detector import BurstDetector, Listener
from meolut.blocks.source import RecordingSource
from meolut.dsp.tuning import Tuning
from meolut.recordings.recording import Recording


class Flowgraph(gr.top_block):
    def __init__(self, recording: Recording, channel: int, tuning: Tuning, listener: Listener) -> None:
        super().__init__("front end")
        self.source = RecordingSource(recording, channel)
        self.ddc = DownConverter(recording.rate_hz, recording.encoding.decoded_type, tuning)
        self.detector = BurstDetector(self.ddc.output_rate_hz, tuning.band_hz, listener)
        self.connect(self.source, self.ddc, self.detector)

    @property
    def failure(self) -> Exception | None:
        return self.source.failure or self.ddc.failure or self.detector.failure
