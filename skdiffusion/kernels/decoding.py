"""Posteriors, draws and the most probable path of an ``inference.markov.BackwardChain``."""

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def smooth(
    chances: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    last: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """Return the probability of each move at each step."""
    posteriors, n_states = np.empty(chances.shape), last.shape[1]
    after, before = np.empty(n_states), np.empty(n_states)
    for sequence in range(len(last)):
        for j in range(n_states):
            before[j] = last[sequence, j]
        for step in range(offsets[sequence + 1] - 1, offsets[sequence] - 1, -1):
            for j in range(n_states):
                after[j], before[j] = before[j], 0.0
            for move in range(len(sources)):
                posteriors[step, move] = chances[step, move] * after[targets[move]]
                before[sources[move]] += posteriors[step, move]
    return posteriors


@kernel
def viterbi(
    chances: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    last: np.ndarray,
    offsets: np.ndarray,
    last_counts: bool,
) -> np.ndarray:
    """Return each step's move on the most probable path."""
    n_states = last.shape[1]
    path, choices = np.empty(len(chances), np.int64), np.zeros((len(chances), n_states), np.int64)
    scores, best, totals = np.empty(n_states), np.empty(n_states), np.empty(n_states)
    for sequence in range(len(last)):
        first, final, state = offsets[sequence], offsets[sequence + 1] - 1, 0
        for j in range(n_states):
            scores[j] = last[sequence, j]
        for step in range(final, first - 1, -1):
            for i in range(n_states):
                best[i], totals[i] = -1.0, 0.0
            for move in range(len(sources)):
                source, score = sources[move], chances[step, move] * scores[targets[move]]
                totals[source] += score
                if score > best[source]:
                    best[source], choices[step, source] = score, move
            state = 0
            for i in range(n_states):
                scores[i] = totals[i] if step == final and not last_counts else best[i]
                if scores[i] > scores[state]:
                    state = i
            inverse = 1 / scores[state]
            for i in range(n_states):
                scores[i] *= inverse
        for step in range(first, final + 1):
            path[step] = choices[step, state]
            state = targets[path[step]]
    return path


@kernel
def draw_moves(
    chances: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    last: np.ndarray,
    offsets: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Draw each step's move, from the last step back."""
    path = np.empty(len(chances), np.int64)
    for sequence in range(len(last)):
        state, left = 0, uniforms[len(chances) + sequence] - last[sequence, 0]
        while left > 0 and state < last.shape[1] - 1:
            state += 1
            left -= last[sequence, state]
        for step in range(offsets[sequence + 1] - 1, offsets[sequence] - 1, -1):
            left = uniforms[step]
            for move in range(len(sources)):
                if targets[move] == state and left >= 0 and chances[step, move] > 0:
                    path[step], left = move, left - chances[step, move]
            state = sources[path[step]]
    return path
