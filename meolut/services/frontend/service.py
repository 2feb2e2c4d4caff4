"""The front-end service: runs the flowgraph of one source, for all the antennas on it."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from meolut.acquisition import inputs
from meolut.acquisition.history import History
from meolut.acquisition.steering import Steering
from meolut.acquisition.stream import BurstStream
from meolut.blocks.beams import BeamFormer
from meolut.blocks.detector import BurstDetector
from meolut.errors import InputError
from meolut.geo.orbits import Orbits
from meolut.services.frontend import player
from meolut.services.frontend.publisher import Channel
from meolut.services.frontend.sources import Opened, open_source
from meolut.services.net import link
from meolut.services.net.orbit_keeper import OrbitKeeper, load_once
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import Life
from meolut.settings.antennas import AUTO, Antenna
from meolut.settings.paths import file_name
from meolut.settings.station import Station

# A radio that is silent, or whose time is in doubt, for this long is opened afresh.
_STALL_S, _DOUBT_S = 5.0, 10.0
_LINGER_S = 5.0


def groups(station: Station) -> list[list[Antenna]]:
    """The antennas of each front end. Files can be opened twice; devices and streams cannot."""
    by_device: dict[str, list[Antenna]] = {}
    for antenna in station.antennas:
        by_device.setdefault(antenna.name if antenna.source.file else antenna.source.device, []).append(antenna)
    return list(by_device.values())


def run(life: Life, station: Station, antennas: Sequence[Antenna], wiring: Wiring) -> None:
    """Until the source ends or the service is told to stop. A failing source raises, for a supervisor to restart it."""
    recording = inputs.recording(station, antennas[0]) if antennas[0].source.file else None
    if recording and recording.content == "snippets":
        player.play(recording, wiring.sender(life, antennas[0].name, "correlator"))
        return
    opened, channels = open_source(life, station, antennas, wiring.security), list[Channel]()
    for antenna in antennas:
        tuning = inputs.tuning(station, antenna)
        tuning = replace(tuning, tuned_hz=opened.centers_hz.get(antenna.source.channel, tuning.tuned_hz))
        ddcs = [opened.flowgraph.add_ddc(tuning, opened.clock()) for _ in antenna.sources]
        rate_hz, beams = ddcs[0].output_rate_hz, {}
        for name, satellite in station.beams(antenna).items():
            history = History(None if antenna.satellite == AUTO else satellite)
            for time_ns, followed in recording.pointing if recording else ():
                history.set(time_ns, followed)
            beams[satellite] = Channel(life, station, wiring.sender(life, name, "correlator"), history, antenna.rotator)
            beams[satellite].ddc = ddcs[0]
        if antenna.elements:
            for beam in beams.values():
                beam.stream = BurstStream(rate_hz, tuning.band_hz, beam.heard, station.second_generation)
            steering = Steering(
                station, antenna, _orbits(life, station, wiring), {s: b.pointing.history for s, b in beams.items()}
            )
            sink = BeamFormer(
                len(ddcs), rate_hz, steering, {satellite: beam.stream for satellite, beam in beams.items()}
            )
        else:
            sink = BurstDetector(rate_hz, tuning.band_hz, beams[antenna.satellite].heard, station.second_generation)
            beams[antenna.satellite].stream = sink.stream
        opened.flowgraph.add_sink(sink, *ddcs)
        channels += beams.values()
    for channel in channels:
        channel.stream.keep_from(None if life.live else 0)
    try:
        _serve(life, opened, channels, is_radio=antennas[0].source.kind in ("uhd", "soapy"))
    finally:
        for channel in channels:
            if channel.recorder:
                channel.recorder.close()


def _orbits(life: Life, station: Station, wiring: Wiring) -> Callable[[], Orbits]:
    if not life.live:
        orbits = load_once(station)
        return lambda: orbits
    keeper = OrbitKeeper(station, wiring.folder / file_name(life.name))
    keeper.start()
    return lambda: keeper.orbits


def _serve(life: Life, opened: Opened, channels: list[Channel], is_radio: bool) -> None:
    flowgraph, ended = opened.flowgraph, threading.Event()

    def stream() -> None:
        flowgraph.wait()
        for channel in channels:
            channel.end()
        ended.set()

    flowgraph.start()
    threading.Thread(target=stream, daemon=True).start()
    busy, failure, leave_at, lock_problem = False, None, None, opened.lock_problem()
    while not all(channel.finished for channel in channels) and (leave_at is None or time.monotonic() < leave_at):
        link.wait(*(channel.sender for channel in channels), timeout_s=0 if busy else 0.03)
        busy = any([channel.step() for channel in channels])  # noqa: C419
        failure = failure or flowgraph.failure
        if failure and not life.live:
            break
        if life.live and life.status_due():
            was_locked, lock_problem = not lock_problem, opened.lock_problem()
            failure = failure or _watch(channels, lock_problem, was_locked, is_radio)
            for channel in channels:
                channel.sender.tell(channel.status(lock_problem))
        if life.live and leave_at is None and (life.stopping or failure or ended.is_set()):
            leave_at = time.monotonic() + (1.0 if failure else _LINGER_S)
            threading.Thread(target=flowgraph.stop, daemon=True).start()
    if failure:
        raise failure


def _watch(channels: list[Channel], lock_problem: str | None, was_locked: bool, is_radio: bool) -> Exception | None:
    for channel in channels:
        clock = channel.ddc.clock
        if not clock:
            continue
        if lock_problem and was_locked:
            clock.distrust(lock_problem)
        if is_radio and channel.idle_s > _STALL_S:
            return InputError(f"the radio has sent nothing for {_STALL_S:g} s; check its cable and power")
        if not lock_problem and (not was_locked or (clock.doubt and time.monotonic() - clock.doubted_at_s > _DOUBT_S)):
            return InputError(f"the source's time must be set again, since {clock.doubt or 'it has found its lock'}")
    return None
