"""The last digits of a Markov chain's maximum, and its covariance, even with rates at zero.

The logarithm of a rate that has vanished has no curvature but rounding, which would spoil every
standard error. So such rates are held, and get an upper limit from the profile likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components

from skdiffusion.inference.optimize import Bounds, Optimum, along, polish
from skdiffusion.inference.parameters import ParameterSpace, Values
from skdiffusion.inference.scoring import Scores
from skdiffusion.inference.uncertainty import covariance_at, invert_information
from skdiffusion.physics.kinetics import stationary_distribution

_NO_SWITCHES = 0.05  # expected in all the data
_VANISHED = 1e-10  # per frame
_WIDEST_ERROR = 10.0  # of a coordinate
# Seeing no event rules out, at 95%, the rate that loses this much log-likelihood.
_DROP = np.log(20)


class ChainProblem(Protocol):
    """A ``Problem`` that has ``rates`` among its parameters."""

    #: The frames, or other units of time, for which the chain was watched.
    n_frames: float

    def renumbered(self, values: Values) -> Values:
        """Sort the states."""

    def space_of(self, values: Values) -> ParameterSpace:
        """Return the parameters of the model that has these values."""

    def model_of(self, values: Values) -> Any:
        """Return what stays the same in all evaluations near these values."""

    def scores(self, model: Any, space: ParameterSpace, vector: np.ndarray) -> Scores:
        """Return the log-likelihood and its gradient."""

    def total(self, model: Any, values: Values) -> float:
        """Return the log-likelihood alone."""


class Maximum(NamedTuple):
    """A maximum, and the covariance of its coordinates."""

    fit: Optimum[Values]
    vector: np.ndarray
    covariance: np.ndarray
    identified: bool
    #: The one-sided 95% limit of each rate that is held at zero, and 0 for all others.
    limits: np.ndarray


def finish(problem: ChainProblem, best: Optimum[Values]) -> Maximum:
    """Sort the states, hold the rates that have vanished, and measure the curvature."""
    values = problem.renumbered(best.parameters)
    space, model = problem.space_of(values), problem.model_of(values)
    occupancy = stationary_distribution(values["rates"])
    switches = problem.n_frames * occupancy[:, None] * values["rates"]
    held = space.split(space.bounds.free)["rates"] & (switches < _NO_SWITCHES)
    if held.any():
        # Rates in proportion to their targets' occupancy leave the equilibrium as it is.
        vanished = values | {"rates": np.where(held, _VANISHED * occupancy, values["rates"])}
        if problem.total(model, vanished) > best.value - 2 * _NO_SWITCHES * held.sum():
            values = vanished
        else:
            held[:] = False
    origin = space.pack(values)
    axes, bounds = _directions(space, origin, values["rates"], held)

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        return problem.scores(model, space, space.bounds.clip(vector))[:2]

    top, information = polish(along(evaluate, origin, axes), best.at(0 * bounds.lower), bounds)
    vector = space.bounds.clip(origin + axes @ top.parameters)
    ridge = np.eye(len(information)) / _WIDEST_ERROR**2
    covariance, identified = covariance_at(top.parameters, information + ridge, bounds)
    if not identified and (scatter := problem.scores(model, space, vector).scatter) is not None:
        # Unlike the curvature of a flat or unfinished fit, this is never negative.
        covariance, _ = invert_information(axes.T @ scatter @ axes + ridge)
    covariance = axes @ covariance @ axes.T
    values = values | space.unpack(vector)

    def drop(flow: np.ndarray, count: float) -> float:
        """Return what the log-likelihood loses, once the other parameters have adjusted."""
        value, gradient = evaluate(space.pack(values | {"rates": values["rates"] + count * flow}))
        gradient[space.slots["rates"]] *= ~held[~np.eye(len(held), dtype=bool)]
        return (
            top.value - value - min(gradient @ covariance @ gradient / 2, 0.9 * (top.value - value))
        )

    limits = np.zeros(held.shape)
    for source, target in np.argwhere(held):
        if not limits[source, target]:
            # If the way back is held too, both must rise, or the equilibrium would shift.
            flow = np.zeros(held.shape)
            flow[source, target], flow[target, source] = 1, held[target, source]
            flow /= problem.n_frames * np.maximum(occupancy, 1e-12)[:, None]
            limits += flow * _solve(partial(drop, flow))
    return Maximum(top.at(values), vector, covariance, identified, limits.clip(max=5))


def _directions(
    space: ParameterSpace, origin: np.ndarray, rates: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, Bounds]:
    """Return the directions in which the fit can move, a column each, and how far.

    Where held rates alone join groups of states, their ratios still set each group's occupancy.
    """
    nothing = dict.fromkeys(space.slots, 0.0)
    is_free = space.bounds.free & (space.flatten(nothing | {"rates": held}) == 0)
    n_groups, groups = connected_components(~held & (rates > 1e-13), connection="weak")
    shifts = [
        space.flatten(nothing | {"rates": held & (groups == group)}) for group in range(1, n_groups)
    ]
    room = np.full(len(shifts), 2.0)
    lower, upper = ((limit - origin)[is_free] for limit in space.bounds)
    axes = np.column_stack([np.eye(space.size)[:, is_free], *shifts])
    return axes, Bounds(np.append(lower, -room), np.append(upper, room))


def _solve(drop: Callable[[float], float]) -> float:
    """Return the number of switches at which the log-likelihood has fallen by ``_DROP``."""
    count, power = 2 * _DROP, 1.0
    found = max(drop(count), 1e-3)
    for _ in range(6):
        if abs(np.log(found / _DROP)) < 0.03:
            break
        factor = np.clip((_DROP / found) ** (1 / power), 0.05, 20)
        count, previous, found = count * factor, found, max(drop(count * factor), 1e-3)
        power = np.clip(np.log(found / previous) / np.log(factor), 0.5, 2)
    return count * (_DROP / found) ** (1 / power) if found > 1 else count
