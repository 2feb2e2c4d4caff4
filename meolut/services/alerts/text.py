"""An alert as a duty officer reads it."""

import math

from meolut.beacon.explain import degrees_minutes, explain, kind_of_beacon
from meolut.records import Json
from meolut.services.archive.alerts import Alert

TITLES = {
    "new": "New distress beacon",
    "position": "First position",
    "confirmed": "Beacon confirmed by a second burst",
    "better": "Better position",
    "moved": "The beacon has moved",
    "conflict": "Position conflict: the beacon's own position disagrees with the fix",
    "cancelled": "The beacon has cancelled its alert",
}


def _place(place: Json) -> str:
    radius = f"{math.ceil(place['ehe_m'] / 100) / 10} km ({math.ceil(place['ehe_m'] / 185.2) / 10} NM)"
    return (
        f"{degrees_minutes(place['lat'], place['lon'])} ({place['lat']:.5f}, {place['lon']:.5f}), 95 % within {radius}"
    )


def _fix_lines(fix: Json | None) -> list[tuple[str, str]]:
    if not fix:
        return [("Position", "none yet")]
    lines = [(f"Position, {c['probability']:.0%} likely", _place(c)) for c in fix["candidates"]] or [
        ("Position", _place(fix))
    ]
    lines.append(("From", f"{fix['bursts']} burst(s) through {' '.join(fix['satellites'])}"))
    if fix["velocity_en_mps"]:
        east, north = fix["velocity_en_mps"]
        motion = (
            f"{math.hypot(east, north) / 0.5144:.1f} knots towards {math.degrees(math.atan2(east, north)) % 360:03.0f}"
        )
    else:
        motion = "none seen" if fix["motion"] == "static" else "cannot be told; the radius allows for it"
    if kind := fix.get("motion_class"):
        motion += f"; {kind.replace('_', ' ')}, {fix['motion_probabilities'][kind]:.0%} likely"
    lines.append(("Motion", motion))
    if fix["encoded"]:
        lines.append(
            ("Beacon's own position", f"{fix['encoded']}, {fix['encoded_distance_m'] / 1e3:.1f} km from the fix")
        )
    return lines


def as_text(alert: Alert) -> str:
    lines = [
        ("Time", f"{alert['time'][:19].replace('T', ' ')} UTC"),
        ("Confirmed", "yes" if alert["confirmed"] else "not yet"),
        *[("Shared ID", f"beacons far apart send this ID; this is incident {alert.get('incident')}")]
        * alert.get("shared_id", False),
        *_fix_lines(alert["fix"]),
        *explain(alert["beacon"], alert["detection"]["corrected_bits"]),
        ("Message", alert["detection"]["message"]),
        ("Station", f"{alert['station']} (not a commissioned Cospas-Sarsat station)"),
        ("Alert ID", alert["id"]),
    ]
    width = max(len(label) for label, _ in lines)
    return "\n".join([TITLES[alert["kind"]].upper(), "", *(f"{label:{width}}  {value}" for label, value in lines), ""])


def as_brief(alert: Alert) -> str:
    """For a phone, which may cut it short: what matters most comes first."""
    facts = alert["beacon"]
    return "\n".join(
        [
            *(f"{label}: {value}" for label, value in _fix_lines(alert["fix"]) if label.startswith("Position")),
            f"{alert['time'][:19].replace('T', ' ')} UTC, {'confirmed' if alert['confirmed'] else 'not yet confirmed'}",
            f"{kind_of_beacon(facts)}, {facts['country_name'] or facts['country']}",
            *["Beacons far apart send this ID"] * alert.get("shared_id", False),
            f"Heard by {alert['station']} (not a commissioned Cospas-Sarsat station)",
        ]
    )
