import json
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from hypothesis import settings

from meolut.sim import files
from meolut.sim.scenario import Scenario
from meolut.sim.score import score
from tests.stations import Processes

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With the independent data at hand, a test of it that skips has been lost, and so fails."""
    report = yield
    if report.skipped and SHARED.is_dir() and "shared" in item.fixturenames:
        report.outcome, report.longrepr = "failed", f"it skipped although {SHARED} exists: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _own_orbit_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MEOLUT_ORBIT_CACHE", str(tmp_path / "orbit-cache"))


@pytest.fixture(scope="session")
def shared():
    """Test data made by others, in a folder beside the checkout."""
    if not (SHARED / "captures").is_dir():
        pytest.skip("the independent test data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def meolut():
    """Runs the command as a user would; `records` holds its output when --json is given."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "meolut", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        if "--json" in arguments:
            result.records = [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return run


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Takes a scenario's keys and returns the station file; truth.jsonl lies beside it."""

    def run(**keys):
        scenario = Scenario.model_validate({"sample_rate_hz": 125e3, "duration_s": 2.5} | keys)
        return files.simulate(scenario, tmp_path_factory.mktemp("sky"))

    return run


@pytest.fixture(scope="session")
def replay(meolut):
    """Returns a replay's figures against the truth, and its records."""

    def run(station, *flags):
        records = meolut("replay", station, "--json", *flags).records
        return score(station.with_name("truth.jsonl"), records), records

    return run


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.kill_all()
    print(started.log[-3000:])
    assert "Traceback" not in started.log


@pytest.fixture
def webhook():
    """Answers 503 until `up` is set; then whatever `answer` gives for the alert, as a status and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = server.answer(alert) if server.up else (503, {})
            server.tried.append((time.monotonic(), alert.get("id"), self.headers))
            server.taken += [(self.headers["Idempotency-Key"], alert)] * (status == 200)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.tried, server.up, server.answer = [], [], False, lambda alert: (200, {})
        server.url = f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def bursts(simulate, meolut):
    """A station file, and the records of two distress beacons' bursts."""
    station = simulate(antennas=3, duration_s=1.5, beacons={"count": 2})
    records = [record for record in meolut("replay", station, "--json").records if record["type"] != "alert"]
    return station, [[r for r in records if r["hex_id"] == hex_id] for hex_id in sorted({r["hex_id"] for r in records})]
