"""A front end: runs one antenna's flowgraph, publishes its snippets, and cuts more on request."""

import queue
import threading

from meolut.blocks.detector import News
from meolut.blocks.flowgraph import Flowgraph
from meolut.services import inputs, link, wire
from meolut.services.wire import Message, message
from meolut.settings.station import Antenna, Station


class FrontEnd:
    def __init__(self, station: Station, antenna: Antenna, address: str) -> None:
        self._outbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._progress_ns = 0
        recording = inputs.recording(station, antenna)
        self._labels = {"satellite": antenna.satellite, "host_clock": recording.host_clock}
        self._flowgraph = Flowgraph(recording, antenna.source.channel, inputs.tuning(station, antenna), self._heard)
        self._sender = link.Sender(antenna.name, address)

    def run(self) -> None:
        """Until the source ends and the correlator has no more questions."""
        flowgraph = self._flowgraph
        flowgraph.detector.keep_from(0)
        threading.Thread(target=self._stream, daemon=True).start()
        asked: list[Message] = []
        while True:
            link.wait(self._sender, timeout_s=0 if asked else 0.03)
            if flowgraph.failure:
                raise flowgraph.failure
            while not self._outbox.empty():
                self._sender.send(self._outbox.get())
            for item in (asked := self._sender.pump()):
                if item.kind == "finished":
                    return
                self._answer(item)

    def _stream(self) -> None:
        self._flowgraph.start()
        self._flowgraph.wait()
        self._outbox.put(message("end"))

    def _heard(self, news: News) -> None:
        snippets, persistent, progress_ns = news
        for time_ns, center_hz in persistent:
            self._outbox.put(message("persistent", time_ns=time_ns, center_hz=center_hz, **self._labels))
        for snippet in snippets:
            self._outbox.put(wire.from_snippet(snippet, "snippet", **self._labels))
        if progress_ns > self._progress_ns:
            self._progress_ns = progress_ns
            self._outbox.put(message("progress", time_ns=progress_ns, **self._labels))

    def _answer(self, asked: Message) -> None:
        detector, header = self._flowgraph.detector, asked.header
        if asked.kind == "keep":
            detector.keep_from(header["time_ns"])
        elif asked.kind == "cut":
            snippet = detector.cut(header["time_ns"], header["center_hz"], header["tones"])
            request = header["request"]
            self._sender.send(
                wire.from_snippet(snippet, "cut", request=request) if snippet else message("no cut", request=request)
            )
