"""The mixture of hypotheses, and the centre and radius that stand for it."""

import numpy as np
import pytest
from scipy.special import logsumexp

from meolut.estimation.posterior import Posterior
from meolut.estimation.radius import geometric_median, offsets_m, radius_m
from meolut.geo.frames import RADIUS_M

# East, north and up at latitude and longitude zero.
AXES = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])


def mixture(east_m, weights, sigma_m=100.0):
    count = len(weights)
    state, zeros = np.zeros((count, 3, 3)), np.zeros(count)
    state[:, 0, 0], state[:, 0, 1] = RADIUS_M, east_m
    covariance = np.tile(np.diag([0.36, 0.64]) * sigma_m**2, (count, 1, 1))
    return Posterior(
        zeros.astype(int),
        zeros,
        np.log(weights) - 7,
        zeros,
        state,
        covariance,
        0 * covariance,
        zeros,
        zeros,
        zeros == 0,
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_radius_holds_95_percent_of_draws_from_the_mixture(seed):
    rng = np.random.default_rng(seed)
    offsets, roots = rng.normal(0, 500, (4, 2)), rng.normal(0, 400, (4, 2, 2))
    weights = rng.dirichlet(np.ones(4))
    drawn = rng.choice(4, 100_000, p=weights)
    points = offsets[drawn] + np.einsum("nij,nj->ni", roots[drawn], rng.normal(size=(len(drawn), 2)))
    radius = radius_m(offsets, roots @ roots.transpose(0, 2, 1), 30 * weights)
    assert np.mean(np.hypot(*points.T) < radius) == pytest.approx(0.95, abs=0.004)


def test_a_far_offset_is_measured_along_the_ground():
    angles = np.array([1e-3, 1.0, 2.0])
    positions_m = RADIUS_M * np.stack([np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    expected = np.stack([0 * angles, RADIUS_M * angles], axis=1)
    assert offsets_m(RADIUS_M * AXES[2], AXES, positions_m) == pytest.approx(expected, abs=0.01)


def test_an_unlikely_and_distant_solution_hardly_moves_the_centre():
    points = np.array([[0.0, 0, 0], [1e6, 0, 0]])
    assert 0 < geometric_median(points, np.array([100.0, 1e4]), np.array([0.9, 0.1])) @ points[:, 0] < 100


def test_solutions_close_together_are_one_place_and_the_likeliest_place_comes_first():
    posterior = mixture([0, 500e3, 575e3], [0.4, 0.35, 0.25], sigma_m=10e3)
    assert [rows.tolist() for rows in posterior.places] == [[1, 2], [0]]
    assert posterior.sigma_m == pytest.approx(10e3)
    assert [mixture([0, 60e3], [1 - p, p]).is_unambiguous for p in (0.01, 0.03)] == [True, False]


def test_joined_parts_are_sorted_and_their_likelihoods_add():
    whole = Posterior.joined([mixture([1], [0.1]), mixture([2, 3], [0.3, 0.2])])
    assert whole.position_m[:, 1].tolist() == [2, 3, 1]
    assert whole.log_likelihood == pytest.approx(logsumexp(whole.log_weight))
    assert whole[whole.weights > 0.3].weights == pytest.approx([0.6, 0.4])
