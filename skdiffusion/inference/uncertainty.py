"""From an information matrix to standard errors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skdiffusion.inference.optimize import Bounds

_SMALLEST_EIGENVALUE = 1e-9


def invert_information(information: np.ndarray) -> tuple[np.ndarray, Any]:
    """Invert a stack of information matrices, and tell which were positive definite.

    A direction that the data do not constrain gets a huge but finite variance.
    """
    roots = np.sqrt(np.abs(np.diagonal(information, axis1=-2, axis2=-1)) + 1e-100)
    scaling = roots[..., :, None] * roots[..., None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(information / scaling))
    floored = np.maximum(values, _SMALLEST_EIGENVALUE)
    inverse = (vectors / floored[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return inverse / scaling, (values > _SMALLEST_EIGENVALUE).all(axis=-1)


def covariance_at(
    parameters: np.ndarray,
    information: np.ndarray,
    bounds: Bounds,
    fallback: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """Return the covariance of an estimate, and whether the data determine every parameter.

    On a bound the likelihood need not be concave. If it is not, the other errors hold for the
    bound parameter held fixed, and its own comes from the diagonal of ``fallback``.
    """
    covariance = np.zeros_like(information)
    free = np.ix_(bounds.free, bounds.free)
    covariance[free], identified = invert_information(information[free])
    touched = bounds.touched(parameters)
    if not identified and touched.any():
        inside = np.ix_(bounds.free & ~touched, bounds.free & ~touched)
        diagonal = np.abs((information if fallback is None else fallback).diagonal())
        covariance = np.diag(touched / (diagonal + 1e-100))
        covariance[inside], identified = invert_information(information[inside])
    return covariance, bool(identified)


def propagate(
    results: Callable[[np.ndarray], Mapping[str, np.ndarray]],
    parameters: np.ndarray,
    covariance: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the standard error of each named result, by the delta method."""
    errors = np.sqrt(np.abs(covariance.diagonal()))
    steps = 1e-5 * np.minimum(errors, np.abs(parameters) + np.minimum(errors, 1))
    slopes = {
        name: np.zeros((*np.shape(value), len(parameters)))
        for name, value in results(parameters).items()
    }
    for index in np.flatnonzero(steps > 0):
        shift = np.eye(len(parameters))[index] * steps[index]
        above, below = results(parameters + shift), results(parameters - shift)
        for name, slope in slopes.items():
            slope[..., index] = (above[name] - below[name]) / (2 * steps[index])
    return {
        name: np.sqrt(np.abs(((slope @ covariance) * slope).sum(axis=-1)))
        for name, slope in slopes.items()
    }


def error_of_root(variance: Any, variance_error: Any) -> Any:
    """Return the standard error of a square root, which stays finite at zero."""
    return variance_error / np.maximum(2 * np.sqrt(variance), np.sqrt(variance_error) + 1e-300)
