"""Mean squared displacements per axis, averaged over two exposures, with 2 D dt^alpha set to 1.

``exposure`` is the fraction of the frame for which the shutter is open.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place

_NEGLIGIBLE = 38.0  # exp(-38) is below rounding
_N_TERMS = 14  # of the binomial series, enough for a ratio of 0.3
_MOST_MODES = 400
# The sums of k^-6 and of k^-8 over the odd numbers, from each on.
_TAILS = np.cumsum(np.arange(9999.0, 0, -2) ** [[-6], [-8]], axis=1)[:, :-_MOST_MODES:-1].copy()


@kernel_in_place
def _power_law(
    lags: np.ndarray, alpha: float, exposure: float, series: np.ndarray, out: np.ndarray
) -> None:
    """Average |t|^alpha over two exposures that are each lag apart, or over one at a lag of 0.

    With r = exposure / lag, that is lag^alpha ((1 + r)^(alpha + 2) + (1 - r)^(alpha + 2) - 2) /
    ((alpha + 1) (alpha + 2) r^2). It cancels for a small r, where its binomial series is summed.
    """
    norm, coefficient = (alpha + 1) * (alpha + 2), 1.0
    for term in range(len(series)):
        order = 2 * term
        coefficient *= (alpha - order) * (alpha - order - 1) / ((order + 3) * (order + 4))
        series[term] = coefficient
    for index in range(len(lags)):
        if lags[index] == 0:
            out[index] = 2 * exposure**alpha / norm
            continue
        ratio = exposure / lags[index]
        square, factor = ratio * ratio, 0.0
        if ratio > 0.3:
            factor = ((1 + ratio) ** (alpha + 2) + (1 - ratio) ** (alpha + 2) - 2) / (norm * square)
        else:
            for term in range(len(series) - 1 if ratio > 0.04 else 4, -1, -1):
                factor = (factor + series[term]) * square
            factor += 1
        out[index] = lags[index] ** alpha * factor


@kernel_in_place
def _confined(
    size: float, exposure: float, lags: np.ndarray, series: np.ndarray, out: np.ndarray
) -> None:
    """Average the MSD in a box of side ``size`` over exposures, for ``lags`` rising from 0."""
    # Until a molecule can have met both walls, the MSD is t - c t^1.5 to rounding. After that,
    # its series over the modes of the box needs few terms, however large the box is.
    walls = 4 / 3 * math.sqrt(2 / math.pi) / size
    early = 0
    while early < len(lags) and lags[early] + exposure < size * size / (2 * _NEGLIGIBLE):
        early += 1
    if early:
        _power_law(lags[:early], 1.5, exposure, series, out)
    for index in range(len(lags)):
        free = lags[index] if index else exposure / 3
        out[index] = free - walls * out[index] if index < early else size * size / 6
    first = max(early, 1)
    # Where the exposures of two frames touch, no mode has time to decay between them.
    touches = first < len(lags) and lags[first] == exposure
    apart = lags[first + touches] - exposure if first + touches < len(lags) else np.inf
    for k in range(1, _MOST_MODES, 2):
        amplitude = 16 * size * size / (math.pi * k) ** 4
        rate = (math.pi * k / size) ** 2 / 2
        decay = rate * exposure
        if decay > _NEGLIGIBLE and rate * apart > _NEGLIGIBLE:  # the rest is a sum of powers of k
            sixth, eighth = _TAILS[0, k // 2] * k**6, _TAILS[1, k // 2] * float(k) ** 8 / decay
            if early == 0:
                out[0] -= 2 * amplitude * (sixth - eighth) / decay
            if touches:
                out[first] -= amplitude * eighth / decay
            break
        mean = -math.expm1(-decay) / decay if decay > 0 else 1.0
        if early == 0:
            small = 1 - decay / 3 + decay**2 / 12 - decay**3 / 60
            out[0] -= amplitude * (2 * (1 - mean) / decay if decay > 1e-3 else small)
        per_frame, term = math.exp(-min(rate, 2 * _NEGLIGIBLE)), 0.0
        for index in range(first, len(lags)):
            exponent = rate * (lags[index] - exposure)
            if exponent > _NEGLIGIBLE:
                break
            # A product stands for most exponentials, and is renewed before its rounding adds up.
            if (index - first) % 16 and lags[index] == lags[index - 1] + 1:
                term *= per_frame
            else:
                term = amplitude * mean * mean * math.exp(-exponent)
            out[index] -= term
        if early > 1 and (early == len(lags) or rate * (lags[early] - exposure) > _NEGLIGIBLE):
            break


@kernel
def confined_mean_squares(
    sizes: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
) -> np.ndarray:
    """Return the MSD for each size of box, at its own run of ``lags``."""
    out, series = np.empty(len(lags)), np.empty(_N_TERMS)
    for run in range(len(sizes)):
        first, stop = offsets[run], offsets[run + 1]
        _confined(sizes[run], exposure, lags[first:stop], series, out[first:stop])
    return out


@kernel
def power_law_mean_squares(
    exponents: np.ndarray, lags: np.ndarray, offsets: np.ndarray, exposure: float
) -> np.ndarray:
    """Return the MSD for each exponent, at its own run of ``lags``."""
    out, series = np.empty(len(lags)), np.empty(_N_TERMS)
    for run in range(len(exponents)):
        first, stop = offsets[run], offsets[run + 1]
        _power_law(lags[first:stop], exponents[run], exposure, series, out[first:stop])
    return out
