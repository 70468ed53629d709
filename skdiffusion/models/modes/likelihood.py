"""The likelihood of a mode of motion, for single tracks or summed over all of them."""

from dataclasses import replace

import numpy as np

from skdiffusion.containers.ragged import offsets_from_lengths, run_indices
from skdiffusion.kernels.modes import mode_parts
from skdiffusion.models.pieces import Pieces, step_positions
from skdiffusion.models.populations.likelihood import free_parts
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.modes import Mode

# Confined motion and fBm cost N² per gap-free track and N³ otherwise. Longer tracks are cut into
# independent blocks, which keeps time linear and memory constant in their length.
LONGEST_REGULAR_BLOCK = 1024
LONGEST_IRREGULAR_BLOCK = 384
LONGEST_SPAN = 4096  # frames


def blocks_of(chunk: StepChunk, modes: list[Mode]) -> Pieces:
    """Cut tracks as the costliest of ``modes`` needs, so that all see the same blocks."""
    if all(mode.shape is None for mode in modes):
        return Pieces.of_size(chunk, None)
    limits = np.where(chunk.is_regular, LONGEST_REGULAR_BLOCK, LONGEST_IRREGULAR_BLOCK)
    begins = step_positions(chunk) % np.repeat(limits, chunk.lengths) == 0
    clock = offsets_from_lengths(np.minimum(chunk.durations, LONGEST_SPAN))
    elapsed = clock[:-1] - np.repeat(clock[chunk.offsets[:-1]], chunk.lengths)
    begins[1:] |= np.diff(elapsed // LONGEST_SPAN) != 0
    return Pieces.cut(chunk, begins | (chunk.durations >= LONGEST_SPAN))


def _block_parts(
    blocks: StepChunk, which: np.ndarray, parameters: np.ndarray, mode: Mode, blur: float
) -> np.ndarray:
    if mode.shape is None:
        return free_parts(blocks, which, np.ascontiguousarray(parameters[:, :2]), blur)
    return mode_parts(*blocks.arrays, mode.shape.code, exposure_fraction(blur), which, parameters)


def track_parts(
    blocks: Pieces, tracks: np.ndarray, parameters: np.ndarray, mode: Mode, blur: float
) -> np.ndarray:
    """Return log determinants and chi-squares, given (motion, noise, shape, tilt) per track."""
    first = blocks.offsets[tracks]
    counts = blocks.offsets[tracks + 1] - first
    if (counts == 1).all():
        return _block_parts(blocks.chunk, first, parameters, mode, blur)
    repeated = np.repeat(parameters, counts, axis=0)
    parts = _block_parts(blocks.chunk, run_indices(first, counts), repeated, mode, blur)
    owners = np.repeat(np.arange(len(tracks)), counts)
    return np.array([np.bincount(owners, part, len(tracks)) for part in parts], dtype=float)


def pooled_parts(blocks: StepChunk, parameters: np.ndarray, mode: Mode, blur: float) -> np.ndarray:
    """Return the weighted sums of the log determinants and chi-squares, at shared parameters."""
    count = len(blocks.weights)
    parts = _block_parts(blocks, np.arange(count), np.tile(parameters, (count, 1)), mode, blur)
    return (parts * blocks.weights).sum(axis=1)


def condensed(blocks: StepChunk) -> StepChunk:
    """Return fewer blocks with the same pooled likelihood, longest first.

    Regular blocks of N steps enter only through their N by N scatter matrix, which N made-up
    columns reproduce.
    """
    n_dims, n_steps = blocks.steps.shape[1], blocks.lengths
    kept, is_regular = blocks.weights > 0, blocks.is_regular
    steps, weights, lengths = [], [], []
    for length, count in zip(
        *np.unique(n_steps[kept & is_regular], return_counts=True), strict=True
    ):
        needed = -(-length // n_dims)
        if count <= 2 * needed:
            continue
        members = np.flatnonzero(kept & is_regular & (n_steps == length))
        kept[members] = False
        group = blocks.take(members)
        rows = group.steps.reshape(count, length, n_dims) * np.sqrt(group.weights)[:, None, None]
        values, vectors = np.linalg.eigh(np.tensordot(rows, rows, axes=([0, 2], [0, 2])))
        weight = group.weights.sum() / needed
        columns = np.zeros((needed * n_dims, length))
        columns[:length] = (vectors * np.sqrt(values.clip(min=0) / weight)).T
        steps.append(columns.reshape(needed, n_dims, length).transpose(0, 2, 1).reshape(-1, n_dims))
        weights.append(np.full(needed, weight))
        lengths.append(np.full(needed, length))
    rest = blocks.take(np.flatnonzero(kept))
    all_lengths = np.concatenate([rest.lengths, *lengths])
    extra = len(all_lengths) - len(rest.weights)
    joined = replace(
        rest,
        weights=np.concatenate([rest.weights, *weights]),
        steps=np.concatenate([rest.steps, *steps]),
        durations=np.pad(rest.durations, (0, sum(map(len, steps))), constant_values=1),
        offsets=offsets_from_lengths(all_lengths),
        first_points=np.pad(rest.first_points, (0, extra)),
    )
    return joined.take(np.argsort(-all_lengths, kind="stable"))
