"""The Metropolis sampler of Das, Cairo and Coombs, for any number of states."""

from collections.abc import Callable

import numpy as np

from skdiffusion.inference.optimize import Bounds
from skdiffusion.models.switching.likelihood import Switching
from skdiffusion.models.switching.problem import SwitchingProblem
from skdiffusion.physics.kinetics import from_off_diagonal, off_diagonal

_TUNING_PERIOD = 25
_TARGET_ACCEPTANCE = 0.3
# A flat prior on log D needs an end: this far below a typical step, D is as good as zero.
_LOG10_MOTION_LIMITS = (-8.0, 8.0)


def coordinates_of(model: Switching) -> np.ndarray:
    """Return where priors are flat: log10 of each motion, the error, the chances of switching."""
    log_motion = np.log10(np.maximum(model.motion, 10 ** _LOG10_MOTION_LIMITS[0]))
    error = np.sqrt(np.abs(model.noise))
    return np.concatenate([log_motion, [error], off_diagonal(model.transmat)])


def model_at(coordinates: np.ndarray, n_states: int) -> Switching:
    """Invert ``coordinates_of``, for one row or a stack."""
    transmat = from_off_diagonal(coordinates[..., n_states + 1 :], n_states, 1)
    return Switching(10 ** coordinates[..., :n_states], coordinates[..., n_states] ** 2, transmat)


def sample_switching(
    problem: SwitchingProblem,
    best: Switching,
    spreads: np.ndarray,
    shape: tuple[int, int, int],
    random: np.random.RandomState,
    advance: Callable[[], None],
) -> tuple[Switching, float]:
    """Return draws stacked as (n_chains, n_draws), and the share of moves accepted.

    ``shape`` is (n_chains, n_burn_in, n_draws). Chains start about three ``spreads`` from the
    maximum ``best``. States keep their order, so their labels cannot swap.
    """
    n_chains, n_burn_in, n_draws = shape
    n_states, centre = len(best.motion), coordinates_of(best)
    n_rates = n_states * (n_states - 1)
    noise = problem.noise
    least = np.log10(max(noise.motion_floor, 10 ** _LOG10_MOTION_LIMITS[0]))
    bounds = Bounds(
        np.array([least] * n_states + [np.sqrt(noise.lower)] + [1e-12] * n_rates),
        np.array([_LOG10_MOTION_LIMITS[1]] * n_states + [np.sqrt(noise.upper)] + [1.0] * n_rates),
    )

    def log_posterior(coordinates: np.ndarray) -> float:
        model = model_at(coordinates, n_states)
        inside = (bounds.clip(coordinates) == coordinates).all() and (model.transmat >= 0).all()
        ordered = (model.motion[:-1] <= model.motion[1:]).all()
        return problem.log_likelihood(model) if inside and ordered else -np.inf

    spreads = np.nan_to_num(spreads, nan=0.1).clip(1e-6, 0.1)
    draws, accepted = np.empty((n_chains, n_draws, len(centre))), 0.0
    for chain in range(n_chains):
        point = bounds.clip(centre + 3 * spreads * random.standard_normal(len(centre)))
        if not np.isfinite(value := log_posterior(point)):
            point = bounds.clip(centre)
            value = log_posterior(point)
        widths, hits = 3 * spreads, np.zeros(len(centre))
        for sweep in range(-n_burn_in, n_draws):
            for axis in np.flatnonzero(bounds.free):
                trial = point.copy()
                trial[axis] += widths[axis] * random.standard_normal()
                proposed = log_posterior(trial)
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
    return model_at(draws, n_states), accepted
