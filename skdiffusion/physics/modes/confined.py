"""Diffusion in a box with reflecting walls."""

import numpy as np

from skdiffusion.kernels.mean_squares import confined_mean_squares
from skdiffusion.physics.modes.base import Shape
from skdiffusion.physics.quantities import Quantity


class Box(Shape):
    """The side of the box, in free steps."""

    quantity = Quantity("confinement", "confinement", length=1)
    power = 0.5
    grid = (0.03, 0.25, 0.45, 0.65)

    def mean_squares(
        self, shapes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
    ) -> np.ndarray:
        """Sum the modes of the box."""
        return confined_mean_squares(shapes, lags, offsets, exposure)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Go from about 3,000 free steps, which is no box, to a quarter of one."""
        return 1 / (0.03 * np.expm1(4.9 * unit) + 3e-4)

    def check(self, value: float) -> None:
        """Refuse a box without room."""
        if value == 0:
            raise ValueError("confinement must be above 0. Use model='immobile'.")


SHAPE = Box()
