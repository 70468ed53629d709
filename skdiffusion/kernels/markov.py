"""The forward-backward recursion of every plain hidden Markov model."""

from typing import Any

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def forward_backward(
    emissions: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    transmat: np.ndarray,
    smooth: bool,
    states: Any,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sum over the state paths of sequences with ``emissions`` shaped (n_states, n_observations).

    Returns each sequence's log-likelihood and, if ``smooth``, the posteriors and the weighted
    counts of first states and transitions. ``states`` is from ``compile.sized``.
    """
    n_states = len(states)
    log_likelihoods = np.zeros(len(weights))
    posteriors = np.empty(emissions.shape)
    firsts, counts = np.zeros(n_states), np.zeros((n_states, n_states))
    predicted, ratios = np.empty(n_states), np.empty(n_states)
    for sequence in range(len(weights)):
        first, stop = np.uint64(offsets[sequence]), np.uint64(offsets[sequence + 1])
        if first == stop:
            continue
        for j in range(n_states):
            predicted[j] = start[j]
        log_likelihood, product = 0.0, 1.0
        for t in range(first, stop):
            total = 0.0
            for j in range(n_states):
                ratios[j] = predicted[j] * emissions[j, t] + 1e-280
                total += ratios[j]
            inverse = 1 / total
            for j in range(n_states):
                posteriors[j, t] = ratios[j] * inverse
                flow = 0.0
                for i in range(n_states):
                    flow += ratios[i] * transmat[i, j]
                predicted[j] = flow * inverse
            product *= total
            if product < 1e-25:
                log_likelihood += np.log(product)
                product = 1.0
        log_likelihoods[sequence] = log_likelihood + np.log(product)
        if not smooth:
            continue
        weight, one = weights[sequence], np.uint64(1)
        for back in range(stop - first - one):
            later = stop - one - np.uint64(back)
            now = later - one
            for j in range(n_states):
                flow = 1e-300
                for i in range(n_states):
                    flow += posteriors[i, now] * transmat[i, j]
                ratios[j] = posteriors[j, later] / flow
            for i in range(n_states):
                filtered, total = posteriors[i, now], 0.0
                for j in range(n_states):
                    pair = filtered * transmat[i, j] * ratios[j]
                    counts[i, j] += weight * pair
                    total += pair
                posteriors[i, now] = total
        for j in range(n_states):
            firsts[j] += weight * posteriors[j, first]
    return log_likelihoods, posteriors, firsts, counts
