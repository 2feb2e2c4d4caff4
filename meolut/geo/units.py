"""Distances and speeds as rescuers write them."""

import math

NM_M = 1852.0
KNOT_MPS = NM_M / 3600


def nautical_miles(distance_m: float, round_up: bool = False) -> str:
    """A distance in NM. A radius is rounded up, so that it never looks better than it is."""
    miles = distance_m / NM_M
    digits = 2 if miles < 0.995 else 1 if miles < 9.95 else 0
    return f"{math.ceil(miles * 10**digits) / 10**digits if round_up else miles:.{digits}f} NM"
