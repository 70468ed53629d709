import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion import DiffusionHMM, GammaMixture, GammaMixtureHMM, TwoStateHMM
from skdiffusion.inference.mcmc_diagnostics import effective_sample_size, r_hat
from tests.reference import DAS, MATSUDA, plain_case, switching_case

PLAIN = {"blur": 0, "localization_error": 0}


@pytest.mark.parametrize("missing", [0, 0.1])
def test_switching_case(missing):
    X = switching_case(0, 3600, missing=missing)[0]
    fit = TwoStateHMM().fit(X)
    for name, value in {
        "diffusion": [0.02, 0.5],
        "localization_error": 0.03,
        "k_on": 2.5,
        "k_off": 2.5,
        "equilibrium_constant": 1,
        "effective_diffusion": 0.26,
    }.items():
        assert np.all(abs(getattr(fit, f"{name}_") - value) < 4 * getattr(fit, f"{name}_stderr_"))
    assert_allclose(fit.transmat_, expm(fit.rates_ * X.dt))


@pytest.mark.parametrize("missing", [0, 0.1])
def test_states_of_the_switching_case(missing):
    X, truth = switching_case(0, missing=missing)
    fit = TwoStateHMM().fit(X)
    for decode in ("posterior", "viterbi"):
        is_right = fit.set_params(decode=decode).predict(X).values == truth.states.values
        assert is_right.mean() > (0.942 if missing else 0.945)  # three standard deviations or more


def test_errors_match_the_scatter():
    fits = [TwoStateHMM().fit(switching_case(seed, 200, n_substeps=16)[0]) for seed in range(40)]
    for name in ("diffusion", "localization_error", "rates", "stationary"):
        values, errors = (
            [getattr(fit, name + suffix) for fit in fits] for suffix in ("_", "_stderr_")
        )
        assert_allclose(np.std(values, axis=0) / np.mean(errors, axis=0), 1, atol=0.3)


def test_three_states_are_found_and_recovered():
    rates = np.array([[-1.5, 1, 0.5], [1, -2, 1], [0.5, 1.5, -2]])
    X = switching_case(0, 1100, 40, diffusion=[0.01, 0.2, 2], rates=rates)[0]
    fit = DiffusionHMM().fit(X)
    assert fit.n_components_ == 3
    assert (abs(fit.diffusion_ - [0.01, 0.2, 2]) < 4 * fit.diffusion_stderr_).all()
    assert (abs(fit.rates_ - rates) < 4 * fit.rates_stderr_).all()


def test_per_point_errors_are_used():
    X = switching_case(0, 500, error_spread=0.6)[0]
    own, shared = TwoStateHMM(localization_error="per_point").fit(X), TwoStateHMM().fit(X)
    assert (abs(own.diffusion_ - [0.02, 0.5]) < 3 * own.diffusion_stderr_).all()
    assert own.score(X) > shared.score(X) + 1


def test_both_methods_recover_the_case_of_das_et_al():
    X = plain_case(20, 1000, *DAS, seed=0, dt=0.001)[0]
    best = TwoStateHMM(**PLAIN).fit(X)
    sampled = TwoStateHMM(**PLAIN, method="mcmc", n_draws=500, random_state=0).fit(X)
    for name, truth in zip(("diffusion", "transmat"), DAS, strict=True):
        value, error = getattr(best, f"{name}_"), getattr(best, f"{name}_stderr_")
        assert (abs(value - truth) < 3 * error).all()
        assert (abs(value - getattr(sampled, f"{name}_")) < 0.3 * error).all()
        assert_allclose(getattr(sampled, f"{name}_stderr_"), error, rtol=0.2)
    assert sampled.converged_
    assert 0.2 < sampled.acceptance_rate_ < 0.4
    assert (
        sampled.posterior_.loc["k_on", "lower"]
        < best.k_on_
        < sampled.posterior_.loc["k_on", "upper"]
    )


def test_a_short_chain_warns():
    with pytest.warns(ConvergenceWarning, match="Raise n_draws"):
        fit = TwoStateHMM(method="mcmc", n_burn_in=0, n_draws=8, random_state=0).fit(
            switching_case(0, 100)[0]
        )
    assert not fit.converged_
    assert "localization_error" in fit.draws_


def test_diagnostics_of_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 5000))
    sticky = np.array([np.convolve(chain, 0.8 ** np.arange(60), "valid") for chain in noise])
    assert effective_sample_size(sticky) == pytest.approx(sticky.size / 9, rel=0.2)
    assert r_hat(sticky) < 1.01 < 1.3 < r_hat(noise + np.arange(4)[:, None])


@pytest.mark.parametrize("criterion", ["bic", "aicc"])
def test_one_state_is_preferred_on_one_state_data(criterion):
    fit = DiffusionHMM(criterion=criterion).fit(
        switching_case(0, 300, diffusion=0.2, rates=None)[0]
    )
    assert fit.n_components_ == 1
    assert fit.selection_["akaike_weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize(("switching", "rate"), [("per_frame", 15), ("continuous", 60)])
def test_fast_switching_warns(switching, rate):
    X = switching_case(0, 500, diffusion=[0.02, 2], rates=[[0, rate], [rate, 0]])[0]
    with pytest.warns(UserWarning, match="image faster"):
        TwoStateHMM(switching=switching).fit(X)


def test_tables_of_tracks_and_stays_follow_the_path():
    X = switching_case(0, 200, (1, 30), missing=0.1)[0]
    fit = TwoStateHMM().fit(X)
    table, stays, states = fit.estimate_tracks(X), fit.dwell_times(X), fit.predict(X)
    assert table["n_switches"].tolist() == [np.count_nonzero(np.diff(path)) for path in states]
    longest = X.lengths.argmax()
    assert table["bound_fraction"][longest] == pytest.approx(
        fit.predict_proba(X)[longest][:, 0].mean()
    )
    assert stays["duration"].sum() == pytest.approx(
        X.dt * sum(np.ptp(frames) for frames in X.frames)
    )
    assert (~stays["censored"]).sum() == (table["n_switches"] - 1).clip(lower=0).sum()


def test_export_to_hmmlearn():
    X = plain_case(20, 200, *DAS, seed=0)[0]
    fit, steps = TwoStateHMM(**PLAIN).fit(X), sd.Increments().fit_transform(X)
    assert fit.to_hmmlearn().score(steps.values, steps.lengths) == pytest.approx(
        fit.log_likelihood_
    )
    with pytest.raises(ValueError, match="plain model"):
        TwoStateHMM(localization_error=0.01).fit(X).to_hmmlearn()


def test_vbspt_answer(samples):
    X = sd.read_tracks(samples / "cell_array_mat/vbspt_testdata.mat", n_dims=2, pixel_size=1e-3)
    fit = TwoStateHMM(**PLAIN).fit(X)
    assert_allclose(fit.diffusion_, [0.900, 2.552], rtol=0.04)
    assert_allclose(fit.transmat_.flat[[0, 1, 3]], [0.955, 0.045, 0.910], rtol=0.04)
    # vbSPT's 0.090 is not a maximum of the likelihood: hmmlearn finds 0.086.
    assert abs(fit.transmat_[1, 0] - 0.090) < 0.5 * fit.transmat_stderr_[1, 0]


@pytest.mark.parametrize("n_states", [2, 3])
def test_cases_of_matsuda_et_al(n_states):
    X = plain_case(1000, 30, *MATSUDA[n_states], seed=1)[0]
    fit = GammaMixtureHMM(random_state=0).fit(X)
    assert fit.n_components_ == fit.mixture_.n_components_ == n_states
    assert_allclose(fit.diffusion_, MATSUDA[n_states][0], rtol=0.05)


def test_a_frame_averager_sets_the_window():
    X = plain_case(300, 30, *MATSUDA[2], seed=0)[0]
    piped = make_pipeline(
        sd.Increments(), sd.FrameAverager(3), GammaMixtureHMM(random_state=0)
    ).fit(X)
    alone = GammaMixtureHMM(half_width=3, random_state=0).fit(X)
    assert_allclose(piped[-1].mixture_.means_, alone.mixture_.means_)
    assert_array_equal(piped.predict(X).values, alone.predict(X).values)
    assert piped.score(X) == pytest.approx(TwoStateHMM(**PLAIN).fit(X).score(X))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gamma_states_are_counted_on_single_steps_if_no_window_moves():
    X = [*np.random.default_rng(0).normal(size=(200, 3, 2)), np.zeros((30, 2))]
    X = sd.Trajectories([track.round() for track in X])
    with pytest.warns(sd.DataWarning, match="counted on single steps"):
        fit = GammaMixtureHMM(half_width=3, random_state=0).fit(X)
    assert np.isfinite(fit.score(X))


def test_gamma_mixture_recovers_independent_values():
    random = np.random.default_rng(0)
    values = np.append(random.gamma(3, 1, 3000), random.gamma(8, 2, 1000))[:, None]
    fit = GammaMixture(criterion="effective_bic", random_state=0).fit(values)
    for name, truth in {"shapes": [3, 8], "scales": [1, 2], "weights": [0.75, 0.25]}.items():
        assert (abs(getattr(fit, f"{name}_") - truth) < 3 * getattr(fit, f"{name}_stderr_")).all()
    assert fit.bic(values) == pytest.approx(fit.selection_.loc[2, "effective_bic"])
    with pytest.warns(UserWarning, match="exactly zero"):
        assert np.isfinite(GammaMixture(1).fit([[0.0, 1.0, 2.0]]).score([[0.0, 1.0, 3.0]]))


def test_abrupt_switches_without_blur_are_warned_of():
    X = switching_case(0, 300, diffusion=[0.01, 5], rates=[[0, 6], [6, 0]], blur=0)[0]
    with pytest.warns(UserWarning, match="Switching this fast"):
        TwoStateHMM(blur=0, switching="per_frame").fit(X)
