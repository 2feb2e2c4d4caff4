import json
import re
import shutil

import pytest
import yaml

from meolut.sim.score import score

IF70 = {"center_hz": 70e6, "rf_hz": 1544.1e6}


def assert_at_the_limit(figures, slack=1.25):
    assert (figures["decoded"], figures["false"], figures["duplicates"]) == (1, 0, 0)
    assert figures["measured"] >= 0.97
    assert figures["toa_rms_us"] <= 8
    assert figures["foa_rms_hz"] <= 0.025
    assert figures["single_located"] == 1
    assert figures["single_vs_bound"] <= slack


@pytest.fixture(scope="module")
def station(simulate):
    return simulate(antennas=4, beacons={"count": 6, "cn0_dbhz": 36})


def edited(station, tmp_path, change):
    folder = shutil.copytree(station.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    settings = yaml.safe_load(station.read_text())
    change(settings, folder)
    (folder / "station.yaml").write_text(yaml.safe_dump(settings))
    return folder / "station.yaml"


@pytest.mark.parametrize("name", ["nominal", "threshold", "if70"])
@pytest.mark.long
def test_independent_captures(shared, replay, name):
    assert_at_the_limit(replay(shared / "captures" / name / "station.yaml")[0])


@pytest.mark.long
def test_simulated_bursts_twice_give_the_same_records(station, replay):
    figures, records = replay(station)
    assert_at_the_limit(figures)
    assert replay(station)[1] == records


@pytest.mark.parametrize(
    ("rate_hz", "datatype", "inverted"), [(4.48e6, "ri16_le", False), (1.6e6, "rf32_le", True), (2.4e6, "cu8", False)]
)
@pytest.mark.long
def test_through_an_if(simulate, replay, rate_hz, datatype, inverted):
    keys = {"sample_rate_hz": rate_hz, "datatype": datatype, "intermediate": IF70 | {"inverted": inverted}}
    station = simulate(antennas=3, duration_s=1.1, beacons={"count": 3, "cn0_dbhz": 40}, **keys)
    assert_at_the_limit(replay(station)[0], 1.6)


def test_without_orbits_bursts_are_still_decoded(station, replay, tmp_path):
    figures, records = replay(edited(station, tmp_path, lambda settings, _: settings.pop("orbits")))
    assert (figures["decoded"], figures["duplicates"]) == (1, 0)
    assert {record["type"] for record in records} == {"detection", "alert"}


def test_a_time_outside_the_orbits_names_the_satellite(station, meolut, tmp_path):
    def move(settings, folder):
        for meta in folder.glob("*.sigmf-meta"):
            meta.write_text(meta.read_text().replace("2026-", "2025-"))

    satellite = yaml.safe_load(station.read_text())["antennas"][0]["satellite"]
    assert f"no orbit for {satellite} at 2025" in meolut("replay", edited(station, tmp_path, move), status=2).stderr


def test_stored_measurements_give_the_same_fixes(station, replay, meolut, tmp_path):
    records = replay(station)[1]
    (tmp_path / "out.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    assert meolut("locate", tmp_path / "out.jsonl", "--json").records == [r for r in records if r["type"] == "fix"]


def test_a_start_time_from_a_file_name_gives_no_fix(station, meolut, tmp_path):
    def rename(settings, folder):
        for index, antenna in enumerate(settings["antennas"]):
            (folder / str(index)).mkdir()
            antenna["source"]["file"] = f"{index}/2026-01-01_12-00-0{index % 2}_125000SPS_1544100000Hz.s16"
            (folder / f"{antenna['name']}.sigmf-data").rename(folder / antenna["source"]["file"])

    result = meolut("replay", edited(station, tmp_path, rename), "--json")
    assert [record["type"] for record in result.records] == ["detection", "alert"] * 6
    assert "cannot support TDOA" in result.stderr


def test_antennas_on_the_wrong_satellites_are_pointed_out(simulate, meolut, tmp_path):
    station = simulate(beacons={"count": 5, "cn0_dbhz": 40})

    def mislabel(**satellites):
        def edit(settings, _):
            for antenna in settings["antennas"]:
                antenna["satellite"] = satellites.get(antenna["name"], antenna["satellite"])

        (folder := tmp_path / str(len(satellites))).mkdir()
        return meolut("replay", edited(station, folder, edit), "--json")

    one, two = mislabel(ant3="E04"), mislabel(ant3="E06", ant4="E18")
    assert "fixes leave out ant3" in one.stderr
    assert score(station.with_name("truth.jsonl"), one.records)["single_p95_m"] < 400
    assert "no position fits" in two.stderr


def test_an_inverting_repeater(simulate, replay):
    station = simulate(antennas=4, inverting=2, beacons={"count": 4, "cn0_dbhz": 40})
    assert_at_the_limit(replay(station)[0])


def test_check_shows_each_antenna_and_names_a_satellite_below_the_horizon(station, meolut, tmp_path):
    assert meolut("check", station).stdout.count("SP3") == 4
    moved = edited(station, tmp_path, lambda settings, _: settings["station"].update(lat=-43.5, lon=-178.5))
    satellite = yaml.safe_load(station.read_text())["antennas"][0]["satellite"]
    assert re.search(rf"{satellite} is \d+ degrees below the horizon", meolut("check", moved, status=2).stderr)


@pytest.mark.long
def test_mean_elements_widen_the_error_radius(shared, replay, tmp_path):
    def use_elements(settings, _):
        settings["orbits"] = [str(shared / "orbits" / "galileo_2020-06-25.tle")]

    figures, records = replay(edited(shared / "captures" / "nominal" / "station.yaml", tmp_path, use_elements))
    assert figures["single_inside_ehe"] > 0.85
    assert min(record["ehe_m"] for record in records if record["type"] == "fix") > 1500
