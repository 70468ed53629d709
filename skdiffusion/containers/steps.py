"""What the transformers return: views of tracks as steps, bins and averaged squares."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.ragged import Ragged, SampleSequence, offsets_from_lengths, run_indices
from skdiffusion.containers.trajectories import Trajectories


def squared_lengths(vectors: np.ndarray) -> np.ndarray:
    """Return the squared length of each row. With few columns, this beats a sum along rows."""
    squares = np.zeros(len(vectors))
    for axis in vectors.T:
        squares += axis * axis
    return squares


class Steps(SampleSequence):
    """The displacements of each track. They keep their tracks, so nothing is differenced twice.

    Attributes
    ----------
    tracks : Trajectories
        The tracks, with their errors and units.
    displacements : Ragged
        An ``(n_steps, n_dims)`` array per track.
    durations : Ragged
        The length of each step in frames: more than 1 across a gap. With uneven times, in seconds.
    bin_size : int or None
        Steps per piece, if ``TrackBinner`` has marked pieces.
    """

    _settings: tuple[str, ...] = ("bin_size",)

    def __init__(self, tracks: Trajectories, bin_size: int | None = None) -> None:
        self.tracks = tracks
        self.bin_size = bin_size

    @cached_property
    def displacements(self) -> Ragged:
        """An ``(n_steps, n_dims)`` array per track."""
        return self._differences(self.tracks.positions)

    @cached_property
    def durations(self) -> Ragged:
        """The length of each step in frames, or in seconds if the times are uneven."""
        tracks = self.tracks
        return self._differences(tracks.times if tracks.has_uneven_times else tracks.frames)

    @property
    def pieces(self) -> Ragged:
        """For each step, the number of its piece within the track."""
        lengths = self.durations.lengths
        position = run_indices(np.zeros_like(lengths), lengths)
        size = self.bin_size or max(len(position), 1)
        return self.durations.with_values(position // size)

    def _differences(self, points: Ragged) -> Ragged:
        within = self.tracks._step_starts()[:-1]
        values = np.diff(points.values, axis=0).compress(within, axis=0)
        return Ragged.from_flat(values, offsets_from_lengths(np.maximum(points.lengths - 1, 0)))

    @property
    def _entries(self) -> Ragged:
        return self.displacements

    def _viewing(self, tracks: Trajectories) -> Self:
        view = copy.copy(self)
        vars(view).clear()
        vars(view).update({name: getattr(self, name) for name in self._settings}, tracks=tracks)
        return view

    def _take(self, indices: np.ndarray) -> Self:
        return self._viewing(self.tracks._take(indices))

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        for name in cls._settings:
            if len({getattr(part, name) for part in parts}) > 1:
                raise ValueError(f"Cannot join steps that differ in {name}.")
        return parts[0]._viewing(Trajectories._concatenate([part.tracks for part in parts]))

    def __len__(self) -> int:
        return len(self.tracks)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.tracks!r})"


class AveragedSteps(Steps):
    """Squared steps, averaged over every full window of ``2 * half_width + 1`` one-frame steps.

    Its entries are the averages; ``displacements`` are the steps that they came from.
    """

    _settings = ("bin_size", "half_width")

    def __init__(self, tracks: Trajectories, half_width: int, bin_size: int | None = None) -> None:
        require_frames(tracks, "Averaging steps", "only steps of one duration are alike")
        super().__init__(tracks, bin_size)
        self.half_width = half_width

    @cached_property
    def _entries(self) -> Ragged:
        width = 2 * self.half_width + 1
        squares = squared_lengths(self.displacements.values)
        if len(squares) < width:
            return Ragged.from_flat(np.empty(0), np.zeros(len(self) + 1, dtype=np.int64))
        # NaN spoils exactly those windows that hold a step across a gap.
        squares[self.durations.values > 1] = np.nan
        means = np.convolve(squares, np.full(width, 1 / width), mode="valid")
        owners = self.displacements.owners
        full = (owners[: len(means)] == owners[width - 1 :]) & ~np.isnan(means)
        counts = np.bincount(owners[: len(means)][full], minlength=len(self))
        return Ragged.from_flat(means[full], offsets_from_lengths(counts))
