"""Measurements drawn straight from a simulation's truth and its bounds, for tests of the locator alone."""

import numpy as np

from meolut.geo.timescale import parse_utc, to_ns
from meolut.locate.tracks import Locator
from meolut.records import Measurement, to_json
from meolut.sim import score, truth
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky


def drawn(beacons, bursts=1, floor=(0.0, 0.0), **keys):
    """The sky, and each burst's truth with its measurements."""
    sky = Sky(Scenario.model_validate({"duration_s": 5, "captures": bursts, "beacons": beacons} | keys))
    rng, channels, result = np.random.default_rng(4 + sky.scenario.seed), {c.name: c for c in sky.channels}, []
    for sent in truth.records(sky):
        measurements = []
        for link in sent["links"]:
            channel, toa_ns = channels[link["antenna"]], parse_utc(link["toa"])
            before_m, now_m, after_m = sky.constellation.position_m(channel.satellite, toa_ns, np.array([-0.1, 0, 0.1]))
            measurements.append(
                Measurement(
                    antenna=channel.name,
                    satellite=channel.satellite,
                    hex_id=sent["hex_id"],
                    toa_ns=toa_ns + to_ns(rng.normal(channel.late_s, link["toa_bound_s"])),
                    foa_hz=link["foa_hz"] + rng.normal(channel.high_hz, link["foa_bound_hz"]),
                    toa_sigma_s=link["toa_bound_s"],
                    foa_sigma_hz=link["foa_bound_hz"],
                    cn0_dbhz=link["cn0_dbhz"],
                    satellite_position_m=tuple(now_m),
                    satellite_velocity_mps=tuple((after_m - before_m) / 0.2),
                    toa_bias_sigma_s=floor[0],
                    foa_bias_sigma_hz=floor[1],
                    message=sent["message"],
                )
            )
        result.append((sent, measurements))
    return sky, result


def located(bursts, locator=None):
    locator = locator or Locator()
    records = [to_json(fix) for _, measurements in bursts for fix in locator.add(measurements)]
    return score.attribute([sent for sent, _ in bursts], records)[0]
