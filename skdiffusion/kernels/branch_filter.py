"""Diffusion that switches, seen through blur and noise: a Kalman filter for each branch.

A *branch* is what can happen in the frame of one point, and a step is a *move* from one branch to
the next. Per axis, a step has the move's ``variance`` plus the errors of its two points. Its
covariance with the next step is ``-link``: the error of their shared point, less the ``covariance``
of that point's branch. Each branch carries a ``share`` of the probability, the ``mean`` that it
predicts for the next step, and the ``excess`` (mostly negative) that the past adds to its variance:

    innovation = step - mean              S = variance + errors + excess
    mass = share * weight * N(innovation; 0, S)
    mean' = -link * E[innovation / S]     excess' = link² (Var[innovation / S] - E[1 / S])

E and Var are over the moves into a branch, by their masses: that is matching moments. The gradient
runs these steps in reverse. ``d_x`` is the slope in x, or in its logarithm for shares and weights.

With uneven times, each point has a *frame* of its own, as long as the wait that follows it. What a
frame gives to each branch is interpolated between tabulated waits: a weight, a variance for the
step before the point and for the step after it, and their covariance.

Tracks run side by side in *lanes*, longest first, of which the first ``n`` are still going. A
*record* holds a row of ``LANES`` numbers per quantity, at offsets that are known when compiling,
and loops run to ``min(n, LANES)``. Both are needed for those loops to vectorise: the compiler must
see that no index is negative. Axes that share their errors form a *group* and share S. A record has
a block of rows for each group. ``shape`` is a pair from ``compile.sized``: the groups, and the axes
in each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.kernels.compile import ZERO, inlined, kernel_in_place
from skdiffusion.kernels.elementary import (
    EXPONENT_BIAS,
    LOG_TWO,
    LOG_TWO_PI,
    MANTISSA_BITS,
    aligned_zeros,
    vector_exp,
)

LANES = 48
#: Steps whose history is kept at once. The gradient of a longer track filters them a second time.
SEGMENT = 128

# A branch's state, or the slopes in it. Then by group: excess, squared innovation, means.
_SHARE, _COVARIANCE, _EXCESS, _SQUARE, _MEAN = range(0, 5 * LANES, LANES)
# A branch's history, or the slopes in its sums: 1 / mass. Then by group: the sum of mass / S
# times (innovation² / S - 1) and times each innovation, and the innovations that leave it.
_INVERSE, _SECOND, _PULL = range(0, 3 * LANES, LANES)
# A move's history: its mass, and by group 1 / S.
_MASS, _PRECISION = range(0, 2 * LANES, LANES)
# A move's entry in the tables, or the slopes in it.
_WEIGHT, _VARIANCE = range(0, 2 * LANES, LANES)
# What a frame gives to a branch, or the slopes in it. Tables have the same order.
_CHANCE, _BEFORE, _SHARED, _AFTER = range(0, 4 * LANES, LANES)
# A lane's own numbers. Then by group: the errors of both points and of the second, and the step.
_LOG, _PRODUCT, _TOP, _TOTAL, _NOISE, _D_NOISE, _BOTH, _LATER, _STEP = range(0, 9 * LANES, LANES)


class Numbers(NamedTuple):
    """A model, for each of some variants. Slopes have the same form, with a last axis added."""

    start: np.ndarray  # (variant, branch); its slopes are those of the logarithm
    covariances: np.ndarray  # (variant, branch)
    weights: np.ndarray  # (variant, kind of step, move); slopes of the logarithm
    variances: np.ndarray  # (variant, kind of step, move)
    end: np.ndarray  # (variant, steps so far, branch); slopes of the logarithm
    noise: np.ndarray  # (node,)
    #: (variant, wait, 4 * branch), with uneven times. Its slopes have their axis before the last.
    frames: np.ndarray = np.empty((1, 0, 0, 0))


class Moves(NamedTuple):
    """The branch that each move leaves and reaches. A step without a gap takes only the first."""

    sources: np.ndarray
    targets: np.ndarray
    n_direct: int


class Work(NamedTuple):
    """The records of one batch."""

    own: np.ndarray
    states: np.ndarray  # (branch, record)
    entries: np.ndarray  # (move, record)
    branches: np.ndarray  # (step, branch, record)
    moves: np.ndarray  # (step, move, record)
    d_states: np.ndarray
    d_entries: np.ndarray
    d_sums: np.ndarray
    checkpoints: np.ndarray  # (segment, branch, record): the states at its start
    kinds: np.ndarray  # of the steps that ``entries`` and ``d_entries`` belong to
    frames: np.ndarray  # (branch, record); this and the rest serve uneven times
    timed: np.ndarray  # the entries with the frame's part
    d_frames: np.ndarray
    d_timed: np.ndarray
    column: np.ndarray  # one lane of ``d_frames``


def work_for(n_branches: int, n_moves: int, n_groups: int, n_members: int, n_kept: int) -> Work:
    """Allocate the records, with a history for tracks of up to ``n_kept`` steps."""
    rows, n_segments = min(max(n_kept, 1), SEGMENT), n_kept // SEGMENT + 1
    state = _EXCESS + n_groups * (2 + n_members) * LANES
    history = _SECOND + n_groups * (1 + 2 * n_members) * LANES
    entries, frames = (n_moves, 2 * LANES), (n_branches, 4 * LANES)
    shapes = {
        "own": (_BOTH + n_groups * (2 + n_members) * LANES,),
        "branches": (rows, n_branches, history),
        "moves": (rows, n_moves, (1 + n_groups) * LANES),
        "d_sums": (n_branches, history),
        "checkpoints": (n_segments, n_branches, state),
        **dict.fromkeys(["states", "d_states"], (n_branches, state)),
        **dict.fromkeys(["entries", "d_entries", "timed", "d_timed"], entries),
        **dict.fromkeys(["frames", "d_frames"], frames),
    }
    # Rows that start on a line of the cache are an eighth faster. All are cut from one such array.
    memory, records = aligned_zeros(sum(map(math.prod, shapes.values()))), {}
    for name, shape in shapes.items():
        size = math.prod(shape)
        records[name], memory = memory[:size].reshape(shape), memory[size:]
    return Work(**records, kinds=np.empty((2, LANES), np.int64), column=np.empty(4 * n_branches))


@inlined
def _blocks(group: int, shape: Any) -> tuple[int, int, int]:
    """Return where a group's rows begin in states and lanes, in branches, and in moves."""
    size = len(shape[1])
    return group * (2 + size) * LANES, group * (1 + 2 * size) * LANES, group * LANES


@kernel_in_place
def _predict(own: Any, state: Any, branch: Any, n: int, shape: Any) -> None:
    """Find innovation = step - mean. The errors join the excess, and the sums are cleared."""
    size = len(shape[1])
    for lane in range(min(n, LANES)):
        branch[_INVERSE + lane] = 0.0
        for group in range(len(shape[0])):
            s, b, _ = _blocks(group, shape)
            square = branch[_SECOND + b + lane] = 0.0
            for axis in range(size):
                at = axis * LANES + lane
                innovation = own[_STEP + s + at] - state[_MEAN + s + at]
                branch[_PULL + b + at], branch[_PULL + size * LANES + b + at] = 0.0, innovation
                square += innovation * innovation
            state[_SQUARE + s + lane] = square
            state[_EXCESS + s + lane] += own[_NOISE + lane] * own[_BOTH + s + lane]


@kernel_in_place
def _measure(own: Any, state: Any, entry: Any, move: Any, n: int, shape: Any) -> None:
    """Find 1 / S, and the exponent of the density, which waits in the place of the mass."""
    for lane in range(min(n, LANES)):
        exponent, top = 0.0, own[_TOP + lane]
        for group in range(len(shape[0])):
            s, _, m = _blocks(group, shape)
            precision = 1 / (entry[_VARIANCE + lane] + state[_EXCESS + s + lane])
            move[_PRECISION + m + lane] = precision
            exponent -= 0.5 * state[_SQUARE + s + lane] * precision
        move[_MASS + lane], own[_TOP + lane] = exponent, exponent if exponent > top else top


@kernel_in_place
def _weigh(own: Any, state: Any, entry: Any, move: Any, n: int, shape: Any) -> None:
    """Find mass = share * weight * density, relative to the largest exponent."""
    for lane in range(min(n, LANES)):
        exponent, root = move[_MASS + lane] - own[_TOP + lane], 1.0
        for group in range(len(shape[0])):
            precision = move[_PRECISION + group * LANES + lane]
            for _ in range(len(shape[1]) // 2):
                root *= precision
            if len(shape[1]) % 2:
                root *= math.sqrt(precision)
        density = vector_exp(-300.0 if exponent < -300.0 else exponent) * root
        mass = state[_SHARE + lane] * entry[_WEIGHT + lane] * density + 1e-200
        move[_MASS + lane] = mass
        own[_TOTAL + lane] += mass


@kernel_in_place
def _gather(state: Any, source: Any, move: Any, target: Any, n: int, shape: Any) -> None:
    """Add a move to the sums of the branch that it reaches."""
    size = len(shape[1])
    for lane in range(min(n, LANES)):
        mass = move[_MASS + lane]
        target[_INVERSE + lane] += mass
        for group in range(len(shape[0])):
            s, b, m = _blocks(group, shape)
            precision = move[_PRECISION + m + lane]
            gain, fit = mass * precision, precision * state[_SQUARE + s + lane] * (1 / size)
            target[_SECOND + b + lane] += gain * (fit - 1)
            for axis in range(size):
                at = axis * LANES + lane
                target[_PULL + b + at] += gain * source[b + at]


@kernel_in_place
def _count(own: Any, n: int) -> None:
    """Add the step to the log-likelihood. Collecting powers of 2 saves a logarithm."""
    for lane in range(min(n, LANES)):
        total = own[_TOTAL + lane]
        bits = np.float64(own[_PRODUCT + lane] * total).view(np.int64)
        mantissa = (bits & ((1 << MANTISSA_BITS) - 1)) | (EXPONENT_BIAS << MANTISSA_BITS)
        power = np.int32((bits >> MANTISSA_BITS) - EXPONENT_BIAS)
        own[_PRODUCT + lane] = np.int64(mantissa).view(np.float64)
        undefined = 0.0 if (total > 0) & (total < np.inf) else np.nan
        own[_LOG + lane] += own[_TOP + lane] + LOG_TWO * power + undefined
        own[_TOTAL + lane] = 1 / total


@kernel_in_place
def _merge(own: Any, state: Any, branch: Any, n: int, shape: Any) -> None:
    """Turn a branch's sums into means over its moves, and those into its new state."""
    size = len(shape[1])
    for lane in range(min(n, LANES)):
        mass = branch[_INVERSE + lane]
        state[_SHARE + lane] = mass * own[_TOTAL + lane]
        branch[_INVERSE + lane] = inverse = 1 / mass
        for group in range(len(shape[0])):
            s, b, _ = _blocks(group, shape)
            link = own[_NOISE + lane] * own[_LATER + s + lane] - state[_COVARIANCE + lane]
            branch[_SECOND + b + lane] = spread = branch[_SECOND + b + lane] * inverse
            for axis in range(size):
                at = axis * LANES + lane
                branch[_PULL + b + at] = pull = branch[_PULL + b + at] * inverse
                state[_MEAN + s + at] = -link * pull
                spread -= pull * pull * (1 / size)
            state[_EXCESS + s + lane] = link * link * spread


@kernel_in_place
def _unmerge(
    own: Any, state: Any, branch: Any, d_state: Any, d_sums: Any, n: int, shape: Any
) -> None:
    """Turn the slopes in a branch's new state into those in its means over moves; clear them."""
    size = len(shape[1])
    for lane in range(min(n, LANES)):
        d_mass, d_state[_SHARE + lane] = d_state[_SHARE + lane], 0.0
        for group in range(len(shape[0])):
            s, b, _ = _blocks(group, shape)
            link = own[_NOISE + lane] * own[_LATER + s + lane] - state[_COVARIANCE + lane]
            d_spread, along = d_state[_EXCESS + s + lane] * link, 0.0
            for axis in range(size):
                at = axis * LANES + lane
                pull = branch[_PULL + b + at]
                d_mean = d_state[_MEAN + s + at] + 2 * d_spread * pull * (1 / size)
                d_sums[_PULL + b + at], d_state[_MEAN + s + at] = -link * d_mean, 0.0
                along += d_mean * pull
            second = d_spread * branch[_SECOND + b + lane]
            d_sums[_SECOND + b + lane], d_state[_EXCESS + s + lane] = d_spread * link, 0.0
            d_mass -= link * (second - along)
            d_link = 2 * second - along
            d_state[_COVARIANCE + lane] -= d_link
            own[_D_NOISE + lane] += d_link * own[_LATER + s + lane]
        d_sums[_INVERSE + lane] = d_mass


@kernel_in_place
def _unweigh(
    source: Any, move: Any, target: Any, d_sums: Any, d_state: Any, d_entry: Any, n: int, shape: Any
) -> None:
    """Pass the slopes in a move's target on to its entry, and to the state of its source."""
    size = len(shape[1])
    for lane in range(min(n, LANES)):
        chance, d_mass = move[_MASS + lane] * target[_INVERSE + lane], d_sums[_INVERSE + lane]
        for group in range(len(shape[0])):
            _, b, m = _blocks(group, shape)
            precision, square, along = move[_PRECISION + m + lane], 0.0, 0.0
            for axis in range(size):
                at = b + axis * LANES + lane
                square += source[at] * source[at]
                along += d_sums[_PULL + at] * source[at]
            fit = precision * square * (1 / size)
            d_mass += precision * (d_sums[_SECOND + b + lane] * (fit - 1) + along)
        d_mass *= chance
        for group in range(len(shape[0])):
            s, b, m = _blocks(group, shape)
            precision, square, along = move[_PRECISION + m + lane], 0.0, 0.0
            gain, d_second = chance * precision, d_sums[_SECOND + b + lane]
            d_square = precision * (gain * d_second * (1 / size) - d_mass * 0.5)
            for axis in range(size):
                at = axis * LANES + lane
                innovation, d_pull = source[b + at], d_sums[_PULL + b + at]
                square += innovation * innovation
                along += d_pull * innovation
                d_state[_MEAN + s + at] -= gain * d_pull + 2 * d_square * innovation
            fit = precision * square * (1 / size)
            d_variance = d_mass * size * (fit - 1) * 0.5 - gain * (along + d_second * (2 * fit - 1))
            d_state[_EXCESS + s + lane] += precision * d_variance
            d_entry[_VARIANCE + lane] += precision * d_variance
        d_state[_SHARE + lane] += d_mass
        d_entry[_WEIGHT + lane] += d_mass


@kernel_in_place
def _load_errors(variances: Any, points: Any, own: Any, t: int, n: int, shape: Any) -> None:
    """Fetch the errors of both points of each lane's step, if points have their own."""
    for lane in range(n if len(variances) else 0):
        for group in range(len(shape[0])):
            s, point = _blocks(group, shape)[0], points[lane] + t
            own[_LATER + s + lane] = variances[point + 1, group]
            own[_BOTH + s + lane] = variances[point, group] + variances[point + 1, group]


@inlined
def _going(lengths: np.ndarray, t: int, n: int) -> int:
    """Return how many lanes have a step t, searching from ``n``."""
    while n < len(lengths) and lengths[n] > t:
        n += 1
    while lengths[n - 1] <= t:
        n -= 1
    return n


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel_in_place
def _load_frames(places: Any, lanes: Any, model: Any, work: Work, t: int, n: int) -> None:
    """Interpolate each lane's frame. ``places`` are waits, counted in rows of the tables."""
    for lane in range(n):
        place = places[lanes[0][lane] + t]
        table, row = model.frames[lanes[3][lane]], np.uint64(place)
        low, high, part = table[row], table[row + np.uint64(1)], place - row
        for at in range(np.uint64(len(low))):
            work.column[at] = low[at] + part * (high[at] - low[at])
        for branch in range(len(work.frames)):
            for at in range(4):
                work.frames[branch, at * LANES + lane] = work.column[np.uint64(4 * branch + at)]


@kernel_in_place
def _enter_frames(moves: Moves, work: Work, n: int) -> None:
    """Give each move the weight and the variance of the frame that it leads into."""
    for move in range(len(work.entries)):
        entry, timed, frame = work.entries[move], work.timed[move], work.frames[moves.targets[move]]
        for lane in range(min(n, LANES)):
            timed[_WEIGHT + lane] = entry[_WEIGHT + lane] * frame[_CHANCE + lane]
            timed[_VARIANCE + lane] = entry[_VARIANCE + lane] + frame[_BEFORE + lane]


@inlined
def _add_row(target: Any, to: int, source: Any, start: int, n: int, keep: float) -> None:
    """Add one row of each record to one row of another, of which the share ``keep`` stays."""
    for record in range(len(target)):
        into, added = target[record, to:], source[record, start:]
        for lane in range(min(n, LANES)):
            into[lane] = keep * into[lane] + added[lane]


@kernel_in_place
def _leave_frames(work: Work, n: int, shape: Any) -> None:
    """Add to the excess what each frame gives to the step after its point."""
    for group in range(len(shape[0])):
        _add_row(work.states, _EXCESS + _blocks(group, shape)[0], work.frames, _AFTER, n, 1.0)


@kernel_in_place
def _unleave_frames(work: Work, n: int, shape: Any) -> None:
    """Reverse ``_leave_frames``."""
    for group in range(len(shape[0])):
        _add_row(work.d_frames, _AFTER, work.d_states, _EXCESS + _blocks(group, shape)[0], n, 1.0)


@kernel_in_place
def _unenter_frames(moves: Moves, work: Work, n: int) -> None:
    """Pass the slopes in one step's entries and covariances on, and clear them."""
    for move in range(len(work.entries)):
        d_timed, d_entry = work.d_timed[move], work.d_entries[move]
        d_frame = work.d_frames[moves.targets[move]]
        for lane in range(min(n, LANES)):
            d_weight, d_variance = d_timed[_WEIGHT + lane], d_timed[_VARIANCE + lane]
            d_entry[_WEIGHT + lane] += d_weight
            d_entry[_VARIANCE + lane] += d_variance
            d_frame[_CHANCE + lane] += d_weight
            d_frame[_BEFORE + lane] += d_variance
            d_timed[_WEIGHT + lane] = d_timed[_VARIANCE + lane] = 0.0
    for branch in range(len(work.frames)):
        d_state, d_frame = work.d_states[branch], work.d_frames[branch]
        for lane in range(min(n, LANES)):
            d_frame[_SHARED + lane], d_state[_COVARIANCE + lane] = d_state[_COVARIANCE + lane], 0.0


@kernel_in_place
def _credit_frames(
    places: Any, lanes: Any, slopes: Any, work: Work, t: int, n: int, scores: np.ndarray
) -> None:
    """Turn the slopes in each lane's frame into those in the parameters, and clear them."""
    for branch in range(len(work.frames)):
        frame, d_frame = work.frames[branch], work.d_frames[branch]
        for lane in range(min(n, LANES)):
            d_frame[_CHANCE + lane] /= frame[_CHANCE + lane] + 1e-300
    for lane in range(n):
        for branch in range(len(work.frames)):
            for at in range(4):
                work.column[np.uint64(4 * branch + at)] = work.d_frames[branch, at * LANES + lane]
                work.d_frames[branch, at * LANES + lane] = 0.0
        place = places[lanes[0][lane] + t]
        table, row = slopes.frames[lanes[3][lane]], np.uint64(place)
        for parameter in range(scores.shape[1]):
            low, high = table[row, parameter], table[row + np.uint64(1), parameter]
            total, part = 0.0, place - row
            for at in range(np.uint64(len(low))):
                total += work.column[at] * (low[at] + part * (high[at] - low[at]))
            scores[lane, parameter] += total


@kernel_in_place
def _forward(
    data: Any, lanes: Any, model: Any, moves: Moves, work: Work, begin: int, stop: int, shape: Any
) -> None:
    """Filter from step ``begin`` to ``stop``."""
    steps, kinds, has_gap, variances, (_, later) = data
    firsts, lengths, points, variants, _ = lanes
    own, states, entries, loaded = work.own, work.states, work.entries, work.kinds[0]
    size, n, used = len(shape[1]), len(lengths), work.timed if len(later) else entries
    for t in range(begin, stop):
        n, count = _going(lengths, t, n), moves.n_direct
        for lane in range(min(n, LANES)):
            step = np.uint64(firsts[lane] + t)
            own[_TOP + lane], own[_TOTAL + lane], kind = -np.inf, 0.0, np.uint64(kinds[step])
            for group in range(len(shape[0])):
                for axis in range(size):
                    at = _STEP + _blocks(group, shape)[0] + axis * LANES + lane
                    own[at] = steps[step, group * size + axis]
            if has_gap[kind]:
                count = len(entries)
            if kinds[step] != loaded[lane]:
                loaded[lane], variant = kinds[step], np.uint64(variants[lane])
                for move in range(len(entries)):
                    entries[move, _WEIGHT + lane] = model.weights[variant, kind, move]
                    entries[move, _VARIANCE + lane] = model.variances[variant, kind, move]
        _load_errors(variances, points, own, t, n, shape)
        if len(later):
            _load_frames(later, lanes, model, work, t, n)
            _enter_frames(moves, work, n)
            _add_row(states, _COVARIANCE, work.frames, _SHARED, n, 0.0)
        row = min(t - begin, len(work.moves) - 1)
        branches, taken = work.branches[row], work.moves[row]
        for branch in range(len(states)):
            _predict(own, states[branch], branches[branch], n, shape)
        for move in range(count):
            _measure(own, states[moves.sources[move]], used[move], taken[move], n, shape)
        for move in range(count):
            source, target = moves.sources[move], moves.targets[move]
            _weigh(own, states[source], used[move], taken[move], n, shape)
            innovations = branches[source, _PULL + size * LANES :]
            _gather(states[source], innovations, taken[move], branches[target], n, shape)
        _count(own, n)
        for branch in range(len(states)):
            _merge(own, states[branch], branches[branch], n, shape)
        if len(later):
            _leave_frames(work, n, shape)


@inlined
def _add(scores: np.ndarray, slope: float, row: np.ndarray) -> None:
    for parameter in range(len(scores)):
        scores[parameter] += slope * row[parameter]


@kernel_in_place
def _credit(slopes: Any, work: Work, lane: int, variant: int, count: int, scores: Any) -> None:
    """Turn a lane's slopes in the entries of one kind of step into those in the parameters."""
    d_entries, kind = work.d_entries, work.kinds[1, lane]
    for move in range(count):
        _add(scores, d_entries[move, _WEIGHT + lane], slopes.weights[variant, kind, move])
        _add(scores, d_entries[move, _VARIANCE + lane], slopes.variances[variant, kind, move])
    for move in range(len(d_entries)):
        d_entries[move, _WEIGHT + lane] = d_entries[move, _VARIANCE + lane] = 0.0


@kernel_in_place
def _backward(
    data: Any,
    lanes: Any,
    model: Any,
    slopes: Any,
    moves: Moves,
    work: Work,
    begin: int,
    stop: int,
    scores: np.ndarray,
    shape: Any,
) -> None:
    """Run ``_forward`` in reverse, from step ``stop`` to ``begin``."""
    _, kinds, has_gap, variances, (_, later) = data
    firsts, lengths, points, variants, _ = lanes
    own, d_states, d_sums, loaded = work.own, work.d_states, work.d_sums, work.kinds[1]
    size, n, n_moves = len(shape[1]), 1, len(work.entries)
    d_used = work.d_timed if len(later) else work.d_entries
    for t in range(stop - 1, begin - 1, -1):
        n, count = _going(lengths, t, n), moves.n_direct
        for lane in range(min(n, LANES)):
            kind = kinds[np.uint64(firsts[lane] + t)]
            if has_gap[np.uint64(kind)]:
                count = n_moves
            if kind != loaded[lane]:
                used = n_moves if has_gap[loaded[lane]] else moves.n_direct
                _credit(slopes, work, lane, variants[lane], used, scores[lane])
                loaded[lane] = kind
        _load_errors(variances, points, own, t, n, shape)
        if len(later):
            _load_frames(later, lanes, model, work, t, n)
            _add_row(work.states, _COVARIANCE, work.frames, _SHARED, n, 0.0)
            _unleave_frames(work, n, shape)
        branches, taken = work.branches[t - begin], work.moves[t - begin]
        for branch in range(len(d_states)):
            _unmerge(
                own,
                work.states[branch],
                branches[branch],
                d_states[branch],
                d_sums[branch],
                n,
                shape,
            )
        for move in range(count):
            source, target = moves.sources[move], moves.targets[move]
            innovations = branches[source, _PULL + size * LANES :]
            slopes_of = d_sums[target], d_states[source], d_used[move]
            _unweigh(innovations, taken[move], branches[target], *slopes_of, n, shape)
        for branch in range(len(d_states)):
            for group in range(len(shape[0])):
                s, d_state = _blocks(group, shape)[0], d_states[branch]
                for lane in range(min(n, LANES)):
                    own[_D_NOISE + lane] += d_state[_EXCESS + s + lane] * own[_BOTH + s + lane]
        if len(later):
            _unenter_frames(moves, work, n)
            _credit_frames(later, lanes, slopes, work, t, n, scores)


@kernel_in_place
def _begin(places: Any, lanes: Any, model: Any, work: Work, shape: Any) -> None:
    """Put each lane at the first point of its track."""
    _, lengths, _, variants, noises = lanes
    own, states, n_dims = work.own, work.states, len(shape[0]) * len(shape[1])
    for branch in range(len(states)):
        for at in range(states.shape[1]):
            states[branch, at] = work.d_states[branch, at] = 0.0
    for lane in range(len(lengths)):
        own[_LOG + lane], own[_PRODUCT + lane] = -0.5 * lengths[lane] * n_dims * LOG_TWO_PI, 1.0
        own[_NOISE + lane], own[_D_NOISE + lane], work.kinds[0, lane] = noises[lane], 0.0, -1
        for group in range(len(shape[0])):
            s = _blocks(group, shape)[0]
            own[_BOTH + s + lane], own[_LATER + s + lane] = 2.0, 1.0
        for branch in range(len(states)):
            states[branch, _SHARE + lane] = model.start[variants[lane], branch]
            states[branch, _COVARIANCE + lane] = model.covariances[variants[lane], branch]
    if len(places):
        _load_frames(places, lanes, model, work, ZERO, len(lengths))
        _leave_frames(work, len(lengths), shape)
        for branch in range(len(states)):
            for lane in range(len(lengths)):
                states[branch, _SHARE + lane] *= work.frames[branch, _CHANCE + lane]


@kernel_in_place
def _end(lanes: Any, model: Any, work: Work, log_likelihoods: np.ndarray) -> None:
    """Let each track end. The posterior of its last branch is also the slope in its share."""
    lengths, variants, d_states = lanes[1], lanes[3], work.d_states
    for lane in range(len(lengths)):
        end, total = model.end[variants[lane], min(lengths[lane], model.end.shape[1] - 1)], 0.0
        for branch in range(len(end)):
            d_states[branch, _SHARE + lane] = work.states[branch, _SHARE + lane] * end[branch]
            total += d_states[branch, _SHARE + lane]
        for branch in range(len(end)):
            d_states[branch, _SHARE + lane] *= 1 / total
        product = work.own[_PRODUCT + lane] * total
        log_likelihoods[lane] = work.own[_LOG + lane] + math.log(product)


@kernel_in_place
def _credit_ends(data: Any, lanes: Any, slopes: Any, work: Work, scores: np.ndarray) -> None:
    """Begin each lane's gradient with that of its end."""
    firsts, lengths, _, variants, _ = lanes
    for lane in range(len(lengths)):
        end = slopes.end[variants[lane], min(lengths[lane], slopes.end.shape[1] - 1)]
        work.kinds[1, lane] = data[1][firsts[lane] + lengths[lane] - 1]
        for branch in range(len(end)):
            _add(scores[lane], work.d_states[branch, _SHARE + lane], end[branch])


@kernel_in_place
def _credit_starts(lanes: Any, nodes: Any, slopes: Any, work: Work, scores: np.ndarray) -> None:
    """Finish each lane's gradient with those of its start, its branches and its noise."""
    for lane in range(len(nodes)):
        variant, own = lanes[3][lane], scores[lane]
        _credit(slopes, work, lane, variant, len(work.entries), own)
        _add(own, work.own[_D_NOISE + lane], slopes.noise[nodes[lane]])
        for branch in range(len(work.d_states)):
            d_state = work.d_states[branch]
            _add(own, d_state[_SHARE + lane], slopes.start[variant, branch])
            _add(own, d_state[_COVARIANCE + lane], slopes.covariances[variant, branch])


@kernel_in_place
def _keep_chances(
    data: Any, lanes: Any, moves: Moves, work: Work, begin: int, stop: int, chances: np.ndarray
) -> None:
    """Write each move's chance given its target, with the lanes' steps end to end."""
    kinds, has_gap = data[1], data[2]
    firsts, lengths, done = lanes[0], lanes[1], 0
    for lane in range(len(lengths)):
        for t in range(begin, min(stop, lengths[lane])):
            branches, taken = work.branches[t - begin], work.moves[t - begin]
            for move in range(len(taken) if has_gap[kinds[firsts[lane] + t]] else moves.n_direct):
                inverse = branches[moves.targets[move], _INVERSE + lane]
                chances[done + t, move] = taken[move, _MASS + lane] * inverse
        done += lengths[lane]


@kernel_in_place
def run_filter(
    data: Any,
    runs: Any,
    nodes: np.ndarray,
    model: Numbers,
    slopes: Numbers,
    moves: Moves,
    work: Work,
    outputs: Any,
    shape: Any,
) -> None:
    """Filter ``runs``: tracks, each with the variant and the noise of a node to try on it.

    ``outputs`` receive each run's log-likelihood and, unless they are empty, its gradient, and the
    chances and last branches of an ``inference.markov.BackwardChain``.
    """
    firsts, lengths, points, variants, noises = runs
    log_likelihoods, scores, chances, last = outputs
    places, low, done = data[4][0], 0, 0
    while low < len(lengths):
        high = low + 1
        while high < min(low + LANES, len(lengths)) and lengths[high] <= lengths[high - 1]:
            high += 1
        part, longest = slice(low, high), lengths[low]
        lanes = firsts[part], lengths[part], points[part], variants[part], noises[part]
        n_segments = (longest - 1) // SEGMENT + 1
        _begin(places, lanes, model, work, shape)
        # Out through the segments and, for a gradient, back again.
        for turn in range(2 * n_segments - 1 if len(scores) else n_segments):
            segment = min(turn, 2 * n_segments - 2 - turn)
            begin, stop = segment * SEGMENT, min((segment + 1) * SEGMENT, longest)
            if len(scores) and segment < n_segments - 1:
                kept = work.checkpoints[segment]
                source, target = (work.states, kept) if turn == segment else (kept, work.states)
                _copy(source, target)
            _forward(data, lanes, model, moves, work, begin, stop, shape)
            if len(chances):
                _keep_chances(data, lanes, moves, work, begin, stop, chances[done:])
            if turn == n_segments - 1:
                _end(lanes, model, work, log_likelihoods[part])
                if len(scores):
                    _credit_ends(data, lanes, slopes, work, scores[part])
            if len(scores) and turn >= n_segments - 1:
                _backward(data, lanes, model, slopes, moves, work, begin, stop, scores[part], shape)
        if len(scores):
            _credit_starts(lanes, nodes[part], slopes, work, scores[part])
        if len(scores) and len(places):
            _load_frames(places, lanes, model, work, ZERO, high - low)
            _unleave_frames(work, high - low, shape)
            _add_row(work.d_frames, _CHANCE, work.d_states, _SHARE, high - low, 1.0)
            _credit_frames(places, lanes, slopes, work, ZERO, high - low, scores[part])
        for lane in range(high - low if len(chances) else 0):
            done += lengths[low + lane]
            for branch in range(last.shape[1]):
                last[low + lane, branch] = work.d_states[branch, _SHARE + lane]
        low = high
