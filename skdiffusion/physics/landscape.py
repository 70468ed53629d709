"""Diffusion in a potential on an even grid, and the colour of its photons.

Distances are in Förster radii and potentials in kT (Wu and Noé, Phys. Rev. E 83, 036705, 2011).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from skdiffusion.physics.kinetics import with_diagonal

#: Beyond this distance, under 1% of the photons are the acceptor's.
LARGEST_DISTANCE = 2.2
_STEEPEST = 10.0  # kT per half a cell


def acceptor_share(
    distances: np.ndarray,
    gamma: float = 1.0,
    crosstalk: float = 0.0,
    background: tuple[float, float] | np.ndarray = (0.0, 0.0),
) -> np.ndarray:
    """Return the chance that a detected photon is in the acceptor channel.

    ``background`` is that of the donor and the acceptor channel, over the donor's rate without
    transfer.
    """
    return share_of(efficiency_at(distances), gamma, crosstalk, background)


def efficiency_at(distances: np.ndarray) -> np.ndarray:
    """Return the FRET efficiency."""
    return 1 / (1 + distances**6)


def distance_at(efficiency: np.ndarray) -> np.ndarray:
    """Invert ``efficiency_at``; NaN where the efficiency hardly depends on the distance."""
    return np.where(np.abs(efficiency - 0.5) < 0.48, 1 / efficiency.clip(0.01, 1) - 1, np.nan) ** (
        1 / 6
    )


def share_of(efficiency: np.ndarray, gamma: float, crosstalk: float, background: Any) -> np.ndarray:
    """Return the ``acceptor_share`` at an efficiency."""
    acceptor = gamma * efficiency + crosstalk * (1 - efficiency) + background[1]
    return acceptor / (acceptor + 1 - efficiency + background[0])


def edge_interpolation(n_cells: int, is_cubic: bool = True) -> np.ndarray:
    """Return the matrix that gives the potential between neighbouring cells from that in them.

    A straight line would cut the top off every barrier, and so make crossings too easy.
    """
    weights = (np.eye(n_cells - 1, n_cells) + np.eye(n_cells - 1, n_cells, 1)) / 2
    if is_cubic:
        bends = np.diff(np.eye(n_cells), 2, axis=0)
        weights[1:-1] -= (bends[1:] + bends[:-1]) / 16
    return weights


def _climbs(potential: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return how far a hop climbs to its edge: a row for those to the right, and to the left."""
    return edges @ potential - np.array([potential[:-1], potential[1:]])


def hopping_rates(
    potential: np.ndarray, edges: np.ndarray, diffusion: float, spacing: float
) -> np.ndarray:
    """Return the generator of hops between neighbouring cells; exp(-potential) is stationary."""
    right, left = np.exp(-_climbs(potential, edges).clip(-_STEEPEST, _STEEPEST))
    return with_diagonal((np.diag(right, 1) + np.diag(left, -1)) * diffusion / spacing**2, 0)


def hopping_gradient(
    potential: np.ndarray, edges: np.ndarray, rates: np.ndarray, by_rates: np.ndarray
) -> tuple[np.ndarray, float]:
    """Turn a gradient in ``hopping_rates`` into those in the potential and in log D."""
    stay = by_rates.diagonal()
    by_logs = np.array(
        [
            rates.diagonal(1) * (by_rates.diagonal(1) - stay[:-1]),
            rates.diagonal(-1) * (by_rates.diagonal(-1) - stay[1:]),
        ]
    )
    right, left = by_logs * (np.abs(_climbs(potential, edges)) < _STEEPEST)
    return np.append(right, 0) + np.append(0, left) - (right + left) @ edges, float(by_logs.sum())


def passage_times(
    grid: np.ndarray, potential: np.ndarray, diffusion: float, places: np.ndarray
) -> np.ndarray:
    """Return the mean first-passage time from each place (row) to each other (column)."""
    heights = np.exp((potential - potential.min()).clip(max=300))
    below = cumulative_trapezoid(1 / heights, grid, initial=0)
    above = -cumulative_trapezoid(1 / heights[::-1], grid[::-1], initial=0)[::-1]
    # Only the stretch between the places matters; the walls outside would swamp its digits.
    spacing = grid[1] - grid[0]
    heights *= (grid > places.min() - 2 * spacing) & (grid < places.max() + 2 * spacing)
    rightwards, leftwards = (
        np.interp(places, grid, cumulative_trapezoid(heights * mass, grid, initial=0)) / diffusion
        for mass in (below, above)
    )
    return np.triu(rightwards - rightwards[:, None]) + np.tril(leftwards[:, None] - leftwards)


def external_drift(
    force: Callable[..., Any], positions: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Call a user's ``force(x, t)`` with x shaped (n, n_dims) and t as a column."""
    drift = np.asarray(force(positions, times[:, None]), dtype=float)
    if drift.shape == positions.shape[:1] and positions.shape[1] == 1:
        drift = drift[:, None]
    try:
        drift = np.broadcast_to(drift, positions.shape)
    except ValueError:
        raise ValueError(
            f"external_force(x, t) must return the shape of x, {positions.shape}, not "
            f"{drift.shape}. Note that t is a column."
        ) from None
    if not np.isfinite(drift).all():
        raise ValueError("external_force returned NaN or infinity.")
    return drift
