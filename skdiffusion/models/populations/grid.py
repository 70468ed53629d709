"""The likelihood of tracks on a fixed grid of motion and noise."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, softmax

from skdiffusion.containers.ragged import offsets_from_lengths
from skdiffusion.kernels.spectrum import grid_counts, relative_runs
from skdiffusion.kernels.tridiagonal import grid_log_likelihoods
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.runtime.chunks import Chunks

# In units of a typical step: 2 D dt at ten values per decade, and the localisation error.
_MOTIONS = np.logspace(-4, 5.3, 94)
_USUAL_SIZE = 64  # of the grid, unless some tracks are faster
ERRORS = np.append(0, np.geomspace(0.04, 1.25, 15))
# The share of a track's likelihood that the fit may leave out, in the worst case.
_LARGEST_LOSS, _FEW_TRACKS = 1e-5, 10_000
_BATCH = 256  # tracks whose full-precision likelihoods are held at once


class Grid(NamedTuple):
    """The motion and the noise of every point of the grid."""

    motion: np.ndarray
    noise: np.ndarray
    blur: float

    def batches(self, chunk: StepChunk, tracks: np.ndarray) -> Any:
        """Yield the log-likelihoods of ``tracks``, some at a time."""
        points = self.motion.copy(), self.noise.copy()  # read-only ones would be compiled anew
        for batch in np.array_split(tracks, len(tracks) // _BATCH + 1):
            yield grid_log_likelihoods(*chunk.take(batch).arrays, self.blur, *points)


class GridLikelihoods(NamedTuple):
    """Each track's likelihood, relative to its best, on the run of grid points where it matters."""

    relative: np.ndarray  # in single precision, end to end
    offsets: np.ndarray
    firsts: np.ndarray  # the grid point at which each run begins
    tops: np.ndarray
    weights: np.ndarray
    n_steps: np.ndarray

    @classmethod
    def of(cls, chunk: StepChunk, grid: Grid, n_tracks: float) -> Self:
        """Evaluate the tracks that count in a fit to ``n_tracks`` in all."""
        # At the optimum, each of N tracks has at least 1 / N of its best point's likelihood.
        negligible = np.log(max(n_tracks, _FEW_TRACKS) / _LARGEST_LOSS)
        tracks = np.flatnonzero(chunk.weights > 0)
        parts = (relative_runs(table, negligible) for table in grid.batches(chunk, tracks))
        relative, sizes, firsts, tops = map(np.hstack, zip(*parts, strict=True))
        offsets = offsets_from_lengths(sizes)
        return cls(relative, offsets, firsts, tops, chunk.weights[tracks], chunk.lengths[tracks])

    def counts(self, grid_weights: np.ndarray, of_steps: bool) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and the tracks or steps that each point receives."""
        weights = self.weights * self.n_steps if of_steps else self.weights
        sums = np.zeros(len(grid_weights))
        value = grid_counts(self.relative, self.offsets, self.firsts, grid_weights, weights, sums)
        return value + (weights * self.tops).sum(), sums * grid_weights


def grid_posteriors(chunk: StepChunk, grid: Grid, weights: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each track's posterior, summed in equal groups of consecutive points."""
    batches = (
        softmax(values + np.log(weights), axis=1)
        .reshape(len(values), n_groups, len(weights) // n_groups)
        .sum(axis=2)
        for values in grid.batches(chunk, np.arange(len(chunk.weights)))
    )
    return np.vstack(list(batches))


def grid_means(chunk: StepChunk, grid: Grid, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each track's posterior mean of a value per group; NaN without a step."""
    means = grid_posteriors(chunk, grid, weights, len(values)) @ values
    return np.where(chunk.lengths > 0, means, np.nan)


def grid_scores(chunk: StepChunk, grid: Grid, weights: np.ndarray) -> np.ndarray:
    """Return each track's log density in the data's units."""
    totals = [
        logsumexp(values + np.log(weights / weights.sum()), axis=1)
        for values in grid.batches(chunk, np.arange(len(chunk.weights)))
    ]
    return np.where(chunk.lengths > 0, chunk.in_data_units(np.hstack(totals)), 0.0)


def default_motions(steps: Chunks) -> np.ndarray:
    """Reach twice as high as the tracks that hold all but a thousandth of the steps."""
    counts = steps.sum(_steps_by_motion).cumsum()
    return _MOTIONS[: max(_USUAL_SIZE, np.searchsorted(counts, 0.999 * counts[-1]) + 4)]


def _steps_by_motion(chunk: StepChunk) -> np.ndarray:
    motions = chunk.per_track(chunk.squares / chunk.durations) / np.maximum(chunk.sizes, 1)
    weights = chunk.weights * chunk.lengths
    return np.bincount(np.searchsorted(_MOTIONS, motions), weights, len(_MOTIONS) + 1)
