import numpy as np
import pytest

from meolut.sim import score


def slope_errors(station, records):
    """In standard deviations, less what a burst's links share."""
    errors = []
    for outcome in score.attribute(score.read_truth(station.with_name("truth.jsonl")), records)[0]:
        true = {link["antenna"]: link["foa_rate_hz_s"] for link in outcome.sent["links"]}
        own = [
            (m["foa_rate_hz_s"] - true[m["antenna"]]) / m["foa_rate_sigma_hz_s"] for m in outcome.records["measurement"]
        ]
        errors += list(np.array(own) - np.mean(own))
    return errors


@pytest.mark.long
def test_foa_rates_are_measured_in_a_turn_and_fading_shows_as_roughness(simulate, replay):
    aircraft = {"count": 4, "cn0_dbhz": 40, "speed_mps": 200, "turn_deg_s": 3, "altitude_m": 5000}
    station = simulate(beacons=aircraft)
    figures, records = replay(station)
    assert (figures["decoded"], figures["measured"]) == (1, 1)
    assert 0.5 < np.std(slope_errors(station, records)) < 1.6
    assert {fix["motion_class"] for fix in records if fix["type"] == "fix"} == {"in_flight"}
    faded = replay(simulate(beacons={"count": 4, "cn0_dbhz": 40, "waves_m": 5, "reflection": 0.5}))[1]
    smooth, rough = (
        np.median([m["roughness_hz"] for m in each if m["type"] == "measurement"]) for each in (records, faded)
    )
    assert 2 * smooth < rough


@pytest.mark.long
def test_second_generation_foa_is_referred_by_the_beacons_own_doppler_rate(simulate, replay):
    far = {"count": 12, "generation": 2, "cn0_dbhz": 36, "range_m": [2.5e6, 3.5e6]}
    assert replay(simulate(duration_s=5, beacons=far))[0]["fdoa_vs_bound"] < 1.25


@pytest.mark.long
@pytest.mark.parametrize(("name", "single_m", "multi_m"), [("storm", 950, 450), ("sgb-falling", 60, 40)])
def test_independent_captures_of_moving_beacons(shared, meolut, name, single_m, multi_m):
    folder = shared / "captures" / name
    figures = score.score(folder / "truth.jsonl", meolut("replay", folder / "station.yaml", "--json").records)
    assert (figures["decoded"], figures["single_within_5km"]) == (1, 1)
    assert figures["single_median_m"] < single_m
    assert figures["multi_median_m"] < multi_m
    assert figures["single_inside_ehe"] >= 0.9
    assert figures["multi_inside_ehe"] >= 0.9
