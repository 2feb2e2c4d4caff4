import json
import subprocess
import sys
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
