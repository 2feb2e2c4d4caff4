"""A beacon's bursts, fixes and handling as one page to print."""

import math
from collections.abc import Sequence

from meolut.beacon.explain import degrees_minutes
from meolut.records import Json
from meolut.services.archive.pages import page, table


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
    last = [(_utc(fix["time"]), _where(fix)) for fix in fixes[:1]] or [("", "no fix")]
    tables = [
        table("Last position", (), last + [("Place", place["text"]) for place in filter(None, [beacon.get("place")])]),
        table("Identity", (), [*beacon["identity"], ("Message", beacon["detection"]["message"])]),
        table("Alerts and handling", ("Time", "What", "By", "Note"), [(_utc(t), *e) for t, *e in sorted(events)]),
        table("Bursts", ("Heard", "From it alone", "From its track", "Residuals"), map(_burst_row, bursts[::-1])),
    ]
    return page(f"Beacon {beacon['hex_id']}", tables)
