"""Every estimator and transformer under scikit-learn's own checks, and in its tools."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, validate_data

import skdiffusion as sd
from skdiffusion.simulate import make_tracks
from tests.reference import KOO_CAMERA, RIVAL_MOTIONS, koo_case, rescaled, rivals, switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class NumberedModes(sd.ModeSelectorBIC):
    """The checks compare predictions by subtracting them, which names do not allow."""

    def predict(self, X):
        return (super().predict(X)[:, None] == self.classes_) @ np.arange(1, len(self.classes_) + 1)


class RowsAsPhotons:
    """The checks feed one table of real numbers; each row becomes a trace of two colours."""

    def _traces(self, X, reset):
        if isinstance(X, sd.PhotonTraces):
            return X
        acceptor = (validate_data(self, X, reset=reset) * 7 % 5).astype(int)
        return sd.PhotonTraces(np.stack([5 - acceptor, acceptor], axis=-1), dt=1.0)

    def fit(self, X, y=None):
        return super().fit(self._traces(X, True))

    def _check_traces(self, X):
        check_is_fitted(self)
        return self._traces(X, False)


class LandscapeOfRows(RowsAsPhotons, sd.FRETDiffusionGibbs):
    pass


class StatesOfRows(RowsAsPhotons, sd.FRETStateHMM):
    pass


ESTIMATORS = [
    sd.DiffusionMLE(),
    sd.DiffusionMixtureEM(random_state=0),
    sd.DiffusionHMM(max_components=2, random_state=0),
    sd.TwoStateHMM(random_state=0),
    sd.GammaMixtureHMM(random_state=0),
    sd.PEMv2(n_perturbations=0, random_state=0),
    sd.DiffusionSpectrum(),
    sd.AnomalousHMM(max_components=2),
    sd.DriftDiffusionGibbs(n_basis=2, n_burn_in=5, n_draws=10, random_state=0),
]
TRANSFORMERS = [
    sd.Increments(),
    sd.FrameAverager(),
    sd.TrackBinner(),
    sd.DriftCorrector(),
    sd.TrackFeatures(),
]
OTHERS = [
    sd.DiffusionMLE("confined"),
    sd.DiffusionMLE("fbm"),
    sd.GammaMixture(),
    sd.ModeSelectorBIC(min_steps=1),
    StatesOfRows(max_components=2),
    LandscapeOfRows(method="map", initial="uniform", n_basis=3, n_cells=8),
]
SUBTRACTING_CHECKS = {
    "check_estimators_pickle",
    "check_fit_idempotent",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
}


@parametrize_with_checks(ESTIMATORS + TRANSFORMERS + OTHERS)
def test_checks(estimator, check):
    if isinstance(estimator, sd.ModeSelectorBIC) and check.func.__name__ in SUBTRACTING_CHECKS:
        estimator = NumberedModes(**estimator.get_params())
    check(estimator)


@pytest.fixture(scope="module")
def X():
    return switching_case(0, 90, (1, 30), missing=0.1)[0]


def flat(result):
    return result.values if isinstance(result, sd.Ragged) else result


@pytest.mark.parametrize(
    "estimator", [*ESTIMATORS, NumberedModes()], ids=lambda e: type(e).__name__
)
class TestRaggedTracksWithGaps:
    def test_pipeline_pickle_and_subsets(self, estimator, X):
        fit = clone(estimator).fit(X)
        piped = pickle.loads(pickle.dumps(make_pipeline(sd.Increments(), clone(estimator)).fit(X)))
        assert_allclose(piped.score_samples(X), fit.score_samples(X))
        order = np.random.default_rng(0).permutation(len(X))[:40]
        assert_allclose(flat(fit.predict(X[order])), flat(fit.predict(X)[order]), atol=1e-12)

    def test_cross_val_predict_keeps_tracks_in_order(self, estimator, X):
        folds = KFold(2, shuffle=True, random_state=0)
        predicted = cross_val_predict(estimator, X, cv=folds)
        train, test = next(folds.split(X))
        assert_allclose(
            flat(predicted[test]), flat(clone(estimator).fit(X[train]).predict(X[test]))
        )

    def test_a_generator_of_tracks_is_read_once(self, estimator, X):
        expected = clone(estimator).fit_transform(list(X[:30]))
        assert_allclose(clone(estimator).fit_transform(iter(X[:30])), expected)

    def test_a_long_table_is_refused(self, estimator, X):
        with pytest.raises(TypeError, match="from_dataframe"):
            clone(estimator).fit(X.to_dataframe())


@pytest.mark.parametrize("estimator", ESTIMATORS[:-1], ids=lambda e: type(e).__name__)
def test_weights_equal_repeats(estimator, X):
    weights = np.random.default_rng(0).integers(3, size=len(X))
    weighted = clone(estimator).fit(X, sample_weight=weights)
    repeated = clone(estimator).fit(X[np.repeat(np.arange(len(X)), weights)])
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-3, atol=1e-9)


def test_parallel_search_with_routed_weights_and_groups(X):
    with sklearn.config_context(enable_metadata_routing=True):
        mixture = sd.DiffusionMixtureEM(random_state=0)
        mixture.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        grid = {"diffusionmixtureem__n_components": [1, 2]}
        pipeline = make_pipeline(sd.Increments(), mixture)
        if hasattr(pipeline, "set_score_request"):  # scikit-learn 1.6 asks the pipeline too
            pipeline.set_score_request(sample_weight=True)
        search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), n_jobs=2)
        search.fit(X, groups=np.arange(len(X)) % 4, sample_weight=np.ones(len(X)))
    assert search.best_index_ == 1


# The rivals that contain the true model, or nearly. They can lead by chance, but only by a few
# units of log-likelihood; a benchmark counts how often.
CONTAINING = {0: [1, 2, 4], 1: [3, 4], 2: [], 4: []}


@pytest.mark.parametrize(("winner", "motion"), RIVAL_MOTIONS.items())
def test_one_search_picks_the_model_that_made_the_data(winner, motion):
    X = make_tracks(200, 30, **KOO_CAMERA | motion, random_state=1)[0]
    search = GridSearchCV(
        Pipeline([("model", rivals()[0])]), {"model": rivals()}, cv=3, refit=False
    )
    totals = [
        len(X) * search.fit(data).cv_results_["mean_test_score"] for data in (X, rescaled(X, 1000))
    ]
    assert_allclose(totals[1] - totals[1][winner], totals[0] - totals[0][winner], atol=0.5)
    leads = totals[0][winner] - totals[0]
    assert (leads[:winner] > 100).all()
    assert (leads[winner:] > -10).all()
    assert (np.delete(leads, [winner, *CONTAINING[winner]]) > 0).all()


def test_the_bin_size_chosen_does_not_depend_on_the_unit():
    X = koo_case(4, 0, 60)[0]
    pipeline = make_pipeline(
        sd.Increments(), sd.TrackBinner(), sd.PEMv2(4, n_perturbations=0, random_state=0)
    )
    search = GridSearchCV(pipeline, {"trackbinner__bin_size": [2, 10, 120]}, cv=2, refit=False)
    assert [search.fit(data).best_index_ for data in (X, rescaled(X, 1000))] == [1, 1]
