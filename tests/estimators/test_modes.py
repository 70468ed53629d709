import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.special import softmax
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion import ModeSelectorBIC, PEMv2
from skdiffusion.simulate import make_tracks
from tests.reference import KOO_CAMERA, KOO_MODES, koo_case


@pytest.mark.parametrize(
    ("case", "least"), list(zip(KOO_MODES, [0.97, 0.9, 0.9, 0.55, 0.85], strict=True))
)
def test_selector_names_the_mode(case, least):
    X = make_tracks(300, 121, **case[1], **KOO_CAMERA, random_state=0)[0]
    assert (ModeSelectorBIC().fit_predict(X) == case[0]).mean() >= least


def test_probabilities_follow_from_the_likelihoods():
    X = make_tracks(
        20, (1, 50), diffusion=0.3, alpha=[1, 1.5], **KOO_CAMERA, missing=0.05, random_state=0
    )[0]
    selector = ModeSelectorBIC(min_steps=10).fit(X)
    table, short = selector.estimate_tracks(X), X.lengths < 11
    likelihoods = table[[f"{mode}_log_likelihood" for mode in selector.classes_]].to_numpy()
    evidence = likelihoods[~short] - np.outer(np.log(X.lengths[~short] - 1), [1, 2, 3, 3]) / 2
    assert_allclose(selector.predict_proba(X)[~short], softmax(evidence, axis=1))
    assert_allclose(selector.predict_proba(X)[short], 0.25)
    assert ((selector.predict(X) == "undetermined") == short).all()
    assert (likelihoods[:, 3] >= likelihoods[:, 1] - 1e-6).all()
    assert selector.summary(X)["tracks"].sum() == len(X)
    chosen = table[table["mode"] == "fbm"]
    assert len(chosen)
    assert_allclose(chosen["alpha"], chosen["fbm_alpha"])


def test_selector_refuses_what_it_cannot_do():
    X = make_tracks(2, 10)[0]
    for arguments in ({"modes": ["walk"]}, {"modes": "normal"}, {"blur": 0.2}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            ModeSelectorBIC(**arguments).fit(X)


@pytest.mark.parametrize(
    ("case", "least", "modes"),
    [(1, 0.95, {0: "confined", 1: "normal", 3: "fbm"}), (2, 0.99, {0: "confined", 1: "normal"})],
)
def test_pem_on_whole_tracks(case, least, modes):
    X, truth = koo_case(case, 0)
    fit = PEMv2(random_state=0).fit(X)
    assert fit.n_components_ == truth.labels.max() + 1
    assert (fit.predict(X) == truth.labels).mean() >= least
    assert fit.selection_["log_likelihood"].is_monotonic_increasing
    assert fit.estimate_states(X)["mode"][list(modes)].to_dict() == modes
    free = 0.15 if case == 1 else 0.06
    assert abs(fit.diffusion_[1] - free) < 3 * fit.diffusion_stderr_[1]
    msd = 4 * free * 0.032 * (np.arange(1, 8) - 1 / 3) + 4 * 0.04**2
    assert (abs(fit.msd_[1] - msd) < 3 * fit.msd_stderr_[1]).all()
    spectra = np.fft.hfft(np.pad(fit.covariances_, [(0, 0), (0, 500)]))
    assert spectra.min() > 0  # so the covariance is positive definite at any length


def test_the_chain_suppresses_spurious_switches():
    X, truth = koo_case(3, 0, 300)
    fits = [
        PEMv2(3, bin_size=5, chain=chain, n_perturbations=0, random_state=0).fit(X)
        for chain in (False, True)
    ]
    right = [(fit.predict(X).values == truth.states.values).mean() for fit in fits]
    assert right[1] > max(right[0], 0.95)
    # The truth is 0.975, 0.975 and 0.86, but a bin that is only partly fast counts as fast.
    assert_allclose(fits[1].transmat_.diagonal(), [0.97, 0.97, 0.895], atol=0.04)
    assert fits[0].transmat_.trace() < fits[1].transmat_.trace()
    assert (fits[0].covariances_[:, 5:] == 0).all()
    again = PEMv2(3, bin_size=5, chain=True, n_perturbations=0, random_state=0).fit(
        fits[1].sample(like=X, random_state=0)[0]
    )
    assert_allclose(again.covariances_[:, 0], fits[1].covariances_[:, 0], rtol=0.06)
    assert_allclose(again.transmat_, fits[1].transmat_, atol=0.04)


def test_bins_from_a_transformer_or_an_argument():
    X = koo_case(3, 0, 40)[0]
    piped = make_pipeline(sd.TrackBinner(10), PEMv2(2, random_state=0)).fit(X)
    assert piped.score(X) == PEMv2(2, bin_size=10, random_state=0).fit(X).score(X)
    with pytest.raises(ValueError, match="conflicts"):
        piped.set_params(pemv2__bin_size=5).fit(X)
    with pytest.raises(ValueError, match="give bin_size"):
        PEMv2(chain=True).fit(X)


def test_pem_finds_three_states_in_its_authors_simulation(samples):
    path = samples / "cell_array_mat/pemv2_my_simulation.mat"
    X = sd.read_tracks(path, dt=0.032, pixel_size=1)
    truth = np.concatenate(
        [states[:-1, 0] - 1 for states in loadmat(path)["markovStateSeq"].ravel()]
    )
    fit = PEMv2(bin_size=5, chain=True, n_perturbations=0, random_state=0).fit(X)
    assert fit.n_components_ == 3
    assert (fit.predict(X).values == truth).mean() > 0.9
