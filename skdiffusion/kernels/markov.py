"""The forward-backward recursion of a hidden Markov chain, for any emissions.

Observation t has the chance ``emissions[symbols[t], j]`` in state j. Without ``symbols``, each has
a row of its own. ``states`` is from ``compile.sized``.
"""

import math
from typing import Any

import numpy as np

from skdiffusion.kernels.compile import inlined, kernel

#: With a multiple of this many states, the product with the transition matrix vectorises.
STATE_BLOCK = 8
_FLOOR = 1e-100  # keeps every state possible, and clear of slow subnormal numbers


@inlined
def _multiply(vector: np.ndarray, matrix: np.ndarray, out: np.ndarray, size: int) -> None:
    """Write ``vector @ matrix``, adding several rows of the matrix per pass over ``out``."""
    for j in range(size):
        total = 0.0
        for i in range(size - size % STATE_BLOCK, size):
            total += vector[i] * matrix[i, j]
        out[j] = total
    for block in range(size // STATE_BLOCK):
        first = np.uint64(block * STATE_BLOCK)
        for j in range(size):
            total = out[j]
            for k in range(STATE_BLOCK):
                total += vector[first + np.uint64(k)] * matrix[first + np.uint64(k), j]
            out[j] = total


@kernel
def forward(
    emissions: np.ndarray,
    symbols: np.ndarray,
    offsets: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
    filtered: np.ndarray,
    states: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sequence's log-likelihood, and the inverse of each observation's normaliser.

    ``filtered`` receives the chances of the states given the observations so far. It has a row per
    observation, or just one if only the likelihood is wanted.
    """
    n_states = len(states)
    log_likelihoods, inverses = np.zeros(len(offsets) - 1), np.empty(offsets[-1])
    predicted, joint = np.empty(n_states), np.empty(n_states)
    for sequence in range(len(log_likelihoods)):
        for j in range(n_states):
            predicted[j] = start[j]
        product = inverse = 1.0
        for t in range(offsets[sequence], offsets[sequence + 1]):
            row = np.uint64(min(t, len(filtered) - 1))
            symbol, total = np.uint64(symbols[t] if len(symbols) else t), 0.0
            for j in range(n_states):
                joint[j] = predicted[j] * emissions[symbol, j] * inverse + _FLOOR
                total += joint[j]
            inverses[np.uint64(t)] = inverse = 1 / total
            for j in range(n_states):
                filtered[row, j] = joint[j] * inverse
            _multiply(joint, transmat, predicted, n_states)
            product *= total
            if product < 1e-150:  # one logarithm serves many observations
                log_likelihoods[sequence] += math.log(product)
                product = 1.0
        log_likelihoods[sequence] += math.log(product)
    return log_likelihoods, inverses


@kernel
def backward(
    emissions: np.ndarray,
    symbols: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    transposed: np.ndarray,
    filtered: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    states: Any,
) -> np.ndarray:
    """Turn ``filtered`` into the posteriors, or else fill ``slopes`` if that is not empty.

    ``slopes`` are those of the log-likelihood in each observation's predicted distribution. Given
    ``weights`` for the sequences, the result is its weighted slope in the transition matrix.
    """
    n_states = len(states)
    later, slope = np.empty(n_states), np.empty(n_states)
    by_transitions = np.zeros((n_states, n_states))
    for sequence in range(len(offsets) - 1):
        for j in range(n_states):
            later[j] = 1.0
            slope[j] = 0.0
        for t in range(offsets[sequence + 1] - 1, offsets[sequence] - 1, -1):
            row, symbol = np.uint64(t), np.uint64(symbols[t] if len(symbols) else t)
            if len(weights):
                for i in range(n_states):
                    for j in range(n_states):
                        by_transitions[i, j] += weights[sequence] * filtered[row, i] * slope[j]
            for j in range(n_states):
                slope[j] = min(later[j] * emissions[symbol, j] * inverses[row] + _FLOOR, 1e150)
            if len(slopes):
                for j in range(n_states):
                    slopes[row, j] = slope[j]
            else:
                for j in range(n_states):
                    filtered[row, j] *= later[j]
            _multiply(slope, transposed, later, n_states)
    return by_transitions


@kernel
def draw_states(
    filtered: np.ndarray, offsets: np.ndarray, transmat: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Draw each observation's state from the posterior over paths, from the last one back."""
    states, cumulative = np.empty(len(filtered), np.int64), np.empty(len(transmat))
    for sequence in range(len(offsets) - 1):
        last = offsets[sequence + 1] - 1
        for t in range(last, offsets[sequence] - 1, -1):
            total = 0.0
            for i in range(len(transmat)):
                total += filtered[t, i] * (1.0 if t == last else transmat[i, states[t + 1]])
                cumulative[i] = total
            state = 0
            while state < len(transmat) - 1 and cumulative[state] < uniforms[t] * total:
                state += 1
            states[t] = state
    return states
