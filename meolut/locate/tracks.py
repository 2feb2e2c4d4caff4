"""Keeps each beacon's last ten minutes, and gives the fixes for every new burst."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from meolut.geo.surface import Surface
from meolut.geo.timescale import NS
from meolut.locate import hypotheses
from meolut.locate.fix import report
from meolut.locate.window import Window
from meolut.records import Fix, Measurement

WINDOW_NS = 600 * NS
# Paths to the satellites differ by 25 ms at most, and no beacon repeats within seconds.
SAME_BURST_NS = NS // 4
# Bounds a fix's cost when a beacon sends every 5 s; the bursts kept are spread over the window.
_MAX_MEASUREMENTS = 240

Burst = list[Measurement]


def group_bursts(measurements: Iterable[Measurement]) -> Iterator[Burst]:
    """In order of time."""
    bursts: list[Burst] = []
    latest: dict[str, Burst] = {}
    for m in sorted(measurements, key=lambda m: m.toa_ns):
        if m.hex_id not in latest or m.toa_ns - latest[m.hex_id][0].toa_ns > SAME_BURST_NS:
            latest[m.hex_id] = []
            bursts.append(latest[m.hex_id])
        latest[m.hex_id].append(m)
    return iter(bursts)


def _one_for_each_satellite(burst: Sequence[Measurement]) -> Burst:
    """Two antennas on one satellite share its uplink noise, so the second adds no certainty."""
    best = sorted(burst, key=lambda m: -np.hypot(m.foa_sigma_hz, m.foa_bias_sigma_hz))
    return sorted({m.satellite: m for m in best}.values(), key=lambda m: m.toa_ns)


class Locator:
    def __init__(self, surface: Surface | None = None) -> None:
        self._surface = surface or Surface()
        self._tracks: dict[str, list[Burst]] = {}

    def add(self, measurements: Sequence[Measurement], time_ns: int | None = None) -> list[Fix]:
        """Takes one burst. With two satellites it gives a `single` fix only if just one place fits."""
        burst = _one_for_each_satellite([m for m in measurements if not m.host_clock])
        if len(burst) < 2:
            return []
        time_ns = time_ns or burst[0].toa_ns
        self._forget(time_ns - WINDOW_NS)
        # Taken out and put back, so that the tracks stay in order of their latest burst.
        track = self._tracks.pop(burst[0].hex_id, [])
        track = [old for old in track if SAME_BURST_NS < burst[0].toa_ns - old[0].toa_ns <= WINDOW_NS]
        self._tracks[burst[0].hex_id] = track = [*track, burst]
        single = self._fix("single", time_ns, [burst])
        if single and len(burst) == 2 and single.candidates:
            single = None
        multi = self._fix("multi", time_ns, _thinned(track)) if len(track) >= 2 else None
        return [fix for fix in (single, multi) if fix]

    def _forget(self, before_ns: int) -> None:
        while self._tracks and self._tracks[oldest := next(iter(self._tracks))][-1][0].toa_ns < before_ns:
            del self._tracks[oldest]

    def _fix(self, kind: str, time_ns: int, bursts: list[Burst]) -> Fix | None:
        window = Window(bursts)
        found = hypotheses.weigh(window, self._surface)
        # A beacon that has turned or stopped fits no straight track; its newer bursts may.
        if len(bursts) > 1 and not (found and hypotheses.fits(window, found[0].solution, 1e-6)):
            return self._fix(kind, time_ns, bursts[len(bursts) // 2 :]) if len(bursts) + len(bursts[-1]) > 4 else None
        return report(kind, time_ns, window, found) if found else None


def _thinned(track: list[Burst]) -> list[Burst]:
    count = max(_MAX_MEASUREMENTS * len(track) // sum(map(len, track)), 2)
    return [track[round(at)] for at in np.linspace(0, len(track) - 1, min(count, len(track)))]
