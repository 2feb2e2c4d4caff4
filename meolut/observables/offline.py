"""Runs a station's front ends and its correlator on recordings, with no GNU Radio, no sockets and no processes."""

from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial

from meolut.acquisition import inputs
from meolut.acquisition.beam_search import BeamSearch
from meolut.acquisition.converter import Converter
from meolut.acquisition.history import PointingHistory
from meolut.acquisition.pieces import recorded_pieces
from meolut.acquisition.steering import Steering
from meolut.acquisition.stream import BurstStream, DetectorOutput
from meolut.errors import InputError
from meolut.geo.timescale import NS
from meolut.observables.channel import ChannelObservation
from meolut.observables.correlator import Correlator, Output, Request
from meolut.observables.measuring import Refiner
from meolut.observables.relay import RelayPaths
from meolut.recordings.recording import Recording
from meolut.settings.antennas import ALL, AUTO, Antenna

_ENDED_NS = 1 << 63


class _FrontEnd:
    """One antenna's recording, with a burst search for each of its channels."""

    def __init__(self, paths: RelayPaths, antenna: Antenna, recording: Recording, host_clocks: bool) -> None:
        if recording.content != "baseband":
            raise InputError(f"{recording.path}: holds snippets and not samples; use `meolut replay` on it")
        station, self._pieces = paths.station, recorded_pieces(recording)
        tuning, plan = inputs.tuning(station, antenna), inputs.search_plan(station, antenna, False, host_clocks)
        converter = partial(Converter, recording.rate_hz, recording.encoding.decoded_type, tuning, None)
        self._converters = {source.channel: converter() for source in antenna.sources}
        rate_hz, satellites = converter().output_rate_hz, station.beams(antenna)
        self.heard = deque[tuple[str, DetectorOutput]]()
        self.streams = {name: BurstStream(rate_hz, plan, partial(self._note, name)) for name in satellites}
        self.histories = {n: PointingHistory(None if antenna.satellite == AUTO else s) for n, s in satellites.items()}
        for history, change in ((each, change) for each in self.histories.values() for change in recording.pointing):
            history.set(*change)
        self.progress_ns, self.host_clock, self._beams = dict.fromkeys(satellites, 0), recording.host_clock, None
        if antenna.elements:
            steering = Steering(
                station, antenna, lambda: paths.orbits, {s: self.histories[n] for n, s in satellites.items()}
            )
            self._beams = BeamSearch(rate_hz, steering, {s: self.streams[n] for n, s in satellites.items()})

    def _note(self, name: str, output: DetectorOutput) -> None:
        self.heard.append((name, output))
        self.progress_ns[name] = output.progress_ns or self.progress_ns[name]

    @property
    def horizon_ns(self) -> int:
        return min(self.progress_ns.values())

    def satellite(self, name: str, time_ns: int) -> str | None:
        return self.histories[name].during(time_ns, time_ns + NS + NS // 5)

    def read(self) -> None:
        """Searches the next piece, or closes the searches if there is none."""
        if not (piece := next(self._pieces, None)):
            for stream in self.streams.values():
                stream.finish(_ENDED_NS)
            return
        starts, channels = zip(*(each(piece[0], piece[1][:, at]) for at, each in self._converters.items()), strict=True)
        self.host_clock, done = starts[0].host_clock if starts[0] else self.host_clock, 0
        while self._beams and done < len(channels[0]):
            done += self._beams.feed(None if done else starts[0], [each[done:] for each in channels])
        if not self._beams and len(channels[0]):
            next(iter(self.streams.values())).feed(starts[0], channels[0])


def correlate(
    paths: RelayPaths,
    recordings: Mapping[Antenna, Recording],
    refiner: Refiner | None = None,
    interferers: bool = False,
) -> Iterator[Output]:
    """Yields the correlator's output as the recordings are read. `interferers` measures those too."""
    on_host = [each.host_clock or any(c.host_clock for c in each.captures) for each in recordings.values()]
    host_clocks = len(paths.station.channels) > 1 and any(on_host)
    ends = [_FrontEnd(paths, antenna, recording, host_clocks) for antenna, recording in recordings.items()]
    by_name = {name: end for end in ends for name in end.streams}

    def askable(time_ns: int) -> dict[str, str | None]:
        return {name: end.satellite(name, time_ns) for name, end in by_name.items() if not end.host_clock}

    def answer(request: Request) -> None:
        path, end = request.path, by_name[request.path.antenna]
        snippet = end.streams[path.antenna].cut(request.time_ns, request.center_hz, request.tones, request.generation)
        right = snippet and end.satellite(path.antenna, snippet.time_ns) == (ALL if path.wide_beam else path.satellite)
        correlator.answer(request.number, snippet if right else None, end.host_clock)

    correlator = Correlator(paths, askable, refiner=refiner)
    while (end := min(ends, key=lambda each: each.horizon_ns)).horizon_ns < _ENDED_NS:
        end.read()
        while end.heard:
            name, found = end.heard.popleft()
            for snippet in found.snippets:
                path = paths.at(name, end.satellite(name, snippet.time_ns), snippet.time_ns, found.host_clock)
                correlator.add(ChannelObservation(path, snippet))
            for time_ns, center_hz in found.persistent if interferers else ():
                path = paths.at(name, end.satellite(name, time_ns), time_ns, found.host_clock)
                correlator.add_persistent(path, time_ns, center_hz)
        while True:
            yield (output := correlator.advance(min(each.horizon_ns for each in ends), None, host_clocks))
            if not output.requests:
                break
            for request in output.requests:
                answer(request)
