"""The distribution of D, without choosing a number of populations."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.inference.selection import warn_unless_converged
from skdiffusion.models.loss import LOSS_NEEDS_FRAMES, check_focal_depth
from skdiffusion.models.populations.defocus import Defocus
from skdiffusion.models.populations.grid import (
    ERRORS,
    Grid,
    GridLikelihoods,
    default_motions,
    grid_means,
    grid_posteriors,
    grid_scores,
)
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, WEIGHTS, Quantity
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread


class DiffusionSpectrum(TrackEstimator):
    """Estimate how molecules are distributed over a fixed grid of D.

    The grid also spans the localisation error, which is summed out. The likelihood is exact for
    blur and gaps. Lengths are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    grid : array-like, default=None
        Rising values of D. By default ten per decade, over six decades around the data's typical
        step, and up to three more if some tracks are faster still.
    focal_depth : float, default=None
        Thickness of the slab in focus. If given, ``occupations_`` is corrected for the fast
        molecules that leave it, with regard to gaps and to the shortest track that was kept.
    dt : float, default=None
    blur : float, default=1/6
    localization_error : "fit", "per_point" or float, default="fit"
        Give it a grid of its own, take the tracks' own errors, or fix it (a standard deviation).
    max_iter : int, default=2000
        Most EM iterations.
    tol : float, default=1e-5
        Stop when an iteration raises the log-likelihood per track by less than this. A lower
        value gives sharper and noisier peaks.
    n_jobs : int, default=None
    verbose : bool, default=False

    Attributes
    ----------
    grid_ : ndarray of shape (n_grid,)
        Values of D.
    occupations_, weights_ : ndarray of shape (n_grid,)
        Fractions of the steps, and of the tracks that have a step. Neighbouring values trade
        weight freely, so only sums over a range of D mean much, and it has no standard errors.
    localization_error_ : float
        Root mean square over the tracks.
    n_parameters_ : int
        Free weights on the whole grid.
    log_likelihood_, converged_, n_iter_, dt_, n_dims_, units_
        As for ``DiffusionMixtureEM``.

    References
    ----------
    The likelihood is that of Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     1000, 10, diffusion=[0.01, 3.0], weights=[0.3, 0.7], localization_error=0.03,
    ...     dt=0.01, random_state=0,
    ... )
    >>> spectrum = sd.DiffusionSpectrum().fit(X)
    >>> round(spectrum.fraction_below(0.3), 1)
    0.3
    """

    _chunk_size = 2**16

    def __init__(
        self,
        grid: ArrayLike | None = None,
        *,
        focal_depth: float | None = None,
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        max_iter: int = 2000,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.grid = grid
        self.focal_depth = focal_depth
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the weights on the grid.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        depth = check_focal_depth(self.focal_depth)
        given = None if self.grid is None else np.array(self.grid, dtype=float, ndmin=1)
        if given is not None and not (given.ndim == 1 and (np.diff(given, prepend=0) > 0).all()):
            raise ValueError("grid must be a list of positive, rising values of D.")
        steps, survey = self._begin_fit(X, sample_weight)
        noise = self._noise(survey)
        self.grid_ = self._to_diffusion(default_motions(steps)) if given is None else given
        motions = np.maximum(self._to_motion(self.grid_), noise.motion_floor)
        noises = np.unique((ERRORS**2).clip(noise.lower, noise.upper))
        self._grid_motion = np.repeat(motions, len(noises))
        self._grid_noise = np.tile(noises, len(motions))
        chunks = steps.transform(GridLikelihoods.of, self._grid, survey.n_tracks)
        value = self._run_em(chunks, survey.n_tracks)

        shape = (len(motions), len(noises))
        by_steps = (
            chunks.sum(GridLikelihoods.counts, self._joint, True)[1].reshape(shape).sum(axis=1)
        )
        self.weights_ = self._joint.reshape(shape).sum(axis=1)
        if depth is not None:
            posteriors = partial(
                grid_posteriors, grid=self._grid, weights=self._joint, n_groups=len(motions)
            )
            defocus = Defocus.fit(steps, depth / self._scale, self._blur(), motions, posteriors)
            by_steps = by_steps / defocus.steps_seen(motions)
        self.occupations_ = by_steps / by_steps.sum()
        variance = self._joint @ self._grid.noise * self._noise_unit(steps)
        self.localization_error_ = float(LOCALIZATION_ERROR.to_user(variance, self._scales))
        self.n_parameters_ = len(self._joint) - 1
        self.log_likelihood_ = value + self._log_jacobian(survey)
        if len(motions) > 2 and self.occupations_[-1] > 0.01:
            warn(ModelWarning("Weight piles up at the top of the grid. Extend grid.", "grid"))
        return self

    @property
    def _grid(self) -> Grid:
        return Grid(self._grid_motion, self._grid_noise, self._blur())

    def _why_frames(self) -> str | None:
        return None if self.focal_depth is None else LOSS_NEEDS_FRAMES

    def _run_em(self, chunks: Chunks, n_tracks: float) -> float:
        max_iter, tol = check_count(self.max_iter, "max_iter"), check_positive(self.tol, "tol")
        weights, previous = np.full(len(self._grid.motion), 1 / len(self._grid.motion)), -np.inf
        with progress("Fitting", None, self.verbose):
            for self.n_iter_ in range(1, max_iter + 1):
                self._joint = weights
                value, counts = chunks.sum(GridLikelihoods.counts, weights, False)
                self.converged_ = bool(value - previous < tol * n_tracks)
                if self.converged_:
                    break
                # The floor keeps every value possible for new tracks, and avoids slow subnormals.
                weights, previous = np.maximum(counts / counts.sum(), 1e-14), value
        warn_unless_converged(self.converged_, max_iter)
        return value

    def fraction_below(self, diffusion: float) -> float:
        """Return the sum of ``occupations_`` below a value of D, such as the bound fraction."""
        check_is_fitted(self)
        return float(self.occupations_[self.grid_ < check_positive(diffusion, "diffusion")].sum())

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each track's posterior over ``grid_``, shaped (n_tracks, n_grid)."""
        check_is_fitted(self)
        return self._apply(X, grid_posteriors, self._grid, self._joint, len(self.grid_))

    def predict(self, X: Any) -> np.ndarray:
        """Return each track's posterior mean D; NaN for a one-point track."""
        check_is_fitted(self)
        return self._apply(X, grid_means, self._grid, self._joint, self.grid_)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        check_is_fitted(self)
        return self._apply(X, grid_scores, self._grid, self._joint)

    def summary(self) -> pd.DataFrame:
        """Return a row per value of D with its fractions."""
        check_is_fitted(self)
        steps = "fraction of steps" if self.focal_depth is None else "fraction of molecules"
        columns = [replace(DIFFUSION, name="grid"), WEIGHTS, Quantity("occupations", steps)]
        return self._summary(columns, "grid point")

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, np.ndarray]:
        """Simulate tracks from the fitted model; return them and their D.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.
        """
        check_is_fitted(self)
        diffusion = self._to_diffusion(self._grid.motion)
        model = {"diffusion": diffusion, "weights": self._joint}
        if like is not None:
            model["weights"] = self._apply(
                like, grid_posteriors, self._grid, self._joint, len(diffusion)
            )
        if not self._per_point:
            model["localization_error"] = np.sqrt(self._grid.noise) * self._scale
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, **model)
        return tracks, diffusion[truth.labels]
