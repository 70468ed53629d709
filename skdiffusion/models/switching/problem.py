"""The search for a switching model.

Its parameters are each state's motion and the noise, on a scale that is logarithmic except near
zero, and then the logarithms of the rates per frame.
"""

import numpy as np
from scipy.linalg import expm

from skdiffusion.estimators.base import Noise
from skdiffusion.inference.markov import with_jacobian
from skdiffusion.inference.optimize import Bounds, Optimum, quasi_newton
from skdiffusion.inference.selection import Problem
from skdiffusion.models.survey import Survey
from skdiffusion.models.switching.likelihood import (
    Switching,
    Tables,
    total_log_likelihood,
    value_and_gradient,
)
from skdiffusion.physics.kinetics import from_off_diagonal, off_diagonal, stationary_distribution
from skdiffusion.runtime.chunks import Chunks

_KNEE = 1e-3  # below this variance, the scale is linear
_RATE_LIMITS = (1e-10, 5.0)
FIRST_RATE = 0.05


def pack(motion: np.ndarray, noise: float | np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the parameters of a model whose ``rates`` are a matrix."""
    log_rates = np.log(off_diagonal(rates).clip(*_RATE_LIMITS))
    return np.concatenate([np.log1p(np.append(motion, noise) / _KNEE), log_rates])


def unpack(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the motion, the noise and the generator, of one row of parameters or a stack."""
    n_states = round(np.sqrt(parameters.shape[-1] - 1))
    variances = _KNEE * np.expm1(parameters[..., : n_states + 1])
    rates = from_off_diagonal(np.exp(parameters[..., n_states + 1 :]), n_states, 0)
    return variances[..., :-1], variances[..., -1], rates


def by_rising_motion(parameters: np.ndarray) -> np.ndarray:
    """Renumber the states."""
    n_states = len(unpack(parameters)[0])
    order = np.argsort(parameters[:n_states], kind="stable")
    log_rates = from_off_diagonal(parameters[n_states + 1 :], n_states, 0)[np.ix_(order, order)]
    return np.concatenate([parameters[[*order, n_states]], off_diagonal(log_rates)])


class SwitchingProblem(Problem):
    """Switching diffusion in ``StepChunk``s."""

    trial_iterations = 6

    def __init__(
        self, chunks: Chunks, survey: Survey, noise: Noise, blur: float, n_init: int = 1
    ) -> None:
        self.chunks, self.noise, self.blur, self.n_init = chunks, noise, blur, n_init
        self.n_observations, self.n_dims = survey.n_steps, len(survey.axes)
        self.durations = survey.durations

    def bounds(self, parameters: np.ndarray) -> Bounds:
        """Return the limits of all parameters."""
        ones = np.ones(len(unpack(parameters)[0]))
        least = max(self.noise.motion_floor, 1e-12 * (self.noise.upper == 0))
        # A fitted noise stays off 0, where the plain kernel would take over and lose its slope.
        quietest = max(self.noise.lower, 1e-30 * self.noise.is_free)
        lower = pack(least * ones, quietest, 0 * np.outer(ones, ones))
        upper = pack(1e15 * ones, min(self.noise.upper, 1e15), np.inf * np.outer(ones, ones))
        return Bounds(lower, upper)

    def _flatten(self, parameters: np.ndarray) -> np.ndarray:
        motion, noise, rates = unpack(parameters)
        return Switching(motion, noise, expm(rates)).flatten(self.durations)

    def evaluate(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its exact gradient."""
        numbers, jacobian = with_jacobian(self._flatten, parameters)
        n_states = round(np.sqrt(len(parameters) - 1))
        numbers[n_states] = _KNEE * np.expm1(parameters[n_states])  # exactly 0 if it should be
        tables = Tables.of(numbers, n_states, self.blur, self.durations)
        value, gradient = self.chunks.sum(value_and_gradient, tables)
        return value, jacobian @ gradient

    def log_likelihood(self, model: Switching) -> float:
        """Return the log-likelihood alone."""
        numbers = model.flatten(self.durations)
        tables = Tables.of(numbers, len(model.motion), self.blur, self.durations)
        return self.chunks.sum(total_log_likelihood, tables)

    def climb(self, start: np.ndarray, max_iter: int, tol: float) -> Optimum:
        """Run L-BFGS, scaled by the errors that known states would roughly give."""
        bounds = self.bounds(start)
        motion, noise, rates = unpack(bounds.clip(start))
        steps = self.n_observations * stationary_distribution(rates)
        widths = motion + 2 * noise * self.noise.is_free + _KNEE
        precisions = self.n_dims * (steps + 1) / (2 * widths**2)
        scales = [
            1 / np.sqrt(precisions) / (motion + _KNEE),
            [0.5 / np.sqrt(precisions.sum()) / (noise + _KNEE)],
            1.5 / np.sqrt(off_diagonal(steps[:, None] * rates) + 1),
        ]
        scaling = np.concatenate(scales).clip(max=1)
        return quasi_newton(self.evaluate, start, bounds, scaling, max_iter, tol)

    def starts(self, smaller: np.ndarray | None, random: np.random.RandomState) -> list[np.ndarray]:
        """Start from a typical step, or split each state in two."""
        if smaller is None:
            return [pack(np.ones(1), 0.1, np.zeros((1, 1)))]
        designs = [(4.0, FIRST_RATE)]
        designs += np.exp(random.uniform([0.5, -5], [3, -1.5], (self.n_init - 1, 2))).tolist()
        states = range(len(unpack(smaller)[0]))
        return [_split(smaller, state, *design) for design in designs for state in states]

    def duplicated(self, smaller: np.ndarray) -> np.ndarray:
        """Halve the first state."""
        return _split(smaller, 0, 1.0, FIRST_RATE)

    def n_parameters(self, n_components: int) -> int:
        """Count the free parameters."""
        return n_components**2 + self.noise.is_free


def _split(parameters: np.ndarray, state: int, factor: float, rate: float) -> np.ndarray:
    """Give ``state`` a twin, with one of the two slower by ``factor`` and the same mean motion."""
    motion, noise, rates = unpack(parameters)
    order = [*range(len(motion)), state]
    twins = [state, len(motion)]
    motion, rates = motion[order], rates[np.ix_(order, order)]
    rates[:, twins] /= 2
    if factor > 1:
        motion[twins] = max(motion[state], 0.01) * np.array([1 / factor, 2 - 1 / factor])
        rates = rates.clip(rate / 10, 0.5)  # a rate that has vanished could never come back
    rates[twins, twins[::-1]] = rate
    return pack(motion, noise, rates)
