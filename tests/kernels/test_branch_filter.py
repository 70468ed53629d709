"""The branch filter with every effect, against sums over paths and against finite differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import norm

import skdiffusion as sd
from skdiffusion.models.populations.defocus import Defocus
from skdiffusion.models.switching.problem import Effects, SwitchingProblem
from skdiffusion.physics.focus import Slab
from tests.reference import numerical_gradient, switching_case, with_axis_errors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DT, ERROR = 0.02, 0.03


def gaussian_logs(steps, covariances):
    """The log density of one track's steps under each of a stack of covariances."""
    squares = (steps * np.linalg.solve(covariances, steps[None])).sum(axis=(1, 2))
    return -(squares + steps.shape[1] * np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def step_weights(frames, exposed, n_substeps):
    """How much of each sub-step's displacement is in each step that the camera sees."""
    times = (np.arange((frames[-1] + 1) * n_substeps) + 0.5) / n_substeps
    return np.diff(1 - ((times - frames[:, None]) / exposed).clip(0, 1), axis=0)


def noise_covariance(n_steps):
    return 2 * np.eye(n_steps) - np.eye(n_steps, k=1) - np.eye(n_steps, k=-1)


@pytest.mark.parametrize("exposed", [1, 0.25])
@pytest.mark.parametrize(
    ("diffusion", "rates"),
    [([0.02, 1], [[0, 8], [14, 0]]), ([0.02, 0.3, 2], [[0, 6, 2], [3, 0, 9], [5, 4, 0]])],
)
def test_continuous_switching_is_close_to_a_sum_over_sampled_paths(diffusion, rates, exposed):
    case = {"diffusion": diffusion, "rates": rates, "blur": exposed / 6}
    X = switching_case(0, 25, 4, **case, missing=0.25)[0]
    model = sd.DiffusionHMM.from_parameters(**case, localization_error=ERROR, dt=DT)
    random, passed = np.random.default_rng(0), expm(model.rates_ * DT / 32).cumsum(axis=1)
    path = [random.choice(len(diffusion), 20_000, p=model.stationary_)]
    for _ in range(4 * 32 - 1):
        path.append((random.random((20_000, 1)) > passed[path[-1]]).sum(axis=1))
    variances, expected = 2 * np.take(diffusion, path).T * DT / 32, []
    for track, frames in zip(X, X.frames, strict=True):
        weights = step_weights(frames, exposed, 32)
        covariances = np.tensordot(variances, weights.T[:, None] * weights.T[..., None], 1)
        covariances += ERROR**2 * noise_covariance(len(weights))
        expected.append(logsumexp(gaussian_logs(np.diff(track, axis=0), covariances), b=1 / 20_000))
    per_frame = sd.DiffusionHMM.from_parameters(
        **case, localization_error=ERROR, dt=DT, switching="per_frame"
    )
    ours, coarse = (np.abs(fit.score_samples(X) - expected).mean() for fit in (model, per_frame))
    assert ours < min(0.05, coarse)


def summed_over_molecules(X, diffusion, spread, error_spread, chance=0.0, distance=0.0):
    """Sum dense Gaussians over a fine grid of D and of the error, and over all sets of mislinks."""
    draws = np.linspace(-4, 4, 25)
    first, second = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(draws, draws))
    priors = (norm.logpdf(first) + norm.logpdf(second)).ravel()
    for track, frames in zip(X, X.frames, strict=True):
        weights, logs = step_weights(frames, 1, 200), []
        covariances = 2 * diffusion * np.exp(spread * first) * DT * weights @ weights.T / 200
        covariances += (ERROR * np.exp(error_spread * second)) ** 2 * noise_covariance(len(weights))
        for jumps in map(np.array, product([0, 1][: 1 + (chance > 0)], repeat=len(weights))):
            found = gaussian_logs(
                np.diff(track, axis=0), covariances + np.diag(jumps * distance**2)
            )
            logs.append(found + priors + np.log(np.where(jumps, chance, 1 - chance)).sum())
        yield logsumexp(logs) - logsumexp(priors)


def test_spread_and_mislinks_are_close_to_a_sum_of_dense_gaussians():
    effects = {"diffusion_spread": 0.6, "localization_error_spread": 0.2}
    effects |= {"mislink_probability": 0.1, "mislink_distance": 0.5}
    X = switching_case(0, 20, (2, 5), diffusion=0.2, rates=None, missing=0.2, **effects)[0]
    model = sd.DiffusionHMM.from_parameters([0.2], localization_error=ERROR, dt=DT, **effects)
    expected = list(summed_over_molecules(X, 0.2, *effects.values()))
    assert np.abs(model.score_samples(X) - expected).mean() < 0.02


def test_a_mixture_with_spread_is_close_to_a_sum_of_dense_gaussians():
    model = sd.DiffusionMixtureEM.from_parameters(
        [0.05, 0.6],
        [0.3, 0.7],
        localization_error=ERROR,
        dt=DT,
        diffusion_spread=[0.7, 0.4],
        localization_error_spread=0.2,
    )
    X = model.sample(12, (2, 20), random_state=0)[0]
    parts = [list(summed_over_molecules(X, *own, 0.2)) for own in [(0.05, 0.7), (0.6, 0.4)]]
    joint = np.transpose(parts) + np.log([0.3, 0.7])
    total = logsumexp(joint, axis=1)
    assert np.abs(model.score_samples(X) - total).mean() < 0.03
    assert_allclose(model.predict_proba(X), np.exp(joint - total[:, None]), atol=0.03)


@pytest.mark.parametrize(
    ("size", "effects", "error", "lengths", "n_dims"),
    [
        (2, Effects(True), "fit", (100, 300), 2),
        (2, Effects(True, mislinks=True), "fit", [1100, 5], 2),
        (3, Effects(True, False, True, Slab(8.0, 2, 2)), "fit", (3, 14), 2),
        (2, Effects(True, True, True, Slab(8.0, 1, 1)), "fit", (1, 9), 2),
        (2, Effects(False, True, True, Slab(np.inf, 3, 1)), "per_point", (1, 9), 2),
        (2, Effects(True), "fit", (1, 9), 3),
    ],
)
def test_gradient_equals_finite_differences(size, effects, error, lengths, n_dims):
    count = 2 if isinstance(lengths, list) else 12
    X = with_axis_errors(switching_case(0, count, lengths, missing=0.15, n_dims=n_dims)[0])
    estimator = sd.DiffusionHMM(blur=0.1, localization_error=error)
    chunks, survey = estimator._begin_fit(X, np.linspace(0.5, 2, len(X)))
    problem = SwitchingProblem(chunks, survey, estimator._noise(survey), 0.1, effects)
    space, rates = problem.space(size), np.random.default_rng(0).uniform(0.05, 0.3, (size, size))
    values = space.start | {"motion": np.geomspace(0.1, 2, size), "rates": rates}
    model, point, free = problem.model_of(values), space.pack(values), space.bounds.free

    def value(moved):
        return problem.total(model, space.unpack(point + np.eye(len(point))[:, free] @ moved))

    expected = numerical_gradient(value, np.zeros(free.sum()))
    assert_allclose(problem.scores(model, space, point).gradient[free], expected, 1e-5, 1e-6)


def test_a_search_in_pieces_has_the_likelihood_of_the_whole_track():
    X = switching_case(0, 2, [3000, 40], missing=0.1, n_substeps=4)[0]
    estimator = sd.DiffusionHMM()
    chunks, survey = estimator._begin_fit(X, None)
    problem = SwitchingProblem(chunks, survey, estimator._noise(survey), 1 / 6, Effects(True))
    best = problem.climb(problem.space(2).start | {"motion": np.array([0.1, 2])}, 100, 1e-4)
    assert best.value == pytest.approx(problem.log_likelihood(best), abs=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 140), min_size=1, max_size=60), st.integers(0, 99))
def test_a_track_does_not_feel_the_other_lanes(lengths, seed):
    X = switching_case(seed, len(lengths), lengths, missing=0.1, n_substeps=2)[0]
    model = sd.TwoStateHMM.from_parameters(
        [0.02, 0.5], [[0, 9], [4, 0]], localization_error=ERROR, dt=DT, mislinks=False
    )
    one = [seed % len(X)]
    assert_allclose(model.score_samples(X)[one], model.score_samples(X[one]), atol=1e-9)
    assert_allclose(
        model.predict_proba(X)[one].values, model.predict_proba(X[one]).values, atol=1e-9
    )


@pytest.mark.parametrize(
    ("gap", "fewest", "edge"), [(0, 1, 0), (0, 4, 0), (2, 1, 0.1), (1, 3, 0.1)]
)
def test_steps_seen_equal_those_of_a_random_walk(gap, fewest, edge):
    losses = {"focal_depth": 0.7, "focal_edge": edge, "max_gap": gap, "bleaching_rate": 0.1}
    X, truth = sd.simulate.make_tracks(
        100_000, 100, diffusion=[1e-4, 0.04], **losses, blur=0, n_substeps=1, random_state=0
    )
    steps = np.bincount(truth.labels, (X.lengths - 1) * (X.lengths > fewest))
    seen = Defocus(Slab(0.7, gap + 1, fewest), 0, 0.1, 0, edge).steps_seen(np.array([2e-4, 0.08]))
    assert seen[1] / seen[0] == pytest.approx(steps[1] / steps[0], rel=0.07)
