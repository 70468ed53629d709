from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from skdiffusion.kernels.fuzzy import fuzzy_functions
from skdiffusion.models.fret.light import Appearance
from skdiffusion.models.landscapes.fit import LandscapeFit
from skdiffusion.models.landscapes.likelihood import cell_emissions, draw_cells, expectations
from skdiffusion.models.landscapes.model import Basis, LandscapeModel
from skdiffusion.physics.landscape import acceptor_share
from tests.reference import numerical_gradient


def test_passes_equal_brute_force_on_a_tiny_grid():
    model = LandscapeModel.of(8, Basis.spline(4, 3, 500), "stationary", 1.0)
    chain = model.chain(np.random.default_rng(0).normal(size=8), 0.05)
    counts, share = (
        sd.Ragged([[[1, 2], [0, 0], [3, 0], [1, 1]], [[0, 4]]]),
        acceptor_share(model.cells),
    )
    chunk, totals, means = cell_emissions(counts, np.log([1 - share, share])), [], []
    for trace in counts:
        paths = np.array(list(product(range(8), repeat=len(trace))))
        chances = chain.start[paths[:, 0]] * chain.transmat[paths[:, :-1], paths[:, 1:]].prod(
            axis=1
        )
        chances *= ((1 - share[paths]) ** trace[:, 0] * share[paths] ** trace[:, 1]).prod(axis=1)
        totals.append(chances.sum())
        means += list(chances @ model.cells[paths] / chances.sum())
    assert_allclose(chunk.log_likelihoods(chain), np.log(totals), rtol=1e-10)
    assert_allclose(expectations(chunk, chain, model.cells[:, None])[:, 0], means, rtol=1e-10)
    draws = np.mean([model.cells[draw_cells(chunk, chain, seed)] for seed in range(3000)], axis=0)
    assert_allclose(draws, means, atol=0.02)


@pytest.mark.parametrize("initial", ["stationary", "uniform", "free"])
@pytest.mark.parametrize("basis", [Basis.spline(5, 3, 500), Basis.fuzzy(3, None), Basis.flat()])
def test_gradient_equals_finite_differences(initial, basis):
    traces = sd.simulate.make_photon_traces(4, 1000, random_state=0)[0]
    posterior = LandscapeFit(traces, Appearance(), 16, 1, 1.0, None)._posterior(
        basis, initial, 1e-3
    )
    point = np.random.default_rng(0).normal(0, 0.5, len(posterior.model.prior_precision))
    expected = numerical_gradient(posterior.value, point)
    assert_allclose(posterior.evaluate(point)[1], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_fuzzy_gradients_equal_finite_differences(n_dims):
    random = np.random.default_rng(0)
    point, centres = random.normal(size=n_dims), random.normal(size=(4, n_dims))
    expected = numerical_gradient(lambda x: fuzzy_functions(x[None], centres, True)[0][0], point)
    assert_allclose(fuzzy_functions(point[None], centres, True)[1][0], expected, atol=1e-8)
