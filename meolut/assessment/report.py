"""An assessment as records, and as tables with the requirements beside the figures."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from scipy.special import bdtr, bdtrc

from meolut.assessment import beacons, links
from meolut.assessment.beacons import OUTAGE_S, Assessment, ReferenceBurst
from meolut.assessment.links import CN0_EDGES_DBHZ, LinkAssessment, Residuals
from meolut.geo.timescale import parse_utc
from meolut.locate.tracks import SAME_BURST_NS
from meolut.records import Json
from meolut.settings.references import ReferenceBeacon

NOTES = (
    "The requirements are those of C/S T.019 for a first-generation beacon at rest, as other projects quote them. "
    "They hold within a declared coverage area, which a distant beacon may lie outside. This is no test of compliance.",
    f"Bursts are counted from a beacon's first to its last, without silences of over {OUTAGE_S / 60:.0f} minutes. "
    "A beacon that was never heard is not listed.",
    "A reference beacon's fix is calibrated by the others only. Biases are before calibration, and against the mean "
    "of the links, which no beacon can reveal. A link that lies far from the others is left out of that mean.",
    "A star marks a figure that misses its requirement. A bias, or a share of the radii, is marked only if chance in "
    "so few bursts would not explain it.",
)
_SHARES = ("detected", "located", "within_5km", "within_10km", "inside_ehe", "beyond_twice_ehe", "under_tenth_of_ehe")
_HEADINGS = ("Detected", "Located", "In 5 km", "In 10 km", "In ehe_m", "Over 2 ehe_m", "Under 0.1 ehe_m")
_RADIUS_LIMITS = {"inside_ehe": (0.93, 0.97), "beyond_twice_ehe": (0.0, 0.01), "under_tenth_of_ehe": (0.0, 0.15)}
# The least and the most of each share.
_REQUIRED = {
    "single": {"located": (0.9, 1.0), "within_5km": (0.9, 1.0)} | _RADIUS_LIMITS,
    "multi": {"detected": (0.99, 1.0), "located": (0.98, 1.0), "within_5km": (0.95, 1.0), "within_10km": (0.98, 1.0)}
    | _RADIUS_LIMITS,
}
_TOA_BIAS_S, _SCATTER_LIMITS = 2.5e-6, {"toa_sigma_s": 25e-6, "foa_sigma_hz": 0.2}
# A share of the radii misses only if chance would give it less often than this. Of 20 fixes, 95 % can only be 19.
_CHANCE = 0.025
_MARK = " *"
FOR_EVER_NS = (1 << 63) - 1


class Table(NamedTuple):
    """A table of text, for the terminal or a page."""

    title: str
    headings: Sequence[str]
    rows: list[Sequence[str]]


class Report(NamedTuple):
    """A station's whole assessment, with the bursts and residuals behind it."""

    heard: list[tuple[ReferenceBeacon, list[ReferenceBurst]]]
    residuals: Residuals | None
    beacons: list[Assessment]
    links: list[LinkAssessment]

    def tables(self) -> Iterator[Table]:
        """Yields its tables, with the requirements beside the figures."""
        for kind, title in (("single", "One burst"), ("multi", "Ten minutes")):
            rows = [_beacon_row(each, kind) for each in self.beacons]
            headings = "Beacon", "Name", "Bursts", "Fixes", "Median, m", "95 %, m", *_HEADINGS
            yield Table(
                title,
                headings,
                [*rows, ("Required", *[""] * 5, *(_in_words(_REQUIRED[kind].get(key)) for key in _SHARES))],
            )
        bands = [f"{low:g} to {high:g} dB-Hz" for low, high in pairwise(CN0_EDGES_DBHZ)]
        bands[0], bands[-1] = f"Under {CN0_EDGES_DBHZ[1]:g} dB-Hz", f"Over {CN0_EDGES_DBHZ[-2]:g} dB-Hz"
        for of in ("satellite", "antenna") if self.links else ():
            rows = [_link_row(each) for each in self.links if each["of"] == of]
            required = "Required", "", f"{1e6 * _TOA_BIAS_S:g}", "", "", _scatter(_SCATTER_LIMITS), "", ""
            yield Table(
                f"By {of}: bias, then scatter in µs / Hz",
                (of.title(), "Rows", "TOA, µs", "FOA, Hz", *bands),
                [*rows, required],
            )


def _in_words(limits: tuple[float, float] | None) -> str:
    low, high = (f"{100 * limit:g}" for limit in limits or (0, 0))
    return (
        "" if not limits else f"under {high} %" if low == "0" else f"{low} %" if high == "100" else f"{low} to {high} %"
    )


def _figures(each: Assessment, kind: str) -> Json:
    return dict(each["single"] if kind == "single" else each["multi"])


def _beacon_misses(each: Assessment) -> Iterator[str]:
    for kind, required in _REQUIRED.items():
        values = _figures(each, kind)
        for key, (low, high) in required.items():
            if values[key] is None or low <= values[key] <= high:
                continue
            count, hits = values["fixes"], round(values[key] * values["fixes"])
            chance = bdtr(hits, count, low) if values[key] < low else bdtrc(hits - 1, count, high)
            if key not in _RADIUS_LIMITS or chance < _CHANCE:
                yield f"{kind}.{key}"


def _link_misses(each: LinkAssessment) -> Iterator[str]:
    bands: list[Json] = [dict(band) for band in each["scatter"]]
    # The bias is a mean of noisy residuals, and the median link's is too.
    noise_s = max((band["toa_sigma_s"] for band in bands), default=_SCATTER_LIMITS["toa_sigma_s"])
    if abs(each["toa_bias_s"]) > _TOA_BIAS_S + 3 * noise_s / each["measurements"] ** 0.5:
        yield "toa_bias_s"
    for band in (band for band in bands if band["from_dbhz"] == CN0_EDGES_DBHZ[1]):
        yield from (key for key, limit in _SCATTER_LIMITS.items() if band[key] > limit)


def _scatter(band: Mapping[str, Any]) -> str:
    return f"{1e6 * band['toa_sigma_s']:.1f} / {band['foa_sigma_hz']:.3f}"


def _beacon_row(each: Assessment, kind: str) -> Sequence[str]:
    values = _figures(each, kind)
    return (
        *(each["hex_id"], each["name"] or "", str(each["bursts"]), str(values["fixes"])),
        *("-" if values[key] is None else f"{values[key]:.0f}" for key in ("median_m", "p95_m")),
        *(
            "-" if values[key] is None else f"{100 * values[key]:.1f} %" + _MARK * (f"{kind}.{key}" in each["misses"])
            for key in _SHARES
        ),
    )


def _link_row(each: LinkAssessment) -> Sequence[str]:
    scatter = {band["from_dbhz"]: _scatter(band) for band in each["scatter"]}
    if _SCATTER_LIMITS.keys() & each["misses"]:
        scatter[CN0_EDGES_DBHZ[1]] += _MARK
    bias = f"{1e6 * each['toa_bias_s']:+.1f}" + _MARK * ("toa_bias_s" in each["misses"]), f"{each['foa_bias_hz']:+.3f}"
    return each["name"], str(each["measurements"]), *bias, *(scatter.get(low, "-") for low in CN0_EDGES_DBHZ[:-1])


def _bursts(records: Iterable[Json]) -> list[ReferenceBurst]:
    bursts: list[ReferenceBurst] = []
    timed = ((parse_utc(r.get("toa") or r["time"]), r) for r in records if r.get("toa") or r.get("time"))
    for time_ns, record in sorted(timed, key=lambda pair: pair[0]):
        if not bursts or time_ns - bursts[-1].time_ns > SAME_BURST_NS:
            bursts.append(ReferenceBurst(time_ns, [], []))
        if record["type"] == "measurement":
            bursts[-1].measurements.append(record)
        elif record["type"] == "fix":
            bursts[-1].fixes[:] = [*(fix for fix in bursts[-1].fixes if fix["kind"] != record["kind"]), record]
    return bursts


def assess(
    references: Iterable[ReferenceBeacon], records: Iterable[Json], span_ns: tuple[int, int] = (0, FOR_EVER_NS)
) -> Report:
    """The assessment of a station from its detections, measurements and fixes, in any order.

    Other beacons are ignored, and so are bursts outside `span_ns`.
    """
    known = {beacon.hex_id: (beacon, list[Json]()) for beacon in references}
    for record in records:
        if record.get("hex_id") in known and record["type"] in ("detection", "measurement", "fix"):
            known[record["hex_id"]][1].append(record)
    heard = [
        (beacon, bursts)
        for beacon, own in known.values()
        if (bursts := [b for b in _bursts(own) if span_ns[0] <= b.time_ns <= span_ns[1]])
    ]
    found = links.residuals(heard)
    report = Report(heard, found, [beacons.assess(*each) for each in heard], list(links.assess(found)) if found else [])
    for beacon_row in report.beacons:
        beacon_row["misses"] += _beacon_misses(beacon_row)
    for link_row in report.links:
        link_row["misses"] += _link_misses(link_row)
    return report
