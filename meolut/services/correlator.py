"""The correlator service: closes a burst once every antenna has read past it, and publishes its records."""

import logging
from collections import deque
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from meolut.dsp import combiner
from meolut.dsp.snippet import Snippet
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, to_ns
from meolut.locate.cafmap.look import Look
from meolut.records import Emitter, Record, to_json
from meolut.services import link, looks, measuring, wire
from meolut.services.grouping import UPLINK_SPREAD_HZ, Burst, Grouper
from meolut.services.hearing import Hearing, Path, Paths
from meolut.services.inputs import HOST_CLOCK
from meolut.services.interferers import Interferers, Sighting, look_from
from meolut.services.link import Ticket
from meolut.services.wire import Message, WireError, message
from meolut.settings.station import Station

_ENDED_NS = 1 << 63
_LONGEST_DOWNLINK_NS = to_ns(0.15)
_MAX_UNCOMMITTED = 1000


@dataclass
class _Open:
    """A decoded burst, or an interferer, that waits for snippets from the antennas."""

    subject: Burst | Sighting
    asked: dict[int, Path] = field(default_factory=dict)
    answers: list[Hearing] = field(default_factory=list)


class Correlator:
    def __init__(self, station: Station, orbits: Orbits, listen: str, locator: str) -> None:
        self._station, self._paths, self._grouper = station, Paths(station, orbits), Grouper()
        self._receiver, self._sender = link.Receiver(listen), link.Sender("correlator", locator)
        self._satellites = {antenna.name: antenna.satellite for antenna in station.antennas}
        self._progress_ns = dict.fromkeys(self._satellites, 0)
        self._tickets: dict[Hearing, Ticket] = {}
        self._open: deque[_Open] = deque()
        self._host_clocks: set[str] = set()
        self._interferers = Interferers()
        self._requests = count()
        self._kept_ns = 0

    def run(self) -> None:
        """Until every front end has ended."""
        while min(self._progress_ns.values()) < _ENDED_NS or self._open or self._grouper.pending:
            self._sender.pump()
            if len(self._sender.spool) > _MAX_UNCOMMITTED:
                link.wait(self._sender)
                continue
            link.wait(self._receiver, self._sender)
            for ticket, item in self._receiver.receive():
                self._take(ticket, item)
            self._advance()
        for antenna in self._progress_ns:
            self._receiver.ask(antenna, message("finished"))
        self._sender.send(message("end"))
        self._sender.drain()

    def _take(self, ticket: Ticket, item: Message) -> None:
        antenna, header = ticket.sender, item.header
        try:
            if antenna not in self._progress_ns:
                raise WireError(f"{antenna[:64]!r} is not an antenna of this station")
            if item.kind == "snippet":
                snippet = wire.to_snippet(item)
                if not snippet.demodulation:
                    raise WireError("the snippet holds no burst")
                path = self._paths.at(antenna, header["satellite"], snippet.time_ns, bool(header["host_clock"]))
                hearing = Hearing(path, snippet)
                self._tickets[hearing] = ticket
                self._grouper.add(hearing)
                return
            if header.get("host_clock") and antenna not in self._host_clocks:
                self._host_clocks.add(antenna)
                self._grouper.host_clocks = True
                logging.getLogger(__name__).warning("%s: %s", antenna, HOST_CLOCK)
            if item.kind == "persistent":
                path = self._paths.at(antenna, header["satellite"], header["time_ns"])
                toa_ns, foa_hz = path.to_satellite(int(header["time_ns"]), float(header["center_hz"]))
                self._interferers.pending.append(Sighting(toa_ns, foa_hz / path.doppler, path.satellite))
            elif item.kind in ("progress", "end"):
                self._progress_ns[antenna] = int(header["time_ns"]) if item.kind == "progress" else _ENDED_NS
            elif item.kind in ("cut", "no cut"):
                self._answered(header["request"], wire.to_snippet(item) if item.kind == "cut" else None)
        except (ValueError, KeyError, TypeError) as error:
            self._receiver.reject(error)
        self._receiver.done(ticket)

    def _advance(self) -> None:
        horizon_ns = min(self._progress_ns.values()) - _LONGEST_DOWNLINK_NS
        for closed in self._grouper.close(horizon_ns):
            if isinstance(closed, Burst):
                self._open.append(self._ask_the_rest(closed))
            else:
                self._receiver.done(self._tickets.pop(closed))
        for sighting in self._interferers.close(horizon_ns):
            self._open.append(self._ask(sighting, set(), sighting.toa_ns, sighting.sent_hz))
        while self._open and not self._open[0].asked:
            self._publish(self._open.popleft())
        self._receiver.commit()
        waiting_ns = [*(hearing.toa_ns for hearing in self._tickets), *(entry.subject.toa_ns for entry in self._open)]
        keep_ns = min([horizon_ns, *waiting_ns]) - NS // 2
        if keep_ns > self._kept_ns + NS // 4:
            self._kept_ns = keep_ns
            self._sender.send(message("progress", time_ns=keep_ns))
            for antenna in self._progress_ns:
                self._receiver.ask(antenna, message("keep", time_ns=keep_ns))

    def _ask_the_rest(self, burst: Burst) -> _Open:
        toa_ns = round(np.mean([hearing.toa_ns - burst.toa_ns for hearing, _ in burst.heard])) + burst.toa_ns
        sent_hz = float(np.mean([hearing.sent_hz for hearing, _ in burst.heard]))
        return self._ask(burst, {hearing.path.antenna for hearing, _ in burst.heard}, toa_ns, sent_hz)

    def _ask(self, subject: Burst | Sighting, but: set[str], toa_ns: int, sent_hz: float) -> _Open:
        entry, tones = _Open(subject), isinstance(subject, Sighting)
        for antenna in sorted(self._satellites.keys() - but):
            path = self._paths.at(antenna, self._satellites[antenna], toa_ns)
            if path.downlink and antenna not in self._host_clocks:
                time_ns, center_hz = path.to_ground(toa_ns, sent_hz * path.doppler)
                entry.asked[request := next(self._requests)] = path
                self._receiver.ask(
                    antenna, message("cut", request=request, time_ns=time_ns, center_hz=center_hz, tones=tones)
                )
        return entry

    def _answered(self, request: int, snippet: Snippet | None) -> None:
        for entry in self._open:
            if (path := entry.asked.pop(request, None)) and snippet:
                entry.answers.append(Hearing(path, snippet))

    def _publish(self, entry: _Open) -> None:
        subject, answers = entry.subject, sorted(entry.answers, key=lambda hearing: hearing.path.antenna)
        if isinstance(subject, Sighting):
            emitter = Emitter(time_ns=subject.toa_ns, freq_hz=subject.sent_hz, satellites=(subject.satellite,))
            self._send("interferer", [emitter], look_from(answers))
            return
        for hearing in answers:
            if match := combiner.recover(hearing.snippet, subject.combination.reception, UPLINK_SPREAD_HZ):
                subject.heard.append((hearing, match))
        detection, measurements, look = measuring.records(subject, self._station)
        self._send("burst", [detection, *measurements], look)
        for hearing in subject.used:
            self._receiver.done(self._tickets.pop(hearing))

    def _send(self, kind: str, records: list[Record], look: Look | None) -> None:
        described, payload = looks.pack(look) if look else (None, b"")
        self._sender.send(Message({"kind": kind, "records": list(map(to_json, records)), "look": described}, payload))
