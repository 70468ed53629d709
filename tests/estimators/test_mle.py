import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.stats import norm

import skdiffusion as sd
from skdiffusion import DiffusionMLE
from skdiffusion.models.quality import kuiper_test
from skdiffusion.simulate import make_tracks
from tests.reference import (
    KOO_CAMERA,
    KOO_MODES,
    confined_msd,
    dense_scores,
    fbm_msd,
    free_msd,
    step_covariances,
    with_axis_errors,
)

CAMERA = {"diffusion": 0.3, **KOO_CAMERA}
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def msd_of(fit, dt, exposure=1.0):
    if fit.model == "fbm":
        return fbm_msd(fit.diffusion_, fit.alpha_, dt, exposure)
    if fit.model == "confined":
        return confined_msd(fit.diffusion_, fit.confinement_, dt, exposure)
    return free_msd(fit.diffusion_, dt, exposure / 6)


@quiet
@pytest.mark.parametrize("model", ["normal", "immobile", "confined", "fbm"])
@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize("errors", ["fit", "one per point", "one per axis"])
def test_scores_equal_a_dense_gaussian(model, n_dims, errors):
    settings = {"missing": 0.05, "n_dims": n_dims, "confinement": 0.6, "error_spread": 0.3}
    X = make_tracks(30, (1, 30), **CAMERA, **settings, blur=0.1, random_state=0)[0]
    X = with_axis_errors(X) if errors == "one per axis" else X
    fit = DiffusionMLE(
        model, blur=0.1, localization_error="fit" if errors == "fit" else "per_point"
    ).fit(X)
    expected = dense_scores(
        X, msd_of(fit, X.dt, 0.6), fit.localization_error_ if errors == "fit" else "per_point"
    )
    assert_allclose(fit.score_samples(X), expected, rtol=1e-8, atol=1e-8)
    assert fit.log_likelihood_ == pytest.approx(expected.sum(), rel=1e-8)
    assert fit.bic(X) == pytest.approx(
        -2 * expected.sum() + fit.n_parameters_ * np.log(sum(X.lengths - 1))
    )


@quiet
def test_intervals_cover():
    X = make_tracks(30 * 1200, (2, 20), **CAMERA, missing=0.1, n_substeps=16, random_state=0)[0]
    fits = [DiffusionMLE().fit(X[start : start + 30]) for start in range(0, len(X), 30)]
    for name, truth in (("diffusion", 0.3), ("localization_error", 0.04)):
        misses = [(getattr(f, f"{name}_") - truth) / getattr(f, f"{name}_stderr_") for f in fits]
        # The coverage that their spread implies scatters less than a count of intervals does.
        coverage = 2 * norm.cdf(1.96, scale=np.sqrt(np.mean(np.square(misses)))) - 1
        assert 0.93 <= coverage <= 0.97


@pytest.mark.parametrize(("model", "truth"), KOO_MODES)
@pytest.mark.parametrize(("blur", "missing"), [(1 / 6, 0), (0.05, 0.1)])
def test_pooled_fits_recover_each_mode(model, truth, blur, missing):
    camera = KOO_CAMERA | {"blur": blur, "missing": missing, "n_substeps": 64}
    X = make_tracks(360, 40, **truth, **camera, random_state=0)[0]
    fit = DiffusionMLE(model, blur=blur).fit(X)
    for name, value in (truth | {"localization_error": 0.04}).items():
        assert abs(getattr(fit, f"{name}_") - value) <= 4 * getattr(fit, f"{name}_stderr_")
    again = DiffusionMLE(model, blur=blur).fit(fit.sample(like=X, random_state=0)[0])
    assert abs(again.diffusion_ - fit.diffusion_) <= 5 * fit.diffusion_stderr_


@pytest.mark.parametrize(
    ("correlation", "zero"), [(-0.52, "diffusion_"), (0.3, "localization_error_")]
)
def test_both_boundary_solutions(correlation, zero):
    # Noise alone gives successive steps a correlation of -1/2, and blurred motion alone 1/4.
    # Orthonormal columns give the steps exactly this sample covariance, whatever the seed.
    noise = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 6)))[0]
    steps = noise @ np.linalg.cholesky(toeplitz([1, correlation, 0, 0, 0, 0])).T
    X = np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1)[:, :, None]
    with pytest.warns(UserWarning, match="sits on its bound"):
        fit = DiffusionMLE().fit(X)
    assert getattr(fit, zero) == 0
    assert np.isfinite(fit.summary()).all(axis=None)


@quiet
@pytest.mark.parametrize("model", ["normal", "confined", "fbm"])
@pytest.mark.parametrize(
    "options", [{}, {"localization_error": 0.04}, {"localization_error_prior": (0.04, 0.004)}]
)
def test_own_estimates_equal_a_pooled_fit_to_that_track(model, options, monkeypatch):
    monkeypatch.setattr(
        "skdiffusion.models.modes.pooled._SURE_SHAPE", np.inf
    )  # Fisher errors alone
    X = make_tracks(4, 60, **CAMERA, confinement=0.7, missing=0.05, random_state=0)[0]
    estimator = DiffusionMLE(model, **options).fit(X)
    table = estimator.estimate_tracks(X)
    assert_allclose(estimator.predict(X), table["diffusion"])
    for index, row in table.iterrows():
        fit = estimator.fit(X[[index]])
        assert_allclose(
            row[["diffusion", "diffusion_stderr"]],
            [fit.diffusion_, fit.diffusion_stderr_],
            rtol=2e-3,
        )
        assert row["log_likelihood"] == pytest.approx(fit.log_likelihood_, abs=1e-4)


def test_own_estimates_reach_the_maximum():
    X = make_tracks(12, (3, 15), **CAMERA, missing=0.1, random_state=0)[0]
    for index, row in DiffusionMLE().fit(X).estimate_tracks(X).iterrows():

        def loss(logs, track=X[[index]]):
            return -dense_scores(track, free_msd(np.exp(logs[0]), X.dt), np.exp(logs[1]))[0]

        rival = minimize(loss, np.log([0.3, 0.04]), method="L-BFGS-B", bounds=[(-12, 3)] * 2)
        assert row["log_likelihood"] >= -rival.fun - 1e-6


def test_prior_pulls_the_error_and_narrows_d():
    X = make_tracks(10, 10, **CAMERA, random_state=0)[0]
    free, tight = DiffusionMLE().fit(X), DiffusionMLE(localization_error_prior=(0.05, 1e-5)).fit(X)
    assert tight.diffusion_ == pytest.approx(
        DiffusionMLE(localization_error=0.05).fit(X).diffusion_, rel=1e-4
    )
    assert tight.diffusion_stderr_ < free.diffusion_stderr_


def test_bootstrap_agrees_with_fisher_unless_tracks_differ():
    for diffusion, low, high in ((0.3, 0.8, 1.25), ([0.03, 0.6], 2, 10)):
        X = make_tracks(200, 30, diffusion=diffusion, **KOO_CAMERA, random_state=0)[0]
        bootstrap = DiffusionMLE(stderr="bootstrap", random_state=0).fit(X)
        assert low < bootstrap.diffusion_stderr_ / DiffusionMLE().fit(X).diffusion_stderr_ < high


@quiet
@pytest.mark.parametrize(
    ("model", "error"), [("normal", "fit"), ("normal", "per_point"), ("fbm", "fit")]
)
def test_partial_fit_equals_one_fit(model, error):
    X = make_tracks(120, (1, 12), **CAMERA, missing=0.03, error_spread=0.2, random_state=0)[0]
    streamed = DiffusionMLE(model, localization_error=error)
    for batch in (X[:30], X[30:31], X.filter(max_length=1), X[31:]):
        streamed = pickle.loads(pickle.dumps(streamed.partial_fit(batch)))
    whole = DiffusionMLE(model, localization_error=error).fit(X)
    assert_allclose(streamed.summary(), whole.summary(), rtol=1e-4)
    assert streamed.log_likelihood_ == pytest.approx(whole.log_likelihood_)


def test_partial_fit_keeps_no_gap_free_tracks():
    X, streamed, sizes = make_tracks(500, (5, 10), **CAMERA, random_state=0)[0], DiffusionMLE(), []
    for _ in range(3):
        sizes.append(len(pickle.dumps(streamed.partial_fit(X))))
    assert sizes[-1] < 1.05 * sizes[0] < X.values.nbytes / 5


def test_kuiper_statistic_and_its_p_values():
    assert kuiper_test(np.array([0.9, np.nan, 0.1, 0.2, 0.3])).statistic == pytest.approx(
        2 * (0.45 + 0.15)
    )
    for statistic, pvalue in ((1.747, 0.05), (1.42, 0.25)):
        squeezed = np.linspace(0, 1 - statistic / 100, 10_000)
        assert kuiper_test(squeezed).pvalue == pytest.approx(pvalue, abs=0.003)


def test_very_long_tracks_are_cut_into_blocks():
    X = make_tracks(1, 2500, **CAMERA, alpha=0.7, random_state=0)[0]
    fit = DiffusionMLE("fbm").fit(X)
    blocks = [X[0][start : start + 1025] for start in range(0, 2500, 1024)]
    assert fit.score(X) == pytest.approx(fit.score_samples(blocks).sum())


def test_halotag_answer(halotag):
    fit = DiffusionMLE().fit(halotag)
    assert fit.log_likelihood_ == pytest.approx(-1253.51, abs=0.005)
    assert fit.localization_error_ == pytest.approx(0.147, abs=0.0005)
    assert fit.goodness_of_fit(halotag).statistic == pytest.approx(7.92, abs=0.005)
    # An independent fit gave D = 9.057, which lies 0.03 standard errors short of the maximum.
    assert fit.diffusion_ == pytest.approx(9.057, rel=0.002)
    assert fit.log_likelihood_ > dense_scores(halotag, free_msd(9.057, halotag.dt), 0.14685).sum()


def test_units_and_intervals_are_checked():
    X = make_tracks(30, 10, **CAMERA, random_state=0)[0]
    fit = DiffusionMLE().fit(X)
    assert "D (µm²/s)" in fit.summary()
    assert "D (unknown unit²/frame)" in DiffusionMLE().fit(list(X)).summary()
    with pytest.raises(ValueError, match="conflicts"):
        DiffusionMLE(dt=1).fit(X)
    for other in ({"dt": 1}, {"length_unit": "nm"}):
        with pytest.raises(ValueError, match="was fitted"):
            fit.score(sd.Trajectories(X, **other))
    with pytest.raises(ValueError, match="needs tracks with errors"):
        DiffusionMLE(localization_error="per_point").fit(X)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_errors_hold_in_a_box_that_is_crossed_within_a_frame():
    covariance = toeplitz(
        step_covariances(np.append(0, confined_msd(2, 0.2, 0.01)(np.arange(1.0, 31)) + 8e-4))
    )
    steps = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(45, 100, 30, 2))
    fits = [
        DiffusionMLE("confined", dt=0.01).fit(np.pad(x.cumsum(1), [(0, 0), (1, 0), (0, 0)]))
        for x in steps
    ]
    # One fit in 20 misses. If one in 5 did, this would fail more than four times out of five.
    assert sum(abs(fit.diffusion_ - 2) < 2.5 * fit.diffusion_stderr_ for fit in fits) >= 39


@quiet
@pytest.mark.parametrize(
    ("model", "closeness"), [("normal", 1e-3), ("immobile", 1e-3), ("fbm", 0.2)]
)
@pytest.mark.parametrize("error", ["fit", "per_point"])
def test_a_fit_keeps_no_gapped_tracks_and_can_be_added_to(model, closeness, error):
    X = make_tracks(1500, (5, 14), **CAMERA, missing=0.2, error_spread=0.2, random_state=0)[0]
    fit = DiffusionMLE(model, localization_error=error).fit(X[:1000])
    assert len(pickle.dumps(fit)) < X.values.nbytes / 20
    whole = DiffusionMLE(model, localization_error=error).fit(X)
    fit.partial_fit(X[1000:])
    for name in ("diffusion", "localization_error"):
        value, stderr = getattr(whole, f"{name}_"), getattr(whole, f"{name}_stderr_")
        assert getattr(fit, f"{name}_") == pytest.approx(value, abs=closeness * stderr + 1e-9)
        assert getattr(fit, f"{name}_stderr_") == pytest.approx(stderr, rel=closeness)
    assert fit.log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=5 * closeness)


@quiet
@pytest.mark.parametrize("diffusion", [0, 1e-4, 30])
def test_the_summary_of_gapped_tracks_holds_far_from_their_own_fit(diffusion):
    first, later = (
        make_tracks(40, (2, 150), diffusion=d, **KOO_CAMERA, missing=0.2, random_state=0)[0]
        for d in (diffusion, 0.003)
    )
    whole = DiffusionMLE().fit(np.concatenate([first, later]))
    added = DiffusionMLE().fit(first).partial_fit(later)
    for name in ("diffusion", "localization_error"):
        value, stderr = getattr(whole, f"{name}_"), getattr(whole, f"{name}_stderr_")
        assert getattr(added, f"{name}_") == pytest.approx(value, abs=2e-3 * stderr)
        assert getattr(added, f"{name}_stderr_") == pytest.approx(stderr, rel=2e-3)
