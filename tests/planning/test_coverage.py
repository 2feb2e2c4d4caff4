import json

import numpy as np
import pytest
import rasterio
import yaml

from meolut import api
from meolut.estimation import bound
from meolut.sim import files
from meolut.sim.constellation import Constellation

START_NS = api.time_ns("2026-03-01T00:00:00Z")


@pytest.fixture(scope="module")
def orbits():
    return api.nominal_orbits(START_NS, 3)


def test_the_quantiles_of_a_circle_and_of_a_line():
    covariances = np.array([np.eye(2), [[0.5, 0.5], [0.5, 0.5]]])
    assert bound.quantile_m(covariances) == pytest.approx([2.448, 1.96], abs=0.01)
    assert bound.probability_within(covariances, 1.0) == pytest.approx([0.3935, 0.6827], abs=0.002)


def test_a_horizon_and_motion_make_it_worse_and_a_friend_makes_it_better(orbits):
    def rms_m(*stations, **keys):
        return api.predict_accuracy(stations, START_NS, 45, -10, **keys).rms_m

    whole = api.Station.at(44, 1, orbits=orbits)
    balcony = api.Station.at(44, 1, orbits=orbits, coverage={"horizon_deg": {90: 0, 270: 90}})
    friend = api.Station.at(50, 8, orbits=orbits, name="friend")
    assert rms_m(whole, friend) < rms_m(whole) < rms_m(balcony)
    assert rms_m(whole, generation=2) < rms_m(whole) < rms_m(whole, motion="afloat") < rms_m(whole, motion="in_flight")
    assert rms_m(whole, cn0_dbhz=15) == np.inf


def test_the_command_writes_its_three_files_and_says_what_it_assumed(meolut, tmp_path):
    files.write_orbits(tmp_path / "orbits.sp3", Constellation(), START_NS, 7200)
    antenna = {"name": "a", "satellite": "all", "source": {"soapy": "", "rate_hz": 250e3, "center_hz": 1544.1e6}}
    site = {"name": "fiji", "lat": -17, "lon": 179, "height_m": 50}
    (path := tmp_path / "s.yaml").write_text(
        yaml.safe_dump({"station": site, "orbits": "orbits.sp3", "antennas": [antenna]})
    )
    result = meolut("coverage", path, "--out", tmp_path, "--degrees", 6, "--add-dishes", 3, "--json")
    alone, more = result.records
    assert 2e7 < alone["area_km2"] < more["area_km2"] < 3e8
    assert "The orbits hold only" in result.stderr
    assert "with no sky map" in result.stderr
    with rasterio.open(tmp_path / "coverage.tif") as raster:
        assert [float(each[0]) > 0.9 for each in raster.sample([(179, -17), (-175, -17), (0, 17)])] == [
            True,
            True,
            False,
        ]
    [feature] = json.loads((tmp_path / "contour.geojson").read_text())["features"]
    assert len(feature["geometry"]["coordinates"]) > 1
    result = meolut("plan", path, "--start", "2026-03-01T00:00:00Z", "--json")
    assert "The orbits run out at about 2026-03-01T02" in result.stderr
    assert all(0 <= row["highest_azimuth_deg"] < 360 for row in result.records if row["type"] == "pass")
