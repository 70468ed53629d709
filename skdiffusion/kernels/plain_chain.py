"""Forward-backward for the plain model, with tracks side by side; see also ``two_states``.

In state k, a step of squared length r has the density e_k = exp(a_k - b_k r). With the transition
matrix A, and c_t the sum that normalises f_t,

    forward:   f_t = (f_{t-1} A) * e_t / c_t        log-likelihood = sum of log c_t
    backward:  g_t = A (e_{t+1} * g_{t+1} / c_{t+1})        posterior = f_t * g_t

A group's steps are stored by time and then by track, longest track first. So the tracks that reach
time t are a prefix of those that reach t - 1, and every inner loop runs over them and vectorises.
"""

import math

import numpy as np

from skdiffusion.kernels.compile import kernel, kernel_in_place
from skdiffusion.kernels.elementary import vector_exp

LOWEST = -200.0  # the log density beside the best state's, kept clear of subnormal numbers
FLOOR = 1e-100  # keeps every state possible


@kernel_in_place
def _emit(
    squares: np.ndarray, heights: np.ndarray, slopes: np.ndarray, tops: np.ndarray, out: np.ndarray
) -> None:
    """Write each step's highest log density to ``tops``, and the densities beside it to ``out``."""
    for k in range(len(heights)):
        height, slope = heights[k], slopes[k]
        for i in range(len(squares)):
            log_density = height - slope * squares[i]
            tops[i] = log_density if k == 0 or log_density > tops[i] else tops[i]
    for k in range(len(heights)):
        height, slope, row = heights[k], slopes[k], out[k]
        for i in range(len(squares)):
            gap = height - slope * squares[i] - tops[i]
            row[i] = vector_exp(LOWEST if gap < LOWEST else gap)


@kernel_in_place
def _mix(shares: np.ndarray, rows: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    """Write ``shares @ rows[:, first : first + count]``."""
    share, other, row, next_row = shares[0], shares[1], rows[0, first:], rows[1, first:]
    for i in range(count):
        out[i] = share * row[i] + other * next_row[i]
    for k in range(2, len(shares)):
        share, row = shares[k], rows[k, first:]
        for i in range(count):
            out[i] += share * row[i]


@kernel_in_place
def _forward(
    emissions: np.ndarray,
    edges: np.ndarray,
    start: np.ndarray,
    transposed: np.ndarray,
    filtered: np.ndarray,
    inverses: np.ndarray,
    products: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Write f and 1 / c. Each track's likelihood is its ``products`` times exp(``logs``)."""
    for t in range(len(edges) - 1):
        first, count = edges[t], edges[t + 1] - edges[t]
        totals = inverses[first:]
        for k in range(len(start)):
            joint, emission = filtered[k, first:], emissions[k, first:]
            if t:
                _mix(transposed[k], filtered, edges[t - 1], count, joint)
            else:
                for i in range(count):
                    joint[i] = start[k]
            for i in range(count):
                joint[i] = joint[i] * emission[i] + FLOOR
                totals[i] = totals[i] + joint[i] if k else joint[i]
        n_small = 0
        for i in range(count):
            products[i] *= totals[i]
            totals[i] = 1 / totals[i]
            n_small += products[i] < 1e-150
        if n_small:  # one logarithm serves many steps
            for i in range(count):
                logs[i] += math.log(products[i])
                products[i] = 1.0
        for k in range(len(start)):
            joint = filtered[k, first:]
            for i in range(count):
                joint[i] *= totals[i]


@kernel_in_place
def _backward(
    emissions: np.ndarray,
    edges: np.ndarray,
    transmat: np.ndarray,
    filtered: np.ndarray,
    inverses: np.ndarray,
    later: np.ndarray,
    by_transitions: np.ndarray,
) -> None:
    """Turn f into weighted posteriors, and use up ``emissions``.

    ``later`` holds g, and starts at each track's weight. ``by_transitions`` gains the slope of the
    log-likelihood in A.
    """
    for t in range(len(edges) - 2, -1, -1):
        first, count = edges[t], edges[t + 1] - edges[t]
        scales = inverses[first:]
        for k in range(len(transmat)):
            posterior, slope, future = filtered[k, first:], emissions[k, first:], later[k]
            for i in range(count):
                posterior[i] *= future[i]
                value = slope[i] * future[i] * scales[i]
                slope[i] = 1e150 if value > 1e150 else value
        for j in range(len(transmat) if t else 0):
            before = filtered[j, edges[t - 1] :]
            _mix(transmat[j], emissions, first, count, later[j])
            for k in range(len(transmat)):
                slope, total = emissions[k, first:], 0.0
                for i in range(count):
                    total += before[i] * slope[i]
                by_transitions[j, k] += total


@kernel_in_place
def _add_group(
    squares: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    model: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, ...],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> float:
    """Add to the sums of ``plain_statistics``, and return the group's log-likelihood."""
    heights, slopes, start, transmat, transposed = model
    emissions, filtered, per_step, products, logs, later = scratch
    firsts, weighted_squares, by_transitions = sums
    _emit(squares, heights, slopes, per_step, emissions)
    for i in range(len(weights)):
        products[i], logs[i] = 1.0, 0.0
    for t in range(len(edges) - 1):
        tops = per_step[edges[t] : edges[t + 1]]
        for i in range(len(tops)):
            logs[i] += tops[i]
    _forward(emissions, edges, start, transposed, filtered, per_step, products, logs)
    log_likelihood = 0.0
    for i in range(len(weights)):
        log_likelihood += weights[i] * (logs[i] + math.log(products[i]))
        for k in range(len(start)):
            later[k, i] = weights[i]
    _backward(emissions, edges, transmat, filtered, per_step, later, by_transitions)
    for k in range(len(start)):
        posteriors, first, total = filtered[k], 0.0, 0.0
        for i in range(len(weights)):
            first += posteriors[i]
        for i in range(len(squares)):
            total += posteriors[i] * squares[i]
        firsts[k] += first
        weighted_squares[k] += total
    return log_likelihood


@kernel
def plain_statistics(
    squares: np.ndarray,
    widths: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray,
    heights: np.ndarray,
    slopes: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
    transposed: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood, each state's first steps and sum of r, and the slope in A.

    Group g has ``widths[groups[g] + t]`` steps at time t. They follow each other in ``squares``,
    and no group has more than the first. ``heights`` are a, ``slopes`` b.
    """
    n_states, n_lanes, n_steps = len(start), widths[0], 0
    for t in range(groups[1]):
        n_steps += widths[t]
    scratch = (
        np.empty((n_states, n_steps)),
        np.empty((n_states, n_steps)),
        np.empty(n_steps),
        np.empty(n_lanes),
        np.empty(n_lanes),
        np.empty((n_states, n_lanes)),
    )
    sums = np.zeros(n_states), np.zeros(n_states), np.zeros((n_states, n_states))
    model, edges = (heights, slopes, start, transmat, transposed), np.zeros(groups[1] + 1, np.int64)
    log_likelihood, step, track = 0.0, 0, 0
    for group in range(len(groups) - 1):
        longest = groups[group + 1] - groups[group]
        for t in range(longest):
            edges[t + 1] = edges[t] + widths[groups[group] + t]
        own = squares[step : step + edges[longest]], weights[track : track + edges[1]]
        log_likelihood += _add_group(own[0], edges[: longest + 1], own[1], model, scratch, sums)
        step, track = step + edges[longest], track + edges[1]
    return log_likelihood, sums[0], sums[1], sums[2]
