"""Modes fitted to each track on its own, and scored at shared parameters."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.kernels.mixture import EXPECTED, N_TERMS, as_matrices
from skdiffusion.kernels.tridiagonal import tridiagonal_terms
from skdiffusion.models.modes.fit import ModeProblem, Settings
from skdiffusion.models.modes.likelihood import ModePoint, blocks_of, track_parts
from skdiffusion.models.pieces import Pieces
from skdiffusion.models.populations.likelihood import log_density
from skdiffusion.models.quality import quality_from_chi_square
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.physics.modes import MODES, Mode
from skdiffusion.physics.quantities import DIFFUSION, Scales
from skdiffusion.runtime.chunks import chunks_of

UNDETERMINED = "undetermined"


def _shared_parts(chunk: StepChunk, point: ModePoint, mode: Mode, blur: float) -> np.ndarray:
    return track_parts(blocks_of(chunk, [mode]), np.arange(len(chunk.weights)), point, mode, blur)


def mode_scores(chunk: StepChunk, point: ModePoint, mode: Mode, blur: float) -> np.ndarray:
    """Return each track's log density in the data's units."""
    parts = _shared_parts(chunk, point, mode, blur)
    return chunk.in_data_units(log_density(parts, chunk.sizes)) + 0.0


def mode_quality(chunk: StepChunk, point: ModePoint, mode: Mode, blur: float) -> np.ndarray:
    """Return each track's quality factor."""
    _, chi_square = _shared_parts(chunk, point, mode, blur)
    return quality_from_chi_square(chi_square, chunk.sizes)


def track_problem(
    blocks: Pieces, tracks: np.ndarray, mode: Mode, settings: Settings
) -> ModeProblem:
    """Pose a problem with one set for each of ``tracks``, which must all have a step."""
    chunk = blocks.tracks

    def information(point: ModePoint) -> np.ndarray:
        everywhere = np.ones((len(chunk.weights), 1, 2))
        everywhere[tracks, 0] = np.column_stack([point.motion, point.noise])
        terms = np.empty((1, N_TERMS, len(blocks.chunk.weights)))
        order = np.argsort(-blocks.chunk.lengths, kind="stable")
        per_block = np.repeat(everywhere, blocks.counts, axis=0)[order]
        tridiagonal_terms(*blocks.chunk.take(order).arrays, settings.blur, per_block, terms)
        return as_matrices(blocks.per_track(terms[0, EXPECTED].T[order.argsort()])[tracks])

    return ModeProblem(
        mode,
        settings,
        lambda which, point: track_parts(blocks, tracks[which], point, mode, settings.blur),
        chunk.steps.shape[1],
        chunk.sizes[tracks],
        chunk.lengths[tracks],
        chunk.per_track(chunk.squares)[tracks] / chunk.sizes[tracks],
        chunk.lengths[tracks] > 1,
        None if mode.shape else information,
    )


def _estimate_each(blocks: Pieces, mode: Mode, settings: Settings) -> pd.DataFrame:
    """Return a row of estimates for each track of a chunk; NaN for one without steps."""
    chunk = blocks.tracks
    tracks = np.flatnonzero(chunk.lengths > 0)
    problem = track_problem(blocks, tracks, mode, settings)
    fit = problem.solve()
    table = problem.table(fit, problem.covariance(fit.point)[0], chunk.mean_variances[tracks])
    table = table.set_index(tracks).reindex(range(len(chunk.lengths)))
    table.loc[chunk.lengths == 0, "log_likelihood"] = 0.0
    return table


def track_estimates(chunk: StepChunk, mode: Mode, settings: Settings) -> pd.DataFrame:
    """Return each track's steps, its estimates with their errors, and its log-likelihood."""
    table = _estimate_each(blocks_of(chunk, [mode]), mode, settings)
    table.insert(0, "n_steps", chunk.lengths)
    return table


def track_diffusion(chunk: StepChunk, mode: Mode, settings: Settings) -> np.ndarray:
    """Return each track's D, without the cost of its error."""
    tracks = np.flatnonzero(chunk.lengths > 0)
    point = track_problem(blocks_of(chunk, [mode]), tracks, mode, settings).solve().point
    diffusion = np.full(len(chunk.lengths), np.nan)
    diffusion[tracks] = point.motion / mode.per_frame(point.shape, settings.scales.time)
    return DIFFUSION.to_user(diffusion, settings.scales)


def own_diffusion(tracks: Trajectories, blur: float) -> np.ndarray:
    """Return D of free diffusion for each track alone, without fitting the pool."""
    steps = chunks_of(tracks).transform(StepChunk.of, Recipe(np.arange(tracks.n_dims), 1.0))
    settings = Settings(blur, None, Scales(1.0, tracks.dt or 1.0))
    return np.concatenate(steps.map(track_diffusion, MODES["normal"], settings))


def _verdicts(
    log_likelihoods: np.ndarray,
    n_steps: np.ndarray,
    modes: list[Mode],
    settings: Settings,
    min_steps: int,
) -> pd.DataFrame:
    counts = np.array([mode.n_parameters + (settings.noise is None) for mode in modes])
    evidence = np.nan_to_num(log_likelihoods, nan=-np.inf, neginf=-np.inf)
    evidence -= counts / 2 * np.log(np.maximum(n_steps, 1))[:, None]
    too_short = n_steps < min_steps
    shares = softmax(np.where(too_short[:, None], 0.0, evidence), axis=1)
    names = np.array([mode.name for mode in modes])
    columns = {
        "n_steps": n_steps,
        "mode": np.where(too_short, UNDETERMINED, names[shares.argmax(axis=1)]),
        "log_evidence": (logsumexp(evidence, axis=1) - np.log(len(modes))) * (n_steps > 0),
    }
    return pd.DataFrame(columns | dict(zip("probability_" + names, shares.T, strict=True)))


def compare_modes(
    chunk: StepChunk, modes: list[Mode], settings: Settings, min_steps: int
) -> pd.DataFrame:
    """Return each track's steps, best mode, evidence, and the probability of each mode."""
    blocks, tracks = blocks_of(chunk, modes), np.flatnonzero(chunk.lengths > 0)
    values = np.zeros((len(chunk.lengths), len(modes)))
    for column, mode in enumerate(modes):
        values[tracks, column] = (
            track_problem(blocks, tracks, mode, settings).solve().log_likelihood
        )
    return _verdicts(values, chunk.lengths, modes, settings, min_steps)


def estimate_modes(
    chunk: StepChunk, modes: list[Mode], settings: Settings, min_steps: int
) -> pd.DataFrame:
    """Add to ``compare_modes`` the estimates of the best mode, and those of every mode."""
    blocks = blocks_of(chunk, modes)
    fits = {mode.name: _estimate_each(blocks, mode, settings) for mode in modes}
    values = np.column_stack([fit["log_likelihood"] for fit in fits.values()])
    table = _verdicts(values, chunk.lengths, modes, settings, min_steps)
    chosen = pd.concat([fit[table["mode"] == name] for name, fit in fits.items()])
    return table.join([chosen, *(fit.add_prefix(f"{name}_") for name, fit in fits.items())])
