from xml.etree import ElementTree

import pytest


@pytest.fixture(scope="module")
def archive(simulate, meolut, tmp_path_factory):
    path = tmp_path_factory.mktemp("search") / "a.db"
    station = simulate(beacons={"lat": 47.5, "lon": -7, "waves_m": 2, "cn0_dbhz": 42})
    [alert] = [r for r in meolut("replay", station, "--archive", path, "--json").records if r["type"] == "alert"]
    assert alert["place"]["at_sea"] and alert["regions"] == []
    return path, alert["hex_id"]


def test_the_area_is_printed_and_written(archive, meolut, tmp_path):
    [area] = meolut("search", *archive, "--after", "1h30m", "--json", "--out", tmp_path / "a.gpx").records
    assert (area["type"], area["after_s"], area["place"]["at_sea"]) == ("search_area", 5400, True)
    assert 500 < area["radius_50_m"] < area["radius_95_m"] < 30e3
    assert float(ElementTree.parse(tmp_path / "a.gpx").getroot()[0].get("lat")) == pytest.approx(area["lat"])
    wind = "--wind-from", 0, "--wind-knots", 20
    assert (
        "20 knots from 000"
        in meolut("search", *archive, "--at", area["time"], *wind, "--out", tmp_path / "a.html").stdout
    )
    assert "<svg" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--after 60", "with its unit"),
        ("--after 4d", "over 72 hours"),
        ("--at 2001-01-01T00:00:00Z", "begins at"),
        ("--object raft", "needs both"),
    ],
)
def test_a_bad_request_names_its_cause(archive, meolut, flags, cause):
    assert cause in meolut("search", *archive, *flags.split(), status=2).stderr
