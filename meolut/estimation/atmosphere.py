"""What the uplink's atmosphere adds to TOA and FOA, and how that moves with the ionosphere's unknowns."""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.compiled import kernel
from meolut.estimation.observations import Observations
from meolut.geo import atmosphere
from meolut.geo.frames import place_of
from meolut.geo.ionosphere import Ionosphere

# The expected delay, and its partials by the ionosphere's scale and two gradients.
TERMS = 4
# The electron content changes by about this share in 1000 km.
_GRADIENT_SIGMA = 0.2
_to_shell, _slant_troposphere_m = kernel(atmosphere.to_shell), kernel(atmosphere.slant_troposphere_m)


def terms(
    place_m: Floats, axes: Floats, rows: Observations, ionosphere: Ionosphere
) -> tuple[Floats, tuple[float, float]]:
    """The (3, n, `TERMS`) delays for an emitter there; and the electron content overhead, with its sigma, in TECU."""
    satellites, crossed, time_ns = rows.satellite_states, rows.atmosphere, rows.time_ns
    points_m, obliquity, tropo_delay_m = _paths(place_m, place_of(place_m)[2], satellites)
    tecu, sigma_tecu = ionosphere.overhead(place_m, time_ns)
    iono_delay_m = ionosphere.delay_m(points_m, time_ns, BAND_CENTER_HZ) * obliquity
    return _terms(points_m, axes, iono_delay_m, tropo_delay_m, sigma_tecu / tecu, crossed), (tecu, sigma_tecu)


@kernel
def _paths(place_m: Array, height_m: float, satellites: Array) -> tuple[Floats, Floats, Floats]:
    """Each path's ionospheric pierce point, obliquity and tropospheric delay, half a second before and after."""
    points_m = np.empty((2, len(satellites), 3))
    obliquity = np.empty((2, len(satellites)))
    tropo_delay_m = np.empty((2, len(satellites)))
    radius_m = np.sqrt(place_m[0] ** 2 + place_m[1] ** 2 + place_m[2] ** 2)
    line_m = np.empty(3)
    for end in range(2):
        for row in range(len(satellites)):
            range_m2 = up_m2 = 0.0
            for n in range(3):
                line_m[n] = satellites[row, 0, n] + (end - 0.5) * satellites[row, 1, n] - place_m[n]
                range_m2, up_m2 = range_m2 + line_m[n] ** 2, up_m2 + line_m[n] * place_m[n]
            sine = max(up_m2 / np.sqrt(range_m2) / radius_m, 0.0)
            along_m, obliquity[end, row] = _to_shell(sine)
            tropo_delay_m[end, row] = _slant_troposphere_m(height_m, sine)
            for n in range(3):
                points_m[end, row, n] = place_m[n] + line_m[n] * along_m / np.sqrt(range_m2)
    return points_m, obliquity, tropo_delay_m


@kernel
def _terms(
    points_m: Array, axes: Array, iono_delay_m: Array, tropo_delay_m: Array, share: float, crossed: Array
) -> Floats:
    # A gradient is a share of the real content, which may be far above the expected one.
    out = np.zeros((3, len(crossed), TERMS))
    gradient_per_m = _GRADIENT_SIGMA / 1e6 * np.hypot(1.0, share)
    for end in range(2):
        for row in range(len(crossed)):
            east = north = 0.0
            for n in range(3):
                east, north = east + points_m[end, row, n] * axes[0, n], north + points_m[end, row, n] * axes[1, n]
            # Electrons delay the modulation and advance the carrier; the troposphere delays both.
            for column, part in enumerate((1.0, share, east * gradient_per_m, north * gradient_per_m)):
                out[0, row, column] += crossed[row] * part * iono_delay_m[end, row] / 2
                out[1, row, column] += crossed[row] * part * iono_delay_m[end, row] * (1 - 2 * end)
            out[0, row, 0] += crossed[row] * tropo_delay_m[end, row] / 2
            out[1, row, 0] += crossed[row] * tropo_delay_m[end, row] * (2 * end - 1)
    return out
