"""Each beacon's last ten minutes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import to_ecef
from meolut.geo.kinematics import ranges
from meolut.geo.light import C_MPS
from meolut.geo.sighting import Sighting
from meolut.geo.timescale import NS
from meolut.observables.snapshot import CafSnapshot
from meolut.records import Measurement

WINDOW_NS = 600 * NS
# Paths to the satellites differ by 25 ms at most, clocks by more, and no beacon repeats within seconds.
SAME_BURST_NS, SAME_CLOCK_NS = 2 * NS, NS // 4
_MAX_TRACKS = 4
# A place 7 km out changes a range rate by about 1 m/s. So does motion, so the rates count for less.
_M_PER_MPS = 2e3
_LATE_TOA_FACTOR = 1.6


@dataclass
class TrackEntry:
    measurements: list[Measurement]
    # For the CAF map.
    snapshot: CafSnapshot | None = None
    # The weight that the track up to here gave to each motion.
    motions: Floats | None = None
    # Of a reference beacon's burst, the measurements that fit its listed place, once that has been judged.
    sound: Sequence[Measurement] | None = None

    @property
    def toa_ns(self) -> int:
        return self.measurements[0].toa_ns


def group_bursts(measurements: Iterable[Measurement]) -> Iterator[list[Measurement]]:
    """In order of time."""
    bursts: list[list[Measurement]] = []
    latest: dict[str, list[Measurement]] = {}
    for m in sorted(measurements, key=lambda m: m.toa_ns):
        if m.hex_id not in latest or not _same_burst(latest[m.hex_id], [m]):
            latest[m.hex_id] = []
            bursts.append(latest[m.hex_id])
        latest[m.hex_id].append(m)
    return iter(bursts)


def one_for_each_satellite(burst: Iterable[Measurement]) -> list[Measurement]:
    """Two antennas on one satellite share its uplink noise, so the second adds no certainty.

    Measurements on different clocks cannot be differenced, so the one that says most is kept.
    """
    clocks: dict[str, list[Measurement]] = {}
    for m in burst:
        clocks.setdefault(m.channel if m.own_clock else "", []).append(m)
    fullest = max(clocks.values(), key=_worth, default=[])
    best = sorted(fullest, key=lambda m: (not m.host_clock, -np.hypot(m.foa_sigma_hz, m.foa_bias_sigma_hz)))
    return sorted({m.satellite: m for m in best}.values(), key=lambda m: (m.host_clock, m.toa_ns))


def _worth(rows: Sequence[Measurement]) -> tuple[int, float]:
    """Four satellites settle a place; from there on precision counts."""
    weights = {m.satellite: 1 / (m.foa_sigma_hz**2 + m.foa_bias_sigma_hz**2) for m in rows if not m.host_clock}
    return min(len(weights), 4), sum(weights.values())


@dataclass(eq=False)
class Track:
    entries: list[TrackEntry] = field(default_factory=list)
    # The newest fix that was sure of its place.
    place: Sighting | None = None


class Tracks:
    """An ID has several tracks if beacons far apart send it."""

    def __init__(self) -> None:
        self._tracks: dict[str, list[Track]] = {}

    def __iter__(self) -> Iterator[Track]:
        return (track for tracks in self._tracks.values() for track in tracks if track.entries)

    def of(self, hex_id: str) -> list[Track]:
        return self._tracks.get(hex_id, [])

    def forget(self, hex_id: str) -> None:
        self._tracks.pop(hex_id, None)

    def add(
        self, measurements: Sequence[Measurement], snapshot: CafSnapshot | None = None
    ) -> tuple[Track, list[TrackEntry]]:
        """Puts a burst on the track that it fits best, merged with any earlier report of it.

        Returns the track, and its entries up to that burst.
        """
        hex_id, toa_ns = measurements[0].hex_id, measurements[0].toa_ns
        while self._tracks and _latest_ns(self._tracks[oldest := next(iter(self._tracks))]) < toa_ns - WINDOW_NS:
            del self._tracks[oldest]
        # Taken out and put back, so that the IDs stay in order of their latest burst.
        tracks = [track for track in self._tracks.pop(hex_id, []) if _latest_ns([track]) >= toa_ns - WINDOW_NS]
        self._tracks[hex_id] = tracks = tracks or [Track()]
        track = min(tracks, key=lambda track: misfit_m(measurements, track.place)) if len(tracks) > 1 else tracks[0]
        for old in track.entries:
            if _same_burst(old.measurements, measurements):
                measurements, snapshot = _merged(old.measurements, measurements), snapshot or old.snapshot
                track.entries = [entry for entry in track.entries if entry is not old]
        return track, _insert(track, TrackEntry(one_for_each_satellite(measurements), snapshot))

    def move(self, burst: TrackEntry, wrong: Track, seen: Sighting) -> tuple[Track, list[TrackEntry]]:
        """For a burst that proves to come from where its track's beacon cannot be."""
        tracks = self._tracks[burst.measurements[0].hex_id]
        wrong.entries = [entry for entry in wrong.entries if entry is not burst]
        if not (right := next((t for t in tracks if t.place and t.place.reaches(seen)), None)):
            tracks[:] = [*sorted(tracks, key=lambda track: _latest_ns([track]))[1 - _MAX_TRACKS :], right := Track()]
        return right, _insert(right, burst)


def _latest_ns(tracks: Sequence[Track]) -> int:
    return max((track.entries[-1].toa_ns for track in tracks if track.entries), default=0)


def _insert(track: Track, burst: TrackEntry) -> list[TrackEntry]:
    earlier = [old for old in track.entries if 0 < burst.toa_ns - old.toa_ns <= WINDOW_NS]
    track.entries = [*earlier, burst, *(old for old in track.entries if old.toa_ns > burst.toa_ns)]
    return [*earlier, burst]


def misfit_m(burst: Sequence[Measurement], place: Sighting | None) -> float:
    """Roughly how far from there the burst was sent."""
    if not place:
        return np.inf
    rows = one_for_each_satellite(burst)
    states = np.array([m.satellite_position_m for m in rows]), np.array([m.satellite_velocity_mps for m in rows])
    range_m, rate_mps, _ = ranges(to_ecef(place.lat, place.lon, 0.0), *states)
    observed = np.array([((m.toa_ns - rows[0].toa_ns) / NS, -m.foa_hz / rows[0].foa_hz) for m in rows]) * C_MPS
    return float(np.hypot(np.std(observed[:, 0] - range_m), _M_PER_MPS * np.std(observed[:, 1] - rate_mps)))


def _same_burst(old: Sequence[Measurement], new: Sequence[Measurement]) -> bool:
    """One antenna hears a burst once, so what it hears a moment later is another beacon with that ID."""
    apart_ns = abs(old[0].toa_ns - new[0].toa_ns)
    return apart_ns <= (SAME_BURST_NS if {m.channel for m in old}.isdisjoint(m.channel for m in new) else SAME_CLOCK_NS)


def _merged(old: Sequence[Measurement], new: Sequence[Measurement]) -> list[Measurement]:
    """What a station adds late was measured against a replica of its own, which costs its TOAs some certainty."""
    channels, stations = {m.channel for m in old}, {m.station for m in old}
    added = (m for m in new if m.channel not in channels)
    return [
        *old,
        *(replace(m, toa_sigma_s=m.toa_sigma_s * _LATE_TOA_FACTOR) if m.station in stations else m for m in added),
    ]
