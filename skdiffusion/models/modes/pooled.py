"""One mode fitted to a pool of tracks, which can grow batch by batch."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.estimators.base import Noise
from skdiffusion.inference.optimize import Bounds, Curvature, accelerated_em
from skdiffusion.inference.uncertainty import covariance_at, error_of_root
from skdiffusion.models.modes.fit import ModeFit, Settings, pooled_problem
from skdiffusion.models.modes.likelihood import blocks_of, condensed
from skdiffusion.models.populations.likelihood import FreeChunk, pooled
from skdiffusion.models.step_chunk import StepChunk, joined
from skdiffusion.models.survey import Survey
from skdiffusion.physics.modes import Mode
from skdiffusion.runtime.chunks import Chunks, LocalChunks
from skdiffusion.runtime.threads import Threads

_NAMES = ("D", "The localisation error")
_SURE_SHAPE = 0.03  # a relative error small enough for the likelihood to be quadratic


class PooledFit(NamedTuple):
    """Estimates in the data's units. The log-likelihood is that of the scaled steps."""

    values: dict[str, float]
    errors: dict[str, float]
    log_likelihood: float
    converged: bool
    n_iter: int
    identified: bool
    on_bound: list[str]


class Pool(NamedTuple):
    """Tracks as one mode's pooled likelihood needs them: sine spectra, or condensed blocks."""

    chunks: Chunks
    mode: Mode
    survey: Survey
    noise_unit: float

    @classmethod
    def of(cls, steps: Chunks, mode: Mode, survey: Survey, noise_unit: float) -> "Pool":
        """Prepare ``StepChunk``s."""
        chunks = steps.transform(_blocks, mode) if mode.shape else steps.transform(FreeChunk.of)
        return cls(chunks, mode, survey, noise_unit)

    def for_keeping(self) -> "Pool | None":
        """Return the pool as small as it can be, to be stored; None if it is on a cluster."""
        if not isinstance(self.chunks, LocalChunks):
            return None
        items = self.chunks.items
        items = [condensed(joined(items))] if self.mode.shape else pooled(items)
        return self._replace(chunks=LocalChunks(items, Threads(None)))

    def followed_by(self, later: "Pool") -> "Pool":
        """Join two local pools. The survey of ``later`` must already cover both."""
        parts: list[Any] = [self.chunks, later.chunks]
        share = self.survey.n_points / later.survey.n_points
        return later._replace(
            chunks=LocalChunks(parts[0].items + parts[1].items, parts[1].threads),
            noise_unit=share * self.noise_unit + (1 - share) * later.noise_unit,
        )

    def fit(self, settings: Settings, noise: Noise, scale: float, dt: float) -> PooledFit:
        """Maximise the likelihood."""
        if self.mode.shape:
            return fit_blocks(self.chunks, self.mode, settings, scale, dt, self.noise_unit)
        return self._fit_spectra(settings, noise, scale, dt)

    def _fit_spectra(self, settings: Settings, noise: Noise, scale: float, dt: float) -> PooledFit:
        mean, spread = settings.prior or (0.0, np.inf)
        precision = np.diag([0.0, spread**-2])

        def evaluate(parameters: np.ndarray) -> Curvature:
            rows = np.array([[0.0, *parameters]])
            value, gradient, observed, fisher = self.chunks.sum(
                FreeChunk.statistics, rows, settings.blur
            )
            pull = precision @ (mean - parameters)
            return Curvature(
                value - pull @ (mean - parameters) / 2,
                gradient[1:] + pull,
                observed[1:, 1:] + precision,
                fisher[1:, 1:] + precision,
            )

        motion_limits = (noise.motion_floor, np.inf) if self.mode.moves else (0.0, 0.0)
        bounds = Bounds(*np.column_stack([motion_limits, (noise.lower, noise.upper)]))
        best = accelerated_em(evaluate, np.array([1, 0.1]), bounds, settings.max_iter, settings.tol)
        final = evaluate(best.parameters)
        covariance, identified = covariance_at(best.parameters, final.complete, bounds)
        units = np.array([scale**2 / (2 * dt), self.noise_unit])
        (diffusion, variance), spreads = (
            best.parameters * units,
            np.sqrt(covariance.diagonal()) * units,
        )
        errors = {
            "diffusion": spreads[0],
            "localization_error": error_of_root(variance, spreads[1]),
        }
        if settings.noise is None and not noise.is_free:
            errors = dict.fromkeys(errors, np.nan)
        return PooledFit(
            {"diffusion": diffusion, "localization_error": np.sqrt(variance)},
            errors,
            final.value + precision[1, 1] * (best.parameters[1] - mean) ** 2 / 2,
            best.converged,
            best.n_iter,
            identified,
            [
                name
                for name, hit in zip(_NAMES, bounds.touched(best.parameters), strict=True)
                if hit
            ],
        )


def fit_blocks(
    blocks: Chunks, mode: Mode, settings: Settings, scale: float, dt: float, noise_unit: float
) -> PooledFit:
    """Fit any mode to weighted blocks."""
    problem = pooled_problem(blocks, mode, settings)
    fit = problem.solve()
    covariance, identified = problem.covariance(fit.parameters)

    def tabulate(fit: ModeFit) -> pd.Series:
        return problem.table(fit, covariance, scale, dt, np.array([noise_unit])).iloc[0]

    row = tabulate(fit)
    names = [name for name in row.index if f"{name}_stderr" in row]
    errors = row[[f"{name}_stderr" for name in names]].to_numpy()
    if settings.profile and covariance[0, 2, 2] > _SURE_SHAPE**2:
        profile = pd.DataFrame([tabulate(problem.solve(at)) for at in np.linspace(0, 1, 13)])
        widened = np.maximum(errors, _profile_errors(row, profile, names))
        identified &= not (widened > 3 * errors).any()
        errors = widened
    is_free = [mode.moves, settings.noise is None]
    hits = dict(zip(_NAMES, (fit.parameters[0, :2] == 0) & is_free, strict=True))
    if mode.shape:
        hits[f"The {mode.shape.name}"] = fit.shape_on_bound[0]
    return PooledFit(
        row[names].to_dict(),
        dict(zip(names, errors, strict=True)),
        float(fit.log_likelihood[0]),
        bool(fit.converged[0]),
        fit.n_iter,
        bool(identified[0]),
        [name for name, hit in hits.items() if hit],
    )


def _profile_errors(best: pd.Series, profile: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Return the least errors whose 95% intervals hold every fit that the data cannot reject.

    In a box that is crossed within a frame, D, its size and the error trade off along a curved
    ridge, of which the curvature at the best fit knows nothing.
    """
    plausible = profile["log_likelihood"] > best["log_likelihood"] - 1.96**2 / 2
    distances = (profile.loc[plausible, names] - best[names]).abs().to_numpy()
    return distances.max(axis=0, initial=0) / 1.96


def _blocks(chunk: StepChunk, mode: Mode) -> StepChunk:
    return condensed(blocks_of(chunk, [mode]).chunk)
