"""The likelihood of free diffusion with blur and noise, in time linear in the track length.

Per axis, the steps have the covariance ``motion * B + noise * A``, where ``motion`` is 2 D dt and
``noise`` multiplies each point's error variance. Both matrices are tridiagonal:
``sine_spectra`` diagonalises them where that is possible, and ``tridiagonal`` factorises any.

Scaling both parameters scales the covariance, so derivatives in that direction are known in closed
form. Only those across it, along ``(-noise, motion)``, are computed, here called slope and bend.
"""

from skdiffusion.kernels.compile import kernel
from skdiffusion.kernels.elementary import LOG_TWO_PI


@kernel
def terms_of(
    motion: float,
    noise: float,
    size: float,
    log_det: tuple[float, float, float],
    chi_square: tuple[float, float, float],
) -> tuple[float, ...]:
    """Return the nine terms of ``kernels.mixture`` from each part's value, slope and bend."""
    norm = 1 / (motion * motion + noise * noise)
    along, across = motion * norm, noise * norm
    radial = 0.5 * (chi_square[0] - size)
    sideways = -0.5 * (log_det[1] + chi_square[1])
    observed = _unrotated(
        along,
        across,
        chi_square[0] - 0.5 * size,
        -0.5 * log_det[1] - chi_square[1],
        0.5 * (log_det[2] + chi_square[2]),
    )
    expected = _unrotated(along, across, 0.5 * size, 0.5 * log_det[1], -0.5 * log_det[2])
    return (
        -0.5 * (size * LOG_TWO_PI + log_det[0] + chi_square[0]),
        along * radial - across * sideways,
        across * radial + along * sideways,
        *observed,
        *expected,
    )


@kernel
def _unrotated(
    along: float, across: float, first: float, cross: float, second: float
) -> tuple[float, float, float]:
    """Turn the triangle of an information matrix back to the axes of motion and noise."""
    square, mixed, other = along * along, along * across, across * across
    return (
        square * first - 2 * mixed * cross + other * second,
        mixed * (first - second) + (square - other) * cross,
        other * first + 2 * mixed * cross + square * second,
    )
