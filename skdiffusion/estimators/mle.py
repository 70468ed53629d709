"""One kind of motion, fitted to all tracks together and to each on its own."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.parametric import ParametricEstimator
from skdiffusion.inference.given import Given, read_values
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.inference.selection import warn_unless_converged, warn_unless_identified
from skdiffusion.models.modes.fit import Settings, mode_parameters
from skdiffusion.models.modes.likelihood import ModePoint
from skdiffusion.models.modes.pool import Pool
from skdiffusion.models.modes.tracks import (
    mode_quality,
    mode_scores,
    track_diffusion,
    track_estimates,
)
from skdiffusion.models.noise import Noise, kernel_noise, warn_on_bound
from skdiffusion.models.populations.likelihood import one_population, whitened_steps
from skdiffusion.models.quality import GoodnessOfFitMixin
from skdiffusion.models.step_chunk import StepChunk, resampled
from skdiffusion.models.survey import Survey, screen
from skdiffusion.physics.modes import MODES, Mode
from skdiffusion.physics.quantities import DIFFUSION, Quantity, Scales
from skdiffusion.runtime.chunks import Chunks, LocalChunks
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread


class DiffusionMLE(GoodnessOfFitMixin, ParametricEstimator):
    """Estimate D by maximum likelihood, for all tracks together and for each on its own.

    The likelihood accounts for motion blur, localisation error and gaps, in any dimension.
    Lengths are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    model : {"normal", "confined", "fbm", "directed", "immobile"}, default="normal"
        Free diffusion, diffusion in a box, fractional Brownian motion, free diffusion plus a
        constant velocity per track, or error alone.
    dt : float, default=None
    blur : float, default=1/6
    localization_error : "fit", "per_point" or float, default="fit"
        Fit it, take the tracks' own errors, or fix it (a standard deviation per axis).
    localization_error_prior : (float, float), default=None
        A calibration of a fitted error: its value and uncertainty. It becomes a Gaussian prior on
        the squared error.
    stderr : {"fisher", "bootstrap"}, default="fisher"
        Take the standard errors from the Fisher information, or from reweighting the tracks at
        random. The bootstrap also covers differences between tracks. For a poorly determined box
        or exponent, Fisher errors are widened to fit the profile likelihood.
    n_bootstrap : int, default=200
        Number of bootstrap fits.
    max_iter : int, default=100
        Most iterations of a fit.
    tol : float, default=1e-7
        Stop when the log-likelihood can rise by less than this.
    random_state : int, RandomState or None, default=None
        Seed of the bootstrap.
    n_jobs : int, default=None
    verbose : bool, default=False
        Show a progress bar for the bootstrap.
    init, fixed : dict, default=None
        Values to start from, and values to hold, keyed by results without their underscore:
        ``fixed={"alpha": 0.5}``. What is fixed also holds when each track is fitted on its own.
    warm_start : bool, default=False
        Start from the last fit.

    Attributes
    ----------
    diffusion_, localization_error_ : float
        D and the error per axis. For fBm, D is per second to the power ``alpha_``. These and the
        next three each have a ``*_stderr_`` twin.
    confinement_ : float
        Side of the box, for ``model="confined"``.
    alpha_ : float
        Exponent of the MSD, for ``model="fbm"``.
    speed_ : float
        Root mean square of the tracks' velocities, for ``model="directed"``.
    log_likelihood_ : float
        Total over the fitted tracks.
    n_parameters_, converged_, n_iter_
        Size of the model, and how the fit ended.
    dt_, n_dims_, units_

    Notes
    -----
    For ``"confined"``, ``"fbm"`` and ``"directed"``, tracks of more than 1,024 steps (384 with gaps
    or per-point errors) are cut into blocks that count as independent.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021).
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     500, 30, diffusion=0.5, localization_error=0.03, dt=0.01, random_state=0
    ... )
    >>> fit = sd.DiffusionMLE().fit(X)
    >>> print(f"{fit.diffusion_:.1f} {fit.units_.diffusion}, {fit.localization_error_:.2f} µm")
    0.5 µm²/s, 0.03 µm
    """

    diffusion_: float
    localization_error_: float
    _pool: dict[str, Any] | None
    _pool_blur: float
    _chunk_size = 2**15  # a step of a per-track fit costs far more than one of a pooled fit

    def __init__(
        self,
        model: str = "normal",
        *,
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        localization_error_prior: Sequence[float] | None = None,
        stderr: str = "fisher",
        n_bootstrap: int = 200,
        max_iter: int = 100,
        tol: float = 1e-7,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        init: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.model = model
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.localization_error_prior = localization_error_prior
        self.stderr = stderr
        self.n_bootstrap = n_bootstrap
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
        diffusion: float = 0.0,
        *,
        model: str | None = None,
        localization_error: float | str = 0.0,
        dt: float | None = None,
        n_dims: int = 2,
        length_unit: str | None = None,
        **arguments: Any,
    ) -> Self:
        """Return a fitted model with the given parameters.

        Parameters
        ----------
        diffusion : float, default=0.0
            D.
        model : str, default=None
            The mode. Its own parameter, such as ``alpha``, goes among the arguments. By default
            the mode that has that parameter, or else ``"normal"``.
        localization_error : float or "per_point", default=0.0
            Standard deviation per axis, or the tracks' own errors.
        dt : float, default=None
            Frame interval in seconds. Without it, times are in frames.
        n_dims : int, default=2
        length_unit : str, default=None
        **arguments
            Other arguments of the estimator, such as ``blur``.

        Returns
        -------
        estimator

        Examples
        --------
        >>> import skdiffusion as sd
        >>> fbm = sd.DiffusionMLE.from_parameters(0.3, alpha=0.5, localization_error=0.03, dt=0.01)
        >>> fbm.model, len(fbm.sample(5)[0])
        ('fbm', 5)
        """
        given = {"diffusion": diffusion, "localization_error": localization_error}
        for mode in MODES.values():
            if mode.shape and mode.shape.name in arguments:
                given[mode.shape.name], model = arguments.pop(mode.shape.name), model or mode.name
        fit, _ = cls._for_given(
            given, dt, n_dims, length_unit, model=model or "normal", **arguments
        )
        fit._set_given(given | {"localization_error": 0.0} if fit._per_point else given)
        fit._pool = None
        return fit

    def _declared(self) -> tuple[Parameter, ...]:
        return mode_parameters(self._mode())

    def _read(self, given: Any, argument: str) -> Values:
        values, mode = super()._read(given, argument), self._mode()
        if not mode.moves and argument != "init" and values.get("motion", 0) > 0:
            raise ValueError(f"The immobile model has no D to give in {argument}.")
        if mode.shape and argument == "fixed" and values.get("motion") == 0:
            raise ValueError(f"model={mode.name!r} needs a D above 0. Use model='immobile'.")
        if mode.shape and values.get("value", np.nan) >= 0:
            mode.shape.check(float(values["value"]))
        return {name: value for name, value in values.items() if not np.isnan(value)}

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit one set of parameters to all tracks.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        return self._fit(X, sample_weight, keeps_irregular=False)

    def _fit(self, X: Any, sample_weight: Any, keeps_irregular: bool) -> Self:
        check_choice(self.stderr, "stderr", ["fisher", "bootstrap"])
        mode = self._mode()
        self._settings(Scales(1.0, 1.0), Given())
        steps, survey = self._begin_fit(X, sample_weight)
        pool = Pool.of(steps, mode, survey, self._noise_unit(steps))
        limits = self._noise(survey)
        self._fit_pool(pool, limits, keeps_irregular)
        if self.stderr == "bootstrap":
            self._bootstrap(steps, pool, limits)
        return self

    @one_blas_thread
    def partial_fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Add tracks to those already fitted. The result is that of one ``fit`` to all of them.

        Tracks are kept only as sums, so memory does not grow with their number. The exception is a
        mode with a parameter of its own, such as ``"fbm"``, on tracks with gaps or per-point
        errors. ``partial_fit`` keeps those tracks. ``fit`` keeps gap-free ones with the same best
        fit in their place, so that adding to it is close to one fit, but not exact.

        The arguments are those of ``fit``.
        """
        if self.stderr != "fisher":
            raise ValueError("partial_fit does not keep the tracks, so it needs stderr='fisher'.")
        if not hasattr(self, "_pool"):
            return self._fit(X, sample_weight, keeps_irregular=True)
        chunks = self._chunks(self._check_tracks(X), sample_weight)
        if self._pool is None or not isinstance(chunks, LocalChunks):
            raise ValueError(
                "partial_fit cannot add to distributed tracks or to given parameters. Use fit."
            )
        pool = Pool.from_arrays(self._pool)
        if (pool.mode, self._pool_blur) != (self._mode(), self._blur()):
            raise ValueError(
                "model or blur has changed since the last fit. Use fit to start afresh."
            )
        chunks, survey, is_frozen = screen(chunks, pool.survey)
        self._was_frozen |= is_frozen
        if survey.longest:
            survey += pool.survey
            steps = chunks.transform(StepChunk.of, self._recipe)
            new = Pool.of(steps, self._mode(), survey, self._noise_unit(steps))
            self._fit_pool(pool.followed_by(new), self._noise(survey), keeps_irregular=True)
        return self

    def _mode(self) -> Mode:
        return MODES[check_choice(self.model, "model", MODES)]

    def _why_frames(self) -> str | None:
        return f"it tabulates model={self.model!r} by whole lags" if self._mode().shape else None

    def _can_fit_error(self, survey: Survey) -> bool:
        is_known = self.localization_error_prior is not None or not self._mode().moves
        return is_known or survey.separates_noise or "motion" in self._read(self.fixed, "fixed")

    def _settings(self, scales: Scales, given: Given) -> Settings:
        """Validate the arguments, and express them in units of ``scales``."""
        scale = scales.length
        error, prior = self._error_argument(), self.localization_error_prior
        if prior is not None:
            if error != "fit" or np.shape(prior) != (2,):
                raise ValueError(
                    "localization_error_prior is a pair (value, uncertainty), and needs "
                    "localization_error='fit'."
                )
            value, spread = (check_positive(x, "localization_error_prior") / scale for x in prior)
            prior = value**2, 2 * value * spread
        if error == 0 and not self._mode().moves:
            raise ValueError("The immobile model is error alone, so the error cannot be 0.")
        return Settings(
            self._blur(),
            kernel_noise(error, scale),
            scales,
            prior,
            max_iter=check_count(self.max_iter, "max_iter"),
            tol=check_positive(self.tol, "tol"),
            given=given,
        )

    def _fit_pool(self, pool: Pool, limits: Noise, keeps_irregular: bool) -> None:
        given = self._given()
        settings = self._settings(self._scales, given)._replace(profile=True)
        fit, kept = pool.fit_and_shrink(settings, limits, keeps_irregular)
        shapes = [mode.shape.name for mode in MODES.values() if mode.shape]
        self._forget_results(*shapes)
        self._set_results(fit.values, fit.errors)
        self._restore_given(self.fixed, given.fixed)
        self.log_likelihood_ = fit.log_likelihood + self._log_jacobian(pool.survey)
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        n_fixed = len(given.fixed.keys() - {"noise"}) if pool.mode.moves else 0
        self.n_parameters_ = pool.mode.n_parameters + limits.is_free - n_fixed
        self._pool, self._pool_blur = kept.to_arrays() if kept else None, settings.blur
        warn_unless_converged(fit.converged, self.max_iter)
        warn_unless_identified(fit.identified)
        for name in fit.on_bound:
            warn_on_bound(name)

    def _bootstrap(self, steps: Chunks, pool: Pool, limits: Noise) -> None:
        count = check_count(self.n_bootstrap, "n_bootstrap", minimum=2)
        if pool.survey.n_tracks < 10:
            warn(
                ModelWarning(
                    "A bootstrap over fewer than 10 tracks gives errors that are too small. "
                    "Use stderr='fisher'.",
                    "stderr",
                )
            )
        draws, settings = [], self._settings(self._scales, Given(fixed=self._given().fixed))
        with progress("Bootstrap", count, self.verbose) as advance:
            for seed in check_random_state(self.random_state).randint(2**31, size=count):
                again = Pool.of(
                    steps.transform(resampled, seed), pool.mode, pool.survey, pool.noise_unit
                )
                draws.append(again.fit(settings, limits).values)
                advance()
        self._set_results({}, pd.DataFrame(draws).std().to_dict())
        self._restore_given(self.fixed, settings.given.fixed)

    def _model(self) -> tuple[ModePoint, Mode, float]:
        values, mode = self._values(), self._mode()
        motion, shape = mode.from_results(
            values["motion"], values.get("value"), self.dt_, self.n_dims_
        )
        return ModePoint(motion, values["noise"], shape), mode, self._blur()

    def _per_track(self, X: Any, function: Any) -> Any:
        check_is_fitted(self)
        scales = Scales(1.0, self.dt_)
        fixed = read_values(self._declared(), self.fixed or {}, scales, "fixed")
        settings = self._settings(scales, Given(fixed=fixed))
        settings = settings._replace(smallest=(1e-12 * self._scale) ** 2)
        return self._estimate_each(X, function, self._mode(), settings)

    def _feature_names(self) -> list[str]:
        return [quantity.name for _, quantity in self._reported()]

    def _features(self, X: Any) -> np.ndarray:
        names = self._feature_names()
        own = self._per_track(X, track_estimates)[names].to_numpy()
        return np.where(np.isfinite(own), own, [getattr(self, f"{name}_") for name in names])

    def predict(self, X: Any) -> np.ndarray:
        """Return D fitted to each track alone; NaN for a one-point track.

        If the error is fitted, a two-point track cannot tell it from motion and takes it as 0.
        """
        return self._per_track(X, track_diffusion)

    def estimate_tracks(self, X: Any) -> pd.DataFrame:
        """Fit each track on its own.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        DataFrame
            Indexed by track id: ``n_steps``, each parameter with its Fisher standard error, and
            ``log_likelihood``. The units are in ``attrs["units"]``.
        """
        return self._keyed_by_id(self._per_track(X, track_estimates), X)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, mode_scores, *self._model())

    def quality_factors(self, X: Any) -> np.ndarray:
        """Return for each track the chance of larger steps under the pooled fit.

        Values are uniform between 0 and 1 if the model holds, near 0 for a track that is faster
        or has a mislinked jump, near 1 for a slower one, and NaN for a one-point track.
        """
        return self._apply(X, mode_quality, *self._model())

    def _whiten(self, X: Any) -> Ragged:
        if self._mode().shape:
            raise ValueError("This check is for model='normal' or 'immobile'.")
        return self._apply(X, whitened_steps, one_population(**self._values()), self._blur())

    def summary(self) -> pd.DataFrame:
        """Return one row with the pooled estimates, their errors and their units."""
        return self._summary([quantity for _, quantity in self._reported()], "population")

    def _unit_of(self, quantity: Quantity) -> str | None:
        if quantity == DIFFUSION and hasattr(self, "alpha_"):
            return f"{self.units_.diffusion}^α"
        return super()._unit_of(quantity)

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, np.ndarray]:
        """Simulate tracks from the fitted model; return them and their labels, which are all 0.

        The arguments are those of ``simulate.make_tracks``.
        """
        check_is_fitted(self)
        shape = self._mode().shape
        own = {shape.name: getattr(self, f"{shape.name}_")} if shape else {}
        if not (self.diffusion_ or any(own.values())):  # at rest, a box has no size
            own = {}
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, **own)
        return tracks, truth.labels
