"""The plain model of Das et al., whose steps are independent given their states."""

import numpy as np

from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.inference.parameters import Values
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.kinetics import stationary_distribution, transitions_of


def chain_of(values: Values) -> Chain:
    """Return the chain of a transition matrix if that is given, and else of the rates."""
    transmat = values["transmat"] if "transmat" in values else transitions_of(values["rates"])
    return Chain(stationary_distribution(transmat), transmat + 1e-100)


def emissions_of(chunk: StepChunk, motion: np.ndarray) -> Emissions:
    """Return the density of each one-frame step in each state."""
    logs = np.multiply.outer(-0.5 / motion, chunk.squares)
    logs -= chunk.steps.shape[1] / 2 * np.log(2 * np.pi * motion)[:, None]
    return Emissions.of(logs.T, chunk.offsets)


def plain_total(chunk: StepChunk, motion: np.ndarray, chain: Chain) -> float:
    """Return the weighted log-likelihood."""
    return chunk.weights @ emissions_of(chunk, motion).log_likelihoods(chain)


def plain_numbers(values: Values) -> np.ndarray:
    """Return the motion, and the logarithms of the start and the transitions, end to end."""
    start, transmat = chain_of(values)
    return np.hstack([values["motion"], np.log(start), np.log(transmat).reshape(len(start), -1)])


def plain_gradient(chunk: StepChunk, motion: np.ndarray, chain: Chain) -> tuple[float, np.ndarray]:
    """Return the weighted log-likelihood, and its gradient in the ``plain_numbers``."""
    log_likelihoods, posteriors, firsts, counts = emissions_of(chunk, motion).expect(
        chain, chunk.weights
    )
    if (chunk.weights[chunk.lengths > 0] != 1).any():
        posteriors *= np.repeat(chunk.weights, chunk.lengths)
    squares = np.einsum("kt,t->k", posteriors, chunk.squares)
    sizes = chunk.steps.shape[1] * (firsts + counts.sum(axis=0))
    by_motion = (squares / motion - sizes) / (2 * motion)
    return chunk.weights @ log_likelihoods, np.concatenate([by_motion, firsts, counts.ravel()])
