"""How often each reference beacon was heard and located, and how well."""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from meolut.arrays import Array, Floats
from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS, format_utc
from meolut.records import VERSION, Json
from meolut.settings.references import ReferenceBeacon

_SPAN_S = 600
# A longer silence is taken to mean that no satellite joined the beacon and the station, or that the station was off.
OUTAGE_S = 1200.0


class ReferenceBurst(NamedTuple):
    """One burst: its time, and its measurements and fixes as records."""

    time_ns: int
    measurements: list[Json]
    fixes: list[Json]


class Figures(TypedDict):
    """Detection and accuracy figures for one kind of fix.

    Shares run from 0 to 1, and are None with nothing to count.
    """

    detected: float | None
    located: float | None
    fixes: int
    median_m: float | None
    p95_m: float | None
    within_5km: float | None
    within_10km: float | None
    inside_ehe: float | None
    beyond_twice_ehe: float | None
    under_tenth_of_ehe: float | None


class Assessment(TypedDict):
    """The `assessment` record of one reference beacon."""

    type: str
    version: int
    hex_id: str
    name: str | None
    first_time: str
    last_time: str
    period_s: float | None
    bursts: int
    expected_bursts: int | None
    single: Figures
    multi: Figures
    # The figures that miss their requirements, such as `single.within_5km`.
    misses: list[str]


def errors_m(beacon: ReferenceBeacon, fixes: Sequence[Json]) -> Floats:
    """The distance of each fix from the beacon's listed position."""
    return np.array([distance_m(fix["lat"], fix["lon"], beacon.lat, beacon.lon) for fix in fixes])


def _period_s(beacon: ReferenceBeacon, gaps_s: Floats) -> float | None:
    """The beacon's listed period, or else the shortest common gap between its bursts."""
    if beacon.period_s or len(gaps_s) < 3:
        return beacon.period_s
    return float(np.mean(gaps_s[gaps_s < 1.3 * np.quantile(gaps_s, 0.15)]))


def _figures(beacon: ReferenceBeacon, fixes: Sequence[Json], detected: float | None, located: float | None) -> Figures:
    missed_m = errors_m(beacon, fixes)
    radii_m = np.array([fix["ehe_m"] for fix in fixes])

    def share(which: Array) -> float | None:
        return float(np.mean(which)) if fixes else None

    return {
        "detected": detected,
        "located": located,
        "fixes": len(fixes),
        "median_m": float(np.median(missed_m)) if fixes else None,
        "p95_m": float(np.quantile(missed_m, 0.95)) if fixes else None,
        "within_5km": share(missed_m <= 5e3),
        "within_10km": share(missed_m <= 10e3),
        "inside_ehe": share(missed_m <= radii_m),
        "beyond_twice_ehe": share(missed_m > 2 * radii_m),
        "under_tenth_of_ehe": share(missed_m < 0.1 * radii_m),
    }


def assess(beacon: ReferenceBeacon, bursts: Sequence[ReferenceBurst]) -> Assessment:
    """The assessment of a reference beacon from its bursts, which are in order of time and not empty."""
    time_s = np.array([(burst.time_ns - bursts[0].time_ns) / NS for burst in bursts])
    gaps_s = np.diff(time_s)
    period_s, expected = _period_s(beacon, gaps_s), None
    if period_s and len(gaps_s):
        expected = 1 + int(np.where(gaps_s > OUTAGE_S, 1, np.maximum(np.rint(gaps_s / period_s), 1)).sum())
    # The spans of ten minutes run on through a gap, and close up over an outage.
    spans = (np.cumsum([0, *np.where(gaps_s > OUTAGE_S, 0, gaps_s)]) // _SPAN_S).astype(int)
    fixes = {kind: [fix for b in bursts for fix in b.fixes if fix["kind"] == kind] for kind in ("single", "multi")}
    with_fix = {span for span, burst in zip(spans, bursts, strict=True) if burst.fixes}
    count = int(spans[-1]) + 1
    return {
        "type": "assessment",
        "version": VERSION,
        "hex_id": beacon.hex_id,
        "name": beacon.name,
        "first_time": format_utc(bursts[0].time_ns),
        "last_time": format_utc(bursts[-1].time_ns),
        "period_s": period_s,
        "bursts": len(bursts),
        "expected_bursts": expected,
        "single": _figures(
            beacon,
            fixes["single"],
            len(bursts) / expected if expected else None,
            len(fixes["single"]) / (expected or len(bursts)),
        ),
        "multi": _figures(beacon, fixes["multi"], len(set(spans)) / count if expected else None, len(with_fix) / count),
        "misses": [],
    }
