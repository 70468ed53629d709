"""The chain with memory, against a sum over all paths of dense conditional Gaussians."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import expit, logit, logsumexp, softmax
from scipy.stats import multivariate_normal, norm

import skdiffusion as sd
from skdiffusion.models.anomalous.problem import AnomalousProblem
from skdiffusion.simulate import make_tracks
from tests.reference import numerical_gradient, step_covariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASE = {"diffusion": [0.05, 0.8], "alpha": [0.5, 1.4], "rates": [[0, 6], [11, 0]], "dt": 0.02}
ERROR = 0.02


def blurred_msd(diffusion, alpha, exposure):
    """Average t^alpha over two exposures, by the closed form of the double integral."""

    def mean(lags):
        if not exposure:
            return np.abs(lags) ** alpha
        ends = (np.abs(lags + side * exposure) ** (alpha + 2) for side in (1, 0, -1))
        return np.tensordot([1, -2, 1], list(ends), 1) / ((alpha + 1) * (alpha + 2) * exposure**2)

    return lambda lags: 2 * diffusion * CASE["dt"] ** alpha * (mean(1.0 * lags) - mean(0.0))


def conditional(track, frames, first, last, mean_square):
    """The log density of step ``last``, given the steps from ``first`` on."""
    steps = np.diff(track[first : last + 2], axis=0)
    covariance = step_covariance(frames[first : last + 2], mean_square, ERROR)
    joint = multivariate_normal.logpdf(steps.T, cov=covariance).sum()
    if first == last:
        return joint
    return joint - multivariate_normal.logpdf(steps[:-1].T, cov=covariance[:-1, :-1]).sum()


def path_logs(track, frames, model, mean_squares):
    durations, size = np.diff(frames), len(track) - 1
    known = {
        (state, first, last): conditional(track, frames, first, last, mean_square)
        for state, mean_square in enumerate(mean_squares)
        for last in range(size)
        for first in range(max(last - 4, 0), last + 1)
    }
    transitions = [expm(model.rates_ * model.dt_ * duration) for duration in durations]
    paths = np.array(list(product(range(len(mean_squares)), repeat=size)))
    logs = np.log(model.stationary_[paths[:, 0]])
    for index, path in enumerate(paths):
        first = 0
        for t, state in enumerate(path):
            if t:
                logs[index] += np.log(transitions[t - 1][path[t - 1], state])
                if state != path[t - 1] or durations[t - 1 : t + 1].max() > 1:
                    first = t
            logs[index] += known[state, max(first, t - 4), t]
    return paths, logs


@pytest.mark.parametrize(("exposure", "n_dims"), [(0, 1), (0.4, 3), (1, 2)])
def test_scores_posteriors_and_paths_equal_a_sum_over_all_paths(exposure, n_dims):
    camera = {"localization_error": ERROR, "blur": exposure / 6, "n_dims": n_dims}
    X = make_tracks(6, (2, 10), **CASE, **camera, missing=0.1, random_state=0)[0]
    model = sd.AnomalousHMM.from_parameters(**CASE, **camera, decode="viterbi")
    mean_squares = [
        blurred_msd(*own, exposure) for own in zip(*list(CASE.values())[:2], strict=True)
    ]
    results = model.score_samples(X), model.predict_proba(X), model.predict(X)
    for track, frames, score, shares, best in zip(X, X.frames, *results, strict=True):
        paths, logs = path_logs(track, frames, model, mean_squares)
        assert score == pytest.approx(logsumexp(logs), abs=1e-8)
        assert_allclose(shares[:, 1], softmax(logs) @ paths, atol=1e-8)
        assert best.tolist() == paths[logs.argmax()].tolist()


def test_with_spread_one_state_is_a_sum_over_molecules():
    spreads = {"diffusion_spread": 0.7, "alpha_spread": 0.15, "localization_error": ERROR}
    model = sd.AnomalousHMM.from_parameters(0.3, 0.8, **spreads, blur=0, dt=0.02)
    X, draws = model.sample(3, 6, random_state=0)[0], np.linspace(-4, 4, 13)
    for track, score in zip(X, model.score_samples(X), strict=True):
        logs = []
        for first, second in product(draws, draws):
            alpha = 2 * expit(logit(0.4) + second * 0.15 / 0.48)
            mean_square = blurred_msd(0.3 * np.exp(0.7 * first) * 0.02 ** (0.8 - alpha), alpha, 0)
            covariance = step_covariance(np.arange(6), mean_square, ERROR)
            logs.append(multivariate_normal.logpdf(np.diff(track, axis=0).T, cov=covariance).sum())
        priors = np.add.outer(norm.logpdf(draws), norm.logpdf(draws)).ravel()
        assert score == pytest.approx(logsumexp(logs + priors) - logsumexp(priors), abs=2e-3)


def test_with_spread_and_states_the_score_is_a_close_lower_bound():
    case = CASE | {"diffusion": np.array([0.02, 5]), "localization_error": ERROR, "blur": 0}
    model = sd.AnomalousHMM.from_parameters(**case, diffusion_spread=0.4)
    X = model.sample(200, 30, random_state=0)[0]
    draws, weights = np.polynomial.hermite_e.hermegauss(11)
    molecules = [
        sd.AnomalousHMM.from_parameters(**case | {"diffusion": case["diffusion"] * factors})
        for factors in np.exp(0.4 * np.array(list(product(draws, draws))))
    ]
    weights = np.outer(weights, weights).reshape(-1, 1) / weights.sum() ** 2
    exact = logsumexp([molecule.score_samples(X) for molecule in molecules], axis=0, b=weights)
    gaps = exact - model.score_samples(X)
    assert gaps.min() > -0.01
    assert gaps.mean() < 0.25  # it is 0.21 ± 0.01


@pytest.mark.parametrize("spread", [0.03, 0.6])
def test_gradient_equals_finite_differences(spread):
    X = make_tracks(8, (1, 60), **CASE, localization_error=ERROR, missing=0.1, random_state=0)[0]
    estimator = sd.AnomalousHMM()
    chunks, survey = estimator._begin_fit(X, np.linspace(0.5, 2, len(X)))
    problem = AnomalousProblem(chunks, survey, estimator._noise(survey), 0.1, True, 0.02)
    space = problem.space(2)
    values = space.start | {"motion": np.array([0.3, 2]), "alpha": np.array([0.6, 1.3])}
    point = space.pack(values | {"motion_spread": spread**2, "alpha_spread": spread**2 / 4})

    def scores(vector):
        return problem._evaluate(problem.chunks, space, vector, 250)[0]

    expected = numerical_gradient(lambda vector: scores(vector).value, point)
    assert_allclose(scores(point).gradient, expected, rtol=1e-4, atol=1e-5)
