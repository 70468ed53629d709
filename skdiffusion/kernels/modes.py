"""The likelihood of any motion with stationary steps, given its blurred mean squared displacement.

``mean_squares`` is S(j): per axis, for positions j frames apart, free of noise, with 2 D dt^alpha
set to 1. ``exposure`` is the fraction of the frame for which the shutter is open.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel

CONFINED, FBM = 1, 2

_SHAPE_STEP = 1e-5
_NEGLIGIBLE = 38.0  # exp(-38) is below rounding


@kernel
def _power_law(lag: float, alpha: float, exposure: float) -> float:
    """Average |t|^alpha over two exposures that are ``lag`` frames apart, or over one if 0."""
    norm = (alpha + 1) * (alpha + 2)
    if lag == 0:
        return 2 * exposure**alpha / norm
    ratio = exposure / lag
    if ratio > 0.3:
        factor = ((1 + ratio) ** (alpha + 2) + (1 - ratio) ** (alpha + 2) - 2) / (norm * ratio**2)
    else:  # the closed form cancels; sum its binomial series
        factor, term, order = 1.0, 1.0, 0
        while abs(term) > 1e-17:
            term *= ratio**2 * (alpha - order) * (alpha - order - 1) / ((order + 3) * (order + 4))
            factor += term
            order += 2
    return lag**alpha * factor


@kernel
def _confined(size: float, exposure: float, lags: np.ndarray, out: np.ndarray) -> None:
    """Average the MSD in a box of side ``size`` over exposures, for ``lags`` rising from 0."""
    # Until a molecule can have met both walls, the MSD is t - c t^1.5 to rounding. After that,
    # its series over the modes of the box needs few terms, however large the box is.
    walls = 4 / 3 * math.sqrt(2 / math.pi) / size
    early = 0
    while early < len(lags) and lags[early] + exposure < size * size / (2 * _NEGLIGIBLE):
        free = lags[early] if early else exposure / 3
        out[early] = free - walls * _power_law(lags[early], 1.5, exposure)
        early += 1
    out[early:] = size * size / 6
    for k in range(1, 400, 2):
        amplitude = 16 * size * size / (math.pi * k) ** 4
        rate = (math.pi * k / size) ** 2 / 2
        decay = rate * exposure
        mean = -math.expm1(-decay) / decay if decay > 0 else 1.0
        if early == 0:
            small = 1 - decay / 3 + decay**2 / 12 - decay**3 / 60
            out[0] -= amplitude * (2 * (1 - mean) / decay if decay > 1e-3 else small)
        for index in range(max(early, 1), len(lags)):
            exponent = rate * (lags[index] - exposure)
            if exponent > _NEGLIGIBLE:
                break
            out[index] -= amplitude * mean * mean * math.exp(-exponent)
        if early > 1 and (early == len(lags) or rate * (lags[early] - exposure) > _NEGLIGIBLE):
            break


@kernel
def mean_squares(
    mode: int, shape: float, exposure: float, lags: np.ndarray, out: np.ndarray
) -> None:
    """Write S at ``lags``, which rise from 0, into ``out``."""
    if mode == CONFINED:
        _confined(shape, exposure, lags, out)
    else:
        for index in range(len(lags)):
            out[index] = _power_law(lags[index], shape, exposure)
    within = out[0]
    for index in range(len(lags)):
        out[index] -= within


@kernel
def step_variances(mode: int, shapes: np.ndarray, exposure: float) -> np.ndarray:
    """Return S(1) for each shape."""
    variances, lags, out = np.empty(len(shapes)), np.arange(2.0), np.empty(2)
    for index in range(len(shapes)):
        if index == 0 or shapes[index] != shapes[index - 1]:
            mean_squares(mode, shapes[index], exposure, lags, out)
        variances[index] = out[1]
    return variances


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
    mode: int,
    exposure: float,
    blocks: np.ndarray,
    parameters: np.ndarray,
) -> np.ndarray:
    """Return rows of log determinants and chi-squares for ``blocks``, each at its own parameters.

    A row of ``parameters`` is (motion, noise, shape, tilt). The covariance is linear in all but
    the shape; ``tilt`` adds that multiple of the derivative of S by log(shape).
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
    widest = spans.max() if len(spans) else 1
    lags, lone_lags = np.arange(widest + 1.0), np.zeros(2)
    table, tilted = np.empty(widest + 1), np.empty(widest + 1)
    forward, backward = np.zeros(longest + 1), np.zeros(longest + 1)
    residuals, times = np.empty((n_dims, longest)), np.zeros(longest + 1, np.int64)
    matrix = np.empty((longest_dense + n_dims, longest_dense))
    parts, known = np.zeros((2, len(blocks))), 0

    for index in range(len(blocks)):
        start, span = offsets[blocks[index]], spans[index]
        size = offsets[blocks[index] + 1] - start
        motion, noise = parameters[index, 0], parameters[index, 1]
        shape, tilt = parameters[index, 2], parameters[index, 3]
        for column in range(4):
            if index and parameters[index, column] != parameters[index - 1, column]:
                known = 0
        # A lone step may span any number of frames; it takes the place of lag 1.
        is_lone = size == 1 and durations[start] > 1
        if is_lone or span > known:
            lone_lags[1] = durations[start]
            wanted = lone_lags if is_lone else lags[: span + 1]
            mean_squares(mode, shape, exposure, wanted, table[: span + 1])
            if tilt != 0:
                mean_squares(mode, shape * (1 + _SHAPE_STEP), exposure, wanted, tilted[: span + 1])
            for lag in range(span + 1):
                slope = (tilted[lag] - table[lag]) / _SHAPE_STEP if tilt != 0 else 0.0
                table[lag] = motion * table[lag] + tilt * slope
            known = 0 if is_lone else span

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
