from dataclasses import replace

import numpy as np
import pytest

from meolut.beacon.message import encode_message
from meolut.geo.frames import distance_m
from meolut.geo.surface import Surface
from meolut.locate.calibration import Calibrator
from meolut.locate.locator import Locator
from meolut.sim.score import figures
from tests.measurements import drawn, located


def fixes(outcomes, kind):
    return [fix for outcome in outcomes for fix in outcome.records[kind]]


@pytest.mark.parametrize("station", [(43.6, 1.5), (-17.0, 179.9), (89.0, 0.0)])
def test_static_beacons_reach_the_bound_anywhere(station):
    site = {"lat": station[0], "lon": station[1], "height_m": 0}
    result = figures(located(drawn({"count": 60, "cn0_dbhz": 34.8}, station=site)[1]))
    assert result["single_located"] == 1
    assert 0.7 < result["single_vs_bound"] < 1.25
    assert result["single_inside_ehe"] > 0.87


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
    assert figures(outcomes)["single_inside_ehe"] > 0.8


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
    assert result["single_inside_ehe"] > 0.8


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
    assert (honest.lat, honest.lon, honest.ehe_m) == (lying.lat, lying.lon, lying.ehe_m)


def calibrated(references, **keys):
    groups = [{"count": references, "cn0_dbhz": 42, "reference": True}, {"count": 5, "cn0_dbhz": 38}]
    sky, bursts = drawn(groups, 6, antenna_bias={"toa_s": 150e-6, "foa_hz": 4}, **keys)
    places_m = {
        s["hex_id"]: b.position_m(np.zeros(()))
        for b, (s, _) in zip(sky.bursts, bursts, strict=True)
        if b.beacon.group.reference
    }
    return sky, bursts, places_m, Locator(calibration=Calibrator(places_m, (0.0, 0.0)))


def test_reference_beacons_calibrate_the_antennas():
    sky, bursts, _, locator = calibrated(2)
    result = figures(located(bursts, locator))
    assert result["multi_p95_m"] < 200
    assert result["single_inside_ehe"] > 0.85
    late_s = np.array([channel.late_s for channel in sky.channels])
    biases = locator.calibration.biases(bursts[-1][1])
    assert [bias.toa_s for bias in biases] == pytest.approx(late_s - late_s.mean(), abs=4 * biases[0].toa_sigma_s)


def test_a_reference_beacon_does_not_calibrate_its_own_fix():
    _, bursts, places_m, locator = calibrated(1)
    own = [outcome for outcome in located(bursts, locator) if outcome.sent["hex_id"] in places_m]
    assert not any(fix["calibrated"] for fix in fixes(own, "multi"))
    assert fixes(own, "single")[-1]["ehe_m"] > 5000


def test_a_computers_clock_counts_only_once_calibrated():
    _, bursts, places_m, locator = calibrated(2, antennas=4)
    for sent, measurements in bursts:
        m, since_s = measurements[0], (measurements[0].toa_ns - bursts[0][1][0].toa_ns) / 1e9
        measurements[0] = replace(
            m, host_clock=True, toa_ns=m.toa_ns + round(2e7 + 1500 * since_s), foa_hz=m.foa_hz + 900
        )
        sent["satellite"] = m.satellite
    outcomes = [outcome for outcome in located(bursts, locator) if outcome.sent["hex_id"] not in places_m]
    assert outcomes[0].sent["satellite"] not in outcomes[0].records["single"][0]["satellites"]
    assert outcomes[-1].sent["satellite"] in outcomes[-1].records["single"][0]["satellites"]
    assert outcomes[-1].error_m("single") < 1.5 * outcomes[-1].records["single"][0]["ehe_m"] < 10_000


def test_terrain_cuts_the_error_in_the_pyrenees(shared):
    tile = shared / "terrain" / "N42E001.hgt.zip"
    bursts = drawn({"count": 30, "cn0_dbhz": 38, "lat": [42.2, 42.8], "lon": [1.2, 1.8]}, terrain=[tile], antennas=3)[1]
    on_terrain, on_geoid = (figures(located(bursts, Locator(Surface(paths)))) for paths in ([tile], []))
    assert on_terrain["single_median_m"] < 0.5 * on_geoid["single_median_m"]
    assert on_terrain["single_inside_ehe"] > 0.85


def test_a_real_stations_log(shared, meolut, tmp_path):
    rows = (shared / "measurements/bengaluru_2023-12-04.csv").read_text().splitlines()
    (tmp_path / "log.csv").write_text("\n".join(row for at, row in enumerate(rows) if at // 60 % 4 == 0))
    single = [fix for fix in meolut("locate", tmp_path / "log.csv", "--json").records if fix["kind"] == "single"]
    errors_m = np.array([distance_m(fix["lat"], fix["lon"], 24.431, 54.448) for fix in single])
    assert np.median(errors_m) < 1010
    assert np.mean(errors_m < [fix["ehe_m"] for fix in single]) > 0.9
