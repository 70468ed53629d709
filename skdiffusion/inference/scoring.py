"""Maximise a log-likelihood that is a sum over samples, each with an exact gradient.

Near the truth, the scatter of the samples' gradients estimates the information (Berndt, Hall, Hall
and Hausman, 1974), which gives steps close to Newton's for one gradient each. BFGS updates
from the latest steps correct it where the model is wrong or the samples are few.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skdiffusion.inference.optimize import Bounds, Optimum, bounded_step

_LONGEST_STEP = 1.5  # along any coordinate
_MEMORY = 12


class Scores(NamedTuple):
    """A log-likelihood, its gradient, and the scatter of the samples' gradients if it is known."""

    value: float
    gradient: np.ndarray
    scatter: np.ndarray | None = None

    @property
    def is_defined(self) -> bool:
        """Whether the value and the gradient are finite."""
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


def score_climb(
    evaluate: Callable[[np.ndarray], Scores],
    guess: Callable[[np.ndarray], np.ndarray],
    n_samples: float,
    start: np.ndarray,
    bounds: Bounds,
    max_iter: int,
    tol: float,
) -> Optimum[np.ndarray]:
    """Climb until a step promises less than ``tol``. ``guess`` gives a rough information."""
    point = bounds.clip(start)
    current = evaluate(point)
    if not current.is_defined:
        return Optimum(point, -np.inf, False, 1)
    doubt = 1.0 if current.scatter is None else min((2 * len(point) / n_samples) ** 2, 1) + 1e-6
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    for iteration in range(1, max_iter + 1):
        information = np.diag(doubt * guess(point) + 1e-8)
        if current.scatter is not None:
            information += max(1 - doubt, 0) * current.scatter
        information = _updated(information, secants)
        step = _limited_step(point, current.gradient, information, bounds)
        promise = current.gradient @ step
        if promise < tol:
            return Optimum(point, current.value, True, iteration)
        for _ in range(12):
            trial = evaluate(bounds.clip(point + step))
            gain = trial.value - current.value if trial.is_defined else -np.inf
            if gain > 1e-4 * promise:
                break
            shrink = np.clip(0.5 * promise / (promise - gain), 0.1, 0.5)
            step, promise = step * shrink, promise * shrink
            if promise < tol / 100 and trial.is_defined:
                return Optimum(point, current.value, True, iteration)
        else:
            break
        # The curvature that earlier steps met is out of date after a long one.
        kept = (
            secants[-_MEMORY:]
            if np.abs(step).max() < 0.3 or current.scatter is None or doubt > 0.5
            else secants[-2:]
        )
        secants = [*kept, (step, (current.gradient - trial.gradient) * bounds.free)]
        point, current = bounds.clip(point + step), trial
    return Optimum(point, current.value, False, iteration)


def _updated(information: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Apply BFGS updates, with Powell's damping where the curvature met is low or negative."""
    if secants:  # far from the maximum, or with heavy tails, the scatter overstates the curvature
        step, change = secants[-1]
        information = information * np.clip(step @ change / (step @ information @ step), 0.25, 1)
    for step, change in secants:
        expected = information @ step
        curvature, met = step @ expected, step @ change
        if not curvature > 0:
            continue
        if met < 0.2 * curvature:
            change = expected + (change - expected) * 0.8 * curvature / (curvature - met)
        information = (
            information
            + np.outer(change, change) / (step @ change)
            - np.outer(expected, expected) / curvature
        )
    return information


def _limited_step(
    point: np.ndarray, gradient: np.ndarray, information: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Return an uphill step that stays within the bounds and near the point."""
    near = Bounds(
        np.maximum(bounds.lower, point - _LONGEST_STEP),
        np.minimum(bounds.upper, point + _LONGEST_STEP),
    )
    # This much curvature keeps a coordinate that the data hardly constrain within reach.
    information = information + np.diag(np.abs(gradient) / (2 * _LONGEST_STEP))
    for damping in (0, 1e-4, 1e-2, 1, 100):
        trial = bounded_step(
            point, gradient, information + damping * np.diag(information.diagonal()), near
        )
        if (
            trial is not None
            and gradient @ (step := trial - point) >= step @ information @ step / 2
        ):
            return step
    return near.clip(point + gradient / (len(point) * information.diagonal())) - point
