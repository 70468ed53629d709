"""Populations of freely diffusing molecules."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.base import (
    TrackEstimator,
    warn_on_bound,
    warn_unless_identified,
)
from skdiffusion.inference.mixture_em import as_rows
from skdiffusion.inference.selection import Search
from skdiffusion.inference.uncertainty import covariance_at, error_of_root, propagate
from skdiffusion.models.populations.likelihood import (
    FreeChunk,
    joint_log_density,
    mixture_scores,
    whitened_steps,
)
from skdiffusion.models.populations.problem import (
    FreeMixtureProblem,
    lone_components,
    mixture_quality,
)
from skdiffusion.models.quality import GoodnessOfFitMixin
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.camera import correct_defocalization
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.threads import one_blas_thread


class DiffusionMixtureEM(GoodnessOfFitMixin, TrackEstimator):
    """Find populations of free diffusion, each with its own D and localisation error.

    Each track belongs to one population throughout. The likelihood is exact for motion blur,
    localisation error and gaps. Lengths are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of populations.
    max_components : int, default=12
        Most populations that ``"auto"`` tries. It stops two past the best so far.
    criterion : {"bic", "icl", "kuiper"}, default="bic"
        How ``"auto"`` chooses. ``"icl"`` favours well-separated populations. ``"kuiper"`` takes
        the fewest whose goodness-of-fit statistic is below ``kuiper_threshold``.
    kuiper_threshold : float, default=1.75
        1.75 is a p-value of 0.05; the stricter 1.42 is one of 0.25.
    dt : float, default=None
        Frame interval. By default that of the tracks, or else 1.
    blur : float, default=1/6
        Motion blur coefficient; see ``blur_coefficient``.
    localization_error : "fit", "per_point" or float, default="fit"
        Fit it for each population, take the tracks' own errors, or fix it (a standard deviation).
    focal_depth : float, default=None
        Thickness of the slab in focus. If given, ``step_fractions_`` is corrected for the fast
        molecules that leave it.
    n_init : int, default=2
        For each number of populations, how many of the most promising starts run to the end.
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
    diffusion_, localization_error_ : ndarray of shape (n_components_,)
        D, in rising order, and the error per axis. Like the fractions, each has a ``*_stderr_``
        twin that includes the uncertainty of membership.
    weights_, step_fractions_ : ndarray of shape (n_components_,)
        Fractions of the tracks that have a step, and of the steps.
    n_components_, n_parameters_ : int
        Size of the model.
    selection_ : DataFrame
        Every number of populations tried, with every criterion.
    log_likelihood_ : float
        Total over the fitted tracks.
    converged_, n_iter_ : bool, int
        How the best run ended.
    dt_, n_dims_, units_
        Frame interval, dimension, and the names of the units.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     500, 30, diffusion=[0.1, 2.0], localization_error=0.02, dt=0.01, random_state=0
    ... )
    >>> sd.DiffusionMixtureEM(random_state=0).fit(X).diffusion_.round(1)
    array([0.1, 2. ])
    """

    diffusion_: np.ndarray
    localization_error_: np.ndarray
    weights_: np.ndarray

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 12,
        criterion: str = "bic",
        kuiper_threshold: float = 1.75,
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        focal_depth: float | None = None,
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
        self.kuiper_threshold = kuiper_threshold
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.focal_depth = focal_depth
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the populations.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks, or the output of a transformer.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_tracks,), default=None
            How many times each track counts.

        Returns
        -------
        self
        """
        search = Search.of(self, ["bic", "icl", "kuiper"])
        threshold = check_positive(self.kuiper_threshold, "kuiper_threshold")
        if search.criterion == "kuiper":
            search = replace(search, threshold=threshold)
        if self.focal_depth is not None:
            check_positive(self.focal_depth, "focal_depth")
        steps, survey = self._begin_fit(X, sample_weight)
        noise = self._noise(survey)
        chunks = steps.transform(FreeChunk.of)
        problem = FreeMixtureProblem(chunks, survey, noise, self._blur(), steps)
        problem.log_jacobian = self._log_jacobian(survey)
        best, self.n_components_, self.selection_ = search.run(problem)
        if best.converged:  # one more Newton step reaches the last digit
            best = replace(best, parameters=problem.last_digits(best.parameters))
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = best.value + problem.log_jacobian
        self._n_tracks = survey.n_tracks
        rows = as_rows(best.parameters)
        self._store(problem, rows[np.lexsort((rows[:, 2], rows[:, 1]))], steps)
        return self

    def _store(self, problem: FreeMixtureProblem, rows: np.ndarray, steps: Chunks) -> None:
        parameters = rows.ravel()
        bounds, curvature = problem.bounds(parameters), problem.evaluate(parameters)
        covariance, identified = covariance_at(
            parameters, curvature.observed, bounds, curvature.complete
        )
        fractions, joint_covariance = problem.step_fractions(rows, covariance)
        noise_unit = self._noise_unit(steps)

        def results(joint: np.ndarray) -> dict[str, np.ndarray]:
            log_weights, motion, variance = as_rows(joint[: rows.size]).T
            diffusion = self._to_diffusion(motion)
            return {
                "diffusion": diffusion,
                "localization_error": variance * noise_unit,
                "weights": softmax(log_weights),
                "step_fractions": correct_defocalization(
                    joint[rows.size :], diffusion, self.dt_, self.focal_depth
                ),
            }

        joint = np.concatenate([parameters, fractions])
        values, errors = results(joint), propagate(results, joint, joint_covariance)
        variance = values["localization_error"]
        values["localization_error"] = np.sqrt(variance)
        errors["localization_error"] = error_of_root(variance, errors["localization_error"])
        self._set_results(values, errors)

        warn_unless_identified(identified)
        touched = as_rows(bounds.touched(parameters))
        for column, name in ((1, "D"), (2, "The localisation error")):
            if touched[:, column].any():
                which = " and ".join(map(str, np.flatnonzero(touched[:, column])))
                warn_on_bound(f"{name} of population {which}")
        if lone_components(rows, self._n_tracks).any():
            warn(
                ModelWarning(
                    "The fastest population holds a single track, as a mislinked jump would. "
                    "Find it with quality_factors, and remove it."
                )
            )

    def _rows(self) -> np.ndarray:
        check_is_fitted(self)
        motion, noise = self._to_motion(self.diffusion_), self._to_noise(self.localization_error_)
        return np.column_stack([np.log(np.maximum(self.weights_, 1e-300)), motion, noise])

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each population, shaped (n_tracks, n_components_)."""
        return self._apply(X, _memberships, self._rows(), self._blur())

    def predict(self, X: Any) -> np.ndarray:
        """Return each track's most probable population, with 0 the slowest."""
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, mixture_scores, self._rows(), self._blur())

    def quality_factors(self, X: Any) -> np.ndarray:
        """Return for each track the chance of larger steps in its most probable population.

        Values are uniform between 0 and 1 if the model holds, near 0 for a track with a mislinked
        jump, and NaN for a one-point track.
        """
        return self._apply(X, mixture_quality, self._rows(), self._blur(), self._n_tracks)

    def _whiten(self, X: Any) -> Ragged:
        return self._apply(X, whitened_steps, self._rows(), self._blur())

    def summary(self) -> pd.DataFrame:
        """Return a row per population with D, the localisation error and both fractions."""
        check_is_fitted(self)
        steps = "fraction of steps" if self.focal_depth is None else "fraction of molecules"
        columns = {
            "D": ("diffusion", self.units_.diffusion),
            "localisation error": ("localization_error", self.units_.length),
            "fraction of tracks": ("weights", None),
            steps: ("step_fractions", None),
        }
        return self._summary(columns, "population")

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, np.ndarray]:
        """Simulate tracks from the fitted model; return them and their populations.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.
        """
        check_is_fitted(self)
        weights = self.weights_ if like is None else self.predict_proba(like)
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, weights=weights)
        return tracks, truth.labels


def _memberships(chunk: StepChunk, rows: np.ndarray, blur: float) -> np.ndarray:
    return softmax(joint_log_density(chunk, rows, blur)[0], axis=1)
