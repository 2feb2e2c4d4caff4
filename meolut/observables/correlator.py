"""The correlator: from every antenna's snippets to each burst's records. It has no sockets and reads no clock."""

import secrets
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import NamedTuple

from meolut.estimation.receiver_clock import ClockError, ReceiverClockEstimator
from meolut.estimation.survey import SetUp
from meolut.geo.timescale import to_ns
from meolut.observables import measuring
from meolut.observables.channel import ChannelObservation
from meolut.observables.copies import name_satellites
from meolut.observables.emissions import Look
from meolut.observables.grouping import BurstGroup, Grouper
from meolut.observables.interferers import InterfererReport, Interferers
from meolut.observables.relay import RelayPath, RelayPaths
from meolut.observables.snapshot import CafSnapshot
from meolut.observables.survey import Survey
from meolut.observables.survey_bursts import copies_by_clock
from meolut.records import Emission, Emitter, Json, Record
from meolut.settings.antennas import ALL
from meolut.waveforms.snippet import Snippet

LONGEST_DOWNLINK_NS = to_ns(0.15)
_MAX_LOOKS, _HEARD_NS = 12, to_ns(600.0)
# Runs one step on some snippets, and returns whether it succeeded.
Guard = Callable[[Sequence[ChannelObservation], Callable[[], None]], bool]


class Request(NamedTuple):
    """Asks an antenna for a snippet in which it found nothing by itself."""

    number: int
    path: RelayPath
    time_ns: int
    center_hz: float
    generation: int
    # Steady tones are left in for an interferer.
    tones: bool


class EarlyHorizon(NamedTuple):
    """The time up to which the antennas have sent every strong first-generation burst whose message is not `held`."""

    time_ns: int
    held: Collection[str]


class Result(NamedTuple):
    """A detection and its measurements, with their samples for the CAF map; or an emitter that cannot be located."""

    records: Sequence[Record]
    snapshot: CafSnapshot | None = None
    # The antennas that heard the burst with its spectrum mirrored, and those that heard it the right way round.
    mirrored: frozenset[str] = frozenset()
    upright: frozenset[str] = frozenset()


@dataclass
class Output:
    """What one call to `advance` gives. `released` are the snippets that the correlator no longer needs."""

    requests: list[Request] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    emissions: list[Emission] = field(default_factory=list)
    released: list[ChannelObservation] = field(default_factory=list)


@dataclass
class _Pending:
    """A burst, or an interferer, that waits for snippets from the antennas."""

    subject: BurstGroup | InterfererReport
    asked: dict[int, Request] = field(default_factory=dict)
    answers: list[ChannelObservation] = field(default_factory=list)
    # Whether the look at an interferer also searches the CAF.
    wide: bool = False


def _unguarded(_observations: Sequence[ChannelObservation], step: Callable[[], None]) -> bool:
    step()
    return True


class Correlator:
    """The stage that turns the antennas' snippets into each burst's records.

    Give it snippets with `add`, call `advance` as the antennas read on, and `answer` each request that it makes.

    Args:
        askable: Gives the antennas that can be asked for a snippet at a time, with the satellite that each followed.
        with_snapshots: Whether results carry their samples.
        guard: May absorb a step's failure. Each message already decoded is then still reported, unmeasured.
        live: Whether the survey and the looks at interferers must leave room for the bursts that follow.
        refiner: A user's own estimator of TOA and FOA.
    """

    def __init__(
        self,
        paths: RelayPaths,
        askable: Callable[[int], Mapping[str, str | None]],
        with_snapshots: bool = False,
        guard: Guard = _unguarded,
        live: bool = False,
        refiner: measuring.Refiner | None = None,
    ) -> None:
        self._refiner = refiner
        self._paths, self._station, self._askable, self._guard = paths, paths.station, askable, guard
        self._with_snapshots = with_snapshots or self._station.solver == "caf-map"
        self._grouper, self.interferers, self._live = Grouper(), Interferers(), live
        self._open, self._output = deque[_Pending](), Output()
        # The looks at interferers, which never hold up a burst; and the steps that are left of measuring the oldest.
        self._looks = deque[_Pending]()
        self._steps: Iterator[None] | None = None
        # An answer meant for a correlator that ran before must not fit a new request.
        self._numbers = count(secrets.randbits(48))
        # Whether a reference beacon is listed or has been heard, without which a computer's clock measures nothing.
        self._calibrates = bool(self._station.reference_beacons)
        self._clocks = defaultdict[str, ReceiverClockEstimator](ReceiverClockEstimator)
        wide_beams = [name for name, satellite in self._station.channels.items() if satellite == ALL]
        # By clock: one for each wide-beam antenna, and one with an empty label for all the dishes.
        self.surveys = {clock: Survey(paths, clock, live) for clock in ("", *wide_beams)}
        self._set_ups = dict[str, SetUp]()
        # By clock, when a beacon was last heard through each satellite.
        self._heard_ns = defaultdict[str, dict[str, int]](dict)

    def add(self, observation: ChannelObservation) -> None:
        """Takes a snippet in which an antenna has found a burst."""
        self._grouper.add(observation)

    def add_persistent(self, path: RelayPath, ground_ns: int, ground_hz: float) -> None:
        """Takes an antenna's report of a persistent signal."""
        self.interferers.add(path, ground_ns, ground_hz)

    def answer(self, number: int, snippet: Snippet | None = None, host_clock: bool = False) -> None:
        """Takes an antenna's reply to a request. With no snippet, that request is given up."""
        for entry in (*self._open, *self._looks):
            if (request := entry.asked.pop(number, None)) and snippet and (request.path.wide_beam or not host_clock):
                entry.answers.append(ChannelObservation(request.path, snippet, request.time_ns))

    def clock_summaries(self) -> dict[str, Json]:
        """What is known of each wide-beam antenna's clock, for status."""
        found = {name: each.summary(f"{self._station.station.name}/{name}") for name, each in self._clocks.items()}
        return {name: summary for name, summary in found.items() if summary}

    @property
    def unanswered(self) -> list[Request]:
        """The requests that still await an answer."""
        return [request for entry in (*self._open, *self._looks) for request in entry.asked.values()]

    @property
    def oldest_ns(self) -> int | None:
        """The time of the oldest burst or interferer in hand, for which antennas may still be asked."""
        waiting = (*self._grouper.pending, *self.interferers.pending, *(e.subject for e in (*self._open, *self._looks)))
        return min((each.toa_ns for each in waiting), default=None)

    def advance(self, horizon_ns: int, early: EarlyHorizon | None = None, host_clocks: bool = False) -> Output:
        """Closes what no later snippet can join.

        Args:
            horizon_ns: Every antenna has given all its snippets up to this time on the ground.
            early: The same for strong first-generation bursts alone, which are then closed early.
            host_clocks: One of several antennas has only a computer's clock, so every burst must wait longer.
        """
        self._output = Output()
        self._grouper.host_clocks = host_clocks
        for survey in (each for each in self.surveys.values() if each.has_work):
            self._guard([], survey.work)
        oldest = sorted(self._grouper.pending, key=lambda observation: observation.toa_ns)[:1]
        if not self._guard(oldest, partial(self._group, horizon_ns, early)):
            # The fault may lie with a neighbour, whose turn then comes at a later call.
            dropped = [observation for observation in oldest if observation in self._grouper.pending]
            self._grouper.pending = [each for each in self._grouper.pending if each not in dropped]
            self._salvage(dropped)
        for seen, number in self.interferers.close(horizon_ns - LONGEST_DOWNLINK_NS):
            self._guard([], partial(self._ask_for_look, seen, number))
        while self._open and not self._open[0].asked:
            entry = self._open.popleft()
            burst = entry.subject
            assert isinstance(burst, BurstGroup)
            if self._guard(burst.used, partial(self._finish, burst, entry.answers)):
                self._output.released += burst.used
            else:
                self._salvage(burst.used, burst)
        while self._looks and not self._looks[0].asked and not (self._live and (self._open or self._output.results)):
            if not self._guard([], self._step_look):
                self._looks.popleft()
                self._steps = None
            if self._live:
                break
        return self._output

    def _ask_for_look(self, seen: InterfererReport, number: int) -> None:
        entry = _Pending(seen, wide=bool(number % 2))
        if seen.clock:
            path = self._paths.at(seen.clock, ALL, seen.toa_ns)
            for offset_hz in path.downlink_offsets_hz:
                self._request(entry, path, *path.to_ground(seen.toa_ns, seen.sent_hz + offset_hz))
        else:
            self._ask(entry, set(), seen.toa_ns, seen.sent_hz)
            # Fewer dishes cannot locate a carrier, nor tell that it is relayed.
            if number == 1 and len(entry.asked) < 3:
                emitter = Emitter(time_ns=seen.toa_ns, freq_hz=seen.sent_hz, satellites=(seen.satellite,))
                self._output.results.append(Result([emitter]))
        if len(self._looks) < _MAX_LOOKS or not self._live:
            self._looks.append(entry)

    def _step_look(self) -> None:
        self._steps = self._steps or self._measure_look(self._looks[0].answers, self._looks[0].wide)
        if next(self._steps, True):
            self._looks.popleft()
            self._steps = None

    def _measure_look(self, answers: list[ChannelObservation], wide: bool) -> Iterator[None]:
        if not answers:
            return
        streams = sorted(answers, key=lambda h: (h.path.antenna, h.snippet.center_hz))
        clock, error = streams[0].path.clock, ClockError()
        if clock:
            name = f"{self._station.station.name}/{clock}"
            error = self._clocks[clock].errors([name], streams[0].snippet.time_ns)[name]
        heard = [name for name, ns in self._heard_ns[clock].items() if abs(streams[0].toa_ns - ns) < _HEARD_NS]
        look, label = Look(streams, self._paths, error, heard * (len(heard) > 3)), self.surveys[clock].labelled
        yield from look.measure(wide)
        self.interferers.measured(look.emissions)
        self._output.emissions += [replace(e, measurements=tuple(map(label, e.measurements))) for e in look.emissions]

    def _closed(self, horizon_ns: int, early: EarlyHorizon | None) -> Iterator[BurstGroup | ChannelObservation]:
        yield from self._grouper.close(horizon_ns - LONGEST_DOWNLINK_NS)
        yield from self._grouper.close_early(early.time_ns - LONGEST_DOWNLINK_NS, early.held) if early else ()

    def _group(self, horizon_ns: int, early: EarlyHorizon | None) -> None:
        for closed in self._closed(horizon_ns, early):
            if isinstance(closed, BurstGroup):
                self._open.append(entry := _Pending(closed))
                self._guard(closed.used, partial(self._ask_the_rest, entry, closed))
            else:
                self._output.released.append(closed)

    def _salvage(self, observations: Sequence[ChannelObservation], burst: BurstGroup | None = None) -> None:
        self._output.results += [Result([each]) for each in measuring.bare_detections(observations, burst)]
        self._output.released += observations

    def _ask_the_rest(self, entry: _Pending, burst: BurstGroup) -> None:
        missing = name_satellites(burst, self._paths)
        hopeless = not (burst.combination.decoded or burst.combination.incomplete)
        if hopeless or all(observation.late for observation in burst.used):
            return
        if expected := burst.expected_elsewhere():
            self._ask(entry, {observation.path.antenna for observation in burst.used}, *expected)
        for copy in missing:
            self._request(entry, *copy)

    def _ask(self, entry: _Pending, but: set[str], toa_ns: int, sent_hz: float) -> None:
        for antenna, satellite in self._askable(toa_ns).items():
            if antenna not in but and (path := self._paths.at(antenna, satellite, toa_ns)).downlink:
                self._request(entry, path, *path.to_ground(toa_ns, sent_hz * path.doppler))

    def _request(self, entry: _Pending, path: RelayPath, time_ns: int, center_hz: float) -> None:
        burst = entry.subject if isinstance(entry.subject, BurstGroup) else None
        generation = burst.used[0].snippet.generation if burst else 1
        request = Request(next(self._numbers), path, time_ns, center_hz, generation, tones=not burst)
        entry.asked[request.number] = request
        self._output.requests.append(request)

    def _finish(self, subject: BurstGroup, answers: list[ChannelObservation]) -> None:
        answers = sorted(answers, key=lambda h: (h.path.antenna, h.path.satellite))
        for burst in self._grouper.finalise(subject, answers):
            decoded = burst.combination.decoded
            self._calibrates |= any(decoded and decoded.hex_id == each.hex_id for each in self._station.references)
            self._survey(burst)
            for observation in (each for each, _ in burst.heard if each.path.downlink):
                self._heard_ns[observation.path.clock][observation.path.satellite] = observation.toa_ns
            measured = measuring.records(
                burst, self._paths, self._with_snapshots, self._calibrates, self._clocks, self.surveys, self._refiner
            )
            senses = (frozenset(h.path.antenna for h, m in burst.heard if m.mirrored == way) for way in (True, False))
            self._output.results.append(Result(*measured, next(senses), next(senses)))

    def _survey(self, burst: BurstGroup) -> None:
        """Lets a burst test the station's position and time, and computes its paths again if those have changed."""
        for clock, heard in copies_by_clock(burst).items():
            if clock in self.surveys:
                self._guard([], partial(self.surveys[clock].learn, burst, heard))
        paths = self._paths
        for clock in self.surveys:
            if self._set_ups.get(clock, paths.stated) != paths.set_up(clock):
                self._set_ups[clock] = paths.set_up(clock)
                self._clocks.pop(clock, None)
        if any(
            (h.path.set_up or paths.stated) != paths.set_up(h.path.clock) for h, _ in burst.heard if h.path.downlink
        ) or (paths.surveyed and not any(h.path.downlink for h, _ in burst.heard)):
            burst.heard = [(h.through(paths.afresh(h.path, h.snippet.time_ns)), match) for h, match in burst.heard]
            name_satellites(burst, paths)
