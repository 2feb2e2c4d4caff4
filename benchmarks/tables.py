"""The rows of the accuracy tables."""

from collections import Counter
from collections.abc import Sequence

from benchmarks.harness import row
from meolut.sim import score
from meolut.sim.score import Outcome

COLUMNS = ("Case", "Fixes", "Located", "Median, m", "95 %, m", "vs bound", "Inside ehe_m", "Median ehe_m", "Also")


def line(name: str, outcomes: Sequence[Outcome], kind: str, also: str = "") -> None:
    figures = score.fix_figures(outcomes, kind)
    keys = ("located", "median_m", "p95_m", "vs_bound", "inside_ehe", "median_ehe_m")
    row(name, len(outcomes), *(figures[f"{kind}_{key}"] for key in keys), also)


def from_burst(outcomes: Sequence[Outcome], first: int, last: int = 99) -> list[Outcome]:
    """Each beacon's bursts with those numbers."""
    seen: Counter[str] = Counter()
    kept = []
    for outcome in outcomes:
        seen[outcome.sent["hex_id"]] += 1
        kept += [outcome] * (first <= seen[outcome.sent["hex_id"]] <= last)
    return kept
