"""The E-step of a mixture whose components have two parameters each.

A sample's responsibilities are r_k = w_k p_k / sum_j w_j p_j. With s_k and H_k the score and the
information under component k, Louis' identity gives the observed information as

    within component k:      sum of r_k H_k - r_k (1 - r_k) s_k s_k'
    between k and j:         sum of r_k r_j s_k s_j'

Samples run along the last axis of every array, so that the sums vectorise.
"""

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import aligned_zeros, vector_exp, vector_log

# Per component and sample: the log-likelihood, its gradient (2), and the upper triangles of the
# observed (3) and the expected (3) information.
N_TERMS = 9
VALUE, GRADIENT, OBSERVED, EXPECTED = 0, slice(1, 3), slice(3, 6), slice(6, 9)

_BLOCK = 512  # samples whose scores fit in the fastest caches
_NEGLIGIBLE = -60.0  # a log responsibility that counts as none


def as_matrices(triangles: np.ndarray) -> np.ndarray:
    """Return the symmetric 2 by 2 matrices that have these upper triangles."""
    first, cross, second = np.moveaxis(triangles, -1, 0)
    return np.moveaxis(np.array([[first, cross], [cross, second]]), (0, 1), (-2, -1))


@kernel_in_place
def _responsibilities(
    terms: np.ndarray,
    start: int,
    log_weights: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    top: np.ndarray,
    total: np.ndarray,
) -> float:
    """Write a block's responsibilities to ``scores[:, 0]``, and return its log-likelihood."""
    count = len(weights)
    for i in range(count):
        top[i], total[i] = -np.inf, 0.0
    for k in range(len(log_weights)):
        values, log_weight = terms[k, 0, start:], log_weights[k]
        for i in range(count):
            joint = log_weight + values[i]
            top[i] = joint if joint > top[i] else top[i]
    for k in range(len(log_weights)):
        values, log_weight, shares = terms[k, 0, start:], log_weights[k], scores[k, 0]
        for i in range(count):
            gap = log_weight + values[i] - top[i]
            share = vector_exp(_NEGLIGIBLE if gap < _NEGLIGIBLE else gap)
            shares[i] = 0.0 if gap < _NEGLIGIBLE else share
            total[i] += shares[i]
    log_likelihood = 0.0
    for i in range(count):
        # Dividing the total by itself keeps a NaN, which the logarithm would lose.
        log_likelihood += weights[i] * (top[i] + vector_log(total[i]) * (total[i] / total[i]))
    for i in range(count):
        total[i] = 1 / total[i]
    for k in range(len(log_weights)):
        shares = scores[k, 0]
        for i in range(count):
            shares[i] *= total[i]
    return log_likelihood


@kernel_in_place
def _add_information(
    triangles: np.ndarray, start: int, shares: np.ndarray, weights: np.ndarray, matrix: np.ndarray
) -> None:
    """Add the information of a component's members. It may be infinite for other samples."""
    firsts, crosses, seconds = triangles[0, start:], triangles[1, start:], triangles[2, start:]
    sum11 = sum21 = sum22 = 0.0
    for i in range(len(weights)):
        first, cross, second = firsts[i], crosses[i], seconds[i]
        member, counts = weights[i] * shares[i], shares[i] != 0
        sum11 += member * (first if counts else 0.0)
        sum21 += member * (cross if counts else 0.0)
        sum22 += member * (second if counts else 0.0)
    matrix[1, 1] += sum11
    matrix[2, 1] += sum21
    matrix[2, 2] += sum22


@kernel_in_place
def _add_within(
    terms: np.ndarray,
    start: int,
    weights: np.ndarray,
    scores: np.ndarray,
    gradient: np.ndarray,
    observed: np.ndarray,
    complete: np.ndarray,
) -> None:
    """Add one component's sums, and write its scores times the responsibilities."""
    shares, firsts, seconds = scores[0], terms[1, start:], terms[2, start:]
    mass = by_first = by_second = v00 = v10 = v20 = v11 = v21 = v22 = 0.0
    for i in range(len(weights)):
        share, first, second = shares[i], firsts[i], seconds[i]
        first, second = first if share != 0 else 0.0, second if share != 0 else 0.0
        member = weights[i] * share
        variance = member * (1 - share)
        mass += member
        by_first += member * first
        by_second += member * second
        v00 += variance
        v10 += variance * first
        v20 += variance * second
        v11 += variance * first * first
        v21 += variance * first * second
        v22 += variance * second * second
    for row in (1, 2):
        score, values = scores[row], terms[row, start:]
        for i in range(len(weights)):
            value = values[i]
            score[i] = shares[i] * (value if shares[i] != 0 else 0.0)
    gradient[0] += mass
    gradient[1] += by_first
    gradient[2] += by_second
    observed[0, 0] -= v00
    observed[1, 0] -= v10
    observed[2, 0] -= v20
    observed[1, 1] -= v11
    observed[2, 1] -= v21
    observed[2, 2] -= v22
    _add_information(terms[3:], start, shares, weights, observed)
    _add_information(terms[6:], start, shares, weights, complete)


@kernel_in_place
def _add_between(
    left: np.ndarray, right: np.ndarray, weights: np.ndarray, observed: np.ndarray
) -> None:
    """Add the products of two components' scores."""
    left0, left1, left2 = left[0], left[1], left[2]
    right0, right1, right2 = right[0], right[1], right[2]
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
    for i in range(len(weights)):
        a, b, c = weights[i] * left0[i], weights[i] * left1[i], weights[i] * left2[i]
        s00, s01, s02 = s00 + a * right0[i], s01 + a * right1[i], s02 + a * right2[i]
        s10, s11, s12 = s10 + b * right0[i], s11 + b * right1[i], s12 + b * right2[i]
        s20, s21, s22 = s20 + c * right0[i], s21 + c * right1[i], s22 + c * right2[i]
    for row, sums in enumerate(((s00, s01, s02), (s10, s11, s12), (s20, s21, s22))):
        for column in range(3):
            observed[row, column] += sums[column]


@kernel
def mixture_statistics(
    terms: np.ndarray, log_weights: np.ndarray, sample_weight: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Sum over samples, for the parameters (log weight, first, second) of each component in turn.

    ``terms`` has the shape (n_components, N_TERMS, n_samples). Returns the log-likelihood, its
    gradient, the observed information and the information that known memberships would give.
    """
    n_components = len(log_weights)
    size = 3 * n_components
    gradient, observed, complete = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    scores = aligned_zeros(size * _BLOCK).reshape(n_components, 3, _BLOCK)
    top, total = aligned_zeros(_BLOCK), aligned_zeros(_BLOCK)
    log_likelihood = 0.0
    for start in range(0, len(sample_weight), _BLOCK):
        weights = sample_weight[start : start + _BLOCK]
        log_likelihood += _responsibilities(terms, start, log_weights, weights, scores, top, total)
        for k in range(n_components):
            at = 3 * k
            within = observed[at:, at:], complete[at:, at:]
            _add_within(terms[k], start, weights, scores[k], gradient[at:], within[0], within[1])
            for j in range(k):
                _add_between(scores[k], scores[j], weights, observed[at:, 3 * j :])
    for row in range(size):
        for column in range(row):
            observed[column, row] = observed[row, column]
            complete[column, row] = complete[row, column]
    return log_likelihood, gradient, observed, complete
