"""What the camera does to a track: motion blur."""

import numpy as np

FULL_EXPOSURE_BLUR = 1 / 6
_ROUNDED_FULL_BLUR = 1.001 / 6  # 0.1667 means 1/6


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


def check_uneven_blur(blur: float) -> None:
    """Refuse an exposure that would outlast the wait for the next point."""
    if blur > _ROUNDED_FULL_BLUR:
        raise ValueError(
            "With uneven times, a point is exposed for 6 * blur of the wait that follows it, so "
            f"blur must be at most 1/6, not {blur:g}."
        )


def exposure_fraction(blur: float) -> float:
    """Return the fraction of the frame for which a plain shutter with this blur is open."""
    if blur > _ROUNDED_FULL_BLUR:
        raise ValueError(
            "Modes other than free diffusion need a shutter that opens once per frame, so blur "
            f"must be at most 1/6, not {blur:g}."
        )
    return min(6 * blur, 1.0)
