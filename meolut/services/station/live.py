"""A live station: each service by itself, or all of them under one supervisor."""

import contextlib
import logging
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from meolut.records import Json
from meolut.services.archive.store import refuse_if_foreign, undelivered_count
from meolut.services.net.spool import bursts_in
from meolut.services.net.strays import correlator_name
from meolut.services.net.wiring import Wiring
from meolut.services.runtime import locks, notices
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.processes import ServiceProcess
from meolut.settings.antennas import Antenna
from meolut.settings.operation import Console
from meolut.settings.paths import file_name
from meolut.settings.station import Station

_log = logging.getLogger(__name__)
# A service that shows no sign of life for this long is killed. Opening a radio can take most of the first figure.
_START_S, _HUNG_S = 90.0, 10.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _SETTLED_S = 0.5, 30.0, 60.0
_STOP_WAIT_S = 8.0
# After the sources have ended, a backlog that does not change for this long is given up. A target gets 10 s to answer.
_STUCK_S = 15.0

Service = Callable[[ServiceContext], None]


class Backlog(NamedTuple):
    """What a station has heard and not yet passed on."""

    bursts: int
    alerts: int


@dataclass(frozen=True)
class LiveStation:
    """A live station's services. Each is imported only when it runs, so a host needs only the packages of its own."""

    station: Station
    state: Path
    show: Callable[[Json], None] = lambda record: None

    @property
    def wiring(self) -> Wiring:
        """The station's addresses and spools."""
        return Wiring(self.station.network, self.state)

    @property
    def archive(self) -> Path:
        """The path of its archive."""
        return self.station.archive.path or self.state / "archive.db"

    def claim(self) -> None:
        """Takes every service's lock, for `run_all`."""
        fronts = (f"front end {antenna.name}" for antenna in self.station.antennas)
        locks.claim(self.state, ["correlator", "locator", "alerts", *fronts])

    def frontend(self, context: ServiceContext, antennas: list[Antenna]) -> None:
        """Runs the front end of those antennas until it is told to stop."""
        from meolut.services.frontend import service

        host_clocks = any(antenna.source.clock == "host" for antenna in self.station.antennas)
        service.run(context, self.station, antennas, self.wiring, host_clocks and len(self.station.channels) > 1)

    def correlator(self, context: ServiceContext) -> None:
        """Runs the correlator until it is told to stop."""
        from meolut.services.correlator.service import CorrelatorService
        from meolut.services.net.orbit_keeper import OrbitKeeper

        keeper = OrbitKeeper(self.station, self.state / "orbits")
        keeper.start()
        CorrelatorService(context, self.station, keeper, self.wiring, with_snapshots=True).run()

    def locator(self, context: ServiceContext) -> None:
        """Runs the locator until it is told to stop."""
        from meolut.services.locator.service import LocatorService
        from meolut.services.runtime import warmup

        warmup.locate()
        LocatorService(context, self.station, self.wiring).run()

    def alerts(self, context: ServiceContext) -> None:
        """Runs the alert service until it is told to stop."""
        from meolut.services.alerts.service import AlertService

        AlertService(context, self.station, self.wiring, self.archive, self.show).run()

    def backlog(self) -> Backlog:
        """The bursts and alerts that wait in its spools and its outbox."""
        names = (*(f"{name}-to-correlator" for name in self.station.channels), "locator-to-alerts")
        spools = map(self.wiring.spool_path, (*names, f"{correlator_name(self.station)}-to-locator"))
        return Backlog(sum(map(bursts_in, spools)), undelivered_count(self.archive))

    def run_all(self, console: Console | None, until: Callable[[], bool] = lambda: False) -> bool:
        """Runs until SIGINT or SIGTERM, `until` is true, or every source has ended. Returns True in the last case."""
        from meolut.acquisition import inputs
        from meolut.locate.locator import locator_for
        from meolut.services.alerts.targets import check_targets
        from meolut.services.alerts.whereabouts import regions_of
        from meolut.services.correlator import service as _  # noqa: F401  imported once, before the forks
        from meolut.services.frontend import service
        from meolut.services.net import messages
        from meolut.services.runtime.warmup import warm_up

        inputs.check_all(self.station)
        locator_for(self.station)
        self.wiring.check()
        refuse_if_foreign(self.archive)
        check_targets(self.station.alerts)
        regions_of(self.station)
        context = ServiceContext("supervisor")
        context.stop_on(signal.SIGINT, signal.SIGTERM)
        messages.prepare()
        warm_up(self.station.second_generation)
        fronts = [
            _Supervised(
                self.state,
                f"front end {group[0].name}",
                partial(self.frontend, antennas=group),
                may_end=bool(group[0].source.file or group[0].source.pipe),
            )
            for group in service.groups(self.station)
        ]
        services: dict[str, Service] = {
            "correlator": self.correlator,
            "locator": self.locator,
            "alerts": self.alerts,
        }
        if console:
            from meolut.services.console import access, app

            access.token_for(console)
            services["console"] = partial(
                app.serve, archive=self.archive, settings=console, regions=self.station.regions
            )
        others = [_Supervised(self.state, name, target) for name, target in services.items()]
        try:
            while not context.stopping and not all(front.ended for front in fronts):
                for member in (*reversed(others), *fronts):
                    member.watch()
                time.sleep(0.1)
                context.stopping |= until()
            # Nothing will restart this station, so it stays for as long as what it holds is still moving.
            held, moved_at = None, time.monotonic()
            while not context.stopping and any(now := self.backlog()) and time.monotonic() - moved_at < _STUCK_S:
                held, moved_at = now, moved_at if now == held else time.monotonic()
                for member in reversed(others):
                    member.watch()
                time.sleep(0.2)
            return not context.stopping
        finally:
            # Upstream first, so that each service drains into one that is still running.
            for stage in (fronts, *([member] for member in others)):
                _stop([member.child for member in stage if member.child])


class _Supervised:
    def __init__(self, state: Path, name: str, target: Service, may_end: bool = False) -> None:
        self._state, self._name, self._target, self._may_end = state, name, target, may_end
        self._heartbeat = state / f"{file_name(name)}.alive"
        self._start_at, self._pause_s, self._restarts = 0.0, _FIRST_PAUSE_S, 0
        self.child: ServiceProcess | None = None
        self.ended = False

    def watch(self) -> None:
        child = self.child
        if not child:
            if not self.ended and time.monotonic() >= self._start_at:
                context = ServiceContext(self._name, self._state, self._heartbeat)
                context.counters["restarts"] = self._restarts
                self.child = ServiceProcess(context, self._target, prints_records=self._name == "alerts")
            return
        why: object = child.failure()
        if child.process.exitcode is None and not (why := self._hung(child)):
            return
        child.kill()
        self.child, self.ended = None, self._may_end and not why
        if not self.ended:
            settled = time.time() - child.started_at > _SETTLED_S
            self._pause_s = (
                _FIRST_PAUSE_S if settled or not self._restarts else min(2 * self._pause_s, _LONGEST_PAUSE_S)
            )
            self._start_at, self._restarts = time.monotonic() + self._pause_s, self._restarts + 1
            _log.warning("%s: %s; restarting it in %g s", self._name, why or "it ended", self._pause_s)
            notices.note_failure(self._state, self._name, str(why or "it ended"))

    def _hung(self, child: ServiceProcess) -> str | None:
        with contextlib.suppress(OSError):
            beat_at = self._heartbeat.stat().st_mtime
            deadline = beat_at + _HUNG_S if beat_at >= child.started_at - 0.05 else child.started_at + _START_S
            return "it has stopped answering" if time.time() > deadline else None
        return None


def _stop(children: list[ServiceProcess]) -> None:
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + _STOP_WAIT_S
    for child in children:
        child.process.join(max(deadline - time.monotonic(), 0))
        child.kill()
