"""WGS 84: geodetic and Earth-fixed coordinates. Vectors lie along the last axis."""

import math
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from meolut.arrays import Floats

RADIUS_M = 6378137.0
EARTH_RATE_RAD_S = 7.2921151467e-5
_FLATTENING = 1 / 298.257223563
_E2 = _FLATTENING * (2 - _FLATTENING)


def to_ecef(lat: ArrayLike, lon: ArrayLike, height_m: ArrayLike) -> Floats:
    """The Earth-fixed position for a latitude and longitude in degrees and a height above the ellipsoid."""
    phi, lam = np.radians(lat), np.radians(lon)
    sin = np.sin(phi)
    normal_m = RADIUS_M / np.sqrt(1 - _E2 * sin**2)
    axis_distance_m = (normal_m + height_m) * np.cos(phi)
    parts = axis_distance_m * np.cos(lam), axis_distance_m * np.sin(lam), (normal_m * (1 - _E2) + height_m) * sin
    return np.stack(np.broadcast_arrays(*parts), axis=-1) if np.ndim(parts[0]) else np.array(parts)


def to_geodetic(position_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and height, by Bowring's formula: good to a millimetre up to airliner heights."""
    return _bowring(position_m[..., 0], position_m[..., 1], position_m[..., 2], np, np.arctan2)


def place_of(position_m: Floats) -> tuple[float, float, float]:
    """The latitude, longitude and height of one position. It is ten times as fast as `to_geodetic`."""
    x, y, z = position_m.tolist()
    return _bowring(x, y, z, math, math.atan2)


def rough_height_m(position_m: Floats) -> Floats:
    """The height along the line to the Earth's centre, which exceeds the true height by a few millionths."""
    squares = position_m**2
    return np.asarray(np.sqrt(squares @ np.ones(3)) * (1 - RADIUS_M / np.sqrt(squares @ [1, 1, 1 / (1 - _E2)])))


def _bowring(x: Any, y: Any, z: Any, lib: ModuleType, atan2: Callable[[Any, Any], Any]) -> tuple[Any, Any, Any]:
    axis_distance_m = lib.hypot(x, y)
    polar_m = RADIUS_M * (1 - _FLATTENING)
    angle = atan2(z * RADIUS_M, axis_distance_m * polar_m)
    phi = atan2(
        z + _E2 / (1 - _E2) * polar_m * lib.sin(angle) ** 3, axis_distance_m - _E2 * RADIUS_M * lib.cos(angle) ** 3
    )
    sin = lib.sin(phi)
    height_m = axis_distance_m * lib.cos(phi) + z * sin - RADIUS_M * lib.sqrt(1 - _E2 * sin**2)
    return lib.degrees(phi), lib.degrees(atan2(y, x)), height_m


def enu_axes(lat: float, lon: float) -> Floats:
    """The unit vectors east, north and up at a place, as rows in the Earth-fixed frame."""
    phi, lam = math.radians(lat), math.radians(lon)
    sp = math.sin(phi)
    cp = math.cos(phi)
    sl = math.sin(lam)
    cl = math.cos(lam)
    return np.array([[-sl, cl, 0.0], [-sp * cl, -sp * sl, cp], [cp * cl, cp * sl, sp]])


def look_angles(observer_m: Floats, target_m: Floats) -> tuple[Floats, Floats]:
    """Azimuth and elevation in degrees."""
    lat, lon, _ = to_geodetic(observer_m)
    east, north, up = np.moveaxis((target_m - observer_m) @ enu_axes(float(lat), float(lon)).T, -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """The length of the geodesic between two points on the ellipsoid."""
    return float(Geodesic.WGS84.Inverse(lat_a, lon_a, lat_b, lon_b, Geodesic.DISTANCE)["s12"])


def destination(lat: float, lon: float, azimuth_deg: ArrayLike, range_m: ArrayLike) -> tuple[Floats, Floats]:
    """The point that far along a great circle, on a sphere."""
    east, north, up = enu_axes(lat, lon)
    bearing, arc = np.radians(azimuth_deg)[..., None], np.divide(range_m, RADIUS_M)[..., None]
    x, y, z = np.moveaxis(up * np.cos(arc) + (east * np.sin(bearing) + north * np.cos(bearing)) * np.sin(arc), -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def turn_about_pole(vector: Floats, angle_rad: ArrayLike) -> Floats:
    """A vector rotated about the Earth's axis, eastwards for a positive angle."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


Angles = tuple[float, float]


def separation_deg(a: Angles, b: Angles) -> float:
    """The angle between two directions, each given as azimuth and elevation."""
    (azimuth_a, up_a), (azimuth_b, up_b) = (map(math.radians, angles) for angles in (a, b))
    cosine = math.sin(up_a) * math.sin(up_b) + math.cos(up_a) * math.cos(up_b) * math.cos(azimuth_a - azimuth_b)
    return math.degrees(math.acos(min(max(cosine, -1), 1)))


@cache
def globe_m(count: int = 8000) -> Floats:
    """Points spread evenly over the ellipsoid. By default they are about 250 km apart."""
    index = np.arange(count) + 0.5
    return to_ecef(np.degrees(np.arcsin(2 * index / count - 1)), index * 180 * (3 - 5**0.5), 0.0)


def compass_point(azimuth_deg: float) -> str:
    """The nearest of the eight points of the compass, in words."""
    points = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"
    return points[round(azimuth_deg / 45) % 8]


def to_plane_m(lat: float, lon: float, lats: ArrayLike, lons: ArrayLike) -> Floats:
    """The places' offsets to the east and the north in the azimuthal equidistant plane about a place, on a sphere."""
    north, east = np.radians(np.asarray(lats, float)), np.radians(np.asarray(lons, float))
    units = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    local = units @ enu_axes(lat, lon).T
    across = np.hypot(local[..., 0], local[..., 1]) + 1e-12
    return np.asarray(local[..., :2] * (RADIUS_M * np.arctan2(across, local[..., 2]) / across)[..., None])


def from_plane(lat: float, lon: float, offsets_m: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of offsets in the plane of `to_plane_m`."""
    east_m, north_m = offsets_m[..., 0], offsets_m[..., 1]
    return destination(lat, lon, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))
