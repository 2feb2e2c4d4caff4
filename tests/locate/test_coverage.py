"""`ehe_m` must hold 95 % of the fixes, and not many more. With 480 fixes that share scatters by 1 %."""

import pytest

from meolut.sim.score import fix_figures
from tests.measurements import drawn, located

HOURS = (1, 7, 13, 19)


def outcomes(beacons, bursts=1, **keys):
    skies = (drawn(beacons, bursts, seed=hour, start=f"2026-02-01T{hour:02d}:00:00Z", **keys)[1] for hour in HOURS)
    return [outcome for sky in skies for outcome in located(sky)[-beacons["count"] :]]


@pytest.mark.parametrize(
    ("beacons", "bursts", "antennas", "over_the_bound"),
    [({}, 1, 6, 1.1), ({}, 2, 6, 1.1), ({"waves_m": 3}, 1, 6, 1.2), ({"waves_m": 3, "cn0_dbhz": 41}, 1, 4, 1.4)],
    ids=["at rest", "a track at rest", "in waves", "in waves with four antennas"],
)
def test_the_radius_is_neither_too_small_nor_too_large(beacons, bursts, antennas, over_the_bound):
    kind = "multi" if bursts > 1 else "single"
    figures = fix_figures(outcomes({"count": 120, "cn0_dbhz": 38} | beacons, bursts, antennas=antennas), kind)
    assert 0.925 <= figures[f"{kind}_inside_ehe"] <= 0.98
    assert 0.9 < figures[f"{kind}_vs_bound"] < over_the_bound
