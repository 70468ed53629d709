"""Molecules that switch within a frame, leave the focus, differ, and are mislinked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skdiffusion as sd
from tests.estimators.test_quantities import assert_recovers, assert_summarises
from tests.reference import slab_case, switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STATES = {"diffusion": [0.03, 1.0], "rates": [[0, 2], [4, 0]]}
SPREADS = {"diffusion_spread": [0.7, 0.4], "localization_error_spread": 0.3}
MISLINKS = {"mislink_probability": 0.03, "mislink_distance": 1.0}


def assert_passes_its_checks(fit, X):
    assert sd.diagnostics.check_model(fit, X, random_state=0)["pvalue"].min() > 1e-4


def test_switching_within_a_frame():
    case = {"diffusion": [0.02, 4], "rates": [[0, 7.5], [15, 0]], "blur": 1 / 48}
    X, truth = switching_case(0, 1000, **case)
    fit = sd.TwoStateHMM(blur=1 / 48).fit(X)
    assert_recovers(fit, 0.06, diffusion=[0.02, 4], k_off=7.5, k_on=15, localization_error=0.03)
    assert sd.TwoStateHMM(blur=1 / 48, switching="per_frame").fit(X).diffusion_[1] < 3.7
    for decode in ("posterior", "viterbi"):
        assert (fit.set_params(decode=decode).predict(X).values == truth.states.values).mean() > 0.9
    assert fit.predict_proba(X).values[:, 0].mean() == pytest.approx(2 / 3, abs=0.03)


@pytest.mark.parametrize(
    "options", [{"min_points": 5}, {"max_gap": 1, "missing": 0.1, "focal_edge": 0.1}], ids=str
)
def test_molecules_that_leave_the_slab(options):
    X, blur = slab_case(0, [0.01, 8], 0.0075, 0.3, 7, 10_000, **options)
    fit = sd.TwoStateHMM(blur=blur, focal_depth=0.7).fit(X)
    assert_recovers(fit, stationary=[0.3, 0.7], k_off=7, k_on=3, bleaching_rate=0.08 / 0.0075)
    if "missing" in options:
        assert_recovers(fit, miss_probability=0.1, focal_edge=0.1)
    assert_summarises(
        fit, {"bleaching rate (1/s)": "bleaching_rate", "focal edge (µm)": "focal_edge"}
    )
    assert fit.score_samples(X).sum() == pytest.approx(fit.log_likelihood_)
    assert_passes_its_checks(fit, X)
    drawn = fit.sample(3000, 150, random_state=0)[0]
    assert drawn.lengths.min() == X.lengths.min()
    assert drawn.lengths.mean() == pytest.approx(X.lengths.mean(), rel=0.12)


def test_a_slab_does_not_turn_all_motion_into_noise():
    X, blur = slab_case(2, [0.01, 10], 0.02, 0.4, 0, 6000, n_substeps=8)
    trap = {"localization_error": 0.4, "focal_edge": 0.2, "bleaching_rate": 1e-6}
    fit = sd.TwoStateHMM(blur=blur, focal_depth=0.7, init=trap).fit(X)
    assert_recovers(fit, diffusion=[0.01, 10], stationary=[0.4, 0.6])


def test_a_fast_state_is_found_where_one_state_would_be_all_error():
    random = np.random.default_rng(0)
    still = random.normal(0, 0.03, (300, 12, 2))
    # As in a slab, fast molecules leave short tracks, and mostly those that turn back.
    fast = random.normal(0, 0.5, (600, 2, 2)), random.normal(0, 0.5, (100, 3, 2))
    X = sd.Trajectories([*still, *fast[0], *fast[1]], dt=0.02)
    assert sd.DiffusionHMM(1, blur=0).fit(X).diffusion_ < 0.3
    fit = sd.TwoStateHMM(blur=0).fit(X)
    assert fit.localization_error_ == pytest.approx(0.03, rel=0.1)
    assert fit.diffusion_[1] == pytest.approx(12.5, rel=0.2)


def test_bleaching_alone_leaves_the_density_of_the_steps_as_it_is():
    # Slow rates keep both fits well within one choice of branches.
    states = STATES | {"rates": [[0, 1], [1, 0]]}
    X = switching_case(0, 600, 200, **states, bleaching_rate=5, n_substeps=8)[0]
    fit, blind = (sd.TwoStateHMM(focal_depth=depth).fit(X) for depth in (np.inf, None))
    assert_recovers(fit, bleaching_rate=5)
    assert_allclose(fit.score_samples(X), blind.score_samples(X), atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"min_points": 5}, {"max_gap": 2, "missing": 0.1, "focal_edge": 0.1}], ids=str
)
def test_corrections_of_the_mixture_and_the_spectrum(options):
    X, blur = slab_case(0, [0.01, 8], 0.0075, 0.3, 0, 20_000, n_substeps=8, **options)
    mixture = sd.DiffusionMixtureEM(2, blur=blur, focal_depth=0.7, random_state=0).fit(X)
    assert_recovers(mixture, 0.05, step_fractions=[0.3, 0.7])
    spectrum = sd.DiffusionSpectrum(blur=blur, focal_depth=0.7, localization_error=0.035).fit(X)
    below = spectrum.occupations_[spectrum.grid_ < 0.3].sum()
    assert below == pytest.approx(mixture.step_fractions_[0], abs=0.01)


def test_tracks_of_one_length_are_not_taken_for_a_filter():
    X = switching_case(0, 100, 30, diffusion=[0.02, 2], rates=None)[0]
    plain = sd.DiffusionMixtureEM(2, random_state=0).fit(X).step_fractions_[0]
    with pytest.warns(sd.DataWarning, match="one length"):
        mixture = sd.DiffusionMixtureEM(2, focal_depth=0.7, random_state=0).fit(X)
    assert plain - 0.1 < mixture.step_fractions_[0] < plain
    hmm = sd.TwoStateHMM(focal_depth=0.7).fit(X)
    assert hmm.stationary_[0] == pytest.approx(plain, abs=0.03)
    assert len(hmm.sample(5, 10, random_state=0)[0]) == 5
    assert_allclose(mixture.score_samples(X), mixture.set_params(spread=True).score_samples(X))


def test_a_stray_short_track_does_not_undo_a_filter():
    X, blur = slab_case(0, [0.01, 8], 0.0075, 0.3, 0, 5000, n_substeps=8)
    kept, model = X[X.lengths >= 5], sd.DiffusionMixtureEM(2, blur=blur, focal_depth=0.7)
    stray = np.concatenate([kept, X[X.lengths == 2][:1]])
    assert_allclose(model.fit(stray).step_fractions_, model.fit(kept).step_fractions_, atol=0.005)


def test_a_transmat_that_no_rates_give_is_kept_or_refused():
    transmat = [[0.2, 0.8], [0.9, 0.1]]
    model = sd.DiffusionHMM.from_parameters([0.1, 2], transmat=transmat, localization_error=0.03)
    assert_allclose(model.transmat_, transmat)
    with pytest.raises(ValueError, match="No rates"):
        sd.TwoStateHMM(fixed={"transmat": transmat}).fit(switching_case(0, 5)[0])


def test_states_with_spread_and_mislinks():
    X, truth = switching_case(0, 500, 16, **STATES, **SPREADS, **MISLINKS, n_substeps=16)
    fit = sd.TwoStateHMM(spread=True, mislinks=True).fit(X)
    assert_recovers(fit, diffusion=STATES["diffusion"], k_off=2, k_on=4, **SPREADS, **MISLINKS)
    columns = {"spread of ln D": "diffusion_spread", "mislink distance (µm)": "mislink_distance"}
    assert_summarises(fit, columns)
    assert (fit.predict(X).values == truth.states.values).mean() > 0.88
    assert_passes_its_checks(fit, X)
    assert not hasattr(fit.set_params(spread=False, mislinks=False).fit(X), "diffusion_spread_")


@pytest.mark.parametrize("depth", [None, 0.7])
def test_populations_with_spread(depth):
    case = {"diffusion": [0.03, 2.0], "weights": [0.3, 0.7], "rates": None, "n_substeps": 8}
    X = switching_case(0, 3000 if depth else 800, (3, 14), **case, **SPREADS, focal_depth=depth)[0]
    fit = sd.DiffusionMixtureEM(2, spread=True, focal_depth=depth, random_state=0).fit(X)
    assert_recovers(fit, step_fractions=[0.3, 0.7])
    assert fit.score_samples(X).sum() == pytest.approx(fit.log_likelihood_)
    if depth is None:
        assert_recovers(fit, 0.3, diffusion=[0.03, 2], weights=[0.3, 0.7], **SPREADS)
        assert_passes_its_checks(fit, X)
        assert fit.selection_["bic"].idxmin() == 2


def test_min_gain_is_asked_of_each_population():
    X = switching_case(0, 600, 20, rates=None, diffusion_spread=0.5, n_substeps=8)[0]
    free, priced = (
        sd.DiffusionMixtureEM(min_gain=gain, max_components=5, random_state=0).fit(X)
        for gain in (0, 0.1)
    )
    assert priced.n_components_ == 2 < free.n_components_


def test_auto_takes_no_state_that_lasts_under_two_frames():
    X = switching_case(0, 300, 20, diffusion=[0.1, 3], rates=[[0, 8], [70, 0]])[0]
    with pytest.warns(UserWarning, match="lasts under two frames"):
        fit = sd.DiffusionHMM().fit(X)
    assert fit.n_components_ == 1
    assert not fit.selection_.loc[2, "eligible"]


def test_rates_at_zero_leave_the_other_errors_as_a_mixture_has_them():
    X = switching_case(0, 400, 20, diffusion=[0.01, 5], weights=[0.3, 0.7], rates=None)[0]
    with pytest.warns(UserWarning, match="cannot be told from their bound"):
        fit = sd.TwoStateHMM(localization_error=0.03).fit(X)
    mixture = sd.DiffusionMixtureEM(2, localization_error=0.03, random_state=0).fit(X)
    assert_allclose(fit.diffusion_stderr_, mixture.diffusion_stderr_, rtol=0.1)
    assert_allclose(fit.stationary_stderr_, mixture.weights_stderr_, rtol=0.1)
    # Seeing no event in so much time allows about three, or some more if they can be missed.
    events = fit.rates_upper_[0, 1] * fit.stationary_[0] * 400 * 19 * X.dt
    assert 1 < events < 10


def test_errors_on_sox2_are_meaningful(samples):
    X = sd.read_tracks(samples / "spoton_mat/anders_Sox2.mat")
    fit = sd.DiffusionHMM(3, blur=sd.blur_coefficient(0.001, X.dt)).fit(X)
    assert (fit.stationary_stderr_ < 0.1).all()
    assert (fit.diffusion_stderr_ < 0.5 * fit.diffusion_).all()


@pytest.mark.parametrize(
    "wrong",
    [{"switching": "fast"}, {"spread": "yes"}, {"mislinks": 0.1}, {"min_gain": -1}],
    ids=str,
)
def test_bad_arguments_name_themselves(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        sd.DiffusionHMM(**wrong).fit(switching_case(0, 5)[0])
