"""The likelihood of ``free_diffusion`` for tracks without gaps or errors of their own.

The type-I sine transform makes N such steps independent. Mode k has the variance

    motion + 2 (noise - blur motion) roughness,        roughness = 1 - cos(k pi / (N + 1))

and enters only through its power, the squared coefficient summed over the axes.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import ZERO, inlined, kernel, kernel_in_place
from skdiffusion.kernels.elementary import aligned_zeros
from skdiffusion.kernels.free_diffusion import terms_of

_BLOCK = 512  # tracks whose sums fit in the fastest cache
_SHORT = 16  # too few steps or tracks to vectorise over


@kernel_in_place
def _eigenvalues(
    roughness: np.ndarray, blur: float, motion: float, noise: float, modes: np.ndarray
) -> tuple[float, float, float]:
    """Write each eigenvalue's inverse and relative slope, and return one axis' log determinant."""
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
                own = terms_of(motion, noise, size, det, (values[i], slopes[i], bends[i]))
                for slot in range(len(own)):
                    terms[component, slot, np.uint64(first + i)] = own[slot]
            continue
        # The terms are linear in the chi-square's value, slope and bend, which vectorises.
        shared = terms_of(motion, noise, size, det, none)
        by_value = terms_of(motion, noise, 0.0, none, (1.0, 0.0, 0.0))
        by_slope = terms_of(motion, noise, 0.0, none, (0.0, 1.0, 0.0))
        by_bend = terms_of(motion, noise, 0.0, none, (0.0, 0.0, 1.0))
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
    sums = aligned_zeros(3 * _BLOCK).reshape(3, _BLOCK)
    scratch = np.empty((2, longest)), sums, np.empty(_SHORT * _BLOCK)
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
