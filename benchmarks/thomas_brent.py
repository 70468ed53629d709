"""The EM iteration of Bullerjahn and Hummer (Eqs. 12 and 27 to 33), compiled, as a baseline."""

import math

import numpy as np
from numba import njit

BLUR = 1 / 6


@njit
def track_parts(steps, start, stop, noise, spread, ratios):
    """Return the quadratic form, by Thomas's algorithm, and the log determinant."""
    diagonal, off = noise + spread * (1 - 2 * BLUR), spread * BLUR - noise / 2
    size, total = stop - start, 0.0
    for axis in range(steps.shape[1]):
        ratio = value = 0.0
        for i in range(size):
            pivot = 1 / (diagonal - off * ratio)
            ratio, value = off * pivot, (steps[start + i, axis] - off * value) * pivot
            ratios[0, i], ratios[1, i] = ratio, value
        solution = 0.0
        for i in range(size - 1, -1, -1):
            solution = ratios[1, i] - ratios[0, i] * solution
            total += solution * steps[start + i, axis]
    q = math.sqrt(1 - 4 * off**2 / diagonal**2)
    log_det = size * math.log(diagonal) + (size + 1) * math.log((1 + q) / 2)
    return total, steps.shape[1] * (log_det + math.log((1 - ((1 - q) / (1 + q)) ** (size + 1)) / q))


@njit
def profile(log_ratio, steps, offsets, shares, ratios):
    quadratic = log_det = count = 0.0
    for track in range(len(shares)):
        start, stop = offsets[track], offsets[track + 1]
        parts = track_parts(steps, start, stop, 1.0, math.exp(log_ratio), ratios)
        quadratic += shares[track] * parts[0]
        log_det += shares[track] * parts[1]
        count += shares[track] * (stop - start) * steps.shape[1]
    return count * math.log(quadratic) + log_det, quadratic / count


@njit
def brent(steps, offsets, shares, ratios):
    """Minimise ``profile`` by parabolas, falling back on golden sections."""
    low, high, tolerance = -12.0, 12.0, 1e-6
    best = second = third = low + 0.381966 * (high - low)
    at_best = at_second = at_third = profile(best, steps, offsets, shares, ratios)[0]
    move = earlier = 0.0
    while abs(best - (low + high) / 2) > 2 * tolerance - (high - low) / 2:
        r, q = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
        vertex = np.inf if q == r else ((best - second) * r - (best - third) * q) / (2 * (q - r))
        if abs(vertex) < abs(earlier) / 2 and low + tolerance < best + vertex < high - tolerance:
            earlier, move = move, vertex
        else:
            earlier = (high if best < (low + high) / 2 else low) - best
            move = 0.381966 * earlier
        trial = best + math.copysign(max(abs(move), tolerance), move)
        value = profile(trial, steps, offsets, shares, ratios)[0]
        if value <= at_best:
            low, high = (low, best) if trial < best else (best, high)
            third, at_third, second, at_second = second, at_second, best, at_best
            best, at_best = trial, value
        else:
            low, high = (trial, high) if trial < best else (low, trial)
            if value <= at_second or second == best:
                third, at_third, second, at_second = second, at_second, trial, value
            elif value <= at_third or third in (best, second):
                third, at_third = trial, value
    return best


@njit
def iterate(steps, offsets, weights, noises, spreads):
    """Update the weights, a² and σ² in place."""
    ratios = np.empty((2, np.diff(offsets).max()))
    shares = np.empty((len(weights), len(offsets) - 1))
    for track in range(len(offsets) - 1):
        for k in range(len(weights)):
            parts = track_parts(
                steps, offsets[track], offsets[track + 1], noises[k], spreads[k], ratios
            )
            shares[k, track] = math.log(weights[k]) - (parts[0] + parts[1]) / 2
        column = np.exp(shares[:, track] - shares[:, track].max())
        shares[:, track] = column / column.sum()
    for k in range(len(weights)):
        log_ratio = brent(steps, offsets, shares[k], ratios)
        weights[k], noises[k] = (
            shares[k].mean(),
            profile(log_ratio, steps, offsets, shares[k], ratios)[1],
        )
        spreads[k] = noises[k] * math.exp(log_ratio)
