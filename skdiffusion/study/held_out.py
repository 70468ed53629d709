"""Compare models on tracks that they have not seen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import KFold

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.ragged import Ragged, even_pieces, offsets_from_lengths, run_indices
from skdiffusion.containers.traces import Traces
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks

#: Fewer tracks, or pieces of them, give no usable standard error.
MIN_TRACKS = 10
_LONGEST_PIECE, _SHORTEST_PIECE, _WANTED_PIECES = 200, 10, 40
# A gain of a thousandth per track is no reason for a richer model, however sure it is.
_NEGLIGIBLE = 1e-3


def in_pieces(X: Trajectories, n_steps: int) -> Trajectories:
    """Cut tracks into equal pieces of at most so many steps. Neighbours share a point."""
    steps = X.lengths - 1
    owners, first, last = even_pieces(steps, -(-steps // n_steps))
    rows = run_indices(X.positions.offsets[owners] + first, last - first + 1)
    return X._replace(
        ids=np.arange(len(owners)),
        sources=None if X.sources is None else X.sources[owners],
        **{
            name: Ragged.from_flat(part.values[rows], offsets_from_lengths(last - first + 1))
            for name, part in X._per_point.items()
        },
    )


class Trial(NamedTuple):
    """An estimator's fit to each fold, and its scores of the tracks held out."""

    fits: list[Any]
    scores: np.ndarray

    @property
    def largest(self) -> Any:
        """The fit with the most parameters."""
        return max(self.fits, key=lambda fit: getattr(fit, "n_parameters_", 0))


@dataclass(frozen=True)
class Folds:
    """Tracks with a step, or FRET traces, and which of them to fit and to score."""

    tracks: Any
    #: The steps of each track, or the photons or frames of each trace.
    sizes: np.ndarray
    splits: list[tuple[np.ndarray, np.ndarray]]
    #: Whether more than a stray track was cut into pieces.
    is_cut: bool

    @classmethod
    def of(cls, X: Trajectories, random_state: Any, most_fitted: float = np.inf) -> Self | None:
        """Halve the tracks, or fit only about ``most_fitted`` steps. None if they are too few."""
        whole = X[X.lengths > 1]
        total, size = int((whole.lengths - 1).sum()), _LONGEST_PIECE
        if len(whole) < MIN_TRACKS:
            size = int(np.clip(total // _WANTED_PIECES, _SHORTEST_PIECE, _LONGEST_PIECE))
        tracks = in_pieces(whole, size)
        is_cut = len(tracks) > 1.02 * len(whole)
        return cls._split(tracks, tracks.lengths - 1, is_cut, random_state, most_fitted)

    @classmethod
    def of_traces(cls, X: Traces, random_state: Any, most_fitted: float = np.inf) -> Self | None:
        """Do as ``of``. Traces are cut only if they are few, or one alone is too much to fit."""
        whole = X[X.lengths > 0]
        is_camera, size = isinstance(X, IntensityTraces), len(X.values)
        share = min(most_fitted / (size if is_camera else X.values.sum()), 1)
        if len(whole) * share < 2 * MIN_TRACKS:
            size = max(int(size * share / _WANTED_PIECES * 2), _SHORTEST_PIECE)
        traces = whole._in_pieces(max(size, 1))
        sizes = traces.lengths if is_camera else traces._entries.sums().sum(axis=1)
        return cls._split(traces, sizes, len(traces) > len(whole), random_state, most_fitted)

    @classmethod
    def _split(
        cls, X: Any, sizes: np.ndarray, is_cut: bool, random_state: Any, most_fitted: float
    ) -> Self | None:
        if len(X) < MIN_TRACKS:
            return None
        n_folds = int(np.clip(np.round(sizes.sum() / most_fitted), 2, len(X) // 2))
        folds = KFold(n_folds, shuffle=True, random_state=random_state).split(X)
        splits = [(few, many) for many, few in folds]
        return cls(X, sizes, splits if sizes.sum() < most_fitted else splits[:1], is_cut)

    @property
    def steps(self) -> np.ndarray:
        """The steps of each track that is scored."""
        return np.concatenate([self.sizes[test] for _, test in self.splits])

    def run(self, estimators: Iterable[Any]) -> Trial:
        """Fit the estimators, one to each fold, and score what each has not seen."""
        fits, scores = [], []
        for estimator, (train, test) in zip(estimators, self.splits, strict=False):
            fits.append(estimator.fit(self.tracks[train]))
            scores.append(estimator.score_samples(self.tracks[test]))
        return Trial(fits, np.concatenate(scores))


def ranking(
    trials: Mapping[str, Trial], steps: np.ndarray, min_gain: float, eligible: Any = True
) -> pd.DataFrame:
    """Tabulate trials. After a penalty per state, prefer the simplest that is near the best."""
    scores = np.array([trial.scores for trial in trials.values()])
    sizes = np.array([getattr(trial.largest, "n_components_", 1) for trial in trials.values()])
    counts = np.array([getattr(trial.largest, "n_parameters_", 0) for trial in trials.values()])

    def gaps_to_best(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = values[np.where(eligible, values.mean(axis=1), -np.inf).argmax()] - values
        return gaps.mean(axis=1), gaps.std(axis=1, ddof=1) / np.sqrt(len(steps))

    behind, errors = gaps_to_best(scores)
    shortfalls, doubts = gaps_to_best(scores - min_gain * np.outer(sizes, steps))
    is_close = eligible & (shortfalls <= np.maximum(2 * doubts, _NEGLIGIBLE))
    columns = {
        "n_components": sizes,
        "n_parameters": counts,
        "score": scores.mean(axis=1),
        "score_per_step": scores.sum(axis=1) / steps.sum(),
        "behind": behind,
        "behind_stderr": errors,
        "preferred": np.arange(len(sizes)) == np.where(is_close, counts, np.inf).argmin(),
    }
    return pd.DataFrame(columns, pd.Index(list(trials), name="model"))


def compare_models(
    X: Any,
    estimators: Mapping[str, Any] | Sequence[Any],
    *,
    min_gain: float = 0.0,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Fit each estimator to half of the tracks and score it on the others, both ways round.

    Tracks of over 200 steps are cut into pieces, and so are shorter ones if there are under ten.

    Parameters
    ----------
    X : Trajectories, list of arrays or array, PhotonTraces or IntensityTraces
        Tracks, or FRET traces, whose steps are their photons or frames.
    estimators : dict or list
        Models of such data, by name or in a list. They are cloned.
    min_gain : float, default=0.0
        The log density per step that is subtracted for each state or population, in choosing the
        preferred model. On real data, try 0.01.
    random_state : int, RandomState or None, default=0
        Seed of the halving.

    Returns
    -------
    DataFrame
        A row per model: ``n_components``, ``n_parameters``, the held-out log density as ``score``
        per track and ``score_per_step``, and how far the first is ``behind`` the best, with
        ``behind_stderr``. ``preferred`` marks the model with the fewest parameters among those
        within two standard errors of the best.

    References
    ----------
    Hastie, Tibshirani and Friedman, The Elements of Statistical Learning (2009), Sec. 7.10.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(diffusion=[0.1, 2], localization_error=0.2, random_state=0)
    >>> rivals = {"one": sd.DiffusionMLE(), "two": sd.DiffusionMixtureEM(2, random_state=0)}
    >>> sd.compare_models(X, rivals)["preferred"].idxmax()
    'two'
    """
    min_gain = check_positive(min_gain, "min_gain", allow_zero=True)
    named = estimators if isinstance(estimators, Mapping) else {repr(x): x for x in estimators}
    if not named or len(named) < len(estimators):
        raise ValueError("Give at least one estimator, and none twice.")
    is_fret = isinstance(X, Traces)
    folds = Folds.of_traces(X, random_state) if is_fret else Folds.of(as_tracks(X), random_state)
    if folds is None:
        raise ValueError(
            f"A comparison takes {MIN_TRACKS} tracks with a step, or fewer that are long enough to "
            "be cut into as many pieces."
        )
    trials = {name: folds.run(clone(x) for _ in folds.splits) for name, x in named.items()}
    return ranking(trials, folds.steps, min_gain)
