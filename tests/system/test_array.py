from dataclasses import replace

import numpy as np
import pytest

from meolut.dsp import beams
from meolut.geo.catalogue import Repeater
from meolut.observables import leaks
from meolut.observables.channel import ChannelObservation
from meolut.observables.relay import RelayPath
from meolut.sim import score
from tests.signals import burst, find, noise


@pytest.mark.long
def test_one_array_gains_12_db_and_never_measures_a_leak(simulate, replay):
    beacons = [{"count": 2, "cn0_dbhz": 26}, {"cn0_dbhz": [25, 45]}]
    station = simulate(array={"rows": 4, "columns": 4}, duration_s=2.2, beacons=beacons)
    figures, records = replay(station)
    assert (figures["decoded"], figures["false"], figures["duplicates"]) == (1, 0, 0)
    assert figures["foa_rms_hz"] < 0.03
    assert figures["measured"] > 0.7
    assert figures["single_vs_bound"] < 1.6
    outcomes, _ = score.attribute(score.read_truth(station.with_name("truth.jsonl")), records)
    weak = [
        m["cn0_dbhz"]
        for o in outcomes
        if o.sent["links"][0]["cn0_dbhz"] == o.sent["links"][1]["cn0_dbhz"]
        for m in o.records["measurement"]
    ]
    assert 11 < np.median(weak) - 26 < 13


def test_a_beam_far_under_its_arrays_strongest_is_doubted_and_a_dish_is_not():
    (snippet,) = find(noise(5e4, 1.2) + burst(5e4, 1.2), 5e4)
    heard, strongest = [], snippet.demodulation
    for index, (array, under_db) in enumerate([("a", 0), ("a", 13), ("a", 17), ("b", 17), ("", 30)]):
        own = replace(strongest, amplitude=10 ** (-under_db / 20), offset_hz=100.0 * index)
        path = RelayPath(f"beam{index}", f"E0{index}", Repeater(1138.05e6, 0.0), None, False, array)
        heard.append((ChannelObservation(path, replace(snippet, demodulation=own)), own))
    assert [observation.path.antenna for observation in leaks.suspected_leaks(heard)] == ["beam2"]


def test_satellites_too_close_to_tell_apart_are_named():
    elements_m = np.array([(x, y, 0) for x in range(4) for y in range(4)]) * 0.097
    directions = {"a": np.array([0, 0, 1]), "b": np.array([0.02, 0, 0.9998]), "c": np.array([0.6, 0, 0.8])}
    assert beams.steer(elements_m, np.ones(16), directions, 1544.1e6)[1] == {"a", "b"}
