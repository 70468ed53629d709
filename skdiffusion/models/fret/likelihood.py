"""The likelihood of FRET states that switch in continuous time.

A bin has the branches of ``fret.branches``, each with its time-averaged efficiency. An event,
such as a single photon, is seen in one state, and exp(Q wait) leads from one event to the next.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.containers.traces import Traces
from skdiffusion.inference.optimize import IMAGINARY_STEP
from skdiffusion.inference.parameters import ParameterSpace, Values
from skdiffusion.kernels.compile import sized
from skdiffusion.kernels.matrix_chain import (
    Events,
    both_ways,
    event_scores,
    wait_matrices,
    weigh_branches,
)
from skdiffusion.kernels.spectrum import to_posteriors
from skdiffusion.models.fret.branches import bin_branches
from skdiffusion.models.fret.light import Light
from skdiffusion.physics.kinetics import propagators, stationary_distribution, with_diagonal
from skdiffusion.runtime.chunks import LocalChunks
from skdiffusion.runtime.threads import Threads

_ROWS_PER_CHUNK = 2**14  # its tables then stay in the cache
# Transitions are cubic between waits that are evenly spaced in log(1 + wait / _KNEE). That is exact
# to about 1e-8.
_KNEE, _SPACING = 0.25, 1 / 24


def _tabulated_waits(count: int) -> np.ndarray:
    return _KNEE * np.expm1(_SPACING * np.arange(count))


def distinct_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's place among the distinct pairs of counts, and those."""
    places, codes = pd.factorize(counts @ [2**31, 1])
    return places, np.column_stack([codes >> 31, codes % 2**31])


@dataclass(frozen=True)
class TraceChunk:
    """The features of consecutive traces, with a last column of ones."""

    features: np.ndarray
    offsets: np.ndarray
    #: If given, ``features`` has a row for each kind of event.
    events: Events | None = None

    @classmethod
    def of(cls, traces: Traces, interval: float | None, keeps_empty: bool) -> Self:
        """Take bins, or else events, whose waits are counted in units of ``interval``."""
        features, offsets = traces.values, traces._entries.offsets.copy()
        if interval is None:
            return cls(np.column_stack([features, np.ones(len(features))]), offsets)
        kept = features.any(axis=1) | keeps_empty
        offsets, times = offsets_from_lengths(kept)[offsets], traces.elapsed.values
        waits = np.diff(times[kept], prepend=0)
        firsts = offsets[:-1][np.diff(offsets) > 0]
        waits[firsts] = times[kept][firsts] - (traces.dt or 0) / 2
        waits = waits.clip(min=0) / interval
        rows = (np.log1p(waits / _KNEE) / _SPACING).astype(np.uint32)
        edges = _tabulated_waits(rows.max(initial=0) + 2)
        parts = (waits - edges[rows]) / np.diff(edges)[rows]
        kinds, counts = distinct_counts(features[kept])
        events = Events(rows, parts, kinds.astype(np.uint32))
        return cls(np.column_stack([counts, np.ones(len(counts))]), offsets, events)

    @property
    def n_stretches(self) -> int:
        """Stretches of the tables that the waits need; 0 for bins."""
        return 0 if self.events is None else int(self.events.rows.max(initial=0)) + 1

    def per_trace(self, values: np.ndarray) -> np.ndarray:
        """Sum over each trace a value for each row of ``features``."""
        values = values if self.events is None else values.take(self.events.kinds, axis=0)
        return Ragged.from_flat(values, self.offsets).sums()


def whole_traces(traces: Traces, size: int) -> list[Traces]:
    """Group consecutive traces, with about ``size`` rows in each group."""
    groups = traces._entries.offsets[:-1] // size
    edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(traces)]
    return [traces[start:stop] for start, stop in pairwise(edges)]


def trace_chunks(
    traces: Traces, interval: float | None, n_jobs: int | None, keeps_empty: bool = False
) -> LocalChunks:
    """Cut features into ``TraceChunk``s, between traces only."""
    parts = LocalChunks(whole_traces(traces, _ROWS_PER_CHUNK), Threads(n_jobs))
    return parts.transform(TraceChunk.of, interval, keeps_empty)


class Tables(NamedTuple):
    """A model as numbers. For events, the branches are the states."""

    start: np.ndarray
    coefficients: np.ndarray  # (feature, branch); the last row has the branches' log weights
    ends: np.ndarray  # (2, branch): the first and the last state
    occupancy: np.ndarray  # (branch, state): shares of time
    cubics: Any = None
    #: The slopes of the log start and the coefficients, a row for each coordinate.
    jacobian: np.ndarray | None = None
    #: Those of the tabulated transitions, and the coordinates that they belong to.
    transition_slopes: tuple[np.ndarray, slice] | None = None


@dataclass(frozen=True)
class StateModel:
    """The settings of a model. Time is counted in bins, or in typical waits between events."""

    light: Light
    #: Branches for each pair of states, or None for events.
    counts: np.ndarray | None
    n_stretches: int = 0

    def _stacked(self, values: Values) -> tuple[np.ndarray, ...]:
        rates = with_diagonal(values["rates"], 0)
        size, start = rates.shape[-1], stationary_distribution(rates)
        if "start" in values:
            start = np.exp(values["start"]) / np.exp(values["start"]).sum(axis=1, keepdims=True)
        if self.counts is None:
            ends, occupancy = np.array([np.arange(size)] * 2), np.eye(size)[None]
            weights = np.ones((len(rates), size))
        else:
            ends, weights, occupancy = bin_branches(rates, self.counts)
        efficiency, *camera = (
            (occupancy * values[name][:, None]).sum(axis=-1)
            for name in ("efficiency", "noise_factor", "slope")[: 3 if self.light.is_camera else 1]
        )
        coefficients = self.light.coefficients(efficiency, *camera)
        coefficients = np.concatenate([coefficients, np.log(weights + 1e-200)[:, None]], axis=1)
        return start, coefficients, ends, occupancy, rates

    def tables(self, values: Values) -> Tables:
        """Work out the numbers alone."""
        return self._tables({name: np.asarray(x)[None] for name, x in values.items()})[0]

    def with_slopes(self, space: ParameterSpace, vector: np.ndarray) -> Tables:
        """Also differentiate by each coordinate, with an imaginary step."""
        rows = vector + 1j * IMAGINARY_STEP * np.eye(space.size)
        tables, start, coefficients, rates = self._tables(space.unpack(rows))
        numbers = np.hstack([np.log(start), coefficients.reshape(len(rows), -1)])
        tables = tables._replace(jacobian=numbers.imag / IMAGINARY_STEP)
        if self.counts is not None or rates.shape[-1] == 1:
            return tables
        slots, waits = space.slots["rates"], _tabulated_waits(self.n_stretches + 1)
        slopes = propagators(rates[slots], waits).imag.swapaxes(0, 1) / IMAGINARY_STEP
        slopes = np.ascontiguousarray(slopes).reshape(*slopes.shape[:2], -1)
        return tables._replace(transition_slopes=(slopes, slots))

    def _tables(self, values: Values) -> tuple[Any, ...]:
        start, coefficients, ends, occupancy, rates = self._stacked(values)
        first = (np.array(x[0].real, order="C") for x in (start, coefficients, occupancy))
        own_start, own_coefficients, own_occupancy = first
        cubics = None if self.counts is not None else self._cubics(rates[0].real)
        tables = Tables(own_start, own_coefficients, ends.astype(np.uint32), own_occupancy, cubics)
        return tables, start, coefficients, rates

    def _cubics(self, generator: np.ndarray) -> np.ndarray:
        """Match the transitions and their slopes at both ends of each stretch."""
        waits = _tabulated_waits(self.n_stretches + 1)
        transitions, widths = propagators(generator, waits), np.diff(waits)[:, None, None]
        low, high = transitions[:-1], transitions[1:]
        leaving, arriving = low @ generator * widths, high @ generator * widths
        rise = high - low
        powers = low, leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise
        return np.ascontiguousarray(np.stack(powers, axis=1))


class Passed(NamedTuple):
    """The results of both passes through a chunk."""

    log_likelihoods: np.ndarray
    posteriors: np.ndarray  # (row, branch)
    scores: np.ndarray | None


def passed(chunk: TraceChunk, tables: Tables) -> Passed:
    """Sum over all paths, and return each trace's slopes if the tables have theirs."""
    size, (first, last) = len(tables.start), tables.ends
    states, table = sized(size, size in (2, 3)), chunk.features @ tables.coefficients
    scales = chunk.per_trace(to_posteriors(table, np.zeros(table.shape[1])))
    slopes, slots = tables.transition_slopes or (np.empty((0, 0, 0)), slice(0))
    if chunk.events is None:
        matrices = (table @ np.eye(size**2)[first * size + last]).reshape(-1, size, size)
    else:
        matrices = wait_matrices(chunk.events, tables.cubics, table, states)
    totals, firsts, before, after = both_ways(matrices, chunk.offsets, tables.start, states)
    if chunk.events is None:
        sums = weigh_branches(table, tables.ends, before, after, chunk.features, chunk.offsets)
        by_rates, posteriors = np.empty((len(totals), 0)), table
    else:
        passes, posteriors = (matrices, before, after), after
        by_rates, sums = event_scores(
            chunk.events, slopes, table, chunk.features, passes, chunk.offsets, states
        )
    if tables.jacobian is None:
        return Passed(totals + scales, posteriors, None)
    scores = np.hstack([firsts, sums.reshape(len(firsts), -1)]) @ tables.jacobian.T
    scores[:, slots] += by_rates
    return Passed(totals + scales, posteriors, scores)


def trace_scores(chunk: TraceChunk, tables: Tables) -> np.ndarray:
    """Return each trace's log density."""
    return passed(chunk, tables).log_likelihoods


def state_shares(chunk: TraceChunk, tables: Tables) -> np.ndarray:
    """Return for each row the expected share of its time in each state."""
    shares = passed(chunk, tables).posteriors @ tables.occupancy
    return shares / shares.sum(axis=1, keepdims=True)


def total_sums(chunk: TraceChunk, tables: Tables) -> np.ndarray:
    """Sum a camera's precisions, and those times n / m - 1, over the frames spent in one state."""
    is_within = tables.occupancy > 0.999
    return chunk.features[:, 3:5].T @ passed(chunk, tables).posteriors @ is_within
