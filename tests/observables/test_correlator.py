"""The correlator, driven with no sockets."""

import numpy as np
import pytest

from meolut.acquisition import inputs
from meolut.acquisition.finder import BurstFinder
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, parse_utc
from meolut.observables import measuring
from meolut.observables.channel import ChannelObservation
from meolut.observables.correlator import Correlator
from meolut.observables.relay import RelayPaths
from meolut.settings.station import Station
from meolut.sim.score import read_truth


class Bench:
    """Four antennas' recordings of one burst, each read to its end."""

    def __init__(self, path):
        self.station, (self.sent,) = Station.load(path), read_truth(path.with_name("truth.jsonl"))
        self.paths = RelayPaths(self.station, Orbits.load(self.station.orbits))
        self.satellites = {antenna.name: antenna.satellite for antenna in self.station.antennas}
        self.snippets = {}
        for antenna in self.station.antennas:
            recording = inputs.recording(self.station, antenna)
            (capture,), half_hz = recording.captures, recording.rate_hz / 2
            finder = BurstFinder(recording.rate_hz, capture.time_ns, capture.center_hz, (-half_hz, half_hz))
            samples = np.concatenate(list(recording.blocks(capture))).ravel()
            (self.snippets[antenna.name],) = finder.feed(samples) + finder.finish()
        self.end_ns = capture.time_ns + 10 * NS

    def correlator(self, antennas, **options):
        correlator = Correlator(self.paths, lambda time_ns: self.satellites, **options)
        for name in antennas:
            path = self.paths.at(name, self.satellites[name], self.snippets[name].time_ns)
            correlator.add(ChannelObservation(path, self.snippets[name]))
        return correlator


@pytest.fixture(scope="module")
def bench(simulate):
    return Bench(simulate(antennas=4, duration_s=2, sample_rate_hz=200e3, beacons={"count": 1, "cn0_dbhz": 40}))


def test_a_burst_gives_one_detection_and_true_differences(bench):
    correlator = bench.correlator(bench.satellites)
    assert not correlator.advance(bench.snippets["ant1"].time_ns).results
    output = correlator.advance(bench.end_ns)
    ((detection, *measurements),) = (result.records for result in output.results)
    assert (detection.hex_id, len(measurements), len(output.released)) == (bench.sent["hex_id"], 4, 4)
    links = {link["antenna"]: link for link in bench.sent["links"]}
    errors_ns = [m.toa_ns - parse_utc(links[m.antenna]["toa"]) for m in measurements]
    errors_hz = [m.foa_hz - links[m.antenna]["foa_hz"] for m in measurements]
    assert max(errors_ns) - min(errors_ns) < 20_000
    assert max(errors_hz) - min(errors_hz) < 0.1
    assert correlator.oldest_ns is None


def test_antennas_that_missed_it_are_asked_and_waited_for(bench):
    correlator = bench.correlator(["ant1", "ant2"])
    output = correlator.advance(bench.end_ns)
    answered, refused = output.requests
    assert (answered.path.antenna, refused.path.antenna, output.results) == ("ant3", "ant4", [])
    correlator.answer(answered.number + 99, bench.snippets["ant4"])
    correlator.answer(answered.number, bench.snippets["ant3"])
    assert not correlator.advance(bench.end_ns).results
    assert correlator.unanswered == [refused]
    correlator.answer(refused.number)
    ((_, *measurements),) = (result.records for result in correlator.advance(bench.end_ns).results)
    assert sorted(m.antenna for m in measurements) == ["ant1", "ant2", "ant3"]


def test_a_burst_that_cannot_be_measured_is_still_detected(bench, monkeypatch):
    def guard(_observations, step):
        try:
            step()
        except ZeroDivisionError:
            return False
        return True

    monkeypatch.setattr(measuring, "records", lambda *_: 1 / 0)
    output = bench.correlator(bench.satellites, guard=guard).advance(bench.end_ns)
    assert [[record.hex_id for record in result.records] for result in output.results] == [[bench.sent["hex_id"]]]
    assert len(output.released) == 4
