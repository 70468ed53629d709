"""The kernels that run over many tracks at once, against sums written out one track at a time."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import skdiffusion as sd
from skdiffusion.inference.markov import Chain
from skdiffusion.kernels.elementary import vector_log
from skdiffusion.kernels.mixture import N_TERMS, as_matrices, mixture_statistics
from skdiffusion.models.switching.plain import in_lanes, plain_gradient
from tests.kernels.test_free_diffusion import prepared

MOTION = np.array([0.2, 1.0, 6.0])
CHAIN = Chain(
    np.array([0.5, 0.2, 0.3]), np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.02, 0.08, 0.9]])
)


def weighted_chunk(n_tracks, n_points, seed, n_dims=2):
    X = sd.simulate.make_tracks(n_tracks, n_points, blur=0, n_dims=n_dims, random_state=seed)[0]
    chunk = prepared(X)
    chunk.weights[:] *= np.random.default_rng(seed).integers(0, 4, n_tracks)
    return chunk


def test_plain_lanes_equal_the_sum_over_all_paths():
    chunk, expected = weighted_chunk(40, (1, 5), seed=0), 0.0
    for steps, weight in zip(chunk.ragged(chunk.steps), chunk.weights, strict=True):
        if len(steps):
            paths = np.array(list(itertools.product(range(3), repeat=len(steps))))
            logs = norm.logpdf(steps, scale=np.sqrt(MOTION[paths])[..., None]).sum(axis=(1, 2))
            logs += np.log(CHAIN.transmat[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
            expected += weight * logsumexp(logs, b=CHAIN.start[paths[:, 0]])
    pair = in_lanes(chunk, 3)
    assert pair[1] is not None
    assert plain_gradient(pair, MOTION, CHAIN)[0] == pytest.approx(expected, rel=1e-12)


def first_states(n_states):
    start, transmat = CHAIN.start[:n_states], CHAIN.transmat[:n_states, :n_states]
    return Chain(start / start.sum(), transmat / transmat.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("n_states", [2, 3])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([3, 30, 900]), st.integers(1, 3), st.floats(-4, 2))
def test_plain_lanes_equal_one_track_after_another(n_states, seed, longest, n_dims, exponent):
    chunk, lanes = in_lanes(weighted_chunk(40, (1, longest), seed, n_dims), n_states)
    assert lanes is not None
    model = MOTION[:n_states] * 10**exponent, first_states(n_states)
    found, expected = (plain_gradient((chunk, x), *model) for x in (lanes, None))
    assert found[0] == pytest.approx(expected[0], rel=1e-11)
    assert_allclose(found[1], expected[1], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("n_states", [2, 3])
def test_plain_lanes_in_several_groups(n_states):
    chunk, lanes = in_lanes(weighted_chunk(700, (1, 12), seed=1), n_states)
    assert len(lanes.groups) > 3
    model = MOTION[:n_states], first_states(n_states)
    found, expected = (plain_gradient((chunk, x), *model) for x in (lanes, None))
    assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-10)


def test_one_plain_state_is_a_gaussian():
    chunk = weighted_chunk(40, (1, 12), seed=2)
    weights = np.repeat(chunk.weights, chunk.lengths)
    high, value, low = (
        weights @ norm.logpdf(chunk.steps, scale=np.sqrt(0.7 + x)).sum(axis=1)
        for x in (1e-5, 0, -1e-5)
    )
    found = plain_gradient(in_lanes(chunk, 1), np.array([0.7]), first_states(1))
    assert_allclose([found[0], found[1][0]], [value, (high - low) / 2e-5], rtol=1e-7)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 20))
@settings(deadline=None, derandomize=True)
def test_the_logarithm_that_vectorises(x):
    assert vector_log(x) == pytest.approx(np.log(x), rel=1e-15, abs=1e-16)


@pytest.mark.parametrize("n_samples", [0, 1, 512, 1201])
def test_the_e_step_obeys_louis_identity(n_samples):
    random = np.random.default_rng(n_samples)
    terms, weights = random.normal(size=(3, N_TERMS, n_samples)), random.uniform(size=n_samples)
    log_weights = np.log([0.2, 0.5, 0.3])
    terms[1, 0, ::7] = -1e4
    value, gradient, observed, complete = 0.0, np.zeros(9), np.zeros((9, 9)), np.zeros((9, 9))
    for row, weight in zip(terms.transpose(2, 0, 1), weights, strict=True):
        shares, scores = softmax(log_weights + row[:, 0]), np.zeros((3, 9))
        value += weight * logsumexp(log_weights + row[:, 0])
        for k in range(3):
            own = slice(3 * k + 1, 3 * k + 3)
            scores[k, 3 * k], scores[k, own] = 1, row[k, 1:3]
            observed[own, own] += weight * shares[k] * as_matrices(row[k, 3:6])
            complete[own, own] += weight * shares[k] * as_matrices(row[k, 6:9])
        gradient += weight * shares @ scores
        observed -= weight * np.cov(scores.T, aweights=shares, bias=True)
    terms[1, 1:, ::7] = np.inf  # of no account where a component is ruled out
    found = mixture_statistics(terms, log_weights, weights)
    for actual, expected in zip(found, (value, gradient, observed, complete), strict=True):
        assert_allclose(actual, expected, atol=1e-10)
