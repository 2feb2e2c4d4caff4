"""What a station has heard, beside what it should have: by antenna, by direction and by reference beacon."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.estimation import model
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.solver import Solver
from meolut.geo.frames import look_angles
from meolut.geo.orbits import NoOrbitError
from meolut.geo.timescale import NS, to_ns
from meolut.locate.tracks import one_for_each_link
from meolut.observables import gaps
from meolut.observables.correlator import Result
from meolut.observables.relay import RelayPaths
from meolut.planning.receiver import SKY_CELL_DEG
from meolut.records import WRONG, Detection, Json, Measurement
from meolut.settings.antennas import ALL

_BEACONS, _LATEST_BURSTS = 40, 20
_SKY_EVERY_NS = 10 * NS
# A satellite should relay a beacon that sees it this high, to a station that does too.
_MASK_DEG = 5.0
_MASK_SINE = float(np.sin(np.radians(_MASK_DEG)))
# A dish that missed a burst counts as this far under the others.
_MISSED_DB = -20.0
_USUAL_PERIOD_S = 50.0
# A reference beacon is in reach while so many satellites see both it and the station.
_IN_REACH = 3


class _Sky(NamedTuple):
    """The repeaters above a station's horizon at one time of its clock."""

    time_ns: int
    names: list[str]
    states: Floats
    angles_deg: list[tuple[float, float]]


class Reception:
    """Tallies every burst of a station.

    Attributes:
        last_burst_ns: By antenna, when it last heard a burst that was decoded.
        cn0_dbhz, mirrored, gaps: By antenna, for its latest bursts: the strongest copy's C/N0, whether the spectrum was
            mirrored, and whether samples were dropped within the burst.
        relative_db: By dish and then by beacon, its C/N0 less the median of all the dishes.
    """

    def __init__(self, paths: RelayPaths) -> None:
        self._paths, station = paths, paths.station
        self._wide_beams = [name for name, satellite in station.channels.items() if satellite == ALL]
        self._skies: dict[str, _Sky] = {}
        self.last_burst_ns: dict[str, int] = {}
        self.cn0_dbhz = defaultdict[str, deque[float]](lambda: deque(maxlen=_LATEST_BURSTS))
        self.mirrored = defaultdict[str, deque[bool]](lambda: deque(maxlen=_LATEST_BURSTS))
        self.gaps = defaultdict[str, deque[bool]](lambda: deque(maxlen=_LATEST_BURSTS))
        self.relative_db = defaultdict[str, dict[str, float]](dict)
        # Copies expected and copies heard, by satellite and by cell of the sky; and the same for reference bursts.
        self._expected, self._heard = Counter[object](), Counter[object]()
        self._reach_s, self._reached_ns = defaultdict[str, float](float), 0

    def sky(self, clock: str, time_ns: int) -> _Sky:
        """The repeaters in view, by the position and time that are in use for that clock."""
        if not (known := self._skies.get(clock)) or abs(time_ns - known.time_ns) > _SKY_EVERY_NS:
            station, set_up = self._paths.station, self._paths.set_up(clock)
            names = station.audible if clock else {*station.candidates, *station.channels.values()}
            arcs = {}
            for name in sorted(set(names) - {"auto", ALL}):
                with suppress(NoOrbitError):
                    arcs[name] = self._paths.orbits.arc(name, time_ns - to_ns(set_up.clock_offset_s))
            motion = np.reshape([(arc.position_m(), arc.velocity_mps()) for arc in arcs.values()], (-1, 2, 3))
            azimuths_deg, elevations_deg = look_angles(np.array(set_up.site_m), motion[:, 0])
            up = np.flatnonzero(elevations_deg > 0)
            states = model.satellite_states(motion[up, 0], motion[up, 1])
            angles_deg = list(zip(azimuths_deg[up].tolist(), elevations_deg[up].tolist(), strict=True))
            self._skies[clock] = known = _Sky(time_ns, [list(arcs)[at] for at in up], states, angles_deg)
        return known

    def forget_sky(self) -> None:
        """Drops the satellites' positions, since the orbits or the set-up have changed."""
        self._skies = {}

    def add(self, result: Result, following: Mapping[str, str | None]) -> None:
        """Takes a burst's records. `following` gives the satellite of each dish that could have heard it."""
        detection = result.records[0]
        assert isinstance(detection, Detection)
        rows = [m for m in result.records if isinstance(m, Measurement) and not m.host_clock]
        for name in detection.antennas:
            self.last_burst_ns[name] = detection.time_ns or 0
            self.cn0_dbhz[name].append(detection.cn0_dbhz or 0.0)
            self.mirrored[name].append(name in result.mirrored - result.upright)
        if any(each.hex_id == detection.hex_id for each in self._paths.station.references):
            self._heard[detection.hex_id] += 1
        for clock in ("", *self._wide_beams):
            own = [m for m in rows if (m.antenna if m.free_running else "") == clock]
            if clock and own:
                self.gaps[clock].append(any(map(gaps.was_widened, own)))
            if len({m.satellite for m in own}) > 2 and own[0].setup != WRONG:
                self._compare(clock, own, {} if clock else following)

    def _compare(self, clock: str, rows: list[Measurement], following: Mapping[str, str | None]) -> None:
        """Counts the copies that one clock heard against those that it should have."""
        set_up = self._paths.set_up(clock)
        sky = self.sky(clock, rows[0].toa_ns + to_ns(set_up.clock_offset_s))
        heard = {m.satellite for m in rows}
        relaying = (name for name in sky.names if name in self._paths.station.in_service or self._heard[name])
        wanted = set(relaying if clock else filter(None, following.values()))
        if wanted - heard and sky.names:
            place_m = Solver(MeasurementBatch([one_for_each_link(rows)])).roughly(np.array(set_up.site_m)).state[:1]
            wanted &= {
                name
                for name, seen in zip(sky.names, model.visible(sky.states, place_m, _MASK_SINE), strict=True)
                if seen
            }
        for name, (azimuth_deg, elevation_deg) in zip(sky.names, sky.angles_deg, strict=True):
            if name in heard or (name in wanted and elevation_deg > _MASK_DEG):
                keys = name, (int(azimuth_deg % 360 // SKY_CELL_DEG[0]), int(min(elevation_deg, 89) // SKY_CELL_DEG[1]))
                self._expected.update(keys)
                self._heard.update(keys * (name in heard))
        median_dbhz = float(np.median([m.cn0_dbhz for m in rows]))
        missed = {name: _MISSED_DB for name, satellite in following.items() if satellite in wanted}
        for name, relative_db in (missed | {m.antenna: m.cn0_dbhz - median_dbhz for m in rows if not clock}).items():
            by_beacon = self.relative_db[name]
            by_beacon.pop(rows[0].hex_id, None)
            self.relative_db[name] = dict([*by_beacon.items(), (rows[0].hex_id, relative_db)][-_BEACONS:])

    def summary(self, first_ns: int, now_ns: int) -> Json:
        """The satellites up, the reference beacons in reach and the sky map, for a station that began at `first_ns`."""
        sky = self.sky(next(iter(self._wide_beams), ""), now_ns)
        references = self._paths.station.references
        high = np.array([elevation_deg > _MASK_DEG for _, elevation_deg in sky.angles_deg], bool)
        places_m = np.reshape([each.position_m for each in references], (-1, 3))
        common = model.visible(sky.states[high], places_m, _MASK_SINE).sum(axis=0).tolist()
        since_s, self._reached_ns = (now_ns - (self._reached_ns or first_ns)) / NS, now_ns
        for beacon, count in zip(references, common, strict=True):
            # A long step is a jump of the clock, or a pause between captures.
            self._reach_s[beacon.hex_id] += since_s * (count >= _IN_REACH and 0 < since_s < 3600)

        def counts(key: object) -> Json:
            return {"expected": self._expected[key], "heard": self._heard[key]}

        return {
            "satellites": [
                {"name": name, "azimuth_deg": round(azimuth_deg) % 360, "elevation_deg": round(elevation_deg)}
                | counts(name)
                for name, (azimuth_deg, elevation_deg) in zip(sky.names, sky.angles_deg, strict=True)
            ],
            "reference_beacons": [
                {"hex_id": beacon.hex_id, "name": beacon.name, "satellites": count, "heard": self._heard[beacon.hex_id]}
                | {"expected": round(self._reach_s[beacon.hex_id] / (beacon.period_s or _USUAL_PERIOD_S), 1)}
                for beacon, count in zip(references, common, strict=True)
                if count >= _IN_REACH or self._heard[beacon.hex_id]
            ],
            "sky_map": [
                {"azimuth_deg": key[0] * SKY_CELL_DEG[0], "elevation_deg": key[1] * SKY_CELL_DEG[1]} | counts(key)
                for key in sorted(key for key in self._expected if isinstance(key, tuple))
            ],
        }
