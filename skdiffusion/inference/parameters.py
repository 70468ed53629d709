"""A model's parameters, declared once by name.

Models pass their parameters around as ``Values``. Only an optimiser sees them as one vector, which
a ``ParameterSpace`` packs, unpacks and bounds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.inference.optimize import Bounds
from skdiffusion.physics.quantities import Quantity

Values = dict[str, np.ndarray]


class Transform(NamedTuple):
    """A rising map from a parameter to the coordinate in which it is searched, and back."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


LINEAR = Transform(np.asarray, np.asarray)
LOG = Transform(np.log, np.exp)


def log_above(knee: float) -> Transform:
    """Return a scale that is logarithmic, but linear below ``knee`` so that it reaches zero."""
    return Transform(partial(_bend, knee), partial(_unbend, knee))


def _bend(knee: float, value: Any) -> Any:
    return np.log1p(value / knee)


def _unbend(knee: float, coordinate: Any) -> Any:
    return knee * np.expm1(coordinate)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model. Its limits and its start are in the model's own units."""

    name: str
    #: The result that reports it, under whose name users give it in ``init`` and ``fixed``.
    quantity: Quantity | None = None
    #: 0 for one value, 1 for one per component, 2 for one per pair of different components.
    rank: int = 0
    transform: Transform = LINEAR
    lower: float = -np.inf
    upper: float = np.inf
    start: float = 0.0
    #: The shape of each value, if it is not a single number.
    size: tuple[int, ...] = ()
    #: Whether it is measured from the first component's, which is then no parameter.
    is_relative: bool = False
    #: Whether the components are numbered by it, in rising order.
    is_sorted: bool = False

    def entries(self, n_components: int) -> np.ndarray:
        """Return an array of the parameter's shape that marks the entries which count."""
        marks = np.ones((n_components,) * self.rank + self.size, dtype=bool)
        if self.rank == 2:
            np.fill_diagonal(marks, False)
        elif self.is_relative:
            marks[0] = False
        return marks


class ParameterSpace:
    """The parameters of a model with so many components, laid out as one vector.

    An entry of ``fixed`` that is not NaN has equal bounds. With ``by_component``, each component's
    parameters stand together, as the mixtures' kernel needs.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        n_components: int = 1,
        fixed: Mapping[str, np.ndarray] | None = None,
        by_component: bool = False,
    ) -> None:
        self.parameters, self.n_components = tuple(parameters), n_components
        self._entries = {item.name: item.entries(n_components) for item in parameters}
        #: Where each parameter's entries stand in the vector.
        self.slots: dict[str, slice] = {}
        self.size = 0
        for number, (name, marks) in enumerate(self._entries.items()):
            block = slice(self.size, self.size + int(marks.sum()))
            self.slots[name] = slice(number, None, len(parameters)) if by_component else block
            self.size = block.stop
        limits = {item.name: self._limits(item, fixed or {}) for item in parameters}
        self._lower = {name: lower for name, (lower, _) in limits.items()}
        self._upper = {name: upper for name, (_, upper) in limits.items()}
        self.bounds = Bounds(self.pack(self._lower), self.pack(self._upper))

    def _limits(self, item: Parameter, fixed: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        given = np.broadcast_to(fixed.get(item.name, np.nan), self._entries[item.name].shape)
        given = np.where(given == 0, max(item.lower, 0), given)  # 0 may have no logarithm
        lower, upper = (np.where(np.isnan(given), end, given) for end in (item.lower, item.upper))
        if item.is_sorted:  # a free component may not pass a fixed one, and so renumber it
            return np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
        return lower, upper

    @property
    def start(self) -> Values:
        """The declared start."""
        return {
            item.name: np.full(self._entries[item.name].shape, item.start)
            for item in self.parameters
        }

    def flatten(self, arrays: Mapping[str, Any]) -> np.ndarray:
        """Lay out arrays that are shaped like the parameters, such as slopes, as one vector."""
        vector = np.empty(self.size)
        for name, marks in self._entries.items():
            vector[self.slots[name]] = np.broadcast_to(arrays[name], marks.shape)[marks]
        return vector

    def split(self, vector: np.ndarray) -> Values:
        """Invert ``flatten``, for one vector or a stack. Entries that do not count are 0."""
        return {name: self._shaped(name, vector[..., slots]) for name, slots in self.slots.items()}

    def _shaped(self, name: str, entries: np.ndarray) -> np.ndarray:
        marks, stack = self._entries[name], entries.shape[:-1]
        if entries.shape[-1] == marks.size:
            return entries.reshape(stack + marks.shape)
        array = np.zeros(stack + marks.shape, dtype=entries.dtype)
        array[..., marks] = entries
        return array

    def pack(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the coordinates of the nearest values within the bounds."""
        return self.flatten(
            {
                item.name: item.transform.forward(
                    np.clip(values[item.name], self._lower[item.name], self._upper[item.name])
                )
                for item in self.parameters
            }
        )

    def unpack(self, vector: np.ndarray) -> Values:
        """Return the values at one vector of coordinates, or at a stack of them."""
        return {
            item.name: self._shaped(
                item.name, item.transform.inverse(vector[..., self.slots[item.name]])
            )
            for item in self.parameters
        }


def take_components(parameters: Sequence[Parameter], values: Values, order: Any) -> Values:
    """Return copies of the values of the given components. One shared by all stays as it is."""
    ranks = {item.name: item.rank for item in parameters}
    return {
        name: np.array(value)[np.ix_(*[order] * ranks.get(name, np.ndim(value)))]
        if np.ndim(value)
        else value
        for name, value in values.items()
    }


def overridden(values: Values, *layers: Mapping[str, np.ndarray]) -> Values:
    """Replace values by those entries of each layer in turn that are not NaN."""
    for layer in layers:
        values = values | {
            name: np.where(np.isnan(given), values.get(name, np.nan), given)
            for name, given in layer.items()
        }
    return values
