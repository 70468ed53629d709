import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import skdiffusion as sd
from skdiffusion.simulate import make_position_dependent_tracks, make_tracks


@pytest.mark.parametrize("blur", [0, 0.05, 1 / 6, 0.22])
def test_blur_and_noise_shape_the_steps(blur):
    X = make_tracks(2000, 30, diffusion=0.5, localization_error=0.3, blur=blur, random_state=0)[0]
    covariances = sd.diagnostics.step_autocovariance(X, 2)["covariance"]
    assert_allclose(covariances, [1 - 2 * blur + 0.18, blur - 0.09, 0], atol=0.012)


@pytest.mark.parametrize("continuous", [True, False])
def test_switching_follows_the_rates(continuous):
    rates = np.array([[-3.0, 1, 2], [4, -4, 0], [1, 5, -6]])
    switching = {"rates": rates} if continuous else {"transmat": expm(0.05 * rates)}
    truth = make_tracks(1000, 100, diffusion=[1, 2, 3], dt=0.05, **switching, random_state=0)[1]
    states = np.asarray(truth.states)
    counts = np.bincount((3 * states[:, :-1] + states[:, 1:]).ravel()).reshape(3, 3)
    assert_allclose(counts / counts.sum(axis=1, keepdims=True), expm(0.05 * rates), atol=0.01)


def test_gaps_lengths_and_seeds():
    X, truth = make_tracks(
        500, (2, 40), missing=0.2, error_spread=0.3, localization_error=1, random_state=1
    )
    assert max(frames[-1] for frames in X.frames) == 39
    assert_array_equal(truth.states.lengths, X.lengths - 1)
    assert np.std((X.values - truth.positions.values).T / X.errors.values) == pytest.approx(
        1, abs=0.03
    )
    copy = make_tracks(like=X, random_state=2)[0]
    assert_array_equal(copy.frames.values, X.frames.values)
    assert_array_equal(copy.values, make_tracks(like=X, random_state=2)[0].values)


def test_confined_tracks_stay_in_their_box():
    X = make_tracks(20, 300, confinement=2.0, random_state=0)[0]
    assert 1.5 < np.ptp(np.asarray(X), axis=1).max() <= 2


def test_position_dependent_steps_follow_the_local_value():
    X, local = make_position_dependent_tracks(2000, 20, blur=0, dt=0.1, random_state=0)
    ratios = np.diff(np.asarray(X)[..., 0]) ** 2 / (0.2 * np.asarray(local)[:, :-1])
    assert ratios[np.asarray(local)[:, :-1] < 0.1].mean() == pytest.approx(1, abs=0.06)


def test_photon_paths_keep_the_equilibrium():
    traces, distances = sd.simulate.make_photon_traces(3000, 500, random_state=0)
    shares = np.histogram(np.asarray(distances)[:, -1], [0, 0.738, 1.264, 2.2])[0] / 3000
    assert_allclose(shares, [0.541, 0.132, 0.327], atol=0.025)
    assert traces.values.sum() == pytest.approx(300_000, rel=0.01)


@pytest.mark.parametrize(
    "arguments",
    [{"alpha": 2}, {"diffusion": -1}, {"missing": 1}, {"n_points": 0}, {"transmat": [[0.5]]}],
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_tracks(**arguments)


def test_each_molecule_keeps_a_velocity_of_the_given_mean_square():
    X = sd.simulate.make_tracks(4000, 3, diffusion=0, speed=2.0, dt=0.1, n_dims=3, random_state=0)[
        0
    ]
    first, second = np.diff(X, axis=1).transpose(1, 0, 2) / 0.1
    assert np.allclose(first, second)
    assert (first**2).sum(axis=1).mean() == pytest.approx(4, rel=0.06)
