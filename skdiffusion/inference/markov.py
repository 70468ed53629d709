"""Plain hidden Markov chains, and exact derivatives of their small matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skdiffusion.kernels.compile import sized
from skdiffusion.kernels.markov import forward_backward


class ChainPass(NamedTuple):
    """The results of ``kernels.markov.forward_backward``."""

    log_likelihoods: np.ndarray
    posteriors: np.ndarray
    firsts: np.ndarray
    counts: np.ndarray


def run_chain(
    log_emissions: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
    smooth: bool = True,
) -> ChainPass:
    """Sum over state paths. ``log_emissions``, shaped (n_states, n_observations), is used up."""
    tops = log_emissions.max(axis=0)
    log_emissions -= tops
    emissions = np.exp(log_emissions, out=log_emissions)
    states = sized(len(start), len(start) == 2)
    result = forward_backward(emissions, offsets, weights, start, transmat, smooth, states)
    filled = offsets[:-1] < offsets[1:]
    result[0][filled] += np.add.reduceat(tops, offsets[:-1][filled])
    return ChainPass(*result)


def with_jacobian(
    function: Callable[[np.ndarray], np.ndarray], parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a vector function's value and its derivatives, a row per parameter.

    A tiny imaginary step is exact to rounding. ``function`` must take a stack of complex rows.
    """
    values = function(parameters + 1e-30j * np.eye(len(parameters)))
    return values[0].real.copy(), values.imag * 1e30
