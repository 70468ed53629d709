"""What the camera does to a track: motion blur and loss from the focal slab."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

FULL_EXPOSURE_BLUR = 1 / 6


def blur_coefficient(exposure: float, dt: float) -> float:
    """Return the ``blur`` argument of the estimators for a shutter that opens once per frame.

    Parameters
    ----------
    exposure : float
        Time for which the sample is lit in each frame, in seconds.
    dt : float
        Frame interval in seconds.

    Returns
    -------
    float
        The motion blur coefficient, ``exposure / (6 * dt)``.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Eq. 6.

    Examples
    --------
    >>> from skdiffusion import blur_coefficient
    >>> round(blur_coefficient(0.006, dt=0.01), 3)
    0.1
    """
    if not (0 < dt < np.inf and 0 <= exposure <= dt * (1 + 1e-6)):
        raise ValueError(
            f"The exposure ({exposure:g}) must lie between 0 and the frame interval ({dt:g}), "
            "which must be positive. Give both in seconds."
        )
    return min(exposure / dt, 1.0) / 6


def check_blur(blur: float) -> float:
    """Return a blur coefficient that some shutter can have."""
    if not (isinstance(blur, int | float | np.number) and 0 <= blur <= 0.25):
        raise ValueError(
            f"blur must lie between 0 and 1/4, not {blur!r}. "
            "blur_coefficient(exposure, dt) computes it."
        )
    return float(blur)


def exposure_fraction(blur: float) -> float:
    """Return the fraction of the frame for which a plain shutter with this blur is open."""
    if blur > FULL_EXPOSURE_BLUR * 1.001:  # 0.1667 means 1/6
        raise ValueError(
            "Modes other than free diffusion need a shutter that opens once per frame, so blur "
            f"must be at most 1/6, not {blur:g}."
        )
    return min(6 * blur, 1.0)


def still_in_focus(diffusion: ArrayLike, dt: float, focal_depth: float) -> np.ndarray:
    """Return the share of the molecules in a slab that are in it one frame later."""
    spread = np.sqrt(4 * np.maximum(diffusion, 0) * dt) / focal_depth
    ratio = 1 / np.maximum(spread, 1e-20)
    return erf(ratio) + np.expm1(-(ratio**2)) / (ratio * np.sqrt(np.pi))


def correct_defocalization(
    fractions: np.ndarray, diffusion: np.ndarray, dt: float, focal_depth: float | None
) -> np.ndarray:
    """Turn fractions of observed steps into fractions of molecules, if the depth is known."""
    if focal_depth is None:
        return fractions
    corrected = fractions / still_in_focus(diffusion, dt, focal_depth)
    return corrected / corrected.sum()
