"""Each beacon's last ten minutes."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from meolut.arrays import Floats
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.model import at_rest
from meolut.geo.frames import to_ecef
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
    """One burst of a track, with a measurement for each clock and satellite."""

    measurements: list[Measurement]
    # For the CAF map.
    snapshot: CafSnapshot | None = None
    # The weight that the track up to here gave to each motion.
    motions: Floats | None = None
    # Of a reference beacon's burst, the measurements that fit its listed place, once that has been judged.
    inliers: Sequence[Measurement] | None = None
    # The measurements behind its single-burst fix, for which their stations have been credited.
    credited: Sequence[Measurement] = ()

    @property
    def toa_ns(self) -> int:
        """The TOA of its first measurement."""
        return self.measurements[0].toa_ns

    def without(self, unusable: Callable[[Measurement], bool]) -> "TrackEntry":
        """The entry less those measurements, and less any that is then alone on its clock."""
        rows = [m for m in self.measurements if not unusable(m)]
        if len(rows) < 2 or rows[0].clock != rows[-1].clock:
            counts = Counter(m.clock for m in rows)
            rows = [m for m in rows if counts[m.clock] > 1]
        return self if len(rows) == len(self.measurements) else replace(self, measurements=rows)


def baselines(burst: Iterable[Measurement]) -> int:
    """How many independent pairs of satellites a burst gives. Two place a beacon; one leaves it a mirror image."""
    linked: dict[str, set[str]] = {}
    for m in burst:
        linked.setdefault(m.clock, set()).add(m.satellite)
    parts: list[set[str]] = []
    for own in linked.values():
        parts = [own.union(*(part for part in parts if part & own)), *(part for part in parts if not part & own)]
    return sum(len(part) - 1 for part in parts)


def group_bursts(measurements: Iterable[Measurement]) -> Iterator[list[Measurement]]:
    """The measurements of each burst, in order of time."""
    bursts: list[list[Measurement]] = []
    latest: dict[str, list[Measurement]] = {}
    for m in sorted(measurements, key=lambda m: m.toa_ns):
        if m.hex_id not in latest or not same_burst(latest[m.hex_id], [m]):
            latest[m.hex_id] = []
            bursts.append(latest[m.hex_id])
        latest[m.hex_id].append(m)
    return iter(bursts)


def one_for_each_link(burst: Iterable[Measurement]) -> list[Measurement]:
    """The best measurement through each satellite on each clock, with each clock's together and UTC's first.

    Two dishes on one satellite share its uplink noise, so the second adds no certainty.
    """
    best = sorted(burst, key=lambda m: (not m.host_clock, -math.hypot(m.foa_sigma_hz, m.foa_bias_sigma_hz)))
    chosen = {(m.clock, m.satellite): m for m in best}.values()
    return sorted(chosen, key=lambda m: (m.free_running, m.clock, m.host_clock, m.toa_ns))


@dataclass(eq=False)
class Track:
    """One beacon's recent bursts, oldest first."""

    entries: list[TrackEntry] = field(default_factory=list)
    # The newest fix that was sure of its place.
    place: Sighting | None = None


class Tracks:
    """Every beacon's track. An ID has several if beacons far apart send it."""

    def __init__(self) -> None:
        self._tracks: dict[str, list[Track]] = {}

    def __iter__(self) -> Iterator[Track]:
        return (track for tracks in self._tracks.values() for track in tracks if track.entries)

    def of(self, hex_id: str) -> list[Track]:
        """The tracks with that ID."""
        return self._tracks.get(hex_id, [])

    def forget(self, hex_id: str) -> None:
        """Drops the tracks with that ID."""
        self._tracks.pop(hex_id, None)

    def forget_station(self, name: str) -> None:
        """Takes a station's measurements out of every track. A place that they helped to give is in doubt again."""
        for track in self:
            kept = [entry.without(lambda m: m.station == name) for entry in track.entries]
            if any(new is not old for new, old in zip(kept, track.entries, strict=True)):
                track.entries = [TrackEntry(entry.measurements) for entry in kept if entry.measurements]
                track.place = None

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
        track = (
            min(tracks, key=lambda track: distance_from_m(measurements, track.place)) if len(tracks) > 1 else tracks[0]
        )
        credited: Sequence[Measurement] = ()
        for old in track.entries:
            if same_burst(old.measurements, measurements):
                measurements = _merged(old.measurements, measurements)
                snapshot = snapshot or old.snapshot
                track.entries = [entry for entry in track.entries if entry is not old]
                credited = old.credited
        return track, _insert(track, TrackEntry(one_for_each_link(measurements), snapshot, credited=credited))

    def move(self, burst: TrackEntry, wrong: Track, seen: Sighting) -> tuple[Track, list[TrackEntry]]:
        """Moves a burst to another track with its ID, since it came from where its own track's beacon cannot be."""
        tracks = self._tracks[burst.measurements[0].hex_id]
        wrong.entries = [entry for entry in wrong.entries if entry is not burst]
        if not (right := next((t for t in tracks if t.place and t.place.is_reachable_from(seen)), None)):
            tracks[:] = [*sorted(tracks, key=lambda track: _latest_ns([track]))[1 - _MAX_TRACKS :], right := Track()]
        return right, _insert(right, burst)


def _latest_ns(tracks: Sequence[Track]) -> int:
    return max((track.entries[-1].toa_ns for track in tracks if track.entries), default=0)


def _insert(track: Track, burst: TrackEntry) -> list[TrackEntry]:
    earlier = [old for old in track.entries if 0 < burst.toa_ns - old.toa_ns <= WINDOW_NS]
    track.entries = [*earlier, burst, *(old for old in track.entries if old.toa_ns > burst.toa_ns)]
    return [*earlier, burst]


def distance_from_m(burst: Sequence[Measurement], place: Sighting | None) -> float:
    """Roughly how far from a place the burst was sent, by its residuals there."""
    if not place:
        return np.inf
    batch = MeasurementBatch([one_for_each_link(burst)])
    residuals = batch.residuals(at_rest(to_ecef(place.lat, place.lon, 0.0)))[0][:2] * [[1], [_M_PER_MPS]]
    squares = sum(residuals[:, low:high].var(axis=1).sum() * (high - low) for low, high in batch.groups)
    return float(np.sqrt(squares / len(batch)))


def same_burst(old: Sequence[Measurement], new: Sequence[Measurement]) -> bool:
    """Whether two reports are of one burst. What one antenna hears a moment later is another beacon with that ID."""
    own = [m for m in old if m.channel in {each.channel for each in new}]
    if own:
        return abs(own[0].toa_ns - next(m for m in new if m.channel == own[0].channel).toa_ns) <= SAME_CLOCK_NS
    return abs(old[0].toa_ns - new[0].toa_ns) <= SAME_BURST_NS


def _merged(old: Sequence[Measurement], new: Sequence[Measurement]) -> list[Measurement]:
    """What a station adds late was measured against a replica of its own, which costs its TOAs some certainty."""
    channels, stations = {m.channel for m in old}, {m.station for m in old}
    added = (m for m in new if m.channel not in channels)

    def late(m: Measurement) -> bool:
        return m.station in stations and not m.free_running

    return [
        *old,
        *(replace(m, toa_sigma_s=m.toa_sigma_s * _LATE_TOA_FACTOR) if late(m) else m for m in added),
    ]
