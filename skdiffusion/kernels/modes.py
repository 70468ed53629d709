"""The likelihood of any motion with stationary steps, from its mean squared displacement.

Per axis, the steps from time a to b and from c to d have the covariance

    (M(b - c) + M(a - d) - M(b - d) - M(a - c)) / 2

for the MSD M. The error adds 2 sigma^2 to each variance, and -sigma^2 between neighbours. Without
gaps the matrix is Toeplitz, and Schur's recursion factorises it in time N^2; otherwise Cholesky's
takes N^3. The chi-square is the sum of the squared innovations over their variances.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import aligned_zeros

# Schur's recursion runs on this many blocks side by side. Each lag has a row of one flat array,
# with lanes for both generators and for the residuals of two axes. Offsets that are known when
# compiling let the loop over the lanes vectorise.
_LANES = 16
_FORWARD, _BACKWARD, _X, _Y, _ROW = range(0, 5 * _LANES, _LANES)
_REFLECTION, _X_GAIN, _Y_GAIN, _PRODUCT, _UNIT = range(0, 5 * _LANES, _LANES)
_LOG_DET, _CHI_SQUARE, _STATE_SIZE = range(5 * _LANES, 8 * _LANES, _LANES)


@kernel_in_place
def _advance(rows: np.ndarray, state: np.ndarray, k: int, size: int, width: int) -> None:
    """Take the innovations of step ``k`` out of all later steps, and advance the generators."""
    for lag in range(size - 1, k, -1):
        pair = rows[(lag - 1) * _ROW :]
        for lane in range(width):
            ahead, behind = pair[_FORWARD + lane], pair[_ROW + _BACKWARD + lane]
            covariance, reflection = pair[_ROW + _FORWARD + lane], state[_REFLECTION + lane]
            x_gain, y_gain = state[_X_GAIN + lane], state[_Y_GAIN + lane]
            pair[_ROW + _X + lane] -= x_gain * covariance
            pair[_ROW + _Y + lane] -= y_gain * covariance
            pair[_ROW + _FORWARD + lane] = ahead - reflection * behind
            pair[_ROW + _BACKWARD + lane] = behind - reflection * ahead


@kernel_in_place
def _toeplitz(rows: np.ndarray, state: np.ndarray, lanes: np.ndarray, parts: np.ndarray) -> None:
    """Add to ``parts``. Each row of ``lanes`` has a size (falling), a column and a number of axes.

    Both generators start as the first column of the covariance, and the residuals as the steps.
    """
    count = len(lanes)
    for slot in range(_STATE_SIZE):
        state[slot] = 0.0
    for lane in range(count):
        state[_PRODUCT + lane], state[_UNIT + lane] = 1.0, 1 / rows[_FORWARD + lane]
    for k in range(lanes[0, 0]):
        while lanes[count - 1, 0] <= k:
            count -= 1
            state[_REFLECTION + count] = state[_X_GAIN + count] = state[_Y_GAIN + count] = 0.0
        row = rows[k * _ROW :]
        for lane in range(count):
            variance, x, y = row[_FORWARD + lane], row[_X + lane], row[_Y + lane]
            inverse = 1 / variance if variance > 0 else np.nan
            state[_PRODUCT + lane] *= variance * state[_UNIT + lane]
            state[_CHI_SQUARE + lane] += (x * x + y * y) * inverse
            state[_X_GAIN + lane], state[_Y_GAIN + lane] = x * inverse, y * inverse
            state[_REFLECTION + lane] = row[_ROW + _BACKWARD + lane] * inverse
        if k % 8 == 7:  # one logarithm serves many variances
            for lane in range(count):
                if state[_PRODUCT + lane] < 1e-150:
                    state[_LOG_DET + lane] += math.log(state[_PRODUCT + lane])
                    state[_PRODUCT + lane] = 1.0
        _advance(rows, state, k, lanes[0, 0], (count + 7) // 8 * 8)  # whole vectors are faster
    for lane in range(len(lanes)):
        size, column, n_axes = lanes[lane, 0], lanes[lane, 1], lanes[lane, 2]
        log_det = state[_LOG_DET + lane] + math.log(state[_PRODUCT + lane])
        parts[0, column] += n_axes * (log_det - size * math.log(state[_UNIT + lane]))
        parts[1, column] += state[_CHI_SQUARE + lane]


@kernel_in_place
def _fill_lane(
    rows: np.ndarray, table: np.ndarray, noise: float, steps: np.ndarray, axis: int, longest: int
) -> None:
    """Write a block's covariances, and its steps along ``axis`` and the next, to the first lane."""
    for lag in range(longest + 1):
        covariance = x = y = 0.0
        if lag < len(steps):
            covariance = (table[lag + 1] + table[abs(lag - 1)]) / 2 - table[lag]
            covariance += 2 * noise if lag == 0 else -noise if lag == 1 else 0.0
            x, y = steps[lag, axis], steps[lag, axis + 1] if axis + 1 < steps.shape[1] else 0.0
        row = rows[lag * _ROW :]
        row[_FORWARD], row[_BACKWARD], row[_X], row[_Y] = covariance, covariance, x, y


@kernel_in_place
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
    order: np.ndarray,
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
    number of frames, and takes the place of lag 1. ``order`` sorts ``blocks``, longest first.
    """
    n_dims, per_point, per_axis = steps.shape[1], len(variances) > 0, variances.shape[1] > 1
    spans, longest, widest, longest_dense = np.ones(len(blocks), np.int64), 1, 1, 0
    for index in range(len(blocks)):
        start, stop = offsets[blocks[index]], offsets[blocks[index] + 1]
        if stop - start > 1:
            spans[index] = 0
            for step in range(start, stop):
                spans[index] += durations[step]
        longest, widest = max(longest, stop - start), max(widest, spans[index])
        if per_point or spans[index] > stop - start:
            longest_dense = max(longest_dense, stop - start)
    table = np.empty(widest + 1)
    times, lanes = np.zeros(longest + 1, np.int64), np.empty((_LANES, 3), np.int64)
    state, lane = aligned_zeros(_STATE_SIZE + (longest + 1) * _ROW), 0
    rows = state[_STATE_SIZE:]
    matrix = np.empty((longest_dense + n_dims, longest_dense))
    parts = np.zeros((2, len(blocks)))

    for index in order:
        start, span = offsets[blocks[index]], spans[index]
        size = offsets[blocks[index] + 1] - start
        noise, zero = noises[index], table_starts[index]
        for lag in range(span + 1):
            table[lag] = motions[index] * (mean_squares[zero + lag] - mean_squares[zero])
            table[lag] += tilts[index] * (slopes[zero + lag] - slopes[zero])

        if span == size and not per_point:
            for axis in range(0, n_dims, 2):
                lanes[lane, 0], lanes[lane, 1], lanes[lane, 2] = size, index, min(2, n_dims - axis)
                _fill_lane(
                    rows[lane:], table, noise, steps[start : start + size], axis, lanes[0, 0]
                )
                lane = (lane + 1) % _LANES
                if lane == 0:
                    _toeplitz(rows, state, lanes, parts)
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
    if lane:
        _toeplitz(rows, state, lanes[:lane], parts)
    return parts
