import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from meolut.records import to_json
from tests.measurements import drawn, references
from tests.stations import variant


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Two reference beacons on a station whose antennas are off. One loses every fourth burst."""
    folder, beacons = tmp_path_factory.mktemp("log"), {"count": 2, "cn0_dbhz": 36, "reference": True}
    sky, bursts = drawn(beacons, 17, antenna_bias={"toa_s": 20e-6, "foa_hz": 0.5}, duration_s=2)
    listed = [beacon.model_dump(exclude_none=True) for beacon in references(sky)]
    lossy = [rows for sent, rows in bursts if sent["hex_id"] == listed[0]["hex_id"]][1::4]
    kept = [replace(m, antenna=m.antenna + "<b>$") for _, rows in bursts if rows not in lossy for m in rows]
    (folder / "log.jsonl").write_text("".join(json.dumps(to_json(m)) + "\n" for m in kept))
    (folder / "station.yaml").write_text(yaml.safe_dump({"reference_beacons": listed}))
    return folder, sky, bursts


@pytest.mark.long
def test_the_figures_agree_with_what_was_simulated(log, meolut):
    folder, sky, bursts = log
    result = meolut(
        "assess", folder / "log.jsonl", "--station", folder / "station.yaml", "--json", "--report", folder / "r.html"
    )
    lossy, whole = (record for record in result.records if record["type"] == "assessment")
    assert (lossy["bursts"], lossy["expected_bursts"], lossy["single"]["detected"]) == (13, 17, 13 / 17)
    assert (whole["single"]["located"], whole["multi"]["detected"], whole["multi"]["within_5km"]) == (1, 1, 1)
    assert whole["multi"]["median_m"] < whole["single"]["median_m"] < 400
    antennas = [record for record in result.records if record.get("of") == "antenna"]
    true, link = np.array([(c.late_s, c.high_hz) for c in sky.channels]), bursts[0][0]["links"][0]
    assert [each["toa_bias_s"] for each in antennas] == pytest.approx(true[:, 0] - true[:, 0].mean(), abs=3e-6)
    assert [each["foa_bias_hz"] for each in antennas] == pytest.approx(true[:, 1] - true[:, 1].mean(), abs=0.012)
    assert np.mean([each["scatter"][0]["foa_sigma_hz"] for each in antennas]) == pytest.approx(
        link["foa_bound_hz"], rel=0.3
    )
    page = (folder / "r.html").read_text()
    assert (page.count("<img"), "<b>" in page, "ant1&lt;b&gt;$" in page) == (2, False, True)


def test_an_archive_and_its_records_give_the_same_and_the_console_shows_it(simulate, meolut, tmp_path):
    station = variant(simulate(antennas=4, captures=3, duration_s=1, beacons={"reference": True}), tmp_path / "s.yaml")
    records = meolut(
        "replay", station, "--json", "--archive", tmp_path / "a.db", "--report", tmp_path / "r.html"
    ).stdout
    (tmp_path / "out.jsonl").write_text(records)
    from_archive = meolut("assess", tmp_path / "a.db", "--json").records
    assert from_archive == meolut("assess", tmp_path / "out.jsonl", "--station", station, "--json").records
    assert from_archive[0]["single"]["fixes"] == 3
    assert json.dumps(from_archive[0], separators=(",", ":")) in (tmp_path / "r.html").read_text()
    assert "no test of compliance" in meolut("assess", tmp_path / "a.db").stdout


def test_a_log_without_a_reference_beacon_says_so(log, meolut):
    assert "no burst of a reference beacon" in meolut("assess", log[0] / "log.jsonl", status=2).stderr
