"""Runs recorded captures through the same services and sockets as a live station, as fast as they go."""

import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from meolut.acquisition import inputs
from meolut.errors import InputError
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.records import Json
from meolut.services.alerts.service import AlertService
from meolut.services.archive.store import connect
from meolut.services.correlator.service import CorrelatorService
from meolut.services.frontend import service as frontend
from meolut.services.locator.service import LocatorService
from meolut.services.net import messages, orbit_keeper
from meolut.services.net.strays import peer_name
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.processes import ServiceProcess
from meolut.services.runtime.stalls import StallWatch
from meolut.services.runtime.warmup import warm_up
from meolut.settings.antennas import Antenna
from meolut.settings.operation import Network
from meolut.settings.station import Station

Service = Callable[[ServiceContext], None]


def replay(
    station: Station,
    archive: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
    peers: Sequence[Station] = (),
    needs_orbits: bool = True,
) -> Iterator[Json]:
    """The records in their JSON form. Nothing is sent anywhere: no alert, and nothing to another station.

    `peers` are replayed beside the station, each with its own correlator, and all feed the station's locator.
    Unless `needs_orbits`, dishes whose orbits do not serve are replayed too, and only decode.
    """
    if len({peer_name(each) for each in (station, *peers)}) <= len(peers):
        raise InputError("two of the station files have the same name and position; give each station once")
    station = station.model_copy(
        update={
            "network": Network(),
            "reference_beacons": tuple(b for each in (*peers, station) for b in each.reference_beacons),
        }
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="meolut-")))
        wiring = Wiring(station.network, folder)
        services: dict[str, Service] = {
            "locator": lambda context: LocatorService(context, station, wiring, 1 + len(peers)).run()
        }
        spans_ns = list[tuple[int, int]]()
        shared = Network(locator=wiring.address("locator"))
        for number, each in enumerate((station, *peers)):
            each = each.model_copy(update={"network": shared, "reference_beacons": station.reference_beacons})
            own, spans = _receiver(each, Wiring(shared, folder / str(number)), bool(archive), number > 0, needs_orbits)
            services |= {name + f" of station {number + 1}" * (number > 0): target for name, target in own.items()}
            spans_ns += spans
        first_ns = min(spans_ns)[0]
        last_ns = max(last for _, last in spans_ns)
        if archive:
            connect(archive, write=True).close()
        messages.prepare()
        warm_up(any(each.second_generation for each in (station, *peers)))
        children = []
        for name, target in services.items():
            children.append(ServiceProcess(ServiceContext(name, watched=bool(archive)), target))
            stack.callback(children[-1].kill)
        records: deque[Json] = deque()
        alerts = AlertService(
            ServiceContext("alerts"), station, wiring, archive or folder / "archive.db", records.append
        )
        stack.callback(alerts.close)
        watch = StallWatch({child.name: child.pulse for child in children})
        while not alerts.ended:
            alerts.step()
            watch.check(alerts.newest_ns)
            progress(min(max(alerts.newest_ns - first_ns, 0) / (last_ns - first_ns), 1.0))
            while records:
                yield records.popleft()
            for child in children:
                if failure := child.failure():
                    raise failure


def _receiver(
    station: Station, wiring: Wiring, with_snapshots: bool, as_peer: bool, needs_orbits: bool
) -> tuple[dict[str, Service], list[tuple[int, int]]]:
    """One station's correlator and front ends, by name; and the spans of time that its recordings cover."""
    if live := [antenna.name for antenna in station.antennas if not antenna.source.file]:
        raise InputError(f"{live[0]} is a live source, and a replay needs files; use `meolut run`")
    recordings = [inputs.recording(station, antenna) for antenna in station.antennas]
    spans_ns = list(map(inputs.spans_ns, recordings))
    orbits = orbit_keeper.load_once(station)
    host_clocks = len(station.channels) > 1 and any(
        r.host_clock or c.host_clock for r in recordings for c in r.captures
    )
    if station.orbits and needs_orbits:
        _require_an_orbit(station, orbits, spans_ns)
    services: dict[str, Service] = {
        "correlator": lambda context: CorrelatorService(context, station, orbits, wiring, with_snapshots, as_peer).run()
    }
    groups = frontend.groups(station)
    # One more than the cores, so that none idles while a process waits for the correlator.
    for first in range(count := min(len(groups), (os.cpu_count() or 1) + 1)):
        names = ", ".join(group[0].name for group in groups[first::count])
        services[f"front end {names}"] = partial(_front_ends, station, groups[first::count], wiring, host_clocks)
    return services, [span for spans in spans_ns for span in spans]


def _front_ends(
    station: Station, groups: list[list[Antenna]], wiring: Wiring, host_clocks: bool, context: ServiceContext
) -> None:
    # The front ends all wait for the one correlator, so it goes first; their own long turns keep the caches warm.
    with suppress(AttributeError, OSError):
        os.nice(5)
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    contexts = [ServiceContext(f"front end {group[0].name}", watched=context.watched) for group in groups]
    context.where = lambda: "; ".join(each.where() for each in contexts)
    pool = ThreadPoolExecutor(len(groups))
    worker = ThreadPoolExecutor(1) if len(groups) > 1 else None
    runs = [
        pool.submit(frontend.run, own, station, group, wiring, host_clocks, worker)
        for own, group in zip(contexts, groups, strict=True)
    ]
    for run in as_completed(runs):
        run.result()


def _require_an_orbit(station: Station, orbits: Orbits, spans_ns: list[list[tuple[int, int]]]) -> None:
    """Raises InputError if no antenna has an orbit, since the orbit files must then be the wrong ones."""
    errors = []
    for antenna, spans in zip(station.antennas, spans_ns, strict=True):
        for time_ns in (spans[0][0], spans[-1][1]) if antenna.has_named_satellite else ():
            try:
                orbits.arc(antenna.satellite, time_ns)
                return
            except NoOrbitError as error:
                errors.append(error)
    if errors:
        raise NoOrbitError(f"{', '.join(map(str, station.orbits))}: {errors[0]}")
