"""Posteriors on a fixed grid of parameters, and EM for the grid's weights."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import vector_exp

_LOWEST = -80.0  # keeps single precision clear of subnormal numbers
# Runs are whole multiples of this, since the odd end of a vectorised loop costs more than the rest.
_STRIDE = 32


@kernel
def relative_runs(
    table: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut each row of log-likelihoods down to the run of points within ``negligible`` of its best.

    Returns the runs' likelihoods over their row's best, end to end in single precision, and for
    each row the run's size, its first point, and the best log-likelihood.
    """
    n_rows, n_points = table.shape
    relative, filled = np.empty(table.size, np.float32), 0
    sizes, firsts, tops = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64), np.empty(n_rows)
    for index in range(n_rows):
        row, top = table[index], -np.inf
        for k in range(n_points):
            top = row[k] if row[k] > top else top
        first, stop = 0, n_points
        while first < stop - 1 and row[first] < top - negligible:
            first += 1
        while stop > first + 1 and row[stop - 1] < top - negligible:
            stop -= 1
        first -= first % (_STRIDE // 2)
        size = min((stop - first + _STRIDE - 1) // _STRIDE * _STRIDE, n_points - first)
        run, out = row[first:], relative[filled:]
        for k in range(size):
            gap = run[k] - top
            out[k] = vector_exp(_LOWEST if gap < _LOWEST else gap)
        sizes[index], firsts[index], tops[index] = size, first, top
        filled += size
    return relative[:filled].copy(), sizes, firsts, tops


@kernel_in_place
def grid_counts(
    likelihoods: np.ndarray,
    offsets: np.ndarray,
    firsts: np.ndarray,
    grid_weights: np.ndarray,
    sample_weight: np.ndarray,
    sums: np.ndarray,
) -> float:
    """Return the weighted sum of log(L w), and add that of L / (L w) to ``sums``.

    A track's likelihoods L stand between its ``offsets``, from grid point ``firsts[track]`` on.
    """
    log_likelihood = 0.0
    for track in range(len(firsts)):
        row, total = likelihoods[offsets[track] : offsets[track + 1]], 1e-300
        weights, own_sums = grid_weights[firsts[track] :], sums[firsts[track] :]
        for k in range(len(row)):
            total += row[k] * weights[k]
        inverse = 1 / total  # if used only once, the compiler moves the division into the loop
        log_likelihood -= sample_weight[track] * math.log(inverse)
        share = sample_weight[track] * inverse
        for k in range(len(row)):
            own_sums[k] += row[k] * share
    return log_likelihood


@kernel
def to_posteriors(table: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """Turn each row of log-likelihoods into its posterior, and return the rows' log evidence."""
    totals = np.empty(len(table))
    for index in range(len(table)):
        row, top, total = table[index], -np.inf, 0.0
        for k in range(len(row)):
            row[k] += log_weights[k]
        for k in range(len(row)):
            top = max(top, row[k])
        for k in range(len(row)):
            exponent = row[k] - top
            row[k] = vector_exp(-100.0 if exponent < -100.0 else exponent)
            total += row[k]
        inverse = 1 / total  # used twice, as in ``grid_counts``
        totals[index] = top - math.log(inverse)
        for k in range(len(row)):
            row[k] *= inverse
    return totals
