import json
from dataclasses import replace

import numpy as np

from meolut.estimation.model import predict_at_rest, satellite_states
from meolut.geo.frames import distance_m, to_ecef
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, parse_utc
from meolut.locate.locator import Locator
from meolut.locate.sites import Sites
from meolut.records import Emission, Measurement
from meolut.services.net.messages import InterfererRecords, decode
from meolut.sim.constellation import Constellation

START_NS = parse_utc("2026-03-01T00:00:00Z")


def carrier(lat, lon, at_s, freq_hz=406.04e6, log_odds=20.0):
    """A look at a carrier through the six highest satellites, with no noise."""
    sky, time_ns, place_m = Constellation(), START_NS + at_s * NS, to_ecef(lat, lon, 0.0)
    tracks_m = {name: sky.position_m(name, time_ns, np.array([-0.5, 0, 0.5])) for name in sky.satellites}
    rows = []
    for name in sorted(tracks_m, key=lambda name: -tracks_m[name][1] @ place_m)[:6]:
        position_m, velocity_mps = tracks_m[name][1], tracks_m[name][2] - tracks_m[name][0]
        rate_mps = predict_at_rest(satellite_states(position_m[None], velocity_mps[None]), place_m)[1, 0]
        geometry = {"satellite_position_m": tuple(position_m), "satellite_velocity_mps": tuple(velocity_mps)}
        errors = {"toa_sigma_s": 1.0, "foa_sigma_hz": 0.02, "toa_bias_sigma_s": 0.0, "foa_bias_sigma_hz": 0.2}
        arrival = {"toa_ns": time_ns, "foa_hz": freq_hz * (1 - rate_mps / C_MPS), "cn0_dbhz": 38.0}
        rows.append(Measurement(antenna=name, satellite=name, hex_id="", **geometry, **errors, **arrival))
    return Emission(freq_hz, 0.0, "carrier", log_odds, (lat + 0.02, lon), tuple(rows))


def new_sites():
    locator = Locator()
    return Sites(lambda: locator)


def test_the_radius_shrinks_over_a_day_and_a_restart_loses_nothing():
    sites = new_sites()
    first = sites.add(carrier(45, -20, 0))
    for hour in range(1, 12):
        saved, sites = json.dumps(sites.saved()), new_sites()
        sites.restore(json.loads(saved))
        last = sites.add(carrier(45, -20, 7200 * hour, 406.04e6 + 1e3 * hour))
    assert (last.site, last.observations, len(last.hours_utc)) == (first.site, 12, 12)
    assert distance_m(45, -20, last.lat, last.lon) < last.ehe_m < first.ehe_m / 2


def test_two_transmitters_on_one_frequency_are_two_sites():
    sites = new_sites()
    assert sites.add(carrier(45, -20, 0)).site != sites.add(carrier(45, -19, 0)).site


def test_a_doubtful_look_counts_only_once_a_later_one_follows_its_doppler():
    sites, doubtful = new_sites(), carrier(45, -20, 0, log_odds=1.0)
    assert sites.add(doubtful) is None
    later = carrier(45, -20, 20, log_odds=1.0)
    pairs = zip(later.measurements, doubtful.measurements, strict=True)
    steady = replace(later, measurements=tuple(replace(new, foa_hz=old.foa_hz) for new, old in pairs))
    assert sites.add(steady) is None
    assert sites.add(carrier(45, -20, 40, log_odds=1.0)) or sites.add(carrier(45, -20, 60, log_odds=1.0))


def test_a_look_crosses_the_wire_whole():
    look = carrier(45, -20, 0)
    assert decode(InterfererRecords.of_emission(look).encode(), [InterfererRecords]).emission == look
