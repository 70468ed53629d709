import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skdiffusion.kernels.free_diffusion import grid_log_likelihoods
from skdiffusion.models.populations.likelihood import FreeChunk, one_population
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
    terms = FreeChunk.of(chunk).terms(one_population(motion, noise), blur)
    assert_allclose(np.sort(terms[:, 0, 0]), np.sort(expected[X.lengths > 1]), rtol=1e-8)
    on_grid = grid_log_likelihoods(
        *chunk.arrays, float(blur), np.array([motion]), np.array([noise])
    )
    assert_allclose(on_grid[:, 0], expected, rtol=1e-8)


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
