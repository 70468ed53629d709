"""The recursions of ``plain_chain`` for two states, each in a single pass over the tracks.

Only the less likely state's density needs an exponential. Each time has a row of one flat array,
with a lane per track, and the sums are kept by lane. Offsets that are known when compiling let the
loops over the lanes vectorise.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import aligned_zeros, vector_exp, vector_log
from skdiffusion.kernels.plain_chain import FLOOR, LOWEST

LANES = 32
# A row: both filtered chances f, and both densities over the normaliser, e / c.
_F0, _F1, _E0, _E1, _ROW = range(0, 5 * LANES, LANES)
# A lane's own numbers: the predicted chances or else g, its likelihood, and its sums.
_NEXT0, _NEXT1, _PRODUCT, _LOG, _SQUARES0, _SQUARES1 = range(0, 6 * LANES, LANES)
_A00, _A01, _A10, _A11, _OWN = range(6 * LANES, 11 * LANES, LANES)


@kernel_in_place
def _forward(
    squares: np.ndarray,
    widths: np.ndarray,
    model: tuple[float, ...],
    rows: np.ndarray,
    own: np.ndarray,
) -> None:
    """Fill in the rows. Each lane's likelihood is its product times the exponential of its log."""
    height0, height1, slope0, slope1, a00, a01, a10, a11 = model
    first = 0
    for t in range(len(widths)):
        row, steps, n_small = rows[(t + 1) * _ROW :], squares[first:], 0
        for i in range(min(widths[t], LANES)):
            log0, log1 = height0 - slope0 * steps[i], height1 - slope1 * steps[i]
            gap = -abs(log0 - log1)
            lesser = vector_exp(LOWEST if gap < LOWEST else gap)
            e0, e1 = 1.0 if log0 > log1 else lesser, lesser if log0 > log1 else 1.0
            joint0, joint1 = own[_NEXT0 + i] * e0 + FLOOR, own[_NEXT1 + i] * e1 + FLOOR
            inverse, product = 1 / (joint0 + joint1), own[_PRODUCT + i] * (joint0 + joint1)
            f0, f1 = joint0 * inverse, joint1 * inverse
            row[_F0 + i], row[_F1 + i] = f0, f1
            row[_E0 + i], row[_E1 + i] = e0 * inverse, e1 * inverse
            own[_NEXT0 + i], own[_NEXT1 + i] = f0 * a00 + f1 * a10, f0 * a01 + f1 * a11
            own[_PRODUCT + i] = product
            own[_LOG + i] += log0 if log0 > log1 else log1
            n_small += product < 1e-150
        for i in range(widths[t] if n_small else 0):  # one logarithm serves many steps
            own[_LOG + i] += math.log(own[_PRODUCT + i])
            own[_PRODUCT + i] = 1.0
        first += widths[t]


@kernel_in_place
def _backward(
    squares: np.ndarray,
    widths: np.ndarray,
    model: tuple[float, ...],
    rows: np.ndarray,
    own: np.ndarray,
) -> None:
    """Add to each lane's sums, and turn the first time's f into its posteriors."""
    a00, a01, a10, a11 = model[4:]
    first = len(squares)
    for t in range(len(widths) - 1, -1, -1):
        first -= widths[t]
        pair, steps = rows[t * _ROW :], squares[first:]  # the row before the first time is zero
        for i in range(min(widths[t], LANES)):
            g0, g1, square = own[_NEXT0 + i], own[_NEXT1 + i], steps[i]
            posterior0, posterior1 = pair[_ROW + _F0 + i] * g0, pair[_ROW + _F1 + i] * g1
            slope0, slope1 = pair[_ROW + _E0 + i] * g0, pair[_ROW + _E1 + i] * g1
            slope0 = 1e150 if slope0 > 1e150 else slope0
            slope1 = 1e150 if slope1 > 1e150 else slope1
            before0, before1 = pair[_F0 + i], pair[_F1 + i]
            pair[_ROW + _F0 + i], pair[_ROW + _F1 + i] = posterior0, posterior1
            own[_NEXT0 + i] = a00 * slope0 + a01 * slope1
            own[_NEXT1 + i] = a10 * slope0 + a11 * slope1
            own[_SQUARES0 + i] += posterior0 * square
            own[_SQUARES1 + i] += posterior1 * square
            own[_A00 + i] += before0 * slope0
            own[_A01 + i] += before0 * slope1
            own[_A10 + i] += before1 * slope0
            own[_A11 + i] += before1 * slope1


@kernel
def two_state_statistics(
    squares: np.ndarray,
    widths: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    heights: np.ndarray,
    slopes: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Do as ``plain_chain.plain_statistics``, for groups of up to ``LANES`` tracks."""
    own = aligned_zeros(_OWN + (groups[1] + 1) * _ROW)
    rows = own[_OWN:]
    chain = transmat[0, 0], transmat[0, 1], transmat[1, 0], transmat[1, 1]
    model = (heights[0], heights[1], slopes[0], slopes[1], *chain)
    firsts, sums, by_transitions = np.zeros(2), np.zeros(2), np.zeros((2, 2))
    log_likelihood, step, track = 0.0, 0, 0
    for group in range(len(groups) - 1):
        own_widths, own_weights = widths[groups[group] : groups[group + 1]], weights[track:]
        size = 0
        for width in own_widths:
            size += width
        count, own_squares = min(own_widths[0], LANES), squares[step : step + size]
        for i in range(count):
            own[_NEXT0 + i], own[_NEXT1 + i] = start[0], start[1]
            own[_PRODUCT + i], own[_LOG + i] = 1.0, 0.0
        _forward(own_squares, own_widths, model, rows, own)
        for i in range(count):
            product = own[_PRODUCT + i]  # times 0, it keeps a NaN that the logarithm would lose
            log_likelihood += own_weights[i] * (own[_LOG + i] + vector_log(product) + 0 * product)
            own[_NEXT0 + i] = own[_NEXT1 + i] = own_weights[i]
        _backward(own_squares, own_widths, model, rows, own)
        first0 = first1 = 0.0
        for i in range(count):
            first0, first1 = first0 + rows[_ROW + _F0 + i], first1 + rows[_ROW + _F1 + i]
        firsts[0], firsts[1] = firsts[0] + first0, firsts[1] + first1
        step, track = step + size, track + count
    for i in range(LANES):
        for j in range(2):
            sums[j] += own[_SQUARES0 + j * LANES + i]
            for k in range(2):
                by_transitions[j, k] += own[_A00 + (2 * j + k) * LANES + i]
    return log_likelihood, firsts, sums, by_transitions
