import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr, logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

import skdiffusion as sd
from skdiffusion import DiffusionMixtureEM
from skdiffusion.simulate import make_tracks
from tests.reference import (
    NINE_POPULATIONS,
    THREE_POPULATIONS,
    dense_scores,
    free_msd,
    population_case,
    true_log_likelihood,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*sits on its bound")
CAMERA = {"localization_error": 0.03, "dt": 0.01}


@pytest.mark.parametrize("criterion", ["bic", "icl", "kuiper"])
def test_three_population_case(criterion):
    X, truth = population_case(THREE_POPULATIONS, 0)
    fit = DiffusionMixtureEM(criterion=criterion, random_state=0).fit(X)
    assert fit.n_components_ == 3
    assert (abs(fit.diffusion_ - [0.05, 0.5, 5]) < 3 * fit.diffusion_stderr_).all()
    assert (
        abs(fit.localization_error_ - np.sqrt([0.25, 1, 0.5])) < 3 * fit.localization_error_stderr_
    ).all()
    assert_allclose(fit.weights_, [0.3, 0.4, 0.3], atol=0.01)
    assert (fit.predict(X) == truth.labels).mean() > 0.98
    row = fit.selection_.loc[3]
    assert_allclose(
        row[["bic", "aic", "kuiper"]], [fit.bic(X), fit.aic(X), fit.goodness_of_fit(X).statistic]
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_nine_population_search_beats_the_truth(seed):
    X = population_case(NINE_POPULATIONS, seed)[0]
    fit = DiffusionMixtureEM(9, random_state=seed).fit(X)
    assert fit.log_likelihood_ > true_log_likelihood(NINE_POPULATIONS, X)
    assert fit.selection_["log_likelihood"].is_monotonic_increasing


@pytest.mark.parametrize("error", ["fit", "per_point"])
def test_scores_and_memberships_equal_dense_gaussians(error):
    X = make_tracks(
        60, (1, 20), diffusion=[0.1, 2], **CAMERA, missing=0.05, error_spread=0.3, random_state=0
    )[0]
    fit = DiffusionMixtureEM(2, localization_error=error, random_state=0).fit(X)
    errors = fit.localization_error_ if error == "fit" else [error] * 2
    parts = [
        dense_scores(X, free_msd(d, X.dt), e) for d, e in zip(fit.diffusion_, errors, strict=True)
    ]
    joint = np.transpose(parts) + np.log(fit.weights_)
    assert_allclose(fit.score_samples(X), logsumexp(joint, axis=1), rtol=1e-8, atol=1e-12)
    assert_allclose(fit.predict_proba(X), softmax(joint, axis=1), atol=1e-9)
    assert fit.log_likelihood_ == pytest.approx(fit.score(X) * len(X))


def test_errors_match_the_scatter_when_populations_overlap():
    X = make_tracks(
        300 * 120,
        (3, 12),
        diffusion=[0.5, 2],
        weights=[0.4, 0.6],
        **CAMERA,
        n_substeps=16,
        random_state=0,
    )[0]
    settings = {"localization_error": 0.03, "focal_depth": 0.7, "random_state": 0}
    fits = [
        DiffusionMixtureEM(2, **settings).fit(X[start : start + 300])
        for start in range(0, len(X), 300)
    ]
    for name in ("diffusion", "weights", "step_fractions"):
        values, errors = (
            [getattr(fit, name + suffix) for fit in fits] for suffix in ("_", "_stderr_")
        )
        assert_allclose(np.std(values, axis=0) / np.mean(errors, axis=0), 1, atol=0.2)


@pytest.mark.parametrize(
    "estimator", [DiffusionMixtureEM(2, random_state=0), sd.DiffusionSpectrum()]
)
def test_defocalisation_is_corrected(estimator):
    model = {"diffusion": [0.01, 6.0], "weights": [0.4, 0.6], "focal_depth": 0.7}
    X = make_tracks(6000, 15, **model, **CAMERA, n_substeps=8, random_state=0)[0]

    def bound_fraction(depth):
        table = estimator.set_params(focal_depth=depth).fit(X).summary()
        return (
            table.filter(regex="^fraction of (steps|molecules)$")[table.iloc[:, 0] < 0.3]
            .sum()
            .item()
        )

    assert abs(bound_fraction(0.7) - 0.4) < 0.04 < abs(bound_fraction(None) - 0.4)


def test_running_out_of_iterations_or_components_warns():
    X = make_tracks(200, 20, diffusion=[0.1, 1, 10], **CAMERA, random_state=0)[0]
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not DiffusionMixtureEM(2, max_iter=2).fit(X).converged_
    with pytest.warns(UserWarning, match="max_components"):
        DiffusionMixtureEM(max_components=2).fit(X)


def test_halotag_answer(halotag):
    assert DiffusionMixtureEM(3).fit(halotag).log_likelihood_ == pytest.approx(674.52, abs=0.005)
    assert DiffusionMixtureEM(4).fit(halotag).log_likelihood_ >= 696.15


def test_a_large_search_gives_up_only_superfluous_populations(monkeypatch):
    X = make_tracks(11_000, 21, diffusion=[1, 1.5], blur=0, n_substeps=1, random_state=0)[0]
    model = DiffusionMixtureEM(blur=0, localization_error=0, random_state=0)
    quick = model.fit(X).summary()
    monkeypatch.setattr("skdiffusion.inference.problem.Problem.large_data", np.inf)
    assert len(quick) == 2
    assert_allclose(quick, model.fit(X).summary(), rtol=1e-5)


def test_icl_adds_twice_the_entropy_of_the_labels():
    X = make_tracks(200, 6, diffusion=[0.5, 2], **CAMERA, random_state=0)[0]
    fit = DiffusionMixtureEM(2, random_state=0).fit(X)
    entropy = entr(fit.predict_proba(X)).sum()
    assert fit.selection_.loc[2, "icl"] == pytest.approx(fit.bic(X) + 2 * entropy, abs=0.01)
