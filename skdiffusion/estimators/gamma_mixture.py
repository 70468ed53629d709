"""A mixture of gamma distributions for squared steps."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln, logsumexp, polygamma, softmax
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import check_sample_weight, holds_arrays
from skdiffusion.estimators.base import Scorer
from skdiffusion.inference import selection
from skdiffusion.inference.mixture_em import MixtureProblem, as_rows
from skdiffusion.inference.optimize import Bounds, Optimum
from skdiffusion.inference.selection import Search
from skdiffusion.inference.uncertainty import covariance_at, propagate
from skdiffusion.kernels.mixture import N_TERMS, mixture_statistics
from skdiffusion.runtime.chunks import CHUNK_SIZE, LocalChunks
from skdiffusion.runtime.threads import Threads, one_blas_thread

_BIN_WIDTH = 0.005  # in the logarithm of a value


class GammaMixture(Scorer):
    """Fit a mixture of gamma distributions to squared steps, usually averaged ones.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of components.
    max_components : int, default=6
        Most components that ``"auto"`` tries. It stops one past the best so far.
    criterion : {"bic", "effective_bic"}, default="bic"
        ``"effective_bic"`` counts overlapping windows as one observation per window width.
    n_init : int, default=2
        For each number of components, how many of the most promising starts run to the end.
    max_iter : int, default=500
        Most EM iterations from one start.
    tol : float, default=1e-6
        Stop when the log-likelihood can rise by less than this.
    random_state : int, RandomState or None, default=None
        Varies the starts.
    n_jobs : int, default=None
        Threads; None is one and -1 is all cores. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    weights_, means_, shapes_, scales_ : ndarray of shape (n_components_,)
        The components by rising mean, in the unit of the values. Each has a ``*_stderr_`` twin,
        widened for overlapping windows.
    n_components_, n_parameters_, selection_, log_likelihood_, converged_, n_iter_
        As for ``DiffusionMixtureEM``.

    Notes
    -----
    Its score is a density of the values that it was given, not of displacements, so it cannot be
    used to choose a window. ``GammaMixtureHMM`` scores the steps themselves.

    References
    ----------
    Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099 (2018).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(300, 31, diffusion=[1, 4], blur=0, random_state=0)
    >>> sd.GammaMixture(random_state=0).fit(sd.FrameAverager().fit_transform(X)).n_components_
    2
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 6,
        criterion: str = "bic",
        n_init: int = 2,
        max_iter: int = 500,
        tol: float = 1e-6,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.criterion = criterion
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : output of FrameAverager, Trajectories, list of 1-D arrays or 2-D array
            The values of each track. Tracks give their squared steps per frame.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_tracks,), default=None
            How many times each track counts.

        Returns
        -------
        self
        """
        search = Search.of(self, ["bic", "effective_bic"])
        data = self._values(X, reset=True)
        weights = np.repeat(check_sample_weight(sample_weight, len(data)), data.lengths)
        values, weights = self._without_zeros(data, weights)
        width = 2 * X.half_width + 1 if isinstance(X, AveragedSteps) else 1
        # One state gives the shape width * n_dims / 2; much narrower is a spike on repeated values.
        tracks = X.tracks if isinstance(X, Steps) else X
        narrowest = 2 * width * tracks.n_dims if isinstance(tracks, Trajectories) else 1e3
        scale = np.exp(np.average(np.log(values), weights=weights))
        problem = _GammaProblem(values / scale, weights, width, narrowest, Threads(self.n_jobs))
        problem.log_jacobian = -weights.sum() * np.log(scale)
        best, self.n_components_, self.selection_ = search.run(problem)
        rows = as_rows(best.parameters)
        parameters = rows[rows[:, 1].argsort(kind="stable")].ravel()
        curvature, bounds = problem.evaluate(parameters), problem.bounds(parameters)
        covariance, _ = covariance_at(parameters, curvature.observed, bounds, curvature.complete)

        def results(parameters: np.ndarray) -> dict[str, np.ndarray]:
            log_weights, means, shapes = as_rows(parameters).T
            named = {"weights": softmax(log_weights), "means": means * scale, "shapes": shapes}
            return named | {"scales": means * scale / shapes}

        self._set_results(results(parameters), propagate(results, parameters, width * covariance))
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = best.value + problem.log_jacobian
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        return self

    def _values(self, X: Any, reset: bool) -> Ragged:
        if isinstance(X, Trajectories | Steps) or holds_arrays(X):
            if reset:
                self._forget("n_features_in_")
        else:
            X = validate_data(self, X, reset=reset, dtype=np.float64)
        if isinstance(X, AveragedSteps):
            return X._entries
        if isinstance(X, Trajectories | Steps):
            steps = X if isinstance(X, Steps) else Steps(X)
            return steps.durations.with_values((steps.values**2).sum(1) / steps.durations.values)
        data = Ragged(X)
        if data.values.ndim != 1:
            return self._values(Trajectories(data), reset)
        if not np.isfinite(data.values).all():
            raise ValueError("The values contain NaN or infinity. Remove those.")
        check_non_negative(data.values, "GammaMixture")
        return data

    def _without_zeros(self, data: Ragged, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """No gamma distribution gives a zero, so read it as less than can be resolved."""
        values = data.values.astype(float)
        positive = values[(values > 0) & (weights > 0)]
        if not len(positive):
            raise ValueError(
                "There is no positive value to fit. Averaging needs gap-free runs of "
                "2 * half_width + 1 steps: lower half_width if the tracks are shorter."
            )
        self._smallest = positive.min() / 2
        zeros, still = (values == 0) & (weights > 0), np.repeat(data.sums() == 0, data.lengths)
        if zeros.any():
            are_artefacts = not (zeros & ~still).any()
            weights = weights * ~(still & are_artefacts)
            fate = "left out with their tracks" if are_artefacts else "taken as half the smallest"
            warn(DataWarning(f"{zeros.sum()} values are exactly zero; they are {fate}."))
        return np.where(values > 0, values, self._smallest)[weights > 0], weights[weights > 0]

    def _joint(self, X: Any) -> Ragged:
        check_is_fitted(self)
        data = self._values(X, reset=False)
        features = _features(np.where(data.values > 0, data.values, self._smallest))
        coefficients = _coefficients(self.means_, self.shapes_)[:, :, 0]
        return data.with_values(features @ coefficients + np.log(self.weights_))

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each track the component probabilities, shaped (n_values, n_components_)."""
        joint = self._joint(X)
        return joint.with_values(softmax(joint.values, axis=1))

    def predict(self, X: Any) -> Ragged:
        """Return for each track the most probable component of each value."""
        joint = self._joint(X)
        return joint.with_values(joint.values.argmax(axis=1))

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the summed log density of each track's values."""
        joint = self._joint(X)
        return joint.with_values(logsumexp(joint.values, axis=1)).sums()

    def _n_observations(self, X: Any) -> float:
        return len(self._values(X, reset=False).values)

    def summary(self) -> pd.DataFrame:
        """Return a row per component. Means are in the unit of the values."""
        names = {"weight": "weights", "mean": "means", "shape": "shapes"}
        return self._summary({label: (name, None) for label, name in names.items()}, "component")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def _features(values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(values)), values, np.log(values)])


def _coefficients(mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Every term of ``kernels.mixture`` is linear in 1, x and log x; return the coefficients."""
    zero, log_rate = 0 * mean, np.log(shape / mean)
    bend = polygamma(1, shape) - 1 / shape
    terms = [
        (shape * log_rate - gammaln(shape), -shape / mean, shape - 1),
        (-shape / mean, shape / mean**2, zero),
        (log_rate + 1 - digamma(shape), -1 / mean, zero + 1),
        (-shape / mean**2, 2 * shape / mean**3, zero),
        (1 / mean, -1 / mean**2, zero),
        (bend, zero, zero),
        (shape / mean**2, zero, zero),
        (zero, zero, zero),
        (bend, zero, zero),
    ]
    return np.transpose(terms, (1, 2, 0))


def _statistics(chunk: tuple[np.ndarray, np.ndarray], rows: np.ndarray) -> Any:
    features, weights = chunk
    terms = features @ _coefficients(rows[:, 1], rows[:, 2]).reshape(3, -1)
    return mixture_statistics(terms.reshape(-1, len(rows), N_TERMS), rows[:, 0].copy(), weights)


class _GammaProblem(MixtureProblem):
    """Rows of (log weight, mean, shape). A fine histogram serves all but the last iterations."""

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        width: int,
        narrowest: float,
        threads: Threads,
    ) -> None:
        self.total_weight = self.n_observations = weights.sum()
        self.width, self.mean = width, np.average(values, weights=weights)
        self.limits = Bounds(np.array([values.min(), 1e-2]), np.array([values.max(), narrowest]))
        features, size = _features(values), CHUNK_SIZE // 8
        parts = [slice(start, start + size) for start in range(0, len(values), size)]
        self.exact = LocalChunks([(features[part], weights[part]) for part in parts], threads)
        bins = ((features[:, 2] - features[:, 2].min()) / _BIN_WIDTH).astype(np.int64)
        sums = np.column_stack([np.bincount(bins, weights * column) for column in features.T])
        sums = sums[sums[:, 0] > 0]
        self.binned = LocalChunks([(sums / sums[:, :1], sums[:, 0].copy())], threads)
        self.chunks = self.exact

    def statistics(self, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        return self.chunks.sum(_statistics, rows)

    def climb(self, start: np.ndarray, max_iter: int, tol: float) -> Optimum:
        self.chunks = self.binned
        rough = super().climb(start, max_iter, tol)
        self.chunks = self.exact
        if max_iter <= self.trial_iterations:
            return rough
        final = super().climb(rough.parameters, max_iter, tol)
        return Optimum(final.parameters, final.value, final.converged, rough.n_iter + final.n_iter)

    def starts(self, smaller: np.ndarray | None, random: np.random.RandomState) -> list[np.ndarray]:
        return [np.array([0, self.mean, 1.0])] if smaller is None else self.grown(smaller, random)

    def splits(self, row: np.ndarray, random: np.random.RandomState) -> list[np.ndarray]:
        return [np.array([random.uniform(1.3, 1.7), 1.0]), np.array([random.uniform(2, 3), 1.0])]

    def n_parameters(self, n_components: int) -> int:
        return 3 * n_components - 1

    def criteria(self, optimum: Optimum, row: dict[str, float]) -> dict[str, float]:
        # The Jacobian is the same for every size, so dividing it too changes no choice.
        thinned = row["log_likelihood"] / self.width, int(row["n_parameters"])
        return {"effective_bic": selection.bic(*thinned, self.n_observations / self.width)}
