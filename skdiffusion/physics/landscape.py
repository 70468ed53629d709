"""Diffusion in a potential on an even grid, and the colour of its photons.

Distances are in Förster radii and potentials in kT (Wu and Noé, Phys. Rev. E 83, 036705, 2011).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skdiffusion.physics.kinetics import with_diagonal

#: Beyond this distance, under 1% of the photons are the acceptor's.
LARGEST_DISTANCE = 2.2
_STEEPEST = 20.0  # kT per cell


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


def hopping_rates(potential: np.ndarray, diffusion: float, spacing: float) -> np.ndarray:
    """Return the generator of hops between neighbouring cells; exp(-potential) is stationary."""
    rises = np.diff(potential).clip(-_STEEPEST, _STEEPEST)
    rates = np.diag(np.exp(-rises / 2), 1) + np.diag(np.exp(rises / 2), -1)
    return with_diagonal(rates * diffusion / spacing**2, 0)


def hopping_gradient(
    potential: np.ndarray, rates: np.ndarray, by_rates: np.ndarray
) -> tuple[np.ndarray, float]:
    """Turn a gradient in ``hopping_rates`` into those in the potential and in log D."""
    stay = by_rates.diagonal()
    up = rates.diagonal(1) * (by_rates.diagonal(1) - stay[:-1])
    down = rates.diagonal(-1) * (by_rates.diagonal(-1) - stay[1:])
    by_rise = (down - up) / 2 * (np.abs(np.diff(potential)) < _STEEPEST)
    return -np.diff(by_rise, prepend=0, append=0), float(up.sum() + down.sum())


def passage_times(
    grid: np.ndarray, potential: np.ndarray, diffusion: float, places: np.ndarray
) -> np.ndarray:
    """Return the mean first-passage time from each place (row) to each other (column).

    It is that of ``hopping_rates`` on this grid, which is what a likelihood on it has measured.
    """
    spacing, lifted = grid[1] - grid[0], (potential - potential.min()).clip(max=300)
    masses, heights = np.exp(-lifted), np.exp((lifted[1:] + lifted[:-1]) / 2)
    # Only the stretch between the places matters; the walls outside would swamp its digits.
    heights *= (grid[1:] > places.min()) & (grid[:-1] < places.max())
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
    rightwards, leftwards = (
        np.interp(places, grid, np.append(0, np.cumsum(heights * mass))) * spacing**2 / diffusion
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
