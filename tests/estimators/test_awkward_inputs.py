"""Everyday inputs that break other tools, for every estimator of tracks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skdiffusion as sd
from skdiffusion.simulate import make_tracks
from tests.reference import rescaled, switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAST_CAMERA = {"localization_error": 0.02, "dt": 0.01}
MIXTURE = sd.DiffusionMixtureEM(random_state=0)
HMM = sd.DiffusionHMM(max_components=3)
GAMMA = sd.GammaMixtureHMM(random_state=0)
PEM = sd.PEMv2(n_perturbations=0, random_state=0)
WITH_STATES = [MIXTURE, HMM, GAMMA, PEM, sd.AnomalousHMM(max_components=2)]
WITH_D = [
    sd.DiffusionMLE(),
    sd.DiffusionMLE("fbm"),
    *WITH_STATES,
    sd.DriftDiffusionGibbs(method="map", n_basis=2),
]
ALL = [*WITH_D, sd.DiffusionMLE("confined"), sd.ModeSelectorBIC(), sd.DiffusionSpectrum()]


def each(estimators):
    return pytest.mark.parametrize("estimator", estimators, ids=lambda e: repr(e)[:24])


def fitted(estimator, X, **parameters):
    return clone(estimator).set_params(**parameters).fit(X)


def joined(X, *tracks):
    return np.concatenate([X, sd.Trajectories(tracks, dt=X.dt, length_unit=X.length_unit)])


def assert_finite(fit, X):
    assert np.isfinite(fit.score_samples(X)).all()
    for name in ("diffusion_", "localization_error_", "weights_", "transmat_", "occupations_"):
        assert np.isfinite(getattr(fit, name, 0)).all()
        assert np.isfinite(getattr(fit, name + "stderr_", 0)).all()


@pytest.fixture(scope="module")
def X():
    return make_tracks(
        120,
        (8, 30),
        diffusion=[0.05, 1],
        localization_error=0.02,
        dt=0.02,
        missing=0.03,
        random_state=0,
    )[0]


@pytest.fixture(scope="module")
def one_state():
    return make_tracks(150, 20, diffusion=0.5, blur=0, dt=0.02, random_state=0)[0]


@each(ALL)
def test_units_origin_and_order_do_not_matter(estimator, X):
    fit = fitted(estimator, X)
    for factor, shift in ((1e-6, 0), (1e3, 0), (1, 1e6)):
        other = rescaled(X, factor, shift)[::-1]
        refit = fitted(estimator, other)
        jacobian = 2 * (X.lengths - 1) * np.log(factor)
        assert_allclose(
            refit.score_samples(other)[::-1] + jacobian, fit.score_samples(X), atol=2e-3
        )
        assert getattr(refit, "n_components_", 1) == getattr(fit, "n_components_", 1)
        if hasattr(fit, "diffusion_"):
            assert_allclose(refit.diffusion_ / factor**2, fit.diffusion_, rtol=1e-4)


@each(WITH_D)
def test_every_other_frame_missing(estimator):
    X = make_tracks(400, 20, diffusion=0.5, blur=0, dt=2, random_state=0)[0]
    X = sd.Trajectories(X, frames=X.frames.with_values(2 * X.frames.values), dt=1)
    blur = {"blur": 0} if "blur" in estimator.get_params() else {}
    assert_allclose(np.atleast_2d(fitted(estimator, X, **blur).diffusion_)[0, 0], 0.5, rtol=0.07)


@each(ALL)
def test_a_jump_of_a_billion_frames(estimator, X):
    frames = X.frames.values.copy()
    frames[3 : X.lengths[0]] += 10**9
    X = sd.Trajectories(X, frames=X.frames.with_values(frames), dt=X.dt)
    assert_finite(fitted(estimator, X), X)


@each(ALL)
def test_a_z_column_of_zeros(estimator, X):
    flat = sd.Trajectories(
        X.positions.with_values(np.pad(X.values, [(0, 0), (0, 1)])), frames=X.frames, dt=X.dt
    )
    with pytest.warns(UserWarning, match="fitted in 2-D"):
        fit = fitted(estimator, flat)
    assert_allclose(fit.score_samples(flat), fitted(estimator, X).score_samples(X))


def test_fractions_of_tracks_and_of_steps_are_both_shown():
    slow, fast = (
        make_tracks(n, points, diffusion=d, localization_error=0.02, dt=0.01, random_state=0)[0]
        for n, points, d in ((1, 1000, 0.01), (100, 5, 5))
    )
    table = fitted(MIXTURE, np.concatenate([slow, fast])).summary()
    assert_allclose(
        table.loc[0, ["fraction of tracks", "fraction of steps"]], [1 / 101, 999 / 1399], atol=0.01
    )


@each(WITH_STATES)
def test_five_components_on_one_state_data(estimator, one_state):
    with pytest.warns(UserWarning, match="support only"):
        fit = fitted(estimator, one_state[:60], n_components=5)
    assert_finite(fit, one_state)
    shares = fit.predict_proba(one_state)
    assert_allclose(getattr(shares, "values", shares).sum(axis=1), 1)


@each(ALL)
def test_a_track_of_identical_positions(estimator, X):
    both = joined(X, np.ones((40, 2)))
    with pytest.warns(UserWarning, match="identical positions"):
        fit = fitted(estimator, both)
    assert_finite(fit, both)
    assert_allclose(fit.score_samples(X), fitted(estimator, X).score_samples(X), atol=1e-6)


@each(ALL)
def test_positions_rounded_to_a_pixel(estimator, X):
    rounded = X._replace(positions=X.positions.with_values((X.values / 0.16).round() * 0.16))
    with pytest.warns(UserWarning, match="rounded to a grid"):
        fit = fitted(estimator, rounded)
    assert_finite(fit, rounded)
    if not isinstance(fit, sd.ModeSelectorBIC):  # no density exceeds that of the rounding itself
        assert fit.score([np.zeros((21, 2))]) < -40 * np.log(0.16 / np.sqrt(12))


@each(ALL)
def test_one_mislinked_jump(estimator, X):
    both = joined(X, X[0] + 50 * (np.arange(X.lengths[0]) > 3)[:, None])
    fit = fitted(estimator, both)
    assert_finite(fit, both)
    if hasattr(fit, "quality_factors"):
        quality = fit.quality_factors(both)
        assert quality[-1] == quality.min() < 1e-6


@each([sd.TwoStateHMM(), clone(GAMMA).set_params(n_components=2)])
def test_populations_that_never_switch(estimator):
    X, truth = switching_case(0, 400, rates=None, weights=[0.3, 0.7])
    with pytest.warns(UserWarning, match="bound of zero"):
        fit = fitted(estimator, X)
    assert abs(fit.rates_).max() < 0.03
    assert fit.stationary_[0] == pytest.approx((truth.labels == 0).mean(), abs=0.01)


@each([sd.DiffusionMLE(), MIXTURE, HMM, sd.DiffusionSpectrum(), GAMMA, PEM, sd.ModeSelectorBIC()])
def test_only_two_point_tracks(estimator):
    X = make_tracks(3000, 2, diffusion=0.5, localization_error=0.5, random_state=0)[0]
    with pytest.warns(UserWarning, match="cannot separate D from the localisation error"):
        assert np.isfinite(fitted(estimator, X).score(X))
    if "localization_error" in estimator.get_params() and hasattr(
        fit := fitted(estimator, X, localization_error=0.5), "diffusion_"
    ):
        assert_allclose(fit.diffusion_, 0.5, rtol=0.1)


@each(ALL)
def test_one_point_tracks_carry_no_evidence(estimator, X):
    both = joined(X, *np.ones((630, 1, 2)))
    fit, points = fitted(estimator, both), both[len(X) :]
    assert_allclose(fit.score_samples(X), fitted(estimator, X).score_samples(X), atol=1e-6)
    assert_array_equal(fit.score_samples(points), 0)
    assert len(fit.predict(points)) == len(points)
    if hasattr(fit, "weights_"):
        assert_allclose(fit.predict_proba(points)[0], fit.weights_)
    if isinstance(fit, sd.DiffusionMLE | sd.DiffusionSpectrum):
        assert np.isnan(fit.predict(points)).all()
    if hasattr(fit, "estimate_tracks"):
        assert len(fit.estimate_tracks(points)) == len(points)
    with pytest.raises(ValueError, match="None of the 630 tracks has a step"):
        fitted(estimator, points)


@each([sd.DiffusionMLE(), sd.DiffusionMLE("confined"), sd.ModeSelectorBIC()])
def test_a_long_track_changes_no_other_tracks_estimate(estimator, X):
    both = joined(X[:20], make_tracks(1, 3000, diffusion=9, random_state=0)[0][0])
    before, after = (fitted(estimator, data).estimate_tracks(data)[:20] for data in (X[:20], both))
    assert_array_equal(*(table.select_dtypes("number") for table in (before, after)))


@each(
    [
        sd.DiffusionMLE(),
        clone(MIXTURE).set_params(n_components=2),
        sd.TwoStateHMM(),
        clone(GAMMA).set_params(n_components=2),
        clone(PEM).set_params(n_components=1),
    ]
)
def test_a_million_steps_beside_ten_thousand_short_tracks(estimator):
    lengths = [10**6 + 1] + [5] * 10**4
    X = switching_case(0, len(lengths), lengths, rates=[[0, 0.2], [0.2, 0]], n_substeps=2)[0]
    fit = fitted(estimator, X)
    assert_finite(fit, X)
    assert fit.score_samples(X).sum() == pytest.approx(fit.log_likelihood_)


@each(ALL)
def test_bad_arguments_name_themselves(estimator, X):
    wrong = {
        "dt": -1,
        "blur": 0.3,
        "localization_error": "guess",
        "n_components": 0,
        "criterion": "x",
        "n_jobs": 0,
        "max_iter": 0,
        "focal_depth": -1,
    }
    for name in wrong.keys() & estimator.get_params():
        with pytest.raises(ValueError, match=name):
            fitted(estimator, X, **{name: wrong[name]})


def test_rounding_is_recognised_beside_unrounded_tracks():
    X = make_tracks(300, 20, diffusion=[0.001, 0.5], **FAST_CAMERA, random_state=0)[0]
    tracks = np.array(X) + np.random.default_rng(0).uniform(0, 20, (300, 1, 2))
    tracks[:150] = tracks[:150].round(1)
    with pytest.warns(UserWarning, match=r"rounded to a grid of 0\.1\."):
        fit = fitted(MIXTURE, tracks, n_components=2)
    assert fit.step_fractions_[0] == pytest.approx(0.5, abs=0.07)


def test_rounding_is_recognised_one_track_at_a_time():
    X = make_tracks(40, 20, diffusion=0.5, n_dims=1, **FAST_CAMERA, random_state=0)[0]
    tracks, growing = np.array(X).round(1), sd.DiffusionMLE()
    for track in tracks:
        growing.partial_fit([track])
    assert growing.diffusion_ == pytest.approx(sd.DiffusionMLE().fit(tracks).diffusion_)


@each([sd.DiffusionMLE(), sd.ModeSelectorBIC()])
def test_repeated_frames_do_not_slow_a_track_down(estimator):
    X = make_tracks(20, 30, diffusion=0.5, **FAST_CAMERA, random_state=0)[0]
    frozen, gapped = np.array(X), np.array(X)
    frozen[:, 2::3], gapped[:, 2::3] = frozen[:, 1::3], np.nan
    found = [fitted(estimator, x).estimate_tracks(x)["diffusion"] for x in (frozen, gapped)]
    assert_allclose(*found)


@each(ALL)
def test_scores_leave_out_the_repeats_that_the_fit_did(estimator):
    X = make_tracks(60, 20, diffusion=0.5, **FAST_CAMERA, random_state=0)[0]
    frozen, gapped = np.array(X), np.array(X)
    frozen[:, 3::4], gapped[:, 3::4] = frozen[:, 2::4], np.nan
    frozen[0], gapped[0, 1:] = frozen[0, 0], np.nan
    fit, expected = fitted(estimator, frozen), fitted(estimator, gapped)
    assert_allclose(fit.score_samples(frozen), expected.score_samples(gapped))
    assert fit.bic(frozen) == pytest.approx(expected.bic(gapped))
    if hasattr(fit, "log_likelihood_"):
        assert fit.score_samples(frozen).sum() == pytest.approx(fit.log_likelihood_)
    if hasattr(fit, "goodness_of_fit"):
        assert_allclose(fit.goodness_of_fit(frozen), expected.goodness_of_fit(gapped))


def test_a_repeat_gets_the_state_of_the_step_that_spans_it():
    frozen = np.array(switching_case(0, 60, 8)[0])
    frozen[:, [2, 7]], frozen[0] = frozen[:, [1, 6]], frozen[0, 0]
    gapped = frozen[1:].copy()
    gapped[:, [2, 7]] = np.nan
    fit = sd.TwoStateHMM().fit(frozen)
    shares = np.array(fit.predict_proba(frozen))
    assert_allclose(shares[1:], np.array(fit.predict_proba(gapped))[:, [0, 1, 1, 2, 3, 4, 4]])
    assert_allclose(shares[0].sum(axis=1), 1)
