import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import skdiffusion as sd
from skdiffusion.models.switching.problem import SwitchingProblem
from tests.reference import (
    all_paths,
    dense_scores,
    free_msd,
    numerical_gradient,
    path_sum_scores,
    switching_case,
    with_axis_errors,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TWO = [0.02, 0.5], [[0.95, 0.05], [0.08, 0.92]]
THREE = [0.02, 0.1, 0.5], [[0.9, 0.06, 0.04], [0.02, 0.88, 0.1], [0.1, 0.05, 0.85]]


def model_with(X, diffusion, transmat, blur, error, **options):
    model = sd.DiffusionHMM(1, blur=blur, localization_error=error, **options).fit(X)
    model.diffusion_, model.transmat_ = np.array(diffusion), np.array(transmat)
    return model


@pytest.mark.parametrize("states", [TWO, THREE])
def test_plain_model_equals_the_sum_over_all_paths(states):
    X = switching_case(0, 6, (2, 5), blur=0, localization_error=0)[0]
    model = model_with(X, *states, 0, 0, decode="viterbi")
    assert_allclose(model.score_samples(X), path_sum_scores(X, *states, 0, 0), rtol=1e-10)
    for track, frames, shares, path in zip(
        X, X.frames, model.predict_proba(X), model.predict(X), strict=True
    ):
        paths, logs = all_paths(track, frames, *states, X.dt, 0, 0)
        chances, n_states = softmax(logs), len(states[0])
        assert_allclose(
            shares, np.tensordot(chances, np.eye(n_states)[paths[:, :-1]], 1), atol=1e-10
        )
        assert_array_equal(
            path, paths[::n_states, :-1][chances.reshape(-1, n_states).sum(1).argmax()]
        )


@pytest.mark.parametrize("states", [TWO, THREE])
def test_plain_model_equals_hmmlearn(states):
    X = switching_case(0, 30, (2, 80), blur=0, localization_error=0)[0]
    model, steps = model_with(X, *states, 0, 0, decode="viterbi"), sd.Increments().fit_transform(X)
    oracle = GaussianHMM(len(states[0]), "diag")
    oracle.transmat_, oracle.means_ = states[1], np.zeros((len(states[0]), 2))
    oracle.startprob_ = np.linalg.matrix_power(states[1], 9999)[0]
    oracle.covars_ = np.outer(2 * model.diffusion_ * X.dt, [1, 1])
    data = steps.values, steps.lengths
    assert model.score_samples(X).sum() == pytest.approx(oracle.score(*data), rel=1e-10)
    assert_allclose(model.predict_proba(X).values, oracle.predict_proba(*data), atol=1e-9)
    assert_array_equal(model.predict(X).values, oracle.predict(*data))


def test_filter_is_exact_without_noise_and_blur():
    X = switching_case(0, 6, (2, 5), blur=0, localization_error=0)[0]
    scores = model_with(X, *THREE, 0, 1e-30).score_samples(X)
    assert_allclose(scores, path_sum_scores(X, *THREE, 0, 0), rtol=1e-10)


@pytest.mark.parametrize("error", [0.03, "per_point"])
@pytest.mark.parametrize("blur", [0, 0.1, 0.25])
def test_filter_is_exact_when_all_states_are_alike(error, blur):
    X = with_axis_errors(switching_case(0, 8, (1, 40), missing=0.3)[0])
    scores = model_with(X, [0.2, 0.2], TWO[1], blur, error).score_samples(X)
    assert_allclose(scores, dense_scores(X, free_msd(0.2, X.dt, blur), error), rtol=1e-9)


@pytest.mark.parametrize(("missing", "limit"), [(0, 0.005), (0.2, 0.05)])
def test_filter_is_close_to_the_sum_over_all_paths(missing, limit):
    X = switching_case(0, 40, 7, missing=missing)[0]
    scores = model_with(X, *TWO, 1 / 6, 0.03).score_samples(X)
    errors = np.abs(scores - path_sum_scores(X, *TWO, 1 / 6, 0.03))
    assert np.median(errors) < limit
    assert errors.mean() < 2 * limit  # a few tracks make up most of it


@pytest.mark.parametrize("states", [TWO, THREE])
@pytest.mark.parametrize(
    ("blur", "error", "missing"),
    [(0, 0, 0), (0, 0, 0.2), (0.1, "fit", 0.2), (1 / 6, "per_point", 0)],
)
def test_gradient_equals_finite_differences(states, blur, error, missing):
    X = with_axis_errors(switching_case(0, 30, (1, 20), missing=missing)[0])
    model = sd.DiffusionHMM(blur=blur, localization_error=error)
    chunks, survey = model._begin_fit(X, np.linspace(0.5, 2, len(X)))
    noise = model._noise(survey)
    problem = SwitchingProblem(chunks, survey, noise, float(blur))
    space = problem.space(len(states[0]))
    point = space.pack({"motion": 5 * np.array(states[0]), "noise": 0.2, "rates": states[1]})
    free = space.bounds.free

    def value(values):
        moved = point.copy()
        moved[free] = values
        return problem.scores(problem.model_of(space.unpack(point)), space, moved)[0]

    assert_allclose(
        problem.scores(problem.model_of(space.unpack(point)), space, point)[1][free],
        numerical_gradient(value, point[free]),
        rtol=1e-5,
    )
