from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from skdiffusion.inference.hamiltonian import sample_hamiltonian
from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.inference.metropolis import sample_metropolis
from skdiffusion.inference.optimize import Bounds, Optimum, bounded_step, quasi_newton, unbounded
from skdiffusion.inference.parameters import LOG, Parameter, ParameterSpace, log_above
from skdiffusion.inference.uncertainty import propagate

DECLARED = (
    Parameter("size", rank=1, transform=log_above(0.1), lower=0.0, is_sorted=True),
    Parameter("shared"),
    Parameter("rates", rank=2, transform=LOG, lower=1e-9),
)


@given(st.integers(1, 5), st.integers(0, 99))
def test_packing_is_reversible(n_components, seed):
    space = ParameterSpace(DECLARED, n_components)
    vectors = np.random.default_rng(seed).uniform(0, 2, (3, space.size))
    assert space.size == n_components**2 + 1
    assert_allclose(space.pack(space.unpack(vectors[1])), vectors[1])
    assert_array_equal(space.unpack(vectors)["rates"][1], space.unpack(vectors[1])["rates"])


def test_a_fixed_entry_bounds_its_neighbours():
    space = ParameterSpace(DECLARED, 3, {"size": np.array([np.nan, 2, np.nan])})
    assert_allclose(space.unpack(space.bounds.lower)["size"], [0, 2, 2])
    assert_allclose(space.unpack(space.bounds.upper)["size"], [2, 2, np.inf])


@given(st.integers(1, 8), st.integers(0, 999))
@settings(deadline=None, derandomize=True)
def test_a_bounded_step_is_newtons_in_the_coordinates_left_inside(size, seed):
    random = np.random.default_rng(seed)
    root, gradient, point = (random.normal(size=shape) for shape in [(size, size + 2), size, size])
    information = root @ root.T
    free = bounded_step(point, gradient, information, unbounded(size))
    assert_allclose(free, point + np.linalg.solve(information, gradient))
    bounds = Bounds(point - random.uniform(0.01, 1, size), point + random.uniform(0.01, 1, size))
    trial = bounded_step(point, gradient, information, bounds)
    inside = (trial > bounds.lower + 1e-12) & (trial < bounds.upper - 1e-12)
    assert_array_equal(trial, bounds.clip(trial))
    assert_allclose((gradient - information @ (trial - point))[inside], 0, atol=1e-9)
    assert bounded_step(point, gradient, -information, bounds) is None


@pytest.mark.parametrize("edge", [-np.inf, 0.5])
def test_an_undefined_objective_has_not_converged(edge):
    def evaluate(x):
        return (-((x[0] - 3) ** 2) if x[0] < edge else np.nan), -2 * (x - 3)

    assert not quasi_newton(evaluate, np.zeros(1), unbounded(1), np.ones(1), 100, 1e-6).converged


@pytest.mark.parametrize("n_states", [2, 3, 9])
def test_chains_equal_the_sum_over_all_paths(n_states):
    random = np.random.default_rng(n_states)
    logs, offsets = random.normal(0, 2, (5, n_states)), np.array([0, 4, 4, 5])
    chain = Chain(
        random.dirichlet(np.ones(n_states)), random.dirichlet(np.ones(n_states), n_states)
    )
    paths = np.array(list(product(range(n_states), repeat=4)))
    joint = np.log(chain.start[paths[:, 0]] * chain.transmat[paths[:, :-1], paths[:, 1:]].prod(1))
    joint += logs[range(4), paths].sum(axis=1)
    visits = np.eye(n_states)[paths]
    emissions = Emissions.of(logs.copy(), offsets)
    found = emissions.expect(chain, np.array([2.0, 1, 0]))
    assert_allclose(found.log_likelihoods[:2], [logsumexp(joint), 0])
    assert_allclose(found.posteriors.T[:4], np.tensordot(softmax(joint), visits, 1))
    counts = np.einsum("p,pti,ptj->ij", softmax(joint), visits[:, :-1], visits[:, 1:])
    assert_allclose(found.counts, 2 * counts)
    assert_array_equal(emissions.viterbi(chain)[:4], paths[joint.argmax()])


def test_the_delta_method_for_one_estimate_and_for_many():
    points, covariance = np.array([[2.0, 3], [1, 5]]), np.array([[0.04, 0.01], [0.01, 0.09]])

    def results(point):
        return {"product": point[..., 0] * point[..., 1]}

    expected = [np.sqrt(point[::-1] @ covariance @ point[::-1]) for point in points]
    assert_allclose(propagate(results, points, np.array([covariance] * 2))["product"], expected)
    assert_allclose(propagate(results, points[0], covariance)["product"], expected[0])


def test_samplers_draw_from_the_density_that_they_are_given():
    def log_gamma(x):  # of log x, for a gamma distribution of shape 4
        return 4 * x[0] - np.exp(x[0]), 4 - np.exp(x)

    def value(x):
        return log_gamma(x)[0]

    top, random = np.log([4.0]), np.random.RandomState(0)
    bounds, mode = Bounds(np.array([-9.0]), np.array([9.0])), Optimum(top, value(top), True, 1)
    for draws in (
        sample_metropolis(value, top, np.ones(1), bounds, (1, 100, 6000), random, int)[0],
        sample_hamiltonian(value, log_gamma, mode, np.eye(1) / 2, 20, 1500, 0, int),
    ):
        assert_allclose([np.exp(draws).mean(), np.exp(draws).std()], [4, 2], rtol=0.12)
