"""``init``, ``fixed``, ``warm_start`` and ``from_parameters``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import logsumexp
from sklearn.base import clone

import skdiffusion as sd
from skdiffusion.simulate import make_tracks
from tests.reference import (
    KOO_CAMERA,
    confined_msd,
    dense_scores,
    fbm_msd,
    free_msd,
    path_sum_scores,
    switching_case,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RATES = [[0, 2], [3, 0]]
CAMERA = {"localization_error": 0.03, "dt": 0.02}


def assert_recovered(fit, truth):
    for name, value in truth.items():
        assert np.all(abs(getattr(fit, f"{name}_") - value) <= 4 * getattr(fit, f"{name}_stderr_"))


@pytest.fixture(scope="module")
def populations():
    return make_tracks(
        600,
        (5, 25),
        diffusion=[0, 0.2, 2],
        weights=[0.2, 0.3, 0.5],
        **CAMERA,
        missing=0.05,
        random_state=0,
    )[0]


@pytest.fixture(scope="module")
def switching():
    return switching_case(0, 400, diffusion=[0, 0.5], rates=RATES)[0]


@pytest.mark.parametrize(
    ("model", "truth", "names"),
    [
        ("normal", {}, ["diffusion"]),
        ("normal", {}, ["localization_error"]),
        ("fbm", {"alpha": 0.6}, ["alpha"]),
        ("fbm", {"alpha": 0.6}, ["diffusion"]),
        ("fbm", {"alpha": 0.6}, ["diffusion", "localization_error"]),
        ("confined", {"confinement": 0.5}, ["confinement"]),
        ("confined", {"confinement": 0.5}, ["diffusion"]),
        ("confined", {"confinement": 0.5}, ["confinement", "diffusion"]),
        ("confined", {"confinement": 0.5}, ["confinement", "localization_error"]),
    ],
)
def test_one_population_with_fixed_values(model, truth, names):
    truth = truth | {"diffusion": 0.3, "localization_error": 0.04}
    X = make_tracks(600, 30, **truth, dt=0.032, random_state=0)[0]
    fixed = {name: truth[name] for name in names}
    fit, free = sd.DiffusionMLE(model, fixed=fixed).fit(X), sd.DiffusionMLE(model).fit(X)
    table = fit.estimate_tracks(X[:5])
    for name in names:
        assert (getattr(fit, f"{name}_"), getattr(fit, f"{name}_stderr_")) == (truth[name], 0)
        assert_allclose(table[name], truth[name])
    assert_recovered(fit, truth)
    assert fit.n_parameters_ == free.n_parameters_ - len(names)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(X).sum())

    # The maximum and the curvature of the scores, over the other parameters.
    others = sorted(truth.keys() - fixed)
    best, errors = (
        np.array([getattr(fit, name + end) for name in others]) for end in ("_", "_stderr_")
    )

    def loss(point):
        given = fixed | dict(zip(others, best + point * errors, strict=True))
        return -sd.DiffusionMLE.from_parameters(**given, dt=X.dt).score_samples(X).sum()

    rival = minimize(loss, np.ones(len(others)), tol=1e-3)
    assert_allclose(rival.x, 0, atol=0.02)
    at_best = loss(0 * best)
    steps = np.eye(len(others))
    curvature = [
        [loss(a + b) - loss(a) - loss(b) + at_best for a in steps / 10] for b in steps / 10
    ]
    assert_allclose(np.linalg.inv(100 * np.array(curvature)).diagonal(), 1, rtol=0.2)


def test_an_immobile_population(populations):
    fit = sd.DiffusionMixtureEM(fixed={"diffusion": [0.0, np.nan, np.nan]}, random_state=0)
    fit.fit(populations)
    assert (fit.diffusion_[0], fit.diffusion_stderr_[0], fit.n_parameters_) == (0, 0, 7)
    assert_recovered(
        fit, {"diffusion": [0, 0.2, 2], "localization_error": 0.03, "weights": [0.2, 0.3, 0.5]}
    )
    assert fit.bic(populations) == pytest.approx(fit.selection_.loc[3, "bic"])


@pytest.mark.parametrize("weights", [[0.1, np.nan, np.nan], [0.1, np.nan, 0.6], [0.1, 0.3, 0.6]])
def test_fixed_weights_leave_the_rest_to_the_others(populations, weights):
    fit = sd.DiffusionMixtureEM(fixed={"weights": weights}, random_state=0).fit(populations)
    is_fixed = ~np.isnan(weights)
    assert_array_equal(fit.weights_[is_fixed], np.array(weights)[is_fixed])
    assert fit.weights_.sum() == pytest.approx(1)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(populations).sum())
    assert fit.n_parameters_ == 6 + (is_fixed.sum() == 1)
    if is_fixed.sum() == 1:
        members = fit.predict_proba(populations).sum(axis=0)[1:]
        share = members[0] / members.sum()
        assert fit.weights_[1] == pytest.approx(0.9 * share, rel=1e-4)
        binomial = 0.9 * np.sqrt(share * (1 - share) / members.sum())
        assert_allclose(fit.weights_stderr_, [0, binomial, binomial], rtol=0.15)


@pytest.mark.parametrize("method", ["mle", "mcmc"])
def test_a_bound_state_at_rest_with_a_known_rate(switching, method):
    fixed = {"diffusion": [0.0, np.nan], "k_on": 3.0}
    fit = sd.TwoStateHMM(fixed=fixed, method=method, n_burn_in=25, n_draws=40, random_state=0)
    fit.fit(switching)
    assert (fit.diffusion_[0], fit.k_on_, fit.rates_[1, 0], fit.n_parameters_) == (0, 3, 3, 3)
    assert (fit.diffusion_stderr_[0], fit.k_on_stderr_) == (0, 0)
    assert_recovered(fit, {"diffusion": [0, 0.5], "k_off": 2, "localization_error": 0.03})


def test_a_forbidden_switch():
    rates = np.array([[0, 1, 0], [0.5, 0, 1], [0, 1.5, 0]])
    X = switching_case(0, 1000, diffusion=[0.01, 0.2, 3], rates=rates)[0]
    fit = sd.DiffusionHMM(fixed={"rates": np.where(rates == 0, 0, np.nan)}).fit(X)
    assert (fit.rates_[0, 2], fit.rates_[2, 0], fit.rates_stderr_[0, 2]) == (0, 0, 0)
    assert fit.n_parameters_ == 8
    assert_recovered(fit, {"rates": rates - np.diag(rates.sum(axis=1))})


def test_a_free_state_does_not_pass_a_fixed_one(populations):
    fit = sd.DiffusionMixtureEM(fixed={"diffusion": [1.0, np.nan]}, random_state=0).fit(populations)
    assert fit.diffusion_[0] == 1 <= fit.diffusion_[1]


@pytest.mark.parametrize(
    "estimator",
    [
        sd.DiffusionMLE(),
        sd.DiffusionMLE("fbm"),
        sd.DiffusionMixtureEM(2, random_state=0),
        sd.TwoStateHMM(),
    ],
    ids=repr,
)
def test_init_and_warm_start_begin_where_they_are_told(estimator):
    X = switching_case(0, 300, alpha=0.8)[0]
    cold = clone(estimator).fit(X)
    names = {"diffusion", "localization_error", "alpha", "weights", "rates"}
    init = {name: getattr(cold, f"{name}_") for name in names if hasattr(cold, f"{name}_")}
    started = clone(estimator).set_params(init=init).fit(X)
    warm = clone(estimator).set_params(warm_start=True).fit(X).fit(X)
    for fit in (started, warm):
        assert fit.n_iter_ < cold.n_iter_
        assert_allclose(fit.diffusion_, cold.diffusion_, rtol=1e-4)
    other = switching_case(1, 300, diffusion=[0.05, 2], rates=[[0, 1], [1, 0]])[0]
    assert_allclose(warm.fit(other).diffusion_, clone(estimator).fit(other).diffusion_, rtol=1e-3)


def test_a_partial_init_is_completed(populations):
    best = sd.DiffusionMixtureEM(3, random_state=0).fit(populations).log_likelihood_
    for init in ({"diffusion": [0.001, 0.1, 1]}, {"diffusion": [np.nan, 0.1, np.nan]}):
        fit = sd.DiffusionMixtureEM(init=init, random_state=0).fit(populations)
        assert fit.log_likelihood_ == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "msd"),
    [
        ({"diffusion": 0.3}, free_msd(0.3, 0.032, 0.1)),
        ({"model": "immobile"}, free_msd(0, 0.032)),
        ({"diffusion": 0.3, "alpha": 0.6}, fbm_msd(0.3, 0.6, 0.032, 0.6)),
        ({"diffusion": 0.3, "confinement": 0.4}, confined_msd(0.3, 0.4, 0.032, 0.6)),
    ],
)
@pytest.mark.parametrize("error", [0.04, "per_point"])
def test_given_modes_score_as_a_dense_gaussian(given, msd, error):
    X = make_tracks(12, (1, 20), **KOO_CAMERA, error_spread=0.3, missing=0.2, random_state=0)[0]
    model = sd.DiffusionMLE.from_parameters(**given, localization_error=error, dt=0.032, blur=0.1)
    assert_allclose(model.score_samples(X), dense_scores(X, msd, error), rtol=1e-8)
    assert model.bic(X) == pytest.approx(-2 * model.score_samples(X).sum())
    assert len(model.predict(model.sample(like=X, random_state=0)[0])) == len(X)


def test_given_populations_score_as_dense_gaussians(populations):
    X, errors = populations[:20], [0.02, 0.05]
    model = sd.DiffusionMixtureEM.from_parameters(
        [0, 1.5], [0.3, 0.7], localization_error=errors, dt=X.dt
    )
    parts = [dense_scores(X, free_msd(d, X.dt), e) for d, e in zip([0, 1.5], errors, strict=True)]
    assert_allclose(model.score_samples(X), logsumexp(np.transpose(parts), 1, [0.3, 0.7]))
    assert (model.summary().filter(like="stderr") == 0).all(axis=None)
    assert model.sample(4000, 2, random_state=0)[1].mean() == pytest.approx(0.7, abs=0.03)


def test_given_states_score_predict_and_sample():
    model = sd.TwoStateHMM.from_parameters(diffusion=[0.02, 0.5], rates=RATES, **CAMERA, n_dims=2)
    assert (model.k_off_, model.k_on_, model.localization_error_) == (2, 3, 0.03)
    X, states = model.sample(400, 30, random_state=0)
    assert (model.predict(X).values == states.values).mean() > 0.93
    assert_recovered(clone(model).fit(X), {"diffusion": [0.02, 0.5], "k_on": 3, "k_off": 2})

    X = switching_case(0, 8, (1, 20), missing=0.2)[0]
    alike = sd.DiffusionHMM.from_parameters([0.2, 0.2], RATES, **CAMERA)
    assert_allclose(alike.score_samples(X), dense_scores(X, free_msd(0.2, X.dt), 0.03))
    X, transmat = switching_case(0, 6, (2, 6))[0], [[0.9, 0.1], [0.3, 0.7]]
    plain = sd.DiffusionHMM.from_parameters([0.02, 0.5], transmat=transmat, blur=0, dt=X.dt)
    assert_allclose(plain.score_samples(X), path_sum_scores(X, [0.02, 0.5], transmat, 0, 0))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (sd.DiffusionMLE(fixed={"alpha": 1}), "no parameter of this model"),
        (sd.DiffusionMLE("fbm", fixed={"alpha": 2}), "between 0 and 2"),
        (sd.DiffusionMLE(init={"diffusion": -1}), "not negative"),
        (sd.DiffusionMLE(fixed={"diffusion": [1, 2]}), "one number"),
        (sd.DiffusionMLE(fixed={"diffusion": 0, "localization_error": 0}), "both be 0"),
        (sd.DiffusionMLE(localization_error=1, fixed={"localization_error": 2}), "not both"),
        (sd.DiffusionMixtureEM(3, fixed={"diffusion": [0, np.nan]}), "describe 2 components"),
        (sd.DiffusionMixtureEM(init={"diffusion": [2, 1]}), "rising"),
        (sd.DiffusionMixtureEM(fixed={"weights": [0.5, 0.6]}), "add up to 1"),
        (sd.DiffusionMixtureEM(init={"diffusion": [1, 2], "weights": [1]}), "same number"),
        (sd.TwoStateHMM(fixed={"k_off": 0}), "cannot be reached"),
        (sd.TwoStateHMM(fixed={"rates": [1, 2]}), "square matrix"),
    ],
    ids=str,
)
def test_bad_values_are_refused(estimator, message, switching):
    with pytest.raises(ValueError, match=message):
        estimator.fit(switching[:20])


def test_from_parameters_needs_every_value():
    with pytest.raises(ValueError, match="every value of rates"):
        sd.DiffusionHMM.from_parameters([0.1, 1])
    with pytest.raises(ValueError, match="describe 3 components"):
        sd.TwoStateHMM.from_parameters([0.1, 1, 2], np.ones((3, 3)))
