import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import skdiffusion as sd
from skdiffusion.models.modes.pem_problem import BandedChunk, PEMProblem
from tests.reference import dense_scores, numerical_gradient, switching_case


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("missing", "n_dims"), [(0, 2), (0.3, 1), (0.3, 3)])
def test_scores_equal_a_dense_gaussian(missing, n_dims):
    X = sd.simulate.make_tracks(
        80, (1, 25), alpha=0.6, missing=missing, n_dims=n_dims, random_state=0
    )[0]
    model = sd.PEMv2(1).fit(X)
    covariance = toeplitz(np.pad(model.covariances_[0], (0, 25)))
    msd = np.array([covariance[:lag, :lag].sum() for lag in range(26)])
    assert_allclose(model.score_samples(X), dense_scores(X, lambda lags: msd[lags], 0), rtol=1e-9)


@pytest.mark.parametrize(("bin_size", "chain"), [(None, False), (8, False), (8, True)])
def test_gradient_equals_finite_differences(bin_size, chain):
    X = switching_case(0, 40, (1, 30), missing=0.1)[0]
    steps, survey = sd.PEMv2()._begin_fit(X, np.linspace(0.5, 2, len(X)))
    chunks = steps.transform(BandedChunk.of, bin_size, 1)
    problem = PEMProblem(chunks, survey.n_steps, 2, 6, 7, 1e-9, chain, 0)
    point = np.random.default_rng(0).normal(0, 0.2, problem.n_parameters(3))
    point[:21:7] = 0.5, 1, 2
    expected = numerical_gradient(lambda p: problem.evaluate(problem.space(3), p)[0], point, 1e-6)
    assert_allclose(problem.evaluate(problem.space(3), point)[1], expected, rtol=1e-5, atol=1e-5)
