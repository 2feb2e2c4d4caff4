import numpy as np
import pytest
from scipy.stats import multivariate_normal

from meolut.estimation import stacked
from meolut.estimation.gaussian import NormalEquations, whiten

# Two groups of rows, each with an offset of its own.
REFERENCE = np.array([0, 0, 0, 0, 4, 4, 4])
DIFFERENCES = (np.eye(7) - np.eye(7)[REFERENCE])[np.arange(7) != REFERENCE]


def covariance(rng):
    root = rng.standard_normal((7, 9))
    return root @ root.T


@pytest.mark.parametrize("seed", range(4))
def test_the_posterior_and_the_likelihood_agree_with_the_covariance_form(seed):
    rng = np.random.default_rng(seed)
    residuals, partials, noise = rng.standard_normal(7), rng.standard_normal((7, 5)), covariance(rng)
    sigmas = rng.uniform(0.1, 10, 5)
    blocks = {"a": partials[None, :, :2], "b": partials[None, :, 2:]}
    offsets = 1e3 * rng.standard_normal(7)[REFERENCE]
    equations = NormalEquations.of((residuals + offsets)[None], blocks, noise[None], REFERENCE)
    jacobian, prior = DIFFERENCES @ partials, np.diag(sigmas**2)
    total = DIFFERENCES @ noise @ DIFFERENCES.T + jacobian @ prior @ jacobian.T
    gain = np.linalg.solve(total, jacobian @ prior).T
    log_density = multivariate_normal(cov=total).logpdf(DIFFERENCES @ residuals) + 2.5 * np.log(2 * np.pi)

    found = equations.solve({"b": sigmas[2:], "a": sigmas[:2]})
    assert found.mean == pytest.approx(gain @ DIFFERENCES @ residuals)
    assert found.covariance == pytest.approx(prior - gain @ jacobian @ prior)
    assert found.log_likelihood == pytest.approx(log_density)
    in_two_steps = equations.marginalise({"a": sigmas[:2]}).solve({"b": sigmas[2:]})
    assert in_two_steps.mean == pytest.approx(found.mean[2:])
    assert in_two_steps.log_likelihood == pytest.approx(log_density)


def test_equations_add_by_the_names_of_their_blocks():
    def measured(value, **partials):
        columns = {name: np.array([[[0.0], [slope]]]) for name, slope in partials.items()}
        return NormalEquations.of(np.array([[0.0, value]]), columns, 1e-6 * np.eye(2)[None], np.array([0, 0]))

    found = NormalEquations.total([measured(5, x=1, y=1), measured(1, y=-1, x=1)]).solve({"x": [1e3], "y": [1e3]})
    assert (found.mean[found.blocks["x"]], found.mean[found.blocks["y"]]) == (pytest.approx(3), pytest.approx(2))


def test_the_compiled_stack_agrees_with_numpy():
    rng = np.random.default_rng(0)
    covariances, shape, variances = np.array([covariance(rng) for _ in range(3)]), covariance(rng), np.array([0.0, 2.0])
    means, design = rng.standard_normal((3, 7)), rng.standard_normal((7, 6))
    grams, half_log_dets = stacked.grams(covariances, means, shape, variances, REFERENCE, design)
    for case, (model, level) in enumerate(np.ndindex(3, 2)):
        centred = design - np.outer(means[model], np.eye(6)[0])
        white, half_log_det = whiten(covariances[model] + variances[level] * shape, REFERENCE, centred)
        assert grams[case] == pytest.approx(white.T @ white)
        assert half_log_dets[case] == pytest.approx(half_log_det)
