import numpy as np
import pytest

from meolut.geo.atmosphere import ionosphere_m, troposphere_m
from meolut.geo.frames import enu_axes, to_ecef
from meolut.geo.timescale import parse_utc

L1_HZ = 1575.42e6


def towards(elevation_deg, lat=0.0, height_m=0.0):
    place_m, (_, north, up) = to_ecef(lat, 0.0, height_m), enu_axes(lat, 0.0)
    elevation = np.radians(elevation_deg)
    return place_m, (place_m + 2.4e7 * (north * np.cos(elevation) + up * np.sin(elevation)))[None]


@pytest.mark.parametrize(("elevation_deg", "height_m"), [(90, 0), (30, 0), (10, 0), (5, 0), (90, 3000)])
def test_the_troposphere_agrees_with_the_sbas_model(elevation_deg, height_m):
    """2.3 m dry and 0.1 m wet at sea level, under the mapping function of RTCA DO-229."""
    zenith_m = 2.3 * np.exp(-0.116e-3 * height_m) + 0.1 * (height_m == 0)
    published_m = zenith_m * 1.001 / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2)
    assert troposphere_m(*towards(elevation_deg, 0.0, height_m)) == pytest.approx(published_m, rel=0.02)


def test_the_ionosphere_delays_by_16_cm_a_tecu_at_l1_and_2_44_m_at_406_mhz():
    # Midway between solar maximum and minimum.
    night_ns, night_tecu = parse_utc("2027-07-16T02:00:00Z"), 15
    assert ionosphere_m(*towards(90), night_ns, L1_HZ) == pytest.approx(0.1624 * night_tecu, rel=0.002)
    assert ionosphere_m(*towards(90), night_ns, 406.05e6) == pytest.approx(2.444 * night_tecu, rel=0.002)
    assert ionosphere_m(*towards(90), parse_utc("2027-07-16T14:00:00Z"), L1_HZ) == pytest.approx(9.74, rel=0.002)


@pytest.mark.parametrize("elevation_deg", [60, 30, 10, 5])
def test_the_ionospheres_obliquity_agrees_with_klobuchars(elevation_deg):
    """IS-GPS-200's factor, which is for a shell 50 km lower than ours."""
    time_ns, lat = parse_utc("2026-01-01T02:00:00Z"), -7.0
    ratio = ionosphere_m(*towards(elevation_deg, lat), time_ns, L1_HZ) / ionosphere_m(*towards(90), time_ns, L1_HZ)
    assert ratio == pytest.approx(1 + 16 * (0.53 - elevation_deg / 180) ** 3, rel=0.08)
