"""The quantities that fits report: their names, labels and units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_POWERS = {1: "", 2: "²"}


class Scales(NamedTuple):
    """The length and the time that a model counts as 1, in the user's units."""

    length: float
    time: float


@dataclass(frozen=True)
class Quantity:
    """A result, stored as ``name_``, whose unit is a power of length times a power of time."""

    name: str
    label: str
    length: int = 0
    time: int = 0
    #: What the model's number is multiplied by, besides the scales.
    factor: float = 1.0
    #: Whether the model works with its square.
    is_root: bool = False

    def _size(self, scales: Scales) -> float:
        size = self.factor * scales.length**self.length * scales.time**self.time
        return size**2 if self.is_root else size

    def to_user(self, value: Any, scales: Scales) -> Any:
        """Convert a model's number to the user's units."""
        converted = value * self._size(scales)
        return np.sqrt(converted) if self.is_root else converted

    def to_model(self, value: Any, scales: Scales) -> np.ndarray:
        """Invert ``to_user``."""
        return np.asarray(value, dtype=float) ** (1 + self.is_root) / self._size(scales)

    def error_to_user(self, value: Any, error: Any, scales: Scales) -> Any:
        """Convert the standard error of a model's number."""
        size = self._size(scales)
        return error_of_root(value * size, error * size) if self.is_root else error * size

    def unit(self, length: str, time: str) -> str | None:
        """Spell the unit, given those of length and time; None if there is none."""
        above = length + _POWERS[self.length] if self.length else time * (self.time > 0)
        return f"{above or 1}/{time}" if self.time < 0 else above or None


def error_of_root(variance: Any, variance_error: Any) -> Any:
    """Return the standard error of a square root, which stays finite at zero."""
    return variance_error / np.maximum(2 * np.sqrt(variance), np.sqrt(variance_error) + 1e-300)


#: Models work with the variance that a frame adds per axis, 2 D dt, and call it ``motion``.
DIFFUSION = Quantity("diffusion", "D", length=2, time=-1, factor=0.5)
#: Models work with its square, and call that ``noise``.
LOCALIZATION_ERROR = Quantity("localization_error", "localisation error", length=1, is_root=True)
WEIGHTS = Quantity("weights", "fraction of tracks")
RATES = Quantity("rates", "rate", time=-1)
TRANSMAT = Quantity("transmat", "transition probability")
