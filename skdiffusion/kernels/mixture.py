"""The E-step of a mixture whose components have two parameters each."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel

# Per sample and component: the log-likelihood, its gradient (2), and the upper triangles of the
# observed (3) and the expected (3) information.
N_TERMS = 9
VALUE, GRADIENT, OBSERVED, EXPECTED = 0, slice(1, 3), slice(3, 6), slice(6, 9)


def as_matrices(triangles: np.ndarray) -> np.ndarray:
    """Return the symmetric 2 by 2 matrices that have these upper triangles."""
    first, cross, second = np.moveaxis(triangles, -1, 0)
    return np.moveaxis(np.array([[first, cross], [cross, second]]), (0, 1), (-2, -1))


@kernel
def mixture_statistics(
    terms: np.ndarray, log_weights: np.ndarray, sample_weight: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Sum over samples, for the parameters (log weight, first, second) of each component in turn.

    Returns the log-likelihood, its gradient, the observed information (by Louis' identity, so
    with the uncertainty of membership) and the information that known memberships would give.
    """
    n_components = len(log_weights)
    size = 3 * n_components
    gradient, score, shares = np.zeros(size), np.empty(size), np.empty(n_components)
    observed, complete = np.zeros((size, size)), np.zeros((size, size))
    log_likelihood = 0.0
    for sample in range(len(terms)):
        weight = sample_weight[sample]
        if weight == 0:
            continue
        top = -np.inf
        for k in range(n_components):
            shares[k] = log_weights[k] + terms[sample, k, 0]
            top = max(top, shares[k])
        total = 0.0
        for k in range(n_components):
            shares[k] = 0.0 if shares[k] < top - 60 else math.exp(shares[k] - top)
            total += shares[k]
        log_likelihood += weight * (top + math.log(total))
        for k in range(n_components):
            share, at = shares[k] / total, 3 * k
            first, second = terms[sample, k, 1], terms[sample, k, 2]
            score[at], score[at + 1], score[at + 2] = share, share * first, share * second
            if share == 0:
                continue
            # The spread of the score within a component, share * (1 - share), cannot cancel.
            mass, doubt = weight * share, weight * share * (1 - share)
            gradient[at] += mass
            gradient[at + 1] += mass * first
            gradient[at + 2] += mass * second
            observed[at, at] -= doubt
            observed[at + 1, at] -= doubt * first
            observed[at + 2, at] -= doubt * second
            observed[at + 1, at + 1] += mass * terms[sample, k, 3] - doubt * first * first
            observed[at + 2, at + 1] += mass * terms[sample, k, 4] - doubt * first * second
            observed[at + 2, at + 2] += mass * terms[sample, k, 5] - doubt * second * second
            complete[at + 1, at + 1] += mass * terms[sample, k, 6]
            complete[at + 2, at + 1] += mass * terms[sample, k, 7]
            complete[at + 2, at + 2] += mass * terms[sample, k, 8]
            for column in range(at):
                earlier = mass * score[column]
                observed[at, column] += earlier
                observed[at + 1, column] += earlier * first
                observed[at + 2, column] += earlier * second
    for row in range(size):
        for column in range(row):
            observed[column, row] = observed[row, column]
            complete[column, row] = complete[row, column]
    return log_likelihood, gradient, observed, complete
