"""Each mistake of a first evening, as `meolut doctor` and a replay report it."""

import json
import zipfile

import pytest

from meolut.checks.finding import CHECKS
from meolut.geo.frames import distance_m
from meolut.sim.score import read_truth
from tests.stations import archived, until, variant

ONE = {"one_antenna": {}, "satellites": 30, "sample_rate_hz": 250e3, "datatype": "cu8", "repeater_noise_db": 2.5}
REFERENCES = {"count": 3, "reference": True, "cn0_dbhz": [32, 36]}
HOME = 43.5605, 1.4808


@pytest.fixture
def doctor(meolut):
    """The findings by check. Exactly those that are named must fail."""

    def run(*arguments, failing=()):
        records = meolut("doctor", *arguments, "--json", status=int(bool(failing))).records
        assert [(record["type"], record["check"]) for record in records] == [("finding", check) for check in CHECKS]
        assert {record["check"] for record in records if record["ok"] is False} == set(failing)
        return {record["check"]: record for record in records}

    return run


def assert_no_confident_mistake(station, records):
    """Returns the fixes, each of which lies within twice its radius."""
    truth = {sent["hex_id"]: sent for sent in read_truth(station.with_name("truth.jsonl"))}
    fixes = [record for record in records if record["type"] == "fix"]
    for fix in fixes:
        assert (
            distance_m(fix["lat"], fix["lon"], *(truth[fix["hex_id"]][key] for key in ("lat", "lon")))
            < 2 * fix["ehe_m"]
        )
    located = {fix["hex_id"] for fix in fixes}
    assert all(bool(r["no_fix"]) != (r["hex_id"] in located) for r in records if r["type"] == "detection")
    return fixes


def test_a_right_station_passes_and_packs_a_report_without_secrets(simulate, doctor, tmp_path):
    sky = ONE | {"one_antenna": {"obstacles": {"azimuths_deg": [180, 270]}, "spur_dbhz": 55}}
    simulated = simulate(duration_s=5, beacons=[REFERENCES, {"waves_m": 5}, {"speed_mps": 200}], **sky)
    station = variant(simulated, tmp_path / "s.yaml", alerts={"webhooks": ["http://127.0.0.1:9/s3cret"]})
    found = doctor(station, "--report", tmp_path / "report.zip")
    assert {check for check in CHECKS if found[check]["ok"] is None} == {"samples", "antennas"}
    assert found["sky_noise"]["value"] == pytest.approx(2.5, abs=0.3)
    assert abs(found["tuning"]["value"] + 3e3) < 2e3
    with zipfile.ZipFile(tmp_path / "report.zip") as packed:
        assert {"findings.jsonl", "sky-map.png", "spectrum.png", "versions.txt", "ant1.sigmf-data"} < set(
            packed.namelist()
        )
        assert "exact position" in packed.read("README.txt").decode()
        assert not any(word in packed.read(name) for name in packed.namelist() for word in (b"s3cret", bytes(tmp_path)))
        cells = json.loads(packed.read("status.json"))["reception"]["sky_map"]
        packed.extractall(tmp_path)
    assert {180 <= cell["azimuth_deg"] < 270 for cell in cells if not cell["heard"] and cell["elevation_deg"] > 0} == {
        True
    }
    assert doctor(tmp_path / "ant1.sigmf-meta")["sky_noise"]["value"] == pytest.approx(
        found["sky_noise"]["value"], abs=0.1
    )


@pytest.mark.long
def test_a_station_on_the_wrong_side_of_the_earth_is_surveyed(simulate, doctor):
    station = simulate(beacons=REFERENCES, mistakes={"lat": -12, "lon": 131}, **ONE)
    found = doctor(station, failing=["position"])["position"]
    assert distance_m(found["value"]["lat"], found["value"]["lon"], *HOME) < 1000
    assert "Correct `lat` and `lon`" in found["text"]


def test_dishes_50_km_out_correct_their_fixes_and_say_so(simulate, meolut, tmp_path):
    station = simulate(beacons={"count": 4}, mistakes={"lat": HOME[0] + 0.45, "lon": HOME[1]})
    result = meolut("replay", station, "--json", "--archive", tmp_path / "a.db")
    fixes = assert_no_confident_mistake(station, result.records)
    assert len(fixes) >= 3
    assert {fix["setup"] for fix in fixes[1:]} == {"corrected"}
    assert "position: the bursts put the station at 43.5" in result.stderr
    assert "km south of the position" in meolut("status", "--archive", tmp_path / "a.db", "--check", status=1).stdout


@pytest.mark.long
@pytest.mark.parametrize("late_s", [-8, 420, 5.75 * 3600, -11 * 3600 + 95])
def test_a_wrong_time_is_measured(simulate, doctor, late_s):
    station = simulate(beacons={"count": 4, "cn0_dbhz": [30, 35]}, mistakes={"late_s": late_s}, **ONE)
    found = doctor(station, failing=["time"])["time"]
    assert found["value"] == pytest.approx(late_s, abs=2)
    assert ("time zone" in found["text"]) == (late_s == 5.75 * 3600)


@pytest.mark.long
def test_a_wrong_position_and_a_wrong_zone_together(simulate, doctor):
    station = simulate(beacons=REFERENCES, mistakes={"lat": 20, "lon": 40, "late_s": -7200})
    found = doctor(station, failing=["time", "position"])
    assert found["time"]["value"] == pytest.approx(-7200, abs=2)
    assert distance_m(found["position"]["value"]["lat"], found["position"]["value"]["lon"], *HOME) < 1000


@pytest.mark.long
def test_a_set_up_that_no_search_finds_gives_no_fix_and_says_why(simulate, meolut):
    station = simulate(beacons={"count": 3, "cn0_dbhz": [31, 35]}, mistakes={"late_s": 3 * 86_400 + 9000}, **ONE)
    result = meolut("replay", station, "--json")
    assert not assert_no_confident_mistake(station, result.records)
    assert all("time zone" in record["no_fix"] for record in result.records if record["type"] == "detection")
    assert "position: the copies do not match the sky" in result.stderr
    assert "without a fix: the copies do not match the sky" in meolut("replay", station).stdout


@pytest.mark.long
def test_two_dishes_never_claim_to_be_verified(simulate, replay):
    from meolut.services.alerts.text import as_brief

    _, records = replay(simulate(antennas=2, duration_s=1.2, captures=4, beacons={"count": 1}))
    alert = next(record for record in records if record["type"] == "alert" and record["fix"])
    assert (alert["setup"], alert["fix"]["setup"]) == ("unverified", "unverified")
    assert "Position is unverified" in as_brief(alert)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mistakes", "check", "words"),
    [
        ({"loss_db": 100}, "sky_noise", "amplifier"),
        ({"loss_db": 15}, "sky_noise", "left-hand"),
        ({"gain_db": 14}, "level", "clip"),
        ({"gain_db": -27}, "level", "too few bits"),
        ({"mirrored": True}, "tuning", "mirrored"),
        ({"orbit_age_s": 30 * 86_400}, "orbits", "days outside"),
    ],
)
def test_each_mistake_fails_its_own_check_only(simulate, doctor, mistakes, check, words):
    station = simulate(duration_s=5, beacons={"count": 2, "cn0_dbhz": [30, 33]}, mistakes=mistakes, **ONE)
    assert words in doctor(station, failing=[check])[check]["text"]


@pytest.mark.long
def test_a_radio_tuned_300_khz_off_beside_a_low_orbit_downlink(simulate, doctor):
    sky = ONE | {"sample_rate_hz": 1.536e6, "duration_s": 4.5, "low_orbit": {}}
    assert doctor(simulate(**sky))["tuning"]["ok"]
    found = doctor(simulate(mistakes={"tuning_hz": 300e3}, **sky), failing=["tuning"])
    assert found["tuning"]["value"] == pytest.approx(-303e3, abs=3e3)
    assert found["sky_noise"]["value"] == pytest.approx(2.5, abs=0.3)


@pytest.mark.long
def test_local_carriers_and_pulses_are_told_from_a_relayed_carrier(simulate, doctor):
    sky = ONE | {"duration_s": 5, "emitters": {"cn0_dbhz": 40, "freq_hz": 406.03e6}}
    assert doctor(simulate(**sky))["interference"]["ok"]
    station = simulate(carriers={"freq_hz": 1544.125e6, "cn0_dbhz": 45}, radar={"over_noise_db": 20}, **sky)
    value = doctor(station, failing=["interference"])["interference"]["value"]
    assert [carrier["freq_hz"] for carrier in value["carriers"]] == [pytest.approx(1544.122e6, abs=300)]
    assert value["pulses_per_s"] == pytest.approx(300, rel=0.1)


@pytest.mark.long
def test_a_late_dish_and_a_weak_one_are_named_and_no_others(simulate, doctor, meolut, tmp_path):
    mistakes = {"antenna_late_s": {"ant2": 400e-6}, "antenna_loss_db": {"ant5": 10}}
    beacons = [REFERENCES | {"cn0_dbhz": [40, 44]}, {"count": 5, "cn0_dbhz": [40, 44]}]
    station = simulate(beacons=beacons, captures=3, mistakes=mistakes)
    odd = doctor(station, failing=["antennas"])["antennas"]["value"]
    assert odd == {"ant2": {"late_s": pytest.approx(400e-6, abs=30e-6)}, "ant5": {"gain_db": pytest.approx(-10, abs=3)}}
    meolut("replay", station, "--archive", archive := tmp_path / "a.db")
    rows = [line.split() for line in meolut("status", "--archive", archive).stdout.splitlines()[1:7]]
    assert [row[0] for row in rows if row[2] != "exact"] == ["ant2"]
    records = meolut("assess", archive, "--check", "--json", status=1).records
    assert [r["name"] for r in records if r.get("of") == "antenna" and r["misses"]] == ["ant2"]
    window = "--since", "2026-01-01T12:00:30Z", "--until", "2026-01-01T12:01:10Z"
    assert {r["bursts"] for r in meolut("assess", archive, *window, "--json").records if "bursts" in r} == {1}


@pytest.mark.long
def test_a_live_station_finds_its_own_mistake_and_the_doctor_asks_it(simulate, processes, doctor, meolut, tmp_path):
    simulated = simulate(duration_s=40, beacons={"count": 4, "period_s": 6}, mistakes={"late_s": 3600}, **ONE)
    station = variant(simulated, tmp_path / "s.yaml", state=".")
    processes.start("run", station, "--no-console")
    until(lambda: any(fix["setup"] == "corrected" for fix in archived(tmp_path / "archive.db", "fix")))
    until(lambda: "time zone" in meolut("status", station).stdout)
    assert doctor(station, failing=["time"])["time"]["value"] == pytest.approx(3600, abs=2)
    assert " dB ###" in meolut("doctor", station, "--meter", "--seconds", 2, status=1).stderr


def test_what_is_not_decoded_is_no_last_burst_and_old_orbits_are_not_usable(simulate, meolut, tmp_path):
    station = simulate(
        beacons={"count": 6, "cn0_dbhz": 19},
        mistakes={"orbit_age_s": 30 * 86_400},
        **ONE | {"satellites": 6, "repeater_noise_db": 0},
    )
    assert "days outside their span" in meolut("check", station, status=2).stderr
    meolut("replay", station, "--archive", tmp_path / "a.db")
    (antenna,) = meolut("status", "--archive", tmp_path / "a.db", "--json").records[0]["antennas"]
    assert (antenna["snippets"] > 0, antenna["last_burst"]) == (True, None)


@pytest.mark.long
def test_real_orbits_with_unlisted_repeaters(shared, simulate, meolut):
    orbits = shared / "orbits" / "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"
    keys = {"orbits": [orbits], "start": "2020-06-25T09:00:00Z", "flawless": False}
    station = simulate(beacons={"count": 6, "cn0_dbhz": [30, 35]}, mistakes={"unlisted_repeaters": True}, **ONE | keys)
    fixes = assert_no_confident_mistake(station, meolut("replay", station, "--json").records)
    sent = read_truth(station.with_name("truth.jsonl"))
    assert sum(len(fix["satellites"]) for fix in fixes) > 0.9 * sum(len(burst["links"]) for burst in sent)


@pytest.mark.long
def test_an_independent_roof(shared, doctor):
    found = doctor(shared / "captures" / "roof" / "station.yaml", failing=["interference"])
    assert found["sky_noise"]["value"] == pytest.approx(2.9, abs=0.5)
    assert distance_m(found["position"]["value"]["lat"], found["position"]["value"]["lon"], 78.23, 15.37) < 1000


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "check", "hex_id", "place"),
    [("west", "position", "202D3E7F14FFBFF", (60.43, 121.647)), ("zone", "time", "2DC9C8FAEAFFBFF", (68.715, 6.115))],
)
def test_independent_mistakes(shared, meolut, name, check, hex_id, place):
    result = meolut("replay", shared / "cases" / "roof" / f"{name}.yaml", "--json")
    (fix,) = (record for record in result.records if record["type"] == "fix" and record["hex_id"] == hex_id)
    assert distance_m(fix["lat"], fix["lon"], *place) < fix["ehe_m"] + 100
    assert f"meolut: {check}: " in result.stderr
