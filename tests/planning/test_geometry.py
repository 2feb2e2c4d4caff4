import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.geo import geoid
from meolut.geo.frames import destination, distance_m, to_ecef, to_geodetic
from meolut.geo.timescale import format_utc, parse_utc

latitudes, longitudes = st.floats(-90, 90), st.floats(-180, 180)


@given(latitudes, longitudes, st.floats(-400, 15_000))
def test_geodetic_round_trip(lat, lon, height_m):
    position_m = to_ecef(lat, lon, height_m)
    assert np.linalg.norm(to_ecef(*to_geodetic(position_m)) - position_m) < 2e-3


@given(latitudes, longitudes, st.floats(0, 360), st.floats(1, 1e7))
def test_destination_lies_at_its_range(lat, lon, azimuth_deg, range_m):
    assert distance_m(lat, lon, *destination(lat, lon, azimuth_deg, range_m)) == pytest.approx(range_m, rel=0.01)


@pytest.mark.parametrize(("lat", "lon", "height_m"), [(0, 0, 17.162), (42.5, 1.5, 52.828), (0.25, 366.5, 18.580)])
def test_geoid_check_values(lat, lon, height_m):
    assert geoid.undulation_m(lat, lon) == pytest.approx(height_m, abs=0.006)
    assert geoid.undulation_at_m(lat, lon) == pytest.approx(height_m, abs=0.006)


@given(st.integers(0, 4 * 10**18))
def test_times_keep_their_nanoseconds(time_ns):
    assert parse_utc(format_utc(time_ns)) == time_ns
