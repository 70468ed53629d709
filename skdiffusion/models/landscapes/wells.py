"""The wells of a free-energy profile, and what follows from them."""

from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import find_peaks

from skdiffusion.models.landscapes.model import FINE_GRID, LandscapeModel
from skdiffusion.physics.kinetics import with_diagonal
from skdiffusion.physics.landscape import efficiency_at, passage_times

_LEAST_DEPTH = 0.25  # kT
_LEAST_CONTRAST = 0.02  # between the colours of two wells
_LEAST_VISITS = 0.005  # share of the observed time


def find_barriers(
    potential: np.ndarray, axes: np.ndarray, visits: np.ndarray, colours: np.ndarray
) -> np.ndarray:
    """Return the grid indices of the tops between wells that were visited and are surely there.

    ``axes`` are the potential's independent errors, a column each. ``visits`` is the share of the
    observed time spent up to each grid point, and ``colours`` the acceptor's share of the photons.
    """
    walled = np.pad(-potential, 1, constant_values=-np.inf)
    minima = find_peaks(walled, prominence=_LEAST_DEPTH)[0] - 1
    while len(minima) > 1:
        tops = np.array([low + potential[low:high].argmax() for low, high in pairwise(minima)])
        # Each well's lower wall, in standard errors.
        sureness = np.full(len(minima), np.inf)
        for side in (slice(None, -1), slice(1, None)):
            errors = np.linalg.norm(axes[tops] - axes[minima[side]], axis=1)
            walls = (potential[tops] - potential[minima[side]]) / errors
            walls[np.abs(np.diff(colours[minima])) < _LEAST_CONTRAST] = 0
            sureness[side] = np.minimum(sureness[side], walls)
        shares = np.diff([0, *visits[tops], 1])
        doubtful = (sureness < 1) | (shares < _LEAST_VISITS)
        if not doubtful.any():
            return tops
        minima = np.delete(minima, np.where(doubtful, shares, np.inf).argmin())
    return np.zeros(0, dtype=int)


def _lowest_point(potential: np.ndarray, low: int, high: int) -> float:
    """Locate a minimum between grid points, so that it moves smoothly with the potential."""
    if np.ptp(potential) == 0:
        return float(FINE_GRID.mean())
    index = low + int(potential[low : high + 1].argmin())
    if index in (low, high):
        return FINE_GRID[index]
    left, middle, right = potential[index - 1 : index + 2]
    return FINE_GRID[index] + FINE_GRID[1] * (left - right) / (2 * (left - 2 * middle + right))


def describe(
    model: LandscapeModel, parameters: np.ndarray, barriers: np.ndarray, visits: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the reported quantities of one profile, with distances in Förster radii."""
    potential, diffusion = model.potential(parameters), model.diffusion(parameters)
    edges = [0, *barriers, len(FINE_GRID) - 1]
    lifted = potential - potential.min()
    mass = cumulative_trapezoid(np.exp(-lifted), FINE_GRID, initial=0)
    # The outer wells end where hardly any time was spent: beyond that, any dip is the prior's.
    first, last = np.searchsorted(visits, [_LEAST_VISITS / 2, 1 - _LEAST_VISITS / 2]).tolist()
    searched = [max(first - 5, 0), *barriers, min(last + 5, edges[-1])]
    transfer = cumulative_trapezoid(
        np.exp(-lifted) * efficiency_at(FINE_GRID), FINE_GRID, initial=0
    )
    minima = np.array([_lowest_point(potential, *ends) for ends in pairwise(searched)])
    times = passage_times(FINE_GRID, potential, diffusion, minima)
    neighbours = np.abs(np.subtract.outer(*2 * [np.arange(len(minima))])) == 1
    return {
        "diffusion": np.array(diffusion),
        "potential": lifted + np.log(mass[-1]),
        "stationary_density": np.exp(-lifted) / mass[-1],
        "minima": minima,
        "efficiency": np.diff(transfer[searched]) / np.maximum(np.diff(mass[searched]), 1e-300),
        "weights": np.diff(mass[edges]) / mass[-1],
        "rates": with_diagonal(neighbours / np.maximum(times, 1e-9 / diffusion), 0),
    }
