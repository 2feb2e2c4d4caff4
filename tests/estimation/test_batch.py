from dataclasses import replace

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


def test_no_path_through_the_ionosphere_is_trusted_beyond_its_irregularities():
    ((_, rows),) = drawn({"cn0_dbhz": 90})[1]
    noise = MeasurementBatch([[replace(m, atmosphere=True) for m in rows]]).noise
    assert noise[0] == pytest.approx(30**2 * np.eye(len(rows)))
    assert noise[1] == pytest.approx(0.008**2 * np.eye(len(rows)))


def test_two_stations_copies_share_their_uplinks_noise_and_each_stations_share_its_clock():
    ((_, rows),) = drawn({"cn0_dbhz": 30})[1]
    wide_beam = {"antenna": "patch", "downlink_s": 0.08, "downlink_rates": (0.0, 0.0)}

    def noise(frequency_sigma):
        keys = wide_beam | {"clock_sigmas": (0.0, frequency_sigma)}
        return MeasurementBatch(
            [[replace(m, station=name, ground_hz=1138e6 + m.foa_hz, **keys) for name in "ab" for m in rows]]
        ).noise[1]

    count, exact = len(rows), noise(0.0)
    assert exact[:count, count:] == pytest.approx(0.3 * exact[:count, :count])
    added = noise(1e-6) - exact
    assert np.linalg.matrix_rank(added, 1e-6 * added.max()) == 2
    assert not added[:count, count:].any()


def test_each_stations_error_in_bit_rate_moves_its_own_toas_together():
    ((_, rows),) = drawn({"cn0_dbhz": 38})[1]
    batch = MeasurementBatch([[replace(m, station="ab"[n > 2]) for n, m in enumerate(rows)]])
    assert batch.noise[0][0, 1:4] / batch.sigma[0, 0] ** 2 == pytest.approx([1.33 / 3, 1.33 / 3, 0], abs=0.01)
