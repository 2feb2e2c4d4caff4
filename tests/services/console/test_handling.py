import json
import sqlite3
import subprocess
import sys
import urllib.error
import urllib.request
from xml.etree import ElementTree

import pytest
from selenium.webdriver import ActionChains, Keys

from meolut import decode_message, encode_message
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.services.alerts.rules import Rules
from meolut.services.archive.store import Store
from tests.browser import chromium, errors, text_of
from tests.services.console.test_console import MARKUP, address, get
from tests.stations import until

SHIP = encode_message(protocol="std_epirb_mmsi", country=257, mmsi_last6=12345, beacon_number=1)
PLANE = encode_message(
    protocol="sgb_registration", country=227, tac=9999, serial=1, beacon_type="elt", registration="F-GZCP"
)
START_NS = parse_utc("2026-03-01T12:00:00Z")


class Desk:
    """An archive that is written as a station would, and a console on it."""

    def __init__(self, folder, records, processes):
        self.path, self.records, self.processes = folder / "a.db", records, processes
        self.store, self.rules = Store(self.path), Rules("test", {})

    def hear(self, message, at_s, **changes):
        own = {"hex_id": decode_message(message)["hex_id"], "time": format_utc(START_NS + at_s * NS)}
        records = [record | own | {"message": message} | changes for record in self.records]
        with self.store.database:
            self.store.add_burst(records, "distress")
            for alert in self.rules.alerts(records):
                self.store.add_event(alert)

    def start(self, *flags):
        seen = self.processes.log.count("Console:")
        self.process = self.processes.start("console", "--archive", self.path, "--port", 0, *flags)
        until(lambda: self.processes.log.count("Console:") > seen)
        self.home = address(self.processes)

    def get(self, path):
        return json.loads(get(f"{self.home}api/v1/{path}")[1])

    def states(self):
        return [each["state"] for each in self.get("incidents")["items"]]

    def act(self, incident, action, note="", **headers):
        body = json.dumps({"incidents": [incident], "action": action, "name": MARKUP, "note": note}).encode()
        request = urllib.request.Request(
            f"{self.home}api/v1/actions", body, {"Content-Type": "application/json"} | headers
        )
        try:
            with urllib.request.urlopen(request, timeout=30) as response:
                return response.status
        except urllib.error.HTTPError as error:
            return error.code


@pytest.fixture
def desk(bursts, processes, tmp_path):
    desk = Desk(tmp_path, bursts[1][0], processes)
    for message, at_s in ((SHIP, 0), (SHIP, 50), (PLANE, 86_400)):
        desk.hear(message, at_s)
    return desk


def test_handling_survives_a_restart_and_a_beacon_that_goes_on_comes_back(desk):
    desk.start()
    plane, ship = (each["id"] for each in desk.get("incidents")["items"])
    # The station may hold the archive for as long as it likes.
    with sqlite3.connect(desk.path) as station:
        station.execute("BEGIN IMMEDIATE")
        assert desk.act(plane, "acknowledge") == 200
    assert [each["id"] for each in desk.get("incidents")["items"]] == [ship, plane]
    assert [desk.act(plane, verb, MARKUP) for verb in ("note", "false_alarm", "acknowledge")] == [200] * 3
    desk.process.kill()
    desk.start()
    assert desk.states() == ["unacknowledged", "false_alarm"]
    desk.hear(PLANE, 86_450, self_test=True)
    assert desk.states() == ["unacknowledged", "false_alarm"]
    desk.hear(PLANE, 86_500)
    assert (desk.states(), desk.get("incidents")["unacknowledged"]) == (["reopened", "unacknowledged"], 2)
    assert desk.act(ship, "resolved") == 200
    desk.hear(SHIP, 90_000)
    assert desk.states() == ["unacknowledged", "reopened", "resolved"]

    assert desk.act(ship, "resolved", Origin="http://elsewhere.example") == 403
    assert desk.act(ship, "resolved", **{"Content-Type": "text/plain"}) == 415
    assert [desk.act("none", "resolved"), desk.act(ship, "note"), desk.act(ship, "note", "x" * 2001)] == [404, 422, 422]
    page = get(f"{desk.home}api/v1/beacons/{decode_message(PLANE)['hex_id']}/timeline.html")[1]
    assert ("<img" not in page, page.count("&lt;img"), page.count("dB-Hz")) == (True, 5, 3)


def test_writes_need_the_token(desk, tmp_path):
    (tmp_path / "token").write_text("long enough to serve")
    desk.start("--token-file", tmp_path / "token")
    assert [desk.act("none", "resolved", Authorization=f"Bearer {t}") for t in ("", "long enough to serve")] == [
        401,
        404,
    ]


def test_search_and_downloads(desk):
    desk.start()
    ship, plane = (decode_message(message)["hex_id"] for message in (SHIP, PLANE))
    for query, found in {
        f"q={ship[3:9].lower()}": [ship],
        "q=257012345": [ship],
        "q=norw": [ship],
        "q=fgzcp+France": [plane],
        "q=%25": [],
        "since=2026-03-02": [plane],
        "until=2026-03-01": [ship],
        "since=2026-03-01T13:00:10+01:00&until=2026-03-01T12:00": [ship],
        "since=2026-03-01T12:00:10Z&until=2026-03-01T12:00:40Z": [],
    }.items():
        for route in ("beacons", "incidents"):
            assert [each["hex_id"] for each in desk.get(f"{route}?{query}")["items"]] == found, query
    assert "is not a time" in desk.get("beacons?since=soon")["detail"]
    lat = next(record["lat"] for record in desk.records if record["type"] == "fix")
    features = desk.get(f"beacons/{ship}/timeline.geojson")["features"]
    assert [each["geometry"]["coordinates"][1] for each in features] == [lat, lat]
    gpx, kml = (
        ElementTree.fromstring(get(f"{desk.home}api/v1/beacons/{ship}/timeline.{f}")[1]) for f in ("gpx", "kml")
    )
    assert ([float(point.get("lat")) for point in gpx], len(kml[0])) == ([round(lat, 6)] * 2, 2)


def test_an_operator_works_by_keyboard_at_phone_width(desk):
    def press(*keys):
        ActionChains(driver).send_keys(*keys).perform()

    def tab_to(text):
        for _ in range(80):
            if driver.execute_script("const e = document.activeElement; return e.name || e.innerText") == text:
                return
            press(Keys.TAB)
        pytest.fail(f"the keyboard cannot reach {text}")

    def loud():
        return driver.execute_script("return alarm.volume.gain.value > 0 && alarm.audio.state === 'running'")

    desk.start()
    with chromium() as driver:
        phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        driver.execute_cdp_cmd("Browser.grantPermissions", {"permissions": ["notifications"]})
        driver.get(f"{desk.home}#/alerts")
        until(lambda: "2 distress alerts" in text_of(driver, "#alarm") and "Raised 2026" in text_of(driver, "#panel"))
        assert "Sound is blocked" in text_of(driver, "#permissions")
        assert "2 distress alerts" in driver.execute_script("return alarm.notice.body")
        tab_to("Acknowledge")
        press(Keys.ENTER, MARKUP, Keys.ENTER)
        until(lambda: f"{MARKUP} acknowledged it" in text_of(driver, "#panel") and loud())
        # A colleague, on another page.
        desk.act(desk.get("incidents")["items"][0]["id"], "acknowledge")
        until(lambda: not loud() and text_of(driver, "#panel").count("acknowledged it") == 2)
        tab_to("q")
        press("norway")
        until(lambda: "ALERTS · 1" in text_of(driver, "#panel"))
        tab_to(decode_message(SHIP)["hex_id"])
        press(Keys.ENTER)
        until(lambda: "2026-03-01 12:00:50" in text_of(driver, ".burst"))
        tab_to("Earlier")
        press(Keys.ENTER)
        until(lambda: "2026-03-01 12:00:00" in text_of(driver, ".burst") and "95 % within" in text_of(driver, ".burst"))
        assert driver.switch_to.active_element.text == "Earlier"
        assert driver.execute_script(
            "return [...document.querySelectorAll('html, aside')].every(e => e.scrollWidth <= 360)"
        )
        assert (errors(driver), driver.find_elements("tag name", "img")) == ([], [])

        with desk.store.database:
            desk.store.set_status("alerts/alerts", 0.0, {"running": True})
        until(lambda: loud() and "station is silent" in text_of(driver, "#alarm"))
        tab_to("Silence")
        press(Keys.ENTER)
        until(lambda: not loud())
        desk.process.kill()
        until(lambda: loud() and "is lost" in text_of(driver, "#alarm"))


def test_the_logbook_survives_a_killed_writer_damage_and_being_moved(desk):
    desk.start()
    plane, ship = (each["id"] for each in desk.get("incidents")["items"])
    logbook = desk.path.with_name("a.db.logbook")
    assert desk.act(plane, "acknowledge") == 200
    cut_short = (
        "import os, sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.execute('PRAGMA cache_size = 1');"
        "d.executemany('INSERT INTO actions (note) VALUES (?)', [('x' * 999,)] * 999); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", cut_short, logbook], check=True)
    assert logbook.with_name("a.db.logbook-journal").exists()
    desk.process.kill()
    desk.start()
    assert desk.states() == ["unacknowledged", "acknowledged"]

    logbook.write_bytes(b"damaged" * 999)
    assert "The next action sets it aside" in desk.get("incidents")["problem"]
    assert desk.act(ship, "note", "half an emoji: \ud83d") == 200
    assert (desk.states(), desk.get("incidents")["problem"]) == (["unacknowledged", "acknowledged"], None)
    assert desk.get("incidents")["items"][0]["actions"][0]["note"] == "half an emoji: \ufffd"
    assert next(logbook.parent.glob("a.db.logbook.damaged-*")).read_bytes() == b"damaged" * 999

    logbook.rename(logbook.with_name("elsewhere"))
    assert desk.act(ship, "resolved") == 200
    assert desk.states() == ["unacknowledged", "resolved"]
    assert [desk.act("\ud83d", "resolved"), desk.act(ship, "\ud83d")] == [404, 422]
