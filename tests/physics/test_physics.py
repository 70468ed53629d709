from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import skdiffusion as sd
from skdiffusion.physics.kinetics import gap_tables, rates_from_transitions, stationary_distribution
from skdiffusion.physics.landscape import passage_times
from skdiffusion.physics.modes import MODES
from tests.reference import FRET_MINIMA, FRET_RATES, confined_msd, fbm_msd, step_covariances

RATES = np.array([[-0.3, 0.1, 0.2], [0.05, -0.05, 0.0], [0.1, 0.3, -0.4]])
TABLE = [
    ("confined", 0.25, 1.0, [3.86854e-3, -0.87235e-3, -0.82880e-3, -0.18192e-3], 1e-8),
    ("confined", 0.25, 0.5, [5.76693e-3, -1.96087e-3, -0.71999e-3, -0.15811e-3], 1e-8),
    ("fbm", 0.5, 1.0, [0.04742, -0.00056, -0.00591, -0.00279], 1e-5),
]


def mean_squares(name, value, exposure, n_lags):
    mode = MODES[name]
    return mode.mean_squares(
        *mode.from_results(2 * 0.3 * 0.032, value, 0.032, 2), exposure / 6, n_lags
    )


@pytest.mark.parametrize(("name", "value", "exposure", "expected", "last_digit"), TABLE)
def test_covariances_equal_known_values_and_simulation(name, value, exposure, expected, last_digit):
    assert_allclose(
        step_covariances(mean_squares(name, value, exposure, 4)), expected, atol=last_digit
    )
    settings = {MODES[name].shape.name: value, "blur": exposure / 6, "n_substeps": 64}
    X = sd.simulate.make_tracks(1000, 60, diffusion=0.3, dt=0.032, **settings, random_state=0)[0]
    measured = sd.diagnostics.step_autocovariance(X, 3)
    assert (abs(measured["covariance"] - expected) < 4 * measured["covariance_stderr"]).all()


@pytest.mark.parametrize("size", [0.05, 0.5, 1.5, 4.0])
@pytest.mark.parametrize("exposure", [0.05, 1.0])
def test_confined_msd_equals_its_full_series(size, exposure):
    expected = confined_msd(0.3, size, 0.032, exposure, 20_000)(np.arange(1, 200))
    assert_allclose(mean_squares("confined", size, exposure, 199)[1:], expected, rtol=1e-8)


@pytest.mark.parametrize("alpha", [0.1, 1.0, 1.9])
def test_fbm_msd_is_accurate_at_short_and_long_lags(alpha):
    expected = fbm_msd(0.3, alpha, 0.032)(np.arange(1, 30))
    assert_allclose(mean_squares("fbm", alpha, 1.0, 29)[1:], expected, rtol=1e-10)
    sharp = 0.6 * (0.032 * np.arange(5000)) ** alpha
    assert_allclose(mean_squares("fbm", alpha, 0.0, 4999), sharp, rtol=1e-12)
    lags = np.arange(2000, 5000)
    offsets = mean_squares("fbm", alpha, 1.0, 4999)[lags] - sharp[lags]
    expected = alpha * (alpha - 1) / 12 * lags ** (alpha - 2) - 2 / ((alpha + 1) * (alpha + 2))
    assert_allclose(offsets, 0.6 * 0.032**alpha * expected, rtol=1e-6)


def test_rates_and_equilibrium():
    assert_allclose(rates_from_transitions(expm(RATES)), RATES, atol=1e-12)
    assert_allclose(stationary_distribution(RATES), expm(1000 * RATES)[0])
    assert_allclose(stationary_distribution(np.array([[0, 1e-14], [3e-14, 0]])), [0.75, 0.25])


def test_gap_tables_equal_a_sum_over_paths():
    transmat, variances = expm(RATES), np.array([1.0, 2.0, 7.0])
    chances, totals = np.zeros((2, 3, 3))
    for path in map(np.array, product(range(3), repeat=5)):
        chance = transmat[path[:-1], path[1:]].prod()
        chances[path[0], path[-1]] += chance
        totals[path[0], path[-1]] += chance * variances[path[1:-1]].sum()
    transitions, skipped = gap_tables(transmat, variances, np.array([1, 4, 10**9]))
    assert_allclose([transitions[1], skipped[1]], [chances, totals / chances])
    assert_allclose(skipped[2], 1e9 * stationary_distribution(RATES) @ variances, rtol=1e-5)


def test_passage_times_of_the_three_well_potential():
    grid, minima = np.linspace(0, 2.2, 2201), FRET_MINIMA
    times = passage_times(grid, sd.simulate.three_well_potential(grid), 0.98, minima)
    assert_allclose(1 / times[[0, 1, 1, 2], [1, 0, 2, 1]], FRET_RATES, rtol=0.003)


def test_exposure_cannot_exceed_the_frame():
    with pytest.raises(ValueError, match="exposure"):
        sd.blur_coefficient(10, 0.01)
