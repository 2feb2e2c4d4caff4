import numpy as np
import pytest

from meolut.estimation.batch import MeasurementBatch
from meolut.geo.frames import enu_axes, to_ecef
from tests.measurements import drawn


@pytest.mark.parametrize("speed_mps", [0, 3, 200])
def test_the_jacobian_agrees_with_finite_differences(speed_mps):
    bursts = drawn({"cn0_dbhz": 40}, 3, capture_period_s=10)[1]
    sent, batch = bursts[-1][0], MeasurementBatch([measurements for _, measurements in bursts])
    velocity_mps = speed_mps * np.array([0.6, -0.8, 0.02]) @ enu_axes(sent["lat"], sent["lon"])
    state = np.array([to_ecef(sent["lat"], sent["lon"], 100.0), velocity_mps, np.roll(velocity_mps, 1) / 30])
    model = batch.residuals
    for order, step in enumerate([100.0, 0.1, 0.01]):
        nudges = step * np.eye(9)[3 * order : 3 * order + 3].reshape(3, 3, 3)
        partials = np.stack(
            [(model(state - nudge)[0] - model(state + nudge)[0]) / (2 * step) for nudge in nudges], axis=-1
        )
        # The Jacobian leaves out the Earth's turning and curvature, and what position does to the FOA rate.
        for axis in range(3 if order == 2 else 2):
            stated = model(state)[1][axis, :, order]
            assert stated == pytest.approx(partials[axis], abs=0.01 * np.abs(stated).max())


def test_the_model_agrees_with_light_time_solved_in_an_inertial_frame():
    ((sent, measurements),) = drawn({"cn0_dbhz": 90, "speed_mps": 250, "altitude_m": 9000})[1]
    batch, axes = MeasurementBatch([measurements]), enu_axes(sent["lat"], sent["lon"])
    place_m = to_ecef(sent["lat"], sent["lon"], sent["height_m"])
    residuals = batch.residuals(np.array([place_m, sent["velocity_en_mps"] @ axes[:2], np.zeros(3)]))[0]
    assert np.ptp(residuals[0]) < 5 * batch.sigma[0].max()
    assert np.ptp(residuals[1]) < 2e-3
    assert np.abs(residuals[2]).max() < 0.01
