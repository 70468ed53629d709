"""One mode fitted to many tracks together."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.inference.optimize import Curvature, accelerated_em
from skdiffusion.inference.parameters import ParameterSpace, overridden
from skdiffusion.inference.uncertainty import covariance_at, estimates
from skdiffusion.kernels.mixture import GRADIENT
from skdiffusion.models.modes.fit import LOG_SHAPE, ModeProblem, Settings, mode_parameters
from skdiffusion.models.modes.likelihood import ModePoint, pooled_parts
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.likelihood import FreeChunk, one_population
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.modes import Mode
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, Quantity
from skdiffusion.runtime.chunks import Chunks

_NAMES = {"motion": "D", "noise": "The localisation error"}
_SURE_SHAPE = 0.03  # a relative error small enough for the likelihood to be quadratic


class PooledFit(NamedTuple):
    """Estimates in the data's units. The point and log-likelihood are those of the scaled steps."""

    values: dict[str, float]
    errors: dict[str, float]
    point: ModePoint
    log_likelihood: float
    converged: bool
    n_iter: int
    identified: bool
    on_bound: list[str]


def fit_spectra(
    chunks: Chunks,
    mode: Mode,
    settings: Settings,
    limits: Noise,
    noise_unit: float = 1.0,
    near: ModePoint | None = None,
) -> PooledFit:
    """Fit a mode without a shape to ``FreeChunk``s, perhaps from a point that is ``near``."""
    motion, noise = mode_parameters(mode)
    declared = [
        replace(motion, lower=min(limits.motion_floor, motion.upper)),
        replace(noise, lower=limits.lower, upper=limits.upper),
    ]
    space = ParameterSpace(declared, fixed=settings.given.fixed)
    mean, spread = settings.prior or (0.0, np.inf)
    precision = np.diag(space.flatten({"motion": 0.0, "noise": spread**-2}))

    def log_prior(vector: np.ndarray) -> float:
        return -(mean - vector) @ precision @ (mean - vector) / 2

    def evaluate(vector: np.ndarray) -> Curvature:
        value, gradient, observed, fisher = chunks.sum(
            FreeChunk.statistics, one_population(**space.unpack(vector)), settings.blur
        )
        return Curvature(
            value + log_prior(vector),
            gradient[GRADIENT] + precision @ (mean - vector),
            observed[GRADIENT, GRADIENT] + precision,
            fisher[GRADIENT, GRADIENT] + precision,
        )

    def results(vector: np.ndarray) -> dict[Quantity, np.ndarray]:
        values = space.unpack(vector)
        return {DIFFUSION: values["motion"], LOCALIZATION_ERROR: values["noise"] * noise_unit}

    start = space.pack(near._asdict() if near else overridden(space.start, settings.given.init))
    best = accelerated_em(evaluate, start, space.bounds, settings.max_iter, settings.tol)
    final = evaluate(best.parameters)
    covariance, identified = covariance_at(best.parameters, final.complete, space.bounds)
    values, errors = estimates(results, best.parameters, covariance, settings.scales)
    if settings.noise is None and not limits.is_free:
        errors = dict.fromkeys(errors, np.nan)
    touched = space.split(space.bounds.touched(best.parameters))
    return PooledFit(
        values,
        errors,
        ModePoint(**space.unpack(best.parameters), shape=1.0),
        final.value - log_prior(best.parameters),
        best.converged,
        best.n_iter,
        identified,
        [label for name, label in _NAMES.items() if touched[name]],
    )


def fit_blocks(
    blocks: Chunks, mode: Mode, settings: Settings, noise_unit: float = 1.0
) -> PooledFit:
    """Fit any mode to weighted blocks."""
    problem = _pooled_problem(blocks, mode, settings)
    fit = problem.solve()
    covariance, identified = problem.covariance(fit.point)
    row = problem.table(fit, covariance, noise_unit).iloc[0]
    names = [name for name in row.index if f"{name}_stderr" in row]
    errors = row[[f"{name}_stderr" for name in names]].to_numpy()
    if settings.profile and covariance[0, LOG_SHAPE, LOG_SHAPE] > _SURE_SHAPE**2:
        fits = (problem.solve(at) for at in np.linspace(0, 1, 13))
        profile = pd.concat([problem.table(at, 0 * covariance, noise_unit) for at in fits])
        widened = np.maximum(errors, _profile_errors(row, profile, names))
        identified &= not (widened > 3 * errors + 1e-12 * row[names].to_numpy()).any()
        errors = widened
    point = ModePoint(*(np.ravel(part)[0] for part in fit.point))
    hits = {
        _NAMES["motion"]: point.motion == 0 and problem.moves,
        _NAMES["noise"]: point.noise == 0 and settings.noise is None,
    }
    if mode.shape:
        hits[f"The {mode.shape.name}"] = fit.shape_on_bound[0]
    return PooledFit(
        row[names].to_dict(),
        dict(zip(names, errors, strict=True)),
        point,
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


def _pooled_problem(blocks: Chunks, mode: Mode, settings: Settings) -> ModeProblem:
    """Pose a problem with one set: all the weighted blocks in some ``StepChunk``s."""
    sizes, squares, longest, n_dims = np.array(blocks.map(_extent)).T
    parts = partial(_summed_parts, blocks, mode, settings.blur)
    size, length = sizes.sum(keepdims=True), longest.max(keepdims=True)
    return ModeProblem(
        mode, settings, parts, int(n_dims[0]), size, length, squares.sum() / size, length > 1
    )


def _summed_parts(
    blocks: Chunks, mode: Mode, blur: float, _: np.ndarray, point: ModePoint
) -> np.ndarray:
    return blocks.sum(_parts_at_each, point, mode, blur)


def _parts_at_each(blocks: StepChunk, points: ModePoint, mode: Mode, blur: float) -> np.ndarray:
    each = zip(*np.broadcast_arrays(*points), strict=True)
    return np.column_stack([pooled_parts(blocks, ModePoint(*one), mode, blur) for one in each])


def _extent(blocks: StepChunk) -> tuple[float, float, int, int]:
    squares = blocks.weights @ blocks.per_track(blocks.squares)
    longest = blocks.lengths.max(initial=0)
    return blocks.weights @ blocks.sizes, squares, longest, blocks.steps.shape[1]
