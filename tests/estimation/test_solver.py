"""The Gauss-Newton iteration."""

from dataclasses import replace

import numpy as np
import pytest

from meolut.estimation import error_models
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.model import RANGE, at_rest
from meolut.estimation.motions import STILL
from meolut.estimation.parameters import EAST, NORTH, UP
from meolut.estimation.solver import Solver
from meolut.geo.frames import to_ecef
from meolut.geo.ionosphere import Ionosphere
from tests.measurements import drawn


@pytest.fixture(scope="module")
def burst():
    return drawn({"cn0_dbhz": 50})[1][0]


def plain_model(batch):
    return error_models.ModelSet(error_models.models(batch, error_models.stated_biases(batch))[:1])


@pytest.mark.parametrize("off_deg", [0.01, 1, 15])
def test_it_converges_to_the_beacon_from_near_and_far(burst, off_deg):
    sent, batch = burst[0], MeasurementBatch([burst[1]])
    solver = Solver(batch)
    model = plain_model(batch)
    at = solver.converge(at_rest(to_ecef(sent["lat"] - off_deg, sent["lon"] + off_deg, 0.0)), STILL, model)
    found = solver.evaluate(at, np.array([STILL]), model)
    assert found.converged.all()
    assert np.linalg.norm(found.position_m[0] - at.state[0]) < 301
    assert np.linalg.norm(found.position_m[0] - to_ecef(sent["lat"], sent["lon"], 0.0)) < 3 * found.sigma_m[0] < 600


def test_waves_move_the_water_half_as_much_in_variance_along_each_horizontal_axis(burst):
    sent, batch = burst[0], MeasurementBatch([burst[1], burst[1]])
    at = Solver(batch).linearise(at_rest(to_ecef(sent["lat"], sent["lon"], 0.0)), 1e3)
    lines = at.jacobian[RANGE][:, [EAST, NORTH, UP]]
    assert at.waves == pytest.approx(lines @ np.diag([0.5, 0.5, 1]) @ lines.T * batch.same_emission)


def test_noisy_toas_leave_the_ionosphere_as_the_model_expects_it():
    ((sent, rows),) = drawn({"cn0_dbhz": 30})[1]
    batch, ionosphere = MeasurementBatch([[replace(m, atmosphere=True) for m in rows]]), Ionosphere()
    solver = Solver(batch, ionosphere=ionosphere)
    at = solver.linearise(at_rest(to_ecef(sent["lat"], sent["lon"], 0.0)), 1e3)
    found = solver.evaluate(at, np.array([STILL]), plain_model(batch))
    assert solver.ionosphere is ionosphere
    assert at.tecu[0] > 1
    assert found.tecu[0] == pytest.approx(at.tecu[0], abs=at.tecu[1])
    assert 0.7 * at.tecu[1] < found.tecu_sigma[0] < at.tecu[1]
