"""`ehe_m` must hold 95 % of the fixes, and not many more. With 480 fixes that share scatters by 1 %."""

import numpy as np
import pytest

from meolut.locate.locator import Locator
from meolut.sim.measurements import Flaws
from meolut.sim.score import fix_figures
from tests.measurements import drawn, located

HOURS = (1, 7, 13, 19)


def outcomes(beacons, bursts=1, **keys):
    skies = (drawn(beacons, bursts, seed=hour, start=f"2026-02-01T{hour:02d}:00:00Z", **keys)[1] for hour in HOURS)
    return [outcome for sky in skies for outcome in located(sky)[-beacons["count"] :]]


@pytest.mark.long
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


@pytest.mark.parametrize("climb_mps", [0, [-15, 15]], ids=["level", "climbing"])
@pytest.mark.long
def test_an_aircrafts_radius(climb_mps):
    aircraft = {"count": 100, "cn0_dbhz": 38, "speed_mps": [50, 250], "altitude_m": [500, 12e3], "climb_mps": climb_mps}
    assert 0.915 <= fix_figures(outcomes(aircraft), "single")["single_inside_ehe"] <= 0.985


@pytest.mark.long
def test_the_radius_under_the_default_floor():
    """Each station hears too few beacons to learn its errors, and has those that the default allows for."""
    usual, poor = (Flaws(bias=bias, floor=(3e-6, 0.06)) for bias in ((2.5e-6, 0.06), (10e-6, 0.3)))
    flaws = [usual, usual, poor] * 20
    skies = (drawn({"count": 4, "cn0_dbhz": 38}, floor=None, flaws=each, seed=n)[1] for n, each in enumerate(flaws))
    assert 0.91 <= fix_figures([o for sky in skies for o in located(sky)], "single")["single_inside_ehe"] <= 0.99


@pytest.mark.long
def test_motion_probabilities_are_calibrated():
    """Beacons at sea are drawn in about the shares of the prior. Four weak copies often leave their motion open."""
    sea = {"cn0_dbhz": 30, "lat": [40, 50], "lon": [-25, -12]}
    groups = {
        "at_rest": [sea | {"count": 126}],
        "afloat": [sea | {"count": 60, "waves_m": waves_m, "speed_mps": [0, 1.6]} for waves_m in (1, 2.5, 5)],
        "under_way": [sea | {"count": 48, "speed_mps": [1, 6]}],
    }
    stated, true = [], []
    for seed, (name, beacons) in enumerate(groups.items()):
        for _, rows in drawn(beacons, antennas=4, seed=seed)[1]:
            for fix in Locator().add(rows):
                stated += fix.motion_probabilities.values()
                true += [each == name for each in fix.motion_probabilities]
    stated, true = np.array(stated), np.array(true)
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.8), (0.8, 1.01)):
        chosen = (low <= stated) & (stated < high)
        assert chosen.sum() > 40
        assert true[chosen].mean() == pytest.approx(stated[chosen].mean(), abs=0.12)
