"""The likelihood of ``free_diffusion`` for any track, by an LDL factorisation.

A step x with the variance d, and the covariance ``link`` with the step before, gives

    pivot = d - link² / previous pivot
    residual = x - link * previous residual / previous pivot

The log determinant is the sum of log(pivot), and the chi-square that of residual² / pivot.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import inlined, kernel
from skdiffusion.kernels.elementary import LOG_TWO_PI, aligned_zeros, vector_log
from skdiffusion.kernels.free_diffusion import terms_of


@inlined
def _exposed(durations: np.ndarray, step: int, stop: int, blur: float) -> tuple[float, float]:
    """Return a step's variance, and its covariance with the one before, per unit of motion.

    Floats are uneven waits. Each then takes the place of the frame of the point before it.
    """
    wait = durations[step]
    if durations.dtype.kind != "f":
        return wait - 2 * blur, blur
    return wait + 2 * blur * (durations[min(step + 1, stop - 1)] - 2 * wait), blur * wait


# ``tridiagonal_terms`` runs this many tracks side by side. Each quantity has a row of one flat
# array, at an offset that is known when compiling, which lets the loop over tracks vectorise.
_LANES = 64
_SPAN, _BLUR, _BEFORE, _AFTER, _FIRST, _SECOND = range(0, 6 * _LANES, _LANES)
_INVERSE, _PIVOT1, _PIVOT2, _X0, _X1, _X2, _Y0, _Y1, _Y2 = range(0, 9 * _LANES, _LANES)
_DET0, _DET1, _DET2, _CHI0, _CHI1, _CHI2 = range(9 * _LANES, 15 * _LANES, _LANES)
_PRODUCT, _UNIT, _MOTION, _NOISE, _STATE_SIZE = range(15 * _LANES, 20 * _LANES, _LANES)


@kernel
def _advance(state: np.ndarray, step: np.ndarray, count: int, copies: float) -> None:
    """Take one step of the LDL factorisation and of two residuals, with their slopes and bends."""
    for lane in range(count):
        motion, noise, before = state[_MOTION + lane], state[_NOISE + lane], step[_BEFORE + lane]
        span, errors = step[_SPAN + lane], before + step[_AFTER + lane]
        inverse, pivot1 = state[_INVERSE + lane], state[_PIVOT1 + lane]
        blur = step[_BLUR + lane]
        link0, link1 = motion * blur - noise * before, -noise * blur - motion * before
        ratio0 = link0 * inverse
        ratio1 = (link1 - ratio0 * pivot1) * inverse
        ratio2 = -(2 * ratio1 * pivot1 + ratio0 * state[_PIVOT2 + lane]) * inverse
        pivot0 = motion * span + noise * errors - ratio0 * link0
        pivot1 = motion * errors - noise * span - ratio1 * link0 - ratio0 * link1
        pivot2 = -ratio2 * link0 - 2 * ratio1 * link1
        inverse = 1 / pivot0
        x0, x1, y0, y1 = state[_X0 + lane], state[_X1 + lane], state[_Y0 + lane], state[_Y1 + lane]
        x2 = -ratio2 * x0 - 2 * ratio1 * x1 - ratio0 * state[_X2 + lane]
        y2 = -ratio2 * y0 - 2 * ratio1 * y1 - ratio0 * state[_Y2 + lane]
        x1, y1 = -ratio1 * x0 - ratio0 * x1, -ratio1 * y0 - ratio0 * y1
        x0, y0 = step[_FIRST + lane] - ratio0 * x0, step[_SECOND + lane] - ratio0 * y0
        slope, bend = pivot1 * inverse, pivot2 * inverse
        square0, square2 = x0 * x0 + y0 * y0, 2 * (x1 * x1 + y1 * y1 + x0 * x2 + y0 * y2)
        change = 2 * (x0 * x1 + y0 * y1) - square0 * slope
        state[_CHI0 + lane] += square0 * inverse
        state[_CHI1 + lane] += change * inverse
        state[_CHI2 + lane] += (square2 - 2 * change * slope - square0 * bend) * inverse
        state[_DET1 + lane] += copies * slope
        state[_DET2 + lane] += copies * (bend - slope * slope)
        state[_PRODUCT + lane] *= pivot0 * state[_UNIT + lane]
        state[_INVERSE + lane], state[_PIVOT1 + lane], state[_PIVOT2 + lane] = (
            inverse,
            pivot1,
            pivot2,
        )
        state[_X0 + lane], state[_X1 + lane], state[_X2 + lane] = x0, x1, x2
        state[_Y0 + lane], state[_Y1 + lane], state[_Y2 + lane] = y0, y1, y2


@kernel
def tridiagonal_terms(
    steps: np.ndarray,
    durations: np.ndarray,
    offsets: np.ndarray,
    variances: np.ndarray,
    first_points: np.ndarray,
    blur: float,
    parameters: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill the last columns of ``terms`` for any tracks, by differentiating an LDL factorisation.

    Tracks must have a step, and come longest first. ``parameters`` has the shape
    (1 or n_tracks, n_components, 2).
    """
    n_dims, per_point, per_axis = steps.shape[1], len(variances) > 0, variances.shape[1] > 1
    n_tracks, n_components = len(offsets) - 1, parameters.shape[1]
    states, step = np.empty((n_components, _STATE_SIZE)), np.ones(6 * _LANES)
    for first in range(0, n_tracks, _LANES):
        count, longest = min(_LANES, n_tracks - first), offsets[first + 1] - offsets[first]
        states[:] = 0.0
        for lane in range(count):
            row = first + lane if len(parameters) > 1 else 0
            error = variances[first_points[first + lane], 0] if per_point else 1.0
            for k in range(n_components):
                motion, noise = parameters[row, k, 0], parameters[row, k, 1]
                states[k, _MOTION + lane], states[k, _NOISE + lane] = motion, noise
                states[k, _UNIT + lane], states[k, _PRODUCT + lane] = (
                    1 / (motion + noise * error),
                    1.0,
                )
        # Two axes that share their errors also share the factorisation.
        for axis in range(0, n_dims, 1 if per_axis else 2):
            paired, column = not per_axis and axis + 1 < n_dims, axis if per_axis else 0
            states[:, :_DET0] = 0.0
            active = unflushed = count
            for t in range(longest):
                while offsets[first + active] - offsets[first + active - 1] <= t:
                    active -= 1
                for lane in range(active):
                    at = offsets[first + lane] + t
                    span, shared = _exposed(durations, at, offsets[first + lane + 1], blur)
                    step[_SPAN + lane], step[_BLUR + lane] = span, shared
                    step[_FIRST + lane] = steps[at, axis]
                    step[_SECOND + lane] = steps[at, axis + 1] if paired else 0.0
                    if per_point:
                        point = first_points[first + lane] + t
                        step[_BEFORE + lane] = variances[point, column]
                        step[_AFTER + lane] = variances[point + 1, column]
                for k in range(n_components):
                    _advance(states[k], step, active, 1.0 + paired)
                if t % 24 == 23 or t == longest - 1:  # one logarithm serves many pivots
                    for k in range(n_components):
                        for lane in range(unflushed):
                            states[k, _DET0 + lane] += (1 + paired) * math.log(
                                states[k, _PRODUCT + lane]
                            )
                            states[k, _PRODUCT + lane] = 1.0
                    unflushed = active
        for lane in range(count):
            size = n_dims * (offsets[first + lane + 1] - offsets[first + lane])
            for k in range(n_components):
                log_det = states[k, _DET0 + lane] - size * math.log(states[k, _UNIT + lane])
                det = log_det, states[k, _DET1 + lane], states[k, _DET2 + lane]
                chi_square = (
                    states[k, _CHI0 + lane],
                    states[k, _CHI1 + lane],
                    states[k, _CHI2 + lane],
                )
                motion, noise = states[k, _MOTION + lane], states[k, _NOISE + lane]
                for slot, term in enumerate(terms_of(motion, noise, 1.0 * size, det, chi_square)):
                    terms[k, slot, first + lane - n_tracks] = term


@kernel
def tridiagonal_parts(
    steps: np.ndarray,
    durations: np.ndarray,
    offsets: np.ndarray,
    variances: np.ndarray,
    first_points: np.ndarray,
    blur: float,
    tracks: np.ndarray,
    parameters: np.ndarray,
    whitened: np.ndarray,
) -> np.ndarray:
    """Return rows of log determinants and chi-squares for ``tracks``, each at its own parameters.

    Unless ``whitened`` is empty, it receives the steps made independent and standard normal.
    """
    parts = np.empty((2, len(tracks)))
    per_point, per_axis = len(variances) > 0, variances.shape[1] > 1
    for index in range(len(tracks)):
        start, stop = offsets[tracks[index]], offsets[tracks[index] + 1]
        motion, noise = parameters[index, 0], parameters[index, 1]
        log_det = chi_square = 0.0
        for axis in range(steps.shape[1]):
            column, point = axis if per_axis else 0, first_points[tracks[index]]
            after = variances[point, column] if per_point and stop > start else 1.0
            inverse = residual = 0.0
            product = 1.0
            for step in range(start, stop):
                before = after
                if per_point:
                    point += 1
                    after = variances[point, column]
                span, shared = _exposed(durations, step, stop, blur)
                link = motion * shared - noise * before
                diagonal = motion * span + noise * (before + after)
                pivot = diagonal - link * link * inverse
                residual = steps[step, axis] - link * inverse * residual
                inverse = 1 / pivot
                chi_square += residual * residual * inverse
                product *= pivot
                if not 1e-150 < product < 1e150:
                    log_det += math.log(product)
                    product = 1.0
                if len(whitened):
                    whitened[step, axis] = residual * math.sqrt(inverse)
            log_det += math.log(product)
        parts[0, index], parts[1, index] = log_det, chi_square
    return parts


# ``grid_log_likelihoods`` takes this many points at a time, laid out as the lanes are above.
_TILE = 128
_GRID_MOTION, _GRID_NOISE, _PRECISION, _X, _Y, _PIVOTS, _TOTAL, _TILE_SIZE = range(
    0, 8 * _TILE, _TILE
)


@kernel
def _fill_tile(
    data: tuple[np.ndarray, ...], blur: float, tile: np.ndarray, size: int, totals: np.ndarray
) -> None:
    """Write the first ``size`` columns of ``totals``, for the grid points in ``tile``."""
    steps, durations, offsets, variances, first_points = data
    n_dims, per_point, per_axis = steps.shape[1], len(variances) > 0, variances.shape[1] > 1
    size = min(size, _TILE)
    for track in range(len(totals)):
        start, stop = offsets[track], offsets[track + 1]
        for k in range(size):
            tile[_TOTAL + k] = n_dims * (stop - start) * LOG_TWO_PI
        # Two axes that share their errors also share the factorisation.
        for axis in range(0, n_dims, 1 if per_axis else 2):
            paired, column = not per_axis and axis + 1 < n_dims, axis * per_axis
            for k in range(size):
                tile[_PRECISION + k] = tile[_X + k] = tile[_Y + k] = 0.0
                tile[_PIVOTS + k] = 1.0
            for step in range(start, stop):
                point = first_points[track] + step - start
                before = variances[point, column] if per_point else 1.0
                errors = before + (variances[point + 1, column] if per_point else 1.0)
                span, shared = _exposed(durations, step, stop, blur)
                first, second = steps[step, axis], steps[step, axis + 1] if paired else 0.0
                for k in range(size):
                    motion, noise = tile[_GRID_MOTION + k], tile[_GRID_NOISE + k]
                    link = motion * shared - noise * before
                    ratio = link * tile[_PRECISION + k]
                    pivot = motion * span + noise * errors - ratio * link
                    x, y = first - ratio * tile[_X + k], second - ratio * tile[_Y + k]
                    precision = 1 / pivot
                    tile[_PRECISION + k], tile[_X + k], tile[_Y + k] = precision, x, y
                    tile[_TOTAL + k] += (x * x + y * y) * precision
                    tile[_PIVOTS + k] *= pivot
                if (step - start) % 10 == 9 or step == stop - 1:  # one logarithm for many pivots
                    for k in range(size):
                        tile[_TOTAL + k] += (1 + paired) * vector_log(tile[_PIVOTS + k])
                        tile[_PIVOTS + k] = 1.0
        for k in range(size):
            totals[track, k] = -0.5 * tile[_TOTAL + k]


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

    This is the recursion of ``tridiagonal_parts``, turned inside out so that it
    vectorises over the grid.
    """
    data = steps, durations, offsets, variances, first_points
    totals, tile = np.empty((len(offsets) - 1, len(motion))), aligned_zeros(_TILE_SIZE)
    for first in range(0, len(motion), _TILE):
        size = min(_TILE, len(motion) - first)
        for k in range(size):
            tile[_GRID_MOTION + k], tile[_GRID_NOISE + k] = motion[first + k], noise[first + k]
        _fill_tile(data, blur, tile, size, totals[:, first:])
    return totals
