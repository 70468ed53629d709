"""Scores of predicted states against known ones, step by step."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.utils.metadata_routing import MetadataRequest

from skdiffusion.containers.checks import check_choice, check_positive
from skdiffusion.containers.elementwise import check_same_lengths
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.containers.validation import as_tracks, check_sample_weight, reusable

__all__ = ["change_point_scores", "step_accuracy", "step_scorer"]


def step_accuracy(true: Any, predicted: Any, *, sample_weight: Any = None) -> float:
    """Return the fraction of all steps whose predicted state is the true one.

    Estimators number their states by rising D, so number the true ones in that order too.

    Parameters
    ----------
    true, predicted : Ragged, list of arrays, or array-like of shape (n_tracks,)
        The state of each step of each track. One of the two may be a state per track, which
        holds for all its steps. Two flat arrays are compared element by element.
    sample_weight : array-like of shape (n_tracks,), default=None
        Weight of every step of each track.

    Returns
    -------
    float
        From 0 to 1.

    References
    ----------
    Muñoz-Gil et al., Nat. Commun. (2025), on scoring the segmentation of tracks.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.metrics.step_accuracy([[0, 0, 1], [1]], [[0, 1, 1], [1]])
    0.75
    """
    true, predicted = _read(true, "true"), _read(predicted, "predicted")
    lengths = _common_lengths(true, predicted, default=lambda: np.ones(len(true), dtype=int))
    labels = _over_steps(true, lengths, "true"), _over_steps(predicted, lengths, "predicted")
    if labels[0].ndim > 1 or labels[1].ndim > 1:
        raise ValueError("Expected one state per step. For probabilities, use .argmax(axis=-1).")
    if {array.dtype.kind in "US" for array in labels if array.dtype != object} == {True, False}:
        raise ValueError("One set of states has names and the other numbers. Use one kind.")
    weights = np.repeat(check_sample_weight(sample_weight, len(lengths)), lengths)
    if not weights.any():
        raise ValueError("There is no step to score. Give tracks of at least two points.")
    return float(np.average(labels[0] == labels[1], weights=weights))


class ChangePointScores(NamedTuple):
    """The result of ``change_point_scores``."""

    jaccard: float
    rmse: float


def change_point_scores(true: Any, predicted: Any, *, threshold: float = 10) -> ChangePointScores:
    """Score the places at which the state changes, as the second AnDi challenge does.

    In each track, true and predicted change points are paired so that their total distance is
    least. A pair closer than ``threshold`` is a hit. Every other change point is a miss or a false
    alarm. How the states are numbered does not matter.

    Parameters
    ----------
    true, predicted : Ragged, list of arrays, or array-like of shape (n_tracks,)
        The state of each step of each track: a label, or a row of values. One of the two may be
        a state per track, which has no change point.
    threshold : float, default=10
        Distance in steps below which a pair is a hit.

    Returns
    -------
    jaccard, rmse : float
        A named tuple. ``jaccard`` is hits over hits, misses and false alarms; a track without any
        change point, true or predicted, counts as one hit. ``rmse`` is the root mean square
        distance of the paired hits, in steps. It is 0 if there is none, so read the two together.

    References
    ----------
    Muñoz-Gil et al., Nat. Commun. (2025).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.metrics.change_point_scores([[0, 1, 1, 1], [0, 1]], [[0, 0, 0, 1], [0, 0]])
    ChangePointScores(jaccard=0.5, rmse=2.0)
    """
    threshold = check_positive(threshold, "threshold")
    true, predicted = _read(true, "true"), _read(predicted, "predicted")
    if not isinstance(true, Ragged) and not isinstance(predicted, Ragged):
        raise ValueError("Expected an array of states for each track. Put one track in a list.")
    lengths = _common_lengths(true, predicted, default=lambda: np.empty(0, dtype=int))
    if not len(lengths):
        raise ValueError("There is no track to score. Give at least one.")
    first = _change_points(_over_steps(true, lengths, "true"), lengths)
    second = _change_points(_over_steps(predicted, lengths, "predicted"), lengths)
    distances = _paired_distances(first, second)
    hits = distances[distances < threshold]
    n_right = len(hits) + np.count_nonzero(first.lengths + second.lengths == 0)
    n_wrong = len(first.values) + len(second.values) - 2 * len(hits)
    rmse = np.sqrt(np.mean(hits**2)) if len(hits) else 0.0
    return ChangePointScores(float(n_right / (n_right + n_wrong)), float(rmse))


def _change_points(states: np.ndarray, lengths: np.ndarray) -> Ragged:
    """Return for each track the steps at which a new state begins."""
    tracks = Ragged.from_flat(states, offsets_from_lengths(lengths))
    starts = tracks.run_starts()
    owners = tracks.owners[starts]
    steps = starts - tracks.offsets[owners]
    counts = np.bincount(owners[steps > 0], minlength=len(tracks))
    return Ragged.from_flat(steps[steps > 0], offsets_from_lengths(counts))


def _paired_distances(first: Ragged, second: Ragged) -> np.ndarray:
    """Return the distance within each pair, for the pairing of least total in every track."""
    n_pairs = np.minimum(first.lengths, second.lengths)
    # Where one side has a single point, its partner is the nearest on the other side.
    first_single, second_single = first[n_pairs == 1], second[n_pairs == 1]
    counts = np.maximum(first_single.lengths, second_single.lengths)
    position = run_indices(np.zeros_like(counts), counts)
    points = [
        side.values[np.repeat(side.offsets[:-1], counts) + position % side.lengths.repeat(counts)]
        for side in (first_single, second_single)
    ]
    nearest = np.minimum.reduceat(abs(points[0] - points[1]), offsets_from_lengths(counts)[:-1])
    distances = [nearest]
    # On a line many pairings tie but differ in their hits. The challenge takes SciPy's choice.
    for track in np.flatnonzero(n_pairs > 1):
        costs = abs(np.subtract.outer(first[track], second[track]))
        distances.append(costs[linear_sum_assignment(costs)])
    return np.concatenate(distances)


def step_scorer(
    metric: Callable[..., float],
    *,
    response_method: str = "predict",
    greater_is_better: bool = True,
    **kwargs: Any,
) -> "StepScorer":
    """Turn a scikit-learn metric into a ``scoring=`` in which every step is one sample.

    The ``y`` of the search is a ``Ragged`` or a list with an array per track, or else a label per
    track. Labels, predictions and ``sample_weight`` given per track hold for all of its steps.

    Parameters
    ----------
    metric : callable
        Called as ``metric(true, predicted, **kwargs)`` on the steps of all tracks, end to end.
    response_method : {"predict", "predict_proba"}, default="predict"
        The estimator's method to score. Of two columns of probabilities, the metric gets that of
        ``pos_label`` or else of the greater label, as with ``sklearn.metrics.make_scorer``.
    greater_is_better : bool, default=True
        False for a loss, whose sign is then changed.
    **kwargs
        Further arguments of ``metric``.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``, which can be pickled. With metadata
        routing it requests ``sample_weight`` if the metric takes it; ``set_score_request``
        changes that.

    See Also
    --------
    sklearn.metrics.make_scorer : The same for one label per sample.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> from sklearn.metrics import f1_score
    >>> from sklearn.model_selection import cross_val_score
    >>> X, truth = sd.simulate.make_tracks(
    ...     100, 30, diffusion=[0.02, 2], rates=[[0, 1], [2, 0]], localization_error=0.03, dt=0.02,
    ...     random_state=0,
    ... )
    >>> scoring = sd.metrics.step_scorer(f1_score, average="macro")
    >>> scores = cross_val_score(sd.TwoStateHMM(), X, truth.states, scoring=scoring, cv=2)
    >>> bool(scores.min() > 0.9)
    True
    """
    if not callable(metric):
        raise TypeError(
            f"metric must be a function such as sklearn.metrics.accuracy_score, not {metric!r}."
        )
    check_choice(response_method, "response_method", ["predict", "predict_proba"])
    return StepScorer(metric, response_method, greater_is_better, kwargs)


class StepScorer:
    """The scorer that ``step_scorer`` returns."""

    def __init__(
        self,
        metric: Callable[..., float],
        response_method: str,
        greater_is_better: bool,
        kwargs: dict[str, Any],
    ) -> None:
        self.metric = metric
        self.response_method = response_method
        self.greater_is_better = greater_is_better
        self.kwargs = kwargs
        self._weight_request: bool | str | None = self._accept_sample_weight()

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the metric over the steps of ``X``, with the sign that makes greater better."""
        if y is None:
            raise ValueError("A step scorer needs the true states. Pass them as y.")
        X, true = reusable(X), _read(y, "y")
        predicted = getattr(estimator, self.response_method)(X)
        lengths = _common_lengths(
            true, predicted, default=lambda: np.maximum(as_tracks(X, reset=False).lengths - 1, 0)
        )
        predicted = _over_steps(predicted, lengths, "The prediction")
        if self.response_method == "predict_proba":
            predicted = self._by_label(predicted, estimator)
        options = dict(self.kwargs)
        if sample_weight is not None:
            if not self._accept_sample_weight():
                raise TypeError(f"The metric of {self!r} takes no sample_weight. Leave it out.")
            weights = check_sample_weight(sample_weight, len(lengths))
            options["sample_weight"] = np.repeat(weights, lengths)
        score = self.metric(_over_steps(true, lengths, "y"), predicted, **options)
        return score if self.greater_is_better else -score

    def _by_label(self, probabilities: np.ndarray, estimator: Any) -> np.ndarray:
        """Return the columns as metrics expect them: by sorted label, and only one of two."""
        labels = np.asarray(getattr(estimator, "classes_", range(probabilities.shape[1])))
        if len(labels) != 2:
            return probabilities[:, np.argsort(labels)]
        positive = self.kwargs.get("pos_label")
        if positive is None:
            return probabilities[:, np.argmax(labels)]
        if positive not in labels.tolist():
            raise ValueError(f"pos_label must be one of {labels.tolist()}, not {positive!r}.")
        return probabilities[:, labels.tolist().index(positive)]

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search with several scorers calls this name on each of them.
        return "sample_weight" in inspect.signature(self.metric).parameters

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether metadata routing passes ``sample_weight``, or under which other name."""
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return what this scorer asks of scikit-learn's metadata routing."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def __repr__(self) -> str:
        arguments = [getattr(self.metric, "__name__", repr(self.metric))]
        if self.response_method != "predict":
            arguments.append(f"response_method={self.response_method!r}")
        if not self.greater_is_better:
            arguments.append("greater_is_better=False")
        arguments += [f"{name}={value!r}" for name, value in self.kwargs.items()]
        return f"step_scorer({', '.join(arguments)})"


def _read(labels: Any, name: str) -> Ragged | np.ndarray:
    """Return labels per step as a ``Ragged``, and labels per track as an array."""
    labels = reusable(labels)
    if isinstance(labels, Ragged):
        return labels
    if not isinstance(labels, list | tuple):
        labels = np.asarray(labels)
        if labels.ndim == 0:
            raise ValueError(f"{name} must hold the states of each track, not {labels.item()!r}.")
    return Ragged(labels) if len(labels) and np.ndim(labels[0]) else np.asarray(labels)


def _common_lengths(true: Any, predicted: Any, default: Callable[[], np.ndarray]) -> np.ndarray:
    """Return the steps in each track, from whichever labels are per step, or else ``default``."""
    lengths = [labels.lengths for labels in (true, predicted) if isinstance(labels, Ragged)]
    if len(lengths) == 2:
        check_same_lengths(*lengths)
    return lengths[0] if lengths else default()


def _over_steps(labels: Any, lengths: np.ndarray, name: str) -> np.ndarray:
    """Return a row for each step of all tracks."""
    if isinstance(labels, Ragged):
        return labels.values
    if len(labels) != len(lengths):
        raise ValueError(
            f"{name} has {len(labels)} values for {len(lengths)} tracks. Give a value for each "
            "track, or an array for each track with a value per step."
        )
    return np.repeat(np.asarray(labels), lengths, axis=0)
