"""Maximise a log-likelihood within bounds. A parameter whose bounds are equal is fixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import minimize

from skdiffusion.kernels.newton import newton_step

Point = TypeVar("Point")
IMAGINARY_STEP = 1e-30


class Bounds(NamedTuple):
    """Limits of each parameter."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        """Mark the parameters that are not fixed."""
        return self.lower < self.upper

    def clip(self, parameters: np.ndarray) -> np.ndarray:
        """Return the nearest parameters within the bounds."""
        return np.minimum(np.maximum(parameters, self.lower), self.upper)

    def touched(self, parameters: np.ndarray) -> np.ndarray:
        """Mark the free parameters that sit on a bound."""
        return self.free & ((parameters <= self.lower) | (parameters >= self.upper))


class Curvature(NamedTuple):
    """A log-likelihood with its gradient, and its observed and complete-data information."""

    value: float
    gradient: np.ndarray
    observed: np.ndarray
    complete: np.ndarray


@dataclass(frozen=True)
class Optimum(Generic[Point]):
    """Where a search ended: a vector, or values by name."""

    parameters: Point
    value: float
    converged: bool
    n_iter: int

    def at(self, parameters: Any) -> "Optimum[Any]":
        """Return the same result with its parameters written in another way."""
        return Optimum(parameters, self.value, self.converged, self.n_iter)


Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


def unbounded(size: int) -> Bounds:
    """Return bounds that limit nothing."""
    return Bounds(np.full(size, -np.inf), np.full(size, np.inf))


def along(evaluate: Gradient, origin: np.ndarray, axes: np.ndarray) -> Gradient:
    """Return a function and its gradient in other coordinates."""

    def transformed(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(origin + axes @ point)
        return value, gradient @ axes

    return transformed


def with_jacobian(
    function: Callable[[np.ndarray], np.ndarray], parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a vector function's value and its derivatives, a row per parameter.

    A tiny imaginary step is exact to rounding. ``function`` must take a stack of complex rows.
    """
    values = function(parameters + 1j * IMAGINARY_STEP * np.eye(len(parameters)))
    return values[0].real.copy(), values.imag / IMAGINARY_STEP


def bounded_step(
    parameters: np.ndarray, gradient: np.ndarray, information: np.ndarray, bounds: Bounds
) -> np.ndarray | None:
    """Return the top of a quadratic model within the bounds; None if it is not concave."""
    step = np.zeros(len(parameters))
    rooms = bounds.lower - parameters, bounds.upper - parameters
    # Copies have one layout, so that the kernel is compiled once.
    is_concave = newton_step(gradient.copy(), information.copy(), *rooms, step)
    return bounds.clip(parameters + step) if is_concave else None


def accelerated_em(
    evaluate: Callable[[np.ndarray], Curvature],
    start: np.ndarray,
    bounds: Bounds,
    max_iter: int,
    tol: float,
) -> Optimum:
    """Climb with steps that blend from EM to Newton's method, and never descend.

    At a ``caution`` of 1 the step is EM's, with Fisher scoring as the M-step. Each success moves
    it towards Newton's step on the observed information, at 0; each failure moves it back, and
    beyond 1 shortens it. An iteration is one pass over the data.
    """
    parameters = bounds.clip(start)
    current = evaluate(parameters)
    caution = 0.2
    for iteration in range(1, max_iter + 1):
        trial = None
        while trial is None and caution < 1e12:
            information = caution * current.complete + max(1 - caution, 0) * current.observed
            # Keeps a parameter that the data say nothing about from making it singular.
            information.flat[:: len(parameters) + 1] += 1e-11 * current.complete.diagonal() + 1e-100
            trial = bounded_step(parameters, current.gradient, information, bounds)
            promise = -1.0 if trial is None else current.gradient @ (trial - parameters)
            if not promise >= 0:
                trial, caution = None, max(4 * caution, 1e-6)
        if trial is None:
            break
        # A short step says little about the distance left unless it was nearly Newton's.
        if promise < tol * min(1, 1e-3 / caution):
            return Optimum(trial, current.value + promise / 2, True, iteration)
        proposed = evaluate(trial)
        if proposed.value >= current.value - 1e-13 * abs(current.value):
            parameters, current, caution = trial, proposed, max(caution / 5, 1e-9)
        else:
            caution = max(4 * caution, 1e-3)
    return Optimum(parameters, current.value, False, iteration)


def quasi_newton(
    evaluate: Gradient,
    start: np.ndarray,
    bounds: Bounds,
    scales: np.ndarray,
    max_iter: int,
    tol: float,
) -> Optimum:
    """Climb with L-BFGS-B. ``scales`` are rough standard errors, which precondition it."""
    origin = bounds.clip(start)
    reference: list[float] = []
    failures: list[bool] = []

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(bounds.clip(origin + scaled * scales))
        failures.append(not (np.isfinite(value) and np.isfinite(gradient).all()))
        if failures[-1]:
            return 1e30, np.zeros_like(scaled)
        # Measured from the start, so that the tolerance does not depend on the size of the value.
        reference[:] = reference or [value]
        return reference[0] - value, -gradient * scales

    limits = (np.column_stack(bounds) - origin[:, None]) / scales[:, None]
    limits[~bounds.free] = 0
    options = {"maxiter": max_iter, "maxcor": 30, "gtol": np.sqrt(tol), "ftol": 1e-3 * tol}
    result = minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    parameters = bounds.clip(origin + result.x * scales)
    on_bound = [result.x <= limits[:, 0], result.x >= limits[:, 1]]
    parameters = np.select(on_bound, list(bounds), parameters)
    n_iter = max(result.get("nit", 0), 1)
    if failures[0]:
        return Optimum(origin, -np.inf, False, n_iter)
    # L-BFGS-B also reports success when undefined values keep it from a slope that goes on.
    descent = result.get("jac", 0.0)
    slopes = descent * np.where(descent > 0, ~on_bound[0], ~on_bound[1])
    is_blocked = any(failures) and np.square(slopes).sum() > max(100 * tol, 1e-2)
    converged = result.get("status") != 1 and not is_blocked
    return Optimum(parameters, reference[0] - result.fun, converged, n_iter)


def whitened_quasi_newton(
    evaluate: Gradient, start: np.ndarray, axes: np.ndarray, max_iter: int, tol: float
) -> Optimum:
    """Climb without bounds, along ``axes`` on which the errors are roughly independent and 1."""
    ones = np.ones(len(start))
    best = quasi_newton(
        along(evaluate, start, axes), 0 * ones, unbounded(len(start)), ones, max_iter, tol
    )
    return replace(best, parameters=start + axes @ best.parameters)


def observed_information(
    evaluate: Gradient, parameters: np.ndarray, gradient: np.ndarray, bounds: Bounds, size: float
) -> np.ndarray:
    """Differentiate an exact gradient, by steps of ``size`` that stay within the bounds."""
    information = np.zeros((len(parameters), len(parameters)))
    for index in np.flatnonzero(bounds.free):
        step = size if parameters[index] + size <= bounds.upper[index] else -size
        moved = parameters.copy()
        moved[index] += step
        information[index] = (gradient - evaluate(moved)[1]) / step
    return (information + information.T) / 2


def polish(evaluate: Gradient, optimum: Optimum, bounds: Bounds) -> tuple[Optimum, np.ndarray]:
    """Finish a search with Newton steps; also return the observed information.

    This removes all trace of the path taken, so results agree across units and machines.
    """
    parameters = optimum.parameters
    value, gradient = evaluate(parameters)
    information = observed_information(evaluate, parameters, gradient, bounds, 1e-5)
    damped = information + 1e-6 * np.eye(len(parameters))
    for _ in range(4 if optimum.converged else 0):
        trial = bounded_step(parameters, gradient, damped, bounds)
        if trial is None:
            break
        if np.abs(trial - parameters).max(initial=0) < 1e-6:  # too short to need a check
            parameters, value = trial, value + gradient @ (trial - parameters) / 2
            break
        trial_value, trial_gradient = evaluate(trial)
        if not trial_value >= value - 1e-12 * abs(value):
            break
        parameters, value, gradient = trial, trial_value, trial_gradient
    return replace(optimum, parameters=parameters, value=value), information
