"""FRET states, against products of matrix exponentials and against finely cut bins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm

import skdiffusion as sd
from skdiffusion.models.fret.light import Light
from skdiffusion.models.fret.problem import StateProblem
from skdiffusion.simulate import make_state_traces
from tests.reference import numerical_gradient

CASE = {"efficiency": np.array([0.2, 0.5, 0.85]), "rates": [[0, 2, 0.5], [1, 0, 3], [0.3, 1.5, 0]]}


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(0.3, 300), st.floats(0.5, 2), st.floats(0, 0.1))
def test_single_photons_equal_a_product_of_exponentials(seed, photon_rate, gamma, crosstalk):
    light = {"photon_rate": photon_rate, "dt": 1 / photon_rate}
    X = make_state_traces(3, 12, **CASE, **light, is_binned=False, random_state=seed)[0]
    model = sd.FRETStateHMM.from_parameters(**CASE, gamma=gamma, crosstalk=crosstalk)
    acceptor = gamma * CASE["efficiency"] + crosstalk * (1 - CASE["efficiency"])
    colours = np.array([1 - CASE["efficiency"], acceptor]) / (1 - CASE["efficiency"] + acceptor)
    results = model.score_samples(X), model.predict_proba(X)
    for times, counts, score, shares in zip(X.times, X, *results, strict=True):
        waits = np.diff(times, prepend=times[0])
        steps = [expm(model.rates_ * w) * c for w, c in zip(waits, counts @ colours, strict=True)]
        early = model.stationary_ @ np.linalg.multi_dot(steps[:5])
        joint = early * np.linalg.multi_dot(steps[5:]).sum(axis=1)
        assert score == pytest.approx(np.log(joint.sum()), abs=1e-7)
        assert_allclose(shares[4], joint / joint.sum(), atol=1e-7)


def bin_distribution(rates, n_parts=60):
    """The chance of each first state, last state and summed efficiency, in twentieths."""
    levels, step = np.rint(20 * CASE["efficiency"]).astype(int), expm(rates / n_parts)
    chances = np.zeros((3, 3, 20 * n_parts))
    chances[..., 0] = expm(rates / n_parts / 2)
    for part in range(n_parts):
        for state, level in enumerate(levels):
            chances[:, state] = np.roll(chances[:, state], level, axis=-1)
        onward = step if part < n_parts - 1 else expm(rates / n_parts / 2)
        chances = np.einsum("ijn,jk->ikn", chances, onward)
    return chances, np.arange(20 * n_parts) / (20 * n_parts)


@pytest.mark.parametrize("noise", [None, 0.1])
def test_bins_are_close_to_a_sum_over_all_times_of_switching(noise):
    X = make_state_traces(5, 40, **CASE, noise=noise, random_state=0)[0]
    camera = {} if noise is None else {"noise_factor": 1.1, "acceptor_slope": 0.3}
    model = sd.FRETStateHMM.from_parameters(**CASE, **camera)
    (chances, e), expected = bin_distribution(model.rates_ * X.dt), []
    for trace in X:
        (d, a), n = trace.T[..., None], trace.sum(axis=1, keepdims=True)
        if noise is None:
            emissions = (1 - e) ** d * e**a
        else:
            middle = e * n.mean() + 0.3 * (n - n.mean())
            emissions = norm.pdf(a, middle, 1.1 * np.sqrt(np.mean(np.diff(n, axis=0) ** 2) / 8))
        vector, total = model.stationary_, 0.0
        for row in emissions:
            vector = vector @ (chances @ row)
            vector, total = vector / vector.sum(), total + np.log(vector.sum())
        expected.append(total)
    assert np.abs(model.score_samples(X) - expected).max() < 0.01 * 40


@pytest.mark.parametrize("kind", [{}, {"noise": 0.1}, {"is_binned": False}, {"photon_rate": 4}])
def test_gradient_equals_finite_differences(kind):
    X = make_state_traces(4, 30, **CASE, **kind, random_state=0)[0]
    light = Light(1.2, 0.05, (0.1, 0.2), None if "noise" in kind else 400.0)
    problem = StateProblem(X, light, None)
    problem.with_free_start()
    space = problem.space(3)
    values = space.start | CASE | {"rates": np.array(CASE["rates"]) / 20, "start": [0, 1, -0.5]}
    model, point = problem.model_of(values), space.pack(values)
    expected = numerical_gradient(lambda x: problem.scores(model, space, x).value, point)
    rtol = 1e-4 if problem.interval is None else 5e-4  # the slopes for events are interpolated
    assert_allclose(problem.scores(model, space, point).gradient, expected, rtol=rtol, atol=2e-4)
