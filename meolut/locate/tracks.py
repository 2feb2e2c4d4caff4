"""Keeps each beacon's last ten minutes, and gives the fixes for every new burst."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import distance_m
from meolut.geo.surface import Surface
from meolut.geo.timescale import NS, to_ns
from meolut.locate import encoded, hypotheses
from meolut.locate.batch import SCALE, MeasurementBatch
from meolut.locate.cafmap import emitters
from meolut.locate.cafmap.coarse import CoarseMap, MapCell
from meolut.locate.calibration import Calibrator
from meolut.locate.fix import report
from meolut.observables.snapshot import CafSnapshot
from meolut.records import Fix, Measurement
from meolut.settings.station import Station

WINDOW_NS = 600 * NS
# Paths to the satellites differ by 25 ms at most, and no beacon repeats within seconds.
SAME_BURST_NS = 2 * NS
# Bounds a fix's cost when a beacon sends every 5 s; the bursts kept are spread over the batch.
_MAX_MEASUREMENTS = 240
_MAX_SNAPSHOTS = 12
_LATE_TOA_FACTOR = 1.6
_MIRROR_M = 200e3
# A fix that leans on its track, and is vaguer than the standard's outer limit, adds nothing to the track's.
_WORTH_REPORTING_M = 10e3


class TrackEntry(NamedTuple):
    measurements: list[Measurement]
    # For the CAF map.
    snapshot: CafSnapshot | None = None

    @property
    def toa_ns(self) -> int:
        return self.measurements[0].toa_ns


def group_bursts(measurements: Iterable[Measurement]) -> Iterator[list[Measurement]]:
    """In order of time."""
    bursts: list[list[Measurement]] = []
    latest: dict[str, list[Measurement]] = {}
    for m in sorted(measurements, key=lambda m: m.toa_ns):
        if m.hex_id not in latest or m.toa_ns - latest[m.hex_id][0].toa_ns > SAME_BURST_NS:
            latest[m.hex_id] = []
            bursts.append(latest[m.hex_id])
        latest[m.hex_id].append(m)
    return iter(bursts)


def one_for_each_satellite(burst: Iterable[Measurement]) -> list[Measurement]:
    """Two antennas on one satellite share its uplink noise, so the second adds no certainty."""
    best = sorted(burst, key=lambda m: (not m.host_clock, -np.hypot(m.foa_sigma_hz, m.foa_bias_sigma_hz)))
    return sorted({m.satellite: m for m in best}.values(), key=lambda m: (m.host_clock, m.toa_ns))


class Locator:
    def __init__(self, surface: Surface | None = None, calibration: Calibrator | None = None) -> None:
        self.surface = surface or Surface()
        self.calibration = calibration or Calibrator({}, (0.0, 0.0))
        self._tracks: dict[str, list[TrackEntry]] = {}

    def remember(self, measurements: Sequence[Measurement], snapshot: CafSnapshot | None = None) -> list[TrackEntry]:
        """Put a burst on its beacon's track, merged with any earlier report of it. Returns the track up to it."""
        if not measurements:
            return []
        for old in self._tracks.get(measurements[0].hex_id, []):
            if abs(old.toa_ns - measurements[0].toa_ns) <= SAME_BURST_NS:
                measurements, snapshot = _merged(old.measurements, measurements), snapshot or old.snapshot
        burst = TrackEntry(one_for_each_satellite(measurements), snapshot)
        self.calibration.learn(burst.measurements)
        while self._tracks and self._tracks[oldest := next(iter(self._tracks))][-1].toa_ns < burst.toa_ns - WINDOW_NS:
            del self._tracks[oldest]
        # Taken out and put back, so that the tracks stay in order of their latest burst.
        track = self._tracks.pop(measurements[0].hex_id, [])
        earlier = [old for old in track if SAME_BURST_NS < burst.toa_ns - old.toa_ns <= WINDOW_NS]
        later = [old for old in track if old.toa_ns - burst.toa_ns > SAME_BURST_NS]
        self._tracks[measurements[0].hex_id] = [*earlier, burst, *later]
        return [*earlier, burst]

    def add(
        self, measurements: Sequence[Measurement], time_ns: int | None = None, snapshot: CafSnapshot | None = None
    ) -> list[Fix]:
        """Takes one burst. Two satellites give a `single` fix only if it or the track rules the mirror place out."""
        track = [
            burst._replace(measurements=list(filter(self.calibration.can_use, burst.measurements)))
            for burst in self.remember(measurements, snapshot)
        ]
        if not track or len(track[-1].measurements) < 2:
            return []
        track = [burst for burst in track if len(burst.measurements) >= 2]
        time_ns = time_ns or track[-1].toa_ns
        peaks: list[MapCell] = []
        multi = self._fix("multi", time_ns, _thinned(track), peaks) if len(track) > 1 else None
        single = self._fix("single", time_ns, track[-1:], peaks)
        if single and single.candidates and len(track[-1].measurements) == 2:
            single = self._fix("single", time_ns, track[-1:], peaks, multi) if multi and not multi.candidates else None
            single = single if single and single.ehe_m < _WORTH_REPORTING_M else None
        return [encoded.compared(fix, measurements[0].message) for fix in (single, multi) if fix]

    def _fix(
        self, kind: str, time_ns: int, bursts: list[TrackEntry], peaks: list[MapCell], near: Fix | None = None
    ) -> Fix | None:
        """`peaks` carries the newest burst's search of the footprint from one fix to the next.

        `near` rules out the places that are far from it, and is no part of the solution.
        """
        batch = MeasurementBatch([burst.measurements for burst in bursts])
        uncorrected = batch.observed.copy()
        calibrated = self.calibration.apply(batch)
        biases = (uncorrected - batch.observed) / SCALE[:, None]
        found = hypotheses.weigh(batch, self.surface, doubt_clocks=bool(self.calibration) and not calibrated)
        if near:
            reach_m = _MIRROR_M + 3 * near.ehe_m
            found = [h for h in found if distance_m(near.lat, near.lon, h.solution.lat, h.solution.lon) < reach_m]
        # A beacon that has turned or stopped fits no straight track; its newer bursts may.
        if len(bursts) > 1 and not (found and hypotheses.fits(batch, found[0].solution, 1e-6)):
            newer = bursts[len(bursts) // 2 :]
            return self._fix(kind, time_ns, newer, peaks) if len(newer) + len(newer[-1].measurements) > 3 else None
        if not found:
            return None
        spot = None
        if bursts[-1].snapshot and not found[0].solution.motion.moves:
            snapshots = [_corrected(b, biases[:, batch.burst == at]) for at, b in enumerate(bursts) if b.snapshot][
                -_MAX_SNAPSHOTS:
            ]
            peaks[:] = peaks or CoarseMap(snapshots[-1:]).peaks()
            spot = next(iter(emitters.map_peaks(snapshots, peaks, self.surface)), None)
        return replace(
            report(kind, time_ns, batch, found, (spot.lat, spot.lon) if spot else None), calibrated=calibrated
        )


def _merged(old: Sequence[Measurement], new: Sequence[Measurement]) -> list[Measurement]:
    """What a station adds late was measured against a replica of its own, which costs its TOAs some certainty."""
    channels, stations = {m.channel for m in old}, {m.station for m in old}
    added = (m for m in new if m.channel not in channels)
    return [
        *old,
        *(replace(m, toa_sigma_s=m.toa_sigma_s * _LATE_TOA_FACTOR) if m.station in stations else m for m in added),
    ]


def _corrected(burst: TrackEntry, biases: Floats) -> CafSnapshot:
    assert burst.snapshot
    by_antenna = {m.antenna: bias for m, bias in zip(burst.measurements, biases.T, strict=True)}
    traces = [
        replace(trace, time_ns=trace.time_ns - to_ns(bias[0]), center_hz=trace.center_hz - bias[1])
        for trace in burst.snapshot.traces
        if (bias := by_antenna.get(trace.antenna)) is not None
    ]
    return CafSnapshot(traces, burst.snapshot.rate_hz)


def _thinned(track: list[TrackEntry]) -> list[TrackEntry]:
    count = max(_MAX_MEASUREMENTS * len(track) // sum(len(burst.measurements) for burst in track), 2)
    return [track[round(at)] for at in np.linspace(0, len(track) - 1, min(count, len(track)))]


def locator_for(station: Station) -> Locator:
    places_m = {beacon.hex_id: beacon.position_m for beacon in station.reference_beacons}
    floor = station.error_floor
    return Locator(Surface(station.terrain), Calibrator(places_m, (floor.toa_s, floor.foa_hz)))
