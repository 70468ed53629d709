import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from skdiffusion import DiffusionSpectrum
from skdiffusion.simulate import make_tracks
from tests.reference import dense_scores, free_msd

CAMERA = {"localization_error": 0.03, "dt": 0.01, "missing": 0.1}


def test_peaks_hold_the_populations():
    X, truth = make_tracks(
        1500, 20, diffusion=[0.02, 0.5, 5], weights=[2, 3, 5], **CAMERA, random_state=0
    )
    fit = DiffusionSpectrum().fit(X)
    ranges = np.searchsorted([0.1, 1.6], fit.grid_)
    assert_allclose(np.bincount(ranges, fit.occupations_), [0.2, 0.3, 0.5], atol=0.03)
    assert_allclose(
        [np.median(fit.predict(X)[truth.labels == k]) for k in range(3)], [0.02, 0.5, 5], rtol=0.15
    )
    assert fit.localization_error_ == pytest.approx(0.03, rel=0.3)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum(), rel=1e-6)


def test_scores_on_a_given_grid_equal_dense_gaussians():
    X = make_tracks(40, (1, 20), diffusion=[0.1, 2], **CAMERA, random_state=0)[0]
    fit = DiffusionSpectrum([0.1, 2.0, 50.0], localization_error=0.03).fit(X)
    parts = np.transpose([dense_scores(X, free_msd(d, X.dt), 0.03) for d in fit.grid_])
    assert_allclose(fit.score_samples(X), logsumexp(parts, axis=1, b=fit.weights_), atol=1e-8)
    with pytest.warns(UserWarning, match="top of the grid"):
        DiffusionSpectrum([0.01, 0.1, 0.5], localization_error=0.03).fit(X)


def test_the_default_grid_reaches_a_rare_fast_population():
    X = make_tracks(
        500,
        10,
        diffusion=[0.001, 10],
        weights=[9, 1],
        localization_error=0.005,
        dt=0.01,
        random_state=0,
    )[0]
    found = DiffusionSpectrum().fit(X).predict(X)
    assert np.mean(found[found > 0.5]) == pytest.approx(10, rel=0.2)
