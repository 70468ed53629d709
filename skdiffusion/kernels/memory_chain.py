"""A hidden Markov chain whose steps remember the earlier steps since the last switch.

The hidden state is a pair (state, age), where the age counts the steps since the last switch, up
to ``MEMORY``. Given both, the log density of step x[t] is linear in the *features* of that age:

    1, and x[t - i] · x[t - j] for 0 <= i <= j <= age

A step across a gap has the features 1 and x[t] · x[t] for its own duration, and ends the memory.
A mislink has no features, and ends it too. So a track's log-likelihood is its summed features
times some *coefficients*, for each state.
"""

import math
from typing import NamedTuple

import numpy as np

from skdiffusion.kernels.compile import inlined, kernel, kernel_in_place
from skdiffusion.kernels.elementary import vector_exp

MEMORY = 4
N_AGES = MEMORY + 1
#: Features of all ages. Those of gaps follow.
N_FEATURES = sum(1 + (age + 1) * (age + 2) // 2 for age in range(N_AGES))
_FLOOR = 1e-100  # keeps every state possible


class LaggedSteps(NamedTuple):
    """The steps of some tracks, end to end."""

    products: np.ndarray  # [lag, MEMORY + t] is x[t] · x[t - lag]
    kinds: np.ndarray  # 0 for a usual step, and else the number of its duration
    reach: np.ndarray  # the greatest age that each step can have; -1 if it has no features
    offsets: np.ndarray


@kernel
def prediction_coefficients(moments: np.ndarray, noise: complex, n_dims: int) -> np.ndarray:
    """Return the coefficients for each column of ``moments``, by Durbin and Levinson's recursion.

    Its rows are the covariances of steps by lag, and then the variances of gaps, all without the
    ``noise``. A tiny imaginary part is carried through as a derivative.
    """
    n_gaps, size = len(moments) - N_AGES, moments.shape[1]
    out = np.empty((N_FEATURES + 2 * n_gaps, size), moments.dtype)
    # The innovation of a step is the sum of these weights times it and the steps before it.
    weights = np.zeros(N_AGES, moments.dtype)
    for column in range(size):
        variance, at = moments[0, column] + 2 * noise, 0
        precision = 1 / variance
        for age in range(N_AGES):
            weights[age] = 0 if age else 1
            if age:
                reflection = -noise * weights[age - 1]
                for i in range(age):
                    reflection += weights[i] * moments[age - i, column]
                reflection *= precision
                for i in range(age // 2 + 1):
                    early, late = weights[i], weights[age - i]
                    weights[i], weights[age - i] = (
                        early - reflection * late,
                        late - reflection * early,
                    )
                variance *= 1 - reflection * reflection
                precision = 1 / variance
            out[at, column] = _log_norm(variance, n_dims)
            for j in range(age + 1):
                for i in range(j + 1):
                    at += 1
                    out[at, column] = weights[i] * weights[j] * precision * (-1 if i < j else -0.5)
            at += 1
        for gap in range(n_gaps):
            variance = moments[N_AGES + gap, column] + 2 * noise
            out[at + 2 * gap, column] = _log_norm(variance, n_dims)
            out[at + 2 * gap + 1, column] = -0.5 / variance
    return out


@inlined
def _log_norm(variance: complex, n_dims: int) -> complex:
    real = variance.real
    return -n_dims / 2 * (math.log(2 * math.pi * real) + (variance - real) * (1 / real))


@inlined
def _feature(steps: LaggedSteps, first: int, size: int, i: int, j: int) -> np.ndarray:
    return steps.products[j - i, MEMORY + first - i : MEMORY + first - i + size]


@kernel_in_place
def _log_densities(
    steps: LaggedSteps, first: int, size: int, coefficients: np.ndarray, table: np.ndarray
) -> None:
    """Fill in the log density of each step of one state, by age."""
    reach, at = steps.reach[first : first + size], 0
    for age in range(N_AGES):
        row, constant = table[age], coefficients[at]
        for t in range(size):
            row[t] = constant if reach[t] >= age else -1e300
        for j in range(age + 1):
            for i in range(j + 1):
                at += 1
                feature, coefficient = _feature(steps, first, size, i, j), coefficients[at]
                for t in range(size):
                    row[t] += coefficient * feature[t]
        at += 1
    if len(coefficients) > N_FEATURES:
        kinds, squares = steps.kinds[first : first + size], _feature(steps, first, size, 0, 0)
        for t in range(size):
            if kinds[t]:
                gap = N_FEATURES + 2 * (kinds[t] - 1)
                table[0, t] = coefficients[gap] + coefficients[gap + 1] * squares[t]
    for t in range(size):
        table[0, t] = 0.0 if reach[t] < 0 else table[0, t]


@kernel
def _emit(
    steps: LaggedSteps, first: int, size: int, coefficients: np.ndarray, table: np.ndarray
) -> float:
    """Fill in each step's density by (state, age), over its largest; return the log of those."""
    tops = np.full(size, -np.inf)
    for state in range(len(table)):
        _log_densities(steps, first, size, coefficients[state], table[state])
        for age in range(N_AGES):
            for t in range(size):
                value, top = table[state, age, t], tops[t]
                tops[t] = value if value > top else top
    for state in range(len(table)):
        for age in range(N_AGES):
            for t in range(size):
                exponent = table[state, age, t] - tops[t]
                table[state, age, t] = vector_exp(-200.0 if exponent < -200.0 else exponent)
    return tops.sum()


@kernel
def _forward(
    steps: LaggedSteps,
    first: int,
    size: int,
    start: np.ndarray,
    transitions: np.ndarray,
    table: np.ndarray,
    filtered: np.ndarray,
    inverses: np.ndarray,
) -> float:
    """Fill in the chances given the steps so far, times 1 / ``inverses``; return their log sum."""
    n_states, log_total, product, inverse = len(start), 0.0, 1.0, 1.0
    before, now = np.zeros(n_states), np.zeros(n_states)
    for t in range(np.uint64(size)):
        earlier = t - np.uint64(t > 0)
        matrix = transitions[steps.kinds[np.uint64(first) + earlier]]
        restarts, total = steps.reach[np.uint64(first) + t] <= 0, 0.0
        for state in range(n_states):
            entering, stay = 0.0, matrix[state, state] * inverse
            for other in range(n_states):
                if other != state or restarts:
                    entering += before[other] * matrix[other, state]
            entering = entering * inverse if t else start[state]
            mass = filtered[state, 0, t] = (entering + _FLOOR) * table[state, 0, t]
            for age in range(1, N_AGES):
                older = filtered[state, age - 1, earlier]
                older += filtered[state, age, earlier] if age == MEMORY else 0.0
                joint = 0.0 if restarts else older * stay * table[state, age, t]
                filtered[state, age, t] = joint = joint if joint > 1e-250 else 0.0
                mass += joint
            now[state] = mass
            total += mass
        before, now = now, before
        inverses[t] = inverse = 1 / total
        product *= total
        if product < 1e-100:  # one logarithm serves many steps
            log_total, product = log_total + math.log(product), 1.0
    return log_total + math.log(product)


@kernel
def _backward(
    steps: LaggedSteps,
    first: int,
    size: int,
    transitions: np.ndarray,
    table: np.ndarray,
    filtered: np.ndarray,
    inverses: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Turn ``filtered`` into posteriors, and count the transitions by the kind of step before."""
    n_states = len(filtered)
    later, entering = np.empty((n_states, N_AGES)), np.zeros(n_states)
    for back in range(size):
        t = np.uint64(size - 1 - back)
        kind, inverse = steps.kinds[np.uint64(first) + t], inverses[t]
        restarts = back == 0 or steps.reach[first + size - back] <= 0
        for state in range(n_states):
            entering[state] = later[state, 0] if back else 0.0
        for state in range(n_states):
            mass, leaving, stay = 0.0, 0.0 if back else 1.0, transitions[kind, state, state]
            for age in range(N_AGES):
                mass += filtered[state, age, t] * inverse
            for other in range(n_states):
                if other != state or restarts:
                    flow = transitions[kind, state, other] * entering[other]
                    counts[kind, state, other] += mass * flow
                    leaving += flow
            stays = 0.0
            for age in range(N_AGES):
                staying = 0.0 if restarts else stay * later[state, min(age + 1, MEMORY)]
                share = filtered[state, age, t] * inverse
                stays += share * staying
                filtered[state, age, t] = share * (leaving + staying)
                later[state, age] = (leaving + staying) * table[state, age, t] * inverse
            counts[kind, state, state] += stays


@kernel_in_place
def _collect(
    steps: LaggedSteps, first: int, size: int, posteriors: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the features of one state, weighted by its posteriors, which are used up."""
    reach = steps.reach[first : first + size]
    for t in range(size):
        posteriors[0, t] = 0.0 if reach[t] < 0 else posteriors[0, t]
    if len(sums) > N_FEATURES:
        kinds, squares = steps.kinds[first : first + size], _feature(steps, first, size, 0, 0)
        for t in range(size):
            if kinds[t]:
                gap = N_FEATURES + 2 * (kinds[t] - 1)
                sums[gap] += posteriors[0, t]
                sums[gap + 1] += posteriors[0, t] * squares[t]
                posteriors[0, t] = 0.0
    at = 0
    for age in range(N_AGES):
        row, total = posteriors[age], 0.0
        for t in range(size):
            total += row[t]
        sums[at] = total
        for j in range(age + 1):
            for i in range(j + 1):
                feature, total = _feature(steps, first, size, i, j), 0.0
                for t in range(size):
                    total += row[t] * feature[t]
                at += 1
                sums[at] = total
        at += 1


@kernel
def sum_over_paths(
    steps: LaggedSteps,
    coefficients: np.ndarray,
    start: np.ndarray,
    transitions: np.ndarray,
    features: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """Return each track's log-likelihood under its own ``coefficients`` (track, state, feature).

    ``features`` of that shape, ``counts`` (track, kind, state, state) and ``shares`` (step, state)
    come as zeros, and receive their expectations.
    """
    offsets, n_states = steps.offsets, len(start)
    longest = 1
    for track in range(len(offsets) - 1):
        longest = max(longest, offsets[track + 1] - offsets[track])
    table, filtered = np.zeros((n_states, N_AGES, longest)), np.zeros((n_states, N_AGES, longest))
    inverses, log_likelihoods = np.empty(longest), np.zeros(len(offsets) - 1)
    for track in range(len(log_likelihoods)):
        first, size = offsets[track], offsets[track + 1] - offsets[track]
        total = _emit(steps, first, size, coefficients[track], table)
        total += _forward(steps, first, size, start, transitions, table, filtered, inverses)
        log_likelihoods[track] = total
        _backward(steps, first, size, transitions, table, filtered, inverses, counts[track])
        for state in range(n_states):
            for t in range(size):
                share = 0.0
                for age in range(N_AGES):
                    share += filtered[state, age, t]
                shares[first + t, state] = share
            _collect(steps, first, size, filtered[state], features[track, state])
    return log_likelihoods


@kernel
def likeliest_path(
    steps: LaggedSteps, coefficients: np.ndarray, start: np.ndarray, transitions: np.ndarray
) -> np.ndarray:
    """Return each step's state on the most probable path."""
    path, n_states = np.empty(len(steps.kinds), np.int64), len(start)
    for track in range(len(steps.offsets) - 1):
        first, size = steps.offsets[track], steps.offsets[track + 1] - steps.offsets[track]
        table = np.zeros((n_states, N_AGES, size))
        origins = np.zeros((size, n_states * N_AGES), np.int16)
        _emit(steps, first, size, coefficients[track], table)
        scores, best = np.zeros(n_states * N_AGES), 0
        for t in range(size):
            reached = np.zeros(len(scores))
            for source in range(len(scores) if t else 1):
                old, age = divmod(source, N_AGES)
                for state in range(n_states):
                    new_age = max(min(age + 1, steps.reach[first + t]), 0) if state == old else 0
                    score = start[state]
                    if t:
                        score = scores[source] / scores[best]
                        score *= transitions[steps.kinds[first + t - 1], old, state]
                    score, target = score * table[state, new_age, t], state * N_AGES + new_age
                    if score > reached[target]:
                        reached[target], origins[t, target] = score, source
            scores = reached
            for target in range(len(scores)):
                best = target if scores[target] > scores[best] else best
        for t in range(size - 1, -1, -1):
            path[first + t], best = best // N_AGES, origins[t, best]
    return path
