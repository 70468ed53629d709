"""Lone steps that are too long for any state, as when a tracker links two molecules.

Such a step says nothing about the state, and ends its memory. Its length r has a Pareto density
beyond the limit, which is the same in all states.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from skdiffusion.models.pieces import step_positions
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.runtime.chunks import Chunks

#: A mislink is so many times longer than all but this share of the steps. For free diffusion in
#: 2-D, that is ten root mean squares.
TIMES_LONGER, LONG_SHARE = 5, 0.01
_LOG_EDGES = np.linspace(-30, 30, 1201)  # of a step's length per frame, in typical steps
_NEIGHBOURS = 2  # on each side


def _speeds(chunk: StepChunk) -> np.ndarray:
    return np.sqrt(chunk.squares) / chunk.durations


def _histogram(chunk: StepChunk) -> np.ndarray:
    bins = np.exp(_LOG_EDGES[:-1]).searchsorted(_speeds(chunk))
    return np.bincount(bins, np.repeat(chunk.weights, chunk.lengths), len(_LOG_EDGES))


class Mislinks(NamedTuple):
    """The length per frame beyond which a lone step is a mislink, and the chance of one."""

    limit: float = np.inf
    probability: float = 0.0

    @classmethod
    def fit(cls, steps: Chunks) -> tuple[Self, float]:
        """Set the limit from all ``StepChunk``s; also return how many mislinks they hold."""
        counts = np.cumsum(steps.sum(_histogram))
        long = np.exp(_LOG_EDGES[counts.searchsorted((1 - LONG_SHARE + 1e-12) * counts[-1])])
        limit = float(TIMES_LONGER * max(long, 1))
        found = float(steps.sum(_count, cls(limit)))
        return cls(limit, (found + 0.5) / (counts[-1] + 1)), found

    def marks(self, chunk: StepChunk) -> np.ndarray:
        """Mark the mislinks. A jump and its return are two, but a run of long steps is motion."""
        speeds = _speeds(chunk)
        if not (is_beyond := speeds > self.limit).any():
            return is_beyond
        places, sums = np.arange(len(speeds)), np.append(0, np.cumsum(speeds > self.limit / 2.5))
        before = step_positions(chunk)
        after = np.repeat(chunk.lengths, chunk.lengths) - before - 1
        first, last = places - before.clip(max=_NEIGHBOURS), places + after.clip(max=_NEIGHBOURS)
        # A track whose steps are all long may be a fast molecule, however short it is.
        return is_beyond & (sums[last + 1] - sums[first] <= np.minimum(2, last - first))

    def log_densities(self, chunk: StepChunk, marks: np.ndarray) -> np.ndarray:
        """Return the log density of each track's marked steps."""
        logs, n_dims = np.zeros(len(marks)), chunk.steps.shape[1]
        log_sphere = np.log(2) + n_dims / 2 * np.log(np.pi) - gammaln(n_dims / 2)
        if marks.any():
            logs[marks] = np.log(self.probability * self.limit * chunk.durations[marks])
            logs[marks] -= log_sphere + (n_dims + 1) / 2 * np.log(chunk.squares[marks])
        return chunk.per_track(logs)


def _count(chunk: StepChunk, mislinks: Mislinks) -> float:
    return chunk.weights @ chunk.per_track(mislinks.marks(chunk))
