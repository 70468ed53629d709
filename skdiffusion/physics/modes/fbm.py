"""Fractional Brownian motion, whose MSD per axis is 2 D t^alpha."""

from typing import Any

import numpy as np

from skdiffusion.kernels.mean_squares import power_law_mean_squares
from skdiffusion.physics.modes.base import Shape
from skdiffusion.physics.quantities import Quantity

_LARGEST_LOGIT_VARIANCE = 2.5


class Exponent(Shape):
    """The exponent alpha."""

    quantity = Quantity("alpha", "α")
    grid = (0.12, 0.3, 0.5, 0.8)

    def mean_squares(
        self, shapes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
    ) -> np.ndarray:
        """Average t^alpha."""
        return power_law_mean_squares(shapes, lags, offsets, exposure)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Stop just short of 0 and 2, where the covariance is singular."""
        return 0.02 + 1.96 * unit

    def check(self, value: float) -> None:
        """Refuse an exponent that no such motion has."""
        if not 0 < value < 2:
            raise ValueError(f"alpha must lie between 0 and 2, not {value:g}.")

    def time_exponent(self, shape: Any) -> Any:
        """Return alpha."""
        return shape


SHAPE = Exponent()


def logit_variance(alpha: Any, variance: Any) -> Any:
    """Return the variance of logit(alpha / 2) between molecules, given about that of alpha.

    It levels off before the molecules would pile up at 0 and 2.
    """
    plain = variance / (alpha * (1 - alpha / 2)) ** 2
    return plain / np.sqrt(1 + (plain / _LARGEST_LOGIT_VARIANCE) ** 2)
