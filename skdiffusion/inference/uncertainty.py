"""From an information matrix to standard errors."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from skdiffusion.inference.optimize import Bounds
from skdiffusion.physics.quantities import Quantity, Scales

Key = TypeVar("Key")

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
    results: Callable[[np.ndarray], Mapping[Key, np.ndarray]],
    parameters: np.ndarray,
    covariance: np.ndarray,
    lower: Any = -np.inf,
) -> dict[Key, np.ndarray]:
    """Return the standard error of each result, by the delta method.

    ``parameters`` is one vector, or a stack of independent ones with a covariance each.
    ``results`` is never asked for values below ``lower``.
    """
    errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    steps = np.nan_to_num(1e-5 * np.minimum(errors, np.abs(parameters) + np.minimum(errors, 1)))
    *stack, size = parameters.shape
    values = results(parameters)
    slopes = {key: np.zeros((*np.shape(value), size)) for key, value in values.items()}
    for index in np.flatnonzero(steps.reshape(-1, size).any(axis=0)):
        shift = np.eye(size)[index] * steps
        high, low = parameters + shift, np.maximum(parameters - shift, lower)
        above, below, width = results(high), results(low), (high - low)[..., index]
        for key, slope in slopes.items():
            slope[..., index] = (above[key] - below[key]) / np.where(width > 0, width, np.inf)
    terms = "n...i,nij,n...j->n..." if stack else "...i,ij,...j->..."
    return {
        key: np.sqrt(np.abs(np.einsum(terms, slope, covariance, slope)))
        for key, slope in slopes.items()
    }


def estimates(
    results: Callable[[np.ndarray], Mapping[Quantity, np.ndarray]],
    parameters: np.ndarray,
    covariance: np.ndarray,
    scales: Scales,
    lower: Any = -np.inf,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a model's results and their standard errors by name, in the user's units."""
    values, errors = results(parameters), propagate(results, parameters, covariance, lower)
    return in_user_units(values, scales), {
        key.name: key.error_to_user(value, errors[key], scales) for key, value in values.items()
    }


def in_user_units(values: Mapping[Quantity, np.ndarray], scales: Scales) -> dict[str, Any]:
    """Return a model's results by name, in the user's units."""
    return {key.name: key.to_user(value, scales) for key, value in values.items()}
