"""Draw from a posterior that is roughly its Laplace approximation."""

from collections.abc import Callable

import numpy as np

from skdiffusion.inference.optimize import Gradient, Optimum, along

_STEP = 0.4
_PATH_LENGTH = 1.6  # a quarter period: for a standard normal, the end is independent of the start


def sample_hamiltonian(
    log_posterior: Callable[[np.ndarray], float],
    rough: Gradient,
    mode: Optimum,
    axes: np.ndarray,
    n_burn_in: int,
    n_draws: int,
    seed: int,
    advance: Callable[[], None],
) -> np.ndarray:
    """Return a row of parameters per draw. Along ``axes`` the posterior is about standard normal.

    An iteration tries a fresh draw from the Laplace approximation, which is cheap but can stick
    in a heavy tail, and then a Hamiltonian move, which cannot. The move is steered by the ``rough``
    gradient, but accepted by the exact density, so the draws are exact.
    """
    random = np.random.default_rng(seed)
    steer = along(rough, mode.parameters, axes)
    offset = steer(np.zeros(len(axes)))[1]

    def log_density(point: np.ndarray) -> float:
        return log_posterior(mode.parameters + axes @ point)

    point = random.standard_normal(len(axes))
    # Where the posterior is wide on one side only, a start can land far out on the other.
    while not (value := log_density(point)) > mode.value - 3 * len(axes) - 10:
        point /= 2
    draws, size, force = np.empty((n_draws, len(axes))), _STEP, steer(point)[1] - offset
    for iteration in range(-n_burn_in, n_draws):
        fresh = random.standard_normal(len(axes))
        fresh_value = log_density(fresh)
        if fresh_value - value + (fresh @ fresh - point @ point) / 2 > -random.exponential():
            point, value, force = fresh, fresh_value, steer(fresh)[1] - offset

        momentum = random.standard_normal(len(axes))
        energy, step = momentum @ momentum / 2 - value, size * random.uniform(0.7, 1.3)
        trial, trial_force, log_ratio = point, force, -np.inf
        for _ in range(min(round(_PATH_LENGTH / size), 12)):
            momentum = momentum + step / 2 * trial_force
            trial = trial + step * momentum
            trial_force = steer(trial)[1] - offset
            momentum = momentum + step / 2 * trial_force
            if not momentum @ momentum < 1e4:
                break
        else:
            trial_value = log_density(trial)
            log_ratio = float(np.fmax(energy + trial_value - momentum @ momentum / 2, -np.inf))
        if log_ratio > -random.exponential():
            point, value, force = trial, trial_value, trial_force
        if iteration < 0:
            size = min(size * np.exp(0.15 * (np.exp(min(log_ratio, 0)) - 0.65)), 1.1 * _STEP)
        else:
            draws[iteration] = mode.parameters + axes @ point
        advance()
    return draws
