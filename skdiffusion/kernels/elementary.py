"""Functions that vectorise, for use in other kernels.

numba's cache does not notice a change here: clear it after one.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel_in_place

LOG_TWO = math.log(2)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
_TAYLOR = tuple(1 / math.factorial(order) for order in range(12))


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
