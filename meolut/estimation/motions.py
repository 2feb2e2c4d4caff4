"""What a beacon may be doing, and how likely each of those is before its signal is looked at.

All of these figures are judgement, not statistics of real distress; docs/theory.md gives the reasons.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.geo.surface import Ground

CLASSES = AT_REST, AFLOAT, UNDER_WAY, IN_FLIGHT = "at_rest", "afloat", "under_way", "in_flight"


class Height(NamedTuple):
    """A prior on the height above the known surface, which is the terrain or else sea level."""

    mean_m: float
    sigma_m: float


# `RELIEF` stands for the land's height at the place, as the built-in map has it. `ALOFT` is for where that is wrong.
SURFACE, RELIEF, ALOFT, AIRBORNE = Height(0, 0), Height(0, -1), Height(1500, 1500), Height(5000, 4500)
# On land with no terrain file. The rest is left at sea level, which is where simulated beacons stand.
_UNKNOWN_GROUND = {RELIEF: 0.6, ALOFT: 0.03}
# Even where the surface is known, this share of that holds.
_OFF_THE_MAP = 0.03


class Motion(NamedTuple):
    """One hypothesis of a beacon's motion, as standard deviations.

    Waves are new at each burst, and the rest holds over a track.
    """

    kind: str
    # Of its class, at its height.
    share: float
    height: Height = SURFACE
    speed_mps: float = 0.0
    climb_mps: float = 0.0
    acceleration_mps2: float = 0.0
    # Vertical. Horizontally the water moves as much in both directions together.
    waves_mps: float = 0.0
    waves_mps2: float = 0.0


# From ripples to a sea of 10 m; and the angular rates of a swell and of a wind sea.
_WAVES_MPS = {0.15: 0.15, 0.4: 0.3, 0.8: 0.33, 1.4: 0.22}
_WAVE_RATES_RAD_S = {0.7: 0.4, 1.4: 0.6}
# Wind and current carry a raft; a grounded or moored one only rides the waves.
_DRIFTS_MPS = {0.8: 0.8, 0.03: 0.2}
_GROUNDS = (SURFACE, *_UNKNOWN_GROUND)
MOTIONS = (
    *(Motion(AT_REST, 1.0, height) for height in _GROUNDS),
    *(Motion(AFLOAT, 0.06, height, 0.7) for height in (SURFACE, RELIEF)),
    *(Motion(AFLOAT, 0.94 * of_waves, RELIEF, 0.8, 0, 0, waves, 1.4 * waves) for waves, of_waves in _WAVES_MPS.items()),
    *(
        Motion(AFLOAT, 0.94 * of_waves * of_rate * of_drift, SURFACE, drift, 0, 0, waves, rate * waves)
        for waves, of_waves in _WAVES_MPS.items()
        for rate, of_rate in _WAVE_RATES_RAD_S.items()
        for drift, of_drift in _DRIFTS_MPS.items()
    ),
    # On foot or under sail, then in a vehicle or a fast boat.
    *(
        Motion(UNDER_WAY, share, height, speed, 0.05 * speed * (height != SURFACE))
        for speed, share in ((2.5, 0.62), (15.0, 0.08))
        for height in _GROUNDS
    ),
    *(
        Motion(UNDER_WAY, share * of_waves, SURFACE, speed, 0, 0, waves, 1.4 * waves)
        for speed, share in ((2.5, 0.24), (15.0, 0.06))
        for waves, of_waves in _WAVES_MPS.items()
    ),
    # Holding its altitude in smooth air, cruising in rougher air, climbing or descending, and manoeuvring.
    Motion(IN_FLIGHT, 0.2, AIRBORNE, 120.0, 0.02),
    Motion(IN_FLIGHT, 0.15, AIRBORNE, 120.0, 0.2),
    Motion(IN_FLIGHT, 0.3, AIRBORNE, 120.0, 10.0, 1.0),
    Motion(IN_FLIGHT, 0.35, AIRBORNE, 120.0, 40.0, 8.0),
)
STILL = 0
DRIFTING = len(_GROUNDS)
CRUISING = len(MOTIONS) - 3
MANOEUVRING = len(MOTIONS) - 1
KINDS = np.array([CLASSES.index(motion.kind) for motion in MOTIONS])

# The classes, in their order, on water and on land.
_ON_WATER, _ON_LAND = np.array([0.35, 0.5, 0.13, 0.02]), np.array([0.86, 0.03, 0.09, 0.02])
# What the kind of beacon multiplies those by.
_BY_BEACON: dict[str, tuple[float, ...]] = {
    "epirb": (1, 1.5, 1, 0.2),
    "plb": (1, 1, 1, 0.4),
    "ssas": (1, 1, 4, 0.2),
    "elt_dt": (1, 0.5, 1, 100),
}
# Nearly all interferers are fixed transmitters, and only those at rest are found.
INTERFERER = "interferer"
_BY_BEACON[INTERFERER] = (1, 0.01, 0.02, 0.01)
# A beacon may do something else at its next burst than its earlier ones showed.
_CHANGE = 0.1


def beacon_kind(facts: Mapping[str, Any]) -> str:
    """The kind of beacon that a decoded message or ID names, or "" if that does not change the priors."""
    words = f"{facts['protocol']} {facts.get('beacon_type')} {facts['identity'].get('serial_type')}"
    return next((kind for kind in _BY_BEACON if kind in words), "epirb" if "maritime" in words else "")


@lru_cache(256)
def _priors(water: float, unknown: float, kind: str) -> Floats:
    classes = (water * _ON_WATER + (1 - water) * _ON_LAND) * _BY_BEACON.get(kind, 1)
    unknown = max(unknown, _OFF_THE_MAP)
    heights = {height: unknown * share for height, share in _UNKNOWN_GROUND.items()}
    heights |= {SURFACE: 1 - sum(heights.values()), AIRBORNE: 1.0}
    shares = np.array([motion.share * heights[motion.height] for motion in MOTIONS])
    return np.asarray(shares / np.bincount(KINDS, shares)[KINDS] * (classes / classes.sum())[KINDS])


def log_priors(ground: Ground, kind: str, earlier: Floats | None) -> Floats:
    """The log prior of each of `MOTIONS`. `earlier` is their posterior from the beacon's earlier bursts."""
    priors = _priors(ground.water, ground.unknown, kind)
    return np.log(priors if earlier is None else _CHANGE * priors + (1 - _CHANGE) * earlier)
