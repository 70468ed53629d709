"""Mean squared displacements per axis, averaged over two exposures, with 2 D dt^alpha set to 1.

``exposure`` is the fraction of the frame for which the shutter is open.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel

_NEGLIGIBLE = 38.0  # exp(-38) is below rounding


@kernel
def _power_law(lag: float, alpha: float, exposure: float) -> float:
    """Average |t|^alpha over two exposures that are ``lag`` frames apart, or over one if 0."""
    norm = (alpha + 1) * (alpha + 2)
    if lag == 0:
        return 2 * exposure**alpha / norm
    ratio = exposure / lag
    if ratio > 0.3:
        factor = ((1 + ratio) ** (alpha + 2) + (1 - ratio) ** (alpha + 2) - 2) / (norm * ratio**2)
    else:  # the closed form cancels; sum its binomial series
        factor, term, order = 1.0, 1.0, 0
        while abs(term) > 1e-17:
            term *= ratio**2 * (alpha - order) * (alpha - order - 1) / ((order + 3) * (order + 4))
            factor += term
            order += 2
    return lag**alpha * factor


@kernel
def _confined(size: float, exposure: float, lags: np.ndarray, out: np.ndarray) -> None:
    """Average the MSD in a box of side ``size`` over exposures, for ``lags`` rising from 0."""
    # Until a molecule can have met both walls, the MSD is t - c t^1.5 to rounding. After that,
    # its series over the modes of the box needs few terms, however large the box is.
    walls = 4 / 3 * math.sqrt(2 / math.pi) / size
    early = 0
    while early < len(lags) and lags[early] + exposure < size * size / (2 * _NEGLIGIBLE):
        free = lags[early] if early else exposure / 3
        out[early] = free - walls * _power_law(lags[early], 1.5, exposure)
        early += 1
    out[early:] = size * size / 6
    for k in range(1, 400, 2):
        amplitude = 16 * size * size / (math.pi * k) ** 4
        rate = (math.pi * k / size) ** 2 / 2
        decay = rate * exposure
        mean = -math.expm1(-decay) / decay if decay > 0 else 1.0
        if early == 0:
            small = 1 - decay / 3 + decay**2 / 12 - decay**3 / 60
            out[0] -= amplitude * (2 * (1 - mean) / decay if decay > 1e-3 else small)
        for index in range(max(early, 1), len(lags)):
            exponent = rate * (lags[index] - exposure)
            if exponent > _NEGLIGIBLE:
                break
            out[index] -= amplitude * mean * mean * math.exp(-exponent)
        if early > 1 and (early == len(lags) or rate * (lags[early] - exposure) > _NEGLIGIBLE):
            break


@kernel
def confined_mean_squares(
    sizes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
) -> np.ndarray:
    """Return the MSD for each size of box, at its own run of ``lags``."""
    out = np.empty(len(lags))
    for run in range(len(sizes)):
        first, stop = offsets[run], offsets[run + 1]
        _confined(sizes[run], exposure, lags[first:stop], out[first:stop])
    return out


@kernel
def power_law_mean_squares(
    exponents: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
) -> np.ndarray:
    """Return the MSD for each exponent, at its own run of ``lags``."""
    out = np.empty(len(lags))
    for run in range(len(exponents)):
        for index in range(offsets[run], offsets[run + 1]):
            out[index] = _power_law(lags[index], exponents[run], exposure)
    return out
