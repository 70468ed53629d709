"""Maximise many small, independent functions at once, each on its own box.

The functions advance in step, so the Python loop runs over iterations, never over functions.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

#: Takes indices of functions, which may repeat, and a point for each; returns their values.
Batch = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEP = 1e-4
_LONGEST_MOVE = 0.3


def maximize_each(
    objective: Batch,
    starts: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    max_iter: int,
    tol: float,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Run Newton's method from the best of ``starts``, shaped (n_starts, n_functions, n_axes).

    Axes should span about 0 to 1, and the functions be defined a little beyond their boxes.
    Returns the points reached, which of them converged, and the iterations used.
    """

    def evaluate(which: np.ndarray, points: np.ndarray) -> np.ndarray:
        values = objective(which, points)
        return np.where(np.isnan(values), -np.inf, values)

    everyone = np.arange(len(lower))
    starts = np.clip(starts, lower, upper)
    tried = np.array([evaluate(everyone, start) for start in starts])
    # Rounding must not choose between starts of equal height.
    best = (tried >= tried.max(axis=0) - 1e-9).argmax(axis=0)
    points, values = starts[best, everyone], tried[best, everyone]
    active = everyone[(lower < upper).any(axis=1) & np.isfinite(values)]
    n_iter = 0
    while len(active) and n_iter < max_iter:
        n_iter += 1
        here, low, high = points[active], lower[active], upper[active]
        gradient, curvature = _derivatives(evaluate, active, here, values[active])
        moves = _newton_moves(gradient, curvature, here - low, high - here)
        promise = (gradient * moves).sum(axis=1)
        pending = np.flatnonzero(promise > 0)
        gains = np.zeros(len(active))
        for _ in range(10):
            if not len(pending):
                break
            trial = np.clip(here[pending] + moves[pending], low[pending], high[pending])
            reached = evaluate(active[pending], trial)
            gains[pending] = reached - values[active[pending]]
            better = gains[pending] > -1e-11
            points[active[pending[better]]] = trial[better]
            values[active[pending[better]]] = reached[better]
            pending = pending[~better]
            moves[pending] *= 0.3
        active = active[gains > tol]
    return points, ~np.isin(everyone, active), max(n_iter, 1)


def _derivatives(
    evaluate: Batch, which: np.ndarray, points: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the negative Hessian, by finite differences."""
    n_axes = points.shape[1]
    shifts = _STEP * np.eye(n_axes)
    pairs = list(combinations(range(n_axes), 2))
    around = np.vstack(
        [shifts, -shifts, *(shifts[first] + shifts[second] for first, second in pairs)]
    )
    # One call for all, since with few functions left the calls cost more than the work.
    # Points that agree on the last axis stand together, so that the objective can reuse tables.
    order = np.argsort(around[:, -1], kind="stable")
    nearby = (points[:, None] + around[order]).reshape(-1, n_axes)
    changes = evaluate(np.repeat(which, len(around)), nearby)
    changes = changes.reshape(len(which), -1)[:, order.argsort()] - values[:, None]
    above, below, corners = np.split(changes, [n_axes, 2 * n_axes], axis=1)
    # Where the function is undefined on one side, continue the other side in a straight line.
    above, below = (
        np.where(np.isinf(above), -below, above),
        np.where(np.isinf(below), -above, below),
    )
    above, below = (np.nan_to_num(side, posinf=0, neginf=0) for side in (above, below))
    curvature = -(above + below)[:, :, None] * np.eye(n_axes)
    for (first, second), corner in zip(pairs, corners.T, strict=True):
        cross = np.nan_to_num(above[:, first] + above[:, second] - corner, posinf=0)
        curvature[:, first, second] = curvature[:, second, first] = cross
    return (above - below) / (2 * _STEP), curvature / _STEP**2


def _newton_moves(
    gradient: np.ndarray, curvature: np.ndarray, room_below: np.ndarray, room_above: np.ndarray
) -> np.ndarray:
    """Return uphill moves of limited length that leave alone any axis pressed against its wall."""

    def solve(free: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(curvature * free[:, :, None] * free[:, None, :])
        pull = np.einsum("nij,ni->nj", vectors, gradient * free)
        lengths = pull / np.maximum(np.abs(values), np.abs(pull) / _LONGEST_MOVE + 1e-6)
        return np.einsum("nij,nj->ni", vectors, lengths) * free

    def has_room(direction: np.ndarray) -> np.ndarray:
        return np.where(direction > 0, room_above, room_below) > 0

    free = has_room(gradient)
    moves = solve(free)
    if (free & ~has_room(moves)).any():
        moves = solve(free & has_room(moves))
    # Stop at the first bound: cutting each axis on its own could turn the move downhill.
    room = np.where(moves > 0, room_above, room_below)
    shares = np.divide(room, np.abs(moves), out=np.ones_like(room), where=np.abs(moves) > room)
    return moves * (shares.min(axis=1, keepdims=True) * (1 + 1e-12))
