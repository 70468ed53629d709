"""The first pass of every fit: size, scale and oddities of the data."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from skdiffusion.containers.notices import warn
from skdiffusion.containers.steps import Steps
from skdiffusion.estimators.chunks import TrackChunk

# Positions count as rounded if at least this share of the coordinates do not change in a step.
_ROUNDED_SHARE = 0.02


@dataclass(frozen=True)
class Survey:
    """Sums over tracks, weighted where they count tracks or steps. Surveys add up.

    A track is *still* if it has steps and all of them are exactly zero. Arrays of two entries
    count the other tracks first and the still ones second.
    """

    track_counts: np.ndarray
    step_counts: np.ndarray
    zero_steps: float  # in tracks that are not still
    axis_moves: np.ndarray  # for each axis, the steps that change it
    log_squares: float  # sum over the steps that are not zero
    longest: int
    resolution: float  # the smallest change of a coordinate
    durations: np.ndarray  # every distinct one

    @classmethod
    def of(cls, chunk: TrackChunk) -> Self:
        """Survey one chunk."""
        steps = Steps(chunk.tracks)
        moves, lengths = steps.values, steps.lengths
        squares = np.einsum("ij,ij->i", moves, moves)
        weights = np.repeat(chunk.weights, lengths)
        still = steps.displacements.with_values(squares).sums() == 0
        moved = squares > 0
        sizes = np.abs(moves[weights > 0] if not chunk.weights.all() else moves)
        durations = steps.durations.values
        step_counts = np.bincount(still, chunk.weights * lengths, 2)
        return cls(
            track_counts=np.bincount(still, chunk.weights * (lengths > 0), 2),
            step_counts=step_counts,
            zero_steps=max(weights[~moved].sum() - step_counts[1], 0.0),
            axis_moves=np.array([weights[axis != 0].sum() for axis in moves.T]),
            log_squares=(weights[moved] * np.log(squares[moved])).sum(),
            longest=lengths[chunk.weights > 0].max(initial=0),
            resolution=sizes.min(initial=np.inf, where=sizes > 0),
            durations=np.union1d(durations[durations > 1], durations[durations == 1][:1]),
        )

    def __add__(self, other: Self) -> Self:
        joins = {"longest": max, "resolution": min, "durations": np.union1d}
        names = [field.name for field in fields(self)]
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in names}
        return type(self)(**{name: joins.get(name, np.add)(*pairs[name]) for name in names})  # type: ignore[operator]

    @property
    def axes(self) -> np.ndarray:
        """The axes along which anything moves; all of them if nothing does."""
        return np.flatnonzero((self.axis_moves > 0) | (not self.axis_moves.any()))

    @property
    def scale(self) -> float:
        """A typical step per axis, which a few wild ones do not change."""
        n_moves = self.step_counts[0] - self.zero_steps
        if n_moves <= 0:
            return 1.0
        return float(np.exp(self.log_squares / (2 * n_moves)) * np.sqrt(2 / len(self.axes)))

    @property
    def is_rounded(self) -> bool:
        """Whether positions repeat so often that they must lie on a grid."""
        unchanged = self.step_counts[0] - self.axis_moves[self.axes].mean()
        return bool(unchanged > max(_ROUNDED_SHARE * self.step_counts[0], 1))

    @property
    def keeps_still_tracks(self) -> bool:
        """On a grid a still track is a slow one; elsewhere it is an artefact."""
        return self.is_rounded or self.track_counts[0] == 0

    @property
    def n_tracks(self) -> float:
        """Tracks with a step that enter the fit."""
        return float(self.track_counts[0] + self.keeps_still_tracks * self.track_counts[1])

    @property
    def n_steps(self) -> float:
        """Steps that enter the fit."""
        return float(self.step_counts[0] + self.keeps_still_tracks * self.step_counts[1])

    @property
    def n_points(self) -> float:
        """Points that enter the fit."""
        return self.n_steps + self.n_tracks

    @property
    def separates_noise(self) -> bool:
        """Whether the data can tell localisation error from motion."""
        return self.longest > 1 or len(self.durations) > 1

    def noise_floor(self, scale: float) -> float:
        """Return the least error variance, in units of ``scale``, that the data allow.

        A step of exactly zero would otherwise give a state of zero width an infinite likelihood.
        """
        if self.track_counts[0] == 0:
            return 1e-24
        if self.zero_steps == 0 and not self.is_rounded:
            return 0.0
        floor = max(self.resolution**2 / 12, 1e-3 * self.is_rounded * self.scale**2)
        return floor / scale**2

    def check(self, n_samples: int, n_points: int) -> None:
        """Refuse data without steps, and warn of what the fit does about oddities."""
        if self.longest == 0:
            width = " (n_features=1)" if n_points == n_samples else ""
            raise ValueError(
                f"None of the {n_samples} tracks has a step{width}: a fit needs a track of at "
                "least two points. Check the tracking, or filter with X.filter(min_length=2) "
                "before splitting the data."
            )
        messages = []
        if len(self.axes) < len(self.axis_moves):
            messages.append(
                f"Nothing moves along {len(self.axis_moves) - len(self.axes)} of the "
                f"{len(self.axis_moves)} axes, so the motion is fitted in {len(self.axes)}-D."
            )
        if self.track_counts[0] == 0:
            messages.append("All tracks consist of identical positions. Check the columns read.")
        elif self.is_rounded:
            messages.append(
                "Many successive positions are identical, as if rounded to a grid (the smallest "
                f"step is {self.resolution:.3g}). No state is allowed to be narrower than that "
                "rounding. Export positions with sub-pixel precision if you can."
            )
        elif self.track_counts[1]:
            messages.append(
                f"{self.track_counts[1]:g} track(s) consist of identical positions, which no "
                "measured motion does. They are left out of the fit, but still get predictions."
            )
        for message in messages:
            warn(message)
