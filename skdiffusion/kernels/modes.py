"""The likelihood of any motion with stationary steps, from its mean squared displacement."""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def _toeplitz(
    forward: np.ndarray, backward: np.ndarray, residuals: np.ndarray, size: int
) -> tuple[float, float]:
    """Whiten ``residuals`` by Schur's recursion; both generators start as the first column."""
    log_det = chi_square = 0.0
    product, unit = 1.0, 1 / forward[0]
    for k in range(size):
        inverse = 1 / forward[0]
        if not inverse > 0:
            return np.nan, np.nan
        product *= forward[0] * unit
        if product < 1e-200:
            log_det += math.log(product)
            product = 1.0
        # Unsigned indices cannot wrap round, which lets the loops vectorise.
        one, shift, rest = np.uint64(1), np.uint64(k + 1), np.uint64(size - k - 1)
        for axis in range(len(residuals)):
            gain = residuals[axis, k] * inverse
            chi_square += residuals[axis, k] * gain
            for i in range(rest):
                residuals[axis, shift + i] -= gain * forward[one + i]
        reflection = backward[k + 1] * inverse
        for i in range(rest):
            ahead, behind = forward[i], backward[shift + i]
            forward[i] = ahead - reflection * behind
            backward[shift + i] = behind - reflection * ahead
    return len(residuals) * (log_det + math.log(product) - size * math.log(unit)), chi_square


@kernel
def _dense(matrix: np.ndarray, size: int, n_rows: int) -> tuple[float, float]:
    """Factorise the lower triangle in place; ``n_rows`` further rows of data come out white."""
    log_det = chi_square = 0.0
    for column in range(size):
        count, scale = np.uint64(column), 1.0
        for row in range(column, size + n_rows):
            total = 0.0
            for k in range(count):
                total += matrix[row, k] * matrix[column, k]
            value = matrix[row, column] - total
            if row == column:
                log_det += math.log(value)
                scale = 1 / math.sqrt(value)
            matrix[row, column] = value * scale
            if row >= size:
                chi_square += (value * scale) ** 2
    return n_rows * log_det, chi_square


@kernel
def mode_parts(
    steps: np.ndarray,
    durations: np.ndarray,
    offsets: np.ndarray,
    variances: np.ndarray,
    first_points: np.ndarray,
    blocks: np.ndarray,
    mean_squares: np.ndarray,
    slopes: np.ndarray,
    table_starts: np.ndarray,
    motions: np.ndarray,
    noises: np.ndarray,
    tilts: np.ndarray,
) -> np.ndarray:
    """Return rows of log determinants and chi-squares for ``blocks``, each at its own parameters.

    A block's MSD per axis is ``motion * mean_squares + tilt * slopes``, less its value at lag 0.
    Its lags of 0, 1, ... frames begin at its entry of ``table_starts``. A lone step may span any
    number of frames, and takes the place of lag 1.
    """
    n_dims, per_point, per_axis = steps.shape[1], len(variances) > 0, variances.shape[1] > 1
    spans, longest, longest_dense = np.ones(len(blocks), np.int64), 1, 0
    for index in range(len(blocks)):
        start, stop = offsets[blocks[index]], offsets[blocks[index] + 1]
        if stop - start > 1:
            spans[index] = durations[start:stop].sum()
        longest = max(longest, stop - start)
        if per_point or spans[index] > stop - start:
            longest_dense = max(longest_dense, stop - start)
    table = np.empty(spans.max() + 1)
    forward, backward = np.zeros(longest + 1), np.zeros(longest + 1)
    residuals, times = np.empty((n_dims, longest)), np.zeros(longest + 1, np.int64)
    matrix = np.empty((longest_dense + n_dims, longest_dense))
    parts = np.zeros((2, len(blocks)))

    for index in range(len(blocks)):
        start, span = offsets[blocks[index]], spans[index]
        size = offsets[blocks[index] + 1] - start
        noise, zero = noises[index], table_starts[index]
        for lag in range(span + 1):
            table[lag] = motions[index] * (mean_squares[zero + lag] - mean_squares[zero])
            table[lag] += tilts[index] * (slopes[zero + lag] - slopes[zero])

        if span == size and not per_point:
            for lag in range(size):
                forward[lag] = (table[lag + 1] + table[abs(lag - 1)]) / 2 - table[lag]
                forward[lag] += 2 * noise if lag == 0 else -noise if lag == 1 else 0.0
                backward[lag] = forward[lag]
                for axis in range(n_dims):
                    residuals[axis, lag] = steps[start + lag, axis]
            parts[0, index], parts[1, index] = _toeplitz(forward, backward, residuals, size)
            continue

        for step in range(size):
            times[step + 1] = times[step] + durations[start + step] if size > 1 else 1
        point, n_rows = first_points[blocks[index]], 1 if per_axis else n_dims
        for axis in range(0, n_dims, n_rows):
            for row in range(size):
                begin, end = times[row], times[row + 1]
                for column in range(row):
                    first, last = times[column], times[column + 1]
                    outer = table[end - first] + table[begin - last]
                    matrix[row, column] = (outer - table[end - last] - table[begin - first]) / 2
                before = noise * (variances[point + row, axis] if per_point else 1.0)
                after = noise * (variances[point + row + 1, axis] if per_point else 1.0)
                matrix[row, row] = table[end - begin] + before + after
                if row:
                    matrix[row, row - 1] -= before
                for extra in range(n_rows):
                    matrix[size + extra, row] = steps[start + row, axis + extra]
            log_det, chi_square = _dense(matrix, size, n_rows)
            parts[0, index] += log_det
            parts[1, index] += chi_square
    return parts
