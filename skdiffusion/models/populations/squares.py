"""The values that a gamma mixture is fitted to, in chunks that may live on workers."""

from typing import NamedTuple

import numpy as np

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.runtime.chunks import Chunks, TrackChunk


class ValueChunk(NamedTuple):
    """Values that count, their weights, and whether each one's track holds nothing but zeros."""

    values: np.ndarray
    weights: np.ndarray
    is_still: np.ndarray

    @classmethod
    def of(cls, data: Ragged, sample_weight: np.ndarray) -> "ValueChunk":
        """Give each value the weight of its track."""
        weights = np.repeat(sample_weight, data.lengths)
        is_still = np.repeat(data.sums() == 0, data.lengths)
        counts = weights > 0
        return cls(data.values[counts].astype(float), weights[counts], is_still[counts])


def squares_per_frame(steps: Steps) -> Ragged:
    """Return each squared step over the frames that it spans."""
    return steps.durations.with_values((steps.values**2).sum(1) / steps.durations.values)


def squares_of(chunk: TrackChunk, half_width: int | None) -> ValueChunk:
    """Return the squared steps of a chunk, averaged unless ``half_width`` is None."""
    if half_width is None:
        return ValueChunk.of(squares_per_frame(Steps(chunk.tracks)), chunk.weights)
    return ValueChunk.of(AveragedSteps(chunk.tracks, half_width)._entries, chunk.weights)


def count_positive(chunk: ValueChunk) -> int:
    """Count the values of a chunk that a gamma distribution can give."""
    return int(np.count_nonzero(chunk.values))


def without_zeros(chunks: Chunks) -> tuple[Chunks, float, bool]:
    """Read zeros, which no gamma distribution gives, as less than can be resolved.

    Returns the chunks, the value that stands for zero, and whether the zeros were left out
    instead, as they are if they only fill whole tracks.
    """
    smallest, n_zeros, n_still = np.transpose(chunks.map(_find_zeros))
    if smallest.min() == np.inf:
        raise ValueError(
            "There is no positive value to fit. Averaging needs gap-free runs of "
            "2 * half_width + 1 steps: lower half_width if the tracks are shorter."
        )
    stand_in, was_frozen = smallest.min() / 2, bool(0 < n_zeros.sum() == n_still.sum())
    if n_zeros.any():
        fate = "left out with their tracks" if was_frozen else "taken as half the smallest"
        warn(DataWarning(f"{int(n_zeros.sum())} values are exactly zero; they are {fate}."))
        chunks = chunks.transform(_replace_zeros, stand_in, was_frozen)
    return chunks, stand_in, was_frozen


def _find_zeros(chunk: ValueChunk) -> tuple[float, int, int]:
    positive = chunk.values > 0
    return chunk.values.min(where=positive, initial=np.inf), (~positive).sum(), chunk.is_still.sum()


def _replace_zeros(chunk: ValueChunk, stand_in: float, leave_out: bool) -> ValueChunk:
    if leave_out:
        return ValueChunk(*(column[~chunk.is_still] for column in chunk))
    return chunk._replace(values=np.maximum(chunk.values, stand_in))
