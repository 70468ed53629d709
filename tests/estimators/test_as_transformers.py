"""Models as steps of a pipeline: what they give, and what they heed."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion.simulate import make_tracks
from tests.reference import KOO_CAMERA, switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STATES, STEPS = ["probability_0", "probability_1"], ["fraction_0", "fraction_1"]


@pytest.fixture(scope="module")
def X():
    return switching_case(0, 60, (1, 25), missing=0.1)[0]


@pytest.mark.parametrize(
    ("estimator", "names"),
    [
        (sd.DiffusionMLE("fbm"), ["diffusion", "localization_error", "alpha"]),
        (sd.DiffusionMixtureEM(2), STATES),
        (sd.DiffusionSpectrum([0.02, 0.5]), STATES),
        (sd.TwoStateHMM(), STEPS),
        (sd.GammaMixture(2), STEPS),
        (sd.GammaMixtureHMM(2), STEPS),
        (sd.PEMv2(2, n_perturbations=0), STATES),
        (sd.PEMv2(2, bin_size=5, n_perturbations=0), STEPS),
        (
            sd.ModeSelectorBIC(["normal", "immobile"]),
            ["probability_normal", "probability_immobile"],
        ),
        (sd.DriftDiffusionGibbs(method="map", n_basis=2), ["drift_x", "drift_y"]),
    ],
    ids=lambda item: type(item).__name__,
)
def test_a_named_row_of_finite_numbers_per_track(estimator, names, X):
    pipeline = make_pipeline(sd.Increments(), clone(estimator)).set_output(transform="pandas")
    table = pipeline.fit_transform(X)
    assert table.columns.tolist() == pipeline.get_feature_names_out().tolist() == names
    assert len(table) == len(X)
    assert np.isfinite(table).all(axis=None)
    longest = X.lengths.argmax()
    if names == STEPS:
        assert_allclose(table.loc[longest], pipeline.predict_proba(X)[longest].mean(axis=0))
    if "diffusion" in names:
        assert table.loc[longest, "diffusion"] == pipeline.predict(X)[longest]


def test_a_mixture_feeds_a_classifier():
    X, truth = make_tracks(150, 20, diffusion=[0.05, 1], **KOO_CAMERA, random_state=0)
    pipeline = make_pipeline(sd.DiffusionMixtureEM(2, random_state=0), LogisticRegression())
    grid = {"diffusionmixtureem__n_components": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, truth.labels)
    assert search.best_index_ == 1
    assert search.best_score_ > 0.95


def test_the_selector_sorts_its_classes_for_a_scorer():
    names = np.array(["immobile", "normal", "confined", "fbm"])
    motion = {"diffusion": [0, 0.3, 0.3, 0.3], "alpha": [1, 1, 1, 1.7]}
    X, truth = make_tracks(
        60, 100, **motion, confinement=[9, np.inf, 0.5, np.inf], **KOO_CAMERA, random_state=0
    )
    y = names[truth.labels]
    plain, scored = sd.ModeSelectorBIC().fit(X), sd.ModeSelectorBIC().fit(X, y)
    assert plain.classes_.tolist() == names.tolist()
    assert_allclose(scored.predict_proba(X[:5]), plain.predict_proba(X[:5])[:, names.argsort()])
    pytest.importorskip("sklearn", "1.9")  # earlier scorers take only classifiers' probabilities
    assert cross_val_score(sd.ModeSelectorBIC(), X, y, scoring="roc_auc_ovr", cv=2).min() > 0.9


@pytest.mark.parametrize(
    ("transformer", "estimator", "is_ignored"),
    [
        (sd.FrameAverager(), sd.GammaMixtureHMM(2), True),
        (sd.FrameAverager(), sd.TwoStateHMM(), True),
        (sd.FrameAverager(), sd.PEMv2(1), True),
        (sd.TrackBinner(), sd.DiffusionMixtureEM(2), True),
        (sd.TrackBinner(), sd.GammaMixture(1), True),
        (sd.FrameAverager(), sd.GammaMixtureHMM(), False),
        (sd.TrackBinner(), sd.PEMv2(1), False),
        (sd.Increments(), sd.DiffusionMLE(), False),
    ],
    ids=lambda item: type(item).__name__,
)
def test_an_ignored_transformer_is_warned_of(transformer, estimator, is_ignored, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_pipeline(transformer, estimator).fit(X)
    name = type(transformer).__name__
    assert (
        sum(item.category is sd.ModelWarning and name in str(item.message) for item in caught)
        == is_ignored
    )
