"""Markov chains. All but ``rates_from_transitions`` take stacks and complex numbers."""

import numpy as np

_LONGEST_SERIES = 16  # expected jumps; a longer time is halved


def with_diagonal(matrix: np.ndarray, row_sum: float) -> np.ndarray:
    """Replace the diagonal so that each row adds up to ``row_sum``."""
    identity = np.eye(matrix.shape[-1])
    off_diagonal = matrix * (1 - identity)
    return off_diagonal + identity * (row_sum - off_diagonal.sum(axis=-1, keepdims=True))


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
    return propagators(with_diagonal(rates, 0), np.ones(1))[..., 0, :, :]


def propagators(generator: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return exp(Q t) for each time, on the axis before the matrix's own.

    It is a Poisson mixture of powers of a transition matrix (uniformisation). No term is negative,
    so even the smallest entries are accurate.
    """
    pace = max(-np.diagonal(generator.real, axis1=-2, axis2=-1).min(initial=0), 1e-3)
    if pace * times.max() > _LONGEST_SERIES:
        is_long = pace * times > _LONGEST_SERIES
        halves = propagators(generator, times / (1 + is_long))
        halves[..., is_long, :, :] = np.linalg.matrix_power(halves[..., is_long, :, :], 2)
        return halves
    size, jumps = generator.shape[-1], pace * times
    # A path through every state needs as many terms, however small its chance.
    factors = jumps / np.arange(1, size + 5 * _LONGEST_SERIES)[:, None]
    chances = np.exp(-jumps) * np.vstack([1 + 0 * jumps, factors]).cumprod(axis=0)
    count = max(np.flatnonzero(chances.max(axis=1) > 1e-18)[-1] + 2, int(jumps.max()) + size + 1)
    power = np.eye(size) + generator / pace
    powers = (np.eye(size) + 0 * power)[None]
    while len(powers) < count:
        powers = np.concatenate([powers, powers[: count - len(powers)] @ power])
        power = power @ power
    mixed = chances[:count].T @ powers.reshape(count, -1)
    return np.moveaxis(mixed.reshape(len(times), *generator.shape), 0, -3)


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
    if durations.tolist() == [1]:
        return transmat[..., None, :, :], np.zeros_like(transmat[..., None, :, :])
    chances, sums = accumulate(transmat, transmat * variances[..., None, :], durations - 1)
    transitions = chances @ transmat[..., None, :, :]
    return transitions, sums @ transmat[..., None, :, :] / (transitions + 1e-300)


def accumulate(
    transmat: np.ndarray, gains: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the transitions over each number of frames, and what the paths gain in them.

    ``gains`` are those of one frame by first and last state, times the chance of that transition.
    """
    n_states = transmat.shape[-1]
    transmat, gains = np.broadcast_arrays(transmat, gains)
    # The upper right block of this matrix's powers sums the gains along every path.
    block = np.block([[transmat, gains], [np.zeros_like(transmat), transmat]])[..., None, :, :]
    power = np.eye(n_states, 2 * n_states) + np.zeros((len(counts), 1, 1))
    for bit in range(max(int(counts.max()).bit_length(), 1)):
        power = np.where((counts >> bit & 1)[:, None, None] == 1, power @ block, power)
        block = block @ block
    return power[..., :n_states], power[..., n_states:]
