"""The correlator service: feeds the correlator from the front ends, and passes its requests and records on."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from meolut.acquisition.inputs import HOST_CLOCK
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, format_utc
from meolut.observables.channel import ChannelObservation
from meolut.observables.correlator import LONGEST_DOWNLINK_NS, Correlator, Request, Result
from meolut.observables.relay import RelayPath, RelayPaths
from meolut.records import Detection, Json
from meolut.services.correlator.antennas import ENDED_NS, AntennaRegistry, label
from meolut.services.correlator.checks import StationChecks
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
    Excluded,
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
from meolut.services.net.strays import FORMER, Strays, correlator_name, peer_name
from meolut.services.net.wire import WireError
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.quarantine import Quarantine
from meolut.services.runtime.status import CorrelatorStatus
from meolut.settings.antennas import ALL
from meolut.settings.recorded import write_station_file
from meolut.settings.station import Station

_ANSWER_WAIT_S, _ASK_AGAIN_S = 0.5, 3.0
# What the search for spread bursts tolerates.
_SGB_PPM = 7.0
_SKY_EVERY_S = _DESCRIBE_EVERY_S = 10.0
_SHOW_EVERY_S = 0.2


class CorrelatorService:
    """Connects a `Correlator` to the front ends, the locator and any peers.

    `with_snapshots` sends each burst's samples on, for the CAF map and the console's pictures.

    `as_peer` is for a replay of several stations, in which this one is not the first.
    """

    def __init__(
        self,
        context: ServiceContext,
        station: Station,
        orbits: Orbits | OrbitKeeper,
        wiring: Wiring,
        with_snapshots: bool,
        as_peer: bool = False,
    ):
        self._context, self._station, self._with_snapshots = context, station, with_snapshots
        self._keeper = orbits if isinstance(orbits, OrbitKeeper) else None
        self._paths = RelayPaths(station, orbits.orbits if isinstance(orbits, OrbitKeeper) else orbits)
        self._registry = AntennaRegistry(station, context.live)
        self._quarantine = Quarantine(context)
        self._correlator = Correlator(self._paths, self._registry.askable, with_snapshots, self._guard, context.live)
        self._checks = StationChecks(self._paths, self._correlator.surveys)
        self._as_peer = as_peer
        self._receiver = wiring.receiver(context, "correlator")
        name = correlator_name(station)
        self._strays = Strays(context, station, wiring)
        self._times = TimeCheck(context, station)
        self._sender = wiring.sender(context, name, "locator", peer_name(station) * as_peer)
        self._send_status = (lambda status: None) if as_peer else self._sender.send_status
        self._peers = {
            p.address: wiring.sender(context, name, p, peer_name(station)) for p in station.network.share_with
        }
        self._deliveries: dict[ChannelObservation, DeliveryTag] = {}
        # When each unanswered request was last sent.
        self._asked_at: dict[int, float] = {}
        self._kept_ns = self._heard_ns = 0
        self._sky = dict[str, tuple[float, float]]()
        self._sky_at = -_SKY_EVERY_S
        self._described_at = self._shown_at = 0.0
        # A wide-beam antenna needs no better clock, and so no warning.
        self._warned = {name for name, satellite in station.channels.items() if satellite == ALL}

    def run(self) -> None:
        """Runs until it is told to stop or, in a replay, until every front end has ended."""
        context = self._context
        senders = [self._sender, *self._peers.values()]
        context.where = self._where
        while not context.stopping and (context.live or not self._done()):
            self._sender.pump()
            for address, peer in self._peers.items():
                for verdict in (item for item in peer.pump() if isinstance(item, Excluded)):
                    text = f"the station at {address} keeps this one out of its fixes: {verdict.reason}"
                    context.report_problem("excluded", "".join(filter(str.isprintable, text)))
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
        self._sum_up()
        if not context.live:
            self._sender.send(End())
        self._describe_recording()
        self._sender.drain(3.0 if context.live else None)

    def _sum_up(self) -> None:
        """Sends the last statuses. A replay also logs each check that has failed."""
        status = self._status()
        for antenna in self._checks.statuses.values():
            self._send_status(self._checks.completed(antenna))
        self._send_status(status)
        name = f"the station {self._station.station.name}: " * self._as_peer
        for finding in () if self._context.live else status["findings"]:
            # A station file without orbits asks only for decoding.
            if finding["ok"] is False and (finding["check"] != "orbits" or self._station.orbits):
                logging.getLogger("meolut.findings").warning("%s%s: %s", name, finding["check"], finding["text"])

    def _where(self) -> str:
        slowest, member = min(self._registry.members.items(), key=lambda pair: pair[1].progress_ns)
        at = {0: "its start", ENDED_NS: "its end"}.get(member.progress_ns) or format_utc(member.progress_ns, 1)
        owing = sorted({request.path.antenna for request in self._correlator.unanswered})
        return f"the last antenna is {slowest}, at {at}" + f"; it awaits snippets from {', '.join(owing)}" * bool(owing)

    def _done(self) -> bool:
        done = self._registry.horizon_ns == ENDED_NS and self._correlator.oldest_ns is None
        for antenna, member in self._registry.members.items() if done else ():
            if member.progress_ns == ENDED_NS:
                self._receiver.request(antenna, Finished())
        return done

    def _take(self, delivery: DeliveryTag | None, item: Message) -> None:
        if isinstance(item, StatusReport):
            if (status := self._times.checked_status(item.status))["role"] == "frontend":
                self._checks.note(status)
                status = self._checks.completed(status)
            self._send_status(status)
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
                    self._add(delivery, self._path(antenna, item), item)
                    return
                case PersistentSignal():
                    self._heard_ns = item.time_ns
                    self._correlator.add_persistent(self._path(antenna, item), item.time_ns, item.center_hz)
                case AntennaProgress() | End():
                    self._registry.update(antenna, item)
                case CutReply():
                    self._correlator.answer(item.request, item.snippet, item.host_clock)
                case NoCut():
                    self._correlator.answer(item.request)
        except WireError as error:
            self._receiver.reject(error)
        except Exception as error:
            self._quarantine.keep(error, f"a message from {antenna[:64]} could not be used", item.packed())
            # Without its satellite it gives no measurement, but it may still be decoded.
            with suppress(Exception):
                if isinstance(item, FoundSnippet):
                    self._add(delivery, self._paths.at(antenna, None, item.time_ns, item.host_clock), item)
                    return
        self._receiver.done(delivery)

    def _add(self, delivery: DeliveryTag, path: RelayPath, item: FoundSnippet) -> None:
        self._correlator.add(observation := ChannelObservation(path, item.snippet))
        self._deliveries[observation] = delivery

    def _path(self, antenna: str, item: AntennaMessage) -> RelayPath:
        return self._paths.at(antenna, label(item.satellite), item.time_ns, item.host_clock)

    def _guard(self, observations: Sequence[ChannelObservation], step: Callable[[], None]) -> bool:
        def snippets() -> bytes:
            labels = {"satellite": None, "host_clock": False}
            return b"".join(FoundSnippet.of(observation.snippet, **labels).packed() for observation in observations)

        key = " ".join(f"{each.path.antenna} {each.snippet.time_ns}" for each in observations)
        outcome = "a burst could not be measured, so it goes on without a fix"
        return self._quarantine.succeeds(key, step, outcome, snippets)

    def _advance(self) -> None:
        registry, live = self._registry, self._context.live
        for request in self._overdue(_ANSWER_WAIT_S) if live else ():
            self._correlator.answer(request.number)
        horizon_ns = registry.horizon_ns
        output = self._correlator.advance(horizon_ns, registry.early_horizon if live else None, registry.host_clocks)
        for request in output.requests:
            self._ask(request)
        for result in output.results:
            self._publish(result)
        for message in map(InterfererRecords.of_emission, output.emissions):
            for sender in (self._sender, *self._peers.values()):
                sender.send(message)
        for observation in output.released:
            self._receiver.done(self._deliveries.pop(observation))
        self._receiver.commit()
        if self._with_snapshots and time.monotonic() - self._sky_at > _SKY_EVERY_S and self._registry.now_ns:
            self._sky = self._registry.sky(self._paths.orbits)
            self._sky_at = time.monotonic()
        if self._context.live:
            self._done()
            return
        waiting_ns = [*(observation.toa_ns for observation in self._deliveries), self._correlator.oldest_ns or ENDED_NS]
        keep_ns = min([horizon_ns - LONGEST_DOWNLINK_NS, *waiting_ns]) - NS // 2
        if keep_ns > self._kept_ns + NS // 4:
            self._kept_ns = keep_ns
            self._release_front_ends()
            if time.monotonic() - self._shown_at > _SHOW_EVERY_S:
                self._shown_at = time.monotonic()
                self._sender.send(ReplayProgress(time_ns=keep_ns))

    def _release_front_ends(self) -> None:
        for antenna in self._registry.members:
            self._receiver.request(antenna, Keep(time_ns=self._kept_ns))

    def _overdue(self, wait_s: float) -> list[Request]:
        unanswered = self._correlator.unanswered
        self._asked_at = {request.number: self._asked_at[request.number] for request in unanswered}
        return [request for request in unanswered if time.monotonic() - self._asked_at[request.number] > wait_s]

    def _ask(self, request: Request) -> None:
        path = request.path
        self._asked_at[request.number] = time.monotonic()
        message = CutRequest(
            request=request.number,
            satellite=ALL if path.wide_beam else path.satellite,
            time_ns=request.time_ns,
            center_hz=request.center_hz,
            tones=request.tones,
            generation=request.generation,
        )
        self._receiver.request(path.antenna, message)

    def _publish(self, result: Result) -> None:
        detection, *rest = result.records
        if not isinstance(detection, Detection):
            self._sender.send(InterfererRecords.of(result.records))
            return
        self._context.counters["bursts"] += 1
        self._sender.send(BurstRecords.of(result.records, result.snapshot))
        for peer in self._peers.values():
            peer.send(BurstRecords.for_peer(detection, rest))
        following = self._registry.askable(detection.time_ns or 0)
        tally = partial(self._checks.reception.add, result, {n: s for n, s in following.items() if s != ALL})
        self._quarantine.succeeds("", tally, "a burst could not be counted for the checks", bytes)

    def _report(self) -> None:
        if not self._context.live:
            # Requests are not numbered, so one that was lost would be waited on for ever.
            self._release_front_ends()
            for request in self._overdue(_ASK_AGAIN_S):
                self._ask(request)
        if self._keeper:
            self._paths.orbits, now_ns = self._keeper.orbits, self._registry.now_ns
            for antenna, (satellite, angles) in self._registry.orders(self._paths.orbits, now_ns).items():
                self._receiver.request(antenna, Point(satellite=satellite, angles=angles))
                if now_ns:  # zero until a front end has said what time it is
                    self._paths.at(antenna, satellite, now_ns)
        if time.monotonic() - self._described_at > _DESCRIBE_EVERY_S:
            self._describe_recording()
        if self._context.watched:
            self._send_status(self._status())

    def _describe_recording(self) -> None:
        self._described_at = time.monotonic()
        try:
            if self._keeper and self._station.record:
                write_station_file(self._station, self._keeper.paths)
        except OSError as error:
            self._context.report_problem("recording_errors", f"cannot write the recording's station file ({error})")

    def _status(self) -> CorrelatorStatus:
        paths, outcome = self._paths, "the station could not be checked"
        findings, reception = self._quarantine.attempt("", self._check, outcome, bytes) or ([], {})
        problems = [f"{name} gives no measurements: {why}" for name, why in paths.problems.items()]
        problems = problems if paths.orbits.satellites else []
        clocks = self._correlator.clock_summaries()
        problems += [
            f"the crystal of {name} is {c['crystal_ppm']:+.0f} ppm out, so it misses second-generation beacons. "
            "Add that figure to `ppm` in its source"
            for name, c in clocks.items()
            if self._station.second_generation and abs(c["crystal_ppm"]) - 2 * c["crystal_sigma_ppm"] > _SGB_PPM
        ]
        queued = sum(len(sender.spool) for sender in (self._sender, *self._peers.values()))
        return {
            **self._context.status(queued, [*(self._keeper.problems if self._keeper else ()), *problems]),
            "role": "correlator",
            "sky": self._sky,
            "orbit_age_s": self._keeper.age_s if self._keeper else None,
            "clocks": clocks,
            "findings": findings,
            "reception": reception,
            "interferers": self._correlator.interferers.summary(self._registry.now_ns or self._heard_ns),
        }

    def _check(self) -> tuple[list[Json], Json]:
        return self._checks.findings(), self._checks.expected()
