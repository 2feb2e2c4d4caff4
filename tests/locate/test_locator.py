from dataclasses import replace

import numpy as np
import pytest

from meolut.beacon.message import encode_message
from meolut.geo.frames import distance_m
from meolut.geo.surface import Surface
from meolut.locate.locator import Locator
from meolut.sim.measurements import Flaws
from meolut.sim.score import figures
from tests.measurements import assert_honest, drawn, located


def fixes(outcomes, kind):
    return [fix for outcome in outcomes for fix in outcome.records[kind]]


@pytest.mark.parametrize("station", [(43.6, 1.5), (-17.0, 179.9), (89.0, 0.0)])
def test_static_beacons_reach_the_bound_anywhere(station):
    site = {"lat": station[0], "lon": station[1], "height_m": 0}
    result = figures(outcomes := located(drawn({"count": 60, "cn0_dbhz": 34.8}, station=site)[1]))
    assert result["single_located"] == 1
    assert 0.7 < result["single_vs_bound"] < 1.25
    assert_honest(outcomes, least=0.87)


@pytest.mark.parametrize(("speed_mps", "altitude_m", "limit_m"), [(1, 0, 150), (200, 10_000, 1000)])
def test_velocity_and_height_are_solved_when_the_data_call_for_it(speed_mps, altitude_m, limit_m):
    outcomes = located(drawn({"count": 3, "cn0_dbhz": 40, "speed_mps": speed_mps, "altitude_m": altitude_m}, 8)[1])
    for outcome in outcomes[-3:]:
        (fix,) = outcome.records["multi"]
        assert (fix["motion"], fix["height_solved"], fix["bursts"]) == ("moving", altitude_m > 0, 8)
        assert fix["velocity_en_mps"] == pytest.approx(outcome.sent["velocity_en_mps"], abs=0.3)
        assert fix["height_m"] == pytest.approx(outcome.sent["height_m"], abs=700)
        assert outcome.error_m("multi") < limit_m


def test_two_satellites_give_two_candidates_until_time_tells_them_apart():
    # At this hour some beacons' mirror images are in view of both satellites.
    sky = {"antennas": 2, "duration_s": 1, "capture_period_s": 3, "seed": 3, "start": "2026-01-01T15:00:00Z"}
    outcomes = located(drawn({"count": 12, "cn0_dbhz": 38}, 2, **sky)[1])
    twofold = [(o.sent, fix) for o in outcomes for fix in o.records["multi"] if fix["candidates"]]
    assert twofold
    for sent, fix in twofold:
        assert fix["motion"] == "assumed_static"
        assert min(distance_m(c["lat"], c["lon"], sent["lat"], sent["lon"]) / c["ehe_m"] for c in fix["candidates"]) < 2
    assert figures(located(drawn({"count": 5, "cn0_dbhz": 38}, 12, antennas=2)[1]))["multi_p95_m"] < 5000


def test_a_track_tells_which_of_a_two_satellite_bursts_places_is_meant():
    bursts = drawn({"count": 12, "cn0_dbhz": 44}, 3, antennas=2, seed=3, start="2026-01-01T15:00:00Z")[1]
    alone, tracked = located(bursts[-12:]), located(bursts)[-12:]
    assert len(fixes(tracked, "single")) > len(fixes(alone, "single"))
    assert all(o.error_m("single") < 2 * fix["ehe_m"] for o in tracked for fix in o.records["single"])


@pytest.mark.parametrize(("late_ns", "high_hz"), [(1_250_000, 0), (0, 3), (200_000, -20)])
def test_a_bad_channel_is_rejected(late_ns, high_hz):
    bursts = drawn({"count": 4, "cn0_dbhz": 38}, 3)[1]
    for _, measurements in bursts:
        measurements[2] = replace(m := measurements[2], toa_ns=m.toa_ns + late_ns, foa_hz=m.foa_hz + high_hz)
    outcomes = located(bursts)
    assert {fix["rejected"] for fix in fixes(outcomes, "multi")} == {("ant3",)}
    assert_honest(outcomes, least=0.8)


@pytest.mark.parametrize("antennas", [4, 6])
def test_an_antenna_on_another_satellite_than_it_is_said_to_be_is_rejected(antennas):
    bursts = drawn({"count": 6, "cn0_dbhz": 38, "range_m": [0, 1e6]}, 3, antennas=antennas)[1]
    for _, measurements in bursts:
        (x, y, z), (dx, dy, dz) = (m := measurements[2]).satellite_position_m, m.satellite_velocity_mps
        measurements[2] = replace(m, satellite_position_m=(-y, x, z), satellite_velocity_mps=(-dy, dx, dz))
    outcomes = located(bursts)
    assert {fix["rejected"] for kind in ("single", "multi") for fix in fixes(outcomes, kind)} == {("ant3",)}
    result = figures(outcomes)
    assert result["single_located"] == 1
    assert_honest(outcomes, least=0.8)


def test_the_error_floor_does_not_average_away():
    radii_m = {
        floor: [fixes(outcomes, kind)[-1]["ehe_m"] for kind in ("single", "multi")]
        for floor in (0.0, 0.1)
        if (outcomes := located(drawn({"cn0_dbhz": 44}, 12, (3e-5 * floor, floor))[1]))
    }
    assert radii_m[0.0][1] < 0.4 * radii_m[0.0][0]
    assert radii_m[0.1][1] > 0.6 * radii_m[0.1][0]


def test_the_encoded_position_is_compared_and_never_used():
    ((sent, measurements),) = drawn({"encodes_position": True, "short_share": 0})[1]
    lie = encode_message(protocol="std_test", country=227, lat=sent["lat"] + 0.5, lon=sent["lon"])
    (honest,), (lying,) = (
        Locator().add([replace(m, message=text) for m in measurements]) for text in (sent["message"], lie)
    )
    assert (honest.encoded, lying.encoded) == ("agrees", "conflicts")
    assert (honest.lat, honest.lon, honest.ehe_m) == pytest.approx((lying.lat, lying.lon, lying.ehe_m), rel=1e-9)


def test_terrain_cuts_the_error_in_the_pyrenees(shared):
    tile = shared / "terrain" / "N42E001.hgt.zip"
    bursts = drawn({"count": 30, "cn0_dbhz": 38, "lat": [42.2, 42.8], "lon": [1.2, 1.8]}, terrain=[tile], antennas=3)[1]
    on_terrain, on_geoid = (figures(located(bursts, Locator(Surface(paths)))) for paths in ([tile], []))
    assert on_terrain["single_median_m"] < 0.5 * on_geoid["single_median_m"]
    assert on_terrain["single_inside_ehe"] > 0.85


def test_mountains_with_no_terrain_file_widen_the_radius_and_plains_do_not(shared):
    tile, place = shared / "terrain" / "N42E001.hgt.zip", {"lat": [42.1, 42.9], "lon": [1.1, 1.9]}
    high = located(drawn({"count": 80, "cn0_dbhz": 38} | place, terrain=[tile], antennas=3)[1])
    low = located(drawn({"count": 20, "cn0_dbhz": 38, "lat": [44.2, 44.8], "lon": [-1.0, -0.4]}, antennas=3)[1])
    assert_honest(high, least=0.88)
    assert np.median([f["ehe_m"] for f in fixes(low, "single")]) < 0.6 * np.median(
        [f["ehe_m"] for f in fixes(high, "single")]
    )


@pytest.mark.parametrize(
    ("beacons", "kind", "motion"),
    [
        ({}, "at_rest", "static"),
        ({"waves_m": 3}, "afloat", "moving"),
        ({"speed_mps": 12}, "under_way", "moving"),
        ({"speed_mps": 150, "altitude_m": 4000, "turn_deg_s": 4, "climb_mps": -30}, "in_flight", "moving"),
    ],
)
def test_the_fix_says_what_the_beacon_does(beacons, kind, motion):
    found = fixes(located(drawn({"count": 6, "cn0_dbhz": 40} | beacons, 2, capture_period_s=6)[1]), "multi")
    assert {(fix["motion_class"], fix["motion"]) for fix in found} == {(kind, motion)}


def test_motion_that_three_satellites_cannot_show_stays_in_the_radius():
    at_sea = {"count": 40, "cn0_dbhz": 38, "lat": [45, 50], "lon": [-20, -12]}
    bursts = drawn(at_sea | {"speed_mps": [0.02, 0.3]}, antennas=3)[1]
    outcomes = located([(sent, [replace(m, foa_rate_hz_s=None) for m in rows]) for sent, rows in bursts])
    assert "static" not in {fix["motion"] for fix in fixes(outcomes, "single")}
    assert_honest(outcomes, least=0.87, most_times=40)


def test_a_track_follows_an_aircraft_through_its_turn():
    aircraft = {"count": 3, "generation": 2, "cn0_dbhz": 34, "speed_mps": 200, "turn_deg_s": 4, "climb_mps": -40}
    outcomes = located(drawn(aircraft | {"altitude_m": 9000, "period_s": 5, "first_burst_s": 1}, duration_s=45)[1])[
        -12:
    ]
    for outcome in outcomes:
        (fix,) = outcome.records["multi"]
        assert fix["bursts"] > 5
        assert fix["velocity_en_mps"] == pytest.approx(outcome.sent["velocity_en_mps"], abs=0.5)
        assert outcome.error_m("multi") < 1.5 * fix["ehe_m"] < 1.5 * outcome.records["single"][0]["ehe_m"]


def test_a_rough_link_counts_for_less():
    bursts = drawn({"count": 30, "cn0_dbhz": 38})[1]

    def error_m(**marks):
        faded = [(sent, [replace(rows[0], foa_hz=rows[0].foa_hz + 0.1, **marks), *rows[1:]]) for sent, rows in bursts]
        return figures(located(faded))["single_median_m"]

    assert error_m(roughness_hz=0.1) < 0.8 * error_m()


def test_the_second_generation_solves_for_the_ionosphere():
    bursts = drawn({"count": 12, "generation": 2, "cn0_dbhz": 42}, atmosphere={"tecu": 90, "gradient": 0})[1]
    outcomes = located(bursts)
    assert np.median([fix["ionosphere_tecu"] for fix in fixes(outcomes, "single")]) == pytest.approx(90, rel=0.35)
    assert_honest(outcomes, least=0.8)


@pytest.mark.parametrize("hour", [2, 9, 15, 21])
def test_two_satellites_never_give_a_confident_fix_on_the_wrong_side(hour):
    beacons = {"count": 40, "cn0_dbhz": 38, "range_m": [0, 8e6]}
    bursts = drawn(beacons, 1, None, Flaws((5e-6, 0.4)), antennas=2, start=f"2026-01-01T{hour:02d}:00:00Z")[1]
    outcomes = [located([burst])[0] for burst in bursts]
    assert fixes(outcomes, "single")
    assert max(o.error_m("single") - 6 * fix["ehe_m"] for o in outcomes for fix in o.records["single"]) < 0
