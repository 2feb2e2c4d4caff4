import numpy as np
import pytest
import shapely

from meolut.geo.coast import SEA
from meolut.geo.frames import destination, distance_m
from meolut.geo.places import shoreline
from meolut.geo.timescale import NS, format_utc
from meolut.locate.locator import Locator
from meolut.records import to_json
from meolut.search.area import search_area
from meolut.search.leeway import Wind
from meolut.search.track import Encoded, merge
from tests.measurements import drawn

START_NS, HOUR_NS = 1_800_000_000 * NS, 3600 * NS


def fix(lat, lon, after_s=0, velocity=(0, 0), motion="afloat", ehe_m=300.0):
    return (
        {"kind": "multi", "time": format_utc(START_NS + after_s * NS), "lat": lat, "lon": lon, "candidates": []}
        | {"ehe_m": ehe_m, "major_m": ehe_m, "minor_m": ehe_m, "azimuth_deg": 0, "motion_class": motion}
        | {"mean_velocity_en_mps": velocity, "velocity_covariance_m2_s2": [0.01, 0, 0.01], "velocity_en_mps": velocity}
    )


@pytest.mark.parametrize(("turn_deg_s", "hours", "most_m"), [(0, 1, 6e3), (360 / 44_712, 3, 18e3)])
def test_the_area_holds_a_beacon_that_drifts_in_waves(turn_deg_s, hours, most_m):
    afloat = {"count": 12, "waves_m": 3, "speed_mps": [0, 1.5], "lat": [40, 50], "lon": [-25, -15], "cn0_dbhz": 38}
    sky, bursts = drawn(afloat | {"turn_deg_s": turn_deg_s}, 12, duration_s=45)
    locator = Locator()
    fixes = [to_json(locator.add(rows)[-1]) for _, rows in bursts]
    ratios = []
    for beacon in {burst.beacon.hex_id: burst.beacon for burst in sky.bursts}.values():
        track = merge([each for each in fixes if each["hex_id"] == beacon.hex_id], [])
        area = search_area(track, then_ns := track.times_ns[-1] + hours * HOUR_NS)
        ratios.append(distance_m(area["lat"], area["lon"], *beacon.place(then_ns)[:2]) / area["radius_95_m"])
        assert area["radius_95_m"] < most_m
    assert np.sum(np.array(ratios) > 1) <= 2 and np.median(ratios) > 0.15


def test_a_drift_stops_at_the_shore():
    area = search_area(merge([fix(44.3, -1.42, velocity=(1.5, 0))], []), START_NS + 6 * HOUR_NS)
    outline = shapely.geometry.shape(area["outline"])
    assert area["ashore_probability"] > 0.6 and area["place"]["coast_m"] < 2e3
    assert outline.bounds[2] < -1.2 and shoreline.cover(*outline.representative_point().coords[0][::-1]) == SEA


def test_wind_moves_the_area_downwind_and_widens_it():
    track = merge([fix(45, -20)], [])
    calm, windy = (search_area(track, START_NS + 3 * HOUR_NS, wind) for wind in (None, Wind(270, 15, "raft")))
    assert windy["lon"] > calm["lon"] + 0.02 and abs(windy["lat"] - calm["lat"]) < 0.005
    assert windy["radius_95_m"] > 1.2 * calm["radius_95_m"]


@pytest.mark.parametrize(("lat", "lon"), [(-30, 179.999), (89.99, 0)])
def test_the_date_line_and_the_pole_are_no_obstacle(lat, lon):
    area = search_area(merge([fix(lat, lon, velocity=(1, 0))], []), START_NS + HOUR_NS)
    assert 3000 < distance_m(lat, lon, area["lat"], area["lon"]) < 3700
    assert all(abs(x) <= 180 for x, _ in area["outline"]["coordinates"][0])


def test_an_aircraft_gets_its_reach_and_a_beacon_on_land_stays():
    flown = search_area(merge([fix(45, 3, velocity=(100, 0), motion="in_flight")], []), START_NS + HOUR_NS)
    assert flown["kind"] == "reach" and 360e3 < flown["radius_95_m"] < 500e3 and flown["lon"] == pytest.approx(3)
    still = search_area(merge([fix(45, 3, motion="at_rest")], []), START_NS + 24 * HOUR_NS)
    assert still["kind"] == "at_rest" and still["radius_95_m"] == pytest.approx(300, rel=0.1)
    assert still["iamsar"]["probable_error_m"] == pytest.approx(np.hypot(0.481 * 300, 185.2), rel=0.05)


def test_gnss_positions_sharpen_the_track_unless_they_contradict_the_fixes():
    def at(after_s):
        return tuple(map(float, destination(45, -20, 90, after_s)))

    fixes = [fix(*at(s), s, (1, 0), ehe_m=2000.0) for s in range(0, 3601, 50)]
    own = [Encoded(START_NS + s * NS, *at(s), 3e-5) for s in range(0, 3601, 300)]
    alone, merged = merge(fixes, []).record(), merge(fixes, own).record()
    assert alone["ehe_m"] > 1200 and merged["ehe_m"] < 150 and merged["speed_mps"] == pytest.approx(1, abs=0.1)
    wrong = merge(fixes, [each._replace(lat=46.0) for each in own]).record()
    assert wrong["gnss_refused"] == len(own) and wrong["lat"] == alone["lat"]
    assert merge([], own).record()["course_deg"] == pytest.approx(90, abs=10)


def test_a_beacon_that_was_carried_away_is_tracked_from_its_new_place():
    track = merge([fix(45, 3, 0, motion="at_rest"), fix(45.1, 3, 3000, motion="at_rest")], []).record()
    assert track["lat"] == pytest.approx(45.1, abs=1e-4)
