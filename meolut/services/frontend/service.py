"""The front-end service: runs the flowgraph of one source, for all the antennas on it."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from meolut.acquisition import inputs
from meolut.acquisition.beam_search import BeamSearch
from meolut.acquisition.history import PointingHistory
from meolut.acquisition.steering import Steering
from meolut.acquisition.stream import BurstStream
from meolut.blocks.beams import BeamFormer
from meolut.blocks.detector import BurstDetector
from meolut.errors import InputError
from meolut.geo.orbits import Orbits
from meolut.services.frontend import player
from meolut.services.frontend.publisher import AntennaPublisher
from meolut.services.frontend.sources import Opened, open_source
from meolut.services.net import link
from meolut.services.net.orbit_keeper import OrbitKeeper, load_once
from meolut.services.net.strays import Strays
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.settings.antennas import AUTO, Antenna
from meolut.settings.station import Station

# A radio is opened afresh once it has been silent, or its time has been faulty, for this long.
_STALL_S, _FAULT_S = 5.0, 10.0
_LINGER_S = 5.0


def groups(station: Station) -> list[list[Antenna]]:
    """The antennas of each front end. Files can be opened twice; devices and streams cannot."""
    by_device: dict[str, list[Antenna]] = {}
    for antenna in station.antennas:
        by_device.setdefault(antenna.name if antenna.source.file else antenna.source.device, []).append(antenna)
    return list(by_device.values())


def run(
    context: ServiceContext,
    station: Station,
    antennas: Sequence[Antenna],
    wiring: Wiring,
    host_clocks: bool = False,
    worker: Executor | None = None,
) -> None:
    """Runs until the source ends or the service is told to stop.

    A failing source raises, so that a supervisor restarts it.
    """
    recording = inputs.recording(station, antennas[0]) if antennas[0].source.file else None
    if recording and recording.content == "snippets":
        player.play(recording, wiring.sender(context, antennas[0].name, "correlator"))
        return
    opened = open_source(context, station, antennas, wiring.security)
    publishers = list[AntennaPublisher]()
    for antenna in antennas:
        if context.live and (problem := inputs.band_problem(station, antenna)):
            context.report_problem("off_band", problem, in_status=False)
        tuning = inputs.tuning(station, antenna)
        tuning = replace(tuning, tuned_hz=opened.centers_hz.get(antenna.source.channel, tuning.tuned_hz))
        ddcs = [opened.flowgraph.add_ddc(tuning, opened.clock()) for _ in antenna.sources]
        rate_hz = ddcs[0].output_rate_hz
        ddcs[0].watch(inputs.downlink_hz(station, antenna), by_host=not recording)
        beams = {}
        plan = inputs.search_plan(station, antenna, context.live, host_clocks)
        for name, satellite in station.beams(antenna).items():
            history = PointingHistory(None if antenna.satellite == AUTO else satellite)
            for time_ns, followed in recording.pointing if recording else ():
                history.set(time_ns, followed)
            beams[satellite] = AntennaPublisher(
                context, station, wiring.sender(context, name, "correlator"), history, antenna.rotator
            )
            beams[satellite].ddc = ddcs[0]
            beams[satellite].checked = antenna.source.clock != "recorded"
        if antenna.elements:
            for beam in beams.values():
                beam.stream = BurstStream(rate_hz, plan, beam.heard)
            steering = Steering(
                station, antenna, _orbits(context, station, wiring), {s: b.pointing.history for s, b in beams.items()}
            )
            sink = BeamFormer(len(ddcs), BeamSearch(rate_hz, steering, {s: beam.stream for s, beam in beams.items()}))
        else:
            sink = BurstDetector(rate_hz, listener=beams[antenna.satellite].heard, plan=plan)
            beams[antenna.satellite].stream, sink.stream.worker = sink.stream, worker
        opened.flowgraph.add_sink(sink, *ddcs)
        publishers += beams.values()
    for publisher in publishers:
        publisher.stream.keep_from(None if context.live else 0)
        source = antennas[0].source
        publisher.stream.may_shed = source.kind not in ("file", "pipe") and source.clock != "recorded"
    try:
        _serve(
            context,
            opened,
            publishers,
            Strays(context, station, wiring),
            is_radio=antennas[0].source.is_radio,
        )
    finally:
        for publisher in publishers:
            publisher.pointing.finish()
            if publisher.recorder:
                publisher.recorder.close()


def _orbits(context: ServiceContext, station: Station, wiring: Wiring) -> Callable[[], Orbits]:
    if not context.live:
        orbits = load_once(station)
        return lambda: orbits
    keeper = OrbitKeeper(station, wiring.folder / "orbits")
    keeper.start()
    return lambda: keeper.orbits


def _serve(
    context: ServiceContext, opened: Opened, publishers: list[AntennaPublisher], strays: Strays, is_radio: bool
) -> None:
    flowgraph, ended = opened.flowgraph, threading.Event()

    def stream() -> None:
        flowgraph.wait()
        for publisher in publishers:
            publisher.end()
        ended.set()

    context.where = lambda: "; ".join(publisher.where() for publisher in publishers)
    flowgraph.start()
    threading.Thread(target=stream, daemon=True).start()
    busy, failure, leave_at = False, None, None
    while not all(publisher.finished for publisher in publishers):
        # Nothing restarts a front end whose source has ended, so it must not leave bursts in its spool.
        owing = not (context.stopping or failure) and any(len(publisher.sender.spool) for publisher in publishers)
        if leave_at and time.monotonic() > leave_at and not owing:
            break
        bells = [publisher.bell for publisher in publishers]
        link.wait(*(publisher.sender for publisher in publishers), timeout_s=0 if busy else 0.1, bells=bells)
        busy = any([publisher.step() for publisher in publishers])  # noqa: C419
        strays.pump()
        failure = failure or flowgraph.failure
        if is_radio and ended.is_set() and not (failure or context.stopping):
            failure = InputError("the radio's stream has ended; check its cable and power")
        if failure and not context.live:
            break
        if context.live and context.status_due():
            lock_problem = opened.lock_problem()
            failure = failure or _watch(opened, publishers, lock_problem, is_radio)
            for publisher in publishers:
                publisher.sender.send_status(publisher.status(lock_problem))
        if context.live and leave_at is None and (context.stopping or failure or ended.is_set()):
            leave_at = time.monotonic() + (1.0 if failure else _LINGER_S)
            threading.Thread(target=flowgraph.stop, daemon=True).start()
    if failure:
        raise failure


def _watch(
    opened: Opened, publishers: list[AntennaPublisher], lock_problem: str | None, is_radio: bool
) -> Exception | None:
    for publisher in publishers:
        clock = publisher.ddc.clock
        if not clock:
            continue
        if lock_problem and clock.exact:
            clock.distrust(lock_problem)
        if is_radio and publisher.idle_s > _STALL_S:
            return InputError(f"the radio has sent nothing for {_STALL_S:g} s; check its cable and power")
        doubted = clock.fault and time.monotonic() - clock.fault_since_s > _FAULT_S
        if doubted and not is_radio:
            clock.trust_again()
        elif not lock_problem and (opened.untimed or (doubted and clock.was_exact)):
            return InputError(f"the source's time must be set again, since {clock.fault or 'it has found its lock'}")
    return None
