"""An assessment as records, and as tables with the requirements beside the figures."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from meolut.assessment import beacons, links
from meolut.assessment.beacons import OUTAGE_S, Assessment, Figures, ReferenceBurst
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
    "of all links, which no beacon can reveal.",
)
_SHARES = ("detected", "located", "within_5km", "within_10km", "inside_ehe", "beyond_twice_ehe", "under_tenth_of_ehe")
_HEADINGS = ("Detected", "Located", "In 5 km", "In 10 km", "In ehe_m", "Over 2 ehe_m", "Under 0.1 ehe_m")
_RADIUS_LIMITS = ("93 to 97 %", "under 1 %", "under 15 %")
_REQUIRED = {
    "single": ("", "90 %", "90 %", "", *_RADIUS_LIMITS),
    "multi": ("99 %", "98 %", "95 %", "98 %", *_RADIUS_LIMITS),
}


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
            rows: list[Sequence[str]] = [
                _beacon_row(each, each["single"] if kind == "single" else each["multi"]) for each in self.beacons
            ]
            headings = "Beacon", "Name", "Bursts", "Fixes", "Median, m", "95 %, m", *_HEADINGS
            yield Table(title, headings, [*rows, ("Required", *[""] * 5, *_REQUIRED[kind])])
        bands = [f"{low:g} to {high:g} dB-Hz" for low, high in pairwise(CN0_EDGES_DBHZ)]
        bands[0], bands[-1] = f"Under {CN0_EDGES_DBHZ[1]:g} dB-Hz", f"Over {CN0_EDGES_DBHZ[-2]:g} dB-Hz"
        for of in ("satellite", "antenna") if self.links else ():
            rows = [_link_row(each) for each in self.links if each["of"] == of]
            required = "Required", "", "2.5", "", "", "25 / 0.200", "", ""
            yield Table(
                f"By {of}: bias, then scatter in µs / Hz",
                (of.title(), "Rows", "TOA, µs", "FOA, Hz", *bands),
                [*rows, required],
            )


def _beacon_row(each: Assessment, figures: Figures) -> Sequence[str]:
    values: Json = dict(figures)
    return (
        *(each["hex_id"], each["name"] or "", str(each["bursts"]), str(figures["fixes"])),
        *("-" if values[key] is None else f"{values[key]:.0f}" for key in ("median_m", "p95_m")),
        *("-" if values[key] is None else f"{100 * values[key]:.1f} %" for key in _SHARES),
    )


def _link_row(each: LinkAssessment) -> Sequence[str]:
    scatter = {s["from_dbhz"]: f"{1e6 * s['toa_sigma_s']:.1f} / {s['foa_sigma_hz']:.3f}" for s in each["scatter"]}
    bias = f"{1e6 * each['toa_bias_s']:+.1f}", f"{each['foa_bias_hz']:+.3f}"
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


def assess(references: Iterable[ReferenceBeacon], records: Iterable[Json]) -> Report:
    """The assessment of a station from its detections, measurements and fixes, in any order.

    Other beacons are ignored.
    """
    known = {beacon.hex_id: (beacon, list[Json]()) for beacon in references}
    for record in records:
        if record.get("hex_id") in known and record["type"] in ("detection", "measurement", "fix"):
            known[record["hex_id"]][1].append(record)
    heard = [(beacon, bursts) for beacon, own in known.values() if (bursts := _bursts(own))]
    found = links.residuals(heard)
    return Report(heard, found, [beacons.assess(*each) for each in heard], list(links.assess(found)) if found else [])
