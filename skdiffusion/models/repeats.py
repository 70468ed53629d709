"""Positions that repeat exactly, which no measurement gives, are treated as missing frames."""

import numpy as np

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.runtime.chunks import TrackChunk


def _is_new(tracks: Trajectories) -> np.ndarray:
    """Mark the points that differ from the one before them."""
    is_new = np.ones(len(tracks.values), dtype=bool)
    is_new[1:] = (np.diff(tracks.values, axis=0) != 0).any(axis=1) | ~tracks._step_starts()[:-1]
    return is_new


def without_repeats(tracks: Trajectories) -> Trajectories:
    """Remove each point that is identical to the one before it."""
    kept = _is_new(tracks)
    offsets = offsets_from_lengths(kept)[tracks.positions.offsets]
    columns = tracks._per_point.items()
    return tracks._replace(
        **{name: Ragged.from_flat(column.values[kept], offsets) for name, column in columns}
    )


def thawed(chunk: TrackChunk) -> TrackChunk:
    """Return the chunk ``without_repeats``."""
    return chunk._replace(tracks=without_repeats(chunk.tracks))


def spread_over_repeats(results: Ragged, tracks: Trajectories, fallback: Ragged) -> Ragged:
    """Give each step of ``tracks`` the result of the step ``without_repeats`` that spans it.

    Repeats at the end of a track get its last result, and a track of nothing else ``fallback``.
    """
    moved = np.delete(_is_new(tracks), tracks.positions.offsets[:-1][tracks.lengths > 0])
    owners = fallback.owners
    rows = np.minimum(np.cumsum(moved) - moved, results.offsets[owners + 1] - 1)
    has_steps = results.lengths[owners] > 0
    values = fallback.values.copy()
    values[has_steps] = results.values[rows[has_steps]]
    return fallback.with_values(values)


def steps_with_repeats(tracks: Trajectories, owners: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the places in ``tracks`` of steps ``without_repeats``, or of the ends of tracks."""
    kept, offsets = _is_new(tracks), tracks.positions.offsets
    kept_offsets = offsets_from_lengths(kept)[offsets]
    rows = kept_offsets[owners] + steps
    is_end = rows == kept_offsets[owners + 1] - 1
    return np.where(
        is_end, tracks.lengths[owners] - 1, np.flatnonzero(kept)[rows] - offsets[owners]
    )
