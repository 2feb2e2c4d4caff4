"""Brings several stations' reports of a burst together, and names the satellites that no station could name alone."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from meolut.estimation.assignment import Copies, assign
from meolut.estimation.batch import SCALE
from meolut.estimation.model import satellite_states
from meolut.geo.frames import place_of
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.locate.tracks import group_bursts, one_for_each_link, same_burst
from meolut.observables.reference_epoch import remove_lo_drift, to_reference_epoch
from meolut.records import Copy, Measurement

# A report may come this many bursts after the others of its own.
_KEPT_BURSTS = 200


def site_label(lat: float, lon: float) -> str:
    """A station's position as text, to about 100 m."""
    return f"{lat:.3f}, {lon:.3f}"


class StationNames:
    """Keeps apart stations that have one name, as all do that `meolut init` has set up."""

    def __init__(self) -> None:
        self._sites: dict[str, str] = {}

    def of(self, name: str, site: str) -> str:
        """The first station to come keeps the name, and each other has its site added."""
        return name if self._sites.setdefault(name, site) == site else f"{name} at {site}"

    def distinct(self, m: Measurement) -> Measurement:
        """The measurement, under a name that no station elsewhere has."""
        if not m.station_position_m:
            return m
        name = self.of(m.station, site_label(*place_of(np.array(m.station_position_m))[:2]))
        return m if name == m.station else replace(m, station=name)


def copies_of(candidates: Sequence[Sequence[Measurement]]) -> Copies:
    """One clock's copies for the assignment, from each one's measurement through each candidate satellite."""
    first = candidates[0][0]
    by_name = {m.satellite: m for own in candidates for m in own}
    names = list(by_name)
    possible = np.zeros((len(candidates), len(by_name)), bool)
    values, bias_sigma, crystal = np.zeros((3, 2, *possible.shape))
    scale = np.array([C_MPS, -C_MPS / first.foa_hz])
    for copy, m in ((copy, m) for copy, own in enumerate(candidates) for m in own):
        at = slice(None), copy, names.index(m.satellite)
        possible[at[1:]], values[at] = True, scale * ((m.toa_ns - first.toa_ns) / NS, m.foa_hz - first.foa_hz)
        bias_sigma[at] = np.abs(SCALE) * np.hypot(
            (m.toa_sigma_s, m.foa_sigma_hz), (m.toa_bias_sigma_s, m.foa_bias_sigma_hz)
        )
        crystal[at] = scale * np.array(m.clock_partials(first))[:, 1] * (m.clock_sigmas or (0, 0))[1]
    states = np.array([(m.satellite_position_m, m.satellite_velocity_mps) for m in by_name.values()])
    return Copies(satellite_states(states[:, 0], states[:, 1]), possible, values, bias_sigma, crystal)


@dataclass
class _Burst:
    measurements: list[Measurement] = field(default_factory=list)
    # The copies that are still unassigned, by clock.
    copies: dict[str, list[Copy]] = field(default_factory=dict)

    @property
    def rows(self) -> list[Measurement]:
        return [*self.measurements, *(own[0].candidates[0] for own in self.copies.values())]


class CopyPool:
    """The latest bursts' measurements and unassigned copies.

    `judged` is told, of each station whose copies could be held against the others' fix, whether they fitted it.
    """

    def __init__(self, judged: Callable[[str, bool], None] = lambda station, fitted: None) -> None:
        self._bursts = deque[_Burst](maxlen=_KEPT_BURSTS)
        self._judged = judged

    def add(
        self, measurements: Sequence[Measurement], copies: Sequence[Copy], excluded: Iterable[str] = ()
    ) -> list[Measurement]:
        """Takes reports of one burst, and returns the measurements that its copies, new or earlier, have now become."""
        if not (rows := [*measurements, *(copy.candidates[0] for copy in copies)]):
            return []
        own = (each for each in reversed(self._bursts) if each.rows[0].hex_id == rows[0].hex_id)
        if not (burst := next((each for each in own if same_burst(each.rows, rows)), None)):
            self._bursts.append(burst := _Burst())
        burst.measurements += measurements
        for clock in dict.fromkeys(copy.candidates[0].clock for copy in copies):
            burst.copies[clock] = [copy for copy in copies if copy.candidates[0].clock == clock]
        # An archive's records hold a copy beside the measurement that it became.
        burst.copies = {c: own for c, own in burst.copies.items() if all(m.clock != c for m in burst.measurements)}
        return self._assigned(burst, set(excluded)) if burst.copies else []

    def _assigned(self, burst: _Burst, excluded: set[str]) -> list[Measurement]:
        clocks: dict[str, list[Sequence[Measurement]]] = {}
        for m in sorted(one_for_each_link(burst.measurements), key=lambda m: -m.cn0_dbhz):
            if not (m.host_clock or m.station in excluded):
                clocks.setdefault(m.clock, []).append([m])
        clocks |= {clock: [copy.candidates for copy in own] for clock, own in burst.copies.items()}
        clocks = {clock: own for clock, own in clocks.items() if len(own) > 1}
        # One clock alone has been tried by its own station.
        if len(clocks) < 2 or not (found := assign(list(map(copies_of, clocks.values())))):
            return []
        added = []
        for (clock, own), chosen in zip(clocks.items(), found.satellites, strict=True):
            if clock in burst.copies:
                names = list(dict.fromkeys(m.satellite for each in own for m in each))
                rows = [
                    m for each, s in zip(own, chosen, strict=True) for m in each if s >= 0 and m.satellite == names[s]
                ]
                self._judged(own[0][0].station, bool(rows))
                if rows:
                    added += to_reference_epoch(remove_lo_drift(rows), found.state[0])
                    del burst.copies[clock]
        burst.measurements += added
        return added


def stored_bursts(records: Iterable[Measurement | Copy]) -> Iterator[tuple[list[Measurement], list[Copy]]]:
    """The measurements and unassigned copies of each burst in any number of stations' records, in order of time."""
    names = StationNames()
    rows = list[Measurement]()
    copies = dict[int, Copy]()
    for record in records:
        if isinstance(record, Copy):
            record = replace(record, candidates=tuple(map(names.distinct, record.candidates)))
            copies[id(record.candidates[0])] = record
        rows.append(record.candidates[0] if isinstance(record, Copy) else names.distinct(record))
    for burst in group_bursts(rows):
        own = sorted((copies[id(m)] for m in burst if id(m) in copies), key=lambda copy: -copy.candidates[0].cn0_dbhz)
        yield [m for m in burst if id(m) not in copies], own
