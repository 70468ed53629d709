"""What a family of models must offer to the search for its number of components."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.inference.given import Given
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Parameter, ParameterSpace, Values, take_components

if TYPE_CHECKING:
    from skdiffusion.inference.selection import Search


class Problem(ABC):
    """A family of models with any number of components, and the data to fit them to."""

    parameters: tuple[Parameter, ...]
    n_observations: float
    #: What turns the log-likelihood of the scaled data into that of the user's.
    log_jacobian: float = 0.0
    #: Iterations in which a start must show its promise.
    trial_iterations = 10
    #: A gain in log-likelihood too small to change which starts are the most promising.
    trial_tol = 0.0
    #: A superfluous component converges slowly. From ``large_data`` observations on, it is dropped
    #: unless it reaches a quarter of the required gain within this many iterations.
    screening_iterations = 30
    large_data = 200_000
    #: Sizes tried beyond the best one so far.
    patience = 1
    #: Whether each component's parameters stand together in the vector.
    by_component = False
    #: Why ``criteria`` may rule a model out, as the user is told.
    why_ineligible = "one of them lasts under two frames or bins"
    #: Whether a size that is ruled out, but fits better, counts as the best one for ``patience``.
    looks_past_ineligible = False
    given = Given()

    @abstractmethod
    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run to the nearest optimum."""

    @abstractmethod
    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Propose starts with one component more than ``smaller``, or with one."""

    @abstractmethod
    def duplicated(self, smaller: Values) -> Values:
        """Return the same model, written with one component more."""

    @cached_property
    def _spaces(self) -> dict[int, ParameterSpace]:
        return {}

    def space(self, n_components: int) -> ParameterSpace:
        """Return the parameters of a model of this size."""
        if n_components not in self._spaces:
            self._spaces[n_components] = ParameterSpace(
                self.parameters, n_components, self.given.fixed, self.by_component
            )
        return self._spaces[n_components]

    def space_of(self, values: Values) -> ParameterSpace:
        """Return the parameters of the model that has these values."""
        return self.space(next(len(values[item.name]) for item in self.parameters if item.rank))

    def use(self, given: Given) -> None:
        """Start from, and hold, the given values from now on."""
        self.given = given
        self._spaces.clear()

    def with_parameters(self, parameters: tuple[Parameter, ...]) -> Self:
        """Return the same problem with other declarations, such as narrower limits."""
        other = copy(self)
        other.parameters, other._spaces = parameters, {}
        return other

    def renumbered(self, values: Values) -> Values:
        """Sort the components, and the values given for them alike."""
        order = self._order(values)
        fixed = take_components(self.parameters, self.given.fixed, order)
        if any(
            not np.array_equal(value, self.given.fixed[name], equal_nan=True)
            for name, value in fixed.items()
        ):
            message = (
                f"The components ended in the order {order.tolist()} and were sorted, so the fixed "
                "values now stand at other places. Give them in that order, or start from init."
            )
            warn(ModelWarning(message, "fixed"))
            self.use(Given(fixed=fixed))
        return take_components(self.parameters, values, order)

    def _order(self, values: Values) -> np.ndarray:
        key = next(values[item.name] for item in self.parameters if item.is_sorted)
        return np.argsort(key, kind="stable")

    def n_parameters(self, n_components: int) -> int:
        """Count the free parameters."""
        return int(self.space(n_components).bounds.free.sum())

    def reductions(self, larger: Values) -> list[Values]:
        """Propose starts with one component fewer, for split-and-merge moves."""
        return []

    def improve(self, best: Optimum, search: "Search") -> Optimum:
        """Try to leave a local optimum in some other way."""
        return best

    def log_likelihood(self, fit: Optimum[Values]) -> float:
        """Return the log-likelihood by which sizes are compared, in the user's units."""
        return fit.value + self.log_jacobian

    def criteria(self, optimum: Optimum, row: dict[str, float]) -> dict[str, float]:
        """Return further columns for the selection table; ``eligible`` can rule a size out."""
        return {}
