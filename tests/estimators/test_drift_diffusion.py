import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion import DriftDiffusionGibbs
from skdiffusion.simulate import make_langevin_tracks


def double_well(x):
    return -12 * x * (x**2 - 1)


def trap(x, t):
    return -4 * (x - 1.5 * np.sin(np.pi * t))


def swirl(x):
    return -5 * x + 4 * x[:, ::-1] * [1, -1] + 3 * np.sin(3 * x)


@pytest.mark.parametrize("method", ["gibbs", "map"])
@pytest.mark.parametrize("conservative", [True, False])
def test_double_well_in_a_driven_trap(method, conservative):
    X = make_langevin_tracks(
        double_well, np.zeros((20, 1)), 3000, external_force=trap, random_state=0
    )[0]
    fit = DriftDiffusionGibbs(
        method=method, conservative=conservative, external_force=trap, random_state=0
    ).fit(X)
    x = np.linspace(-1.3, 1.3, 27)
    truth, (potential, spread) = 3 * (x**2 - 1) ** 2, fit.potential(x, return_std=True)
    assert (abs(potential - truth + truth.mean()) < 3 * spread).all()
    assert spread.max() < 0.5
    assert abs(fit.diffusion_ - 1) < 3 * fit.diffusion_stderr_ + 0.01  # Euler's bias at this dt


def test_force_field_and_noise_matrix_from_short_tracks():
    random, matrix = np.random.default_rng(0), [[0.3, 0.1], [0.1, 0.2]]
    X = make_langevin_tracks(
        swirl, random.uniform(-1, 1, (3000, 2)), 10, diffusion=matrix, dt=0.003, random_state=0
    )[0]
    fit, points = DriftDiffusionGibbs(random_state=0).fit(X), random.uniform(-0.8, 0.8, (300, 2))
    force, spread = fit.force(points, return_std=True)
    assert (abs(force - swirl(points)) < 1.96 * spread).mean() > 0.88
    assert spread.mean() < 0.4
    assert_allclose(fit.diffusion_, matrix, atol=0.01)
    steps = np.diff(X[0], axis=0) - X.dt * fit.predict(X[:1])[0][:-1]
    expected = multivariate_normal.logpdf(steps, cov=2 * fit.diffusion_ * X.dt).sum()
    assert fit.score(X[:1]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="conservative=True"):
        fit.potential(points)


def test_potential_with_unequal_diffusion_along_the_axes():
    matrix = np.diag([1.0, 0.25])
    X = make_langevin_tracks(
        lambda x: -8 * x @ matrix,
        np.zeros((600, 2)),
        500,
        diffusion=matrix,
        dt=0.004,
        random_state=0,
    )[0]
    fit = DriftDiffusionGibbs(method="map", conservative=True, n_basis=3).fit(X)
    potential = fit.potential([[0, 0], [0.5, 0], [0, 0.5]])
    assert_allclose(potential[1:] - potential[0], 1, atol=0.25)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("method", "error"), [("gibbs", 0.05), ("gibbs", "fit"), ("map", "fit")])
def test_observation_noise_is_taken_out(method, error):
    X = make_langevin_tracks(
        lambda x: -10 * x, np.zeros((10, 1)), 500, dt=0.002, localization_error=0.05, random_state=0
    )[0]
    assert DriftDiffusionGibbs(method="map").fit(X).diffusion_ > 2
    fit = DriftDiffusionGibbs(
        method=method, localization_error=error, n_basis=3, n_draws=200, random_state=0
    ).fit(X)
    assert abs(fit.diffusion_ - 1) < 3 * fit.diffusion_stderr_ < 0.2
    assert fit.localization_error_ == pytest.approx(0.05, rel=0.08)
    force, spread = fit.force([0.3], return_std=True)
    assert abs(force + 3) < 3 * spread


def test_cross_validation_chooses_the_basis():
    X = make_langevin_tracks(double_well, np.zeros((20, 1)), 1000, dt=0.002, random_state=0)[0]
    pipeline = make_pipeline(sd.Increments(), DriftDiffusionGibbs(method="map"))
    search = GridSearchCV(pipeline, {"driftdiffusiongibbs__n_basis": [1, 5]}, cv=2).fit(X)
    assert search.best_params_ == {"driftdiffusiongibbs__n_basis": 5}


def test_an_error_far_larger_than_a_step():
    start = np.random.default_rng(0).normal(0, 0.5, (20, 1))
    X = make_langevin_tracks(
        lambda x: -4 * x, start, 300, localization_error=0.6, dt=0.005, random_state=0
    )[0]
    fit = DriftDiffusionGibbs(method="map", localization_error="fit", random_state=0).fit(X)
    assert abs(fit.diffusion_.item() - 1) < 3 * fit.diffusion_stderr_.item() < 0.4
