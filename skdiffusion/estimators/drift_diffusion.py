"""A force field and a diffusion matrix from positions."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.containers.tables import axis_names
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks, reusable
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.estimators.features import mean_rows
from skdiffusion.inference.mcmc_diagnostics import (
    check_convergence,
    sampler_shape,
    summarize_draws,
)
from skdiffusion.inference.selection import warn_unless_converged
from skdiffusion.models.fields.fit import DriftFit, DriftMode, first_guess
from skdiffusion.models.fields.model import DriftBasis, batches
from skdiffusion.models.fields.paths import Observations
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.likelihood import free_parts, log_density
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import Survey
from skdiffusion.physics.landscape import external_drift
from skdiffusion.physics.quantities import LOCALIZATION_ERROR
from skdiffusion.runtime.chunks import Chunks, TrackChunk
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread
from skdiffusion.simulate import make_langevin_tracks

# Over more than this many of the shortest steps, the drift at a step's start says little.
_LONGEST_STEP = 4
_MAX_COEFFICIENTS = 3000


class DriftDiffusionGibbs(TrackEstimator):
    """Infer ``dx = (force(x) + external_force(x, t)) dt + sqrt(2 D) dW`` from positions.

    The force is a blend of linear laws around a grid of centres. It is taken as constant during a
    step, so frames must be short beside the time in which the force relaxes a molecule; motion
    blur is not modelled. Forces are drifts, in the tracks' unit of length per second.

    Parameters
    ----------
    method : {"gibbs", "map"}, default="gibbs"
        Draw from the posterior, or find its mode by EM.
    conservative : bool, default=False
        Make the force the gradient of a potential.
    external_force : callable, default=None
        A known drift ``external_force(x, t)``, for ``x`` of shape (n, n_dims) and the times
        ``frame * dt`` as a column (n, 1). A trap of stiffness k gives ``-D k / kT * (x - x0(t))``.
    n_basis : int, default=None
        Centres per axis: by default 9, 5 and 3 in one, two and more dimensions.
    dt : float, default=None
    localization_error : float, "fit" or "per_point", default=0.0
        Gaussian error of the positions. Unless it is 0, the true path is sampled too.
    n_chains, n_burn_in, n_draws : int, default=2, 100, 400
        For ``"gibbs"``: the chains, and each one's sweeps to discard and to keep.
    max_iter : int, default=200
        Most EM iterations. With an error, this many paths are averaged after ``n_burn_in``.
    tol : float, default=1e-6
        EM stops when the noise and the prior change by less than this fraction.
    random_state : int, RandomState or None, default=None
        Seed of the sampler.
    verbose : bool, default=False

    Attributes
    ----------
    diffusion_ : ndarray of shape (n_dims, n_dims)
        The matrix D. This and the next each have a ``*_stderr_`` twin.
    localization_error_ : float
        Standard deviation per axis.
    limits_ : ndarray of shape (2, n_dims)
        The range of the fitted positions. Beyond it the force is an extrapolation.
    draws_, posterior_ : DataFrame
        For ``"gibbs"``: the draws of D and the error, and their summary with R-hat and effective
        sample size.
    n_parameters_, log_likelihood_, converged_, n_iter_, dt_, n_dims_, units_
        As for ``DiffusionMLE``.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Secs. II, III, IV B and IV C.

    Examples
    --------
    >>> import numpy as np
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_langevin_tracks(
    ...     lambda x: -4 * x, np.zeros((100, 1)), 1000, dt=0.005, random_state=0
    ... )
    >>> sd.DriftDiffusionGibbs(method="map").fit(X).force([[0.5]]).round()
    array([[-2.]])
    """

    diffusion_: np.ndarray
    localization_error_: float
    n_jobs = None

    def __init__(
        self,
        *,
        method: str = "gibbs",
        conservative: bool = False,
        external_force: Callable[[np.ndarray, np.ndarray], ArrayLike] | None = None,
        n_basis: int | None = None,
        dt: float | None = None,
        localization_error: float | str = 0.0,
        n_chains: int = 2,
        n_burn_in: int = 100,
        n_draws: int = 400,
        max_iter: int = 200,
        tol: float = 1e-6,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.conservative = conservative
        self.external_force = external_force
        self.n_basis = n_basis
        self.dt = dt
        self.localization_error = localization_error
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _basis(self) -> DriftBasis:
        return DriftBasis(*self._basis_arrays)

    def _why_frames(self) -> str | None:
        return "it takes the force as constant over one frame"

    def _blur(self) -> float:
        return 0.0

    @one_blas_thread
    def fit(self, X: Any, y: None = None) -> Self:
        """Infer the force and D.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks in one common frame of reference.
        y : None

        Returns
        -------
        self
        """
        check_choice(self.method, "method", ["gibbs", "map"])
        n_chains, n_burn_in, n_draws = sampler_shape(self)
        max_iter, tol = check_count(self.max_iter, "max_iter"), check_positive(self.tol, "tol")
        X = reusable(X)
        chunks, survey = self._begin_fit(X, None)
        tracks, limits = self._measured_tracks(X).filter(min_length=2), self._noise(survey)
        positions = self._recipe.moving(tracks.values)
        self._origin, self._longest = positions.mean(axis=0), _LONGEST_STEP * survey.durations[0]
        self.limits_ = np.array([positions.min(axis=0), positions.max(axis=0)])
        problem = self._problem(tracks, chunks, survey, limits)
        self._basis_arrays = astuple(problem.basis)
        seeds = check_random_state(self.random_state).randint(2**31, size=n_chains)
        self._forget("draws_", "posterior_")
        if self.method == "map":
            mode = problem.maximize(max_iter, tol, n_burn_in, seeds[0])
            self._store_mode(mode, *problem.errors(mode), self._noise_unit(chunks))
        else:
            with progress("Sampling", n_chains * (n_burn_in + n_draws), self.verbose) as advance:
                chains = [problem.sample(n_burn_in, n_draws, seed, advance) for seed in seeds]
            self._store_draws(
                *map(np.array, zip(*chains, strict=True)), noise_unit=self._noise_unit(chunks)
            )
            self.n_iter_ = n_burn_in + n_draws
        n_entries = self.n_dims_ * (self.n_dims_ + 1) // 2
        self.n_parameters_ = len(self._coefficients) + n_entries + limits.is_free
        self.log_likelihood_ = float(self.score_samples(tracks).sum())
        return self

    def _store_mode(
        self, mode: DriftMode, noise_error: np.ndarray, variance_error: float, noise_unit: float
    ) -> None:
        self._coefficients, self._coefficient_axes = mode.state.coefficients, mode.axes
        variance = mode.error_variance * noise_unit
        self._set_results(
            {
                "diffusion": self._to_diffusion(mode.state.noise),
                "localization_error": LOCALIZATION_ERROR.to_user(variance, self._scales),
            },
            {
                "diffusion": self._to_diffusion(noise_error),
                "localization_error": LOCALIZATION_ERROR.error_to_user(
                    variance, variance_error * noise_unit, self._scales
                ),
            },
        )
        self.converged_, self.n_iter_ = mode.converged, mode.n_iter
        warn_unless_converged(mode.converged, self.max_iter)

    def _store_draws(self, *draws: np.ndarray, noise_unit: float) -> None:
        coefficients = np.vstack(list(draws[0]))
        self._coefficients = coefficients.mean(axis=0)
        deviations = (coefficients - self._coefficients) / np.sqrt(len(coefficients))
        self._coefficient_axes = np.linalg.qr(deviations).R.T
        diffusion = self._to_diffusion(draws[1])
        error = LOCALIZATION_ERROR.to_user(draws[2] * noise_unit, self._scales)
        self._set_from_draws({"diffusion": diffusion, "localization_error": error})
        pairs = zip(*np.triu_indices(self.n_dims_), strict=True)
        entries = {
            f"diffusion_{row}_{column}": diffusion[..., row, column] for row, column in pairs
        }
        self.draws_, self.posterior_ = summarize_draws(entries | {"localization_error": error})
        self.converged_ = check_convergence(self.posterior_)

    def _observe(self, tracks: Trajectories) -> tuple[StepChunk, Observations]:
        """Return every step of the tracks, in scaled units."""
        chunk = StepChunk.of(TrackChunk(0, tracks, np.ones(len(tracks))), self._recipe)
        scale, force = self._scale, self.external_force
        times = tracks.frames.values * self.dt_

        def known_drift(path: np.ndarray) -> np.ndarray:
            return external_drift(force, path * scale + self._origin, times) * self.dt_ / scale  # type: ignore[arg-type]

        variances = (
            np.nan_to_num(chunk.variances).mean(axis=1)
            if len(chunk.variances)
            else np.ones(len(times))
        )
        positions = (self._recipe.moving(tracks.values) - self._origin) / scale
        starts = np.flatnonzero(tracks._step_starts())
        return chunk, Observations(
            positions, starts, chunk.durations, variances, known_drift if force else None
        )

    def _problem(
        self, tracks: Trajectories, steps: Chunks, survey: Survey, limits: Noise
    ) -> DriftFit:
        _, data = self._observe(tracks)
        short = data.durations <= self._longest
        if not short.all():
            warn(
                DataWarning(
                    f"{(~short).sum()} step(s) span more than {self._longest} frames, over which "
                    "the force is not constant. They are left out of the fit, and scored without "
                    "it."
                )
            )
            data = replace(data, starts=data.starts[short], durations=data.durations[short])
        noise, error_variance = first_guess(data, steps, survey, limits)
        count = (
            {1: 9, 2: 5}.get(self.n_dims_, 3)
            if self.n_basis is None
            else check_count(self.n_basis, "n_basis")
        )
        if count**self.n_dims_ * self.n_dims_ * (self.n_dims_ + 1) > _MAX_COEFFICIENTS:
            raise ValueError(
                f"n_basis={count} gives more than {_MAX_COEFFICIENTS} coefficients. Lower it."
            )
        mobility = noise / noise.diagonal().mean() if self.conservative else None
        basis = DriftBasis.spanning(data.positions, count, mobility)
        return DriftFit(data, basis, noise, error_variance, limits.is_free)

    def _scaled(self, x: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        points = np.asarray(x, dtype=float)
        if self.n_dims_ == 1 and points.ndim < 2:
            points = points.reshape(-1, 1)
        if points.shape[1:] != (self.n_dims_,) or not np.isfinite(points).all():
            raise ValueError(f"x must be finite and have the shape (n_points, {self.n_dims_}).")
        return (points - self._origin) / self._scale

    def _linear(
        self, design: Callable[[np.ndarray], np.ndarray], x: ArrayLike, return_std: bool
    ) -> Any:
        """Return the mean, and perhaps the spread, of something linear in the coefficients."""
        points, means, spreads = self._scaled(x), [], []
        for part in batches(len(points)):
            rows = design(points[part])
            means.append(rows @ self._coefficients)
            if return_std:
                spreads.append(np.linalg.norm(rows @ self._coefficient_axes, axis=-1))
        return (
            (np.concatenate(means), np.concatenate(spreads))
            if return_std
            else np.concatenate(means)
        )

    def force(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Return the fitted drift, without the external one.

        Parameters
        ----------
        x : array-like of shape (n_points, n_dims)
            Positions. In one dimension, a flat array gives a flat result.
        return_std : bool, default=False
            Also return the posterior standard deviation.

        Returns
        -------
        ndarray shaped like ``x``, or a pair of them
        """

        def design(points: np.ndarray) -> np.ndarray:
            rows = self._basis.design(points) * self._scale / self.dt_
            return rows[:, 0] if np.ndim(x) < 2 else rows

        return self._linear(design, x, return_std)

    def potential(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Return the free energy in kT, relative to its mean over the points ``x``.

        In more than one dimension this needs ``conservative=True``. The arguments are those of
        ``force``, and the result has the shape (n_points,).
        """
        points = self._scaled(x)
        if self._basis.mobility is not None:
            functions: Callable[[np.ndarray], np.ndarray] = self._basis.potentials
        elif self.n_dims_ == 1:
            functions = self._basis.integrals(points.min(), points.max())
        else:
            raise ValueError("Only a conservative force has a potential: use conservative=True.")
        total = sum(functions(points[part]).sum(axis=0) for part in batches(len(points)))
        level = total / len(points)
        thermal = self._to_motion(self.diffusion_).diagonal().mean() / 2
        return self._linear(lambda part: (functions(part) - level) / thermal, x, return_std)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the fitted drift at each point, as a ``Ragged``; see ``force``."""
        self._check_tracks(X)
        tracks = as_tracks(X, reset=False)
        result = self.force(self._recipe.moving(tracks.values), return_std)
        wrap = tracks.positions.with_values
        return tuple(map(wrap, result)) if return_std else wrap(result)

    def _feature_names(self) -> list[str]:
        return [f"drift_{axis}" for axis in axis_names(self.n_dims_)]

    def _features(self, X: Any) -> np.ndarray:
        return mean_rows(self.predict(X), 0.0)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements, given its first point.

        With a localisation error, the drift is taken at the observed positions.
        """
        self._check_tracks(X)
        chunk, data = self._observe(self._measured_tracks(X))
        drift = self._basis.drift(data.positions[data.starts], self._coefficients)
        residuals = data.moves(data.positions) - data.durations[:, None] * drift
        residuals = np.where((data.durations <= self._longest)[:, None], residuals, chunk.steps)
        motions, rotation = np.linalg.eigh(self._to_motion(self.diffusion_))
        variances = data.variances[: len(chunk.variances), None]
        tracks, total = np.arange(len(chunk.weights)), 0.0
        for motion, axis in zip(motions, rotation.T, strict=True):
            along = replace(chunk, steps=(residuals @ axis)[:, None], variances=variances)
            rows = np.tile([motion, self._to_noise(self.localization_error_)], (len(tracks), 1))
            total = total + log_density(free_parts(along, tracks, rows, 0.0), chunk.lengths)
        return chunk.in_data_units(np.asarray(total)) + 0.0

    def summary(self) -> pd.DataFrame:
        """Return a row per axis with its D and the localisation error."""
        check_is_fitted(self)
        table = self._summary([LOCALIZATION_ERROR], "axis")
        table = table.loc[[0] * self.n_dims_].set_axis(pd.RangeIndex(self.n_dims_, name="axis"))
        table.insert(0, f"D ({self.units_.diffusion})", self.diffusion_.diagonal())
        table.insert(1, f"D stderr ({self.units_.diffusion})", self.diffusion_stderr_.diagonal())
        return table

    def sample(
        self, n_tracks: int = 100, n_points: int = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, Ragged]:
        """Simulate tracks from the fitted model; return them and their true positions.

        Tracks start anywhere within ``limits_``. Given ``like``, they have its tracks' first
        points and numbers of points, without gaps. Their time starts at 0.
        """
        check_is_fitted(self)
        random = check_random_state(random_state)
        starts = random.uniform(*self.limits_, (check_count(n_tracks, "n_tracks"), self.n_dims_))
        lengths = np.full(n_tracks, n_points)
        if like is not None:
            template = as_tracks(like, reset=False)
            firsts = template.positions.offsets[:-1].clip(max=len(template.values) - 1)
            starts, lengths = self._recipe.moving(template.values)[firsts], template.lengths
        paths = make_langevin_tracks(
            lambda x: self.force(x.clip(*self.limits_)),
            starts,
            int(lengths.max()),
            diffusion=self.diffusion_,
            external_force=self.external_force,  # type: ignore[arg-type]
            localization_error=self.localization_error_,
            dt=self.dt_,
            n_substeps=1,
            random_state=random,
        )
        rows, offsets = run_indices(paths[1].offsets[:-1], lengths), offsets_from_lengths(lengths)
        seen, truth = (Ragged.from_flat(path.values[rows], offsets) for path in paths)
        return Trajectories(seen, dt=self._source[2], length_unit=self._source[1]), truth
