"""Populations of freely diffusing molecules."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_flag, check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.parametric import ParametricEstimator
from skdiffusion.inference.mixture_em import check_weights
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.inference.selection import Search, warn_unless_identified
from skdiffusion.inference.uncertainty import estimates
from skdiffusion.models.filtering.decoding import Fitted, filter_scores, variant_posteriors
from skdiffusion.models.filtering.problem import DIFFUSION_SPREAD, ERROR_SPREAD
from skdiffusion.models.loss import LOSS_NEEDS_FRAMES, check_focal_depth
from skdiffusion.models.noise import Noise, warn_on_bound
from skdiffusion.models.populations.defocus import Defocus, steps_by_class
from skdiffusion.models.populations.likelihood import (
    FreeChunk,
    memberships,
    mixture_scores,
    whitened_steps,
)
from skdiffusion.models.populations.problem import (
    FreeMixtureProblem,
    lone_components,
    mixture_quality,
    population_parameters,
)
from skdiffusion.models.populations.spread import (
    SpreadMixture,
    SpreadMixtureProblem,
    spread_memberships,
    spread_population_parameters,
    spread_quality,
    spread_whitened,
    variant_motions,
)
from skdiffusion.models.quality import GoodnessOfFitMixin
from skdiffusion.models.survey import Survey
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, WEIGHTS, Quantity
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.threads import one_blas_thread

_STEP_FRACTIONS = Quantity("step_fractions", "fraction of steps")
_SPREADS = DIFFUSION_SPREAD, ERROR_SPREAD


class DiffusionMixtureEM(GoodnessOfFitMixin, ParametricEstimator):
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
    min_gain : float, default=0.0
    kuiper_threshold : float, default=1.75
        1.75 is a p-value of 0.05; the stricter 1.42 is one of 0.25.
    dt : float, default=None
    blur : float, default=1/6
    localization_error : "fit", "per_point" or float, default="fit"
        Fit it for each population, take the tracks' own errors, or fix it (a standard deviation).
    focal_depth : float, default=None
        Thickness of the slab in focus. If given, ``step_fractions_`` is corrected for the fast
        molecules that leave it, with regard to gaps and to the shortest track that was kept.
    spread : bool, default=False
        Let each molecule have its own D and localisation error, from log-normal distributions.
    n_init : int, default=2
        For each number of populations, how many of the most promising starts run to the end.
    max_iter : int, default=500
        Most EM iterations from one start.
    tol : float, default=1e-6
        Stop when the log-likelihood can rise by less than this.
    random_state : int, RandomState or None, default=None
        Varies the starts.
    n_jobs : int, default=None
    verbose : bool, default=False
    init, fixed : dict, default=None
        Values to start from, and values to hold, keyed by results without their underscore:
        ``"diffusion"``, ``"localization_error"``, ``"weights"`` and the spreads. NaN leaves an
        entry open, as in ``fixed={"diffusion": [0.0, np.nan]}``. Their length sets the number of
        populations.
    warm_start : bool, default=False
        Start from the last fit, with its number of populations, rather than search anew.

    Attributes
    ----------
    diffusion_, localization_error_ : ndarray of shape (n_components,)
        D, in rising order, and the error per axis. Like the fractions, each has a ``*_stderr_``
        twin that includes the uncertainty of membership.
    weights_, step_fractions_ : ndarray of shape (n_components,)
        Fractions of the tracks that have a step, and of the steps.
    diffusion_spread_, localization_error_spread_ : ndarray of shape (n_components,), float
        With ``spread``: standard deviations of the natural logarithms, between molecules. D and
        the error are then medians.
    n_components_, n_parameters_ : int
        Size of the model.
    selection_ : DataFrame
        Every number of populations tried, with every criterion.
    log_likelihood_ : float
        Total over the fitted tracks.
    converged_, n_iter_ : bool, int
        How the best run ended.
    dt_, n_dims_, units_

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     1000, 60, diffusion=[0.1, 1.0], localization_error=0.02, dt=0.01, random_state=0
    ... )
    >>> sd.DiffusionMixtureEM(random_state=0).fit(X).diffusion_.round(1)
    array([0.1, 1. ])
    """

    diffusion_: np.ndarray
    localization_error_: np.ndarray
    weights_: np.ndarray
    #: Whether molecules differ in their error too; None without ``spread``.
    _errors_differ: bool | None = None

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 12,
        criterion: str = "bic",
        min_gain: float = 0.0,
        kuiper_threshold: float = 1.75,
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        focal_depth: float | None = None,
        spread: bool = False,
        n_init: int = 2,
        max_iter: int = 500,
        tol: float = 1e-6,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        init: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.criterion = criterion
        self.min_gain = min_gain
        self.kuiper_threshold = kuiper_threshold
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.focal_depth = focal_depth
        self.spread = spread
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.init = init
        self.fixed = fixed
        self.warm_start = warm_start

    @classmethod
    def from_parameters(
        cls,
        diffusion: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        localization_error: ArrayLike | str = 0.0,
        dt: float | None = None,
        n_dims: int = 2,
        length_unit: str | None = None,
        **arguments: Any,
    ) -> Self:
        """Return a fitted model with the given populations.

        Parameters
        ----------
        diffusion : array-like of shape (n_components,)
            D of each population, in rising order.
        weights : array-like of shape (n_components,), default=None
            Fractions of the tracks. By default they are equal.
        localization_error : float, array-like or "per_point", default=0.0
            Standard deviation per axis, or the tracks' own errors.
        dt : float, default=None
            Frame interval in seconds. Without it, times are in frames.
        n_dims : int, default=2
        length_unit : str, default=None
        **arguments
            Other arguments of the estimator, such as ``blur``, and ``diffusion_spread`` and
            ``localization_error_spread``.

        Returns
        -------
        estimator

        Examples
        --------
        >>> import skdiffusion as sd
        >>> mixture = sd.DiffusionMixtureEM.from_parameters([0.01, 2.0], [0.3, 0.7], dt=0.01)
        >>> mixture.predict([[[0.0, 0.0], [0.3, 0.1]]])
        array([1])
        """
        size = np.size(diffusion)
        given: dict[str, Any] = {
            "diffusion": np.atleast_1d(diffusion),
            "weights": np.full(size, 1 / max(size, 1)) if weights is None else weights,
            "localization_error": localization_error,
        }
        names = [quantity.name for quantity in _SPREADS]
        if arguments.get("spread") or arguments.keys() & names:
            given |= {name: arguments.pop(name, 0.0) for name in names}
            arguments["spread"] = True
        arguments = {"n_components": size} | arguments
        mixture, _ = cls._for_given(given, dt, n_dims, length_unit, **arguments)
        if mixture._per_point:
            given["localization_error"] = 0.0
        given["step_fractions"] = given["weights"]
        ones = dict.fromkeys(given, np.ones(size)) | {ERROR_SPREAD.name: np.ones(())}
        mixture._set_given({name: ones[name] * value for name, value in given.items()})
        mixture._errors_differ = mixture._errors_can_differ() if mixture.spread else None
        mixture.n_components_, mixture._n_tracks = size, np.inf
        return mixture

    def _why_frames(self) -> str | None:
        return None if self.focal_depth is None else LOSS_NEEDS_FRAMES

    def _declared(self) -> tuple[Parameter, ...]:
        declare = spread_population_parameters if self.spread else population_parameters
        return declare(Noise(0.0, np.inf))

    def _values(self) -> Values:
        check_is_fitted(self)
        as_fitted = copy(self).set_params(spread=self._errors_differ is not None)
        return ParametricEstimator._values(as_fitted)

    def _read(self, given: Any, argument: str) -> Values:
        values = super()._read(given, argument)
        if "weights" in values:
            check_weights(values["weights"], argument)
        return values

    def _can_fit_error(self, survey: Survey) -> bool:
        given = self._read(self.fixed, "fixed").get("noise", np.nan)
        return survey.separates_noise or not np.isnan(given).any()

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the populations.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        search = Search.of(self, ["bic", "icl", "kuiper"])
        threshold = check_positive(self.kuiper_threshold, "kuiper_threshold")
        if search.criterion == "kuiper":
            search = replace(search, threshold=threshold)
        check_focal_depth(self.focal_depth)
        spread = check_flag(self.spread, "spread")
        steps, survey = self._begin_fit(X, sample_weight)
        noise = self._noise(survey)
        problem: FreeMixtureProblem | SpreadMixtureProblem
        if spread:
            problem = SpreadMixtureProblem(steps, survey, noise, self._blur())
        else:
            chunks = steps.transform(FreeChunk.of)
            problem = FreeMixtureProblem(chunks, survey, noise, self._blur(), steps)
        problem.log_jacobian = self._log_jacobian(survey)
        best, self.n_components_, self.selection_ = search.run(problem, self._given())
        values = problem.renumbered(best.parameters)
        if best.converged:
            values = problem.last_digits(values)
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = best.value + problem.log_jacobian
        self._n_tracks, self._errors_differ = survey.n_tracks, noise.can_differ if spread else None
        self._store(problem, values, steps, problem.step_fractions)
        return self

    def _set_errors_across(self, X: Any, cells: np.ndarray) -> None:
        """Replace the standard errors of a fit with spread by those across its cells."""
        values, (steps, survey) = self._values(), self._begin_fit(X, None)
        problem = SpreadMixtureProblem(steps, survey, self._noise(survey), self._blur())
        problem.use(self._given())
        self._store(problem, values, steps, partial(problem.step_fractions, cells=cells))

    def _store(
        self,
        problem: FreeMixtureProblem | SpreadMixtureProblem,
        values: Values,
        steps: Chunks,
        step_fractions: Callable[..., Any],
    ) -> None:
        space = problem.space_of(values)
        covariance, identified = problem.covariance(values)
        fractions, joint_covariance = step_fractions(values, covariance)
        noise_unit, steps_seen = self._noise_unit(steps), self._steps_seen(steps, values)

        def results(joint: np.ndarray) -> dict[Quantity, np.ndarray]:
            vector, shares = np.split(joint, [space.size])
            model = space.unpack(vector)
            shares = shares / steps_seen(model)
            return {quantity: model[name] for name, quantity in self._reported()} | {
                LOCALIZATION_ERROR: model["noise"] * noise_unit,
                WEIGHTS: model["weights"] / model["weights"].sum(),
                _STEP_FRACTIONS: shares / shares.sum(),
            }

        self._forget(*(x.name + end for x in _SPREADS for end in ("_", "_stderr_")))
        vector = space.pack(values)
        joint = np.concatenate([vector, fractions])
        self._set_results(*estimates(results, joint, joint_covariance, self._scales))
        self._restore_given(self.fixed, problem.given.fixed)

        warn_unless_identified(identified)
        touched = space.split(space.bounds.touched(vector))
        for name, label in (("motion", "D"), ("noise", "The localisation error")):
            if touched[name].any():
                which = " and ".join(map(str, np.flatnonzero(touched[name])))
                warn_on_bound(f"{label} of population {which}")
        if lone_components(values, self._n_tracks).any():
            warn(
                ModelWarning(
                    "The fastest population holds a single track, as a mislinked jump would. "
                    "Find it with quality_factors, and remove it."
                )
            )

    def _steps_seen(self, steps: Chunks, values: Values) -> Callable[[Values], Any]:
        """Return a function for how many steps a molecule of each population gives."""
        if self.focal_depth is None:
            return lambda _: 1.0
        depth, blur = self.focal_depth / self._scale, self._blur()
        if self._errors_differ is None:
            posteriors = partial(memberships, values=values, blur=blur)
            defocus = Defocus.fit(steps, depth, blur, values["motion"], posteriors)
            return lambda model: defocus.steps_seen(model["motion"])
        fitted, motions = (
            Fitted(SpreadMixture(blur, self._errors_differ), values),
            variant_motions(values),
        )
        posteriors = partial(variant_posteriors, fitted=fitted)
        defocus = Defocus.fit(steps, depth, blur, motions.ravel(), posteriors)
        shares = steps.sum(steps_by_class, posteriors).reshape(motions.shape) + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)
        return lambda model: 1 / (shares / defocus.steps_seen(variant_motions(model))).sum(axis=1)

    def _evaluate(self, X: Any, plain: Any, with_spread: Any, *arguments: Any) -> Any:
        """Apply whichever of two functions suits the fitted model."""
        values, blur = self._values(), self._blur()
        if self._errors_differ is None:
            return self._apply(X, plain, values, blur, *arguments)
        return self._apply(X, with_spread, Fitted(SpreadMixture(blur, self._errors_differ), values))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each population, shaped (n_tracks, n_components)."""
        return self._evaluate(X, memberships, spread_memberships)

    def predict(self, X: Any) -> np.ndarray:
        """Return each track's most probable population, with 0 the slowest."""
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._evaluate(X, mixture_scores, filter_scores)

    def quality_factors(self, X: Any) -> np.ndarray:
        """Return for each track the chance of larger steps in its most probable population.

        Values are uniform between 0 and 1 if the model holds, near 0 for a track with a mislinked
        jump, and NaN for a one-point track. With ``spread``, a track is judged at a D and an error
        drawn from its posterior.
        """
        check_is_fitted(self)
        return self._evaluate(X, mixture_quality, spread_quality, self._n_tracks)

    def _whiten(self, X: Any) -> Ragged:
        return self._evaluate(X, whitened_steps, spread_whitened)

    def summary(self) -> pd.DataFrame:
        """Return a row per population with D, the localisation error and both fractions."""
        steps = _STEP_FRACTIONS
        if self.focal_depth is not None:
            steps = replace(steps, label="fraction of molecules")
        spreads = () if self._errors_differ is None else _SPREADS
        return self._summary(
            [DIFFUSION, LOCALIZATION_ERROR, WEIGHTS, steps, *spreads], "population"
        )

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
