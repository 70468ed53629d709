"""EM for the weights of a fixed grid of parameters."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel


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
