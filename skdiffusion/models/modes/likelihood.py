"""The likelihood of a mode of motion, for single tracks or summed over all of them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.containers.ragged import offsets_from_lengths, run_indices
from skdiffusion.kernels.modes import mode_parts
from skdiffusion.models.pieces import Pieces, step_positions
from skdiffusion.models.populations.likelihood import free_parts
from skdiffusion.models.step_chunk import StepChunk, joined
from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.modes import Mode

# Confined motion and fBm cost N² per gap-free track and N³ otherwise. Longer tracks are cut into
# independent blocks, which keeps time linear and memory constant in their length.
LONGEST_REGULAR_BLOCK = 1024
LONGEST_IRREGULAR_BLOCK = 384
LONGEST_SPAN = 4096  # frames
_SHAPE_STEP = 1e-5


class ModePoint(NamedTuple):
    """Parameters for each of some tracks, or single numbers that hold for all.

    The covariance is linear in all but the shape. ``tilt`` adds that multiple of the MSD's
    derivative by the logarithm of the shape.
    """

    motion: Any
    noise: Any
    shape: Any
    tilt: Any = 0.0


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
    blocks: StepChunk, which: np.ndarray, point: ModePoint, mode: Mode, blur: float
) -> np.ndarray:
    ones = np.ones(len(which))
    if mode.shape is None or not len(which):
        rows = np.column_stack([point.motion * ones, point.noise * ones])
        return free_parts(blocks, which, rows, blur)
    shapes, lags, offsets, starts = _runs(
        point.shape * ones, blocks.spans[which], blocks.lengths[which]
    )
    table = slopes = mode.shape.mean_squares(shapes, lags, offsets, exposure_fraction(blur))
    if np.any(point.tilt):
        moved = shapes * (1 + _SHAPE_STEP)
        slopes = mode.shape.mean_squares(moved, lags, offsets, exposure_fraction(blur)) - table
    factors = point.motion * ones, point.noise * ones, point.tilt / _SHAPE_STEP * ones
    order = np.argsort(-blocks.lengths[which], kind="stable")
    return mode_parts(*blocks.arrays, which, order, table, slopes, starts, *factors)


def _runs(shapes: np.ndarray, spans: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the shapes, lags and offsets of runs of lags from 0, and where each block's begins.

    Neighbours of one shape share a run. A lone step across a gap needs only its own lag.
    """
    is_lone = (lengths == 1) & (spans > 1)
    is_new = np.append(True, (shapes[1:] != shapes[:-1]) | is_lone[1:] | is_lone[:-1])
    firsts = np.flatnonzero(is_new)
    longest = np.maximum.reduceat(spans, firsts)
    sizes = np.where(is_lone[firsts], 1, longest) + 1
    offsets = offsets_from_lengths(sizes)
    lags = run_indices(np.zeros_like(sizes), sizes).astype(float)
    lags[offsets[1:] - 1] = longest
    return shapes[firsts], lags, offsets, offsets[np.cumsum(is_new) - 1]


def track_parts(
    blocks: Pieces, tracks: np.ndarray, point: ModePoint, mode: Mode, blur: float
) -> np.ndarray:
    """Return the log determinants and chi-squares of some tracks."""
    first = blocks.offsets[tracks]
    counts = blocks.offsets[tracks + 1] - first
    if (counts == 1).all():
        return _block_parts(blocks.chunk, first, point, mode, blur)
    repeated = ModePoint(*(np.repeat(part, counts) if np.ndim(part) else part for part in point))
    parts = _block_parts(blocks.chunk, run_indices(first, counts), repeated, mode, blur)
    owners = np.repeat(np.arange(len(tracks)), counts)
    return np.array([np.bincount(owners, part, len(tracks)) for part in parts], dtype=float)


def pooled_parts(blocks: StepChunk, point: ModePoint, mode: Mode, blur: float) -> np.ndarray:
    """Return the weighted sums of the log determinants and chi-squares, at shared parameters."""
    parts = _block_parts(blocks, np.arange(len(blocks.weights)), point, mode, blur)
    return (parts * blocks.weights).sum(axis=1)


def with_scatter(scatter: np.ndarray, total_weight: float, like: StepChunk) -> StepChunk:
    """Return as few regular blocks as have this weighted scatter matrix, summed over the axes."""
    length, n_dims = len(scatter), like.steps.shape[1]
    count = -(-length // n_dims)
    values, vectors = np.linalg.eigh(scatter)
    columns = np.zeros((count * n_dims, length))
    columns[:length] = (vectors * np.sqrt(values.clip(min=0) * count / total_weight)).T
    return replace(
        like,
        weights=np.full(count, total_weight / count),
        steps=columns.reshape(count, n_dims, length).transpose(0, 2, 1).reshape(-1, n_dims).copy(),
        durations=np.ones(count * length, np.int64),
        offsets=length * np.arange(count + 1),
        first_points=np.zeros(count, np.int64),
    )


def condensed(blocks: StepChunk) -> StepChunk:
    """Return fewer blocks with the same pooled likelihood, longest first.

    Regular blocks of N steps enter only through their N by N scatter matrix, which N made-up
    columns reproduce.
    """
    n_dims, n_steps = blocks.steps.shape[1], blocks.lengths
    kept, is_regular = blocks.weights > 0, blocks.is_regular
    made_up = []
    for length, count in zip(
        *np.unique(n_steps[kept & is_regular], return_counts=True), strict=True
    ):
        if count <= 2 * -(-length // n_dims):
            continue
        members = np.flatnonzero(kept & is_regular & (n_steps == length))
        kept[members] = False
        group = blocks.take(members)
        rows = group.steps.reshape(count, length, n_dims) * np.sqrt(group.weights)[:, None, None]
        scatter = np.tensordot(rows, rows, axes=([0, 2], [0, 2]))
        made_up.append(with_scatter(scatter, group.weights.sum(), blocks))
    fewer = joined([blocks.take(np.flatnonzero(kept)), *made_up])
    return fewer.take(np.argsort(-fewer.lengths, kind="stable"))
