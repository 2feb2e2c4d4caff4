"""Runs recorded captures through the same services and sockets as a live station, as fast as they go."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.records import Record, from_json
from meolut.services import inputs, link
from meolut.services.correlator import Correlator
from meolut.services.frontend import FrontEnd
from meolut.services.locator import LocatorService
from meolut.services.processes import Child
from meolut.services.warmup import warm_up
from meolut.settings.station import Antenna, Station


def replay(station: Station, progress: Callable[[float], None] = lambda share: None) -> Iterator[Record]:
    orbits = Orbits.load(station.orbits)
    spans_ns = [inputs.spans_ns(inputs.recording(station, antenna)) for antenna in station.antennas]
    if station.orbits:
        _require_an_orbit(station, orbits, spans_ns)
    first_ns, last_ns = min(spans[0][0] for spans in spans_ns), max(spans[-1][1] for spans in spans_ns)
    warm_up()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="meolut-"))
        snippets, measurements, records = (f"ipc://{folder}/{name}" for name in "smr")

        def front_end(antenna: Antenna) -> None:
            FrontEnd(station, antenna, snippets).run()

        services: dict[str, Callable[[], None]] = {
            "locator": lambda: LocatorService(station, measurements, records).run(),
            "correlator": lambda: Correlator(station, orbits, snippets, measurements).run(),
            **{f"{antenna.name} front end": partial(front_end, antenna) for antenna in station.antennas},
        }
        children = []
        for name, target in services.items():
            children.append(Child(name, target))
            stack.callback(children[-1].kill)
        receiver = link.Receiver(records)
        stack.callback(receiver.socket.close, 0)
        while True:
            link.wait(receiver)
            for ticket, item in receiver.receive():
                if item.kind == "end":
                    return
                if item.kind == "progress":
                    progress((item.header["time_ns"] - first_ns) / (last_ns - first_ns))
                yield from map(from_json, item.header.get("records", ()))
                receiver.done(ticket)
            receiver.commit()
            for child in children:
                if failure := child.failure():
                    raise failure


def _require_an_orbit(station: Station, orbits: Orbits, spans_ns: list[list[tuple[int, int]]]) -> None:
    """One antenna without an orbit draws a warning later; if none has one, the files are the wrong ones."""
    errors = []
    for antenna, spans in zip(station.antennas, spans_ns, strict=True):
        for time_ns in (spans[0][0], spans[-1][1]):
            try:
                orbits.arc(antenna.satellite, time_ns)
                return
            except NoOrbitError as error:
                errors.append(error)
    raise NoOrbitError(f"{', '.join(map(str, station.orbits))}: {errors[0]}")
