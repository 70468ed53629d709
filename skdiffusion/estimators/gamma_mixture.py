"""A mixture of gamma distributions for squared steps."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import (
    check_sample_weight,
    holds_arrays,
    reusable,
    warn_of_ignored_transformers,
)
from skdiffusion.estimators.base import Scorer
from skdiffusion.estimators.features import FeaturesMixin
from skdiffusion.inference.selection import Search
from skdiffusion.inference.uncertainty import propagate
from skdiffusion.models.populations.gamma import VALUES_PER_CHUNK, GammaProblem, log_densities
from skdiffusion.models.populations.squares import ValueChunk, squares_per_frame, without_zeros
from skdiffusion.physics.quantities import Quantity
from skdiffusion.runtime.chunks import Chunks, LocalChunks
from skdiffusion.runtime.threads import Threads, one_blas_thread


class GammaMixture(FeaturesMixin, Scorer):
    """Fit a mixture of gamma distributions to squared steps, usually averaged ones.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of components.
    max_components : int, default=6
        Most components that ``"auto"`` tries. It stops one past the best so far.
    criterion : {"bic", "effective_bic"}, default="bic"
        ``"effective_bic"`` counts overlapping windows as one observation per window width.
    min_gain : float, default=0.0
        The log density per value that one more must add, besides meeting the criterion. On real
        data, where any criterion keeps finding small gains, try 0.01.
    n_init : int, default=2
        For each number of components, how many of the most promising starts run to the end.
    max_iter : int, default=500
        Most EM iterations from one start.
    tol : float, default=1e-6
        Stop when the log-likelihood can rise by less than this.
    random_state : int, RandomState or None, default=None
        Varies the starts.
    n_jobs : int, default=None
    verbose : bool, default=False

    Attributes
    ----------
    weights_, means_, shapes_, scales_ : ndarray of shape (n_components,)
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

    _labels_steps = True

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 6,
        criterion: str = "bic",
        min_gain: float = 0.0,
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
        self.min_gain = min_gain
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
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        X = reusable(X)
        data = self._values(X, reset=True)
        warn_of_ignored_transformers(X, type(self).__name__, uses_window=True)
        whole = ValueChunk.of(data, check_sample_weight(sample_weight, len(data)))
        parts = [
            ValueChunk(*(column[start : start + VALUES_PER_CHUNK] for column in whole))
            for start in range(0, max(len(whole.values), 1), VALUES_PER_CHUNK)
        ]
        tracks = X.tracks if isinstance(X, Steps) else X
        return self._fit_chunks(
            LocalChunks(parts, Threads(self.n_jobs)),
            X.half_width if isinstance(X, AveragedSteps) else 0,
            tracks.n_dims if isinstance(tracks, Trajectories) else None,
        )

    def _fit_chunks(self, chunks: Chunks, half_width: int, n_dims: int | None) -> Self:
        """Fit ``ValueChunk``s; ``n_dims`` is that of their tracks, if they came from tracks."""
        search = Search.of(self, ["bic", "effective_bic"])
        chunks, self._smallest, self._was_frozen = without_zeros(chunks)
        width = 2 * half_width + 1
        # One state gives the shape width * n_dims / 2; much narrower is a spike on repeated values.
        problem = GammaProblem(chunks, width, 2 * width * n_dims if n_dims else 1e3)
        scale = problem.scale
        best, self.n_components_, self.selection_ = search.run(problem)
        fitted, space = problem.renumbered(best.parameters), problem.space(self.n_components_)
        parameters, covariance = space.pack(fitted), problem.covariance(fitted)[0]

        def results(vector: np.ndarray) -> dict[str, np.ndarray]:
            model = space.unpack(vector)
            return {
                "weights": model["weights"] / model["weights"].sum(),
                "means": model["means"] * scale,
                "shapes": model["shapes"],
                "scales": model["means"] * scale / model["shapes"],
            }

        self._set_results(results(parameters), propagate(results, parameters, width * covariance))
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = best.value + problem.log_jacobian
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        return self

    def _values(self, X: Any, reset: bool) -> Ragged:
        X = reusable(X)
        if isinstance(X, Trajectories | Steps) or holds_arrays(X):
            if reset:
                self._forget("n_features_in_")
        else:
            X = validate_data(self, X, reset=reset, dtype=np.float64)
        if isinstance(X, AveragedSteps):
            return X._entries
        if isinstance(X, Trajectories | Steps):
            steps = X if isinstance(X, Steps) else Steps(X)
            require_frames(steps.tracks, "GammaMixture", "only steps of one duration are alike")
            return squares_per_frame(steps)
        data = Ragged(X)
        if data.values.ndim != 1:
            return self._values(Trajectories(data), reset)
        if not np.isfinite(data.values).all():
            raise ValueError("The values contain NaN or infinity. Remove those.")
        check_non_negative(data.values, "GammaMixture")
        return data

    def _joint(self, X: Any) -> Ragged:
        check_is_fitted(self)
        data = self._values(X, reset=False)
        values = np.where(data.values > 0, data.values, self._smallest)
        logs = log_densities(values, self.means_, self.shapes_)
        return data.with_values(logs + np.log(self.weights_))

    def _counted(self, X: Any) -> np.ndarray:
        """Return how many of each track's values a score covers: none if the fit left such out."""
        data = self._values(X, reset=False)
        return data.lengths * ((data.sums() > 0) | (not self._was_frozen))

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each track the component probabilities, shaped (n_values, n_components)."""
        joint = self._joint(X)
        return joint.with_values(softmax(joint.values, axis=1))

    def predict(self, X: Any) -> Ragged:
        """Return for each track the most probable component of each value."""
        joint = self._joint(X)
        return joint.with_values(joint.values.argmax(axis=1))

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the summed log density of each track's values."""
        joint = self._joint(X)
        return joint.with_values(logsumexp(joint.values, axis=1)).sums() * (self._counted(X) > 0)

    def _n_observations(self, X: Any) -> float:
        return self._counted(X).sum()

    def summary(self) -> pd.DataFrame:
        """Return a row per component. Means are in the unit of the values."""
        names = {"weight": "weights", "mean": "means", "shape": "shapes"}
        return self._summary([Quantity(name, label) for label, name in names.items()], "component")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
