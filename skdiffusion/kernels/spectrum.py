"""Posteriors on a fixed grid of parameters, and EM for the grid's weights."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import vector_exp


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
        log_likelihood += sample_weight[track] * math.log(total)
        share = sample_weight[track] / total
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
        inverse, totals[index] = 1 / total, top + math.log(total)
        for k in range(len(row)):
            row[k] *= inverse
    return totals
