import json
import re
import urllib.error
import urllib.request

import pytest

from tests.browser import chromium, errors, requested, text_of
from tests.stations import until, variant

MARKUP = "<img src=x onerror=alert(1)></script>"


def address(processes):
    return until(lambda: re.findall(r"Console: (http://\S+:\d+/)", processes.log))[-1]


def get(url, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@pytest.fixture(scope="module")
def replayed(simulate, meolut, tmp_path_factory):
    """Beacons on both sides of the date line, one of them at the pole; markup in every name."""
    folder, site = tmp_path_factory.mktemp("console"), {"lat": 80, "lon": 179, "height_m": 0}
    beacons = [
        {"lat": 89.999, "lon": 0},
        {"lat": 75, "lon": -179.9999, "encodes_position": True, "short_share": 0},
        {"reference": True},
    ]
    simulated = simulate(antennas=4, station=site, beacons=beacons)
    names = {
        "station": site | {"name": MARKUP},
        "antennas": lambda all_: [a | {"name": a["name"] + MARKUP} for a in all_],
    }
    meolut(
        "replay",
        variant(simulated, folder / "s.yaml", **names),
        "--archive",
        folder / "a.db",
        "--report",
        folder / "r.html",
    )
    return folder


@pytest.mark.long
def test_a_beacon_appears_while_the_station_runs(simulate, processes, tmp_path):
    simulated = simulate(
        antennas=3, duration_s=40, datatype="ci8", beacons={"first_burst_s": 4, "period_s": 3, "cn0_dbhz": 44}
    )
    with chromium() as driver:
        station = processes.start("run", variant(simulated, tmp_path / "s.yaml"))
        driver.get(home := address(processes))
        until(lambda: "None heard" in text_of(driver, "#panel"))
        until(lambda: "±" in text_of(driver, "a.row"))
        driver.execute_script("document.querySelector('a.row').click()")
        until(lambda: "All pairs" in text_of(driver, "#panel"))
        assert re.search(r"\d\d°\d\d\.\d{3}\u2032N", text_of(driver, ".position"))
        until(lambda: "IAMSAR probable error" in text_of(driver, "#panel"))
        assert "MHz" in text_of(driver, "#panel") and " NM " in text_of(driver, ".place")
        driver.find_element("id", "to-station").click()
        until(lambda: text_of(driver, "#station-view").count("exact") == 3)
        assert errors(driver) == []
        assert all(url.startswith((home, "data:")) for url in requested(driver))
        station.terminate()
        until(lambda: "Connection lost" in text_of(driver, "#banner"))


def test_the_report_stands_alone_and_markup_stays_text(replayed):
    with chromium() as driver:
        driver.get((replayed / "r.html").as_uri())
        until(lambda: "DISTRESS · 2" in text_of(driver, "#panel"))
        assert text_of(driver, "#name") == MARKUP
        for link in [row.get_attribute("href") for row in driver.find_elements("css selector", "a.row")]:
            driver.get(link)
            until(lambda link=link: link[-15:] in text_of(driver, "h3") and "All pairs" in text_of(driver, "#panel"))
            assert f"ant1{MARKUP}" in text_of(driver, "#panel table")
            assert driver.execute_script("return page.map.map.getBounds().contains(page.map.at(page.map.drawn[1].fix))")
        driver.find_element("id", "to-station").click()
        until(lambda: f"ant4{MARKUP}" in text_of(driver, "#station-view"))
        assert driver.find_elements("tag name", "img") == []
        assert errors(driver) == []
        assert all(url.startswith(((replayed / "r.html").as_uri(), "data:")) for url in requested(driver))


def test_the_api(replayed, processes):
    processes.start("console", "--archive", replayed / "a.db", "--port", 0)
    home = address(processes)
    first, second = (json.loads(get(f"{home}api/v1/beacons?limit=2&offset={offset}")[1]) for offset in (0, 2))
    assert (len(first["items"]), first["next_offset"], len(second["items"]), second["next_offset"]) == (2, 2, 1, None)
    (burst,) = json.loads(get(f"{home}api/v1/beacons/{first['items'][0]['hex_id']}/bursts")[1])["items"]
    assert len(burst["measurements"]) == 4
    assert "/api/v1/beacons/{hex_id}" in json.loads(get(f"{home}openapi.json")[1])["paths"]
    assert "meolut_exact_time{" in get(f"{home}metrics")[1]
    paths = ("healthz", "api/v1/alerts", "api/v1/beacons/%27%3B--", "api/v1/beacons?limit=99999")
    assert [get(home + path)[0] for path in paths] == [200, 200, 404, 422]
    assert get(f"{home}api/v1/status", Host="elsewhere.example")[0] == 403


def test_any_other_address_needs_a_token(replayed, processes, meolut, tmp_path):
    assert "needs a token" in meolut("console", "--archive", replayed / "a.db", "--host", "192.0.2.1", status=2).stderr
    meolut("keys", tmp_path)
    processes.start("console", "--archive", replayed / "a.db", "--port", 0, "--token-file", tmp_path / "console.token")
    token, url = (tmp_path / "console.token").read_text().strip(), f"{address(processes)}api/v1/status"
    assert [get(url, Authorization=f"Bearer {given}")[0] for given in ("", token[:-1], token)] == [401, 401, 200]


def test_decode_plots_its_bursts(simulate, meolut, tmp_path):
    station = simulate(antennas=1, beacons={"count": 2})
    assert (
        len(meolut("decode", station.with_name("ant1.sigmf-meta"), "--plot", tmp_path / "p.png", "--json").records) == 2
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
