"""Tracks cut into pieces that a likelihood treats as independent."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skdiffusion.containers.ragged import Ragged, even_pieces, offsets_from_lengths, run_indices
from skdiffusion.models.step_chunk import StepChunk


@dataclass(frozen=True)
class Pieces:
    """``chunk`` holds each piece as a track of its own; ``tracks`` is what was cut."""

    chunk: StepChunk
    tracks: StepChunk
    offsets: np.ndarray  # each track's first piece

    @classmethod
    def cut(cls, tracks: StepChunk, begins: np.ndarray) -> Self:
        """Begin a piece at each step that is marked, and at the first of each track."""
        begins = begins.copy()
        begins[tracks.offsets[:-1][tracks.lengths > 0]] = True
        starts = np.flatnonzero(begins)
        offsets = np.searchsorted(starts, tracks.offsets)
        owners = np.repeat(np.arange(len(tracks.weights)), np.diff(offsets))
        chunk = replace(
            tracks,
            weights=tracks.weights[owners],
            offsets=np.append(starts, len(begins)),
            first_points=tracks.first_points[owners] + starts - tracks.offsets[owners],
        )
        return cls(chunk, tracks, offsets)

    @classmethod
    def of_size(cls, tracks: StepChunk, size: int | None) -> Self:
        """Cut into pieces of ``size`` steps, or not at all."""
        positions = step_positions(tracks)
        return cls.cut(tracks, positions % size == 0 if size else positions == 0)

    @property
    def counts(self) -> np.ndarray:
        """Pieces in each track."""
        return np.diff(self.offsets)

    def per_track(self, values: np.ndarray) -> np.ndarray:
        """Sum per-piece values over each track."""
        return Ragged.from_flat(values, self.offsets).sums()

    def per_step(self, values: np.ndarray) -> Ragged:
        """Give each step the value of its piece."""
        return self.tracks.ragged(np.repeat(values, self.chunk.lengths, axis=0))


def overlapping_pieces(chunk: StepChunk, size: int, lead: int) -> tuple[StepChunk, np.ndarray]:
    """Write tracks of over ``2 * size`` steps as pieces; also return where each step came from.

    Each piece but the first begins ``lead`` steps early, and that lead is added once more with a
    negative weight. The log-likelihood is then that of each piece given the steps before it.
    """
    owners, starts, stops = even_pieces(chunk.lengths, chunk.lengths // size)
    later = np.flatnonzero(starts)
    signs = np.repeat([1, -1], [len(owners), len(later)])
    owners, stops = np.append(owners, owners[later]), np.append(stops, starts[later])
    starts = np.maximum(np.append(starts, starts[later]) - lead, 0)
    rows = run_indices(chunk.offsets[owners] + starts, stops - starts)
    pieces = replace(
        chunk,
        steps=chunk.steps[rows],
        durations=chunk.durations[rows],
        weights=signs * chunk.weights[owners],
        offsets=offsets_from_lengths(stops - starts),
        first_points=chunk.first_points[owners] + starts,
    )
    return pieces, rows


def step_positions(chunk: StepChunk) -> np.ndarray:
    """Return the place of each step within its track."""
    return run_indices(np.zeros_like(chunk.lengths), chunk.lengths)
