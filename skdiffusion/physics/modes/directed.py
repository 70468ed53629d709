"""Free diffusion plus a constant velocity, which each track draws from a Gaussian.

With a root mean square speed v in d dimensions, the MSD per axis gains (v t)² / d.
"""

from typing import Any

import numpy as np

from skdiffusion.physics.modes.base import Shape
from skdiffusion.physics.quantities import Quantity

# Standard errors are taken along the logarithm of the shape, so a speed of 0 is a shape above 0.
_AT_REST = 0.01


class Velocity(Shape):
    """The squared drift per frame and axis over ``motion``, plus ``_AT_REST``."""

    quantity = Quantity("speed", "speed", length=1, time=-1, is_root=True)
    power = 1.0
    grid = (0.02, 0.2, 0.4, 0.6)

    def mean_squares(
        self, shapes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
    ) -> np.ndarray:
        """Add the two motions. Blur leaves a steady one unchanged."""
        diffusive = np.where(lags > 0, lags, exposure / 3)
        return diffusive + np.repeat(shapes - _AT_REST, np.diff(offsets)) * lags**2

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Go from no drift to one of a hundred free steps per frame."""
        return _AT_REST + 1e-3 * np.expm1(16 * unit)

    def ratio(self, shape: Any, n_dims: int) -> Any:
        """Return the squared speed over all axes."""
        return n_dims * (shape - _AT_REST)

    def from_ratio(self, ratio: Any, n_dims: int) -> Any:
        """Invert ``ratio``."""
        return ratio / n_dims + _AT_REST


SHAPE = Velocity()
