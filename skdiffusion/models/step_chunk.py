"""Chunks of tracks as the kernels take them: plain arrays of scaled steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.containers.steps import Steps, squared_lengths
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.runtime.chunks import TrackChunk


class Recipe(NamedTuple):
    """How positions become steps. A fit keeps it, to treat later data in the same way."""

    axes: np.ndarray
    scale: float
    per_point: bool = False
    #: The seconds in a unit of duration, for tracks with uneven times.
    interval: float = 1.0
    #: Whether all tracks are taken by their times, even if those lie on a grid.
    is_uneven: bool = False

    def durations(self, tracks: Trajectories) -> np.ndarray:
        """Return the durations of the steps: whole frames, or else floats."""
        if self.is_uneven and not tracks.has_uneven_times:
            if tracks.dt is None:
                return Steps(tracks).durations.values.astype(float)
            tracks = tracks._with_uneven_times()
        durations = Steps(tracks).durations.values
        return durations / self.interval if tracks.has_uneven_times else durations.copy()

    def moving(self, values: np.ndarray) -> np.ndarray:
        """Return the columns of the axes that move; tracks may already lack the others."""
        return values if values.shape[1] == len(self.axes) else values.take(self.axes, axis=1)


@dataclass(frozen=True)
class StepChunk:
    """The steps of consecutive tracks, in units of ``scale``.

    Tracks without steps are kept with a weight of zero, so that results line up.
    """

    first: int
    weights: np.ndarray
    scale: float
    steps: np.ndarray  # (n_steps, n_dims)
    #: In frames. Floats mark uneven times, where each point has a frame as long as its wait.
    durations: np.ndarray
    offsets: np.ndarray
    variances: np.ndarray  # (n_points, 1 or n_dims); no rows unless errors are per point
    first_points: np.ndarray  # each track's first row of variances

    @classmethod
    def of(cls, chunk: TrackChunk, recipe: Recipe) -> Self:
        """Prepare one chunk."""
        view = Steps(chunk.tracks)
        moves = recipe.moving(view.values)
        if moves is not view.values and np.count_nonzero(moves) < np.count_nonzero(view.values):
            raise ValueError(
                "These tracks move along an axis that was constant in the fitted ones. "
                "Fit tracks of the same dimension."
            )
        return cls(
            first=chunk.first,
            weights=chunk.weights * (view.lengths > 0),
            scale=recipe.scale,
            steps=moves / recipe.scale,
            durations=recipe.durations(chunk.tracks),
            offsets=view.displacements.offsets.copy(),
            variances=_variances(chunk, recipe) if recipe.per_point else np.empty((0, 1)),
            first_points=chunk.tracks.positions.offsets[:-1].copy(),
        )

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of the kernels."""
        return self.steps, self.durations, self.offsets, self.variances, self.first_points

    @cached_property
    def lengths(self) -> np.ndarray:
        """Steps in each track."""
        return np.diff(self.offsets)

    @property
    def is_uneven(self) -> bool:
        """Whether the times lie on no grid."""
        return self.durations.dtype.kind == "f"

    @property
    def later_waits(self) -> np.ndarray:
        """The wait after each step's second point. A track's last point reuses the one before."""
        later, lasts = np.roll(self.durations, -1), self.offsets[1:][self.lengths > 0] - 1
        later[lasts] = self.durations[lasts]
        return later

    @cached_property
    def spans(self) -> np.ndarray:
        """Frames from the first point of each track to its last."""
        return np.diff(offsets_from_lengths(self.durations)[self.offsets])

    @property
    def sizes(self) -> np.ndarray:
        """Numbers in each track: steps times dimensions."""
        return self.lengths * self.steps.shape[1]

    @cached_property
    def squares(self) -> np.ndarray:
        """Squared length of each step."""
        return squared_lengths(self.steps)

    @property
    def is_regular(self) -> np.ndarray:
        """Mark the tracks that have neither gaps, uneven times nor errors of their own."""
        return (self.per_track(self.durations > 1) == 0) & (
            len(self.variances) == 0 and not self.is_uneven
        )

    @property
    def mean_variances(self) -> np.ndarray:
        """The error variance that a ``noise`` of 1 stands for in each track."""
        if not len(self.variances):
            return np.ones(len(self.weights))
        counts = (self.lengths + 1) * (self.lengths > 0)
        own = self.variances[run_indices(self.first_points, counts)].mean(axis=1)
        return Ragged.from_flat(own, offsets_from_lengths(counts)).sums() / np.maximum(counts, 1)

    def per_track(self, values: np.ndarray) -> np.ndarray:
        """Sum per-step values over each track."""
        return self.ragged(values).sums()

    def ragged(self, values: np.ndarray) -> Ragged:
        """Cut per-step values into tracks."""
        return Ragged.from_flat(values, self.offsets)

    def in_data_units(self, log_density: np.ndarray) -> np.ndarray:
        """Convert each track's log density from scaled steps to the data's own."""
        return log_density - self.sizes * np.log(self.scale)

    def take(self, tracks: np.ndarray) -> Self:
        """Return the given tracks."""
        lengths = self.lengths[tracks]
        rows = run_indices(self.offsets[tracks], lengths)
        return replace(
            self,
            weights=self.weights[tracks],
            steps=self.steps.take(rows, axis=0),
            durations=self.durations[rows],
            offsets=offsets_from_lengths(lengths),
            first_points=self.first_points[tracks],
        )


def joined(chunks: list[StepChunk]) -> StepChunk:
    """Return the tracks of several chunks as one."""
    starts = offsets_from_lengths([len(chunk.variances) for chunk in chunks])
    arrays = {
        name: np.concatenate([getattr(chunk, name) for chunk in chunks])
        for name in ("weights", "steps", "durations", "variances", "lengths", "first_points")
    }
    arrays["first_points"] += np.repeat(starts[:-1], [len(chunk.weights) for chunk in chunks])
    offsets = offsets_from_lengths(arrays.pop("lengths"))
    return StepChunk(chunks[0].first, scale=chunks[0].scale, offsets=offsets, **arrays)


def _variances(chunk: TrackChunk, recipe: Recipe) -> np.ndarray:
    tracks = chunk.tracks
    if tracks.errors is None:
        raise ValueError(
            "localization_error='per_point' needs tracks with errors. Give errors= to "
            "Trajectories or from_dataframe, or use localization_error='fit'."
        )
    errors = tracks.errors.values
    errors = errors[:, None] if errors.ndim == 1 else recipe.moving(errors)
    owners = tracks.errors.owners
    unknown = ~np.isfinite(errors).all(axis=1) & (tracks.lengths > 1)[owners]
    if unknown.any():
        point = unknown.argmax()
        raise ValueError(
            f"Track {tracks.ids[owners[point]]} has no finite error at frame "
            f"{tracks.frames.values[point]}. Remove that point, or use localization_error='fit'."
        )
    return (errors / recipe.scale) ** 2


def resampled(chunk: Any, seed: int) -> Any:
    """Give the tracks of a chunk the random weights of a Bayesian bootstrap.

    Unlike drawing with replacement, this needs no word from other chunks and never empties one.
    """
    generator = np.random.default_rng([seed, chunk.first])
    return replace(chunk, weights=generator.gamma(chunk.weights))
