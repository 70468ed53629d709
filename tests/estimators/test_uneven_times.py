"""Times that lie on no grid: against dense Gaussians, sums over paths, and known parameters."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV

import skdiffusion as sd
from skdiffusion.models.switching.problem import Effects, SwitchingProblem
from tests.reference import numerical_gradient, switching_case, uneven_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ERROR, RATES = 0.03, np.array([[-4.0, 4], [7, -7]])


def dense_score(track, times, diffusion, blur, errors):
    """From the covariance of Brownian motion's means over the exposures. D may be one per point."""
    waits = np.append(np.diff(times), times[-1] - times[-2])
    gained, exposed = 2 * diffusion * waits, 6 * blur
    before = np.cumsum(gained) - gained
    shared = before + gained * exposed / 2
    positions = shared[np.minimum.outer(*[np.arange(len(times))] * 2)]
    np.fill_diagonal(positions, before + gained * exposed / 3 + np.square(errors))
    difference = np.diff(np.eye(len(times)), axis=0)
    covariance = difference @ positions @ difference.T
    return multivariate_normal.logpdf(np.diff(track, axis=0).T, cov=covariance).sum()


def dense_scores(X, diffusion, blur, error=ERROR):
    errors = X.errors if error is None else [error] * len(X)
    return np.array(
        [dense_score(X[i], X.times[i], diffusion, blur, errors[i]) for i in range(len(X))]
    )


@pytest.mark.parametrize("blur", [0, 0.07, 1 / 6])
@pytest.mark.parametrize("error", [ERROR, "per_point"])
def test_scores_equal_a_dense_gaussian(blur, error):
    X = uneven_case(0, 30, (2, 12), error_spread=0.3)[0]
    slow, fast = (dense_scores(X, D, blur, None if error != ERROR else error) for D in (0.05, 0.6))
    given = {"localization_error": error, "blur": blur, "dt": 0.013}
    for model in [
        sd.DiffusionMLE.from_parameters(0.6, **given),
        sd.DiffusionHMM.from_parameters([0.6], **given),
        sd.DiffusionHMM.from_parameters([0.6, 0.6], RATES, **given),
    ]:
        assert_allclose(model.score_samples(X), fast, atol=1e-8, rtol=0)
    mixture = sd.DiffusionMixtureEM.from_parameters([0.05, 0.6], [0.3, 0.7], **given)
    expected = np.logaddexp(np.log(0.3) + slow, np.log(0.7) + fast)
    assert_allclose(mixture.score_samples(X), expected, atol=1e-8, rtol=0)
    spectrum = sd.DiffusionSpectrum([0.05, 0.6], localization_error=error, blur=blur).fit(X)
    expected = logsumexp([slow, fast], axis=0, b=spectrum.weights_[:, None])
    assert_allclose(spectrum.score_samples(X), expected, atol=1e-8, rtol=0)


def test_states_that_last_whole_waits_equal_a_sum_over_paths():
    X, diffusion = uneven_case(0, 10, (2, 6))[0], np.array([0.05, 0.6])
    model = sd.DiffusionHMM.from_parameters(diffusion, RATES, blur=0, dt=0.01)
    expected = []
    for track, times in zip(X, X.times, strict=True):
        transitions, logs = [expm(RATES * wait) for wait in np.diff(times)], []
        for path in product([0, 1], repeat=len(track)):
            chances = [T[i, j] for T, i, j in zip(transitions, path, path[1:], strict=False)]
            prior = np.log(model.stationary_[path[0]] * np.prod(chances))
            logs.append(prior + dense_score(track, times, diffusion[list(path)], 0, 0.0))
        expected.append(logsumexp(logs))
    assert_allclose(model.score_samples(X), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("effects", "lengths", "n_dims"),
    [
        (Effects(True), (1, 300), 2),
        (Effects(True, mislinks=True), [1100, 5], 2),
        (Effects(False, True, True), (1, 9), 3),
    ],
)
def test_gradient_equals_finite_differences(effects, lengths, n_dims):
    X = uneven_case(0, 2 if isinstance(lengths, list) else 8, lengths, n_dims=n_dims)[0]
    estimator = sd.DiffusionHMM(blur=0.1)
    chunks, survey = estimator._begin_fit(X, np.linspace(0.5, 2, len(X)))
    problem = SwitchingProblem(chunks, survey, estimator._noise(survey), 0.1, effects)
    space = problem.space(2)
    values = space.start | {"motion": np.array([0.1, 2]), "rates": np.array([[0, 0.1], [0.3, 0]])}
    model, point = problem.model_of(values), space.pack(values)
    expected = numerical_gradient(lambda x: problem.total(model, space.unpack(x)), point)
    assert_allclose(problem.scores(model, space, point).gradient, expected, 1e-5, 1e-6)


def test_times_on_a_grid_give_the_result_of_frames():
    X = switching_case(0, 100, 15, missing=0.2)[0]
    times = [3.7 + 0.013 * index + 0.02 * frames for index, frames in enumerate(X.frames)]
    timed = sd.Trajectories(X, times=times)
    assert (timed.dt, timed.has_uneven_times) == (0.02, False)
    assert_allclose(timed.times.values, np.concatenate(times))
    assert_array_equal(np.diff(timed.frames[7]), np.diff(X.frames[7]))
    for estimator in sd.DiffusionMLE(), sd.TwoStateHMM():
        assert_array_equal(estimator.fit(timed).diffusion_, estimator.fit(X).diffusion_)


def assert_near(fit, **truth):
    for name, value in truth.items():
        found, error = getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")
        assert (np.abs(found - value) < 4 * error).all(), name
        assert (error < 0.06 * np.abs(value)).all(), name


def test_one_population_is_recovered_in_any_unit_of_time():
    X = uneven_case(0, 1000, 30, diffusion=0.5, rates=None)[0]
    fit = sd.DiffusionMLE().fit(X)
    assert_near(fit, diffusion=0.5, localization_error=ERROR)
    assert fit.units_.diffusion == "µm²/s"
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())
    assert np.mean(fit.predict(X)) == pytest.approx(0.5, rel=0.05)
    faster = sd.Trajectories(X, times=X.times * 1e-3)
    assert sd.DiffusionMLE().fit(faster).diffusion_ == pytest.approx(1e3 * fit.diffusion_)
    in_batches = sd.DiffusionMLE().partial_fit(X[:400]).partial_fit(X[400:])
    assert in_batches.diffusion_ == pytest.approx(fit.diffusion_, rel=1e-4)
    moments = sd.diagnostics.covariance_estimate(X).iloc[0]
    assert abs(moments["diffusion"] - 0.5) < 4 * moments["diffusion_stderr"]
    assert abs(moments["localization_error"] - ERROR) < 4 * moments["localization_error_stderr"]


@pytest.mark.parametrize("spread", [0, 0.5])
def test_populations_are_recovered(spread):
    X = uneven_case(0, 1500, 30, diffusion=[0.1, 2], rates=None, diffusion_spread=spread)[0]
    fit = sd.DiffusionMixtureEM(2, spread=spread > 0, random_state=0).fit(X)
    assert_near(fit, diffusion=[0.1, 2], weights=0.5)


def test_states_and_rates_are_recovered_and_pass_the_checks():
    X, truth = uneven_case(0, 1500, 40, diffusion=[0.05, 1.0], rates=RATES)
    fit = sd.TwoStateHMM().fit(X)
    assert_near(fit, diffusion=[0.05, 1.0], rates=RATES, localization_error=ERROR)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())
    assert sd.metrics.step_accuracy(truth.states, fit.predict(X)) > 0.87
    elapsed = sum(times[-1] - times[0] for times in X.times)
    assert fit.dwell_times(X)["duration"].sum() == pytest.approx(elapsed)
    assert_array_equal(fit.sample(like=X[:9])[0].times.values, X[:9].times.values)
    assert sd.diagnostics.check_model(fit, X[:500], random_state=0)["pvalue"].min() > 1e-4
    single = sd.DiffusionMLE().fit(X)
    assert sd.diagnostics.check_model(single, X[:500], random_state=0)["pvalue"].min() < 1e-10
    search = GridSearchCV(sd.DiffusionHMM(), {"n_components": [1, 2]}, cv=2).fit(X[:200])
    assert search.best_params_ == {"n_components": 2}


def test_a_wait_of_many_stays_leaves_scores_finite():
    X = sd.Trajectories([[[0, 0], [0.1, 0], [9, 3], [9, 3.1]]], times=[[0, 0.013, 900, 900.02]])
    model = sd.DiffusionHMM.from_parameters([0.5, 0.5], RATES, localization_error=ERROR, dt=0.01)
    assert_allclose(model.score_samples(X), dense_scores(X, 0.5, 1 / 6), atol=1e-7)


def test_the_msd_is_binned_by_lag():
    X = sd.Trajectories([[[0.0], [1], [3], [6]]], times=[[0, 0.3, 1.3, 2.5]])
    table = sd.diagnostics.msd(X, 3)
    assert table["count"].tolist() == [4, 1, 1]
    assert_allclose(table["lag_time"], [(0.3 + 1.3 + 1 + 1.2) / 4, 2.2, 2.5])
    assert_allclose(table["msd"], [(1 + 9 + 4 + 9) / 4, 25, 36])
    assert table.attrs["units"]["time"] == "s"


@pytest.mark.parametrize(
    "estimator",
    [
        sd.DiffusionMLE("fbm"),
        sd.ModeSelectorBIC(),
        sd.PEMv2(),
        sd.AnomalousHMM(),
        sd.GammaMixture(),
        sd.GammaMixtureHMM(),
        sd.DriftDiffusionGibbs(),
        sd.DriftCorrector(),
        sd.FrameAverager(),
        sd.DiffusionHMM(focal_depth=0.7),
        sd.DiffusionMixtureEM(focal_depth=0.7),
        sd.DiffusionSpectrum(focal_depth=0.7),
    ],
    ids=repr,
)
def test_other_estimators_refuse_with_the_reason(estimator):
    with pytest.raises(ValueError, match=r"needs evenly spaced frames, since .* uneven times"):
        getattr(estimator, "fit_transform", estimator.fit)(uneven_case(0, 20, 10)[0])


def test_settings_that_contradict_uneven_times_are_refused():
    X = uneven_case(0, 20, 10)[0]
    with pytest.raises(ValueError, match="at most 1/6"):
        sd.DiffusionMLE(blur=0.2).fit(X)
    with pytest.raises(ValueError, match="no dt"):
        sd.DiffusionMLE(dt=0.01).fit(X)
    with pytest.raises(ValueError, match="fitted without a dt"):
        sd.DiffusionMLE().fit(list(X)).score(X)
