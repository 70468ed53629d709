"""Functions that vectorise, and memory that helps them to, for use in other kernels."""

import math

import numpy as np
from numba.extending import register_jitable

from skdiffusion.kernels.compile import kernel_in_place

LOG_TWO, LOG_TWO_PI = math.log(2), math.log(2 * math.pi)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
_TAYLOR = tuple(1 / math.factorial(order) for order in range(12))
_ARTANH = tuple(1 / order for order in range(1, 20, 2))
_BITS_OF_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@kernel_in_place
def vector_exp(x: float) -> float:
    """Return exp(x) for -700 < x <= 0, to rounding. Unlike ``math.exp``, this vectorises."""
    power = np.floor(x * (1 / LOG_TWO) + 0.5)
    r, c = x - power * LOG_TWO, _TAYLOR
    square = r * r
    high = (c[6] + c[7] * r) + square * ((c[8] + c[9] * r) + square * (c[10] + c[11] * r))
    series = (c[0] + c[1] * r) + square * (
        (c[2] + c[3] * r) + square * ((c[4] + c[5] * r) + square * high)
    )
    bits = np.int64((np.int32(power) + EXPONENT_BIAS) << MANTISSA_BITS)
    return series * bits.view(np.float64)


@kernel_in_place
def vector_log(x: float) -> float:
    """Return log(x) for 1e-300 < x < 1e300, to rounding. Unlike ``math.log``, this vectorises."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> MANTISSA_BITS
    mantissa = np.int64(bits - (power << MANTISSA_BITS)).view(np.float64)
    # log(m) = 2 artanh(r) with r = (m - 1) / (m + 1), which is below 0.18.
    r, c = (mantissa - 1) / (mantissa + 1), _ARTANH
    square = r * r
    fourth = square * square
    high = (c[6] + c[7] * square) + fourth * (c[8] + c[9] * square)
    series = (c[0] + c[1] * square) + fourth * (
        (c[2] + c[3] * square) + fourth * ((c[4] + c[5] * square) + fourth * high)
    )
    return np.int32(power) * LOG_TWO + 2 * r * series


@register_jitable  # Python can call it too
def aligned_zeros(size: int) -> np.ndarray:
    """Return so many zeros, starting on a line of the cache."""
    memory = np.zeros(size + 8)
    return memory[(64 - np.int64(memory.ctypes.data) % 64) // 8 :][:size]
