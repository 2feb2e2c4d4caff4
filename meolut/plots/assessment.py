"""An assessment as one HTML page that needs nothing else."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from meolut.assessment.beacons import errors_m
from meolut.assessment.links import Residuals
from meolut.assessment.report import NOTES, Report, Table
from meolut.geo.timescale import parse_utc

_STYLE = """
body { font: 13px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .25rem .5rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #d8dde3 }
th { white-space: normal; vertical-align: bottom } tr > :first-child { text-align: left }
tbody tr:last-child { background: #eef2f6; font-weight: 600 } img { max-width: 100% }"""


def _image(figure: Figure, about: str) -> str:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(data := io.BytesIO(), format="png", dpi=90)
    return f'<p><img alt="{about}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"></p>'


def _errors(report: Report) -> str:
    figure = Figure((12, 4.2), layout="constrained")
    over_time, shares, radii = figure.subplots(1, 3, width_ratios=(3, 2, 2))
    for beacon, bursts in report.heard:
        if fixes := [fix for burst in bursts for fix in burst.fixes if fix["kind"] == "single"]:
            missed_km = errors_m(beacon, fixes) / 1e3
            times = np.array([parse_utc(fix["time"]) for fix in fixes], "datetime64[ns]")
            over_time.plot(times, missed_km, ".", markersize=4, label=beacon.hex_id)
            shares.step(
                [*np.sort(missed_km)[:1], *np.sort(missed_km)], np.linspace(0, 100, len(fixes) + 1), where="post"
            )
            radii.plot([fix["ehe_m"] / 1e3 for fix in fixes], missed_km, ".", markersize=4)
    if not over_time.lines:
        return ""
    over_time.set(yscale="log", xlabel="UTC", ylabel="error of one burst, km")
    over_time.tick_params(axis="x", labelrotation=25)
    shares.set(xscale="log", xlabel="error, km; the cross is the requirement", ylabel="share of fixes within it, %")
    shares.plot(5, 90, "kx")
    radii.set(xscale="log", yscale="log", xlabel="ehe_m, km; 95 % should lie under the line", ylabel="error, km")
    radii.plot(radii.get_xlim(), radii.get_xlim(), "k", linewidth=0.8)
    figure.legend(loc="outside upper center", ncols=6, fontsize="small", frameon=False, markerscale=3)
    return _image(figure, "Each reference beacon's errors: over time, as a distribution, and against the radius")


def _links(found: Residuals) -> str:
    figure = Figure((12, 4.2), layout="constrained")
    for axes, values, scale, label in zip(
        figure.subplots(1, 2), found.values, (1e6, 1), ("TOA, µs", "FOA, Hz"), strict=True
    ):
        for name in sorted(set(found.satellites)):
            own = found.satellites == name
            axes.plot(found.cn0_dbhz[own], scale * values[own], ".", markersize=3, label=name if scale == 1 else None)
        axes.set(xlabel="C/N0, dB-Hz", ylabel=f"error in {label}")
    for text in figure.legend(
        loc="outside upper center", ncols=12, fontsize="small", frameon=False, markerscale=3
    ).texts:
        text.set_parse_math(False)
    return _image(figure, "Each satellite's errors in TOA and FOA against C/N0")


def _table(table: Table) -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    head = row(table.headings, "th")
    return f"<h2>{escape(table.title)}</h2><div><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"


def write(path: Path, report: Report, source: str) -> None:
    """Writes the assessment's page. `source` names the file that was assessed."""
    first = min(each["first_time"] for each in report.beacons)
    last = max(each["last_time"] for each in report.beacons)
    tables = list(map(_table, report.tables()))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>Station assessment</title><style>{_STYLE}</style><h1>Station assessment</h1>",
        f"<p>{escape(source)}, from {first[:19].replace('T', ' ')} to {last[:19].replace('T', ' ')} UTC.</p>",
        *(f"<p>{escape(note)}</p>" for note in NOTES),
        *(*tables[:2], _errors(report), *tables[2:], _links(report.residuals) if report.residuals else ""),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(parts), "utf-8")
