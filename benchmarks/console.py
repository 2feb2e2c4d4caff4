"""How long the console's page takes to open, and a search to answer, on an archive of a million bursts."""

import re
import subprocess
import sys
import time
import timeit
from functools import partial
from pathlib import Path
from urllib.request import urlopen

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from benchmarks.harness import heading, meolut, row, simulated
from meolut.services.archive.store import connect

_BEACONS, _BURSTS_EACH = 20_000, 50
_QUERIES = (
    *("beacons?q=nowhere", "beacons?q=4e1f", "beacons?q=france&since=2025-12-30T00:00&until=2025-12-30T00:00"),
    *("incidents", "incidents?q=nowhere"),
)
# Notes the first frame that holds each, since asking from outside would wait for the coastlines too.
_WATCH = """
window.shown = {};
(function look() {
  for (const each of ["a.row", ".position"]) if (document.querySelector(each)) shown[each] ??= performance.now();
  requestAnimationFrame(look);
})();
"""


def _multiply(archive: Path) -> None:
    """Copies of one real burst and its parts, under other IDs and times."""
    with connect(archive, write=True) as database:
        numbers = "WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < ?)"
        name = f"printf('9C6C%011X', i % {_BEACONS})"
        database.execute(
            f"""{numbers} INSERT INTO bursts SELECT i, {name}, time_ns - i * 500000000, record
            FROM n, (SELECT * FROM bursts LIMIT 1)""",
            (_BEACONS * _BURSTS_EACH,),
        )
        database.execute(
            """INSERT INTO parts SELECT id, type, key, fix.record
            FROM bursts, (SELECT * FROM parts WHERE type = 'fix' LIMIT 1) AS fix WHERE id > 1"""
        )
        database.execute(
            f"""{numbers} INSERT INTO beacons SELECT {name}, iif(i % 10, purpose, 'test'), first_ns, last_ns - i,
            {_BURSTS_EACH}, detection, fix, fix_ns, NULL FROM n, (SELECT * FROM beacons LIMIT 1)""",
            (_BEACONS,),
        )
        database.execute(
            f"""{numbers} INSERT INTO events SELECT NULL, type, i, {name}, time_ns - i * 500000000,
            json_set(record, '$.kind', iif(i > {_BEACONS}, 'better', 'new')) FROM n, (SELECT * FROM events LIMIT 1)""",
            (4 * _BEACONS,),
        )


def main() -> None:
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-gpu", "--window-size=1360,860"):
        options.add_argument(flag)
    with simulated({"duration_s": 2, "beacons": {"count": 1}}) as station:
        meolut("replay", station, "--archive", archive := station.with_name("a.db"))
        _multiply(archive)
        command = [sys.executable, "-m", "meolut", "console", "--archive", str(archive), "--port", "0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            home = re.search(r"http\S+", server.stderr.readline() if server.stderr else "")
            assert home
            heading("Page, with nothing cached", "Until its content shows, s")
            with webdriver.Chrome(options, Service("/usr/bin/chromedriver")) as driver:
                driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _WATCH})
                time.sleep(5)
                for name, path, selector in (("List", "", "a.row"), ("Beacon", f"#/beacon/9C6C{7:011X}", ".position")):
                    driver.get("about:blank")
                    driver.execute_cdp_cmd("Network.clearBrowserCache", {})
                    driver.get(home[0] + path)
                    while not (shown_ms := driver.execute_script("return shown[arguments[0]]", selector)):
                        time.sleep(0.5)
                    row(name, shown_ms / 1e3)
            heading("Request", "Slowest of five, s")
            for query in _QUERIES:
                row(query, max(timeit.repeat(partial(urlopen, f"{home[0]}api/v1/{query}"), number=1, repeat=5)))
            server.terminate()


if __name__ == "__main__":
    main()
