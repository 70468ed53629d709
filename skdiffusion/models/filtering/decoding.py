"""What a fitted model says of each track and step, by the branch filter."""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import cholesky_banded

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.inference.markov import BackwardChain
from skdiffusion.inference.parameters import Values
from skdiffusion.models.filtering.likelihood import FilterChunk, Runs
from skdiffusion.models.filtering.tables import Model, Tables, tabulated
from skdiffusion.models.step_chunk import StepChunk

Kind = TypeVar("Kind", bound=Model)

_CHANCES_AT_ONCE = 2**19
_NEGLIGIBLE = 1e-6  # posterior of a node


class Fitted(NamedTuple, Generic[Kind]):
    """A model with its parameters."""

    model: Kind
    values: Values
    #: Whether it also describes the lengths and gaps of tracks.
    sees_lengths: bool = False

    def prepare(self, chunk: StepChunk) -> tuple[FilterChunk, Tables]:
        """Return the tracks as the filter takes them, and the tables for their durations."""
        tables = Tables.of(self.model, self.values, tabulated(chunk.durations))
        return FilterChunk.for_tables(chunk, tables), tables


def filter_scores(chunk: StepChunk, fitted: Fitted) -> np.ndarray:
    """Return each track's log density in the data's units."""
    prepared, tables = fitted.prepare(chunk)
    return chunk.in_data_units(prepared.log_densities(tables, fitted.sees_lengths))


def filter_total(chunk: StepChunk, fitted: Fitted) -> float:
    """Return the weighted log density of the scaled steps."""
    prepared, tables = fitted.prepare(chunk)
    return chunk.weights @ prepared.log_densities(tables, fitted.sees_lengths)


def variant_posteriors(chunk: StepChunk, fitted: Fitted) -> np.ndarray:
    """Return the probability of each variant for each track; 0 without a step."""
    prepared, tables = fitted.prepare(chunk)
    (tracks, nodes), count = prepared.runs, len(tables.numbers.start)
    slots = tracks.astype(np.int64) * count + tables.nodes.variants[nodes]
    sums = np.bincount(slots, prepared.node_posteriors(tables)[1], len(chunk.weights) * count)
    return sums.reshape(-1, count).astype(float)


def drawn_runs(prepared: FilterChunk, tables: Tables, uniforms: np.ndarray) -> Runs:
    """Draw one run of each track from its posterior, given a uniform number for every track."""
    runs, starts = prepared.runs, prepared.runs.starts
    passed = np.cumsum(prepared.node_posteriors(tables)[1])
    drawn = np.searchsorted(passed, np.arange(len(starts)) + uniforms[runs.tracks[starts]])
    return runs.take(drawn.clip(starts, np.append(starts[1:], len(passed)) - 1))


def _chains(
    prepared: FilterChunk, tables: Tables, runs: Runs
) -> Iterator[tuple[slice, np.ndarray, BackwardChain]]:
    """Yield some runs at a time: which they are, their steps in the chunk, and their posterior."""
    steps, (sources, targets, _) = prepared.steps, tables.moves
    lengths = steps.lengths[runs.tracks]
    groups = np.cumsum(lengths) // (_CHANCES_AT_ONCE // len(sources) + 1)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    for part in map(slice, starts, [*starts[1:], len(groups)]):
        offsets = offsets_from_lengths(lengths[part])
        chances = np.zeros((offsets[-1], len(sources)))
        last = prepared.run(tables, runs.take(part), chances).last
        rows = run_indices(steps.offsets[runs.tracks[part]], lengths[part])
        yield part, rows, BackwardChain(chances, sources, targets, last, offsets)


def _posteriors(prepared: FilterChunk, tables: Tables) -> tuple[np.ndarray, Runs]:
    """Return each step's share of time in each state, and each track's most probable run."""
    runs, weights = prepared.runs, np.ones(len(prepared.runs.tracks))
    if len(tables.nodes.variants) > 1:
        weights = prepared.node_posteriors(tables)[1]
        runs, weights = runs.take(weights > _NEGLIGIBLE), weights[weights > _NEGLIGIBLE]
    shares = np.zeros((len(prepared.kinds), tables.occupancy.shape[-1]))
    durations = prepared.kinds % len(tables.durations)
    later_waits = prepared.steps.later_waits if prepared.steps.is_uneven else None
    for part, rows, chain in _chains(prepared, tables, runs):
        moves = chain.posteriors()
        found = moves @ tables.occupancy[0]
        if later_waits is not None:
            found *= prepared.steps.durations[rows, None]
            found += later_waits[rows, None] * (moves @ tables.occupancy[1])
        gaps = np.flatnonzero(durations[rows])
        found[gaps] = np.einsum("tm,tmk->tk", moves[gaps], tables.occupancy[durations[rows[gaps]]])
        found *= np.repeat(weights[part], np.diff(chain.offsets))[:, None]
        for state, column in enumerate(found.T):
            shares[:, state] += np.bincount(rows, column, len(shares))
    owners = np.cumsum(np.diff(runs.tracks, prepend=-1) != 0)
    return shares / shares.sum(axis=1, keepdims=True), runs.take(
        np.lexsort((-weights, owners))[runs.starts]
    )


def step_posteriors(chunk: StepChunk, fitted: Fitted) -> Ragged:
    """Return for each step the expected share of its time in each state."""
    return chunk.ragged(_posteriors(*fitted.prepare(chunk))[0])


def viterbi_states(chunk: StepChunk, fitted: Fitted, last_counts: bool) -> Ragged:
    """Return each step's state on the most probable path, at the track's most probable node.

    A step in which that path switches belongs to the likeliest of the states that it takes.
    """
    prepared, tables = fitted.prepare(chunk)
    shares, runs = _posteriors(prepared, tables)
    for _, rows, chain in _chains(prepared, tables, runs):
        taken = tables.visited[chain.viterbi(last_counts)]
        shares[rows] = np.where(taken, shares[rows], -1)
    return chunk.ragged(shares.argmax(axis=1))


def drawn_steps(chunk: StepChunk, fitted: Fitted, seed: int) -> Ragged:
    """Draw steps given only each track's length and gaps. A last column holds their states."""
    prepared, tables = fitted.prepare(chunk)
    random, numbers = np.random.default_rng([seed, chunk.first]), tables.numbers
    blind = prepared.blind(), tables.blind()
    runs = drawn_runs(*blind, random.random(len(chunk.weights)))
    moves, nodes = np.zeros((2, len(chunk.steps)), np.int64)
    for part, rows, chain in _chains(*blind, runs):
        moves[rows] = chain.draw(random.random(len(rows) + len(chain.last)))
        nodes[rows] = np.repeat(runs.nodes[part], np.diff(chain.offsets))
    variants, noise = tables.nodes.variants[nodes], numbers.noise[nodes, None]
    before = after = noise * np.ones(chunk.steps.shape[1])
    if len(chunk.variances):
        points = run_indices(chunk.first_points, chunk.lengths)
        before, after = before * chunk.variances[points], after * chunk.variances[points + 1]
    diagonals = numbers.variances[variants, prepared.kinds, moves, None] + before + after
    links = numbers.covariances[variants, tables.moves.targets[moves], None] - after
    links[chunk.offsets[1:][chunk.lengths > 0] - 1] = 0
    steps = random.standard_normal(chunk.steps.shape)
    for axis, white in enumerate(steps.T if len(steps) else []):
        own, onward = cholesky_banded([diagonals[:, axis], links[:, axis]], lower=True) * white
        white[:] = own + np.append(0, onward[:-1])
    states = tables.occupancy[prepared.kinds % len(tables.durations), moves].argmax(axis=1)
    return chunk.ragged(np.column_stack([steps * chunk.scale, states]))
