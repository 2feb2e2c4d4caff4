"""Gives the fixes for every new burst: from it alone, and from its beacon's track."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.message import decode_message
from meolut.errors import InputError
from meolut.geo.frames import place_of
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.sighting import Sighting
from meolut.geo.surface import Surface
from meolut.geo.timescale import to_ns
from meolut.locate import encoded, errors, flight, hypotheses
from meolut.locate.batch import SCALE, MeasurementBatch
from meolut.locate.cafmap import emitters
from meolut.locate.cafmap.coarse import CoarseMap, MapCell
from meolut.locate.calibration.calibrator import Calibrator, Correction
from meolut.locate.calibration.ionosphere import IonosphereScale
from meolut.locate.fix import report
from meolut.locate.motions import AT_REST, IN_FLIGHT, beacon_kind
from meolut.locate.newton import Solver
from meolut.locate.posterior import Solutions
from meolut.locate.tracks import Track, TrackEntry, Tracks, misfit_m
from meolut.observables.snapshot import CafSnapshot
from meolut.records import Fix, Measurement
from meolut.settings.station import Station

# Bounds a fix's cost when a beacon sends every 5 s; the bursts kept are spread over the track.
_MAX_MEASUREMENTS = 130
_MAX_SNAPSHOTS = 12
_MIRROR_M, _ELSEWHERE_M = 200e3, 15e3
# A fix that leans on its track, and is vaguer than the standard's outer limit, adds nothing to the track's.
_WORTH_REPORTING_M = 10e3
# A track fits this badly once in a million, unless the beacon has turned, stopped or set off.
_BROKEN_TRACK = 1e-6


class _Solved(NamedTuple):
    bursts: list[TrackEntry]
    solver: Solver
    found: Solutions
    # Its track chose between its two places.
    leans: bool = False


class Locator:
    def __init__(
        self,
        surface: Surface | None = None,
        calibration: Calibrator | None = None,
        ionosphere: Ionosphere | None = None,
    ) -> None:
        self.surface, self.calibration = surface or Surface(), calibration or Calibrator()
        self.tracks, self._ionosphere = Tracks(), IonosphereScale(ionosphere or Ionosphere())
        self._latest: MeasurementBatch | None = None

    def add(
        self, measurements: Sequence[Measurement], time_ns: int | None = None, snapshot: CafSnapshot | None = None
    ) -> list[Fix]:
        """Takes one burst. Two satellites give a `single` fix only if it or the track rules the mirror place out."""
        if not measurements:
            return []
        track, entries = self.tracks.add(measurements, snapshot)
        return self._locate(track, entries, time_ns or entries[-1].toa_ns)

    def forget(self, hex_id: str) -> None:
        """Drops all that a beacon's bursts have left behind."""
        self.tracks.forget(hex_id)
        self.calibration.forget(hex_id)

    def catch_up(self, history: Iterable[Sequence[Measurement]]) -> None:
        """Takes up the tracks again after a restart, and learns from them."""
        for burst in filter(None, history):
            track, entries = self.tracks.add(burst)
            # Most bursts need no solving: only one that may be another beacon's.
            if not track.place or misfit_m(burst, track.place) > _ELSEWHERE_M:
                self._locate(track, entries, entries[-1].toa_ns)
        for track in list(self.tracks) * 2:
            self._locate(track, track.entries, track.entries[-1].toa_ns)

    def _locate(self, home: Track, track: list[TrackEntry], time_ns: int) -> list[Fix]:
        newest = track[-1].measurements[0]
        usable = [self._usable(burst) for burst in track]
        solved: dict[str, _Solved] = {}
        fixes: list[Fix] = []
        if len(usable[-1].measurements) > 1:
            usable = [burst for burst in usable if len(burst.measurements) > 1]
            correction = self.calibration.correction(_batch(_outline(usable)), newest.hex_id)
            solved, peaks = self._solve(usable, correction, home.place), list[MapCell]()
            seen = _sighting(solved.get("single"))
            if seen and home.place and not home.place.reaches(seen):
                return self._locate(*self.tracks.move(track[-1], home, seen), time_ns)
            home.place = seen or _sighting(solved.get("multi")) or home.place
            shared = sum(bool(other.place) for other in self.tracks.of(newest.hex_id)) > 1
            for kind, (_, solver, found, leans) in solved.items():
                spot = self._mapped(solved[kind], peaks)
                fix = replace(
                    report(kind, time_ns, solver, found, spot), calibrated=correction.calibrated, shared_id=shared
                )
                if not leans or fix.ehe_m < _WORTH_REPORTING_M:
                    fixes.append(encoded.compared(fix, newest.message))
        best = solved.get("multi") or solved.get("single")
        track[-1].motions = best.found.motion_weights if best else None
        self._learn(track, solved, fixes)
        return fixes

    def _usable(self, burst: TrackEntry) -> TrackEntry:
        rows = list(filter(self.calibration.can_use, burst.measurements))
        return burst if len(rows) == len(burst.measurements) else replace(burst, measurements=rows)

    def _solver(self, bursts: list[TrackEntry], earlier: Floats | None = None) -> Solver:
        m = bursts[-1].measurements[0]
        # A reference beacon's track is solved, and then learnt from.
        if not self._latest or self._latest.measurements != [each for burst in bursts for each in burst.measurements]:
            self._latest = _batch(bursts)
        return Solver(
            self._latest,
            self.surface,
            self._ionosphere.without(m.hex_id, m.toa_ns),
            _kind(m.hex_id, m.message),
            earlier,
        )

    def _solve(self, track: list[TrackEntry], correction: Correction, place: Sighting | None) -> dict[str, _Solved]:
        earlier = next((burst.motions for burst in reversed(track[:-1]) if burst.motions is not None), None)
        solver = self._solver(track[-1:], earlier)
        alone = hypotheses.weigh(solver, correction.of(solver.batch))
        single = None if alone is None else _Solved(track[-1:], solver, alone)
        elsewhere = place and (seen := _sighting(single)) and not place.reaches(seen)
        multi = self._along(track, correction, alone) if len(track) > 1 and not elsewhere else None
        if single and len(track[-1].measurements) == 2:
            single = _on_its_track(single, multi)
        return {kind: each for kind, each in (("single", single), ("multi", multi)) if each}

    def _along(self, track: list[TrackEntry], correction: Correction, alone: Solutions | None) -> _Solved | None:
        """`alone` solves the newest burst."""
        if len(track) > 1 and alone is not None and _sure(alone) and alone.class_weights[IN_FLIGHT] > 0.9:
            bursts = track[-flight.MAX_BURSTS :]
            solver = self._solver(bursts)
            found = flight.follow(solver, alone, errors.models(solver.batch, correction.of(solver.batch)))
        else:
            bursts = _thinned(track)
            solver = self._solver(bursts)
            near_m = (
                [alone.position_m[0]] if alone is not None and _sure(alone) and len(track[-1].measurements) > 2 else []
            )
            found = hypotheses.weigh(solver, correction.of(solver.batch), near_m)
        if len(bursts) == 1 or hypotheses.fits(solver.batch, found, _BROKEN_TRACK):
            return None if found is None else _Solved(bursts, solver, found)
        # Its newer bursts may still fit.
        newer = bursts[len(bursts) // 2 :]
        return self._along(newer, correction, alone) if len(newer) + len(newer[-1].measurements) > 3 else None

    def _learn(self, track: list[TrackEntry], solved: dict[str, _Solved], fixes: list[Fix]) -> None:
        calibration, references, hex_id = (
            self.calibration,
            self.calibration.references,
            track[-1].measurements[0].hex_id,
        )
        best = solved.get("multi") or solved.get("single")
        if best and _sure(best.found):
            self._ionosphere.learn(best.solver, best.found)
        if hex_id in references.beacons:
            for burst in track:
                if burst.sound is None:
                    burst.sound = references.sound_rows(burst.measurements)
            if not track[-1].sound:
                return
            for doubted in references.judge(min(fixes, key=lambda fix: fix.ehe_m)) if fixes else ():
                calibration.forget(doubted)
                # It may be another beacon's burst, which must stay out when the right one is heard again.
                if doubted == hex_id:
                    track[-1].sound = ()
            if references.believed(track[-1].measurements):
                # A lone bad measurement must not calibrate anything. A bad antenna is just what calibration is for.
                left_out = [best.solver.batch.measurements[at] for at in best.found.errors[0].rejected] if best else []
                bad = left_out[0] if len(left_out) == 1 and "multi" in solved else None
                rows = ([m for m in b.sound or () if m is not bad] for b in _thinned(track))
                if bursts := [TrackEntry(burst) for burst in rows if len(burst) > 1 and calibration.current(burst)]:
                    calibration.learn_from_reference(self._solver(bursts))
                return
        # An aircraft's track has unknowns of its own, so only its newest burst is used.
        if best and best.found.class_weights[IN_FLIGHT] > 0.5:
            best = solved.get("single")
        if best and _sure(best.found):
            calibration.learn_from_traffic(best.solver, best.found)

    def _mapped(self, solved: _Solved, peaks: list[MapCell]) -> tuple[float, float] | None:
        """The CAF map's answer. `peaks` carries the newest burst's search of the footprint from one fix to the next."""
        bursts, batch, found = solved.bursts, solved.solver.batch, solved.found
        if not bursts[-1].snapshot or found.class_weights[AT_REST] < 0.5:
            return None
        biases = [axis.mean for axis in found.errors[0].axes[:2]] / SCALE[:, None]
        snapshots = [_corrected(b, biases[:, batch.burst == at]) for at, b in enumerate(bursts) if b.snapshot][
            -_MAX_SNAPSHOTS:
        ]
        peaks[:] = peaks or CoarseMap(snapshots[-1:]).peaks()
        return next(((spot.lat, spot.lon) for spot in emitters.map_peaks(snapshots, peaks, self.surface)), None)


def locator_for(station: Station) -> Locator:
    calibration = Calibrator(station.references, station.error_floor)
    return Locator(Surface(station.terrain), calibration, Ionosphere(station.ionosphere))


@lru_cache(1024)
def _kind(hex_id: str, message: str | None) -> str:
    try:
        return beacon_kind(decode_message(message or hex_id))
    except InputError:
        return ""


def _batch(bursts: Sequence[TrackEntry]) -> MeasurementBatch:
    return MeasurementBatch([burst.measurements for burst in bursts])


def _sure(found: Solutions) -> bool:
    """Of which place on Earth it is."""
    return bool(found.weights[found.places[0]].sum() > 0.98)


def _sighting(solved: _Solved | None) -> Sighting | None:
    """If it is sure of its place, and has measurements to spare that agree."""
    if not (solved and _sure(solved.found) and solved.solver.batch.satellite_count > 2):
        return None
    found, batch = solved.found, solved.solver.batch
    if (
        not hypotheses.fits(batch, found, _BROKEN_TRACK)
        or batch.degrees_of_freedom - 2 * len(found.errors[0].rejected) < 2
    ):
        return None
    lat, lon, _ = place_of(found.position_m[0])
    return Sighting(batch.measurements[-1].toa_ns, lat, lon, 2 * float(found.weights @ found.sigma_m))


def _on_its_track(single: _Solved, multi: _Solved | None) -> _Solved | None:
    """Two satellites fit two places. The track rules out those far from it, and is no other part of the solution."""
    alone = single.found
    if not (multi and _sure(multi.found)):
        return single if _sure(alone) and not multi else None
    near = np.linalg.norm(alone.position_m - multi.found.position_m[0], axis=1) < _MIRROR_M + 6 * multi.found.sigma_m[0]
    return single._replace(found=alone[near], leans=alone.weights[near].sum() < 0.98) if near.any() else None


def _corrected(burst: TrackEntry, biases: Floats) -> CafSnapshot:
    assert burst.snapshot
    by_antenna = {m.antenna: bias for m, bias in zip(burst.measurements, biases.T, strict=True)}
    traces = [
        replace(trace, time_ns=trace.time_ns - to_ns(bias[0]), center_hz=trace.center_hz - bias[1])
        for trace in burst.snapshot.traces
        if (bias := by_antenna.get(trace.antenna)) is not None
    ]
    return CafSnapshot(traces, burst.snapshot.rate_hz)


def _outline(track: list[TrackEntry]) -> list[TrackEntry]:
    """The first and last bursts, and enough others to hold every link."""
    by_link = {(m.channel, m.satellite, m.host_clock): at for at, burst in enumerate(track) for m in burst.measurements}
    return [track[at] for at in sorted({0, *by_link.values()})]


def _thinned(track: list[TrackEntry]) -> list[TrackEntry]:
    count = max(_MAX_MEASUREMENTS * len(track) // sum(len(burst.measurements) for burst in track), 2)
    return [track[round(at)] for at in np.linspace(0, len(track) - 1, min(count, len(track)))]
