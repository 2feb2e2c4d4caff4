"""Compares a finished fix with the position that the beacon claims. The solver never sees that position."""

from dataclasses import replace

import numpy as np

from meolut.beacon.message import decode_cached
from meolut.geo.frames import distance_m
from meolut.records import Fix

# The standard lets an encoded position be 500 m off, and a quarter of an hour old.
_ALLOWED_M, _AGE_S, _TRACKING_AGE_S = 500.0, 900.0, 60.0
# Without reference beacons, a station's biases may move a fix this far with no sign in its residuals.
_UNCALIBRATED_M = 5e3


def compared(fix: Fix, message: str | None) -> Fix:
    """The fix with `encoded` and `encoded_distance_m` set, if the message holds a position."""
    facts = decode_cached(message) if message else {}
    # A log may hold messages as they were received. Noise passes for one with two repairs too often to be held against.
    if facts.get("lat") is None or facts["corrected_bits"] > 1:
        return fix
    places = [(c.lat, c.lon, c.ehe_m) for c in fix.candidates] or [(fix.lat, fix.lon, fix.ehe_m)]
    apart_m = [distance_m(lat, lon, facts["lat"], facts["lon"]) for lat, lon, _ in places]
    age_s = _TRACKING_AGE_S if "elt_dt" in (facts["protocol"], facts.get("beacon_type")) else _AGE_S
    slack_m = _ALLOWED_M + 111e3 * facts["position_step_deg"] + age_s * np.hypot(*(fix.velocity_en_mps or (0, 0)))
    slack_m += 0.0 if fix.calibrated else _UNCALIBRATED_M
    agrees = any(distance < 2 * place[2] + slack_m for distance, place in zip(apart_m, places, strict=True))
    return replace(fix, encoded="agrees" if agrees else "conflicts", encoded_distance_m=apart_m[0])
