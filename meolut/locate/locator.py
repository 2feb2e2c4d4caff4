"""Gives the fixes for every new burst: from it alone, and from its beacon's track."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.message import decode_message
from meolut.errors import InputError
from meolut.estimation import error_models, flight
from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.motions import AT_REST, IN_FLIGHT, beacon_kind
from meolut.estimation.posterior import Posterior
from meolut.estimation.receiver_clock import ReceiverClockEstimator, recorrected
from meolut.estimation.search import BatchSolver, evaluate_hypotheses, fits
from meolut.estimation.solver import Solver
from meolut.geo.frames import place_of
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.sighting import Sighting
from meolut.geo.surface import Surface
from meolut.geo.timescale import to_ns
from meolut.locate import encoded
from meolut.locate.cafmap import emitters
from meolut.locate.cafmap.coarse import CoarseMap, MapCell
from meolut.locate.calibration.calibrator import Calibrator, Correction
from meolut.locate.calibration.ionosphere import IonosphereScale
from meolut.locate.cusum import Cusum
from meolut.locate.fix import report
from meolut.locate.peers import Peers
from meolut.locate.pooling import CopyPool
from meolut.locate.setup import SetUps
from meolut.locate.tracks import Track, TrackEntry, Tracks, baselines, distance_from_m
from meolut.observables.snapshot import CafSnapshot
from meolut.records import WITHHELD, WRONG, Copy, Fix, Measurement
from meolut.settings.station import Station

# Bounds a fix's cost when a beacon sends every 5 s; the bursts kept are spread over the track.
_MAX_MEASUREMENTS = 130
_MAX_SNAPSHOTS = 12
_MIRROR_M, _ELSEWHERE_M = 200e3, 15e3
# A track-aided fix that is vaguer than the standard's outer limit adds nothing to the track's.
_WORTH_REPORTING_M = 10e3
# A track fits this badly once in a million, unless the beacon has turned, stopped or set off.
_BROKEN_TRACK = 1e-6


class _Solved(NamedTuple):
    bursts: list[TrackEntry]
    solver: BatchSolver
    found: Posterior
    # Its track chose between its two places.
    track_aided: bool = False


class Locator:
    """Keeps every beacon's track and what has been learnt of the stations, and turns each new burst into fixes."""

    def __init__(
        self,
        surface: Surface | None = None,
        calibration: Calibrator | None = None,
        ionosphere: Ionosphere | None = None,
    ) -> None:
        self.surface, self.calibration = surface or Surface(), calibration or Calibrator()
        self.tracks = Tracks()
        self.ionosphere = IonosphereScale(ionosphere or Ionosphere())
        self.peers, self._clocks = Peers(), ReceiverClockEstimator()
        self.set_ups = SetUps()
        self._copies = CopyPool(self.peers.judged)
        # One beacon that seems to move is moving. When all do, the station's links are at fault.
        self._disturbed = Cusum(0.003, (0.003, 300.0), (-1.5, 2.5))
        self._latest: MeasurementBatch | None = None
        # By kind, the posteriors behind the fixes that were given last.
        self.posteriors: dict[str, Posterior] = {}

    def assign(self, measurements: Sequence[Measurement], copies: Sequence[Copy]) -> list[Measurement]:
        """Takes a report of a burst before `add` does, and returns the measurements that its copies have become."""
        if rows := [*measurements, *(copy.candidates[0] for copy in copies)]:
            self.peers.heard({m.station for m in rows}, rows[0].toa_ns)
        trusted = [copy for copy in copies if copy.candidates[0].setup != WRONG]
        return self._copies.add(_not_withheld(measurements), trusted, self.peers.excluded())

    def add(
        self, measurements: Sequence[Measurement], time_ns: int | None = None, snapshot: CafSnapshot | None = None
    ) -> list[Fix]:
        """Takes one burst's measurements, and returns its `single` and `multi` fixes where they exist.

        Two satellites give a `single` fix only if the burst or the track rules out the mirror position.
        """
        if not (measurements := self._admitted(measurements)):
            return []
        track, entries = self.tracks.add(measurements, snapshot)
        self._pool_clocks(entries[-1])
        return self._locate(track, entries, time_ns or entries[-1].toa_ns)

    def add_stored(self, measurements: Sequence[Measurement], copies: Sequence[Copy]) -> tuple[list[Fix], str | None]:
        """Takes one stored burst, and returns its fixes, or the reason why it has none."""
        rows = [*measurements, *self.assign(measurements, copies)]
        return (fixes := self.add(rows)), None if fixes else self.why_no_fix(rows)

    def why_no_fix(self, measurements: Sequence[Measurement]) -> str:
        """Why a burst for which `add` has just given no fix has none."""
        usable = [m for m in _not_withheld(measurements) if self.calibration.can_use(m)]
        kept = [m for m in usable if m.station not in self.peers.excluded(m.hex_id)]
        if not measurements or baselines(measurements) < 1:
            return "it was measured through fewer than two satellites, and a fix needs three"
        if baselines(_not_withheld(measurements)) < 1:
            return WITHHELD
        if baselines(usable) < 1:
            return "only a computer's clock timed it, and no reference beacons have calibrated that clock"
        if baselines(kept) < 1:
            return "the stations that measured it disagree with the others, and are kept out of the fixes"
        if baselines(kept) == 1:
            return "two satellites fit two places, so it needs a third satellite or a later burst"
        return "no place on Earth fits its measurements; run `meolut doctor`"

    def _admitted(self, measurements: Sequence[Measurement]) -> list[Measurement]:
        """The measurements that may enter fixes. What a station measured under another set-up is forgotten."""
        for name in self.set_ups.changed(measurements):
            self.tracks.forget_station(name)
            self.calibration.forget_station(name)
            self.calibration.references.pardon()
            self.peers.pardon(name)
            self._disturbed.ratios.clear()
            self._clocks = ReceiverClockEstimator()
        return _not_withheld(measurements)

    def forget(self, hex_id: str) -> None:
        """Drops all that a beacon's bursts have left behind."""
        self.tracks.forget(hex_id)
        self.calibration.forget(hex_id)

    def catch_up(self, history: Iterable[Sequence[Measurement]]) -> None:
        """Takes up the tracks again after a restart, and learns from them."""
        for burst in filter(None, map(self._admitted, history)):
            self.peers.heard({m.station for m in burst}, burst[0].toa_ns)
            track, entries = self.tracks.add(burst)
            # Most bursts need no solving: only one that may be another beacon's.
            if not track.place or distance_from_m(burst, track.place) > _ELSEWHERE_M:
                self._locate(track, entries, entries[-1].toa_ns)
        for track in list(self.tracks) * 2:
            self._locate(track, track.entries, track.entries[-1].toa_ns)

    def _pool_clocks(self, burst: TrackEntry) -> None:
        """Corrects free-running clocks again from the pooled burst, which says far more than one station's share."""
        excluded = self.peers.excluded(burst.measurements[0].hex_id)
        rows = burst.without(lambda m: m.host_clock or m.station in excluded).measurements
        site_m = next((m.station_position_m for m in rows if m.free_running), None)
        if site_m and len({m.clock for m in rows}) > 1:
            burst.measurements = recorrected(burst.measurements, self._clocks.learn(rows, np.array(site_m)))

    def _locate(self, home: Track, track: list[TrackEntry], time_ns: int) -> list[Fix]:
        newest, fixes = track[-1].measurements[0], list[Fix]()
        solved, correction = self._solve_with_inliers(track, home.place)
        seen = _sighting(solved.get("single"))
        peaks = list[MapCell]()
        if seen and home.place and not home.place.is_reachable_from(seen):
            return self._locate(*self.tracks.move(track[-1], home, seen), time_ns)
        home.place = seen or _sighting(solved.get("multi")) or home.place
        shared = sum(bool(other.place) for other in self.tracks.of(newest.hex_id)) > 1
        self.posteriors = {kind: each.found for kind, each in solved.items()}
        for kind, (_, solver, found, track_aided) in solved.items():
            fix = report(kind, time_ns, solver, found, self._mapped(solved[kind], peaks))
            fix = replace(fix, calibrated=bool(correction and correction.calibrated), shared_id=shared)
            if not track_aided or fix.ehe_m < _WORTH_REPORTING_M:
                fixes.append(encoded.compared(fix, newest.message))
        used = solved["single"].bursts[-1].measurements if "single" in solved else []
        self.peers.credit(used, track[-1].credited)
        best = solved.get("multi") or solved.get("single")
        track[-1].motions = best.found.motion_weights if best else None
        track[-1].credited = used
        self._learn(track, solved, fixes)
        return fixes

    def _solve_with_inliers(
        self, track: list[TrackEntry], place: Sighting | None
    ) -> tuple[dict[str, _Solved], Correction | None]:
        """Solves with every station that heard the newest burst, to judge them, and again if one must be kept out."""
        hex_id = track[-1].measurements[0].hex_id
        before = self.peers.excluded()
        absent = before - {m.station for m in track[-1].measurements}
        odds = self.peers.odds({m.station for burst in track for m in burst.measurements} - absent)
        solved, correction = self._solve(track, place, absent, odds)
        if odds and (best := solved.get("multi") or solved.get("single")):
            self.peers.learn(best.solver.observations, best.found, odds)
        # What a wrong station has told the clocks' estimator would mislead it about the others.
        if self.peers.excluded() - before:
            self._clocks = ReceiverClockEstimator()
        if (excluded := self.peers.excluded(hex_id)) & odds.keys():
            return self._solve(track, place, excluded, {name: odds[name] for name in odds.keys() - excluded})
        return solved, correction

    def _disturbance(self, track: list[TrackEntry]) -> float:
        """The odds that every link is worse than calibration says, as the other beacons show them."""
        self._disturbed.expire(track[-1].toa_ns)
        return math.exp(self._disturbed.log_odds(without=track[-1].measurements[0].hex_id))

    def _solver(self, bursts: list[TrackEntry], earlier: Floats | None = None) -> BatchSolver:
        m = bursts[-1].measurements[0]
        # A reference beacon's track is solved, and then learnt from.
        if not self._latest or self._latest.measurements != [each for burst in bursts for each in burst.measurements]:
            self._latest = _batch(bursts)
        ionosphere = self.ionosphere.without(m.hex_id, m.toa_ns)
        return Solver(self._latest, self.surface, ionosphere, _kind(m.hex_id, m.message), earlier)

    def _solve(
        self, track: list[TrackEntry], place: Sighting | None, excluded: set[str], odds: dict[str, float]
    ) -> tuple[dict[str, _Solved], Correction | None]:
        """The `single` and `multi` solutions that exist, and the calibration behind them."""
        track = [burst.without(lambda m: m.station in excluded or not self.calibration.can_use(m)) for burst in track]
        if not track[-1].measurements:
            return {}, None
        track = [burst for burst in track if burst.measurements]
        correction = self.calibration.correction(_batch(_outline(track)), track[-1].measurements[0].hex_id)
        earlier = next((burst.motions for burst in reversed(track[:-1]) if burst.motions is not None), None)
        solver = self._solver(track[-1:], earlier)
        alone = evaluate_hypotheses(solver, correction.of(solver.observations), (), odds, self._disturbance(track))
        single = None if alone is None else _Solved(track[-1:], solver, alone)
        elsewhere = place and (seen := _sighting(single)) and not place.is_reachable_from(seen)
        multi = self._solve_track(track, correction, alone, odds) if len(track) > 1 and not elsewhere else None
        if single and baselines(track[-1].measurements) == 1:
            single = _aided_by_track(single, multi)
        return {kind: each for kind, each in (("single", single), ("multi", multi)) if each}, correction

    def _solve_track(
        self, track: list[TrackEntry], correction: Correction, alone: Posterior | None, odds: dict[str, float]
    ) -> _Solved | None:
        """The solution from as much of the track as fits one motion. `alone` solves the newest burst."""
        placed = alone if alone is not None and alone.is_unambiguous else None
        flying = len(track) > 1 and placed is not None and placed.class_weights[IN_FLIGHT] > 0.9
        bursts = track[-flight.MAX_BURSTS :] if flying else _thinned(track)
        batch, found = (solver := self._solver(bursts)).observations, None
        if flying and placed is not None:
            found = flight.follow(solver, placed, error_models.models(batch, correction.of(batch)))
        # A wrong station's burst may look like an aircraft's, and only the hypotheses below can show that.
        if not flying or (odds and not fits(batch, found, _BROKEN_TRACK)):
            near_m = [placed.position_m[0]] if placed is not None and baselines(track[-1].measurements) > 1 else []
            found = evaluate_hypotheses(solver, correction.of(batch), near_m, odds, self._disturbance(track))
        if len(bursts) == 1 or fits(batch, found, _BROKEN_TRACK):
            return None if found is None else _Solved(bursts, solver, found)
        # Its newer bursts may still fit.
        newer = bursts[len(bursts) // 2 :]
        enough = len(newer) + baselines(newer[-1].measurements) > 2
        return self._solve_track(newer, correction, alone, odds) if enough else None

    def _learn(self, track: list[TrackEntry], solved: dict[str, _Solved], fixes: list[Fix]) -> None:
        calibration, references, hex_id = (
            self.calibration,
            self.calibration.references,
            track[-1].measurements[0].hex_id,
        )
        best = solved.get("multi") or solved.get("single")
        if best and best.found.is_unambiguous:
            self.ionosphere.learn(best.solver, best.found)
            disturbed = np.array([model.disturbed for model in best.found.errors])
            batch = best.solver.observations
            if (
                best.found.class_weights[IN_FLIGHT] < 0.5
                and batch.satellite_count > 2
                and len(set(batch.stations)) == 1
            ):
                self._disturbed.update(hex_id, track[-1].toa_ns, best.found, disturbed, self._disturbance(track))
        if hex_id in references.beacons:
            for burst in track:
                if burst.inliers is None:
                    burst.inliers = references.inliers(burst.measurements)
            if not track[-1].inliers:
                return
            for suspect in references.judge(min(fixes, key=lambda fix: fix.ehe_m)) if fixes else ():
                calibration.forget(suspect)
                # It may be another beacon's burst, which must stay out when the right one is heard again.
                if suspect == hex_id:
                    track[-1].inliers = ()
            if references.validated(track[-1].measurements):
                # A lone bad measurement must not calibrate anything. A bad antenna is just what calibration is for.
                rejected = list(best.found.errors[0].rejected) if best and "multi" in solved else []
                bad = best.solver.observations.measurements[rejected[0]] if best and len(rejected) == 1 else None
                wrong = self.peers.excluded(hex_id) | {best.found.errors[0].suspect if best else None}
                entries = (TrackEntry(list(b.inliers or ())) for b in _thinned(track))
                rows = (entry.without(lambda m: m is bad or m.station in wrong) for entry in entries)
                if bursts := [
                    burst for burst in rows if burst.measurements and calibration.current(burst.measurements)
                ]:
                    calibration.learn_from_reference(self._solver(bursts))
                return
        # An aircraft's track has unknowns of its own, so only its newest burst is used.
        if best and best.found.class_weights[IN_FLIGHT] > 0.5:
            best = solved.get("single")
        # A beacon that alone seems disturbed says nothing of the station.
        if best and best.found.is_unambiguous and (not best.found.errors[0].disturbed or self._disturbance(track) > 1):
            calibration.learn_from_traffic(best.solver, best.found)

    def _mapped(self, solved: _Solved, peaks: list[MapCell]) -> tuple[float, float] | None:
        """The CAF map's answer. `peaks` carries the newest burst's search of the footprint from one fix to the next."""
        bursts, batch, found = solved.bursts, solved.solver.observations, solved.found
        if not bursts[-1].snapshot or batch.is_pooled or found.class_weights[AT_REST] < 0.5:
            return None
        biases = [axis.mean for axis in found.errors[0].axes[:2]] / SCALE[:, None]
        snapshots = [_corrected(b, biases[:, batch.emission == at]) for at, b in enumerate(bursts) if b.snapshot][
            -_MAX_SNAPSHOTS:
        ]
        peaks[:] = peaks or CoarseMap(snapshots[-1:]).peaks()
        return next(((spot.lat, spot.lon) for spot in emitters.map_peaks(snapshots, peaks, self.surface)), None)


def locator_for(station: Station) -> Locator:
    """A locator with a station's terrain, ionosphere, reference beacons and error floor."""
    calibration = Calibrator(station.references, station.error_floor)
    return Locator(Surface(station.terrain), calibration, Ionosphere(station.ionosphere))


def _not_withheld(measurements: Sequence[Measurement]) -> list[Measurement]:
    return [m for m in measurements if m.setup != WRONG]


@lru_cache(1024)
def _kind(hex_id: str, message: str | None) -> str:
    try:
        return beacon_kind(decode_message(message or hex_id))
    except InputError:
        return ""


def _batch(bursts: Sequence[TrackEntry]) -> MeasurementBatch:
    return MeasurementBatch([burst.measurements for burst in bursts])


def _sighting(solved: _Solved | None) -> Sighting | None:
    """Where the beacon is, if that is unambiguous and there are measurements to spare that agree."""
    if not (solved and solved.found.is_unambiguous and solved.solver.observations.satellite_count > 2):
        return None
    found, batch = solved.found, solved.solver.observations
    if not fits(batch, found, _BROKEN_TRACK) or batch.degrees_of_freedom - 2 * len(found.errors[0].rejected) < 2:
        return None
    lat, lon, _ = place_of(found.position_m[0])
    return Sighting(batch.time_ns, lat, lon, 2 * float(found.weights @ found.sigma_m))


def _aided_by_track(single: _Solved, multi: _Solved | None) -> _Solved | None:
    """A two-satellite solution with its ambiguity resolved, or None.

    Two satellites fit two places. The track rules out those far from it, and is no other part of the solution.
    """
    alone = single.found
    if not (multi and multi.found.is_unambiguous):
        return single if alone.is_unambiguous and not multi else None
    near = np.linalg.norm(alone.position_m - multi.found.position_m[0], axis=1) < _MIRROR_M + 6 * multi.found.sigma_m[0]
    return single._replace(found=alone[near], track_aided=alone.weights[near].sum() < 0.98) if near.any() else None


def _corrected(burst: TrackEntry, biases: Floats) -> CafSnapshot:
    assert burst.snapshot
    rows = burst.measurements
    # A free-running clock's errors have been taken out of the measurements, and not out of the samples.
    clocks = [np.array(m.clock_partials(rows[0])) @ (m.clock_correction or (0.0, 0.0)) for m in rows]
    by_link = {(m.antenna, m.satellite): bias for m, bias in zip(rows, biases.T + clocks, strict=True)}
    traces = [
        replace(trace, time_ns=trace.time_ns - to_ns(bias[0]), center_hz=trace.center_hz - bias[1])
        for trace in burst.snapshot.traces
        if (bias := by_link.get((trace.antenna, trace.satellite))) is not None
    ]
    return CafSnapshot(traces, burst.snapshot.rate_hz)


def _outline(track: list[TrackEntry]) -> list[TrackEntry]:
    """The first and last bursts, and enough others to hold every link."""
    by_link = {(m.channel, m.satellite, m.host_clock): at for at, burst in enumerate(track) for m in burst.measurements}
    return [track[at] for at in sorted({0, *by_link.values()})]


def _thinned(track: list[TrackEntry]) -> list[TrackEntry]:
    count = max(_MAX_MEASUREMENTS * len(track) // sum(len(burst.measurements) for burst in track), 2)
    return [track[round(at)] for at in np.linspace(0, len(track) - 1, min(count, len(track)))]
