import json

import numpy as np
import pytest

from meolut.beacon.word import Word
from meolut.decoding import Search
from meolut.recordings import open_recording
from meolut.waveforms.sgb import spreading
from tests.signals import LONG, burst, noise
from tests.stations import variant


@pytest.mark.parametrize(
    ("self_test", "first", "last"),
    [(False, "80000108421284A1", "8420200800420000"), (True, "0F934A4D4CF3028D", "47857D642BA7F7E8")],
)
def test_the_codes_are_the_standards(self_test, first, last):
    on_i, on_q = spreading.codes(self_test) < 0
    assert (Word.from_bits(on_i[:64]).hex(1, 64), Word.from_bits(on_q[-64:]).hex(1, 64)) == (first, last)


@pytest.mark.parametrize(("offset_hz", "mirrored"), [(-1234.5, False), (23_456, True)])
def test_an_independent_generator_shifted_and_buried_at_33_dbhz(shared, tmp_path, offset_hz, mirrored):
    (entry,) = (
        e for e in json.loads((shared / "recordings/manifest.json").read_text())["recordings"] if "t018" in e["file"]
    )
    recording, rate_hz = open_recording(shared / "recordings" / entry["file"]), entry["sample_rate"]
    clean = np.concatenate([block[:, 0] for block in recording.blocks(recording.captures[0])])
    clean = np.pad((clean.conj() if mirrored else clean) / clean.std(), (70_001, 2 * rate_hz - 70_001 - len(clean)))
    time_s = np.arange(len(clean)) / rate_hz
    on_top = burst(rate_hz, 2, offset_hz=offset_hz + 4000, cn0_dbhz=46) + 300 * np.exp(2j * np.pi * 9000 * time_s)
    samples = 10 ** (33 / 20) * clean * np.exp(2j * np.pi * offset_hz * time_s) + noise(rate_hz, 2) + on_top
    samples.astype(np.complex64).tofile(tmp_path / "a.cf32")
    spread, narrow = Search(open_recording(tmp_path / "a.cf32", rate_hz=rate_hz)).detections()
    assert (spread.message, narrow.message) == (entry["expected"][0]["hex"], LONG)
    assert spread.offset_s == pytest.approx(70_001 / rate_hz, abs=2e-5)
    assert spread.offset_hz == pytest.approx(offset_hz, abs=0.5)


@pytest.fixture(scope="module")
def mixed(simulate):
    spread = {"generation": 2, "cn0_dbhz": 30.55}
    beacons = [spread | {"count": 4}, spread | {"self_test": True}, {"count": 2, "cn0_dbhz": 42}]
    return simulate(antennas=5, inverting=1, duration_s=3, beacons=beacons, emitters={"cn0_dbhz": 45})


def test_both_generations_take_the_same_path(mixed, replay, tmp_path):
    figures, records = replay(mixed, "--report", tmp_path / "r.html")
    assert (figures["decoded"], figures["false"], figures["duplicates"]) == (1, 0, 0)
    assert figures["measured"] > 0.9
    assert figures["tdoa_vs_bound"] < 1.4
    assert figures["single_vs_bound"] < 1.4
    assert sorted(len(record["hex_id"]) for record in records if record["type"] == "alert") == [15] * 2 + [23] * 4
    assert (tmp_path / "r.html").read_text().count('"pair":') == 7


def test_the_search_can_be_switched_off(mixed, meolut, tmp_path):
    records = meolut("replay", variant(mixed, tmp_path / "s.yaml", second_generation=False), "--json").records
    assert [len(record["hex_id"]) for record in records if record["type"] == "detection"] == [15, 15]
