"""The correlator service: closes a burst once every antenna has read past it, and publishes its records."""

import logging
import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from meolut.acquisition.inputs import HOST_CLOCK
from meolut.geo.catalogue import satellite_name
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, to_ns
from meolut.observables import measuring
from meolut.observables.channel import Hearing
from meolut.observables.grouping import UPLINK_SPREAD_HZ, Burst, Grouper
from meolut.observables.interferers import Interferers, Sighting, look_from
from meolut.observables.leaks import doubtful
from meolut.observables.relay import Path, Paths
from meolut.observables.snapshot import Look
from meolut.records import Emitter, Record, to_json
from meolut.services.correlator.antennas import ENDED_NS, Roster
from meolut.services.net import link, snapshots, wire
from meolut.services.net.link import Ticket
from meolut.services.net.orbit_keeper import OrbitKeeper
from meolut.services.net.wire import Message, WireError, message
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import Life
from meolut.settings.recorded import write_station_file
from meolut.settings.station import Station

_LONGEST_DOWNLINK_NS = to_ns(0.15)
_ANSWER_WAIT_S = 0.5
_SKY_EVERY_S = _DESCRIBE_EVERY_S = 10.0


@dataclass
class _Open:
    """A decoded burst, or an interferer, that waits for snippets from the antennas."""

    subject: Burst | Sighting
    asked: dict[int, Path] = field(default_factory=dict)
    answers: list[Hearing] = field(default_factory=list)
    since: float = field(default_factory=time.monotonic)


class Correlator:
    """`with_looks` sends each burst's samples on, for the CAF map and the console's pictures."""

    def __init__(self, life: Life, station: Station, orbits: Orbits | OrbitKeeper, wiring: Wiring, with_looks: bool):
        self._life, self._station, self._with_looks = life, station, with_looks or station.solver == "caf-map"
        self._keeper = orbits if isinstance(orbits, OrbitKeeper) else None
        self._paths = Paths(station, orbits.orbits if isinstance(orbits, OrbitKeeper) else orbits)
        self._roster, self._grouper, self._interferers = Roster(station, life.live), Grouper(), Interferers()
        self._receiver, name = wiring.receiver(life, "correlator"), f"correlator of {station.station.name}"
        self._sender = wiring.sender(life, name, "locator")
        self._peers = [wiring.sender(life, name, peer) for peer in station.network.share_with]
        self._tickets: dict[Hearing, Ticket] = {}
        self._open: deque[_Open] = deque()
        # An answer meant for this service before a restart must not fit a new request.
        self._requests = count(secrets.randbits(48))
        self._kept_ns, self._sky, self._sky_at = 0, dict[str, tuple[float, float]](), -_SKY_EVERY_S
        self._described_at = 0.0
        self._warned: set[str] = set()

    def run(self) -> None:
        """Until it is told to stop or, in a replay, every front end has ended."""
        life, senders = self._life, [self._sender, *self._peers]
        while not life.stopping and (life.live or not self._done()):
            for sender in senders:
                sender.pump()
            if self._sender.congested and not life.live:
                link.wait(self._sender)
                continue
            link.wait(self._receiver, *senders)
            for ticket, item in self._receiver.receive():
                self._take(ticket, item)
            # A silent antenna may only be waiting its turn in the socket.
            if not (life.live and self._receiver.socket.poll(0)):
                self._advance()
            if life.status_due():
                self._report()
        if not life.live:
            self._sender.tell(self._status())
            self._sender.send(message("end"))
        self._describe_recording()
        self._sender.drain(3.0 if life.live else None)

    def _done(self) -> bool:
        done = self._roster.horizon_ns == ENDED_NS and not self._open and not self._grouper.pending
        for antenna, member in self._roster.members.items() if done else ():
            if member.progress_ns == ENDED_NS:
                self._receiver.ask(antenna, message("finished"))
        return done

    def _take(self, ticket: Ticket | None, item: Message) -> None:
        if not ticket:
            self._sender.tell(item)
            return
        antenna, header = ticket.sender, item.header
        try:
            if antenna not in self._roster.members:
                raise WireError(f"{antenna[:64]!r} is not an antenna of this station")
            if header.get("host_clock") and antenna not in self._warned:
                self._warned.add(antenna)
                logging.getLogger(__name__).warning("%s: %s", antenna, HOST_CLOCK)
            if item.kind == "snippet":
                if not (snippet := wire.to_snippet(item)).demodulation:
                    raise WireError("the snippet holds no burst")
                self._tickets[hearing := Hearing(self._path(antenna, header), snippet)] = ticket
                self._grouper.add(hearing)
                return
            if item.kind == "persistent" and (path := self._path(antenna, header)).satellite:
                toa_ns, foa_hz = path.to_satellite(int(header["time_ns"]), float(header["center_hz"]))
                self._interferers.pending.append(Sighting(toa_ns, foa_hz / path.doppler, path.satellite))
            elif item.kind in ("progress", "end"):
                self._roster.update(antenna, header if item.kind == "progress" else None)
            elif item.kind in ("cut", "no cut"):
                for entry in self._open:
                    if (
                        (asked := entry.asked.pop(header["request"], None))
                        and item.payload
                        and not header["host_clock"]
                    ):
                        entry.answers.append(Hearing(asked, wire.to_snippet(item)))
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            self._receiver.reject(error)
        self._receiver.done(ticket)

    def _path(self, antenna: str, header: dict[str, Any]) -> Path:
        satellite = satellite_name(header["satellite"]) if header["satellite"] else None
        return self._paths.at(antenna, satellite, int(header["time_ns"]), bool(header["host_clock"]))

    def _advance(self) -> None:
        horizon_ns = self._roster.horizon_ns - _LONGEST_DOWNLINK_NS
        self._grouper.host_clocks = any(member.host_clock for member in self._roster.members.values())
        for closed in self._grouper.close(horizon_ns):
            if isinstance(closed, Burst):
                self._open.append(self._ask_the_rest(closed))
            else:
                self._receiver.done(self._tickets.pop(closed))
        for sighting in self._interferers.close(horizon_ns):
            self._open.append(self._ask(sighting, set(), sighting.toa_ns, sighting.sent_hz))
        while self._open and (not self._open[0].asked or self._overdue(self._open[0])):
            self._publish(self._open.popleft())
        self._receiver.commit()
        if self._with_looks and time.monotonic() - self._sky_at > _SKY_EVERY_S and self._roster.now_ns:
            self._sky, self._sky_at = self._roster.sky(self._paths.orbits), time.monotonic()
        if self._life.live:
            self._done()
            return
        waiting_ns = [*(hearing.toa_ns for hearing in self._tickets), *(entry.subject.toa_ns for entry in self._open)]
        keep_ns = min([horizon_ns, *waiting_ns]) - NS // 2
        if keep_ns > self._kept_ns + NS // 4:
            self._kept_ns = keep_ns
            self._sender.send(message("progress", time_ns=keep_ns))
            self._release_front_ends()

    def _release_front_ends(self) -> None:
        for antenna in self._roster.members:
            self._receiver.ask(antenna, message("keep", time_ns=self._kept_ns))

    def _overdue(self, entry: _Open) -> bool:
        return self._life.live and time.monotonic() - entry.since > _ANSWER_WAIT_S

    def _ask_the_rest(self, burst: Burst) -> _Open:
        hearings = [hearing for hearing, _ in burst.heard]
        if burst.late or all(hearing.path.host_clock for hearing in hearings):
            return _Open(burst)
        timed = [hearing for hearing in hearings if not hearing.path.host_clock]
        toa_ns = timed[0].toa_ns + round(np.mean([hearing.toa_ns - timed[0].toa_ns for hearing in timed]))
        sent_hz = float(np.mean([hearing.sent_hz for hearing in timed]))
        return self._ask(burst, {hearing.path.antenna for hearing in hearings}, toa_ns, sent_hz)

    def _ask(self, subject: Burst | Sighting, but: set[str], toa_ns: int, sent_hz: float) -> _Open:
        entry, tones = _Open(subject), isinstance(subject, Sighting)
        generation = 1 if isinstance(subject, Sighting) else subject.used[0].snippet.generation
        for antenna, member in self._roster.members.items():
            if antenna in but or member.host_clock or not self._roster.awaited(antenna):
                continue
            if (path := self._paths.at(antenna, member.satellite_at(toa_ns), toa_ns)).downlink:
                time_ns, center_hz = path.to_ground(toa_ns, sent_hz * path.doppler)
                entry.asked[request := next(self._requests)] = path
                wanted = {"time_ns": time_ns, "center_hz": center_hz, "tones": tones, "generation": generation}
                self._receiver.ask(antenna, message("cut", request=request, satellite=path.satellite, **wanted))
        return entry

    def _publish(self, entry: _Open) -> None:
        subject, answers = entry.subject, sorted(entry.answers, key=lambda hearing: hearing.path.antenna)
        if isinstance(subject, Sighting):
            emitter = Emitter(time_ns=subject.toa_ns, freq_hz=subject.sent_hz, satellites=(subject.satellite,))
            self._sender.send(_packed("interferer", [emitter], look_from(answers)))
            return
        for hearing in answers:
            if match := hearing.generation.recover(hearing.snippet, subject.combination, UPLINK_SPREAD_HZ):
                subject.heard.append((hearing, match))
        copies = doubtful([(hearing, match.view.demodulation) for hearing, match in subject.heard])
        subject.heard = [pair for pair in subject.heard if pair[0] not in copies]
        detection, measurements, look = measuring.records(subject, self._station, self._with_looks)
        self._life.counters["bursts"] += 1
        self._sender.send(_packed("burst", [detection, *measurements], look))
        for peer in self._peers:
            peer.send(_packed("burst", [detection, *measurements], None))
        for hearing in subject.used:
            self._receiver.done(self._tickets.pop(hearing))

    def _report(self) -> None:
        if not self._life.live:
            # Requests are not numbered, and a front end that missed this one would wait for ever.
            self._release_front_ends()
        if self._keeper:
            self._paths.orbits, now_ns = self._keeper.orbits, self._roster.now_ns
            for antenna, (satellite, angles) in self._roster.orders(self._paths.orbits, now_ns).items():
                self._receiver.ask(antenna, message("point", satellite=satellite, angles=angles))
                if now_ns:  # zero until a front end has said what time it is
                    self._paths.at(antenna, satellite, now_ns)
        if time.monotonic() - self._described_at > _DESCRIBE_EVERY_S:
            self._describe_recording()
        self._sender.tell(self._status())

    def _describe_recording(self) -> None:
        self._described_at = time.monotonic()
        try:
            if self._keeper and self._station.record:
                write_station_file(self._station, self._keeper.paths)
        except OSError as error:
            self._life.trouble("recording_errors", f"cannot write the recording's station file ({error})")

    def _status(self) -> Message:
        problems = [f"{antenna} gives no measurements: {why}" for antenna, why in self._paths.problems.items()]
        if not self._paths.orbits.satellites:
            problems = [
                "there are no orbits, so beacons are decoded and not located; check `orbits` in the station file"
            ]
        return self._life.status(
            "correlator",
            [*(self._keeper.problems if self._keeper else ()), *problems],
            sky=self._sky,
            orbit_age_s=self._keeper.age_s if self._keeper else None,
            queued=sum(len(sender.spool) for sender in (self._sender, *self._peers)),
        )


def _packed(kind: str, records: list[Record], look: Look | None) -> Message:
    described, payload = snapshots.pack(look) if look else (None, b"")
    return Message({"kind": kind, "records": list(map(to_json, records)), "look": described}, payload)
