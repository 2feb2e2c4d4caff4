import numpy as np
import pytest

from meolut.estimation import sweep


@pytest.mark.parametrize("seed", range(5))
def test_every_hypothesis_agrees_with_least_squares_done_in_full(seed):
    rng, models, motions = np.random.default_rng(seed), 5, 6
    rows = rng.standard_normal((12, 6, 13)) * 10 ** rng.uniform(-1, 1, 13)
    grams, log_volumes = rows.transpose(0, 2, 1) @ rows, rng.standard_normal(12)
    # Two covariances on each axis, each on two seas.
    parts = 2 * np.arange(6)[:, None] + rng.integers(2, size=(3, motions)).repeat(2, axis=0)
    chosen = 2 * np.arange(3) + rng.integers(2, size=(models, 3))
    means, sigmas = np.zeros((motions, 12)), np.tile(10 ** rng.uniform(-1, 2, 12), (motions, 1))
    means[:, 2:9] = rng.standard_normal((motions, 7)) * rng.integers(2, size=(motions, 7))
    sigmas[:, 2:9] = rng.uniform(0.1, 10, (motions, 7)) * rng.integers(2, size=(motions, 7))
    log_priors = rng.standard_normal((models, motions))
    found = sweep.posteriors(grams, log_volumes, parts, chosen, means, sigmas, log_priors, 1e9)
    assert sorted(found[0]) == list(range(models * motions))
    assert (np.diff(found[1]) <= 0).all()
    for index, log_weight, chi2, steps, covariance, variance, velocity in zip(*found, strict=True):
        model, motion = divmod(index, motions)
        own = parts[chosen[model], motion]
        design = rows[own].reshape(-1, 13)
        residuals, partials, prior = (
            design[:, 0] - design[:, 1:] @ means[motion],
            design[:, 1:],
            np.diag(sigmas[motion] ** 2),
        )
        total = np.eye(len(residuals)) + partials @ prior @ partials.T
        gain = np.linalg.solve(total, partials @ prior).T
        posterior = prior - gain @ partials @ prior
        assert chi2 == pytest.approx(residuals @ np.linalg.solve(total, residuals))
        volume = log_volumes[own].sum() + np.linalg.slogdet(total)[1] / 2
        assert log_weight == pytest.approx(log_priors[model, motion] - chi2 / 2 - volume)
        assert steps[:10] == pytest.approx((means[motion] + gain @ residuals)[:10], abs=1e-6)
        assert covariance == pytest.approx(posterior[:2, :2], abs=1e-7)
        if sigmas[motion, 3:5].all():
            assert velocity == pytest.approx(posterior[3:5, 3:5], abs=1e-7)
        assert variance == pytest.approx(posterior[9, 9], abs=1e-7)
