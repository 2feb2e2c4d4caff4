"""One antenna of a front end: labels and publishes what its detector finds, and answers the correlator."""

import queue
import time
from collections import deque
from typing import Any

from meolut.acquisition.converter import Converter
from meolut.acquisition.history import PointingHistory
from meolut.acquisition.shedding import Shed
from meolut.acquisition.stream import BurstStream, DetectorOutput
from meolut.geo.timescale import NS, format_utc
from meolut.services.frontend.pointing import Pointing
from meolut.services.frontend.recorder import Recorder
from meolut.services.net import link
from meolut.services.net.messages import (
    AntennaProgress,
    CutReply,
    CutRequest,
    End,
    Finished,
    FoundSnippet,
    Keep,
    Message,
    NoCut,
    PersistentSignal,
    Point,
    SnippetMessage,
    StatusReport,
)
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.status import FrontEndStatus
from meolut.settings.station import Station

_BACKLOG_S = 60.0
_OFTEN = 10


class AntennaPublisher:
    """Carries one antenna's detections to the correlator, and the correlator's requests back."""

    ddc: Converter
    # Whether the correlator should hold its clock against the others'.
    checked = True
    stream: BurstStream

    def __init__(
        self,
        context: ServiceContext,
        station: Station,
        sender: link.Sender,
        history: PointingHistory,
        rotator: str | None,
    ) -> None:
        self._context, self.sender, self._beams = context, sender, station.arrays
        self._outbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._progress, self.bell = (0, 0.0, list[str]()), link.Bell()
        self._reported_ns = self._head_ns = self._snippets = 0
        self._host_clock = self._ended = self.finished = False
        self._ahead_s: float | None = None
        self._shed, self._shed_at = Shed.NOTHING, deque[float](maxlen=_OFTEN)
        self._fed_at, self._fed_samples = time.monotonic(), 0
        self.pointing = Pointing(
            context, station.tracking, rotator if context.live else None, history, lambda: self._head_ns
        )
        self.recorder = Recorder(context, station, sender.name, history) if context.live and station.record else None

    def heard(self, output: DetectorOutput) -> None:
        """Queues the detector's output. It is called on the flowgraph's thread."""
        self._host_clock = output.host_clock
        self._head_ns = output.head_ns or self._head_ns
        # The clock is a buffer further on, perhaps in the next run. A run that is being closed keeps its own figure.
        if output.progress_ns and (clock := self.ddc.clock) and self.checked:
            seen_s = (output.progress_ns - time.time_ns()) / NS
            known_s = filter(lambda s: s is not None and abs(s - seen_s) < _BACKLOG_S, (clock.ahead_s, self._ahead_s))
            self._ahead_s = next(known_s, clock.ahead_s)
        if self.recorder and self.recorder.what == "baseband" and output.samples is not None:
            self.recorder.baseband(output.start, output.samples, self.ddc.output_rate_hz)
        self._note_shedding()
        for time_ns, center_hz in output.persistent if self.stream.shed < Shed.INTERFERERS else ():
            self._outbox.put(PersistentSignal(time_ns=time_ns, center_hz=center_hz, **self._labels(time_ns)))
        for snippet in output.snippets:
            self._outbox.put(FoundSnippet.of(snippet, **self._labels(snippet.time_ns)))
            self._snippets = self._snippets + 1
        if (
            self._head_ns - self._reported_ns >= NS
            and self._context.watched
            and not self._context.live
            and (output.samples is not None or not self._reported_ns)
        ):
            self._reported_ns = self._head_ns
            self._outbox.put(StatusReport(status=self.status(None)))
        self._report_progress(output)
        if not self._outbox.empty():
            self.bell.ring()

    def _report_progress(self, output: DetectorOutput) -> None:
        # Only a live station gains by closing a burst sooner.
        clear_s = max(output.clear_ns - output.progress_ns, 0) / NS * self._context.live
        held = list(output.held_messages) if clear_s else []
        if output.progress_ns and (output.progress_ns, clear_s, held) != self._progress:
            self._progress = output.progress_ns, clear_s, held
            labels = self._labels(output.progress_ns)
            labels |= {"otherwise_clear_s": clear_s, "held": held} if held else {"clear_s": clear_s}
            self._outbox.put(AntennaProgress(time_ns=output.progress_ns, target=self.pointing.target, **labels))

    def _note_shedding(self) -> None:
        # Pictures and interferers wait only for a moment, so they are worth a word once that has happened often.
        shed, before, self._shed = self.stream.shed, self._shed, self.stream.shed
        if shed > before:
            self._shed_at.append(now := time.monotonic())
            if shed == Shed.SECOND_GENERATION or (len(self._shed_at) == _OFTEN and now - self._shed_at[0] < 60):
                text = f"{self.sender.name}: the computer cannot keep up, so at times it sets aside {shed.words}"
                remedy = "Close other programs, or lower `rate_hz`"
                self._context.report_problem(f"shed_{shed.name.lower()}", f"{text}. {remedy}")

    def end(self) -> None:
        """Queues the end of the stream."""
        self._ended = True
        self._outbox.put(StatusReport(status=self.status(None)))
        self._outbox.put(End())
        self.bell.ring()

    def step(self) -> bool:
        """Sends what is queued and answers requests. Returns whether there were any."""
        while not self._outbox.empty():
            self._publish(self._outbox.get())
        asked = self.sender.pump()
        for item in asked:
            self._answer(item)
        return bool(asked)

    def where(self) -> str:
        """How far it has come, in words."""
        read = format_utc(self._head_ns, 1) if self._head_ns else "nothing"
        held = len(self.sender.spool)
        return f"{self.sender.name} has read to {read}, with {held} messages not acknowledged"

    @property
    def idle_s(self) -> float:
        """The time since samples last came."""
        if self.ddc.samples != self._fed_samples:
            self._fed_at, self._fed_samples = time.monotonic(), self.ddc.samples
        return time.monotonic() - self._fed_at

    def status(self, lock_problem: str | None) -> FrontEndStatus:
        """The antenna's status report."""
        levels, clock = self.ddc.levels, self.ddc.clock
        pulses_per_s, blanked_share = self.stream.pulses
        span_hz, bursts = self.stream.waterfall_marks()
        return {
            **self._context.status(len(self.sender.spool)),
            "role": "frontend",
            "name": self.sender.name,
            "satellite": self._labels(self._head_ns - NS)["satellite"],
            "resting": self.sender.name in self._beams and not self.stream.running,
            "target": self.pointing.target,
            "time": format_utc(self._head_ns, 1) if self._head_ns else None,
            "time_quality": ("host" if self._host_clock else "exact") if self._head_ns else None,
            "time_doubt": lock_problem or (clock.fault if clock else None),
            "level_dbfs": levels.level_dbfs,
            "clipped_share": levels.clipped_share,
            "pulses_per_s": round(pulses_per_s, 1),
            "blanked_share": round(blanked_share, 4),
            "rms_steps": levels.rms_steps,
            "signal": self.ddc.monitor.readings() if self.ddc.monitor else None,
            "idle_s": self.idle_s,
            "overflows": clock.breaks if clock else 0,
            "snippets": self._snippets,
            # Only the correlator knows which snippets were bursts, so it fills this in.
            "last_burst": None,
            "spectrum_db": self.stream.spectrum_db(),
            "spectrum_hz": span_hz,
            "bursts": bursts,
            "downlinks": [],
        }

    def _labels(self, time_ns: int) -> dict[str, Any]:
        return {
            "satellite": self.pointing.history.during(time_ns, time_ns + NS + NS // 5),
            "host_clock": self._host_clock,
            "ahead_s": self._ahead_s,
        }

    def _publish(self, item: Message) -> None:
        if isinstance(item, StatusReport):
            self.sender.send_status(item.status)
        else:
            self.sender.send(item)
        if isinstance(item, SnippetMessage) and self.recorder and self.recorder.what == "snippets":
            self.recorder.snippet(item)

    def _answer(self, asked: Message) -> None:
        match asked:
            # The correlator may still be answering the end of this front end's last run.
            case Finished() if self._ended:
                self.finished = True
            case Keep() if not self._context.live:
                self.stream.keep_from(asked.time_ns)
            case Point():
                self.pointing.aim(asked.satellite, asked.angles)
            case CutRequest():
                snippet = self.stream.cut(asked.time_ns, asked.center_hz, asked.tones, asked.generation)
                if snippet and (labels := self._labels(snippet.time_ns))["satellite"] == asked.satellite:
                    self._publish(CutReply.of(snippet, request=asked.request, asked_ns=asked.time_ns, **labels))
                else:
                    self._publish(NoCut(request=asked.request, asked_ns=asked.time_ns))
