"""The plain model of Das et al., whose steps are independent given their states."""

import math
from typing import NamedTuple

import numpy as np

from skdiffusion.containers.ragged import offsets_from_lengths, run_indices
from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.inference.parameters import Values
from skdiffusion.kernels.plain_chain import plain_statistics
from skdiffusion.kernels.two_states import LANES, two_state_statistics
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.kinetics import stationary_distribution, transitions_of

_FEWEST_LANES = 6  # with fewer, one track after another is faster
_GROUP = 256  # tracks side by side, few enough to stay in the cache


def chain_of(values: Values) -> Chain:
    """Return the chain of a transition matrix if that is given, and else of the rates."""
    transmat = values["transmat"] if "transmat" in values else transitions_of(values["rates"])
    return Chain(stationary_distribution(transmat), transmat + 1e-100)


def emissions_of(chunk: StepChunk, motion: np.ndarray) -> Emissions:
    """Return the density of each one-frame step in each state."""
    logs = np.multiply.outer(-0.5 / motion, chunk.squares)
    logs -= chunk.steps.shape[1] / 2 * np.log(2 * np.pi * motion)[:, None]
    return Emissions.of(logs.T, chunk.offsets)


def summed_squares(chunk: StepChunk) -> float:
    """Return the weighted sum of the squared steps, which is all that one state needs."""
    return np.repeat(chunk.weights, chunk.lengths) @ chunk.squares


def plain_numbers(values: Values) -> np.ndarray:
    """Return the motion, and the logarithms of the start and the transitions, end to end."""
    start, transmat = chain_of(values)
    return np.hstack([values["motion"], np.log(start), np.log(transmat).reshape(len(start), -1)])


def model_of_numbers(numbers: np.ndarray) -> tuple[np.ndarray, Chain]:
    """Return the motion and the chain that gave one row of ``plain_numbers``."""
    rows = numbers.reshape(-1, math.isqrt(len(numbers) + 1) - 1)
    return rows[0], Chain(np.exp(rows[1]), np.exp(rows[2:]))


class Lanes(NamedTuple):
    """The squared steps and weights of a chunk, in the order of ``kernels.plain_chain``."""

    squares: np.ndarray
    widths: np.ndarray
    groups: np.ndarray
    weights: np.ndarray


def in_lanes(chunk: StepChunk, n_states: int) -> tuple[StepChunk, Lanes | None]:
    """Pair a chunk with its steps sorted by time, unless it has one state or too few tracks."""
    lengths = chunk.lengths
    if n_states == 1 or lengths.sum() <= _FEWEST_LANES * lengths.max(initial=0):
        return chunk, None
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    size = LANES if n_states == 2 else _GROUP
    longest = lengths[order[::size]]
    groups, ranks = offsets_from_lengths(longest), np.arange(len(order))
    # A track adds to its group's width from the group's first time until it ends.
    begins = groups[ranks // size]
    changes = [
        np.bincount(at, minlength=groups[-1] + 1) for at in (begins, begins + lengths[order])
    ]
    widths = np.cumsum(changes[0] - changes[1])[:-1]
    leaders, times = np.repeat(ranks[::size], longest), run_indices(0 * longest, longest)
    rows = chunk.offsets[order][run_indices(leaders, widths)] + np.repeat(times, widths)
    return chunk, Lanes(chunk.squares[rows], widths, groups, chunk.weights[order])


def plain_gradient(
    pair: tuple[StepChunk, Lanes | None], motion: np.ndarray, chain: Chain
) -> tuple[float, np.ndarray]:
    """Return the weighted log-likelihood, and its gradient in the ``plain_numbers``."""
    (chunk, lanes), n_dims = pair, pair[0].steps.shape[1]
    if len(motion) == 1:
        firsts, n_steps = chunk.weights.sum(keepdims=True), chunk.weights @ chunk.lengths
        squares, counts = np.full(1, summed_squares(chunk)), n_steps - firsts[None]
        value = -(n_dims * n_steps * np.log(2 * np.pi * motion) + squares / motion).item() / 2
    elif lanes is None:
        values, posteriors, firsts, counts = emissions_of(chunk, motion).expect(
            chain, chunk.weights
        )
        value = chunk.weights @ values
        if (chunk.weights != 1).any():
            posteriors *= np.repeat(chunk.weights, chunk.lengths)
        squares = np.einsum("kt,t->k", posteriors, chunk.squares)
    else:
        heights = -n_dims / 2 * np.log(2 * np.pi * motion)
        arguments = *lanes, heights, 0.5 / motion, *chain
        value, firsts, squares, by_transitions = (
            two_state_statistics(*arguments)
            if len(motion) == 2
            else plain_statistics(*arguments, chain.transmat.T.copy())
        )
        counts = by_transitions * chain.transmat
    by_motion = (squares / motion - n_dims * (firsts + counts.sum(axis=0))) / (2 * motion)
    return value, np.concatenate([by_motion, firsts, counts.ravel()])
