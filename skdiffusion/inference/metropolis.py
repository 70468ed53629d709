"""Metropolis sampling, one coordinate at a time, as Das, Cairo and Coombs do it."""

from collections.abc import Callable

import numpy as np

from skdiffusion.inference.optimize import Bounds

_TUNING_PERIOD = 25
_TARGET_ACCEPTANCE = 0.3


def sample_metropolis(
    log_density: Callable[[np.ndarray], float],
    centre: np.ndarray,
    spreads: np.ndarray,
    bounds: Bounds,
    shape: tuple[int, int, int],
    random: np.random.RandomState,
    advance: Callable[[], None],
) -> tuple[np.ndarray, float]:
    """Return draws shaped (n_chains, n_draws, n_coordinates), and the share of moves accepted.

    ``shape`` is (n_chains, n_burn_in, n_draws). Chains start about three ``spreads`` from
    ``centre``, where the density must not be zero.
    """
    n_chains, n_burn_in, n_draws = shape
    draws, accepted = np.empty((n_chains, n_draws, len(centre))), 0.0
    for chain in range(n_chains):
        point = bounds.clip(centre + 3 * spreads * random.standard_normal(len(centre)))
        if not np.isfinite(value := log_density(point)):
            point = bounds.clip(centre)
            value = log_density(point)
        widths, hits = 3 * spreads, np.zeros(len(centre))
        for sweep in range(-n_burn_in, n_draws):
            for axis in np.flatnonzero(bounds.free):
                trial = point.copy()
                trial[axis] += widths[axis] * random.standard_normal()
                is_inside = bounds.lower[axis] <= trial[axis] <= bounds.upper[axis]
                proposed = log_density(trial) if is_inside else -np.inf
                if proposed > value - random.exponential():
                    point, value = trial, proposed
                    hits[axis] += 1
            if sweep >= 0:
                draws[chain, sweep] = point
            elif (sweep + 1) % _TUNING_PERIOD == 0:
                damping = 1 + (sweep + n_burn_in) / (4 * _TUNING_PERIOD)
                widths *= np.exp(3 * (hits / _TUNING_PERIOD - _TARGET_ACCEPTANCE) / damping)
                hits[:] = 0
            advance()
        accepted += hits[bounds.free].mean() / (n_draws * n_chains)
    return draws, accepted
