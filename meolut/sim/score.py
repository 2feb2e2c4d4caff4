"""Holds a run's records against a simulation's truth. The receiver never imports this."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import distance_m
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json


@dataclass
class Outcome:
    """One burst that was sent, and the records that belong to it."""

    sent: Json
    records: dict[str, list[Json]] = field(default_factory=lambda: defaultdict(list))

    def error_m(self, kind: str) -> float:
        """The error of its fix of that kind, which is infinite if there is none."""
        fixes = self.records[kind]
        return distance_m(self.sent["lat"], self.sent["lon"], fixes[0]["lat"], fixes[0]["lon"]) if fixes else np.inf


def read_truth(path: Path) -> list[Json]:
    """The objects in a JSON Lines file."""
    return [json.loads(line) for line in path.read_text().splitlines()]


def attribute(truth: Sequence[Json], records: Iterable[Json], late_s: float = 0.0) -> tuple[list[Outcome], list[Json]]:
    """Each burst's outcome, and the records that match no burst. The station's clock may be `late_s` out."""
    outcomes = [Outcome(sent) for sent in truth]
    strays: list[Json] = []
    by_beacon = defaultdict(list)
    for outcome in outcomes:
        by_beacon[outcome.sent["hex_id"]].append((parse_utc(outcome.sent["time"]), outcome))
    for record in records:
        if record["type"] in ("detection", "measurement", "fix"):
            time_ns = parse_utc(record.get("toa") or record["time"])
            near = [
                outcome for at_ns, outcome in by_beacon[record["hex_id"]] if abs(time_ns - at_ns) < NS * (0.5 + late_s)
            ]
            (near[0].records[record.get("kind") or record["type"]] if near else strays).append(record)
    return outcomes, strays


def protected_bits_agree(reported: str, sent: str) -> bool:
    """Whether a reported message is the one sent, in the bits that a BCH code protects."""
    if len(reported) != 22:
        return reported == sent
    return (int(reported, 16) ^ int(sent[:22], 16)) < 64


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan


def decoding_figures(outcomes: Sequence[Outcome], strays: Sequence[Json]) -> dict[str, float]:
    """The share of bursts that were decoded, and the numbers of false and duplicate detections."""
    heard = [([d["message"] for d in o.records["detection"]], o.sent["message"]) for o in outcomes]
    return {
        "bursts": len(outcomes),
        "decoded": sum(sent in messages for messages, sent in heard) / max(len(outcomes), 1),
        "false": len(strays) + sum(not protected_bits_agree(m, sent) for messages, sent in heard for m in messages),
        "duplicates": sum(len(messages[1:]) for messages, _ in heard),
    }


def _mistaken(pairs: Sequence[tuple[Json, Json]], errors: Floats) -> int:
    """Measurements that name a satellite by which the burst did not come, or are another satellite's copy."""
    if not pairs:
        return 0
    far = (np.abs(errors - np.median(errors, axis=0)) > (5e-4, 8.0)).any(axis=1)
    return int(np.sum(far | [m["satellite"] != link["satellite"] for m, link in pairs]))


def measurement_figures(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """The share of links that were measured, and their errors against the bounds."""
    errors, ratios, mistaken = [], [], 0
    for outcome, station in ((o, s) for o in outcomes for s in {m.get("station") for m in o.records["measurement"]}):
        # Where one antenna hears them all, its links differ by their satellite.
        links = outcome.sent["links"]
        links = [link for link in links if link.get("station") == station] or links
        pairs = [
            (m, min(own, key=lambda link: link["satellite"] != m["satellite"]))
            for m in outcome.records["measurement"]
            if m.get("station") == station and (own := [link for link in links if link["antenna"] == m["antenna"]])
        ]
        own = [((parse_utc(m["toa"]) - parse_utc(k["toa"])) / NS, m["foa_hz"] - k["foa_hz"]) for m, k in pairs]
        errors += own
        mistaken += _mistaken(pairs, np.array(own))
        if len(own) > 1:
            bounds = np.array([(k["toa_bound_s"], k["foa_bound_hz"]) for _, k in pairs])
            differences = own - np.average(own, axis=0, weights=bounds**-2)
            ratios += list(differences / bounds * np.sqrt(len(own) / (len(own) - 1)))
    return {
        "measured": len(errors) / max(sum(len(o.sent["links"]) for o in outcomes), 1),
        "mistaken": mistaken / max(len(errors), 1),
        "toa_rms_us": 1e6 * _rms([error[0] for error in errors]),
        "foa_rms_hz": _rms([error[1] for error in errors]),
        "tdoa_vs_bound": _rms([ratio[0] for ratio in ratios]),
        "fdoa_vs_bound": _rms([ratio[1] for ratio in ratios]),
    }


def fix_figures(outcomes: Sequence[Outcome], kind: str) -> dict[str, float]:
    """The errors and the coverage of the fixes of one kind."""
    if not outcomes:
        return {}
    errors_m = np.array([outcome.error_m(kind) for outcome in outcomes])
    found = np.isfinite(errors_m)
    bounds_m = np.array([o.sent["bound_m" if kind == "single" else "multi_bound_m"] for o in outcomes])
    radii_m = np.array([o.records[kind][0]["ehe_m"] for o in outcomes if o.records[kind]])
    figures = {
        "located": found.mean(),
        "within_5km": np.mean(errors_m <= 5000),
        "median_m": np.quantile(errors_m, 0.5, method="inverted_cdf"),
        "p95_m": np.quantile(errors_m, 0.95, method="inverted_cdf"),
        "vs_bound": _rms(list((errors_m / bounds_m)[found])),
        "inside_ehe": np.mean(errors_m[found] <= radii_m) if found.any() else np.nan,
        "median_ehe_m": np.median(radii_m) if found.any() else np.nan,
    }
    return {f"{kind}_{name}": float(value) for name, value in figures.items()}


def figures(outcomes: Sequence[Outcome], strays: Sequence[Json] = ()) -> dict[str, float]:
    """All the figures of a run. Those of `multi` fixes are for each beacon's last burst."""
    last = list({outcome.sent["hex_id"]: outcome for outcome in outcomes}.values())
    fixes = fix_figures(outcomes, "single") | fix_figures(last, "multi")
    return decoding_figures(outcomes, strays) | measurement_figures(outcomes) | fixes


def score(truth: Path, records: Iterable[Json]) -> dict[str, float]:
    """All the figures of a run's records against a truth file."""
    return figures(*attribute(read_truth(truth), records))
