import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from skdiffusion.kernels.tridiagonal import grid_log_likelihoods
from skdiffusion.models.populations.grid import Grid, GridLikelihoods
from skdiffusion.models.populations.likelihood import FreeChunk, joint_log_density, one_population
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.runtime.chunks import TrackChunk
from skdiffusion.simulate import make_tracks
from tests.reference import (
    dense_scores,
    free_msd,
    numerical_gradient,
    step_covariance,
    with_axis_errors,
)


def prepared(X, per_point=False):
    recipe = Recipe(np.arange(X.n_dims), 1.0, per_point)
    return StepChunk.of(TrackChunk(0, X, np.ones(len(X))), recipe)


@given(
    seed=st.integers(0, 99),
    n_dims=st.integers(1, 3),
    missing=st.sampled_from([0, 0.2]),
    blur=st.sampled_from([0, 0.1, 0.25]),
    parameters=st.sampled_from([(1.0, 0.3), (0.0, 2.0), (3.0, 0.0), (1e-4, 1.0)]),
    per_point=st.booleans(),
)
def test_every_route_equals_a_dense_gaussian(seed, n_dims, missing, blur, parameters, per_point):
    X = with_axis_errors(
        make_tracks(6, (1, 60), n_dims=n_dims, missing=missing, random_state=seed)[0]
    )
    motion, noise = parameters[0], 1.0 if per_point else parameters[1]
    expected = dense_scores(
        X, free_msd(motion / 2, 1, blur), "per_point" if per_point else noise**0.5
    )
    chunk = prepared(X, per_point)
    terms = FreeChunk.of(chunk).terms(one_population(motion, noise), float(blur))
    assert_allclose(np.sort(terms[:, 0, 0]), np.sort(expected[X.lengths > 1]), rtol=1e-8)
    on_grid = grid_log_likelihoods(
        *chunk.arrays, float(blur), np.array([motion]), np.array([noise])
    )
    assert_allclose(on_grid[:, 0], expected, rtol=1e-8)


@pytest.mark.parametrize("n_points", [5, 300])
def test_a_grid_and_its_runs_equal_each_point_on_its_own(n_points):
    X = make_tracks(9, (2, 60), diffusion=[0.03, 3], missing=0.1, random_state=0)[0]
    chunk, random = prepared(X), np.random.default_rng(0)
    motion, noise = np.geomspace(1e-3, 100, n_points), random.uniform(0, 0.1, n_points)
    expected = joint_log_density(chunk, {"weights": 1.0, "motion": motion, "noise": noise}, 0.1)[0]
    assert_allclose(grid_log_likelihoods(*chunk.arrays, 0.1, motion, noise), expected, rtol=1e-10)

    weights = random.dirichlet(np.ones(n_points))
    value, counts = GridLikelihoods.of(chunk, Grid(motion, noise, 0.1), 9).counts(weights, False)
    joint = expected + np.log(weights)
    assert_allclose(value, logsumexp(joint, axis=1).sum(), atol=1e-5)
    assert_allclose(counts, softmax(joint, axis=1).sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_mixture_derivatives_equal_finite_differences(missing):
    X = make_tracks(150, (2, 30), diffusion=[0.3, 1], missing=missing, random_state=0)[0]
    chunk, point = FreeChunk.of(prepared(X)), np.array([-0.5, 0.5, 0.1, -1.0, 2.2, 0.3])

    def statistics(parameters):
        log_weights, motion, noise = parameters.reshape(2, 3).T
        values = {"weights": np.exp(log_weights), "motion": motion, "noise": noise}
        return chunk.statistics(values, 1 / 6)

    _, gradient, observed, _ = statistics(point)
    assert_allclose(gradient, numerical_gradient(lambda p: statistics(p)[0], point), rtol=1e-6)
    assert_allclose(observed, -numerical_gradient(lambda p: statistics(p)[1], point), rtol=1e-5)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_fisher_information_equals_its_trace_formula(missing):
    X = make_tracks(1, 25, missing=missing, random_state=0)[0]
    parts = [step_covariance(X.frames[0], free_msd(d, 1), error) for d, error in ((0.5, 0), (0, 1))]
    scaled = [np.linalg.solve(0.7 * parts[0] + 0.2 * parts[1], part) for part in parts]
    expected = [np.trace(scaled[i] @ scaled[j]) for i, j in ((0, 0), (0, 1), (1, 1))]
    assert_allclose(
        FreeChunk.of(prepared(X)).terms(one_population(0.7, 0.2), 1 / 6)[0, 0, 6:], expected
    )
