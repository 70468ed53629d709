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


class Draft(NamedTuple):
    """A model's numbers, for a stack of parameters along a first axis of each array."""

    numbers: Numbers
    moves: Moves
    nodes: Nodes
    #: (duration, move, state): the share of a step's time that each state takes; without a stack.
    occupancy: np.ndarray
    #: (move, state): the states that the move is sure to pass through.
    visited: np.ndarray


#: Takes stacked values, which may be complex, and the distinct durations of steps, from 1.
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
        return cls(numbers, Numbers(*slopes), *draft[1:], durations)

    @property
    def n_ages(self) -> int:
        """Ages of a track that have tables of their own."""
        return self.numbers.end.shape[1]

    def without_slopes(self) -> Self:
        """Return tables for which the filter finds no gradient."""
        return replace(self, slopes=Numbers(*(np.empty((*x.shape, 0)) for x in self.numbers)))

    def blind(self) -> Self:
        """Return tables under which steps of zero are standard normal, whatever the branch."""
        _, covariances, _, variances, _, noise = self.numbers
        changes = {
            "covariances": 0 * covariances,
            "variances": np.ones_like(variances),
            "noise": 0 * noise,
        }
        return replace(self.without_slopes(), numbers=self.numbers._replace(**changes))
