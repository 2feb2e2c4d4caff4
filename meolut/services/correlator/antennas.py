"""How far each antenna has read, which of them are worth waiting for, and where each should point."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from meolut.geo import catalogue
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import NS, to_ns
from meolut.observables.correlator import EarlyHorizon
from meolut.planning.schedule import STEP_NS, Assignment, scheduler_for
from meolut.services.net.messages import AntennaProgress, End
from meolut.settings.antennas import ALL, AUTO
from meolut.settings.station import Station

ENDED_NS = 1 << 63
_START_GRACE_S = 5.0
# An antenna this far behind the leader, for this long, is not catching up.
_BEHIND_NS, _BEHIND_S = 3 * NS, 20.0


def label(satellite: str | None) -> str | None:
    """The validated name of the satellite that a front end says it hears."""
    return catalogue.satellite_name(satellite) if satellite and satellite != ALL else satellite or None


@dataclass
class AntennaState:
    """What the correlator knows of one antenna."""

    satellite: str | None
    target: str | None = None
    host_clock: bool = False
    progress_ns: int = 0
    clear_s: float = 0.0
    held: Sequence[str] = ()
    heard_at: float = field(default_factory=lambda: time.monotonic() + _START_GRACE_S)
    level_at: float = field(default_factory=time.monotonic)
    # The satellite before the latest change, and when that was.
    former: tuple[str | None, int] = (None, 0)

    def satellite_at(self, time_ns: int) -> str | None:
        """The satellite that it followed at that time."""
        return self.former[0] if time_ns < self.former[1] else self.satellite


class AntennaRegistry:
    """The state of all a station's antennas."""

    def __init__(self, station: Station, live: bool) -> None:
        self._station = station
        self._live = live
        self._scheduler = scheduler_for(station)
        self.members = {name: AntennaState(None if s == AUTO else s) for name, s in station.channels.items()}
        self._assigned: Assignment = {}
        self._planned: tuple[int, Orbits] | None = None

    def update(self, antenna: str, item: AntennaProgress | End) -> None:
        """Takes an antenna's report of its progress or its end."""
        member = self.members[antenna]
        member.heard_at = time.monotonic()
        if isinstance(item, End):
            member.progress_ns = ENDED_NS
            return
        member.progress_ns, member.host_clock = item.time_ns, item.host_clock
        member.clear_s, member.held = max(item.clear_s, item.otherwise_clear_s), item.held or ()
        satellite, member.target = map(label, (item.satellite, item.target))
        if satellite != member.satellite:
            member.former = (member.satellite, member.progress_ns)
            member.satellite = satellite
        if member.progress_ns > self.now_ns - _BEHIND_NS:
            member.level_at = member.heard_at

    @property
    def now_ns(self) -> int:
        """The median of the antennas' times, which one wrong clock cannot move."""
        times_ns = sorted(
            m.progress_ns for m in self.members.values() if 0 < m.progress_ns < ENDED_NS and self._sends(m)
        )
        return times_ns[len(times_ns) // 2] if times_ns else 0

    def _sends(self, member: AntennaState) -> bool:
        return not self._live or time.monotonic() - member.heard_at < self._station.network.patience_s

    def awaited(self, antenna: str) -> bool:
        """Whether bursts should wait for that antenna. Only a live station ever gives up on one."""
        member = self.members[antenna]
        return self._sends(member) and not (
            self._live and member.heard_at - member.level_at > _BEHIND_S and member.progress_ns
        )

    def askable(self, time_ns: int) -> dict[str, str | None]:
        """The antennas whose clocks allow them to be asked for a snippet at that time, with their satellites then."""
        return {n: m.satellite_at(time_ns) for n, m in self.members.items() if not m.host_clock and self.awaited(n)}

    @property
    def host_clocks(self) -> bool:
        """Whether one of several antennas has only a computer's clock."""
        return len(self.members) > 1 and any(member.host_clock for member in self.members.values())

    @property
    def horizon_ns(self) -> int:
        """The time up to which every awaited antenna has sent all its snippets."""
        return min((m.progress_ns for name, m in self.members.items() if self.awaited(name)), default=ENDED_NS)

    @property
    def early_horizon(self) -> EarlyHorizon:
        """The same horizon for strong first-generation bursts alone."""
        awaited = [m for name, m in self.members.items() if self.awaited(name)]
        time_ns = min((m.progress_ns + to_ns(m.clear_s) for m in awaited), default=ENDED_NS)
        return EarlyHorizon(time_ns, {message for m in awaited for message in m.held})

    def orders(self, orbits: Orbits, now_ns: int) -> dict[str, tuple[str | None, tuple[float, float] | None]]:
        """Each antenna's satellite, with its azimuth and elevation. Empty until the time is known."""
        # After a restart every antenna must first say where it points, or the plan would turn them all.
        if not now_ns or not (self._assigned or self.horizon_ns):
            return {}
        steered = [name for name, satellite in self._station.channels.items() if satellite == AUTO]
        if steered and self._planned != (now_ns // STEP_NS, orbits):
            current = self._assigned or {name: self.members[name].target for name in steered}
            self._planned, self._assigned = (now_ns // STEP_NS, orbits), self._scheduler.assign(orbits, now_ns, current)
        satellites = {
            name: self._assigned.get(name, satellite)
            for name, satellite in self._station.channels.items()
            if name not in self._station.arrays and satellite != ALL
        }
        return {name: (s, self._angles(orbits, s, now_ns) if s else None) for name, s in satellites.items()}

    def _angles(self, orbits: Orbits, satellite: str, now_ns: int) -> tuple[float, float] | None:
        try:
            azimuth, elevation = look_angles(self._scheduler.station_m, orbits.arc(satellite, now_ns).position_m())
        except NoOrbitError:
            return None
        return float(azimuth), float(elevation)

    def sky(self, orbits: Orbits) -> dict[str, tuple[float, float]]:
        """The azimuth and elevation of each satellite above the horizon."""
        names = {*self._scheduler.candidates, *self._scheduler.fixed}
        now_ns = self.now_ns
        return {name: at for name in sorted(names) if (at := self._angles(orbits, name, now_ns)) and at[1] > 0}
