"""A beacon's bursts, fixes and handling as one page to print."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from meolut.beacon.explain import degrees_minutes
from meolut.records import Json

_STYLE = """body { font: 11pt/1.4 system-ui, sans-serif; max-width: 50em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; width: 100%; font-size: 9.5pt } tr { break-inside: avoid }
th, td { text-align: left; vertical-align: top; padding: 2px 10px 2px 0; border-bottom: 1px solid #ccc }
td { white-space: pre-wrap; overflow-wrap: break-word } h2 { font-size: 12pt; break-after: avoid }"""


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<h2>{title}</h2><table><thead><tr>{head}</tr></thead>\n{body}</table>" if body else ""


def _utc(time: str) -> str:
    return time[:19].replace("T", "\u00a0")


def _where(fix: Json | None) -> str:
    if not fix:
        return "no fix"
    places = [
        f"{degrees_minutes(p['lat'], p['lon'])}, 95 % within {math.ceil(p['ehe_m'] / 10) / 100} km"
        + (f", {p['probability']:.0%} likely" if fix["candidates"] else "")
        for p in fix["candidates"] or [fix]
    ]
    source = f"{fix['bursts']} burst(s), {(fix.get('motion_class') or fix['motion']).replace('_', ' ')}"
    places += filter(None, [fix.get("setup_note")])
    return "\n".join([*places, source + ", calibrated" * fix["calibrated"] + ", ID shared" * fix.get("shared_id", 0)])


def _burst_row(burst: Json) -> list[str]:
    fixes = {fix["kind"]: fix for fix in burst["fixes"]}
    residuals = [
        f"{each['satellite']} {1e6 * each['toa_s']:+.1f} µs {each['foa_hz']:+.2f} Hz".replace(" ", "\u00a0")
        for each in fixes.get("single", {}).get("residuals", [])
    ]
    detection = burst["detection"]
    heard = f"{_utc(detection['time'])}\n{detection['cn0_dbhz']:.0f} dB-Hz, {detection['validation'].replace('_', ' ')}"
    return [
        heard,
        _where(fixes.get("single")),
        _where(fixes["multi"]) if "multi" in fixes else "",
        "\n".join(residuals),
    ]


def render(beacon: Json, bursts: Sequence[Json], alerts: Sequence[Json], actions: Sequence[Json]) -> str:
    """The page for a beacon, whose `bursts` come newest first."""
    fixes = [max(burst["fixes"], key=lambda fix: fix["bursts"]) for burst in bursts if burst["fixes"]]
    events = [(a["time"], f"alert: {a['kind']}", a["station"], "") for a in alerts]
    events += [(a["time"], a["action"].replace("_", " "), a["name"], a["note"]) for a in actions]
    title = f"Beacon {escape(beacon['hex_id'])}"
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
            f"<h1>{title}</h1><p>From meolut, which is not a commissioned Cospas-Sarsat station. Times are UTC.</p>",
            _table("Last position", (), [(_utc(fix["time"]), _where(fix)) for fix in fixes[:1]] or [("no fix",)]),
            _table("Identity", (), [*beacon["identity"], ("Message", beacon["detection"]["message"])]),
            _table("Alerts and handling", ("Time", "What", "By", "Note"), [(_utc(t), *e) for t, *e in sorted(events)]),
            _table("Bursts", ("Heard", "From it alone", "From its track", "Residuals"), map(_burst_row, bursts[::-1])),
            "</html>",
        ]
    )
