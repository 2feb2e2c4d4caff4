import json
from dataclasses import replace

import numpy as np
import pytest

from meolut.beacon.message import decode_message
from meolut.geo.frames import distance_m
from meolut.locate.calibration.calibrator import Calibrator
from meolut.locate.locator import Locator
from meolut.settings.references import system_beacons
from meolut.settings.station import ErrorFloor, LocatingStation
from meolut.sim.measurements import Flaws
from meolut.sim.score import figures
from tests.measurements import drawn, located, references

NONE = ErrorFloor(toa_s=0, foa_hz=0)


def fixes(outcomes, kind):
    return [fix for outcome in outcomes for fix in outcome.records[kind]]


def calibrated(count, **keys):
    groups = [{"count": count, "cn0_dbhz": 42, "reference": True}, {"count": 5, "cn0_dbhz": 38}]
    sky, bursts = drawn(groups, 6, antenna_bias={"toa_s": 150e-6, "foa_hz": 4}, **keys)
    return (
        sky,
        bursts,
        {beacon.hex_id for beacon in references(sky)},
        Locator(calibration=Calibrator(references(sky), NONE)),
    )


def test_reference_beacons_calibrate_the_antennas():
    sky, bursts, _, locator = calibrated(2)
    result = figures(located(bursts, locator))
    assert result["multi_p95_m"] < 200
    assert result["single_inside_ehe"] > 0.85
    late_s = np.array([channel.late_s for channel in sky.channels])
    biases = locator.calibration.biases(bursts[-1][1])
    assert [bias.toa_s for bias in biases] == pytest.approx(late_s - late_s.mean(), abs=4 * biases[0].toa_sigma_s)


def test_a_reference_beacon_does_not_calibrate_its_own_fix():
    sky, bursts, known, locator = calibrated(1)
    own = [outcome for outcome in located(bursts, locator) if outcome.sent["hex_id"] in known]
    assert not any(fix["calibrated"] for fix in fixes(own, "multi"))
    assert fixes(own, "single")[-1]["ehe_m"] > 5000
    elsewhere = Calibrator([beacon.model_copy(update={"height_m": 900}) for beacon in references(sky)], NONE)
    again = [outcome for outcome in located(bursts, Locator(calibration=elsewhere)) if outcome.sent["hex_id"] in known]
    assert fixes(again, "multi")[-1]["lat"] == pytest.approx(fixes(own, "multi")[-1]["lat"], abs=1e-5)


def test_a_computers_clock_counts_only_once_calibrated():
    _, bursts, known, locator = calibrated(2, antennas=4)
    for sent, measurements in bursts:
        m, since_s = measurements[0], (measurements[0].toa_ns - bursts[0][1][0].toa_ns) / 1e9
        measurements[0] = replace(
            m, host_clock=True, toa_ns=m.toa_ns + round(2e7 + 1500 * since_s), foa_hz=m.foa_hz + 900
        )
        sent["satellite"] = m.satellite
    outcomes = [outcome for outcome in located(bursts, locator) if outcome.sent["hex_id"] not in known]
    assert outcomes[0].sent["satellite"] not in outcomes[0].records["single"][0]["satellites"]
    assert outcomes[-1].sent["satellite"] in outcomes[-1].records["single"][0]["satellites"]
    assert outcomes[-1].error_m("single") < 1.5 * outcomes[-1].records["single"][0]["ehe_m"] < 10_000


def test_after_a_clock_jumps_the_station_calibrates_afresh():
    groups = [{"count": 3, "cn0_dbhz": 42, "reference": True}, {"count": 3, "cn0_dbhz": 38}]
    sky, bursts = drawn(groups, 9)
    for _, rows in bursts[18:]:
        rows[0] = replace(rows[0], toa_ns=rows[0].toa_ns + 400_000, foa_hz=rows[0].foa_hz + 6)
    locator = Locator(calibration=Calibrator(references(sky), NONE))
    for outcome in located(bursts, locator)[-6:]:
        assert outcome.error_m("single") < 1.5 * outcome.records["single"][0]["ehe_m"] < 1500
    assert locator.calibration.references.problems(None) == []


@pytest.fixture(scope="module")
def biased():
    groups = [{"count": 4, "cn0_dbhz": 42, "reference": True}, {"count": 4, "cn0_dbhz": 40}]
    return drawn(groups, 5, None, Flaws((4e-6, 0.3), 5000, (1e-6, 0.01)))


@pytest.mark.parametrize("north_deg", [0.08, 20])
@pytest.mark.parametrize("which", [0, 3])
def test_a_reference_that_was_moved_is_named_and_left_out(biased, north_deg, which):
    sky, bursts = biased
    listed = references(sky)
    listed[which] = type(listed[0])(**listed[which].model_dump() | {"lat": listed[which].lat - north_deg})
    locator = Locator(calibration=Calibrator(listed))
    outcomes = located(bursts, locator)
    assert [listed[which].hex_id in problem for problem in locator.calibration.references.problems(None)] == [True]
    assert locator.calibration.summary()["references"] == sorted(b.hex_id for b in listed if b is not listed[which])
    assert figures(outcomes[-16:])["single_median_m"] < 300


def test_another_beacon_with_a_references_id_calibrates_nothing(biased):
    sky, bursts = biased
    listed = references(sky)
    stranger = next(sent["hex_id"] for sent, _ in bursts if sent["hex_id"] not in {b.hex_id for b in listed})
    locator, outcomes = Locator(calibration=Calibrator(listed)), []
    for sent, rows in bursts:
        if sent["hex_id"] == stranger:
            locator.add([replace(m, hex_id=listed[0].hex_id, toa_ns=m.toa_ns + 9 * 10**9) for m in rows])
        elif sent["hex_id"] != listed[0].hex_id:
            outcomes += located([(sent, rows)], locator)
        else:
            locator.add(rows)
    assert ["another beacon has its ID" in problem for problem in locator.calibration.references.problems(None)] == [
        True
    ]
    assert figures(outcomes[-12:])["single_median_m"] < 300


@pytest.fixture(scope="module")
def flawless():
    bursts = drawn({"count": 12, "cn0_dbhz": 38}, 5, None, duration_s=40)[1]
    return [(sent, [replace(m, atmosphere=True) for m in rows]) for sent, rows in bursts]


def test_traffic_shows_a_flawless_station_to_be_one_and_that_survives_a_restart(flawless):
    locator = Locator()
    outcomes = located(flawless, locator)
    assert figures(outcomes[-36:])["single_vs_bound"] < 1.2
    radii_m = [fix["ehe_m"] for fix in fixes(outcomes, "single")]
    assert np.median(radii_m[-12:]) < 0.4 * radii_m[0]
    restarted = Locator()
    restarted.calibration.restore(json.loads(json.dumps(locator.calibration.saved())))
    (fresh,), (kept,) = (each.add(flawless[-1][1]) for each in (Locator(), restarted))
    # The ionosphere's scale is not saved, and keeps the radius wider than before the restart.
    assert kept.ehe_m < 0.7 * fresh.ehe_m


def test_an_explicit_floor_is_not_learnt_away(flawless):
    given = [(sent, [replace(m, default_floor=False) for m in rows]) for sent, rows in flawless[:24]]
    (after,), (alone,) = located(given)[-12].records["single"], located(given[-12:-11])[0].records["single"]
    assert after["ehe_m"] > 0.7 * alone["ehe_m"] > 400


def test_traffic_alone_reveals_large_biases():
    on_land = {"count": 12, "cn0_dbhz": 40, "lat": [15, 32], "lon": [-5, 30]}
    locator = Locator()
    outcomes = located(drawn(on_land, 4, None, Flaws((4e-6, 0.4), 5000, (1e-6, 0.02)), duration_s=40)[1], locator)
    assert 0.2 < locator.calibration.summary()["errors"]["1"]["foa_bias_hz"] < 1.6
    assert figures(outcomes[-24:])["single_inside_ehe"] > 0.9
    assert "moving" not in {fix["motion"] for fix in fixes(outcomes[-24:], "multi")}


def test_the_systems_references_raise_no_distress_and_a_station_file_has_the_last_word():
    assert {decode_message(beacon.hex_id)["purpose"] for beacon in system_beacons()} == {"test", "system"}
    first, second, *_ = (beacon.hex_id for beacon in system_beacons())
    own = {"hex_id": first, "lat": 1, "lon": 2, "height_m": 3}
    station = LocatingStation(reference_beacons=[own], ignored_references=second)
    assert {b.hex_id: b.lat for b in station.references if b.hex_id in (first, second)} == {first: 1}
    assert len(LocatingStation(reference_beacons=[own], system_references=False).references) == 1


@pytest.mark.long
@pytest.mark.parametrize(("name", "rows", "median_m"), [("2023-08-12", None, 700), ("2023-12-04", 600, 900)])
def test_a_real_stations_logs(shared, meolut, tmp_path, name, rows, median_m):
    lines = (shared / f"measurements/bengaluru_{name}.csv").read_text().splitlines()
    (tmp_path / "log.csv").write_text("\n".join(lines[:rows]))
    places = {beacon.hex_id: (beacon.lat, beacon.lon) for beacon in system_beacons()}
    known = [fix for fix in meolut("locate", tmp_path / "log.csv", "--json").records if fix["hex_id"] in places]
    errors_m = np.array([distance_m(fix["lat"], fix["lon"], *places[fix["hex_id"]]) for fix in known])
    assert np.median(errors_m[[fix["kind"] == "single" for fix in known]]) < median_m
    assert np.mean(errors_m < [fix["ehe_m"] for fix in known]) > 0.9
    assert np.mean([fix["motion"] == "moving" for fix in known]) < 0.05
    assert "conflicts" not in {fix["encoded"] for fix in known}
