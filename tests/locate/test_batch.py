import numpy as np
import pytest

from meolut.geo.frames import enu_axes, to_ecef
from meolut.locate.batch import MeasurementBatch
from tests.measurements import drawn


@pytest.mark.parametrize("speed_mps", [0, 3, 200])
def test_the_jacobian_agrees_with_finite_differences(speed_mps):
    bursts = drawn({"cn0_dbhz": 40}, 3, capture_period_s=10)[1]
    sent, batch = bursts[-1][0], MeasurementBatch([measurements for _, measurements in bursts])
    velocity_mps = speed_mps * np.array([0.6, -0.8, 0.02]) @ enu_axes(sent["lat"], sent["lon"])
    state = np.concatenate([to_ecef(sent["lat"], sent["lon"], 100.0), velocity_mps])

    def model(state):
        return batch.residuals_and_jacobian(state[:3], state[3:])

    for column, step in enumerate([100.0] * 3 + [0.1] * 3):
        nudge = step * np.eye(6)[column]
        slopes = (model(state - nudge) - model(state + nudge))[..., 0] / (2 * step)
        for axis in range(2):
            scale = np.abs(model(state)[axis, :, 1 + column // 3 * 3 :][:, :3]).max()
            # The Jacobian leaves out the Earth's turning and curvature, which are under 1 % of it.
            assert model(state)[axis, :, 1 + column] == pytest.approx(slopes[axis], abs=0.01 * scale)


def test_the_model_agrees_with_light_time_solved_in_an_inertial_frame():
    ((sent, measurements),) = drawn({"cn0_dbhz": 90, "speed_mps": 250, "altitude_m": 9000})[1]
    batch, axes = MeasurementBatch([measurements]), enu_axes(sent["lat"], sent["lon"])
    place_m = to_ecef(sent["lat"], sent["lon"], sent["height_m"])
    left = batch.residuals_and_jacobian(place_m, sent["velocity_en_mps"] @ axes[:2])[..., 0]
    assert np.ptp(left[0]) < 6
    assert np.ptp(left[1]) < 2e-3
