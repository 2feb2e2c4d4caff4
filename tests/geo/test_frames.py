"""The frames, against pymap3d."""

import numpy as np
import pymap3d
import pymap3d.vincenty
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.geo import frames

LATS, LONS = st.floats(-89.9, 89.9), st.floats(-179.9, 179.9)


@given(LATS, LONS, st.floats(-400, 15e3))
def test_geodetic_and_earth_fixed_coordinates(lat, lon, height_m):
    position_m = np.array(pymap3d.geodetic2ecef(lat, lon, height_m))
    assert frames.to_ecef(lat, lon, height_m) == pytest.approx(position_m, abs=1e-6)
    for found in (frames.to_geodetic(position_m), frames.place_of(position_m)):
        assert found[:2] == pytest.approx((lat, lon), abs=1e-8)
        assert found[2] == pytest.approx(height_m, abs=1e-3)


@given(LATS, LONS, st.floats(0.1, 359.9), st.floats(-10, 89))
def test_local_axes_and_look_angles(lat, lon, azimuth_deg, elevation_deg):
    site_m = frames.to_ecef(lat, lon, 200.0)
    satellite_m = np.array(pymap3d.aer2ecef(azimuth_deg, elevation_deg, 25e6, lat, lon, 200.0))
    assert frames.look_angles(site_m, satellite_m) == pytest.approx((azimuth_deg, elevation_deg), abs=1e-5)
    local_m = pymap3d.ecef2enu(*satellite_m, lat, lon, 200.0)
    assert frames.enu_axes(lat, lon) @ (satellite_m - site_m) == pytest.approx(local_m, abs=1e-3)


@given(st.floats(-80, 80), LONS, st.floats(0, 360), st.floats(1, 9e6))
def test_distances(lat, lon, azimuth_deg, range_m):
    there = pymap3d.vincenty.vreckon(lat, lon, range_m, azimuth_deg)
    assert frames.distance_m(lat, lon, *map(float, there)) == pytest.approx(range_m, abs=0.01)
