"""Run the Gibbs sampler or EM for a drift model, with or without a hidden path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skdiffusion.models.fields.model import (
    DriftBasis,
    DriftState,
    PathSums,
    em_update,
    gibbs_update,
)
from skdiffusion.models.fields.paths import Observations
from skdiffusion.models.modes.fit import Settings
from skdiffusion.models.modes.pool import Pool
from skdiffusion.models.noise import Noise
from skdiffusion.models.survey import Survey
from skdiffusion.physics.modes import MODES
from skdiffusion.physics.quantities import Scales
from skdiffusion.runtime.chunks import Chunks

_SMOOTHING_DRAWS = 10


class DriftMode(NamedTuple):
    """The result of EM. Along ``axes`` the coefficients are standard normal."""

    state: DriftState
    axes: np.ndarray
    error_variance: float
    converged: bool
    n_iter: int


def first_guess(
    data: Observations, steps: Chunks, survey: Survey, limits: Noise
) -> tuple[np.ndarray, float]:
    """Return the noise matrix and the error variance from which a search starts."""
    moves = data.moves(data.positions) / np.sqrt(data.durations)[:, None]
    sizes, axes = np.linalg.eigh(moves.T @ moves / len(moves) + 1e-6 * np.eye(moves.shape[1]))
    if limits.upper == 0:
        return axes * sizes @ axes.T, 0.0
    # The search is slow when the error is large, so it starts from a fit of free diffusion.
    pool, size = Pool.of(steps, MODES["normal"], survey, 1.0), sizes.mean()
    free = pool.fit(Settings(0.0, None, Scales(1.0, 1.0)), limits).values
    motion = np.clip(2 * free["diffusion"], 1e-3 * size, size)
    sizes = (sizes - size + motion).clip(min=np.minimum(sizes, motion / 3))
    return axes * sizes @ axes.T, max(free["localization_error"] ** 2, 0.02 * size * limits.is_free)


@dataclass(frozen=True)
class DriftFit:
    """The data and the model. ``error_variance`` is its value, or where its search starts."""

    data: Observations
    basis: DriftBasis
    noise: np.ndarray  # where the search starts
    error_variance: float
    fits_error: bool

    def _first_state(self) -> tuple[DriftState, PathSums]:
        sums = self.data.sums(self.basis, self.data.positions)
        return DriftState(
            np.zeros(sums.cross.shape[1]), self.noise, self.basis.spacing.mean() ** 2
        ), sums

    def _first_path(self, state: DriftState, random: np.random.Generator) -> np.ndarray:
        """Smooth the data. A draw holds some points, whose errors would pass for motion."""
        path = self.data.positions
        for _ in range(_SMOOTHING_DRAWS if self.error_variance > 0 else 0):
            path = self.data.draw_path(path, self.basis, state, self.error_variance, random)
        return path

    def _misfit(self, path: np.ndarray) -> float:
        return float(((path - self.data.positions) ** 2).sum())

    def sample(
        self, n_burn_in: int, n_draws: int, seed: int, advance: Callable[[], None]
    ) -> list[np.ndarray]:
        """Return draws of the coefficients, the noise matrix and the error variance."""
        random = np.random.default_rng(seed)
        (state, sums), variance = self._first_state(), self.error_variance
        state = state._replace(noise=state.noise * random.uniform(0.7, 1.4))
        path, draws = self._first_path(state, random), []
        for _ in range(n_burn_in + n_draws):
            if variance > 0:
                path = self.data.draw_path(path, self.basis, state, variance, random)
                sums = self.data.sums(self.basis, path)
                if self.fits_error:
                    variance = (self._misfit(path) + 1e-3) / random.chisquare(path.size + 1)
            state = gibbs_update(state, sums, self.basis, random)
            draws.append((state.coefficients, state.noise, variance))
            advance()
        return list(map(np.array, zip(*draws[n_burn_in:], strict=True)))

    def maximize(self, max_iter: int, tol: float, n_burn_in: int, seed: int) -> DriftMode:
        """Run EM. A hidden path is drawn instead, and its sums averaged after ``n_burn_in``."""
        (state, sums), variance = self._first_state(), self.error_variance
        if variance == 0:
            for iteration in range(1, max_iter + 1):
                previous, (state, axes) = state, em_update(state, sums, self.basis)
                change = np.abs(state.noise - previous.noise).max() / state.noise.max()
                if max(change, abs(state.shrinkage / previous.shrinkage - 1)) < tol:
                    return DriftMode(state, axes, 0.0, True, iteration)
            return DriftMode(state, axes, 0.0, False, max_iter)
        random = np.random.default_rng(seed)
        path, misfit, sizes = self._first_path(state, random), 0.0, []
        for iteration in range(n_burn_in + max_iter):
            path = self.data.draw_path(path, self.basis, state, variance, random)
            gain = 1 / max(iteration - n_burn_in + 1, 1)
            pairs = zip(sums, self.data.sums(self.basis, path), strict=True)
            sums = PathSums(*(old + gain * (new - old) for old, new in pairs))  # type: ignore[arg-type, operator]
            misfit += gain * (self._misfit(path) - misfit)
            state, axes = em_update(state, sums, self.basis)
            if self.fits_error:
                variance = (misfit + 1e-3) / (path.size + 1)
            sizes.append(state.noise.trace())
        mode = DriftMode(state, axes, variance, True, n_burn_in + max_iter)
        # Stochastic EM keeps fluctuating, so convergence means that its trend has stopped.
        change = abs(sizes[-1] - sizes[n_burn_in // 2])
        return mode._replace(converged=bool(change < 3 * self.errors(mode)[0].trace()))

    def errors(self, mode: DriftMode) -> tuple[np.ndarray, float]:
        """Return the standard errors of the noise matrix and the error variance at a mode.

        They are those of a known path, widened as noise widens them for free diffusion.
        """
        noise, count = mode.state.noise, len(self.data.starts)
        known = np.sqrt((noise**2 + np.outer(noise.diagonal(), noise.diagonal())) / count)
        roughness = (
            4 * np.sin((np.arange(200) + 0.5) * np.pi / 400) ** 2 * self.data.variances.mean()
        )
        motion = noise.diagonal().mean()
        slopes = np.array([np.ones(200), roughness])[: 1 + self.fits_error]
        slopes /= motion + mode.error_variance * roughness
        spreads = np.sqrt(np.linalg.inv(slopes @ slopes.T / 200).diagonal())
        of_error = self.fits_error * spreads[-1] * np.sqrt(2 / (count * len(noise)))
        return known * spreads[0] / motion, of_error
