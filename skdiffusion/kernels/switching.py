"""Switching diffusion seen through blur and noise: a Kalman filter for each recent state.

Each frame has a state. For each state of the latest frame the filter keeps a probability and a
Gaussian for the true position at the frame's end, relative to the point seen in it. A step updates
every pair (previous state, new state), and the pairs are then merged by matching moments.

Axes that share their errors form a *group* and share a variance. ``states``, ``groups`` and
``members`` (the axes of a group) come from ``compile.sized``.
"""

import math
from typing import Any

import numpy as np

from skdiffusion.kernels.compile import kernel

_LOG_TWO_PI = math.log(2 * math.pi)


@kernel
def mean_exposure_time(blur: float) -> float:
    """Return when in its frame a point is seen, on average."""
    return min(3 * blur, 0.5)


@kernel
def _forward(
    data: Any, model: Any, memory: Any, track: int, states: Any, groups: Any, members: Any
) -> float:
    """Filter one track, keep its history in ``memory``, and return its log-likelihood."""
    steps, kinds, offsets, variances, first_points = data
    motion, noise, start, transitions, skipped, blur = model
    shares, means, spreads, merges, precisions, squares = memory
    n_states, n_groups, n_members = len(states), len(groups), len(members)
    seen, per_point = mean_exposure_time(blur), len(variances) > 0
    first, point = offsets[track], first_points[track]
    for j in range(n_states):
        shares[0, j] = start[j]
        for g in range(n_groups):
            error = noise * variances[point, g] if per_point else noise
            spreads[0, j, g] = (1 - seen - blur) * motion[j] + error
            for a in range(n_members):
                means[0, j, g * n_members + a] = 0.0
    n_steps = offsets[track + 1] - first
    log_likelihood, product = -0.5 * n_steps * n_groups * n_members * _LOG_TWO_PI, 1.0
    for t in range(n_steps):
        step, kind, top = first + t, kinds[first + t], -np.inf
        for i in range(n_states):
            for j in range(n_states):
                merges[t, i, j] = 0.0
            for g in range(n_groups):
                square = 0.0
                for a in range(n_members):
                    square += (steps[step, g * n_members + a] - means[t, i, g * n_members + a]) ** 2
                squares[t, i, g] = square
                error = noise * variances[point + t + 1, g] if per_point else noise
                for j in range(n_states):
                    added = skipped[kind, i, j] + (seen - blur) * motion[j] + error
                    precision = 1 / (spreads[t, i, g] + added)
                    precisions[t, i, j, g] = precision
                    merges[t, i, j] -= 0.5 * square * precision
            for j in range(n_states):
                top = max(top, merges[t, i, j])
        total = 0.0
        for j in range(n_states):
            arriving = 0.0
            for i in range(n_states):
                determinant = 1.0
                for g in range(n_groups):
                    for _ in range(n_members):
                        determinant *= precisions[t, i, j, g]
                density = math.exp(max(merges[t, i, j] - top, -300.0)) * math.sqrt(determinant)
                merges[t, i, j] = shares[t, i] * transitions[kind, i, j] * density + 1e-200
                arriving += merges[t, i, j]
            shares[t + 1, j] = arriving
            total += arriving
            inverse = 1 / arriving
            for i in range(n_states):
                merges[t, i, j] *= inverse
            for g in range(n_groups):
                error = noise * variances[point + t + 1, g] if per_point else noise
                link, spread = error - blur * motion[j], 0.0
                for i in range(n_states):
                    precision = precisions[t, i, j, g]
                    surprise = precision * squares[t, i, g] / n_members - 1
                    spread += merges[t, i, j] * precision * surprise
                for a in range(n_members):
                    axis, pull = g * n_members + a, 0.0
                    for i in range(n_states):
                        innovation = steps[step, axis] - means[t, i, axis]
                        pull += merges[t, i, j] * precisions[t, i, j, g] * innovation
                    means[t + 1, j, axis] = -link * pull
                    spread -= pull * pull / n_members
                spreads[t + 1, j, g] = (1 - seen - blur) * motion[j] + error + link * link * spread
        inverse = 1 / total
        for j in range(n_states):
            shares[t + 1, j] *= inverse
        log_likelihood += top
        product *= total
        if not 1e-100 < product < 1e100:
            log_likelihood += math.log(product)
            product = 1.0
    return log_likelihood + math.log(product)


@kernel
def _backward(
    data: Any,
    model: Any,
    memory: Any,
    gradient: Any,
    scratch: Any,
    track: int,
    weight: float,
    states: Any,
    groups: Any,
    members: Any,
) -> None:
    """Add one track's gradient by running ``_forward`` in reverse; ``d_x`` is the slope in x."""
    steps, kinds, offsets, variances, first_points = data
    motion, noise, _, _, _, blur = model
    shares, means, _, merges, precisions, squares = memory
    d_motion, d_noise, d_log_start, d_log_transitions, d_skipped = gradient
    d_log_shares, d_means, d_spreads, gains, overlaps = scratch
    n_states, n_groups, n_members = len(states), len(groups), len(members)
    seen, per_point = mean_exposure_time(blur), len(variances) > 0
    first, point = offsets[track], first_points[track]
    n_steps = offsets[track + 1] - first
    new = n_steps % 2  # the scratch arrays hold two times, and swap roles at each step
    for j in range(n_states):
        d_log_shares[new, j] = weight * shares[n_steps, j]
        for g in range(n_groups):
            d_spreads[new, j, g] = 0.0
            for a in range(n_members):
                d_means[new, j, g * n_members + a] = 0.0
    for t in range(n_steps - 1, -1, -1):
        step, kind, old, new = first + t, kinds[first + t], t % 2, (t + 1) % 2
        for i in range(n_states):
            d_log_shares[old, i] = 0.0
            for g in range(n_groups):
                d_spreads[old, i, g] = 0.0
                for a in range(n_members):
                    d_means[old, i, g * n_members + a] = 0.0
        for j in range(n_states):
            for i in range(n_states):
                gains[i] = 0.0
            for g in range(n_groups):
                link = (
                    noise * variances[point + t + 1, g] if per_point else noise
                ) - blur * motion[j]
                d_spread = d_spreads[new, j, g]
                for a in range(n_members):
                    axis = g * n_members + a
                    d_means[new, j, axis] -= 2 * means[t + 1, j, axis] * d_spread / n_members
                for i in range(n_states):
                    overlap, precision = 0.0, precisions[t, i, j, g]
                    for a in range(n_members):
                        axis = g * n_members + a
                        overlap += d_means[new, j, axis] * (steps[step, axis] - means[t, i, axis])
                    overlaps[i, g] = overlap
                    surprise = precision * squares[t, i, g] / n_members - 1
                    gains[i] += link * precision * (d_spread * link * surprise - overlap)
            baseline = d_log_shares[new, j]
            for i in range(n_states):
                baseline -= merges[t, i, j] * gains[i]
            for i in range(n_states):
                gains[i] = merges[t, i, j] * (baseline + gains[i])  # now by the pair's log weight
                d_log_shares[old, i] += gains[i]
                d_log_transitions[kind, i, j] += gains[i]
            for g in range(n_groups):
                unit = variances[point + t + 1, g] if per_point else 1.0
                link, d_spread = noise * unit - blur * motion[j], d_spreads[new, j, g]
                d_link = d_added = 0.0
                for i in range(n_states):
                    precision = precisions[t, i, j, g]
                    share, fit = (
                        merges[t, i, j] * precision,
                        precision * squares[t, i, g] / n_members,
                    )
                    d_link += share * (2 * d_spread * link * (fit - 1) - overlaps[i, g])
                    through_merge = (
                        share * link * (overlaps[i, g] - d_spread * link * (2 * fit - 1))
                    )
                    d_variance = precision * (through_merge + gains[i] * n_members * (fit - 1) / 2)
                    d_added += d_variance
                    d_spreads[old, i, g] += d_variance
                    d_skipped[kind, i, j] += d_variance
                    d_square = precision * (share * d_spread * link**2 / n_members - gains[i] / 2)
                    for a in range(n_members):
                        axis = g * n_members + a
                        innovation = steps[step, axis] - means[t, i, axis]
                        d_means[old, i, axis] += (
                            share * link * d_means[new, j, axis] - 2 * d_square * innovation
                        )
                d_motion[j] += (
                    (seen - blur) * d_added + (1 - seen - blur) * d_spread - blur * d_link
                )
                d_noise[0] += unit * (d_added + d_spread + d_link)
    for j in range(n_states):
        d_log_start[j] += d_log_shares[0, j]
        for g in range(n_groups):
            d_motion[j] += (1 - seen - blur) * d_spreads[0, j, g]
            d_noise[0] += (variances[point, g] if per_point else 1.0) * d_spreads[0, j, g]


@kernel
def run_filter(
    data: Any,
    model: Any,
    weights: np.ndarray,
    gradient: Any,
    all_merges: np.ndarray,
    last_shares: np.ndarray,
    states: Any,
    groups: Any,
    members: Any,
) -> np.ndarray:
    """Return each track's log-likelihood, and add ``weights`` times its gradient to ``gradient``.

    Unless they are empty, ``all_merges`` receives for each step the chance of the previous state
    given the new one, and ``last_shares`` the chances of each track's last state.
    """
    offsets = data[2]
    n_states, n_groups, n_dims = len(states), len(groups), len(groups) * len(members)
    longest = 0
    for track in range(len(weights)):
        longest = max(longest, offsets[track + 1] - offsets[track])
    memory = (
        np.empty((longest + 1, n_states)),
        np.empty((longest + 1, n_states, n_dims)),
        np.empty((longest + 1, n_states, n_groups)),
        np.empty((longest, n_states, n_states)),
        np.empty((longest, n_states, n_states, n_groups)),
        np.empty((longest, n_states, n_groups)),
    )
    scratch = (
        np.empty((2, n_states)),
        np.empty((2, n_states, n_dims)),
        np.empty((2, n_states, n_groups)),
        np.empty(n_states),
        np.empty((n_states, n_groups)),
    )
    log_likelihoods = np.zeros(len(weights))
    for track in range(len(weights)):
        n_steps = offsets[track + 1] - offsets[track]
        if n_steps == 0:
            continue
        log_likelihoods[track] = _forward(data, model, memory, track, states, groups, members)
        if weights[track] > 0:
            _backward(
                data,
                model,
                memory,
                gradient,
                scratch,
                track,
                weights[track],
                states,
                groups,
                members,
            )
        if len(last_shares):
            for j in range(n_states):
                last_shares[track, j] = memory[0][n_steps, j]
                for t in range(n_steps):
                    for i in range(n_states):
                        all_merges[offsets[track] + t, i, j] = memory[3][t, i, j]
    return log_likelihoods
