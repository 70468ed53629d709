"""The likelihood of free diffusion with blur and noise, in time linear in the track length.

Per axis, the steps have the covariance ``motion * B + noise * A``, where ``motion`` is 2 D dt and
``noise`` multiplies each point's error variance. Both matrices are tridiagonal.

Scaling both parameters scales the covariance, so derivatives in that direction are known in closed
form. Only those across it, along ``(-noise, motion)``, are computed, here called slope and bend.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import ZERO, inlined, kernel, kernel_in_place
from skdiffusion.kernels.elementary import vector_log

LOG_TWO_PI = math.log(2 * math.pi)
_BLOCK = 512  # tracks whose sums fit in the fastest cache
_SHORT = 16  # too few steps or tracks to vectorise over


@kernel
def _terms(
    motion: float,
    noise: float,
    size: float,
    log_det: tuple[float, float, float],
    chi_square: tuple[float, float, float],
) -> tuple[float, ...]:
    """Return the nine terms of ``kernels.mixture`` from each part's value, slope and bend."""
    norm = 1 / (motion * motion + noise * noise)
    along, across = motion * norm, noise * norm
    radial = 0.5 * (chi_square[0] - size)
    sideways = -0.5 * (log_det[1] + chi_square[1])
    observed = _unrotated(
        along,
        across,
        chi_square[0] - 0.5 * size,
        -0.5 * log_det[1] - chi_square[1],
        0.5 * (log_det[2] + chi_square[2]),
    )
    expected = _unrotated(along, across, 0.5 * size, 0.5 * log_det[1], -0.5 * log_det[2])
    return (
        -0.5 * (size * LOG_TWO_PI + log_det[0] + chi_square[0]),
        along * radial - across * sideways,
        across * radial + along * sideways,
        *observed,
        *expected,
    )


@kernel
def _unrotated(
    along: float, across: float, first: float, cross: float, second: float
) -> tuple[float, float, float]:
    """Turn the triangle of an information matrix back to the axes of motion and noise."""
    square, mixed, other = along * along, along * across, across * across
    return (
        square * first - 2 * mixed * cross + other * second,
        mixed * (first - second) + (square - other) * cross,
        other * first + 2 * mixed * cross + square * second,
    )


@kernel_in_place
def _eigenvalues(
    roughness: np.ndarray, blur: float, motion: float, noise: float, modes: np.ndarray
) -> tuple[float, float, float]:
    """Write each eigenvalue's inverse and relative slope, and return one axis' log determinant.

    The eigenvalues are ``motion + 2 (noise - blur motion) roughness``.
    """
    inverses, slopes = modes[0], modes[1]
    gain, gain_slope = 2 * (noise - blur * motion), 2 * (motion + blur * noise)
    det_slope = det_bend = 0.0
    for k in range(len(roughness)):
        inverse = 1 / (motion + gain * roughness[k])
        slope = (gain_slope * roughness[k] - noise) * inverse
        inverses[k], slopes[k] = inverse, slope
        det_slope += slope
        det_bend -= slope * slope
    # One logarithm serves many eigenvalues, which stay in range beside this unit.
    unit = motion + noise
    log_det = len(roughness) * math.log(unit)
    for first in range(0, len(roughness), 24):
        run, product = inverses[first:], 1.0
        for k in range(min(24, len(roughness) - first)):
            product *= run[k] * unit
        log_det -= math.log(product)
    return log_det, det_slope, det_bend


@kernel_in_place
def _chi_squares(
    powers: np.ndarray, modes: np.ndarray, length: int, count: int, sums: np.ndarray
) -> None:
    """Write the value, slope and bend of the chi-square of ``count`` tracks of one length.

    The inner loop runs over the tracks if they are side by side, and else over their modes.
    """
    inverse, slope, values, slopes, bends = modes[0], modes[1], sums[0], sums[1], sums[2]
    if _are_side_by_side(length, count):
        for track in range(count):
            values[track] = slopes[track] = bends[track] = 0.0
        for k in range(length):
            by_value, column = inverse[k], powers[k * count :]
            by_slope, by_bend = -by_value * slope[k], 2 * by_value * slope[k] * slope[k]
            for track in range(count):
                power = column[track]
                values[track] += by_value * power
                slopes[track] += by_slope * power
                bends[track] += by_bend * power
        return
    for track in range(count):
        row = powers[track * length :]
        value = value_slope = value_bend = 0.0
        for k in range(length):
            share = row[k] * inverse[k]
            value += share
            value_slope += share * slope[k]
            value_bend += share * slope[k] * slope[k]
        values[track], slopes[track], bends[track] = value, -value_slope, 2 * value_bend


@inlined
def _are_side_by_side(length: int, count: int) -> bool:
    return length < _SHORT and count > length


@kernel_in_place
def _fill_block(
    powers: np.ndarray,
    roughness: np.ndarray,
    count: int,
    n_dims: int,
    blur: float,
    parameters: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    terms: np.ndarray,
    first: int,
) -> None:
    """Fill the columns of ``terms`` from ``first`` on, for ``count`` tracks of one length."""
    length, none = len(roughness), (0.0, 0.0, 0.0)
    modes, sums, by_mode = scratch
    values, slopes, bends = sums[0], sums[1], sums[2]
    if _are_side_by_side(length, count):
        for track in range(count):
            for k in range(length):
                by_mode[np.uint64(k * count + track)] = powers[np.uint64(track * length + k)]
        powers = by_mode
    for component in range(len(parameters)):
        motion, noise = parameters[component, 0], parameters[component, 1]
        log_det, det_slope, det_bend = _eigenvalues(roughness, blur, motion, noise, modes)
        _chi_squares(powers, modes, length, count, sums)
        det, size = (n_dims * log_det, n_dims * det_slope, n_dims * det_bend), 1.0 * n_dims * length
        if count < _SHORT:
            for i in range(count):
                own = _terms(motion, noise, size, det, (values[i], slopes[i], bends[i]))
                for slot in range(len(own)):
                    terms[component, slot, np.uint64(first + i)] = own[slot]
            continue
        # The terms are linear in the chi-square's value, slope and bend, which vectorises.
        shared = _terms(motion, noise, size, det, none)
        by_value = _terms(motion, noise, 0.0, none, (1.0, 0.0, 0.0))
        by_slope = _terms(motion, noise, 0.0, none, (0.0, 1.0, 0.0))
        by_bend = _terms(motion, noise, 0.0, none, (0.0, 0.0, 1.0))
        for slot in range(len(shared)):
            row = terms[component, slot, first:]
            a, b, c, d = shared[slot], by_value[slot], by_slope[slot], by_bend[slot]
            for i in range(count):
                row[i] = a + b * values[i] + c * slopes[i] + d * bends[i]


@kernel
def spectral_terms(
    powers: np.ndarray,
    roughness: np.ndarray,
    lengths: np.ndarray,
    counts: np.ndarray,
    n_dims: int,
    blur: float,
    parameters: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill the first columns of ``terms`` for gap-free tracks, from squared sine coefficients.

    ``counts[g]`` tracks of ``lengths[g]`` steps follow each other in ``powers``; ``roughness``
    holds 1 - cos(k pi / (N + 1)) once per length. ``parameters`` has a row (motion, noise) per
    component.
    """
    longest = 0
    for length in lengths:
        longest = max(longest, length)
    scratch = np.empty((2, longest)), np.empty((3, _BLOCK)), np.empty(_SHORT * _BLOCK)
    track = position = table = ZERO
    for group in range(len(lengths)):
        length = lengths[group]
        modes = roughness[table : table + length]
        table += length
        for first in range(0, counts[group], _BLOCK):
            count = min(_BLOCK, counts[group] - first)
            block = powers[position:]
            _fill_block(block, modes, count, n_dims, blur, parameters, scratch, terms, track)
            track += count
            position += count * length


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
                for slot, term in enumerate(_terms(motion, noise, 1.0 * size, det, chi_square)):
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
    size, per_point, per_axis = len(motion), len(variances) > 0, variances.shape[1] > 1
    n_dims, totals = steps.shape[1], np.zeros((len(offsets) - 1, size))
    inverse, x, y, product = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for track in range(len(totals)):
        total, start, stop = totals[track], offsets[track], offsets[track + 1]
        # Two axes that share their errors also share the factorisation.
        for axis in range(0, n_dims, 1 if per_axis else 2):
            paired, column = not per_axis and axis + 1 < n_dims, axis * per_axis
            for k in range(size):
                inverse[k], x[k], y[k], product[k] = 0.0, 0.0, 0.0, 1.0
            for step in range(start, stop):
                point = first_points[track] + step - start
                before = variances[point, column] if per_point else 1.0
                errors = before + (variances[point + 1, column] if per_point else 1.0)
                span, shared = _exposed(durations, step, stop, blur)
                first, second = steps[step, axis], steps[step, axis + 1] if paired else 0.0
                for k in range(size):
                    link = motion[k] * shared - noise[k] * before
                    ratio = link * inverse[k]
                    pivot = motion[k] * span + noise[k] * errors - ratio * link
                    along, across, precision = (
                        first - ratio * x[k],
                        second - ratio * y[k],
                        1 / pivot,
                    )
                    inverse[k], x[k], y[k] = precision, along, across
                    total[k] += (along * along + across * across) * precision
                    product[k] *= pivot
                if (step - start) % 10 == 9 or step == stop - 1:  # one logarithm for many pivots
                    for k in range(size):
                        total[k] += (1 + paired) * vector_log(product[k])
                        product[k] = 1.0
        for k in range(size):
            total[k] = -0.5 * (total[k] + n_dims * (stop - start) * LOG_TWO_PI)
    return totals
