"""Each beacon's last ten minutes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from meolut.arrays import Floats
from meolut.geo.timescale import NS
from meolut.observables.snapshot import CafSnapshot
from meolut.records import Measurement

WINDOW_NS = 600 * NS
# Paths to the satellites differ by 25 ms at most, and no beacon repeats within seconds.
SAME_BURST_NS = 2 * NS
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
        if m.hex_id not in latest or m.toa_ns - latest[m.hex_id][0].toa_ns > SAME_BURST_NS:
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


class Tracks:
    def __init__(self) -> None:
        self._tracks: dict[str, list[TrackEntry]] = {}

    def __iter__(self) -> Iterator[list[TrackEntry]]:
        return iter(self._tracks.values())

    def add(self, measurements: Sequence[Measurement], snapshot: CafSnapshot | None = None) -> list[TrackEntry]:
        """Put a burst on its beacon's track, merged with any earlier report of it. Returns the track up to it."""
        if not measurements:
            return []
        for old in self._tracks.get(measurements[0].hex_id, []):
            if abs(old.toa_ns - measurements[0].toa_ns) <= SAME_BURST_NS:
                measurements, snapshot = _merged(old.measurements, measurements), snapshot or old.snapshot
        burst = TrackEntry(one_for_each_satellite(measurements), snapshot)
        while self._tracks and self._tracks[oldest := next(iter(self._tracks))][-1].toa_ns < burst.toa_ns - WINDOW_NS:
            del self._tracks[oldest]
        # Taken out and put back, so that the tracks stay in order of their latest burst.
        track = self._tracks.pop(measurements[0].hex_id, [])
        earlier = [old for old in track if SAME_BURST_NS < burst.toa_ns - old.toa_ns <= WINDOW_NS]
        later = [old for old in track if old.toa_ns - burst.toa_ns > SAME_BURST_NS]
        self._tracks[measurements[0].hex_id] = [*earlier, burst, *later]
        return [*earlier, burst]


def _merged(old: Sequence[Measurement], new: Sequence[Measurement]) -> list[Measurement]:
    """What a station adds late was measured against a replica of its own, which costs its TOAs some certainty."""
    channels, stations = {m.channel for m in old}, {m.station for m in old}
    added = (m for m in new if m.channel not in channels)
    return [
        *old,
        *(replace(m, toa_sigma_s=m.toa_sigma_s * _LATE_TOA_FACTOR) if m.station in stations else m for m in added),
    ]
