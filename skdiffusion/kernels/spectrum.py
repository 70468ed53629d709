"""Posteriors on a fixed grid of parameters, and EM for the grid's weights."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel
from skdiffusion.kernels.elementary import vector_exp


@kernel
def grid_counts(
    likelihoods: np.ndarray, grid_weights: np.ndarray, sample_weight: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the weighted log-likelihood, and the weight that each grid point receives."""
    log_likelihood, counts = 0.0, np.zeros(len(grid_weights))
    for track in range(len(likelihoods)):
        row, total = likelihoods[track], 1e-300
        for k in range(len(row)):
            total += row[k] * grid_weights[k]
        log_likelihood += sample_weight[track] * math.log(total)
        share = sample_weight[track] / total
        for k in range(len(row)):
            counts[k] += row[k] * share
    return log_likelihood, counts * grid_weights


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
