"""A hidden Markov chain in which each observation has a matrix of its own.

``matrices[t, i, j]`` is the chance of going from state i to j and seeing observation t on the way.
The slope of the log-likelihood in that entry is ``before[t, i] * after[t, j]``.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.kernels.compile import kernel

_FLOOR = 1e-100  # keeps every state possible


@kernel
def both_ways(
    matrices: np.ndarray, offsets: np.ndarray, start: np.ndarray, states: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each sequence's log-likelihood and first state's posterior, ``before`` and ``after``.

    ``states`` is from ``compile.sized``.
    """
    size, count = len(states), len(offsets) - 1
    before, after = np.empty((len(matrices), size)), np.empty((len(matrices), size))
    log_likelihoods, firsts, carried = np.zeros(count), np.zeros((count, size)), np.empty(size)
    for sequence in range(count):
        first, length = np.uint64(offsets[sequence]), offsets[sequence + 1] - offsets[sequence]
        product = inverse = 1.0
        for i in range(size):
            carried[i] = start[i]
        for t in range(first, first + np.uint64(length)):
            for i in range(size):
                before[t, i] = carried[i] * inverse
            total = 0.0
            for j in range(size):
                joint = _FLOOR
                for i in range(size):
                    joint += before[t, i] * matrices[t, i, j]
                carried[j] = joint
                total += joint
            after[t, 0] = inverse = 1 / total
            product *= total
            if product < 1e-150:  # one logarithm serves many observations
                log_likelihoods[sequence] += math.log(product)
                product = 1.0
        log_likelihoods[sequence] += math.log(product)
        for i in range(size):
            carried[i] = 1.0
        for back in range(length):
            at = first + np.uint64(length - 1 - back)
            inverse = after[at, 0]
            for j in range(size):
                after[at, j] = min(carried[j] * inverse, 1e150)
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += matrices[at, i, j] * after[at, j]
                carried[i] = total
        for i in range(size if length else 0):
            firsts[sequence, i] = start[i] * carried[i]
    return log_likelihoods, firsts, before, after


@kernel
def weigh_branches(
    table: np.ndarray,
    ends: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    features: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """Turn each branch's part of the matrices into its posterior; sum the features by those.

    ``ends`` are the branches' first and last states. The result is (sequence, feature, branch).
    """
    sums = np.zeros((len(offsets) - 1, features.shape[1], table.shape[1]))
    for sequence in range(len(sums)):
        for t in range(np.uint64(offsets[sequence]), np.uint64(offsets[sequence + 1])):
            for branch in range(table.shape[1]):
                table[t, branch] *= before[t, ends[0, branch]] * after[t, ends[1, branch]]
            for feature in range(features.shape[1]):
                value = features[t, feature]
                for branch in range(table.shape[1]):
                    sums[sequence, feature, branch] += value * table[t, branch]
    return sums


class Events(NamedTuple):
    """Observations with waits between them.

    The wait before event t lies a share ``parts[t]`` through the stretch ``rows[t]`` of some
    tables. Events of one kind have the same emissions.
    """

    rows: np.ndarray
    parts: np.ndarray
    kinds: np.ndarray


@kernel
def wait_matrices(
    events: Events, cubics: np.ndarray, emissions: np.ndarray, states: Any
) -> np.ndarray:
    """Return exp(Q wait), the polynomial ``cubics[row, power]``, times ``emissions[kind]``."""
    size = len(states)
    matrices = np.empty((len(events.rows), size, size))
    for t in range(len(matrices)):
        row, x, kind = events.rows[t], events.parts[t], events.kinds[t]
        for i in range(size):
            for j in range(size):
                high = cubics[row, 2, i, j] + x * cubics[row, 3, i, j]
                value = cubics[row, 0, i, j] + x * (cubics[row, 1, i, j] + x * high)
                matrices[t, i, j] = value * emissions[kind, j]
    return matrices


@kernel
def event_scores(
    events: Events,
    slopes: np.ndarray,
    emissions: np.ndarray,
    features: np.ndarray,
    passes: tuple[np.ndarray, np.ndarray, np.ndarray],
    offsets: np.ndarray,
    states: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sequence's slopes in the rates, and its features summed by posterior state.

    ``slopes[row, rate]`` are those of the transitions at the start of each stretch, as a vector.
    ``passes`` are the matrices, ``before`` and ``after``, which becomes the posteriors.
    """
    size, (matrices, before, after) = len(states), passes
    n_rates, outer = size * (size - 1), np.empty(size * size)
    scores = np.zeros((len(offsets) - 1, n_rates))
    sums = np.zeros((len(scores), features.shape[1], size))
    for sequence in range(len(scores)):
        for t in range(np.uint64(offsets[sequence]), np.uint64(offsets[sequence + 1])):
            row, x, kind = events.rows[t], events.parts[t], events.kinds[t]
            for i in range(size):
                for j in range(size):
                    outer[i * size + j] = before[t, i] * after[t, j] * emissions[kind, j]
            for rate in range(n_rates if len(slopes) else 0):
                low = high = 0.0
                for at in range(size * size):
                    low += outer[at] * slopes[row, rate, at]
                    high += outer[at] * slopes[row + np.uint32(1), rate, at]
                scores[sequence, rate] += low + x * (high - low)
            for j in range(size):
                joint = 0.0
                for i in range(size):
                    joint += before[t, i] * matrices[t, i, j]
                after[t, j] = posterior = joint * after[t, j]
                for feature in range(features.shape[1]):
                    sums[sequence, feature, j] += posterior * features[kind, feature]
    return scores, sums
