import pickle

import numpy as np
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import (
    accuracy_score,
    adjusted_rand_score,
    average_precision_score,
    f1_score,
    log_loss,
    roc_auc_score,
)
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion.metrics import change_point_scores, step_accuracy, step_scorer
from tests.reference import switching_case

pytestmark = pytest.mark.filterwarnings("ignore::skdiffusion.ModelWarning")


def test_accuracy_counts_steps_and_not_tracks():
    true, predicted = [[0, 0, 1], [], [1]], sd.Ragged([[0, 1, 0], [], [1]])
    assert step_accuracy(true, predicted) == 2 / 4
    assert step_accuracy(true, predicted, sample_weight=[1, 9, 5]) == 6 / 8
    assert step_accuracy(true, [0, 0, 1]) == step_accuracy([0, 0, 1], true) == 3 / 4
    assert step_accuracy(np.eye(2), [[1, 0], [1, 1]]) == step_accuracy([1, 0, 0, 1], [1, 0, 1, 1])


@pytest.mark.parametrize(
    ("metric", "true", "predicted", "message"),
    [
        (step_accuracy, [[0, 1], [1]], [[0], [1, 1]], "Entry 0 has 2 rows"),
        (step_accuracy, [[0, 1], [1]], [0, 1, 1], "3 values for 2 tracks"),
        (step_accuracy, [[0, 1]], [np.eye(2)], "argmax"),
        (step_accuracy, [[0, 1]], ["normal"], "names and the other numbers"),
        (step_accuracy, [[]], [[]], "no step"),
        (step_accuracy, None, [[0]], "states of each track"),
        (change_point_scores, [0, 1], [0, 1], "in a list"),
        (change_point_scores, [[0, 1]], [[0]], "Entry 0 has 2 rows"),
    ],
)
def test_bad_labels(metric, true, predicted, message):
    with pytest.raises(ValueError, match=message):
        metric(true, predicted)


def changing_at(*tracks):
    return [np.isin(np.arange(60), list(points)).cumsum() for points in tracks]


def test_change_points_worked_by_hand():
    # Hits at 3 and 4; a pair at the threshold; a false alarm; a miss; a track with neither.
    true = changing_at([10, 30], [20], [], [5], [])
    predicted = changing_at([13, 26], [30], [7], [], [])
    assert change_point_scores(true, predicted) == (3 / 7, 12.5**0.5)
    assert change_point_scores(true, predicted, threshold=11).jaccard == 4 / 6
    assert change_point_scores(true, np.zeros(5)) == (2 / 6, 0)
    rows = [np.column_stack([np.ones(60), states]) for states in true]
    assert change_point_scores(rows, true) == (1, 0)


points = st.sets(st.integers(1, 59), max_size=4)


@settings(max_examples=100)
@given(st.lists(st.tuples(points, points), min_size=1, max_size=6))
def test_change_points_equal_an_assignment_in_each_track(tracks):
    hits, n_points, n_quiet = [], 0, 0
    for true, predicted in tracks:
        costs = abs(np.subtract.outer(sorted(true), sorted(predicted)))
        hits += [cost for cost in costs[linear_sum_assignment(costs)] if cost < 10]
        n_points += len(true) + len(predicted)
        n_quiet += not true and not predicted
    jaccard = (len(hits) + n_quiet) / (n_points - len(hits) + n_quiet)
    scores = change_point_scores(*(changing_at(*side) for side in zip(*tracks, strict=True)))
    assert_allclose(scores, [jaccard, np.sqrt(np.mean(np.square(hits or [0])))])


@pytest.fixture(scope="module")
def case():
    X, truth = switching_case(0, 150, (1, 30), missing=0.1)
    return X, truth, sd.TwoStateHMM().fit(X)


def test_scorer_applies_the_metric_to_all_steps(case):
    X, truth, hmm = case
    true, states, shares = truth.states.values, hmm.predict(X).values, hmm.predict_proba(X).values
    proba = {"response_method": "predict_proba"}
    for scorer, expected in [
        (step_scorer(accuracy_score), (hmm.predict(X) == truth.states).mean()),
        (step_scorer(step_accuracy), step_accuracy(truth.states, hmm.predict(X))),
        (step_scorer(f1_score, pos_label=0), f1_score(true, states, pos_label=0)),
        (step_scorer(roc_auc_score, **proba), roc_auc_score(true, shares[:, 1])),
        (step_scorer(log_loss, greater_is_better=False, **proba), -log_loss(true, shares)),
        (
            step_scorer(average_precision_score, pos_label=0, **proba),
            average_precision_score(true == 0, shares[:, 0]),
        ),
    ]:
        copy = pickle.loads(pickle.dumps(scorer))
        assert copy(hmm, X, truth.states) == pytest.approx(expected)
        assert copy(hmm, X, list(truth.states)) == pytest.approx(expected)


def test_what_is_given_per_track_is_spread_over_its_steps(case):
    X, truth, hmm = case
    mixture, n_steps = sd.DiffusionMixtureEM(2, random_state=0).fit(X), X.lengths - 1
    scorer, labels = step_scorer(accuracy_score), mixture.predict(X)
    assert scorer(mixture, X, truth.states) == (truth.states == labels[:, None]).mean()
    assert scorer(hmm, X, truth.labels) == (hmm.predict(X) == truth.labels[:, None]).mean()
    assert scorer(mixture, X, truth.labels) == np.average(labels == truth.labels, weights=n_steps)


def test_probabilities_follow_sorted_labels_whatever_the_order_of_classes():
    class Unsorted:
        classes_ = np.array(["c", "a", "b"])

        def predict_proba(self, X):
            return np.eye(3)

    scorer = step_scorer(roc_auc_score, response_method="predict_proba", multi_class="ovr")
    assert scorer(Unsorted(), np.zeros((3, 4, 2)), ["c", "a", "b"]) == 1


@pytest.mark.parametrize("form", [lambda states: states, list])
def test_a_search_by_known_states_prefers_the_model_that_switches(case, form):
    X, truth, hmm = case
    models = [sd.DiffusionMixtureEM(2, random_state=0), hmm]
    pipeline, scorer = make_pipeline(sd.Increments(), hmm), step_scorer(adjusted_rand_score)
    search = GridSearchCV(pipeline, {"twostatehmm": models}, scoring=scorer, cv=2)
    assert search.fit(X, form(truth.states)).best_index_ == 1
    scores = cross_val_score(hmm, X, form(truth.states), scoring=scorer, cv=2)
    assert scores.mean() == pytest.approx(search.best_score_)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_scorer(case, routing, several):
    if not routing:
        pytest.importorskip("sklearn", "1.7")  # earlier searches pass no weights to a scorer
    X, truth, _ = case
    weights = np.arange(len(X)) % 4
    train, test = folds = next(KFold(2).split(X))
    states = sd.TwoStateHMM().fit(X[train], sample_weight=weights[train]).predict(X[test])
    expected = step_accuracy(truth.states[test], states, sample_weight=weights[test])
    with sklearn.config_context(enable_metadata_routing=routing):
        hmm, scorer = sd.TwoStateHMM(), step_scorer(accuracy_score)
        if routing:
            hmm.set_fit_request(sample_weight=True)
        scoring = {"score": scorer, "other": step_scorer(f1_score)} if several else scorer
        search = GridSearchCV(hmm, {}, scoring=scoring, cv=[folds], refit=False)
        search.fit(X, truth.states, sample_weight=weights)
        assert search.cv_results_["mean_test_score"] == pytest.approx([expected])
        if routing:
            scorer.set_score_request(sample_weight=False)
            search.fit(X, truth.states, sample_weight=weights)
            unweighted = step_accuracy(truth.states[test], states)
            assert search.cv_results_["mean_test_score"] == pytest.approx([unweighted])


def test_scorer_explains_what_it_needs(case):
    X, truth, hmm = case
    with pytest.raises(TypeError, match="must be a function"):
        step_scorer("accuracy")
    with pytest.raises(ValueError, match="response_method"):
        step_scorer(accuracy_score, response_method="transform")
    with pytest.raises(ValueError, match="Pass them as y"):
        step_scorer(accuracy_score)(hmm, X)
    with pytest.raises(ValueError, match="one step fewer"):
        step_scorer(accuracy_score)(hmm, X, X.frames)
    with pytest.raises(TypeError, match="takes no sample_weight"):
        step_scorer(adjusted_rand_score)(hmm, X, truth.states, sample_weight=np.ones(len(X)))
