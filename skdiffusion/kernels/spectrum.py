"""The likelihood of free diffusion on a whole grid of parameters, and EM for the grid's weights."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def grid_log_likelihoods(
    steps: np.ndarray,
    durations: np.ndarray,
    offsets: np.ndarray,
    variances: np.ndarray,
    first_points: np.ndarray,
    blur: float,
    motion: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Return an (n_tracks, n_grid) array.

    This is the recursion of ``free_diffusion.tridiagonal_parts``, turned inside out so that it
    vectorises over the grid.
    """
    size, per_point, per_axis = len(motion), len(variances) > 0, variances.shape[1] > 1
    totals = np.zeros((len(offsets) - 1, size))
    inverse, residual, product = np.empty(size), np.empty(size), np.empty(size)
    for track in range(len(totals)):
        total, n_factors = totals[track], 0
        product[:] = 1.0
        for axis in range(steps.shape[1]):
            inverse[:] = 0.0
            residual[:] = 0.0
            for step in range(offsets[track], offsets[track + 1]):
                point, column = first_points[track] + step - offsets[track], axis * per_axis
                before = variances[point, column] if per_point else 1.0
                errors = before + (variances[point + 1, column] if per_point else 1.0)
                span, move = durations[step] - 2 * blur, steps[step, axis]
                for k in range(size):
                    link = motion[k] * blur - noise[k] * before
                    ratio = link * inverse[k]
                    pivot = motion[k] * span + noise[k] * errors - ratio * link
                    inverse[k] = 1 / pivot
                    residual[k] = move - ratio * residual[k]
                    total[k] += residual[k] * residual[k] * inverse[k]
                    product[k] *= pivot
                n_factors += 1
                if n_factors % 20 == 0:
                    for k in range(size):
                        total[k] += math.log(product[k])
                        product[k] = 1.0
        for k in range(size):
            total[k] = -0.5 * (total[k] + math.log(product[k]) + n_factors * math.log(2 * math.pi))
    return totals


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
