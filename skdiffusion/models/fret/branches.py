"""What can happen within one bin, and the share of it that is spent in each state.

These are the branches of ``physics.branches``. But a bright bin shows how long an excursion from
state i to j and back lasted, so those are spread over its length u. With the generator Q, its
density is

    Q_ij Q_ji (1 - u) exp(Q_ii (1 - u) + Q_jj u)
"""

from functools import lru_cache

import numpy as np
from scipy.special import roots_jacobi

from skdiffusion.physics.branches import AFTER, continuous_branches, frame_totals

# Times of a switch within a bin stand this many noise widths apart in efficiency, or less.
_SPACING = 1.5
_MOST_BRANCHES = 400  # with one switch, of all pairs together; excursions have as many


def branch_counts(efficiency: np.ndarray, width: float) -> np.ndarray:
    """Return the branches for each pair of states, if a bin tells its efficiency to ``width``."""
    needed = np.ceil(np.abs(efficiency - efficiency[:, None]) / (_SPACING * width))
    counts = np.ceil(needed / max(needed.sum() / _MOST_BRANCHES, 1)).clip(min=1).astype(np.int64)
    np.fill_diagonal(counts, 1 + (len(counts) > 1))
    return counts


@lru_cache(256)
def _excursions(counts: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, ...]:
    """List their i, j and u, and quadrature weights that include the factor 1 - u."""
    rows = [
        (home, away, (1 + node) / 2, weight)
        for (home, away), count in np.ndenumerate(counts)
        if home != away
        for node, weight in zip(*roots_jacobi(count, 1, 0), strict=True)
    ]
    return tuple(map(np.array, zip(*rows, strict=True)))


def bin_branches(rates: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the branches' first and last states, chances, and shares of time in each state.

    ``rates`` is a stack of generators, perhaps complex. The last two results are stacks too.
    """
    first, last, weights, moments = continuous_branches(
        rates, *frame_totals(rates, 0.0), 0.0, counts
    )
    ends, occupancy = np.array([first, last]), moments[..., AFTER, :] + 1e-100
    occupancy = occupancy / occupancy.sum(axis=-1, keepdims=True)
    if (size := len(counts)) == 1:
        return ends, weights, occupancy
    home, away, length, quadrature = _excursions(tuple(map(tuple, counts.tolist())))
    lasting = np.exp(rates[:, home, home] * (1 - length) + rates[:, away, away] * length)
    chances = quadrature * (rates[:, home, away] * rates[:, away, home] + 1e-100) * lasting
    # The last branches hold each state's exact chance of leaving and returning, by any path.
    states = np.eye(size)
    chances = chances * (weights[:, -size:] / (chances @ states[home]))[:, home]
    shares = states[home] + length[:, None] * (states[away] - states[home])
    return (
        np.hstack([ends[:, :-size], [home, home]]),
        np.hstack([weights[:, :-size], chances]),
        np.hstack([occupancy[:, :-size], np.broadcast_to(shares, (len(rates), *shares.shape))]),
    )
