"""Switching diffusion as tables for the branch filter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skdiffusion.inference.parameters import Values
from skdiffusion.kernels.branch_filter import Moves, Numbers
from skdiffusion.models.filtering.nodes import DIFFUSION_DRAWS, ONE_NODE, Nodes, spread_nodes
from skdiffusion.models.filtering.tables import Draft, frame_numbers
from skdiffusion.physics.branches import (
    AFTER,
    BEFORE,
    COVARIANCE,
    Branches,
    continuous_branches,
    frame_totals,
    held_frames,
    whole_frames,
)
from skdiffusion.physics.focus import Slab, visibility
from skdiffusion.physics.kinetics import (
    accumulate,
    gap_tables,
    propagators,
    stationary_distribution,
    with_diagonal,
)


class _Steps(NamedTuple):
    """The moves between branches, for each duration, in terms of the states."""

    branches: Branches
    occupancy: np.ndarray  # (stack, branch): the share of the molecules
    moves: Moves
    weights: np.ndarray  # (stack, duration, move)
    skipped: np.ndarray  # (stack, duration, move, state): frames between those of the two points


@dataclass(frozen=True)
class SwitchingModel:
    """The settings of a model. What else it includes follows from the names of its values."""

    blur: float
    #: Branches for each pair of states, or None if states last whole frames.
    counts: np.ndarray | None = None
    slab: Slab | None = None
    errors_differ: bool = False

    def is_plain(self, values: Values) -> bool:
        """Tell whether one-frame steps are independent given their states."""
        has_more = (
            self.counts is not None
            or self.slab
            or values.keys() & {"motion_spread", "mislink_probability"}
        )
        return not (self.blur or values["noise"] or has_more)

    def __call__(self, values: Values, durations: np.ndarray) -> Draft:
        """Work out the tables."""
        is_uneven = durations.dtype.kind == "f"
        draft = (self._uneven if is_uneven else self._on_frames)(values, durations)
        if self.slab is not None:
            draft = _with_loss(draft, values, self.slab, durations)
        return _with_mislinks(draft, values) if "mislink_probability" in values else draft

    def _molecules(self, values: Values) -> tuple[np.ndarray, np.ndarray, Nodes]:
        """Return the motion (stack, variant, state), the noise (stack, node), and the nodes."""
        motion, noise, nodes = values["motion"][:, None], values["noise"][:, None], ONE_NODE
        if "motion_spread" in values:
            nodes = spread_nodes(self.errors_differ)
            motion = motion * np.exp(values["motion_spread"][:, None] * DIFFUSION_DRAWS[:, None])
            noise = noise * np.exp(2 * values["noise_spread"][:, None] * nodes.error_draws)
        return motion, noise, nodes

    def _uneven(self, values: Values, waits: np.ndarray) -> Draft:
        """Tabulate the branches of a frame of each length. Moves only say which may follow."""
        rates = with_diagonal(values["rates"], 0)
        per_wait = rates[:, None] * waits[:, None, None]
        if self.counts is None:
            branches = held_frames(propagators(rates, waits), self.blur)
        else:
            branches = continuous_branches(
                per_wait, *frame_totals(rates, self.blur, waits), self.blur, self.counts
            )
        first, last, chances, moments = branches
        moments = np.broadcast_to(moments, (*chances.shape, *moments.shape[-2:]))
        sources, targets = np.array(np.nonzero(last[:, None] == first))
        motion, noise, nodes = self._molecules(values)
        variances = np.einsum("svk,swbmk->svwbm", motion, moments * waits[:, None, None, None])
        ones = np.ones((*motion.shape[:2], 1, len(sources)))
        start = stationary_distribution(rates)[:, None, first] * ones[..., 0]
        frames = frame_numbers(chances, variances)
        numbers = Numbers(
            start, 0 * start, ones, 0 * ones, 1 + 0 * start[:, :, None], noise, frames
        )
        typical = branches._replace(moments=moments[0, waits.searchsorted(1)])
        moves = Moves(sources, targets, len(sources))
        return Draft(numbers, moves, nodes, *self._parts_of_frames(typical, moves))

    def _on_frames(self, values: Values, durations: np.ndarray) -> Draft:
        steps = (
            self._per_frame(values, durations)
            if self.counts is None
            else self._continuous(values, durations)
        )
        (sources, targets, _), moments = steps.moves, steps.branches.moments
        motion, noise, nodes = self._molecules(values)
        around = moments[..., sources, AFTER, :] + moments[..., targets, BEFORE, :]
        parts = around[..., None, :, :] + steps.skipped
        shape = (*motion.shape[:2], *steps.weights.shape[1:])
        variances = (motion @ parts.reshape(len(parts), -1, motion.shape[-1]).mT).reshape(shape)
        each = np.ones((motion.shape[1], 1))
        numbers = Numbers(
            start=steps.occupancy[:, None] * each,
            covariances=motion @ moments[..., COVARIANCE, :].mT,
            weights=steps.weights[:, None] * each[..., None],
            variances=variances,
            end=np.ones((*motion.shape[:2], 1, steps.occupancy.shape[1])),
            noise=noise,
        )
        return Draft(numbers, steps.moves, nodes, *self._times(steps, durations))

    def _per_frame(self, values: Values, durations: np.ndarray) -> _Steps:
        n_states = values["motion"].shape[1]
        if "transmat" in values:
            transmat = values["transmat"]
        else:
            transmat = propagators(with_diagonal(values["rates"], 0), np.ones(1))[:, 0]
        transitions, skipped = gap_tables(transmat[:, None], np.eye(n_states), durations)
        sources, targets = np.indices((n_states, n_states)).reshape(2, -1)
        skipped = np.broadcast_to(skipped, (len(transmat), n_states, *skipped.shape[2:]))
        return _Steps(
            whole_frames(n_states, self.blur),
            stationary_distribution(transmat),
            Moves(sources, targets, len(sources)),
            transitions[:, 0][..., sources, targets],
            np.moveaxis(skipped[..., sources, targets], 1, -1),
        )

    def _continuous(self, values: Values, durations: np.ndarray) -> _Steps:
        assert self.counts is not None
        rates = with_diagonal(values["rates"], 0)
        transmat, totals = frame_totals(rates, self.blur)
        branches = continuous_branches(rates, transmat, totals, self.blur, self.counts)
        first, last = branches.first, branches.last
        occupancy = stationary_distribution(rates)[:, first] * branches.weights
        sources, targets = np.array(np.nonzero(last[:, None] == first))
        if len(durations) == 1:
            skipped = np.zeros((len(rates), 1, len(sources), len(self.counts)))
            moves = Moves(sources, targets, len(sources))
            return _Steps(branches, occupancy, moves, branches.weights[:, None, targets], skipped)

        # Across a gap any branch can follow any other. A state with a branch for leaving and
        # returning gets a move for that too, beside the direct one in which it stays.
        n_direct, has_returns = len(sources), self.counts.diagonal() > 1
        others = np.nonzero((last[:, None] != first) | has_returns[first])
        sources, targets = np.append(sources, others[0]), np.append(targets, others[1])
        before, after, n_frames = last[sources], first[targets], durations[:, None] - 1
        in_state = totals[..., BEFORE, :] + 2 * totals[..., COVARIANCE, :] + totals[..., AFTER, :]
        chances, times = accumulate(transmat[:, None], np.moveaxis(in_state, -1, 1), durations - 1)
        chances, times = (
            chances[:, 0][..., before, after],
            np.moveaxis(times[..., before, after], 1, -1),
        )
        stays = np.exp(rates[:, None, before, before] * n_frames) * (1 - 1e-10 * (n_frames > 0))
        stay_times = (stays * n_frames)[..., None] * np.eye(len(self.counts))[before]
        is_split, is_direct = (
            (before == after) & has_returns[before],
            np.arange(len(sources)) < n_direct,
        )
        chances = np.where(is_split, np.where(is_direct, stays, chances - stays), chances)
        times = np.where(
            is_split[:, None], np.where(is_direct[:, None], stay_times, times - stay_times), times
        )
        return _Steps(
            branches,
            occupancy,
            Moves(sources, targets, n_direct),
            chances * branches.weights[:, None, targets],
            times / (chances[..., None] + 1e-200),
        )

    def _parts_of_frames(self, branches: Branches, moves: Moves) -> tuple[np.ndarray, np.ndarray]:
        """Return each move's time by state in the frames of its two points; mark its end states."""
        (sources, targets, _), (first, last, _, moments) = moves, branches
        moments = moments.real.reshape(-1, *moments.shape[-3:])[0]
        early, late = (moments[:, part] + moments[:, COVARIANCE] for part in (BEFORE, AFTER))
        states = np.eye(moments.shape[-1])
        last = first if self.counts is None else last
        ends = states[first[sources]] + states[last[sources]]
        if self.blur > 0 or self.counts is not None:
            ends = ends + states[first[targets]] + states[last[targets]] * (self.blur > 0)
        return np.array([late[sources], early[targets]]), ends > 0

    def _times(self, steps: _Steps, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each move's share of time in each state, and mark the states at its ends."""
        parts, ends = self._parts_of_frames(steps.branches, steps.moves)
        (sources, targets, _), skipped = steps.moves, steps.skipped[0].real
        if self.counts is None:  # skipped frames count half for the state on each side
            states = np.eye(parts.shape[-1])
            skipped = (durations - 1)[:, None, None] * (states[sources] + states[targets]) / 2
        times = parts[0] + skipped + parts[1]
        return times / times.sum(axis=-1, keepdims=True), ends


def _with_loss(draft: Draft, values: Values, slab: Slab, durations: np.ndarray) -> Draft:
    """Let tracks begin, go on and end as the slab has it, given that they are long enough."""
    numbers, (sources, targets, n_direct) = draft.numbers, draft.moves
    direct = slice(n_direct)
    seen = visibility(
        slab,
        numbers.start,
        (
            sources[direct],
            targets[direct],
            numbers.weights[:, :, 0, direct],
            numbers.variances[:, :, 0, direct],
        ),
        np.exp(-values["bleaching"])[:, None, None],
        1 - values["missing"][:, None, None],
        values["edge"][:, None, None] if "edge" in values else None,
    )
    kept = seen.reaching(slab.fewest_steps).sum(axis=-1) @ draft.nodes.variant_weights()
    # Moves between the same two branches keep their proportions. A gap that is longer than the
    # tracker usually allows says nothing about the slab.
    same_ends = (sources == sources[:, None]) & (targets == targets[:, None])
    free = numbers.weights[:, :1]
    shares = free / (free @ same_ends + 1e-200)
    onward = seen.onward[..., np.minimum(durations, slab.longest_step) - 1, :, :][
        ..., sources, targets
    ]
    weights = np.where(
        (durations <= slab.longest_step)[:, None], onward * shares[:, :, None], free[:, :, None]
    )
    shape = (*weights.shape[:2], -1, len(sources))
    numbers = numbers._replace(
        start=seen.start / kept[:, None, None],
        weights=weights.reshape(shape),
        variances=np.tile(numbers.variances, (slab.n_ages, 1)),
        end=seen.end,
    )
    return draft._replace(numbers=numbers)


def _with_mislinks(draft: Draft, values: Values) -> Draft:
    """Give every move a twin that has a large variance added."""
    numbers, (sources, targets, n_direct) = draft.numbers, draft.moves
    direct, others = np.split(np.arange(len(sources)), [n_direct])
    order = np.concatenate([direct, direct, others, others])
    is_twin = np.repeat([False, True, False, True], [len(direct)] * 2 + [len(others)] * 2)
    chance, variance = (
        values[name][:, None, None, None] for name in ("mislink_probability", "mislink_variance")
    )
    numbers = numbers._replace(
        weights=numbers.weights[..., order] * np.where(is_twin, chance, 1 - chance),
        variances=numbers.variances[..., order] + is_twin * variance,
    )
    moves = Moves(sources[order], targets[order], 2 * n_direct)
    return Draft(numbers, moves, draft.nodes, draft.occupancy[:, order], draft.visited[order])
