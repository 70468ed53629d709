"""A model, worked out as the numbers that the branch filter takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skdiffusion.inference.optimize import IMAGINARY_STEP
from skdiffusion.inference.parameters import ParameterSpace, Values
from skdiffusion.kernels.branch_filter import Moves, Numbers
from skdiffusion.models.filtering.nodes import Nodes

_LOGARITHMIC = ("start", "weights", "end")
# Between these, a chance of switching is off by under 0.005 (rate * wait)²; variances are exact.
_WAITS_PER_OCTAVE = 4


def tabulated(durations: np.ndarray) -> np.ndarray:
    """Return the durations that need tables: all numbers of frames, or a grid of uneven waits."""
    if durations.dtype.kind != "f":
        return np.union1d(durations[durations > 1], [1])
    ends = np.log2([durations.min(initial=1), durations.max(initial=1)]) * _WAITS_PER_OCTAVE
    return 2 ** (np.arange(np.floor(ends[0]), np.floor(ends[1]) + 2) / _WAITS_PER_OCTAVE)


def frame_numbers(chances: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Join chances (stack, wait, branch) and moments (stack, variant, wait, branch, 3)."""
    chances = np.broadcast_to(chances[:, None, ..., None], (*moments.shape[:-1], 1))
    return np.concatenate([chances, moments], axis=-1).reshape(*moments.shape[:3], -1)


class Draft(NamedTuple):
    """A model's numbers, for a stack of parameters along a first axis of each array."""

    numbers: Numbers
    moves: Moves
    nodes: Nodes
    #: (duration, move, state): the share of a step's time that each state takes; without a stack.
    #: With uneven times it has two rows, for the shares of the waits after a step's two points.
    occupancy: np.ndarray
    #: (move, state): the states that the move is sure to pass through.
    visited: np.ndarray


#: Takes stacked values, which may be complex, and the ``tabulated`` durations.
Model = Callable[[Values, np.ndarray], Draft]


@dataclass(frozen=True)
class Tables:
    """A kind of step is one of the ``durations`` at an age of its track, if ages differ."""

    numbers: Numbers
    slopes: Numbers
    moves: Moves
    nodes: Nodes
    occupancy: np.ndarray
    visited: np.ndarray
    durations: np.ndarray

    @classmethod
    def of(cls, model: Model, values: Values, durations: np.ndarray) -> Self:
        """Work out the numbers alone."""
        draft = model({name: np.asarray(x)[None] for name, x in values.items()}, durations)
        numbers = Numbers(*(np.array(part[0], float, order="C") for part in draft.numbers))
        slopes = Numbers(*(np.empty((*part.shape, 0)) for part in numbers))
        return cls(numbers, slopes, *draft[1:], durations)

    @classmethod
    def with_slopes(
        cls, model: Model, space: ParameterSpace, vector: np.ndarray, durations: np.ndarray
    ) -> Self:
        """Also differentiate by each coordinate, with an imaginary step."""
        rows = vector + 1j * IMAGINARY_STEP * np.eye(space.size)
        draft = model(space.unpack(rows), durations)
        numbers = Numbers(*(np.array(part[0].real, float, order="C") for part in draft.numbers))
        slopes = []
        for name, part, value in zip(Numbers._fields, draft.numbers, numbers, strict=True):
            unit = IMAGINARY_STEP * (value + 1e-150 if name in _LOGARITHMIC else 1)
            slope = np.empty((*value.shape, space.size))
            np.moveaxis(slope, -1, 0)[:] = part.imag / unit
            slopes.append(slope)
        slopes[-1] = np.ascontiguousarray(slopes[-1].swapaxes(-1, -2))
        return cls(numbers, Numbers(*slopes), *draft[1:], durations)

    @property
    def n_ages(self) -> int:
        """Ages of a track that have tables of their own."""
        return self.numbers.end.shape[1]

    @property
    def has_gap(self) -> np.ndarray:
        """Mark the kinds of step that skip frames. Uneven times have one kind, which does not."""
        if self.numbers.frames.size:
            return np.zeros(1, dtype=bool)
        return np.tile(self.durations > 1, self.n_ages)

    def without_slopes(self) -> Self:
        """Return tables for which the filter finds no gradient."""
        return replace(self, slopes=Numbers(*(np.empty((*x.shape, 0)) for x in self.numbers)))

    def blind(self) -> Self:
        """Return tables under which steps of zero are standard normal, whatever the branch."""
        _, covariances, _, variances, _, noise, _ = self.numbers
        changes = {
            "covariances": 0 * covariances,
            "variances": np.ones_like(variances),
            "noise": 0 * noise,
        }
        return replace(self.without_slopes(), numbers=self.numbers._replace(**changes))
