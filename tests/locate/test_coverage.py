"""`ehe_m` must hold 95 % of the fixes, and not many more. With 600 fixes that share scatters by 0.9 %."""

import pytest

from meolut.sim.score import fix_figures
from tests.measurements import drawn, located

HOURS = (1, 7, 13, 19)


def outcomes(beacons, bursts=1, **keys):
    skies = (drawn(beacons, bursts, seed=hour, start=f"2026-02-01T{hour:02d}:00:00Z", **keys)[1] for hour in HOURS)
    return [outcome for sky in skies for outcome in located(sky)[-beacons["count"] :]]


@pytest.mark.parametrize(
    ("beacons", "bursts", "kind"),
    [({}, 1, "single"), ({}, 2, "multi"), ({"speed_mps": [0.5, 5]}, 1, "single")],
    ids=["at rest", "a track at rest", "drifting"],
)
def test_the_radius_is_neither_too_small_nor_too_large(beacons, bursts, kind):
    figures = fix_figures(outcomes({"count": 150, "cn0_dbhz": 38} | beacons, bursts), kind)
    assert 0.925 <= figures[f"{kind}_inside_ehe"] <= 0.98
    assert 0.9 < figures[f"{kind}_vs_bound"] < (1.3 if "speed_mps" in beacons else 1.1)
