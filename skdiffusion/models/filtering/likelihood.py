"""Run the branch filter over a chunk: likelihoods and their gradients."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skdiffusion.containers.ragged import run_indices
from skdiffusion.kernels.branch_filter import run_filter, work_for
from skdiffusion.kernels.compile import sized
from skdiffusion.kernels.elementary import LOG_TWO_PI
from skdiffusion.models.filtering.nodes import Nodes
from skdiffusion.models.filtering.tables import Tables
from skdiffusion.models.pieces import overlapping_pieces, step_positions
from skdiffusion.models.step_chunk import StepChunk

# Where a track has this many nodes, few of them matter, and only those are differentiated.
_MANY_NODES = 60
_NEGLIGIBLE = 1e-8  # posterior of a node
# A long track would run alone, ten times slower than in full lanes. So a search takes it in pieces,
# each after a lead in which the filter forgets how it started.
_PIECE, _LEAD = 512, 128
LONG_TRACK = 2 * _PIECE


class Runs(NamedTuple):
    """Pairs of a track and a node to try on it. The runs of a track follow each other."""

    tracks: np.ndarray
    nodes: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Runs":
        """Return some of the runs."""
        return Runs(self.tracks[which], self.nodes[which])

    @property
    def starts(self) -> np.ndarray:
        """Where the runs of each track begin."""
        return np.flatnonzero(np.diff(self.tracks, prepend=-1))


class Filtered(NamedTuple):
    """The results of ``kernels.branch_filter.run_filter``, a row per run."""

    log_likelihoods: np.ndarray
    last: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True)
class FilterChunk:
    """Steps with their kinds, and the runs of the tracks, in the order of lanes."""

    steps: StepChunk
    kinds: np.ndarray
    runs: Runs
    #: With uneven times, where the waits after each step's two points fall among the tabulated.
    places: np.ndarray

    @classmethod
    def of(
        cls,
        steps: StepChunk,
        durations: np.ndarray,
        n_ages: int,
        nodes: Nodes,
        all_tracks: bool = False,
    ) -> Self:
        """Prepare a chunk for a search, or with ``all_tracks`` whole and whatever their weight."""
        kinds = np.searchsorted(durations, steps.durations)
        places: Any = np.empty((2, 0))
        if steps.is_uneven:
            waits = steps.durations, steps.later_waits
            kinds, places = 0 * kinds, np.interp(waits, durations, np.arange(len(durations)))
            places = places.clip(max=len(durations) - 1 - 1e-13)  # each needs a row above it
        if n_ages > 1:
            kinds += len(durations) * np.minimum(step_positions(steps), n_ages - 1)
        if (
            steps.lengths.max(initial=0) >= LONG_TRACK
            and len(nodes.variants) == 1
            and not all_tracks
        ):
            steps, rows = overlapping_pieces(steps, _PIECE, _LEAD)
            kinds, places = kinds[rows], places.take(rows, axis=1) if places.size else places
        # One track with gaps makes its whole batch evaluate every transition.
        is_gapped = 0 * steps.lengths if steps.is_uneven else steps.spans > steps.lengths
        tracks = np.lexsort((-steps.lengths, is_gapped))
        tracks = tracks[(steps.lengths if all_tracks else steps.weights)[tracks] != 0]
        levels = nodes.levels_of(steps.lengths[tracks])
        counts = np.diff(nodes.offsets)[levels]
        runs = Runs(np.repeat(tracks, counts), run_indices(nodes.offsets[levels], counts))
        return cls(steps, kinds.astype(np.int32), Runs(*(x.astype(np.int32) for x in runs)), places)

    @classmethod
    def for_tables(cls, steps: StepChunk, tables: Tables) -> Self:
        """Prepare every track of a chunk, for tables that hold all its durations."""
        return cls.of(steps, tables.durations, tables.n_ages, tables.nodes, all_tracks=True)

    def blind(self) -> Self:
        """Return the same tracks with steps of zero, for ``Tables.blind``."""
        return replace(self, steps=replace(self.steps, steps=np.zeros_like(self.steps.steps)))

    def run(self, tables: Tables, runs: Runs, chances: np.ndarray | None = None) -> Filtered:
        """Filter some runs. The log-likelihoods include the weights of the nodes."""
        steps, moves, (tracks, nodes) = self.steps, tables.moves, runs
        n_dims, n_groups = steps.steps.shape[1], steps.variances.shape[1]
        lengths, n_branches = steps.lengths[tracks], tables.numbers.start.shape[1]
        n_parameters, is_decoding = tables.slopes.start.shape[-1], chances is not None
        sizes = n_groups, n_dims // n_groups
        n_kept = lengths.max(initial=0) if n_parameters or is_decoding else 0
        log_likelihoods, last = (
            np.empty(len(tracks)),
            np.empty((len(tracks) * is_decoding, n_branches)),
        )
        scores = np.zeros((len(tracks) * (n_parameters > 0), n_parameters))
        run_filter(
            (steps.steps, self.kinds, tables.has_gap, steps.variances, tuple(self.places)),
            (
                steps.offsets[tracks],
                lengths,
                steps.first_points[tracks],
                tables.nodes.variants[nodes],
                tables.numbers.noise[nodes],
            ),
            nodes,
            tables.numbers,
            tables.slopes,
            moves,
            work_for(n_branches, len(moves.sources), *sizes, n_kept),
            (log_likelihoods, scores, np.empty((0, 0)) if chances is None else chances, last),
            tuple(sized(size, sizes == (1, 2)) for size in sizes),
        )
        return Filtered(log_likelihoods + tables.nodes.log_weights[nodes], last, scores)

    def node_posteriors(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        """Return each track's log-likelihood, 0 if it has no runs, and each run's posterior."""
        totals, posteriors = _over_nodes(self.run(tables, self.runs).log_likelihoods, self.runs)
        by_track = np.zeros(len(self.steps.weights))
        by_track[self.runs.tracks[self.runs.starts]] = totals
        return by_track, posteriors

    def log_densities(self, tables: Tables, sees_lengths: bool) -> np.ndarray:
        """Return the log density of each track's scaled steps, given its length and its gaps."""
        joint = self.node_posteriors(tables)[0]
        if not sees_lengths:
            return joint
        is_run = np.bincount(self.runs.tracks, minlength=len(joint)) > 0
        pattern = self.blind().node_posteriors(tables.blind())[0]
        return joint - pattern - is_run * self.steps.sizes * LOG_TWO_PI / 2

    def total(self, tables: Tables) -> float:
        """Return the weighted log-likelihood."""
        return self.steps.weights @ self.node_posteriors(tables)[0]

    def statistics(self, tables: Tables) -> tuple[float, np.ndarray, np.ndarray, float]:
        """Sum over the tracks: log-likelihoods, gradients, the gradients' squares, and weights."""
        tracks, totals, scores = self.by_track(tables)
        weights = self.steps.weights[tracks]
        sizes = np.abs(weights)
        return weights @ totals, weights @ scores, (scores.T * sizes) @ scores, sizes.sum()

    def by_track(self, tables: Tables) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the tracks that have runs, their log-likelihoods, and their gradients."""
        runs = self._worth_differentiating(tables)
        filtered = self.run(tables, runs)
        totals, scores = filtered.log_likelihoods, filtered.scores
        if len(tables.nodes.variants) > 1:
            totals, posteriors = _over_nodes(totals, runs)
            scores *= posteriors[:, None]
            scores = np.add.reduceat(scores, runs.starts)
            runs = runs.take(runs.starts)
        return runs.tracks, totals, scores

    def _worth_differentiating(self, tables: Tables) -> Runs:
        offsets = tables.nodes.offsets
        finest = np.flatnonzero(self.runs.nodes >= offsets[-2])
        if offsets[-1] - offsets[-2] < _MANY_NODES or not len(finest):
            return self.runs
        runs = self.runs.take(finest)
        posteriors = _over_nodes(self.run(tables.without_slopes(), runs).log_likelihoods, runs)[1]
        return self.runs.take(
            np.delete(np.arange(len(self.runs.nodes)), finest[posteriors < _NEGLIGIBLE])
        )


def _over_nodes(log_likelihoods: np.ndarray, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithm of each track's sum over its runs, and each run's share of that."""
    starts = runs.starts
    counts = np.diff(starts, append=len(log_likelihoods))
    tops = np.maximum.reduceat(log_likelihoods, starts)
    masses = np.exp(log_likelihoods - np.repeat(tops, counts))
    totals = np.add.reduceat(masses, starts)
    return tops + np.log(totals), masses / np.repeat(totals, counts)
