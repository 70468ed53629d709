"""What every track estimator shares: validation, units, and one currency for scores."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_positive, same_interval
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.notices import DataWarning, ModelWarning, warn
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import as_tracks, check_sample_weight, resolve_dt
from skdiffusion.inference import selection
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.models.survey import Survey, screen, thawed, without_repeats
from skdiffusion.physics.camera import check_blur
from skdiffusion.runtime.chunks import CHUNK_SIZE, Chunks, TrackChunk, chunks_of
from skdiffusion.simulate import Truth, make_tracks

AnyTracks = Trajectories | DistributedTracks


class Noise(NamedTuple):
    """How a fit treats the localisation error, in scaled units.

    ``noise`` in the kernels is the error variance, or 1 where each point brings its own.
    """

    lower: float
    upper: float
    #: The least 2 D dt, if the error is fixed too low to explain steps of exactly zero.
    motion_floor: float = 0.0

    @property
    def is_free(self) -> bool:
        """Whether the error is fitted."""
        return self.lower < self.upper


class Scorer(DensityMixin, BaseEstimator):
    """Base of all our estimators: scores, criteria and tables built on ``score_samples``."""

    score_samples: Callable[..., np.ndarray]

    def score(self, X: Any, y: None = None, sample_weight: Any = None) -> float:
        """Return the mean of ``score_samples``, which cross-validation maximises.

        Parameters
        ----------
        X : container, list of arrays or array
            Data, as for ``fit``.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Weight of each track.

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        return float(np.average(scores, weights=check_sample_weight(sample_weight, len(scores))))

    def fit_predict(self, X: Any, y: None = None, **fit_params: Any) -> Any:
        """Fit the model to ``X`` and return ``predict(X)``."""
        return self.fit(X, y, **fit_params).predict(X)

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion on ``X``; lower is better.

        Every estimator of tracks counts steps as its observations, so their values compare.
        """
        log_likelihood = self.score_samples(X).sum()
        return selection.bic(log_likelihood, self.n_parameters_, self._n_observations(X))

    def aic(self, X: Any) -> float:
        """Return Akaike's information criterion on ``X``; lower is better."""
        return selection.aic(self.score_samples(X).sum(), self.n_parameters_)

    def _summary(self, columns: Mapping[str, tuple[str, str | None]], index: str) -> pd.DataFrame:
        """Tabulate fitted attributes, given as ``label: (name, unit)``, with their errors."""
        check_is_fitted(self)
        table = {}
        for label, (name, unit) in columns.items():
            suffix = f" ({unit})" if unit else ""
            table[label + suffix] = getattr(self, f"{name}_")
            if hasattr(self, f"{name}_stderr_"):
                table[f"{label} stderr{suffix}"] = getattr(self, f"{name}_stderr_")
        size = max(np.size(column) for column in table.values())
        return pd.DataFrame(table, index=pd.RangeIndex(size, name=index))

    def _with_rates(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add to a summary the rates from each row's state to every other."""
        for target in range(len(table) if len(table) > 1 else 0):
            for label, matrix in (("", self.rates_), (" stderr", self.rates_stderr_)):
                column = np.where(table.index == target, np.nan, matrix[:, target])
                table[f"rate to {target}{label} ({self.units_.rate})"] = column
        return table

    def _forget(self, *names: str) -> None:
        """Remove results that an earlier fit with other settings left behind."""
        for name in filter(partial(hasattr, self), names):
            delattr(self, name)

    def _set_results(self, values: Mapping[str, Any], errors: Mapping[str, Any]) -> None:
        """Store results as ``name_`` and their errors as ``name_stderr_``."""
        for suffix, results in (("_", values), ("_stderr_", errors)):
            for name, value in results.items():
                setattr(self, name + suffix, value if np.ndim(value) else float(value))

    def _set_from_draws(self, draws: Mapping[str, np.ndarray]) -> None:
        """Store the means and spreads of results shaped (n_chains, n_draws, ...)."""
        self._set_results(
            {name: values.mean(axis=(0, 1)) for name, values in draws.items()},
            {name: values.std(axis=(0, 1)) for name, values in draws.items()},
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class TrackEstimator(Scorer):
    """Base of the estimators of tracks.

    Fits work on steps divided by a typical one, and in frames, so no result depends on units.
    """

    dt: float | None
    n_jobs: int | None
    verbose: bool
    _chunk_size = CHUNK_SIZE

    def _n_observations(self, X: Any) -> float:
        return self._chunks(self._check_tracks(X)).sum(Survey.of).n_steps

    # Models without an error or a shutter of their own override these two.
    def _error_argument(self) -> float | str:
        error = self.localization_error
        if isinstance(error, str):
            return check_choice(error, "localization_error, unless a number,", ["fit", "per_point"])
        return check_positive(error, "localization_error", allow_zero=True)

    def _blur(self) -> float:
        return check_blur(self.blur)

    def _chunks(self, tracks: AnyTracks, sample_weight: Any = None) -> Chunks:
        return chunks_of(tracks, sample_weight, self.n_jobs, self._chunk_size)

    def _begin_fit(self, X: Any, sample_weight: Any) -> tuple[Chunks, Survey]:
        """Validate the data, record its units, and return its ``StepChunk``s."""
        per_point = self._error_argument() == "per_point"
        self._blur()
        tracks = X if isinstance(X, DistributedTracks) else as_tracks(X, self)
        dt = resolve_dt(self.dt, tracks.dt)
        chunks, survey, self._was_frozen = screen(self._chunks(tracks, sample_weight))
        n_points = len(tracks.values) if isinstance(tracks, Trajectories) else tracks.n_points
        survey.check(len(tracks), n_points)
        self._recipe = Recipe(survey.axes, survey.scale, per_point)
        self._source = (tracks.n_dims, tracks.length_unit, dt)
        self.dt_ = dt or 1.0
        self.n_dims_ = len(survey.axes)
        self.units_ = Units.of(tracks.length_unit, dt)
        return chunks.transform(StepChunk.of, self._recipe), survey

    def _fitted_tracks(self, X: Any) -> Trajectories:
        """Return the tracks that ``_begin_fit`` made its chunks of."""
        tracks = as_tracks(X, reset=False)
        return without_repeats(tracks) if self._was_frozen else tracks

    def _noise(self, survey: Survey) -> Noise:
        """Decide within which limits the error is fitted."""
        error, scale = self._error_argument(), self._recipe.scale
        floor = survey.noise_floor(scale)
        if (fixed := kernel_noise(error, scale)) is not None:
            return Noise(fixed, fixed, 2 * max(floor - fixed, 0))
        if self._can_fit_error(survey):
            return Noise(floor, np.inf)
        warn_of_two_point_tracks()
        return Noise(0.0, 0.0, 2 * floor)

    def _can_fit_error(self, survey: Survey) -> bool:
        return survey.separates_noise

    def _log_jacobian(self, survey: Survey) -> float:
        return -survey.n_steps * self.n_dims_ * float(np.log(self._recipe.scale))

    def _check_tracks(self, X: Any) -> AnyTracks:
        """Validate data for a fitted model."""
        check_is_fitted(self)
        tracks = X if isinstance(X, DistributedTracks) else as_tracks(X, self, reset=False)
        n_dims, length_unit, dt = self._source
        if tracks.n_dims not in (n_dims, self.n_dims_):
            raise ValueError(f"The model was fitted to {n_dims}-D tracks, not {tracks.n_dims}-D.")
        if tracks.dt is not None and not same_interval(tracks.dt, self.dt_):
            raise ValueError(
                f"These tracks have dt={tracks.dt:g}, but the model was fitted with dt={dt}. "
                "Fit them on their own."
            )
        if length_unit and tracks.length_unit not in (None, length_unit):
            raise ValueError(
                f"These tracks are in {tracks.length_unit}, but the model was fitted in "
                f"{length_unit}. Convert them first."
            )
        return tracks

    def _apply(self, X: Any, function: Callable[..., Any], *args: Any) -> Any:
        """Return ``function(step_chunk, *args)`` for the tracks of ``X``, joined end to end."""
        return self._map(self._chunks(self._check_tracks(X)), self._recipe, function, args)

    def _estimate_each(self, X: Any, function: Callable[..., Any], *args: Any) -> Any:
        """Do as ``_apply`` for a function that fits each track, and so must not see repeats."""
        chunks = self._chunks(self._check_tracks(X))
        if self._was_frozen:
            chunks = chunks.transform(thawed)
        # Unscaled, so that no track's estimate depends on the others even by rounding.
        return self._map(chunks, self._recipe._replace(scale=1.0), function, args)

    def _map(
        self, chunks: Chunks, recipe: Recipe, function: Callable[..., Any], args: tuple[Any, ...]
    ) -> Any:
        results = chunks.map(_prepare_and_call, recipe, function, args, verbose=self.verbose)
        if isinstance(results[0], pd.DataFrame):
            return pd.concat(results, ignore_index=True)
        return np.concatenate(results)

    def _keyed_by_id(self, table: pd.DataFrame, X: Any) -> pd.DataFrame:
        table.index = pd.Index(self._check_tracks(X).ids, name="track")
        table.attrs["units"] = self.units_._asdict()
        return table

    def _to_motion(self, diffusion: Any) -> Any:
        """Convert D to the kernels' scaled 2 D dt."""
        return 2 * np.asarray(diffusion) * self.dt_ / self._recipe.scale**2

    def _to_diffusion(self, motion: Any) -> Any:
        return motion * self._recipe.scale**2 / (2 * self.dt_)

    def _to_noise(self, error: Any) -> Any:
        """Convert a localisation error to the kernels' ``noise``."""
        noise = (np.asarray(error) / self._recipe.scale) ** 2
        return np.ones_like(noise) if self._recipe.per_point else noise

    def _noise_unit(self, chunks: Chunks) -> float:
        """Return the error variance, in the data's units, that a ``noise`` of 1 stands for."""
        total, count = chunks.sum(_summed_variances) if self._recipe.per_point else (1.0, 1.0)
        return total / count * self._recipe.scale**2

    def _simulate(
        self, n_tracks: int, n_points: Any, like: Any, random_state: Any, **model: Any
    ) -> tuple[Trajectories, Truth]:
        """Simulate with the fitted D and error, the fitted data's units, and more of ``model``."""
        _, length_unit, dt = self._source
        template = None if like is None else as_tracks(like, reset=False)
        if self._recipe.per_point and template:
            model["localization_error"] = "per_point"
        model.setdefault("localization_error", getattr(self, "localization_error_", 0.0))
        model.setdefault("diffusion", getattr(self, "diffusion_", None))
        return make_tracks(
            n_tracks,
            n_points,
            dt=dt,
            blur=self._blur(),
            n_dims=self.n_dims_,
            length_unit=length_unit,
            like=template,
            random_state=random_state,
            **model,
        )


def kernel_noise(error: float | str, scale: float) -> float | None:
    """Return the kernels' ``noise`` for a ``localization_error``; None if it is to be fitted."""
    if isinstance(error, str):
        return 1.0 if error == "per_point" else None
    return (error / scale) ** 2


def _prepare_and_call(
    chunk: TrackChunk, recipe: Recipe, function: Callable[..., Any], args: tuple[Any, ...]
) -> Any:
    return function(StepChunk.of(chunk, recipe), *args)


def _summed_variances(chunk: StepChunk) -> tuple[float, float]:
    points = chunk.weights * (chunk.lengths + 1)
    return points @ chunk.mean_variances, points.sum()


def warn_of_two_point_tracks() -> None:
    """Warn that there is no pair of successive steps, whose covariance would reveal the error."""
    warn(
        DataWarning(
            "Tracks of two points cannot separate D from the localisation error, so D includes "
            "it and is an upper bound. Give localization_error a measured value, in a model that "
            "takes one.",
            "localization_error",
        )
    )


def warn_on_bound(what: str) -> None:
    """Warn of an estimate at the edge of what is possible."""
    warn(
        ModelWarning(
            f"{what} sits on its bound. That is a legal answer, but its error bar is one-sided. "
            "If it is unexpected, check blur, or give localization_error a measured value.",
            "localization_error",
        )
    )


def warn_unless_identified(identified: bool) -> None:
    """Warn of a likelihood that is flat in some direction."""
    if not identified:
        warn(
            ModelWarning(
                "Some parameters are not identifiable from these data, as their huge error bars "
                "show. Fit a simpler model or fewer components, or use more or longer tracks."
            )
        )
