import numpy as np
import pytest

from meolut.geo.downlink import Downlink
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import parse_utc
from meolut.observables.copies import identify
from meolut.sim import files, truth
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky


def bursts(tmp_path, **beacons):
    """For each: the copies on the ground, shuffled, the satellite of each, and every satellite's downlink."""
    sky = Sky(Scenario.model_validate({"one_antenna": {}, "beacons": {"count": 15} | beacons}))
    files.write_orbits(tmp_path / "orbits.sp3", sky.constellation, sky.scenario.start, 10)
    orbits, rng = Orbits.load([tmp_path / "orbits.sp3"]), np.random.default_rng(0)
    names = [c.satellite for c in sky.channels]
    for sent in truth.records(sky):
        place_m, time_ns = sky.scenario.station.position_m, parse_utc(sent["time"])
        downlinks = [Downlink(orbits.arc(c.satellite, time_ns), c.repeater, place_m) for c in sky.channels]
        links = {names.index(link["satellite"]): link for link in rng.permutation(sent["links"])}
        ground = [downlinks[at].to_ground(parse_utc(link["toa"]), link["foa_hz"]) for at, link in links.items()]
        copies = [(ns + round(rng.normal(0, 25e3)), hz + 3000 + rng.normal(0, 0.2)) for ns, hz in ground]
        yield copies, list(links), downlinks


def test_each_copy_gets_its_satellite_and_a_stray_gets_none(tmp_path):
    for copies, satellites, downlinks in bursts(tmp_path):
        stray = copies[0][0] + 7_000_000, copies[0][1] + 12e3
        found, expected = identify([*copies[:-1], stray], downlinks)
        assert found == (*satellites[:-1], -1)
        assert expected[satellites[-1]][0] == pytest.approx(copies[-1][0], abs=3e5)


@pytest.mark.parametrize(("speed_mps", "count", "least"), [(200, 9, 0.8), (0, 4, 0.8), (0, 3, 0.1)])
def test_aircraft_and_few_copies_are_named_rightly_or_not_at_all(tmp_path, speed_mps, count, least):
    named = []
    for copies, satellites, downlinks in bursts(tmp_path, speed_mps=speed_mps):
        found = identify(copies[:count], downlinks)
        for at, right in enumerate(satellites[:count]):
            named.append(bool(found and found[0][at] >= 0))
            assert not named[-1] or found[0][at] == right
    assert np.mean(named) > least


def test_copies_that_no_beacon_sent_get_no_satellites(tmp_path):
    copies, _, downlinks = next(bursts(tmp_path))
    rng = np.random.default_rng(1)
    made_up = [
        [(copies[0][0] + int(rng.uniform(0, 3e7)), copies[0][1] + rng.uniform(-3e3, 3e3)) for _ in range(5)]
        for _ in range(20)
    ]
    assert sum(identify(each, downlinks) is not None for each in made_up) <= 1
