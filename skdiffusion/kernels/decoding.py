"""States of frames, from the filter's account of them as a Markov chain run backwards.

``merges[step, i, j]`` is the chance that a step began in state i if it ended in j, and
``last_shares[track]`` are the chances of the track's last state.
"""

import numpy as np

from skdiffusion.kernels.compile import kernel


@kernel
def smooth(
    merges: np.ndarray, last_shares: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posteriors of each step's first and last frame."""
    n_states = merges.shape[1]
    before, after = np.zeros((len(merges), n_states)), np.empty((len(merges), n_states))
    for track in range(len(last_shares)):
        last = offsets[track + 1] - 1
        for step in range(last, offsets[track] - 1, -1):
            for j in range(n_states):
                after[step, j] = last_shares[track, j] if step == last else before[step + 1, j]
                for i in range(n_states):
                    before[step, i] += merges[step, i, j] * after[step, j]
    return before, after


@kernel
def viterbi(
    merges: np.ndarray, last_shares: np.ndarray, offsets: np.ndarray, last_counts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's first and last state on the most probable path.

    Unless ``last_counts``, the state of a track's last frame, which moves nothing, is summed out.
    """
    n_states = merges.shape[1]
    before, after = np.empty(len(merges), np.int64), np.empty(len(merges), np.int64)
    successors = np.zeros((len(merges), n_states), np.int64)
    scores, earlier = np.empty(n_states), np.empty(n_states)
    for track in range(len(last_shares)):
        first, last = offsets[track], offsets[track + 1] - 1
        for j in range(n_states):
            scores[j] = last_shares[track, j]
        state = 0
        for step in range(last, first - 1, -1):
            state = 0
            for i in range(n_states):
                best = total = 0.0
                for j in range(n_states):
                    score = merges[step, i, j] * scores[j]
                    total += score
                    if score > best:
                        best, successors[step, i] = score, j
                earlier[i] = total if step == last and not last_counts else best
                if earlier[i] > earlier[state]:
                    state = i
            for i in range(n_states):
                scores[i] = earlier[i] / earlier[state]
        for step in range(first, last + 1):
            before[step] = state
            state = after[step] = successors[step, state]
    return before, after
