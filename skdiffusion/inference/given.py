"""Values that users give to parameters, to start from or to hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.physics.quantities import Scales


@dataclass(frozen=True)
class Given:
    """Values by parameter, in the model's units. NaN leaves an entry open."""

    init: Values = field(default_factory=dict)
    fixed: Values = field(default_factory=dict)

    @property
    def n_components(self) -> int | None:
        """The number of components that the values imply, if any do."""
        values = [*self.init.values(), *self.fixed.values()]
        sizes = {len(value) for value in values if value.ndim}
        if len(sizes) > 1:
            raise ValueError(
                f"The given values describe {' and '.join(map(str, sorted(sizes)))} components. "
                "Give each the same number, with NaN for what is left open."
            )
        return sizes.pop() if sizes else None

    def shared(self) -> "Given":
        """Return only the values that hold for any number of components."""
        init, fixed = (
            {name: value for name, value in values.items() if not value.ndim}
            for values in (self.init, self.fixed)
        )
        return Given(init, fixed)


def read_values(
    parameters: Sequence[Parameter], given: Any, scales: Scales, argument: str
) -> Values:
    """Validate a user's dict, keyed by results in the user's units, and convert it."""
    known = {item.quantity.name: (item, item.quantity) for item in parameters if item.quantity}
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict with keys among {list(known)}, not {given!r}.")
    values = {}
    for key, entry in given.items():
        if key not in known:
            raise ValueError(
                f"{argument} names {key!r}, which is no parameter of this model. With these "
                f"settings it has {', '.join(map(repr, known))}."
            )
        item, quantity = known[key]
        value = quantity.to_model(_checked(entry, item, f"{argument}[{key!r}]"), scales)
        if item.is_sorted and (np.diff(value[~np.isnan(value)]) < 0).any():
            raise ValueError(f"States are numbered by rising {key}, so sort {argument} that way.")
        values[item.name] = value
    return values


def _checked(entry: Any, item: Parameter, name: str) -> np.ndarray:
    expected = ["one number", "one number, or one per component", "a square matrix"][item.rank]
    try:
        value = np.array(entry, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {expected}, not {entry!r}.") from None
    if item.rank == 0 and value.size == 1:
        value = value.reshape(())
    if value.ndim not in (0, item.rank) or len(set(value.shape)) > 1 or not value.size:
        raise ValueError(f"{name} must be {expected}, not of shape {value.shape}.")
    if value.ndim == 2:  # a diagonal follows from the rest
        np.fill_diagonal(value, np.nan)
    if ((value < 0) & (value < item.lower)).any() or np.isinf(value).any():
        raise ValueError(f"{name} must be finite and not negative, or NaN to leave it open.")
    return value
