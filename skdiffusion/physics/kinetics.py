"""Markov chains. All but ``rates_from_transitions`` take stacks and complex numbers."""

import numpy as np
from scipy.linalg import expm


def with_diagonal(matrix: np.ndarray, row_sum: float) -> np.ndarray:
    """Replace the diagonal so that each row adds up to ``row_sum``."""
    identity = np.eye(matrix.shape[-1])
    off_diagonal = matrix * (1 - identity)
    return off_diagonal + identity * (row_sum - off_diagonal.sum(axis=-1, keepdims=True))


def from_off_diagonal(entries: np.ndarray, n_states: int, row_sum: float) -> np.ndarray:
    """Build a generator (rows add to 0) or transition matrix (1) from its off-diagonal entries."""
    matrix = np.zeros((*entries.shape[:-1], n_states, n_states), dtype=entries.dtype)
    matrix[..., ~np.eye(n_states, dtype=bool)] = entries
    return with_diagonal(matrix, row_sum)


def off_diagonal(matrix: np.ndarray) -> np.ndarray:
    """Return the off-diagonal entries, row by row."""
    return matrix[..., ~np.eye(matrix.shape[-1], dtype=bool)]


def stationary_distribution(matrix: np.ndarray) -> np.ndarray:
    """Return the equilibrium of a generator or transition matrix.

    States are eliminated one by one without any subtraction (the GTH algorithm), which stays
    accurate when some rates are many orders of magnitude below others.
    """
    flows = matrix + 1e-100  # makes every state reachable
    n_states = flows.shape[-1]
    for last in range(n_states - 1, 0, -1):
        flows[..., :last, last] /= flows[..., last, :last].sum(axis=-1, keepdims=True)
        flows[..., :last, :last] += flows[..., :last, last, None] * flows[..., None, last, :last]
    shares = np.ones(flows.shape[:-1], dtype=flows.dtype)
    for state in range(1, n_states):
        shares[..., state] = (shares[..., :state] * flows[..., :state, state]).sum(axis=-1)
    return shares / shares.sum(axis=-1, keepdims=True)


def transitions_of(rates: np.ndarray) -> np.ndarray:
    """Return the transition matrix over one frame. The diagonal of ``rates`` is ignored."""
    return expm(with_diagonal(rates, 0))


def rates_from_transitions(transmat: np.ndarray) -> np.ndarray:
    """Return generators, per frame, whose exponentials are the given stack of matrices.

    Where none exists, the negative rates of the matrix logarithm are set to zero.
    """
    values, vectors = np.linalg.eig(transmat)
    logs = np.log(np.where(values.real > 1e-9, values, 1e-9))
    logarithm = (vectors * logs[..., None, :]) @ np.linalg.inv(vectors)
    return with_diagonal(logarithm.real.clip(min=0), 0)


def gap_tables(
    transmat: np.ndarray, variances: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Summarise the frames that a step skips, in time that grows with log(duration).

    Returns, for each duration and each pair of states in the step's first and last frame, the
    transition probability and the mean of the summed ``variances`` of the frames in between.
    """
    n_states = transmat.shape[-1]
    if durations.tolist() == [1]:
        return transmat[..., None, :, :], np.zeros_like(transmat[..., None, :, :])
    # The upper right block of this matrix's powers sums the variances along every path.
    block = np.block(
        [[transmat, transmat * variances[..., None, :]], [np.zeros_like(transmat), transmat]]
    )[..., None, :, :]
    power = np.eye(n_states, 2 * n_states) + np.zeros((len(durations), 1, 1))
    skipped = durations - 1
    for bit in range(max(int(skipped.max()).bit_length(), 1)):
        power = np.where((skipped >> bit & 1)[:, None, None] == 1, power @ block, power)
        block = block @ block
    transitions = power[..., :n_states] @ transmat[..., None, :, :]
    return transitions, power[..., n_states:] @ transmat[..., None, :, :] / (transitions + 1e-300)
