"""An alert as a duty officer reads it."""

import math

from meolut.beacon.explain import degrees_minutes, explain, kind_of_beacon
from meolut.geo.units import KNOT_MPS, nautical_miles
from meolut.records import Json
from meolut.services.archive.alerts import Alert, Outgoing

TITLES = {
    "new": "New distress beacon",
    "position": "First position",
    "confirmed": "Beacon confirmed by a second burst",
    "better": "Better position",
    "moved": "The beacon has moved",
    "encoded_position": "The beacon has sent its own position",
    "encoded_moved": "The beacon's own position has moved",
    "conflict": "Position conflict: the beacon's own position disagrees with the fix",
    "cancelled": "The beacon has cancelled its alert",
    "cancellation_unplaced": "A beacon with this ID has cancelled, but it is not known which: all incidents stay open",
    "test": "TEST of alert delivery: no beacon is in distress",
}


def _place(place: Json) -> str:
    radius = f"{math.ceil(place['ehe_m'] / 100) / 10} km ({math.ceil(place['ehe_m'] / 185.2) / 10} NM)"
    return (
        f"{degrees_minutes(place['lat'], place['lon'])} ({place['lat']:.5f}, {place['lon']:.5f}), 95 % within {radius}"
    )


def _encoded_line(facts: Json) -> tuple[str, str]:
    """The position in the message, labelled so that nobody takes it for this station's own finding."""
    step_m = facts["position_step_deg"] * 111e3
    coarse = f", to the nearest {step_m / 1e3:.0f} km" if step_m > 2000 else ""
    place = f"{degrees_minutes(facts['lat'], facts['lon'])} ({facts['lat']:.5f}, {facts['lon']:.5f})"
    return "Position from the beacon's own GNSS", place + coarse


def _position_lines(alert: Alert) -> list[tuple[str, str]]:
    facts, fix = alert["beacon"], alert["fix"]
    reason = [("Position is missing because", text)] if (text := alert["detection"].get("no_fix")) else []
    if facts["lat"] is None:
        return _fix_lines(fix) if fix else [("Position", "none yet"), *reason]
    if not fix:
        unchecked = "Position from this station", "none, so the beacon's own is not checked"
        return [_encoded_line(facts), unchecked, *reason]
    if alert["kind"] in ("encoded_position", "encoded_moved"):
        return [_encoded_line(facts), *_fix_lines(fix)]
    return [*_fix_lines(fix), _encoded_line(facts)]


def _place_lines(alert: Alert) -> list[tuple[str, str]]:
    lines = []
    if place := alert.get("place"):
        label = "Place" if place["of"] == "fix" else "Place, by the beacon's own GNSS"
        lines = [
            (label, place["text"]),
            ("Nearest airfield", f"the beacon is {place['airfield']['text']}"),
            ("Distance to the coast", nautical_miles(place["coast_m"])),
            ("Local time there", f"{place['local_time'][:16].replace('T', ' ')} ({place['time_zone']})"),
        ]
    return lines + [("It may lie in", ", ".join(regions)) for regions in filter(None, [alert.get("regions")])]


def _fix_lines(fix: Json) -> list[tuple[str, str]]:
    lines = [(f"Position, {c['probability']:.0%} likely", _place(c)) for c in fix["candidates"]] or [
        ("Position", _place(fix))
    ]
    if note := fix.get("setup_note"):
        lines.append((f"Position is {fix['setup']}", note))
    lines.append(("From", f"{fix['bursts']} burst(s) through {' '.join(fix['satellites'])}"))
    if fix["velocity_en_mps"]:
        east, north = fix["velocity_en_mps"]
        course_deg = round(math.degrees(math.atan2(east, north))) % 360
        error = ""
        if spread := fix.get("velocity_covariance_m2_s2"):
            # The covariance's larger eigenvalue, since the worst direction may be neither east nor north.
            worst = (spread[0] + spread[2]) / 2 + math.hypot((spread[0] - spread[2]) / 2, spread[1])
            error = f" ± {1.96 * math.sqrt(worst) / KNOT_MPS:.1f}"
        motion = f"{math.hypot(east, north) / KNOT_MPS:.1f}{error} knots towards {course_deg:03d}"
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


def title(alert: Outgoing) -> str:
    """An alert's one-line title."""
    return TITLES["test"] if alert["type"] == "test" else f"{TITLES[alert['kind']]}: {alert['hex_id']}"


def as_text(alert: Outgoing) -> str:
    """An alert in full, as labelled lines."""
    if alert["type"] == "test":
        return f"{title(alert).upper()}\n\n{alert['text']}\n"
    lines = [
        ("Time", f"{alert['time'][:19].replace('T', ' ')} UTC"),
        ("Confirmed", "yes" if alert["confirmed"] else "not yet"),
        *[("Shared ID", f"beacons far apart send this ID; this is incident {alert.get('incident')}")]
        * alert.get("shared_id", False),
        *_position_lines(alert),
        *_place_lines(alert),
        *explain(alert["beacon"], alert["detection"]["corrected_bits"]),
        ("Message", alert["detection"]["message"]),
        ("Station", f"{alert['station']} (not a commissioned Cospas-Sarsat station)"),
        ("Alert ID", alert["id"]),
    ]
    width = max(len(label) for label, _ in lines)
    return "\n".join([TITLES[alert["kind"]].upper(), "", *(f"{label:{width}}  {value}" for label, value in lines), ""])


def as_brief(alert: Outgoing) -> str:
    """An alert for a phone, with what matters most first in case it is cut short."""
    if alert["type"] == "test":
        return alert["text"]
    facts = alert["beacon"]
    return "\n".join(
        [
            *(f"{label}: {value}" for label, value in _position_lines(alert) if label.startswith("Position")),
            *(f"{label}: {value}" for label, value in _place_lines(alert) if label.startswith(("Place", "It may"))),
            f"{alert['time'][:19].replace('T', ' ')} UTC, {'confirmed' if alert['confirmed'] else 'not yet confirmed'}",
            f"{kind_of_beacon(facts)}, registered in {facts['country_name'] or facts['country']}",
            *["Beacons far apart send this ID"] * alert.get("shared_id", False),
            f"Heard by {alert['station']} (not a commissioned Cospas-Sarsat station)",
        ]
    )
