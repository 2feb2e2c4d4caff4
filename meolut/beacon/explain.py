"""A decoded message in plain words."""

from collections.abc import Mapping
from typing import Any

_PROTOCOLS = {
    "user_orbitography": "Orbitography beacon, part of the system itself",
    "user_aviation": "ELT (aircraft), user protocol",
    "user_maritime": "EPIRB (ship), maritime user protocol",
    "user_serial": "Serial user protocol",
    "user_national": "National user protocol",
    "user_reserved": "Reserved user protocol",
    "user_radio_call_sign": "EPIRB (ship), radio call sign user protocol",
    "user_test": "Test beacon, user protocol",
    "rls": "Return link service (RLS) location protocol",
    "elt_dt": "ELT(DT): distress tracking of an aircraft in flight",
    "location_spare": "Spare location protocol",
}
_FAMILIES = {"std": "standard location protocol", "nat": "national location protocol"}
_WORDS = {
    "elt": "ELT (aircraft)",
    "epirb": "EPIRB (ship)",
    "elt_dt": "ELT(DT) (aircraft in flight)",
    "system": "System beacon",
    "g_switch": "a crash sensor",
    "plb": "PLB (personal)",
    "ssas": "Ship security alert (SSAS)",
    "test": "Test beacon",
    "second_epirb": "EPIRB (ship), the second on board",
    "elt_serial": "ELT (aircraft)",
    "elt_address": "ELT (aircraft)",
    "elt_operator": "ELT (aircraft)",
    "epirb_float_free": "EPIRB (ship), float-free",
    "epirb_non_float_free": "EPIRB (ship), not float-free",
    "121.5": "121.5 MHz",
    "sart": "9 GHz radar transponder (SART)",
    "none_or_other": "none, or not 121.5 MHz",
    "internal": "the beacon's own receiver",
    "external": "outside the beacon",
}
_PURPOSES = {
    "distress": "Distress beacon",
    "security": "Ship security alert",
    "self_test": "Self-test, not a distress",
    "test": "Test coding, not a distress",
    "reference": "Reference beacon, not a distress",
    "system": "System beacon, not a distress",
}
_LABELS = {
    "mmsi": "MMSI",
    "ais_last4": "AIS identity, last four digits",
    "operator_serial": "Operator's serial number",
    "mmsi_last6": "MMSI, last six digits",
    "call_sign": "Radio call sign",
    "registration": "Aircraft registration",
    "aircraft_address": "Aircraft address (hex)",
    "operator": "Aircraft operator",
    "operator_3ld": "Aircraft operator",
    "tac": "Type approval certificate",
    "serial": "Serial number",
    "beacon_number": "Beacon number",
    "elt_number": "ELT number",
    "clear_text": "Name",
    "national_data": "National data (hex)",
    "position_source": "Position from",
    "position_age": "Position's age",
    "altitude_band": "Altitude",
    "homing": "Homing signal",
    "emergency": "Emergency",
    "auto_activation": "Can start by itself",
    "trigger": "Started by",
    "activation": "Started",
    "deactivation": "Switched off",
    "hours_active": "Hours since it started",
    "gnss_fix": "Its own fix",
    "minutes_since_fix": "Minutes since that fix",
    "fix_time_s": "That fix's second of the UTC day",
    "altitude_m": "Altitude, m",
    "hdop": "Horizontal dilution",
    "vdop": "Vertical dilution",
    "battery": "Battery left",
    "homing_active": "Homing signal on",
    "rls_enabled": "Return link on",
    "rls_message": "Return message (hex)",
    "acknowledged": "Has been acknowledged",
    **{f"{part}_{slot}": f"{part.title()} {slot.upper()}" for slot in "abc" for part in ("question", "answer")},
    "rls_provider": "Return link provider",
    "rls_accepts_automatic": "Accepts automatic replies",
    "rls_accepts_manual": "Accepts manual replies",
    "rls_received_automatic": "Has had an automatic reply",
    "rls_received_manual": "Has had a manual reply",
}


def degrees_minutes(lat: float, lon: float) -> str:
    """A position as degrees and decimal minutes."""

    def angle(degrees: float, width: int, signs: str) -> str:
        whole, thousandths = divmod(round(abs(degrees) * 60_000), 60_000)
        return f"{whole:0{width}d} {thousandths / 1000:06.3f} {signs[degrees < 0]}"

    return f"{angle(lat, 2, 'NS')}  {angle(lon, 3, 'EW')}"


def kind_of_beacon(facts: Mapping[str, Any]) -> str:
    """The type of a beacon and its protocol, in words."""
    protocol = facts["protocol"]
    if facts["generation"] == 2:
        return f"{_WORDS.get(facts.get('beacon_type', ''), 'Beacon')}, second generation"
    if (kind := facts["identity"].get("serial_type") or facts.get("beacon_type")) in _WORDS:
        return f"{_WORDS[kind]}, {_PROTOCOLS[protocol][0].lower()}{_PROTOCOLS[protocol][1:]}"
    if protocol in _PROTOCOLS:
        return _PROTOCOLS[protocol]
    family, beacon, *_ = protocol.split("_")
    return f"{_WORDS[beacon]}, {_FAMILIES[family]}"


def explain(facts: Mapping[str, Any], repaired_bits: int | None = None) -> list[tuple[str, str]]:
    """A decoded message as labels and values.

    `repaired_bits` is for a received message that has already been corrected.
    """
    lines = [("Warning", text[0].upper() + text[1:]) for text in facts["warnings"]]
    lines += [
        ("Beacon ID", facts["hex_id"]),
        ("Meaning", "Cancels its earlier alert" if facts.get("cancellation") else _PURPOSES[facts["purpose"]]),
        ("Coding", kind_of_beacon(facts)),
        ("Country of registration", f"{facts['country_name'] or 'not assigned'} ({facts['country']})"),
    ]
    values = {**facts, **facts["identity"]}
    for name, label in _LABELS.items():
        if (value := values.get(name)) is not None:
            lines.append((label, _in_words(name, value)))
    if facts["kind"] == "message":
        lines.append(("Encoded position", _position(facts)))
        if repaired_bits is not None:
            lines.append(("Bits repaired", str(repaired_bits)))
        elif facts["valid"]:
            repaired = f"{facts['corrected_bits']} bits repaired: {facts['corrected_hex']}"
            plain = "not given" if facts["bch"].get("bch") == "absent" else "no bit repaired"
            lines.append(("Parity", repaired if facts["corrected_bits"] else plain))
    return lines


def _in_words(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if digits := {"mmsi_last6": 6, "mmsi": 9, "ais_last4": 4}.get(name):
        return f"{value:0{digits}d}"
    coded = name in ("homing", "position_source", "trigger")
    return _WORDS.get(value, value) if coded else str(value)


def _position(facts: Mapping[str, Any]) -> str:
    if facts["lat"] is None:
        return "none"
    step_m = facts["position_step_deg"] * 111e3
    steps = f"{step_m / 1e3:.0f} km" if step_m > 2000 else f"{step_m:.0f} m"
    return (
        f"{facts['lat']:.5f}, {facts['lon']:.5f} ({degrees_minutes(facts['lat'], facts['lon'])}), in steps of {steps}"
    )
