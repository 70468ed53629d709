"""What a mode of motion is: a size, ``motion`` (2 D dt^alpha), and perhaps a ``shape``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.quantities import DIFFUSION, Quantity


class Shape(ABC):
    """The positive number without a unit that sets a mode apart from free diffusion.

    The model's value of the ``quantity`` that users see is ``ratio(shape) * motion**power``.
    """

    quantity: Quantity
    power = 0.0
    #: Where between 0 and 1 a search looks first.
    grid: tuple[float, ...]

    @property
    def name(self) -> str:
        """The name of the result."""
        return self.quantity.name

    @abstractmethod
    def mean_squares(
        self, shapes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
    ) -> np.ndarray:
        """Return the MSD per axis at a ``motion`` of 1, averaged over two exposures.

        ``lags[offsets[i]:offsets[i + 1]]`` rise from 0, are in frames, and have ``shapes[i]``.
        The value at lag 0 is subtracted from the others afterwards.
        """

    @abstractmethod
    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Map 0 to 1 onto all shapes, in a way that suits a search."""

    def check(self, value: float) -> None:  # noqa: B027
        """Refuse a given value that is not negative, but still impossible."""

    def ratio(self, shape: Any, n_dims: int) -> Any:
        """Return the reported value at a ``motion`` of 1."""
        return shape

    def from_ratio(self, ratio: Any, n_dims: int) -> Any:
        """Invert ``ratio``."""
        return ratio

    def time_exponent(self, shape: Any) -> Any:
        """Return the power of time in the unit of D."""
        return 1


@dataclass(frozen=True)
class Mode:
    """A kind of motion."""

    name: str
    moves: bool = True
    shape: Shape | None = None

    @property
    def n_parameters(self) -> int:
        """Parameters besides the localisation error."""
        return self.moves + (self.shape is not None)

    def step_variance(self, shapes: np.ndarray, blur: float) -> np.ndarray:
        """Return the variance of a blurred one-frame step at a ``motion`` of 1."""
        if self.shape is None:
            return np.full(len(shapes), 1 - 2 * blur)
        distinct = shapes.copy() if (shapes != shapes[:1]).any() else shapes[:1].copy()
        offsets = np.arange(0, 2 * len(distinct) + 1, 2)
        lags = np.arange(2 * len(distinct)) % 2.0
        table = self.shape.mean_squares(distinct, lags, offsets, exposure_fraction(blur))
        return (table[1::2] - table[::2]) * np.ones(len(shapes))

    def mean_squares(self, motion: float, shape: float, blur: float, n_lags: int) -> np.ndarray:
        """Return the blurred, noise-free MSD per axis at lags from 0 to ``n_lags``."""
        lags, offsets = np.arange(n_lags + 1.0), np.array([0, n_lags + 1])
        if self.shape is None:
            return motion * (lags - 2 * blur).clip(min=0)
        shapes = np.array([shape], dtype=float)
        table = self.shape.mean_squares(shapes, lags, offsets, exposure_fraction(blur))
        return motion * (table - table[0])

    def per_frame(self, shape: Any, dt: float) -> Any:
        """Return ``motion`` over 2 D dt, which differs from 1 if D is per a power of time."""
        return dt ** (self.shape.time_exponent(shape) - 1.0) if self.shape else 1.0

    def results(self, motion: Any, shape: Any, dt: float, n_dims: int) -> dict[Quantity, Any]:
        """Return the model's values of D and of what else the mode reports."""
        results = {DIFFUSION: motion / self.per_frame(shape, dt)}
        if self.shape:
            ratio = self.shape.ratio(shape, n_dims)
            results[self.shape.quantity] = ratio * np.abs(motion) ** self.shape.power
        return results

    def from_results(self, diffusion: Any, value: Any, dt: float, n_dims: int) -> tuple[Any, Any]:
        """Return the motion and the shape; the inverse of ``results``."""
        if self.shape is None:
            return diffusion, 1.0
        if not self.shape.power:
            shape = self.shape.from_ratio(value, n_dims)
            return diffusion * self.per_frame(shape, dt), shape
        motion = max(diffusion, 1e-14 * value ** (1 / self.shape.power))
        ratio = value / motion**self.shape.power if motion > 0 else 1.0
        return motion, self.shape.from_ratio(ratio, n_dims)
