"""Where the ground or the sea is."""

from numpy.typing import ArrayLike

from meolut.arrays import Floats
from meolut.geo import geoid


class Surface:
    def height_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """Above the ellipsoid."""
        return geoid.undulation_m(lat, lon)

    def around(self, lat: float, lon: float, radius_m: float) -> tuple[float, float]:
        """The mean and standard deviation of the height, for a place known to `radius_m`."""
        return float(self.height_m(lat, lon)), geoid.error_m()
