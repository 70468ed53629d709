"""Maximum likelihood for one mode, on each of several sets of steps: single tracks, or a pool."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.inference.batch_newton import maximize_each
from skdiffusion.inference.uncertainty import error_of_root, invert_information
from skdiffusion.kernels.free_diffusion import tridiagonal_terms
from skdiffusion.kernels.mixture import N_TERMS
from skdiffusion.models.modes.likelihood import pooled_parts, track_parts
from skdiffusion.models.pieces import Pieces
from skdiffusion.models.populations.likelihood import log_density
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.modes import Mode
from skdiffusion.runtime.chunks import Chunks

# With a fixed error, the largest step variance searched, in mean squared steps.
_HEADROOM = 20


class Settings(NamedTuple):
    """What a fit of a mode assumes, in the units of its steps."""

    blur: float
    #: The fixed ``noise``, or None to fit it.
    noise: float | None
    #: Mean and standard deviation of a Gaussian prior on a fitted ``noise``.
    prior: tuple[float, float] | None = None
    #: The variance given to steps that are all zero.
    smallest: float = 1e-24
    max_iter: int = 100
    tol: float = 1e-7
    #: Whether a pooled fit checks its errors against the profile likelihood of the shape.
    profile: bool = False


class ModeFit(NamedTuple):
    """One entry per set of steps."""

    parameters: np.ndarray  # rows of (motion, noise, shape, 0)
    log_likelihood: np.ndarray
    converged: np.ndarray
    n_iter: int
    shape_on_bound: np.ndarray


@dataclass(frozen=True)
class ModeProblem:
    """Sets of steps that are fitted independently.

    The search has at most two axes: the share of the step variance that is motion, and the shape.
    If the error is fitted, the total variance follows in closed form.
    """

    mode: Mode
    settings: Settings
    #: Takes the indices of some sets and parameters for each; returns their likelihood's parts.
    parts: Callable[[np.ndarray, np.ndarray], np.ndarray]
    sizes: np.ndarray
    longest: np.ndarray
    mean_squares: np.ndarray
    separates_noise: np.ndarray
    #: Returns the Fisher information of (motion, noise), where a kernel knows it exactly.
    exact_information: Callable[[np.ndarray], np.ndarray] | None = None

    def solve(self, shape_at: float | None = None) -> ModeFit:
        """Fit every set, perhaps with the shape held at a point between 0 and 1."""
        mode, count = self.mode, len(self.sizes)
        shares = [0.1, 0.5, 0.9] if mode.shape else [0, 0.003, 0.03, 0.2, 0.5, 0.8, 1]
        shapes = mode.shape.grid if mode.shape and shape_at is None else [shape_at or 0]
        grid = np.array(list(product(shares, shapes)))
        starts = np.repeat(grid[: None if mode.moves else 1, None], count, axis=1)
        if self.settings.noise is not None:
            starts[:, :, 0] /= _HEADROOM
        starts[:, :, 0] = np.log1p(starts[:, :, 0] * np.expm1(self._stretch)) / self._stretch
        lower, upper = np.zeros((count, 2)), np.ones((count, 2))
        if self.settings.noise is None:
            lower[self._takes_noise_as_zero, 0] = 1
        if shape_at is not None:
            lower[:, 1] = upper[:, 1] = shape_at
        still = (self.mean_squares == 0) | (not mode.moves)
        lower[still] = upper[still] = 0
        axes = slice(2 if mode.shape else 1)
        points, converged, n_iter = maximize_each(
            self._objective,
            starts[:, :, axes],
            lower[:, axes],
            upper[:, axes],
            self.settings.max_iter,
            self.settings.tol,
        )
        parameters, log_likelihood = self._evaluate(np.arange(count), points)
        on_bound = np.isin(points[:, -1], [0, 1]) & bool(mode.shape)
        return ModeFit(parameters, log_likelihood, converged, n_iter, on_bound)

    @property
    def _takes_noise_as_zero(self) -> np.ndarray:
        is_free = self.settings.noise is None and self.settings.prior is None and self.mode.moves
        return ~self.separates_noise & is_free

    @property
    def _stretch(self) -> np.ndarray:
        """A track of N steps resolves a share of 1 / N², so the search must too."""
        return np.log1p(self.longest**2.0 * (1 if self.settings.noise is None else _HEADROOM))

    def _objective(self, which: np.ndarray, points: np.ndarray) -> np.ndarray:
        parameters, value = self._evaluate(which, points)
        if self.settings.prior is not None:
            mean, spread = self.settings.prior
            value -= 0.5 * ((parameters[:, 1] - mean) / spread) ** 2
        return value

    def _evaluate(self, which: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters that points of the search stand for, and their log-likelihood."""
        mode, settings, sizes = self.mode, self.settings, self.sizes[which]
        stretch, typical = self._stretch[which], self.mean_squares[which]
        share = np.expm1(stretch * points[:, 0]) / np.expm1(stretch)
        parameters = np.zeros((len(which), 4))
        parameters[:, 2] = mode.shape.from_unit(points[:, 1]) if mode.shape else 1
        parameters[:, 0] = share / mode.step_variance(parameters[:, 2], settings.blur)
        with np.errstate(all="ignore"):  # a covariance that is not positive scores NaN
            if settings.noise is not None:
                parameters[:, 0] *= _HEADROOM * typical
                parameters[:, 1] = settings.noise or np.where(typical == 0, settings.smallest, 0)
                return parameters, log_density(self.parts(which, parameters), sizes)
            parameters[:, 1] = (1 - share) / 2
            log_det, chi_square = self.parts(which, parameters)
            total = np.where(typical == 0, settings.smallest, chi_square / sizes)
            if settings.prior is not None:
                total = _total_with_prior(total, sizes, parameters[:, 1], *settings.prior)
            parameters[:, :2] *= total[:, None]
            parts = np.array([log_det + sizes * np.log(total), chi_square / total])
        return parameters, log_density(parts, sizes)

    def covariance(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariance of (motion, noise, log shape), and where it is well defined."""
        information = np.zeros((len(parameters), 3, 3))
        if self.exact_information is not None:
            information[:, :2, :2] = self.exact_information(parameters)
        else:
            information = self._information(parameters)
        if self.settings.prior is not None:
            information[:, 1, 1] += self.settings.prior[1] ** -2
        free = np.flatnonzero([self.mode.moves, self.settings.noise is None, bool(self.mode.shape)])
        covariance = np.zeros_like(information)
        block = (slice(None), free[:, None], free)
        covariance[block], identified = invert_information(information[block])
        covariance[self._takes_noise_as_zero] = np.nan
        return covariance, identified

    def _information(self, parameters: np.ndarray) -> np.ndarray:
        """For a covariance linear in its parameters, this is the curvature of its determinant."""
        motion, noise = parameters[:, 0], parameters[:, 1]
        unit = self.mode.step_variance(parameters[:, 2], self.settings.blur)
        typical = noise if self.settings.noise is not None else noise + 0.03 * motion * unit
        resolved = motion + np.minimum(noise, self.mean_squares) / (unit * self.longest**2.0) * 10
        steps = 1e-3 * np.column_stack([resolved, typical, resolved]) + 1e-150
        shifts = steps.T[:, :, None] * np.eye(4)[[0, 1, 3], None]
        everyone = np.arange(len(parameters))
        information = np.zeros((len(parameters), 3, 3))
        used = [0, 2] if self.settings.noise is not None else [0, 1, 2]
        for row, column in combinations_with_replacement(used, 2):
            corners = (
                up
                * right
                * self.parts(everyone, parameters + up * shifts[row] + right * shifts[column])[0]
                for up, right in product([1, -1], repeat=2)
            )
            curvature = -sum(corners) / (8 * steps[:, row] * steps[:, column])
            information[:, row, column] = information[:, column, row] = curvature
        per_log_shape = np.column_stack([np.ones((len(motion), 2)), motion])
        return information * per_log_shape[:, :, None] * per_log_shape[:, None, :]

    def table(
        self, fit: ModeFit, covariance: np.ndarray, scale: float, dt: float, noise_unit: np.ndarray
    ) -> pd.DataFrame:
        """Return the estimates and their standard errors in the data's units."""
        motion, noise, shape, _ = fit.parameters.T

        def physical(motion: np.ndarray, shape: np.ndarray) -> dict[str, np.ndarray]:
            return self.mode.to_physical(motion * scale**2, shape, dt)

        nudge = 1e-7 * (motion + noise * (motion == 0))
        by_motion, by_shape = physical(motion + nudge, shape), physical(motion, shape * (1 + 1e-7))
        columns: dict[str, np.ndarray] = {}
        for name, value in physical(motion, shape).items():
            slopes = np.column_stack(
                [(by_motion[name] - value) / nudge, 0 * value, (by_shape[name] - value) / 1e-7]
            )
            variance = np.einsum("ni,nij,nj->n", slopes, covariance, slopes)
            columns |= {name: value, f"{name}_stderr": np.sqrt(np.abs(variance))}
        columns["localization_error"] = np.sqrt(noise * noise_unit)
        columns["localization_error_stderr"] = error_of_root(
            noise * noise_unit, np.sqrt(covariance[:, 1, 1]) * noise_unit
        )
        columns["log_likelihood"] = fit.log_likelihood - self.sizes * np.log(scale)
        return pd.DataFrame(columns)


def _total_with_prior(
    total: np.ndarray, sizes: np.ndarray, noise: np.ndarray, mean: float, spread: float
) -> np.ndarray:
    """Bisect for the best total variance, between the data's and the prior's own choices."""
    preferred = mean / np.maximum(noise, 1e-12 * mean / total)
    low, high = np.log(np.minimum(total, preferred)) - 1, np.log(np.maximum(total, preferred)) + 1
    for _ in range(50):
        middle = np.exp((low + high) / 2)
        pull = middle * noise * (mean - middle * noise) / spread**2
        rising = sizes / 2 * (total / middle - 1) + pull > 0
        low, high = (
            np.where(rising, (low + high) / 2, low),
            np.where(rising, high, (low + high) / 2),
        )
    return np.exp(low)


def track_problem(
    blocks: Pieces, tracks: np.ndarray, mode: Mode, settings: Settings
) -> ModeProblem:
    """Pose a problem with one set for each of ``tracks``, which must all have a step."""
    chunk = blocks.tracks

    def information(parameters: np.ndarray) -> np.ndarray:
        everywhere = np.ones((len(chunk.weights), 1, 2))
        everywhere[tracks, 0] = parameters[:, :2]
        terms = np.empty((len(blocks.chunk.weights), 1, N_TERMS))
        order = np.argsort(-blocks.chunk.lengths, kind="stable")
        per_block = np.repeat(everywhere, blocks.counts, axis=0)[order]
        tridiagonal_terms(*blocks.chunk.take(order).arrays, settings.blur, per_block, terms)
        terms[order] = terms.copy()
        return blocks.per_track(terms[:, 0, [6, 7, 7, 8]])[tracks].reshape(-1, 2, 2)

    return ModeProblem(
        mode,
        settings,
        lambda which, parameters: track_parts(
            blocks, tracks[which], parameters, mode, settings.blur
        ),
        chunk.sizes[tracks],
        chunk.lengths[tracks],
        chunk.per_track(chunk.squares)[tracks] / chunk.sizes[tracks],
        chunk.lengths[tracks] > 1,
        None if mode.shape else information,
    )


def pooled_problem(blocks: Chunks, mode: Mode, settings: Settings) -> ModeProblem:
    """Pose a problem with one set: all the weighted blocks in some ``StepChunk``s."""
    sizes, squares, longest = np.array(blocks.map(_extent)).T
    parts = partial(_summed_parts, blocks, mode, settings.blur)
    size, length = sizes.sum(keepdims=True), longest.max(keepdims=True)
    return ModeProblem(mode, settings, parts, size, length, squares.sum() / size, length > 1)


def _summed_parts(
    blocks: Chunks, mode: Mode, blur: float, _: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    return blocks.sum(pooled_parts, parameters[0], mode, blur)[:, None]


def _extent(blocks: StepChunk) -> tuple[float, float, int]:
    squares = blocks.weights @ blocks.per_track(blocks.squares)
    return blocks.weights @ blocks.sizes, squares, blocks.lengths.max(initial=0)


def estimate_each(blocks: Pieces, mode: Mode, settings: Settings, dt: float) -> pd.DataFrame:
    """Return a row of estimates for each track of a chunk; NaN for one without steps."""
    chunk = blocks.tracks
    tracks = np.flatnonzero(chunk.lengths > 0)
    problem = track_problem(blocks, tracks, mode, settings)
    noise_unit = chunk.mean_variances[tracks] * chunk.scale**2
    fit = problem.solve()
    table = problem.table(fit, problem.covariance(fit.parameters)[0], chunk.scale, dt, noise_unit)
    table = table.set_index(tracks).reindex(range(len(chunk.lengths)))
    table.loc[chunk.lengths == 0, "log_likelihood"] = 0.0
    return table
