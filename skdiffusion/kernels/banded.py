"""The likelihood of steps whose covariance ends after a few lags, and its gradient.

A step across a gap is a sum of one-frame steps, so the covariance matrix stays banded. It follows
from the *tail* R(x), the sum of (h - x) times the covariance at lag h over the lags h > x.

``band`` is a tuple as long as the covariances, so that loops over lags unroll. All work arrays have
``len(band) - 1`` rows of zeros before and after the steps, so no loop needs a special first row.
"""

import math
from typing import Any

import numpy as np

from skdiffusion.kernels.compile import kernel
from skdiffusion.kernels.elementary import LOG_TWO_PI


@kernel
def _factorise(
    covariances: np.ndarray,
    tails: np.ndarray,
    times: np.ndarray,
    size: int,
    lower: np.ndarray,
    inverse: np.ndarray,
    row: np.ndarray,
    band: Any,
) -> float:
    """Return the log determinant.

    ``lower[t, k]`` receives L[t, t - k] of the LDL factors, with 1 / D in column 0, and
    ``inverse[t, k]`` the entry [t + k, t] of the inverse matrix (by Takahashi's recursion).
    """
    lags = len(band) - 1
    long_run = 2 * covariances.sum() - covariances[0]
    log_det, product = 0.0, 1.0
    for step in range(size):
        t, begin, end = step + lags, times[step], times[step + 1]
        reach = min(step, lags)
        if end - times[step - reach] == reach + 1:
            for k in range(lags + 1):
                row[k] = covariances[k]
        else:
            row[0] = (end - begin) * long_run + 2 * (tails[min(end - begin, lags)] - tails[0])
            for k in range(1, reach + 1):
                first, last = times[step - k], times[step - k + 1]
                row[k] = tails[min(begin - last, lags)] + tails[min(end - first, lags)]
                row[k] -= tails[min(begin - first, lags)] + tails[min(end - last, lags)]
        pivot = row[0]
        for k in range(lags, 0, -1):
            value = row[k] if k <= reach else 0.0
            for further in range(k + 1, lags + 1):
                value -= row[further] * lower[t - k, further - k]
            row[k] = value
            lower[t, k] = value * lower[t - k, 0]
            pivot -= value * lower[t, k]
        lower[t, 0] = 1 / pivot if pivot > 0 else np.nan
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_det += math.log(product)
            product = 1.0
    for t in range(size + lags, size + 2 * lags):
        for k in range(lags + 1):
            lower[t, k] = inverse[t, k] = 0.0
    for t in range(size + lags - 1, lags - 1, -1):
        diagonal = lower[t, 0]
        for j in range(1, lags + 1):
            value = 0.0
            for k in range(1, lags + 1):
                value -= lower[t + k, k] * inverse[t + min(j, k), abs(j - k)]
            inverse[t, j] = value
            diagonal -= lower[t + j, j] * value
        inverse[t, 0] = diagonal
    return log_det + math.log(product)


@kernel
def _solve(
    data: np.ndarray,
    size: int,
    width: int,
    lower: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    band: Any,
) -> None:
    """Apply the inverse to ``width`` columns side by side, and leave the result in ``work``.

    ``sums`` receives each column's chi-square, and then its lagged products, a row for each.
    """
    lags, columns = len(band) - 1, np.uint64(width)
    for k in range(lags + 2):
        for column in range(columns):
            sums[k, column] = 0.0
    for t in range(lags, size + lags):
        source = data[(t - lags) * width : (t - lags + 1) * width]
        for column in range(columns):
            value = source[column]
            for k in range(1, lags + 1):
                value -= lower[t, k] * work[t - k, column]
            work[t, column] = value
            sums[0, column] += value * value * lower[t, 0]
    for t in range(size + lags, size + 2 * lags):
        for column in range(columns):
            work[t, column] = 0.0
    for t in range(size + lags - 1, lags - 1, -1):
        for column in range(columns):
            value = work[t, column] * lower[t, 0]
            for k in range(1, lags + 1):
                value -= lower[t + k, k] * work[t + k, column]
            work[t, column] = value
        for k in range(lags + 1):
            for column in range(columns):
                sums[k + 1, column] += work[t, column] * work[t + k, column]


@kernel
def _gapped_gradient(
    times: np.ndarray,
    size: int,
    n_dims: int,
    inverse: np.ndarray,
    work: np.ndarray,
    by_tail: np.ndarray,
    gradient: np.ndarray,
    band: Any,
) -> None:
    """Write the gradient of one piece with gaps, by way of the tails."""
    lags, by_long_run = len(band) - 1, 0.0
    by_tail[:] = 0.0
    for step in range(size):
        begin, end = times[step], times[step + 1]
        for k in range(min(step, lags) + 1):
            slope = -n_dims * inverse[step + lags - k, k]
            for axis in range(n_dims):
                slope += work[step + lags, axis] * work[step + lags - k, axis]
            if k == 0:
                by_long_run += slope * (end - begin) / 2
                by_tail[min(end - begin, lags)] += slope
                by_tail[0] -= slope
            elif begin - times[step - k + 1] < lags:
                first, last = times[step - k], times[step - k + 1]
                by_tail[begin - last] += slope
                by_tail[min(end - first, lags)] += slope
                by_tail[min(begin - first, lags)] -= slope
                by_tail[min(end - last, lags)] -= slope
    for lag in range(lags + 1):
        gradient[lag] = by_long_run * (2 if lag else 1)
        for x in range(lag):
            gradient[lag] += (lag - x) * by_tail[x]


@kernel
def banded_terms(
    data: np.ndarray,
    groups: np.ndarray,
    order: np.ndarray,
    durations: np.ndarray,
    offsets: np.ndarray,
    n_dims: int,
    covariances: np.ndarray,
    log_likelihoods: np.ndarray,
    gradients: np.ndarray,
    band: Any,
) -> None:
    """Write each piece's log-likelihood, and its gradient in the covariances.

    Pieces ``order[groups[g]:groups[g + 1]]`` share their durations. Their steps stand in ``data``
    as one matrix, with a row per step and a column per piece and axis.
    """
    lags, longest, widest, largest = len(band) - 1, 0, 0, 0
    for group in range(len(groups) - 1):
        piece, width = order[groups[group]], (groups[group + 1] - groups[group]) * n_dims
        size = offsets[piece + 1] - offsets[piece]
        longest, widest = max(longest, size), max(widest, width)
        largest = max(largest, (size + 2 * lags) * width)
    lower, inverse = (
        np.zeros((longest + 2 * lags, lags + 1)),
        np.zeros((longest + 2 * lags, lags + 1)),
    )
    space, sums = np.empty(largest), np.empty((lags + 2, widest))
    times, row, tails = np.zeros(longest + 1, np.int64), np.empty(lags + 1), np.zeros(lags + 1)
    for lag in range(lags + 1):
        for x in range(lag):
            tails[x] += (lag - x) * covariances[lag]
    position = 0
    for group in range(len(groups) - 1):
        first, count = groups[group], groups[group + 1] - groups[group]
        start, width = offsets[order[first]], count * n_dims
        size = offsets[order[first] + 1] - start
        for step in range(size):
            times[step + 1] = times[step] + durations[start + step]
        log_det = _factorise(covariances, tails, times, size, lower, inverse, row, band)
        space[: lags * width] = 0.0
        work = space[: (size + 2 * lags) * width].reshape(size + 2 * lags, width)
        _solve(data[position : position + size * width], size, width, lower, work, sums, band)
        position += size * width
        for k in range(lags + 1):
            row[k] = 0.0
            for t in range(lags, size + lags):
                row[k] += n_dims * inverse[t, k]
        for member in range(count):
            piece = order[first + member]
            log_likelihoods[piece] = -0.5 * n_dims * (size * LOG_TWO_PI + log_det)
            for k in range(lags + 1):
                products = -row[k]
                for axis in range(member * n_dims, (member + 1) * n_dims):
                    products += sums[k + 1, axis]
                    if k == 0:
                        log_likelihoods[piece] -= 0.5 * sums[0, axis]
                gradients[piece, k] = products if k else products / 2
        if times[size] > size:
            _gapped_gradient(times, size, n_dims, inverse, work, row, gradients[order[first]], band)
