"""The search for a switching model."""

from functools import partial

import numpy as np

from skdiffusion.inference.optimize import Optimum, quasi_newton, with_jacobian
from skdiffusion.inference.parameters import (
    LOG,
    Parameter,
    ParameterSpace,
    Values,
    log_above,
    take_components,
)
from skdiffusion.inference.problem import Problem
from skdiffusion.models.noise import Noise
from skdiffusion.models.survey import Survey
from skdiffusion.models.switching.likelihood import (
    Switching,
    Tables,
    total_log_likelihood,
    value_and_gradient,
)
from skdiffusion.physics.kinetics import stationary_distribution
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, RATES
from skdiffusion.runtime.chunks import Chunks

_KNEE = 1e-3  # below this variance, the scale is linear
FIRST_RATE = 0.05  # per frame


def switching_parameters(noise: Noise) -> tuple[Parameter, ...]:
    """Declare the parameters of a switching model."""
    least = max(noise.motion_floor, 1e-12 * (noise.upper == 0))
    # A fitted noise stays off 0, where the plain kernel would take over and lose its slope.
    quietest = max(noise.lower, 1e-30 * noise.is_free)
    scale = log_above(_KNEE)
    return (
        Parameter("motion", DIFFUSION, 1, scale, least, 1e15, start=1.0, is_sorted=True),
        Parameter("noise", LOCALIZATION_ERROR, 0, scale, quietest, min(noise.upper, 1e15), 0.1),
        Parameter("rates", RATES, 2, LOG, 1e-10, 5.0, FIRST_RATE),
    )


class SwitchingProblem(Problem):
    """Switching diffusion in ``StepChunk``s."""

    trial_iterations = 6

    def __init__(
        self, chunks: Chunks, survey: Survey, noise: Noise, blur: float, n_init: int = 1
    ) -> None:
        self.chunks, self.noise, self.blur, self.n_init = chunks, noise, blur, n_init
        self.n_observations, self.n_dims = survey.n_steps, len(survey.axes)
        self.durations, self.parameters = survey.durations, switching_parameters(noise)

    def evaluate(self, space: ParameterSpace, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its exact gradient."""
        numbers, jacobian = with_jacobian(
            lambda rows: Switching.of(space.unpack(rows)).flatten(self.durations), vector
        )
        tables = Tables.of(numbers, space.n_components, self.blur, self.durations)
        tables = tables._replace(noise=float(space.unpack(vector)["noise"]))  # exactly 0 if it is
        value, gradient = self.chunks.sum(value_and_gradient, tables)
        return value, jacobian @ gradient

    def log_likelihood(self, values: Values) -> float:
        """Return the log-likelihood alone."""
        numbers = Switching.of(values).flatten(self.durations)
        tables = Tables.of(numbers, len(values["motion"]), self.blur, self.durations)
        return self.chunks.sum(total_log_likelihood, tables)

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run L-BFGS, scaled by the errors that known states would roughly give."""
        space = self.space_of(start)
        vector = space.pack(start)
        motion, noise, rates = space.unpack(vector).values()
        steps = self.n_observations * stationary_distribution(rates)
        widths = motion + 2 * noise * self.noise.is_free + _KNEE
        precisions = self.n_dims * (steps + 1) / (2 * widths**2)
        scales = {
            "motion": 1 / np.sqrt(precisions) / (motion + _KNEE),
            "noise": 0.5 / np.sqrt(precisions.sum()) / (noise + _KNEE),
            "rates": 1.5 / np.sqrt(steps[:, None] * rates + 1),
        }
        evaluate, scaling = partial(self.evaluate, space), space.flatten(scales).clip(max=1)
        best = quasi_newton(evaluate, vector, space.bounds, scaling, max_iter, tol)
        return best.at(space.unpack(best.parameters))

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from a typical step, or split each state in two."""
        if smaller is None:
            return [self.space(1).start]
        designs = [(4.0, FIRST_RATE)]
        designs += np.exp(random.uniform([0.5, -5], [3, -1.5], (self.n_init - 1, 2))).tolist()
        states = range(len(smaller["motion"]))
        return [self._split(smaller, state, *design) for design in designs for state in states]

    def duplicated(self, smaller: Values) -> Values:
        """Halve the first state."""
        return self._split(smaller, 0, 1.0, FIRST_RATE)

    def _split(self, values: Values, state: int, factor: float, rate: float) -> Values:
        """Give ``state`` a twin, with one of the two slower by ``factor`` and the same mean."""
        size = len(values["motion"])
        larger, twins = (
            take_components(self.parameters, values, [*range(size), state]),
            [state, size],
        )
        larger["rates"][:, twins] /= 2
        if factor > 1:
            shares = np.array([1 / factor, 2 - 1 / factor])
            larger["motion"][twins] = max(values["motion"][state], 0.01) * shares
            larger["rates"] = larger["rates"].clip(rate / 10, 0.5)  # a vanished rate never returns
        larger["rates"][twins, twins[::-1]] = rate
        return larger
