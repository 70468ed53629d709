"""What every track estimator shares: validation, units, and one currency for scores."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdiffusion import old_pickles
from skdiffusion.containers.checks import check_choice, check_positive, same_interval
from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import (
    as_tracks,
    check_sample_weight,
    resolve_dt,
    reusable,
    warn_of_ignored_transformers,
)
from skdiffusion.estimators.display import SummaryDisplayMixin
from skdiffusion.estimators.features import FeaturesMixin
from skdiffusion.inference import selection
from skdiffusion.models.loss import warn_if_too_deep
from skdiffusion.models.noise import Noise, kernel_noise, warn_of_two_point_tracks
from skdiffusion.models.repeats import spread_over_repeats, thawed, without_repeats
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.models.survey import Survey, screen
from skdiffusion.physics.camera import check_blur, check_uneven_blur
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, Quantity, Scales
from skdiffusion.runtime.chunks import CHUNK_SIZE, Chunks, TrackChunk, chunks_of
from skdiffusion.simulate import Truth, make_tracks

AnyTracks = Trajectories | DistributedTracks

_LARGEST_NOISE = 25  # in squared typical steps
#: Results that are also arguments of the simulator.
_SIMULATED = (
    "diffusion",
    "diffusion_spread",
    "localization_error_spread",
    "mislink_probability",
    "mislink_distance",
)


def count_points(tracks: AnyTracks) -> int:
    """Return the number of points in all tracks."""
    return len(tracks.values) if isinstance(tracks, Trajectories) else tracks.n_points


class Scorer(SummaryDisplayMixin, DensityMixin, BaseEstimator):
    """Base of all our estimators: scores, criteria and tables built on ``score_samples``."""

    score_samples: Callable[..., np.ndarray]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        with_descriptions(cls)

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
        X = reusable(X)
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

    def _summary(self, quantities: Iterable[Quantity], index: str) -> pd.DataFrame:
        """Tabulate fitted quantities with their standard errors and units."""
        check_is_fitted(self)
        table = {}
        for quantity in quantities:
            unit = self._unit_of(quantity)
            suffix = f" ({unit})" if unit else ""
            table[quantity.label + suffix] = getattr(self, f"{quantity.name}_")
            if hasattr(self, f"{quantity.name}_stderr_"):
                table[f"{quantity.label} stderr{suffix}"] = getattr(
                    self, f"{quantity.name}_stderr_"
                )
        size = max(np.size(column) for column in table.values())
        return pd.DataFrame(table, index=pd.RangeIndex(size, name=index))

    def _unit_of(self, quantity: Quantity) -> str | None:
        return quantity.unit(*self.units_) if quantity.length or quantity.time else None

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

    def _forget_results(self, *names: str) -> None:
        """Do as ``_forget`` for ``name_`` and ``name_stderr_``."""
        self._forget(*(name + end for name in names for end in ("_", "_stderr_")))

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

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {old_pickles.VERSION_KEY: old_pickles.VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(old_pickles.upgraded(type(self), state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class TrackEstimator(FeaturesMixin, Scorer):
    """Base of the estimators of tracks.

    Fits work on steps divided by a typical one, and in frames, so no result depends on units.
    With uneven times a typical wait, ``dt_``, stands for the frame.
    """

    dt: float | None
    n_jobs: int | None
    verbose: bool
    _chunk_size = CHUNK_SIZE
    _is_uneven = False

    @property
    def _recipe(self) -> Recipe:
        return Recipe(self._axes, self._scale, self._per_point, self.dt_, self._is_uneven)

    @property
    def _scales(self) -> Scales:
        return Scales(self._scale, self.dt_)

    def _n_observations(self, X: Any) -> float:
        return self._measured(X).sum(Survey.of).n_steps

    # Models without an error or a shutter of their own override these two.
    def _error_argument(self) -> float | str:
        error = self.localization_error
        if isinstance(error, str):
            return check_choice(error, "localization_error, unless a number,", ["fit", "per_point"])
        return check_positive(error, "localization_error", allow_zero=True)

    def _blur(self) -> float:
        return check_blur(self.blur)

    def _why_frames(self) -> str | None:
        """Say why the model cannot take uneven times, or return None if it can."""
        return "it tabulates the motion by whole lags"

    def _check_clock(self, tracks: AnyTracks) -> None:
        if reason := self._why_frames():
            require_frames(tracks, type(self).__name__, reason)
        if tracks.has_uneven_times:
            check_uneven_blur(self._blur())

    def _chunks(self, tracks: AnyTracks, sample_weight: Any = None) -> Chunks:
        return chunks_of(tracks, sample_weight, self.n_jobs, self._chunk_size)

    def _begin_fit(self, X: Any, sample_weight: Any, **uses: bool) -> tuple[Chunks, Survey]:
        """Validate the data, record its units, and return its ``StepChunk``s.

        ``uses`` says which marks of transformers the estimator heeds.
        """
        per_point = self._error_argument() == "per_point"
        self._blur()
        tracks = X if isinstance(X, DistributedTracks) else as_tracks(X, self)
        warn_of_ignored_transformers(X, type(self).__name__, **uses)
        self._check_clock(tracks)
        if tracks.has_uneven_times and self.dt is not None:
            raise ValueError("These tracks have uneven times, and so no dt. Leave it out.")
        dt = resolve_dt(self.dt, tracks.dt)
        chunks, survey, was_frozen = screen(self._chunks(tracks, sample_weight))
        survey.check(len(tracks), count_points(tracks))
        if tracks.has_uneven_times:
            dt = survey.typical_wait
            survey = replace(survey, durations=survey.durations / dt)
        recipe = Recipe(survey.axes, survey.scale, per_point, dt or 1.0, tracks.has_uneven_times)
        self._record_units(recipe, (tracks.n_dims, tracks.length_unit, dt), was_frozen)
        warn_if_too_deep(getattr(self, "focal_depth", None), tracks.length_unit)
        return chunks.transform(StepChunk.of, recipe), survey

    def _record_units(
        self, recipe: Recipe, source: tuple[int, str | None, float | None], was_frozen: bool = False
    ) -> None:
        """Keep how tracks become steps, and their dimension, unit and frame interval."""
        self._axes, self._scale, self._per_point, _, self._is_uneven = recipe
        self._source, self._was_frozen = source, was_frozen
        _, length_unit, dt = source
        self.dt_ = dt or 1.0
        self.n_dims_ = len(recipe.axes)
        self.units_ = Units.of(length_unit, dt)

    def _measured_tracks(self, X: Any) -> Trajectories:
        """Return the tracks without their repeated positions, if the fit left those out."""
        tracks = as_tracks(X, reset=False)
        return without_repeats(tracks) if self._was_frozen else tracks

    def _measured(self, X: Any) -> Chunks:
        """Validate data for a fitted model, and return ``_measured_tracks`` in chunks."""
        chunks = self._chunks(self._check_tracks(X))
        return chunks.transform(thawed) if self._was_frozen else chunks

    def _noise(self, survey: Survey) -> Noise:
        """Decide within which limits the error is fitted."""
        error, scale = self._error_argument(), self._scale
        floor = survey.noise_floor(scale)
        if (fixed := kernel_noise(error, scale)) is not None:
            if fixed > _LARGEST_NOISE and survey.n_moves and error != "per_point":
                message = (
                    f"A localisation error of {error:g} is larger than the steps allow, which are "
                    f"about {scale:.2g}. Give it in the unit of the tracks, not in nm."
                )
                warn(DataWarning(message, "localization_error"))
            return Noise(fixed, fixed, 2 * max(floor - fixed, 0), self._errors_can_differ())
        if self._can_fit_error(survey):
            return Noise(floor, np.inf)
        warn_of_two_point_tracks()
        return Noise(0.0, 0.0, 2 * floor, False)

    def _errors_can_differ(self) -> bool:
        return self._error_argument() not in (0, "per_point")

    def _can_fit_error(self, survey: Survey) -> bool:
        return survey.separates_noise

    def _log_jacobian(self, survey: Survey) -> float:
        return -survey.n_steps * self.n_dims_ * float(np.log(self._scale))

    def _check_tracks(self, X: Any) -> AnyTracks:
        """Validate data for a fitted model."""
        check_is_fitted(self)
        tracks = X if isinstance(X, DistributedTracks) else as_tracks(X, self, reset=False)
        n_dims, length_unit, dt = self._source
        if tracks.n_dims not in (n_dims, self.n_dims_):
            raise ValueError(f"The model was fitted to {n_dims}-D tracks, not {tracks.n_dims}-D.")
        self._check_clock(tracks)
        if tracks.has_uneven_times and dt is None and self.n_parameters_:
            raise ValueError(
                "These tracks have times in seconds, but the model was fitted without a dt. Fit "
                "it with one."
            )
        if tracks.dt is not None and not (self._is_uneven or same_interval(tracks.dt, self.dt_)):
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
        return self._map(self._measured(X), _call, self._recipe, function, args)

    def _apply_to_steps(self, X: Any, function: Callable[..., Any], *args: Any) -> Ragged:
        """Do as ``_apply``, with a result for every step of ``X``, repeated positions included."""
        call = _call_across_repeats if self._was_frozen else _call
        return self._map(self._chunks(self._check_tracks(X)), call, self._recipe, function, args)

    def _estimate_each(self, X: Any, function: Callable[..., Any], *args: Any) -> Any:
        """Do as ``_apply`` on unscaled steps, so that no track affects another even by rounding."""
        return self._map(self._measured(X), _call, self._recipe._replace(scale=1.0), function, args)

    def _map(self, chunks: Chunks, *arguments: Any) -> Any:
        results = chunks.map(*arguments, verbose=self.verbose)
        if isinstance(results[0], pd.DataFrame):
            return pd.concat(results, ignore_index=True)
        return np.concatenate(results)

    def _keyed_by_id(self, table: pd.DataFrame, X: Any) -> pd.DataFrame:
        table.index = pd.Index(self._check_tracks(X).ids, name="track")
        table.attrs["units"] = self.units_._asdict()
        return table

    def _to_motion(self, diffusion: Any) -> Any:
        return DIFFUSION.to_model(diffusion, self._scales)

    def _to_diffusion(self, motion: Any) -> Any:
        return DIFFUSION.to_user(motion, self._scales)

    def _to_noise(self, error: Any) -> Any:
        noise = LOCALIZATION_ERROR.to_model(error, self._scales)
        return np.ones_like(noise) if self._per_point else noise

    def _noise_unit(self, chunks: Chunks) -> float:
        """Return the scaled error variance that a ``noise`` of 1 stands for."""
        total, count = chunks.sum(_summed_variances) if self._per_point else (1.0, 1.0)
        return total / count

    def _simulate(
        self, n_tracks: int, n_points: Any, like: Any, random_state: Any, **model: Any
    ) -> tuple[Trajectories, Truth]:
        """Simulate with the fitted D and error, the fitted data's units, and more of ``model``."""
        _, length_unit, dt = self._source
        template = None if like is None else as_tracks(like, reset=False)
        if template is not None:
            self._check_clock(template)
        if template and self._is_uneven and template.dt:
            template = template._with_uneven_times()
        if self._per_point and template:
            model["localization_error"] = "per_point"
        model.setdefault("localization_error", getattr(self, "localization_error_", 0.0))
        for name in filter(lambda name: hasattr(self, f"{name}_"), _SIMULATED):
            model.setdefault(name, getattr(self, f"{name}_"))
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


def _call(
    chunk: TrackChunk, recipe: Recipe, function: Callable[..., Any], args: tuple[Any, ...]
) -> Any:
    return function(StepChunk.of(chunk, recipe), *args)


def _call_across_repeats(chunk: TrackChunk, *arguments: Any) -> Ragged:
    results = _call(thawed(chunk), *arguments)
    return spread_over_repeats(results, chunk.tracks, _call(chunk, *arguments))


def _summed_variances(chunk: StepChunk) -> tuple[float, float]:
    points = chunk.weights * (chunk.lengths + 1)
    return points @ chunk.mean_variances, points.sum()
