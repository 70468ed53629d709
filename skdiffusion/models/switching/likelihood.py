"""Switching diffusion: the model as the kernels take it, and the functions mapped over chunks."""

from typing import NamedTuple, Self

import numpy as np

from skdiffusion.containers.ragged import Ragged
from skdiffusion.inference.markov import BackwardChain, Chain, Emissions
from skdiffusion.inference.parameters import Values
from skdiffusion.kernels.compile import sized
from skdiffusion.kernels.switching import mean_exposure_time, run_filter
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.physics.kinetics import gap_tables, stationary_distribution, transitions_of


class Switching(NamedTuple):
    """A model in scaled units and frames. Each field may be a stack of models."""

    motion: np.ndarray
    noise: np.ndarray
    transmat: np.ndarray

    @classmethod
    def of(cls, values: Values) -> Self:
        """Take the transition matrix if it is given, and else that of the rates."""
        transmat = values["transmat"] if "transmat" in values else transitions_of(values["rates"])
        return cls(values["motion"], values["noise"], transmat)

    def flatten(self, durations: np.ndarray) -> np.ndarray:
        """Return the numbers of ``Tables`` end to end, in the order of its gradient."""
        transitions, skipped = gap_tables(self.transmat, self.motion, durations)
        start = stationary_distribution(self.transmat)
        parts = self.motion, self.noise, np.log(start), np.log(transitions + 1e-100), skipped
        return np.concatenate([np.reshape(part, (*start.shape[:-1], -1)) for part in parts], -1)


def _unflatten(numbers: np.ndarray, n_states: int) -> tuple[np.ndarray, ...]:
    """Return views of motion, noise, log start, log transitions and skipped motion."""
    pairs = numbers[2 * n_states + 1 :].reshape(2, -1, n_states, n_states)
    noise = numbers[n_states : n_states + 1]
    return numbers[:n_states], noise, numbers[n_states + 1 : 2 * n_states + 1], pairs[0], pairs[1]


class Tables(NamedTuple):
    """A model worked out for steps of the given, distinct ``durations``."""

    motion: np.ndarray
    noise: float
    start: np.ndarray
    transitions: np.ndarray
    skipped: np.ndarray
    blur: float
    durations: np.ndarray

    @classmethod
    def of(cls, numbers: np.ndarray, n_states: int, blur: float, durations: np.ndarray) -> Self:
        """Unpack the result of ``Switching.flatten``."""
        motion, noise, log_start, log_transitions, skipped = _unflatten(numbers, n_states)
        start, transitions = np.exp(log_start), np.exp(log_transitions)
        return cls(motion, noise[0], start, transitions, skipped, blur, durations)

    @property
    def chain(self) -> Chain:
        """The states of successive frames."""
        return Chain(self.start, self.transitions[0])

    @property
    def is_plain(self) -> bool:
        """Whether steps are independent given their states."""
        return self.noise == 0 and self.blur == 0 and self.durations.tolist() == [1]


def _plain(chunk: StepChunk, tables: Tables) -> Emissions:
    log_emissions = np.multiply.outer(-0.5 / tables.motion, chunk.squares)
    log_emissions -= chunk.steps.shape[1] / 2 * np.log(2 * np.pi * tables.motion)[:, None]
    return Emissions.of(log_emissions.T, chunk.offsets)


def _filter(
    chunk: StepChunk, tables: Tables, weights: np.ndarray, decoding: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_states, n_groups = len(tables.motion), chunk.variances.shape[1]
    shape = n_states, n_groups, chunk.steps.shape[1] // n_groups
    gradient = np.zeros(2 * n_states + 1 + 2 * tables.skipped.size)
    merges = np.empty((decoding * len(chunk.steps), n_states, n_states))
    last_shares = np.zeros((decoding * len(weights), n_states))
    kinds = np.searchsorted(tables.durations, chunk.durations)
    log_likelihoods = run_filter(
        (chunk.steps, kinds, chunk.offsets, chunk.variances, chunk.first_points),
        tables[:6],
        weights,
        _unflatten(gradient, n_states),
        merges,
        last_shares,
        sized(n_states, shape == (2, 1, 2)),
        *(sized(length, shape[1:] == (1, 2)) for length in shape[1:]),
    )
    return log_likelihoods, gradient, merges, last_shares


def _log_likelihoods(chunk: StepChunk, tables: Tables) -> np.ndarray:
    if tables.is_plain:
        return _plain(chunk, tables).log_likelihoods(tables.chain)
    return _filter(chunk, tables, np.zeros_like(chunk.weights))[0]


def total_log_likelihood(chunk: StepChunk, tables: Tables) -> float:
    """Return the weighted log-likelihood."""
    return (chunk.weights * _log_likelihoods(chunk, tables)).sum()


def value_and_gradient(chunk: StepChunk, tables: Tables) -> tuple[float, np.ndarray]:
    """Return the weighted log-likelihood and its gradient in ``Switching.flatten``'s numbers."""
    if not tables.is_plain:
        log_likelihoods, gradient, _, _ = _filter(chunk, tables, chunk.weights)
        return (chunk.weights * log_likelihoods).sum(), gradient
    log_likelihoods, posteriors, firsts, counts = _plain(chunk, tables).expect(
        tables.chain, chunk.weights
    )
    if (chunk.weights[chunk.lengths > 0] != 1).any():
        posteriors *= np.repeat(chunk.weights, chunk.lengths)
    squares = np.einsum("kt,t->k", posteriors, chunk.squares)
    sizes = chunk.steps.shape[1] * (firsts + counts.sum(axis=0))
    by_motion = (squares / tables.motion - sizes) / (2 * tables.motion)
    gradient = np.concatenate([by_motion, [0], firsts, counts.ravel(), np.zeros(counts.size)])
    return (chunk.weights * log_likelihoods).sum(), gradient


def _own_tables(chunk: StepChunk, model: Switching, blur: float) -> Tables:
    durations = np.union1d(chunk.durations[chunk.durations > 1], [1])
    return Tables.of(model.flatten(durations), len(model.motion), blur, durations)


def switching_scores(chunk: StepChunk, model: Switching, blur: float) -> np.ndarray:
    """Return each track's log density in the data's units."""
    return chunk.in_data_units(_log_likelihoods(chunk, _own_tables(chunk, model, blur)))


def _backward_chain(chunk: StepChunk, tables: Tables) -> BackwardChain:
    _, _, merges, last_shares = _filter(chunk, tables, np.zeros_like(chunk.weights), True)
    sources, targets = np.indices(merges.shape[1:]).reshape(2, -1)
    return BackwardChain(
        merges.reshape(-1, len(sources)), sources, targets, last_shares, chunk.offsets
    )


def _blend(chunk: StepChunk, chain: BackwardChain, blur: float) -> np.ndarray:
    """Share each step between its first and last frame; skipped frames count half for each."""
    moves, states = chain.posteriors(), np.eye(chain.last.shape[1])
    before, after = moves @ states[chain.sources], moves @ states[chain.targets]
    later = (mean_exposure_time(blur) + (chunk.durations - 1) / 2) / chunk.durations
    return before + later[:, None] * (after - before)


def step_posteriors(chunk: StepChunk, model: Switching, blur: float) -> Ragged:
    """Return the probability of each state for each step."""
    tables = _own_tables(chunk, model, blur)
    if tables.is_plain:
        return chunk.ragged(_plain(chunk, tables).posteriors(tables.chain))
    return chunk.ragged(_blend(chunk, _backward_chain(chunk, tables), blur))


def step_states(chunk: StepChunk, model: Switching, blur: float, decode: str) -> Ragged:
    """Return a state for each step: its most probable one, or that on the most probable path."""
    if decode == "posterior":
        return chunk.ragged(step_posteriors(chunk, model, blur).values.argmax(axis=1))
    tables = _own_tables(chunk, model, blur)
    if tables.is_plain:
        return chunk.ragged(_plain(chunk, tables).viterbi(tables.chain))
    chain = _backward_chain(chunk, tables)
    moves = chain.viterbi(blur > 0)
    before, after = chain.sources[moves], chain.targets[moves]
    if blur == 0:
        return chunk.ragged(before)
    # A step in which the path switches belongs to whichever of its two states is likelier.
    posteriors, steps = _blend(chunk, chain, blur), np.arange(len(before))
    return chunk.ragged(
        np.where(posteriors[steps, after] > posteriors[steps, before], after, before)
    )
