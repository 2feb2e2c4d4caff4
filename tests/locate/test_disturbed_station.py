"""What all beacons share belongs to the station."""

import numpy as np
import pytest

from meolut.sim.measurements import Flaws
from tests.measurements import drawn, located

ASHORE = {"count": 12, "cn0_dbhz": 38, "lat": [46, 49], "lon": [1, 6]}


def later_fixes(beacons, **keys):
    """Each fix from a beacon's third burst on, with its error."""
    outcomes = located(drawn(beacons, 6, **keys)[1])[2 * beacons["count"] :]
    return [
        (o.records[kind][0], o.error_m(kind)) for o in outcomes for kind in ("single", "multi") if o.records.get(kind)
    ]


@pytest.mark.parametrize("floor", [None, (0.0, 0.0)])
def test_biases_that_change_quickly_do_not_look_like_moving_beacons(floor):
    fixes = later_fixes(ASHORE, floor=floor, flaws=Flaws(bias=(4e-6, 0.4), memory_s=60))
    assert np.mean([fix["motion"] == "moving" for fix, _ in fixes]) < 0.1
    assert np.mean([error_m < fix["ehe_m"] for fix, error_m in fixes]) > 0.85


def test_beacons_that_all_ride_waves_are_still_called_moving():
    fixes = later_fixes({"count": 12, "cn0_dbhz": 38, "lat": [44, 47], "lon": [-15, -8], "waves_m": 3}, floor=None)
    assert np.mean([fix["motion"] == "moving" for fix, _ in fixes if fix["kind"] == "multi"]) > 0.9
