"""The first pass of every fit: size, scale and oddities of the data."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.steps import Steps, squared_lengths
from skdiffusion.models.repeats import thawed
from skdiffusion.runtime.chunks import Chunks, TrackChunk

# A grid this fine beside a typical step, or this few unchanged coordinates, does not matter.
_COARSE, _FEW = 0.02, 0.1


@dataclass(frozen=True)
class Survey:
    """Sums over tracks, weighted where they count tracks or steps. Surveys add up."""

    n_tracks: float  # that have a step
    n_steps: float
    n_moves: float  # steps that are not exactly zero
    axis_moves: np.ndarray  # for each axis, the steps that change it
    log_squares: float  # summed over the moves
    longest: int
    resolution: float  # the smallest change of a coordinate
    durations: np.ndarray  # every distinct one; with uneven times the extremes, in seconds
    #: Steps of zero in tracks that lie on a grid, and in tracks that clearly do not.
    zeros_on_grid: float
    zeros_off_grid: float
    log_grids: float  # the spacing of that grid, summed over the zeros on one
    steps_on_grid: float = 0.0  # in the tracks that have such zeros
    #: With uneven times, the sums of the waits' logarithms, of the waits, and of their squares.
    wait_sums: Any = 0.0

    @classmethod
    def of(cls, chunk: TrackChunk) -> Self:
        """Survey one chunk."""
        steps = Steps(chunk.tracks)
        moves, lengths, durations = steps.values, steps.lengths, steps.durations.values
        weights = np.repeat(chunk.weights, lengths)
        squares = squared_lengths(moves)
        moved, sizes = squares > 0, np.abs(moves if chunk.weights.all() else moves[weights > 0])
        frozen_or_rounded, grids, zeros = np.empty(0, int), np.empty(0), np.empty(0)
        if not moved.all():
            zeros = steps.durations.with_values(~moved).sums() * chunk.weights
            frozen_or_rounded = np.flatnonzero(zeros)
            grids, zeros = _grids(steps.displacements[frozen_or_rounded]), zeros[frozen_or_rounded]
        return cls(
            n_tracks=chunk.weights[lengths > 0].sum(),
            n_steps=weights.sum(),
            n_moves=(weights * moved).sum(),
            axis_moves=np.array([weights @ (axis != 0) for axis in moves.T]),
            log_squares=weights @ np.log(squares + ~moved),
            longest=lengths[chunk.weights > 0].max(initial=0),
            resolution=_smallest_positive(sizes),
            durations=distinct_durations(durations),
            wait_sums=np.dot([np.log(durations), durations, durations**2], weights)
            if chunk.tracks.has_uneven_times
            else 0.0,
            zeros_on_grid=zeros[grids > 0].sum(),
            zeros_off_grid=zeros[grids == 0].sum(),
            steps_on_grid=(chunk.weights * lengths)[frozen_or_rounded][grids > 0].sum(),
            log_grids=float(zeros[grids > 0] @ np.log(grids[grids > 0])),
        )

    def __add__(self, other: Self) -> Self:
        joins: dict[str, Any] = {"longest": max, "resolution": min, "durations": np.union1d}
        names = [field.name for field in fields(self)]
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in names}
        return type(self)(**{name: joins.get(name, np.add)(*pairs[name]) for name in names})

    @property
    def n_points(self) -> float:
        """Points of the tracks that have a step."""
        return self.n_steps + self.n_tracks

    @property
    def typical_wait(self) -> float:
        """The geometric mean of uneven waits, in seconds."""
        return float(np.exp(self.wait_sums[0] / self.n_steps))

    @property
    def stretch(self) -> float:
        """The mean length of the frame that a random moment falls in, in typical ones."""
        sums = self.wait_sums
        return sums[2] / sums[1] / self.typical_wait if np.ndim(sums) else 1.0

    @property
    def axes(self) -> np.ndarray:
        """The axes along which anything moves; all of them if nothing does."""
        return np.flatnonzero((self.axis_moves > 0) | (self.n_moves == 0))

    @property
    def scale(self) -> float:
        """A typical step per axis, which a few wild ones do not change."""
        if self.n_moves == 0:
            return 1.0
        return float(np.exp(self.log_squares / (2 * self.n_moves)) * np.sqrt(2 / len(self.axes)))

    @property
    def separates_noise(self) -> bool:
        """Whether the data can tell localisation error from motion."""
        return self.longest > 1 or len(self.durations) > 1

    @property
    def _zeros_are_on_grids(self) -> bool:
        # A few odd tracks must not set the error of all. Their zeros then count as repeats.
        are_few = 0 < self.steps_on_grid < _FEW * self.n_steps
        return self.zeros_on_grid > self.zeros_off_grid and not (are_few and self._is_fine)

    @property
    def _is_fine(self) -> bool:
        return self.resolution < 0.1 * np.exp(self.log_grids / self.zeros_on_grid)

    @property
    def grid(self) -> float:
        """The spacing to which positions are rounded, even if some tracks' are not."""
        if self._zeros_are_on_grids:
            return float(np.exp(self.log_grids / self.zeros_on_grid))
        return self.resolution

    @property
    def is_rounded(self) -> bool:
        """Whether positions lie on a coarse grid: without one, n moves get as small as 1 / n."""
        unchanged = 1 - self.axis_moves[self.axes].mean() / self.n_steps
        if not self.n_moves or unchanged <= _COARSE:
            return False
        return self._zeros_are_on_grids or self.grid / self.scale > max(_COARSE, 20 / self.n_moves)

    @property
    def is_frozen(self) -> bool:
        """Whether positions repeat exactly far more often than rounding can explain."""
        if self.n_moves in (0, self.n_steps) or self.is_rounded or self._zeros_are_on_grids:
            return False
        grid = self.resolution / self.scale
        by_chance = self.n_moves * grid ** len(self.axes) * (grid > 20 / self.n_moves)
        return self.n_steps - self.n_moves > 10 * by_chance

    def noise_floor(self, scale: float) -> float:
        """Return the least error variance, in units of ``scale``, that the data allow.

        A step of exactly zero would otherwise give a state of zero width an infinite likelihood.
        """
        if self.n_moves == 0:
            return 1e-24
        has_zeros = self.is_rounded or self.n_moves < self.n_steps
        return has_zeros * (self.grid / scale) ** 2 / 12

    def check(self, n_samples: int, n_points: int) -> None:
        """Refuse data without steps, and warn of what the fit does about oddities."""
        if self.longest == 0:
            width = " (n_features=1)" if n_points == n_samples else ""
            raise ValueError(
                f"None of the {n_samples} tracks has a step{width}: a fit needs a track of at "
                "least two points. Check the tracking, or filter with X.filter(min_length=2) "
                "before splitting the data."
            )
        if len(self.axes) < len(self.axis_moves):
            warn(
                DataWarning(
                    f"Nothing moves along {len(self.axis_moves) - len(self.axes)} of the "
                    f"{len(self.axis_moves)} axes, so the motion is fitted in {len(self.axes)}-D.",
                    "n_dims",
                )
            )
        if self.n_moves == 0:
            warn(
                DataWarning(
                    "All tracks consist of identical positions. Check the columns that were read.",
                    "columns",
                )
            )
        elif self.is_rounded:
            warn(
                DataWarning(
                    "Many successive positions are identical, as if rounded to a grid of "
                    f"{self.grid:.3g}. No state is allowed to be narrower than that rounding. "
                    "Export positions with sub-pixel precision if you can."
                )
            )


def _smallest_positive(sizes: np.ndarray) -> float:
    return sizes.min(initial=np.inf) or sizes[sizes > 0].min(initial=np.inf)


def distinct_durations(durations: np.ndarray) -> np.ndarray:
    """Return each number of frames that occurs, or the shortest and longest of uneven waits."""
    if durations.dtype.kind == "f":
        return np.unique([durations.min(), durations.max()]) if len(durations) else durations
    if durations.max(initial=0) == 1:
        return np.ones(1, np.int64)
    return np.union1d(durations[durations > 1], np.ones(int((durations == 1).any()), np.int64))


def _grids(moves: Ragged) -> np.ndarray:
    """Return each track's smallest change if all others are its multiples, and else 0.

    It is NaN where a track has too few changes to tell.
    """
    sizes, owners = np.abs(moves.values), moves.owners
    smallest = np.full(len(moves), np.inf)
    np.minimum.at(smallest, owners, np.where(sizes > 0, sizes, np.inf).min(axis=1))
    multiples = sizes / smallest[owners, None]
    # The slack is for a grid that was written with few decimals.
    misses = (np.abs(multiples - multiples.round()) > 0.05).any(axis=1)
    n_misses, n_changes = (moves.with_values(x).sums() for x in (misses, (sizes > 0).sum(axis=1)))
    return np.where(n_changes < 3, np.nan, np.where(n_misses == 0, smallest, 0))


def screen(chunks: Chunks, earlier: Survey | None = None) -> tuple[Chunks, Survey, bool]:
    """Survey ``TrackChunk``s, first taking out frozen positions; tell whether there were any.

    The survey of ``earlier`` batches helps to judge a small one.
    """
    survey = chunks.sum(Survey.of)
    if survey.n_moves == survey.n_steps or not (survey + earlier if earlier else survey).is_frozen:
        return chunks, survey, False
    warn(
        DataWarning(
            f"{survey.n_steps - survey.n_moves:g} of {survey.n_steps:g} steps join identical "
            "positions, which no measurement gives: frames may be repeated, or the tracker may "
            "have held a spot. The repeats are treated as missing frames."
        )
    )
    chunks = chunks.transform(thawed)
    return chunks, chunks.sum(Survey.of), True
