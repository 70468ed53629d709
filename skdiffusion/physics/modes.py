"""The modes of motion.

A mode has a size, ``motion`` (2 D dt^alpha), and perhaps a ``shape`` without units. To add one,
give it a row in ``MODES`` and its mean squared displacement in ``kernels.modes.mean_squares``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdiffusion.kernels.modes import CONFINED, FBM, mean_squares, step_variances
from skdiffusion.physics.camera import exposure_fraction


@dataclass(frozen=True)
class Shape:
    """The parameter that sets a mode apart from free diffusion."""

    name: str
    #: Its code in the kernels.
    code: int
    #: Maps 0 to 1 onto its whole range, in a way that suits a search.
    from_unit: Callable[[np.ndarray], np.ndarray]
    #: Where between 0 and 1 a search looks first.
    grid: tuple[float, ...]
    #: What users see is ``shape * motion**length_power``.
    length_power: float = 0.0
    #: Whether it is the exponent of time in ``motion``.
    is_exponent: bool = False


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
        return step_variances(self.shape.code, shapes.copy(), exposure_fraction(blur))

    def mean_squares(self, motion: float, shape: float, blur: float, n_lags: int) -> np.ndarray:
        """Return the blurred, noise-free MSD per axis at lags from 0 to ``n_lags``."""
        lags = np.arange(n_lags + 1.0)
        table = (lags - 2 * blur).clip(min=0)
        if self.shape is not None:
            mean_squares(self.shape.code, float(shape), exposure_fraction(blur), lags, table)
        return motion * table

    def to_physical(self, motion: Any, shape: Any, dt: float) -> dict[str, Any]:
        """Return D, and the shape under its own name, in the units of ``motion`` and ``dt``."""
        if self.shape is None:
            return {"diffusion": motion / (2 * dt)}
        return {
            "diffusion": motion / (2 * dt ** (shape if self.shape.is_exponent else 1)),
            self.shape.name: shape * np.abs(motion) ** self.shape.length_power,
        }

    def from_physical(self, diffusion: float, value: float, dt: float) -> tuple[float, float]:
        """Return the motion and the shape; the inverse of ``to_physical``."""
        if self.shape is None:
            return 2 * diffusion * dt, 1.0
        motion = 2 * diffusion * dt ** (value if self.shape.is_exponent else 1)
        return motion, (value / motion**self.shape.length_power if motion > 0 else 1.0)


def _box_size(unit: np.ndarray) -> np.ndarray:
    """Boxes from about 3,000 free steps wide, which is no box, to a quarter of one."""
    return 1 / (0.03 * np.expm1(4.9 * unit) + 3e-4)


def _exponent(unit: np.ndarray) -> np.ndarray:
    return 0.02 + 1.96 * unit


MODES = {
    mode.name: mode
    for mode in [
        Mode("immobile", moves=False),
        Mode("normal"),
        Mode(
            "confined",
            shape=Shape("confinement", CONFINED, _box_size, (0.03, 0.25, 0.45, 0.65), 0.5),
        ),
        Mode("fbm", shape=Shape("alpha", FBM, _exponent, (0.12, 0.3, 0.5, 0.8), is_exponent=True)),
    ]
}


def msd_from_covariances(covariances: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the MSD at lags 1 to ``n_lags`` of steps whose covariances end with those given."""
    lags, orders = np.arange(1, n_lags + 1)[:, None], np.arange(covariances.shape[-1])
    return covariances @ ((lags - orders).clip(min=0) * np.where(orders > 0, 2, 1)).T
