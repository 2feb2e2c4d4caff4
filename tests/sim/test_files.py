from pathlib import Path

import pytest
import sigmf

from meolut.errors import InputError
from meolut.sim import files
from meolut.sim.scenario import Scenario
from meolut.sim.score import read_truth

CONFIG = Path(__file__).parents[2] / "config"


def test_captures_are_valid_sigmf(simulate):
    station = simulate(antennas=1, captures=2, duration_s=1)
    recording = sigmf.fromfile(str(station.with_name("ant1.sigmf-meta")))
    recording.validate()
    assert recording.sample_count == 250_000


def test_a_real_stations_files_are_never_overwritten(tmp_path):
    (tmp_path / "station.yaml").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        files.simulate(Scenario(duration_s=1), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_bounds_agree_with_published_ones(simulate):
    beacons = {"cn0_dbhz": 34.8, "rise_s": 150e-6, "deviation_rad": 1.1, "short_share": 0}
    (burst,) = read_truth(simulate(antennas=1, duration_s=1, beacons=beacons).with_name("truth.jsonl"))
    assert burst["links"][0]["toa_bound_s"] == pytest.approx(5.2e-6, rel=0.1)
    assert burst["links"][0]["foa_bound_hz"] == pytest.approx(0.019, rel=0.05)


@pytest.mark.parametrize("path", sorted(CONFIG.glob("scenarios/*.yaml")), ids=lambda path: path.stem)
def test_example_scenarios_load(path):
    assert Scenario.load(path).duration_s > 0
