"""The light time of a downlink, with the Earth turning under the signal."""

from collections.abc import Callable

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import EARTH_RATE_RAD_S

C_MPS = 299792458.0
SAGNAC_PER_M = EARTH_RATE_RAD_S / C_MPS


def _path_m(sender_m: Floats, receiver_m: Floats) -> Floats:
    """The path length, with the Sagnac term, from the sender on sending to the receiver on receiving."""
    line_m = receiver_m - sender_m
    straight_m: Floats = np.sqrt(np.einsum("...i,...i", line_m, line_m))
    swept_m2: Floats = sender_m[..., 0] * receiver_m[..., 1] - sender_m[..., 1] * receiver_m[..., 0]
    return straight_m + SAGNAC_PER_M * swept_m2


def light_time_s(sender_at: Callable[[Floats], Floats], receiver_m: Floats, arrival_s: Floats) -> Floats:
    """How long ago a moving sender sent what arrives at each of the times `arrival_s`."""
    delay_s = np.full_like(arrival_s, 0.08)
    for _ in range(3):
        delay_s = _path_m(sender_at(arrival_s - delay_s), receiver_m) / C_MPS
    return delay_s
