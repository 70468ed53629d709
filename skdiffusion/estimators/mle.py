"""One kind of motion, fitted to all tracks together and to each on its own."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.base import (
    Noise,
    TrackEstimator,
    kernel_noise,
    warn_on_bound,
    warn_unless_identified,
)
from skdiffusion.inference.selection import warn_unless_converged
from skdiffusion.models.modes.fit import Settings, estimate_each, track_problem
from skdiffusion.models.modes.likelihood import blocks_of, track_parts
from skdiffusion.models.modes.pooled import Pool, PooledFit
from skdiffusion.models.populations.likelihood import log_density, whitened_steps
from skdiffusion.models.quality import GoodnessOfFitMixin, quality_from_chi_square
from skdiffusion.models.step_chunk import Recipe, StepChunk, resampled
from skdiffusion.models.survey import Survey, screen
from skdiffusion.physics.modes import MODES, Mode
from skdiffusion.runtime.chunks import Chunks, LocalChunks, chunks_of
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread


class DiffusionMLE(GoodnessOfFitMixin, TrackEstimator):
    """Estimate D by maximum likelihood, for all tracks together and for each on its own.

    The likelihood accounts for motion blur, localisation error and gaps, in any dimension.
    Lengths are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    model : {"normal", "confined", "fbm", "immobile"}, default="normal"
        Free diffusion, diffusion in a box, fractional Brownian motion, or error alone.
    dt : float, default=None
        Frame interval. By default that of the tracks, or else 1.
    blur : float, default=1/6
        Motion blur coefficient; see ``blur_coefficient``.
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
        Threads; None is one and -1 is all cores. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar for the bootstrap.

    Attributes
    ----------
    diffusion_, localization_error_ : float
        D and the error per axis. For fBm, D is per second to the power ``alpha_``. These and the
        next two each have a ``*_stderr_`` twin.
    confinement_ : float
        Side of the box, for ``model="confined"``.
    alpha_ : float
        Exponent of the MSD, for ``model="fbm"``.
    log_likelihood_ : float
        Total over the fitted tracks.
    n_parameters_, converged_, n_iter_
        Size of the model, and how the fit ended.
    dt_, n_dims_, units_
        Frame interval, dimension, and the names of the units.

    Notes
    -----
    For ``"confined"`` and ``"fbm"``, tracks of more than 1,024 steps (384 with gaps or per-point
    errors) are cut into blocks that count as independent.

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

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit one set of parameters to all tracks.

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
        check_choice(self.stderr, "stderr", ["fisher", "bootstrap"])
        mode = self._mode()
        self._settings(1.0)
        steps, survey = self._begin_fit(X, sample_weight)
        pool = Pool.of(steps, mode, survey, self._noise_unit(steps))
        self._fit_pool(pool)
        if self.stderr == "bootstrap":
            self._bootstrap(steps, pool)
        return self

    def partial_fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Add tracks to those already fitted. The result is that of one ``fit`` to all of them.

        Gap-free tracks are kept only as sums, so memory does not grow with their number.
        The arguments are those of ``fit``.
        """
        if self.stderr != "fisher":
            raise ValueError("partial_fit does not keep the tracks, so it needs stderr='fisher'.")
        if not hasattr(self, "_pool"):
            return self.fit(X, y, sample_weight)
        chunks = self._chunks(self._check_tracks(X), sample_weight)
        if self._pool is None or not isinstance(chunks, LocalChunks):
            raise ValueError("partial_fit does not take distributed tracks. Use fit.")
        if self._pool.mode != self._mode():
            raise ValueError("model has changed since the last fit. Use fit to start afresh.")
        chunks, survey, is_frozen = screen(chunks, self._pool.survey)
        self._was_frozen |= is_frozen
        if survey.longest:
            survey += self._pool.survey
            steps = chunks.transform(StepChunk.of, self._recipe)
            new = Pool.of(steps, self._mode(), survey, self._noise_unit(steps))
            self._fit_pool(self._pool.followed_by(new))
        return self

    def _mode(self) -> Mode:
        return MODES[check_choice(self.model, "model", MODES)]

    def _can_fit_error(self, survey: Survey) -> bool:
        is_known = self.localization_error_prior is not None or not self._mode().moves
        return is_known or survey.separates_noise

    def _settings(self, scale: float) -> Settings:
        """Validate the arguments, and express them in units of ``scale``."""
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
            prior,
            max_iter=check_count(self.max_iter, "max_iter"),
            tol=check_positive(self.tol, "tol"),
        )

    def _solve(self, pool: Pool, noise: Noise, profile: bool = False) -> PooledFit:
        scale = self._recipe.scale
        return pool.fit(self._settings(scale)._replace(profile=profile), noise, scale, self.dt_)

    def _fit_pool(self, pool: Pool) -> None:
        self._limits = self._noise(pool.survey)
        fit = self._solve(pool, self._limits, profile=True)
        self._forget("confinement_", "confinement_stderr_", "alpha_", "alpha_stderr_")
        self._set_results(fit.values, fit.errors)
        self.log_likelihood_ = fit.log_likelihood + self._log_jacobian(pool.survey)
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        self.n_parameters_ = pool.mode.n_parameters + self._limits.is_free
        self._pool: Pool | None = pool.for_keeping()
        warn_unless_converged(fit.converged, self.max_iter)
        warn_unless_identified(fit.identified)
        for name in fit.on_bound:
            warn_on_bound(name)

    def _bootstrap(self, steps: Chunks, pool: Pool) -> None:
        count = check_count(self.n_bootstrap, "n_bootstrap", minimum=2)
        if pool.survey.n_tracks < 10:
            warn(
                ModelWarning(
                    "A bootstrap over fewer than 10 tracks gives errors that are too small. "
                    "Use stderr='fisher'.",
                    "stderr",
                )
            )
        draws = []
        with progress("Bootstrap", count, self.verbose) as advance:
            for seed in check_random_state(self.random_state).randint(2**31, size=count):
                again = Pool.of(
                    steps.transform(resampled, seed), pool.mode, pool.survey, pool.noise_unit
                )
                draws.append(self._solve(again, self._limits).values)
                advance()
        self._set_results({}, pd.DataFrame(draws).std().to_dict())

    def _parameters(self) -> np.ndarray:
        """Return the fitted (motion, noise, shape, tilt) in scaled units."""
        check_is_fitted(self)
        mode = self._mode()
        value = getattr(self, f"{mode.shape.name}_") if mode.shape else 1.0
        motion, shape = mode.from_physical(self.diffusion_, value, self.dt_)
        noise = self._to_noise(self.localization_error_)
        return np.array([motion / self._recipe.scale**2, noise, shape, 0.0])

    def _per_track(self, X: Any, function: Any) -> Any:
        check_is_fitted(self)
        settings = self._settings(1.0)._replace(smallest=(1e-12 * self._recipe.scale) ** 2)
        return self._estimate_each(X, function, self._mode(), settings, self.dt_)

    def predict(self, X: Any) -> np.ndarray:
        """Return each track's own D; NaN for a one-point track.

        If the error is fitted, a two-point track cannot tell it from motion and takes it as 0.
        """
        return self._per_track(X, _own_diffusion)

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
        return self._keyed_by_id(self._per_track(X, _own_estimates), X)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, _scores, self._parameters(), self._mode(), self._blur())

    def quality_factors(self, X: Any) -> np.ndarray:
        """Return for each track the chance of larger steps under the pooled fit.

        Values are uniform between 0 and 1 if the model holds, near 0 for a track that is faster
        or has a mislinked jump, near 1 for a slower one, and NaN for a one-point track.
        """
        return self._apply(X, _quality, self._parameters(), self._mode(), self._blur())

    def _whiten(self, X: Any) -> Ragged:
        if self._mode().shape:
            raise ValueError("This check is for model='normal' or 'immobile'.")
        rows = np.array([[0.0, *self._parameters()[:2]]])
        return self._apply(X, whitened_steps, rows, self._blur())

    def summary(self) -> pd.DataFrame:
        """Return one row with the pooled estimates, their errors and their units."""
        check_is_fitted(self)
        units = self.units_
        columns = {
            "D": ("diffusion", units.diffusion + "^α" * hasattr(self, "alpha_")),
            "localisation error": ("localization_error", units.length),
            "confinement": ("confinement", units.length),
            "α": ("alpha", None),
        }
        fitted = {label: item for label, item in columns.items() if hasattr(self, f"{item[0]}_")}
        return self._summary(fitted, "population")

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, np.ndarray]:
        """Simulate tracks from the fitted model; return them and their labels, which are all 0.

        The arguments are those of ``simulate.make_tracks``.
        """
        check_is_fitted(self)
        shape = self._mode().shape
        own = {shape.name: getattr(self, f"{shape.name}_")} if shape and self.diffusion_ else {}
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, **own)
        return tracks, truth.labels


def _parts(chunk: StepChunk, parameters: np.ndarray, mode: Mode, blur: float) -> np.ndarray:
    tracks = np.arange(len(chunk.weights))
    rows = np.tile(parameters, (len(tracks), 1))
    return track_parts(blocks_of(chunk, [mode]), tracks, rows, mode, blur)


def _scores(chunk: StepChunk, *model: Any) -> np.ndarray:
    return chunk.in_data_units(log_density(_parts(chunk, *model), chunk.sizes)) + 0.0


def _quality(chunk: StepChunk, *model: Any) -> np.ndarray:
    return quality_from_chi_square(_parts(chunk, *model)[1], chunk.sizes)


def _own_diffusion(chunk: StepChunk, mode: Mode, settings: Settings, dt: float) -> np.ndarray:
    tracks = np.flatnonzero(chunk.lengths > 0)
    fit = track_problem(blocks_of(chunk, [mode]), tracks, mode, settings).solve()
    diffusion = np.full(len(chunk.lengths), np.nan)
    motion, _, shape, _ = fit.parameters.T
    diffusion[tracks] = mode.to_physical(motion, shape, dt)["diffusion"]
    return diffusion


def own_diffusion(tracks: Trajectories, blur: float) -> np.ndarray:
    """Return each track's own D of free diffusion, without fitting the pool."""
    steps = chunks_of(tracks).transform(StepChunk.of, Recipe(np.arange(tracks.n_dims), 1.0))
    settings = Settings(blur, None)
    return np.concatenate(steps.map(_own_diffusion, MODES["normal"], settings, tracks.dt or 1.0))


def _own_estimates(chunk: StepChunk, mode: Mode, settings: Settings, dt: float) -> pd.DataFrame:
    table = estimate_each(blocks_of(chunk, [mode]), mode, settings, dt)
    table.insert(0, "n_steps", chunk.lengths)
    return table
