"""Trials of the locator alone."""

import numpy as np

from meolut.locate.locator import Locator
from meolut.records import to_json
from meolut.settings.references import ReferenceBeacon
from meolut.settings.station import ErrorFloor
from meolut.sim import measurements, score
from meolut.sim.measurements import Flaws
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky


def drawn(beacons, bursts=1, floor=(0.0, 0.0), flaws=None, **keys):
    """The sky, and each burst's truth with its measurements. A `floor` of None is the default one."""
    sky = Sky(Scenario.model_validate({"duration_s": 5, "captures": bursts, "beacons": beacons} | keys))
    given = floor and ErrorFloor(toa_s=floor[0], foa_hz=floor[1])
    return sky, list(measurements.draw(sky, given, flaws or Flaws()))


def references(sky):
    bursts = {burst.beacon.hex_id: burst for burst in sky.bursts if burst.beacon.group.reference}
    return [ReferenceBeacon(hex_id=name, lat=b.lat, lon=b.lon, height_m=b.height_m) for name, b in bursts.items()]


def located(bursts, locator=None):
    locator = locator or Locator()
    records = [to_json(fix) for _, rows in bursts for fix in locator.add(rows)]
    return score.attribute([sent for sent, _ in bursts], records)[0]


def assert_honest(outcomes, kind="single", least=0.8, most_times=8):
    """For too few fixes to measure their coverage: most lie within their radius, and it is not far larger than need be.

    A true 95 % radius is two to four times the median error.
    """
    pairs = [(o.error_m(kind), o.records[kind][0]["ehe_m"]) for o in outcomes if o.records[kind]]
    errors_m, radii_m = np.transpose(pairs)
    assert np.mean(errors_m < radii_m) > least
    assert np.median(radii_m / errors_m) < most_times
