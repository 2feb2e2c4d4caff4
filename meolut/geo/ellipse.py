"""The 95 % error ellipse of a position."""

import math

import numpy as np

from meolut.arrays import Floats

# The ellipse that holds 95 % of a two-dimensional Gaussian, in its standard deviations.
ELLIPSE_SIGMAS = math.sqrt(-2 * math.log(0.05))


def covariance_m2(major_m: float, minor_m: float, azimuth_deg: float) -> Floats:
    """The covariance to the east and the north of which that ellipse holds 95 %."""
    sin, cos = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    axes_m = np.array([[sin, cos], [cos, -sin]]) * [major_m, minor_m] / ELLIPSE_SIGMAS
    return np.asarray(axes_m @ axes_m.T)
