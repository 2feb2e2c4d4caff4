"""The correlator service: closes a burst once every antenna has read past it, and publishes its records."""

import logging
import secrets
import time
from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from itertools import count

from meolut.acquisition.inputs import HOST_CLOCK
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, format_utc, to_ns
from meolut.observables import measuring
from meolut.observables.channel import ChannelObservation
from meolut.observables.copies import name_satellites
from meolut.observables.grouping import BurstGroup, Grouper
from meolut.observables.interferers import InterfererReport, Interferers, snapshot_from
from meolut.observables.relay import RelayPath, RelayPaths
from meolut.observables.sky_clock import SkyClock
from meolut.records import Emitter
from meolut.services.correlator.antennas import ENDED_NS, AntennaRegistry, label
from meolut.services.correlator.times import TimeCheck
from meolut.services.net import link
from meolut.services.net.link import DeliveryTag
from meolut.services.net.messages import (
    AntennaMessage,
    AntennaProgress,
    BurstRecords,
    CutReply,
    CutRequest,
    End,
    Finished,
    FoundSnippet,
    InterfererRecords,
    Keep,
    Lost,
    Message,
    NoCut,
    PersistentSignal,
    Point,
    ReplayProgress,
    StatusReport,
)
from meolut.services.net.orbit_keeper import OrbitKeeper
from meolut.services.net.strays import FORMER, Strays, correlator_name
from meolut.services.net.wire import WireError
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.status import CorrelatorStatus
from meolut.settings.antennas import ALL
from meolut.settings.recorded import write_station_file
from meolut.settings.station import Station

_LONGEST_DOWNLINK_NS = to_ns(0.15)
_ANSWER_WAIT_S, _ASK_AGAIN_S = 0.5, 3.0
# What the search for spread bursts tolerates.
_SGB_PPM = 7.0
_SKY_EVERY_S = _DESCRIBE_EVERY_S = 10.0
_SHOW_EVERY_S = 0.2


@dataclass
class _PendingBurst:
    """A burst, or an interferer, that waits for snippets from the antennas."""

    subject: BurstGroup | InterfererReport
    asked: dict[int, tuple[RelayPath, CutRequest]] = field(default_factory=dict)
    answers: list[ChannelObservation] = field(default_factory=list)
    since: float = field(default_factory=time.monotonic)


class Correlator:
    """`with_snapshots` sends each burst's samples on, for the CAF map and the console's pictures."""

    def __init__(
        self,
        context: ServiceContext,
        station: Station,
        orbits: Orbits | OrbitKeeper,
        wiring: Wiring,
        with_snapshots: bool,
    ):
        self._context, self._station, self._with_snapshots = (
            context,
            station,
            with_snapshots or station.solver == "caf-map",
        )
        self._keeper = orbits if isinstance(orbits, OrbitKeeper) else None
        self._paths = RelayPaths(station, orbits.orbits if isinstance(orbits, OrbitKeeper) else orbits)
        self._registry, self._grouper, self._interferers = (
            AntennaRegistry(station, context.live),
            Grouper(),
            Interferers(),
        )
        self._receiver, name = wiring.receiver(context, "correlator"), correlator_name(station)
        self._strays, self._times = Strays(context, station, wiring), TimeCheck(context, station)
        self._sender = wiring.sender(context, name, "locator")
        self._peers = [wiring.sender(context, name, peer) for peer in station.network.share_with]
        self._deliveries: dict[ChannelObservation, DeliveryTag] = {}
        self._open: deque[_PendingBurst] = deque()
        # An answer meant for this service before a restart must not fit a new request.
        self._requests = count(secrets.randbits(48))
        self._kept_ns, self._sky, self._sky_at = 0, dict[str, tuple[float, float]](), -_SKY_EVERY_S
        self._described_at = self._shown_at = 0.0
        # Whether a reference beacon is listed or has been heard, without which a computer's clock measures nothing.
        self._references, self._calibrates = {b.hex_id for b in station.references}, bool(station.reference_beacons)
        self._clocks = defaultdict[str, SkyClock](lambda: SkyClock(station.station.position_m))
        # An antenna that hears all needs no better clock, and so no warning.
        self._warned = {name for name, satellite in station.channels.items() if satellite == ALL}

    def run(self) -> None:
        """Until it is told to stop or, in a replay, every front end has ended."""
        context, senders = self._context, [self._sender, *self._peers]
        context.where = self._where
        while not context.stopping and (context.live or not self._done()):
            for sender in senders:
                sender.pump()
            if self._sender.congested and not context.live:
                link.wait(self._sender)
                continue
            link.wait(self._receiver, *senders)
            for delivery, item in self._receiver.receive():
                self._take(delivery, item)
            for delivery, item in self._times.ready():
                self._take_timed(delivery, item)
            self._strays.pump()
            # A silent antenna may only be waiting its turn in the socket.
            if not (context.live and self._receiver.socket.poll(0)):
                self._advance()
            if context.status_due():
                self._report()
        if not context.live:
            self._sender.send_status(self._status())
            self._sender.send(End())
        self._describe_recording()
        self._sender.drain(3.0 if context.live else None)

    def _where(self) -> str:
        slowest, member = min(self._registry.members.items(), key=lambda pair: pair[1].progress_ns)
        at = {0: "its start", ENDED_NS: "its end"}.get(member.progress_ns) or format_utc(member.progress_ns, 1)
        owing = sorted({path.antenna for entry in self._open for path, _ in entry.asked.values()})
        return f"the last antenna is {slowest}, at {at}" + f"; it awaits snippets from {', '.join(owing)}" * bool(owing)

    def _done(self) -> bool:
        done = self._registry.horizon_ns == ENDED_NS and not self._open and not self._grouper.pending
        for antenna, member in self._registry.members.items() if done else ():
            if member.progress_ns == ENDED_NS:
                self._receiver.request(antenna, Finished())
        return done

    def _take(self, delivery: DeliveryTag | None, item: Message) -> None:
        if isinstance(item, StatusReport):
            self._sender.send_status(self._times.checked_status(item.status))
        if delivery:
            self._times.add(delivery, item)

    def _take_timed(self, delivery: DeliveryTag, item: Message) -> None:
        antenna = delivery.sender
        try:
            if antenna.startswith(FORMER) and antenna not in self._registry.members:
                item = item if isinstance(item, FoundSnippet) else Lost()
            elif antenna not in self._registry.members:
                raise WireError(f"{antenna[:64]!r} is not an antenna of this station")
            if isinstance(item, AntennaMessage) and item.host_clock and antenna not in self._warned:
                self._warned.add(antenna)
                logging.getLogger(__name__).warning("%s: %s", antenna, HOST_CLOCK)
            match item:
                case FoundSnippet():
                    self._deliveries[observation := ChannelObservation(self._path(antenna, item), item.snippet)] = (
                        delivery
                    )
                    self._grouper.add(observation)
                    return
                case PersistentSignal():
                    self._interferers.add(self._path(antenna, item), item.time_ns, item.center_hz)
                case AntennaProgress() | End():
                    self._registry.update(antenna, item)
                case CutReply() | NoCut():
                    for entry in self._open:
                        path, _ = entry.asked.pop(item.request, (None, None))
                        if path and isinstance(item, CutReply) and (path.hears_all or not item.host_clock):
                            entry.answers.append(ChannelObservation(path, item.snippet, item.asked_ns))
        except (ValueError, OverflowError) as error:
            self._receiver.reject(error)
        self._receiver.done(delivery)

    def _path(self, antenna: str, item: AntennaMessage) -> RelayPath:
        return self._paths.at(antenna, label(item.satellite), item.time_ns, item.host_clock)

    def _advance(self) -> None:
        horizon_ns = self._registry.horizon_ns - _LONGEST_DOWNLINK_NS
        members = self._registry.members.values()
        self._grouper.host_clocks = len(members) > 1 and any(member.host_clock for member in members)
        for closed in self._grouper.close(horizon_ns):
            if isinstance(closed, BurstGroup):
                self._open.append(self._ask_the_rest(closed))
            else:
                self._receiver.done(self._deliveries.pop(closed))
        if self._context.live:
            early = self._grouper.close_early(self._registry.clear_ns - _LONGEST_DOWNLINK_NS)
            self._open.extend(map(self._ask_the_rest, early))
        for seen in self._interferers.close(horizon_ns):
            self._open.append(self._ask(seen, set(), seen.toa_ns, seen.sent_hz))
        while self._open and (not self._open[0].asked or self._overdue(self._open[0])):
            self._publish(self._open.popleft())
        self._receiver.commit()
        if self._with_snapshots and time.monotonic() - self._sky_at > _SKY_EVERY_S and self._registry.now_ns:
            self._sky, self._sky_at = self._registry.sky(self._paths.orbits), time.monotonic()
        if self._context.live:
            self._done()
            return
        waiting_ns = [
            *(observation.toa_ns for observation in self._deliveries),
            *(entry.subject.toa_ns for entry in self._open),
        ]
        keep_ns = min([horizon_ns, *waiting_ns]) - NS // 2
        if keep_ns > self._kept_ns + NS // 4:
            self._kept_ns = keep_ns
            self._release_front_ends()
            if time.monotonic() - self._shown_at > _SHOW_EVERY_S:
                self._shown_at = time.monotonic()
                self._sender.send(ReplayProgress(time_ns=keep_ns))

    def _release_front_ends(self) -> None:
        for antenna in self._registry.members:
            self._receiver.request(antenna, Keep(time_ns=self._kept_ns))

    def _overdue(self, entry: _PendingBurst) -> bool:
        return self._context.live and time.monotonic() - entry.since > _ANSWER_WAIT_S

    def _ask_the_rest(self, burst: BurstGroup) -> _PendingBurst:
        entry, missing = _PendingBurst(burst), name_satellites(burst, self._paths)
        hopeless = not (burst.combination.decoded or burst.combination.wanting)
        if hopeless or all(observation.late for observation in burst.used):
            return entry
        if expected := burst.expected_elsewhere():
            entry = self._ask(burst, {observation.path.antenna for observation in burst.used}, *expected)
        for copy in missing:
            self._request(entry, *copy)
        return entry

    def _ask(self, subject: BurstGroup | InterfererReport, but: set[str], toa_ns: int, sent_hz: float) -> _PendingBurst:
        entry = _PendingBurst(subject)
        for antenna, member in self._registry.members.items():
            if antenna in but or member.host_clock or not self._registry.awaited(antenna):
                continue
            if (path := self._paths.at(antenna, member.satellite_at(toa_ns), toa_ns)).downlink:
                self._request(entry, path, *path.to_ground(toa_ns, sent_hz * path.doppler))
        return entry

    def _request(self, entry: _PendingBurst, path: RelayPath, time_ns: int, center_hz: float) -> None:
        subject = entry.subject
        request = CutRequest(
            request=next(self._requests),
            satellite=ALL if path.hears_all else path.satellite,
            time_ns=time_ns,
            center_hz=center_hz,
            tones=isinstance(subject, InterfererReport),
            generation=1 if isinstance(subject, InterfererReport) else subject.used[0].snippet.generation,
        )
        entry.asked[request.request] = path, request
        self._receiver.request(path.antenna, request)

    def _publish(self, entry: _PendingBurst) -> None:
        subject, answers = entry.subject, sorted(entry.answers, key=lambda h: (h.path.antenna, h.path.satellite))
        if isinstance(subject, InterfererReport):
            emitter = Emitter(time_ns=subject.toa_ns, freq_hz=subject.sent_hz, satellites=(subject.satellite,))
            self._sender.send(InterfererRecords.of([emitter], snapshot_from(answers)))
            return
        for burst in self._grouper.settle(subject, answers):
            self._send(burst)
        for observation in subject.used:
            self._receiver.done(self._deliveries.pop(observation))

    def _send(self, burst: BurstGroup) -> None:
        decoded = burst.combination.decoded
        self._calibrates |= bool(decoded and decoded.hex_id in self._references)
        detection, measurements, snapshot = measuring.records(
            burst, self._station, self._with_snapshots, self._calibrates, self._clocks
        )
        self._context.counters["bursts"] += 1
        self._sender.send(BurstRecords.of([detection, *measurements], snapshot))
        # An older release would take a match for a confirmation, and set another clock against its own antennas'.
        shared = replace(detection, validation="repeats_combined") if burst.validation == "matched" else detection
        for peer in self._peers:
            peer.send(BurstRecords.of([shared, *(m for m in measurements if not m.own_clock)]))

    def _report(self) -> None:
        if not self._context.live:
            # Requests are not numbered, so one that was lost would be waited on for ever.
            self._release_front_ends()
            for entry in (entry for entry in self._open if time.monotonic() - entry.since > _ASK_AGAIN_S):
                entry.since = time.monotonic()
                for path, request in entry.asked.values():
                    self._receiver.request(path.antenna, request)
        if self._keeper:
            self._paths.orbits, now_ns = self._keeper.orbits, self._registry.now_ns
            for antenna, (satellite, angles) in self._registry.orders(self._paths.orbits, now_ns).items():
                self._receiver.request(antenna, Point(satellite=satellite, angles=angles))
                if now_ns:  # zero until a front end has said what time it is
                    self._paths.at(antenna, satellite, now_ns)
        if time.monotonic() - self._described_at > _DESCRIBE_EVERY_S:
            self._describe_recording()
        self._sender.send_status(self._status())

    def _describe_recording(self) -> None:
        self._described_at = time.monotonic()
        try:
            if self._keeper and self._station.record:
                write_station_file(self._station, self._keeper.paths)
        except OSError as error:
            self._context.report_problem("recording_errors", f"cannot write the recording's station file ({error})")

    def _status(self) -> CorrelatorStatus:
        problems = [f"{antenna} gives no measurements: {why}" for antenna, why in self._paths.problems.items()]
        if not self._paths.orbits.satellites:
            problems = [
                "there are no orbits, so beacons are decoded and not located; check `orbits` in the station file"
            ]
        clocks = {name: summary for name, clock in self._clocks.items() if (summary := clock.summary())}
        problems += [
            f"the crystal of {name} is {c['crystal_ppm']:+.0f} ppm out, so it misses second-generation beacons. "
            "Add that figure to `ppm` in its source"
            for name, c in clocks.items()
            if self._station.second_generation and abs(c["crystal_ppm"]) - 2 * c["crystal_sigma_ppm"] > _SGB_PPM
        ]
        queued = sum(len(sender.spool) for sender in (self._sender, *self._peers))
        return {
            **self._context.status(queued, [*(self._keeper.problems if self._keeper else ()), *problems]),
            "role": "correlator",
            "sky": self._sky,
            "orbit_age_s": self._keeper.age_s if self._keeper else None,
            "clocks": clocks,
        }
