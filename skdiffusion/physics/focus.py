"""How tracks begin, skip frames and end, when molecules bleach and diffuse through a focal slab.

Depth is hidden, and a molecule's chance of staying in focus depends on it: one that has just
arrived is near an edge. So depth is followed on a grid of cells, together with the molecule's
branch, to find the chances for a track of each age. Molecules fill the sample evenly. Depths are in
slabs and measured from the middle; arguments may be stacks, and complex.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

# Of the cells: finest around 0.5, where the slab ends.
_EDGES = np.array(
    [0, 0.2, 0.33, 0.41, 0.46, 0.485, 0.5, 0.515, 0.545, 0.6, 0.7, 0.9, 1.3, 2.2, 4.5]
)


class Slab(NamedTuple):
    """What is known of an experiment before any fit."""

    depth: float  # in the unit of the steps; infinite for bleaching alone
    #: The most frames that the tracker lets a step span.
    longest_step: int = 1
    #: The steps of the shortest track that was kept.
    fewest_steps: int = 1

    @property
    def n_ages(self) -> int:
        """Tracks with more steps behind them than this, less one, count as alike."""
        return 1 if np.isinf(self.depth) else min(self.fewest_steps + 6, 16)


class Visibility(NamedTuple):
    """The fate of tracks. A track's age is the number of steps behind it."""

    #: (..., branch): tracks that begin, per molecule in the slab and frame.
    start: np.ndarray
    #: (..., age, frames - 1, branch, branch): the chance of each next point.
    onward: np.ndarray
    #: (..., age, branch): the chance that there is none.
    end: np.ndarray

    def reaching(self, n_steps: int) -> np.ndarray:
        """Return the part of ``start`` that goes on to so many steps, by its branch there."""
        flow, by_age = self.start[..., None, :], self.onward.sum(axis=-3)
        oldest = by_age.shape[-3] - 1
        for age in range(min(n_steps, oldest)):
            flow = flow @ by_age[..., age, :, :]
        later = np.linalg.matrix_power(by_age[..., oldest, :, :], max(n_steps - oldest, 0))
        return (flow @ later)[..., 0, :]


def _smoothed_ramps(distances: np.ndarray, width: np.ndarray, combine: Any) -> np.ndarray:
    """Return a linear combination of E[max(width Z - |distance|, 0)], for a standard normal Z.

    Complex widths have a first axis of rows that differ only in their tiny imaginary parts.
    """
    is_complex = np.iscomplexobj(width)
    real = (width.real[:1] if is_complex else width)[(..., *[None] * distances.ndim)]
    ratios = np.abs(distances) / real
    slopes = np.exp(-(ratios**2) / 2) / np.sqrt(2 * np.pi)
    values = combine(real * (slopes - ratios * ndtr(-ratios)))
    if not is_complex:
        return values
    return values + 1j * width.imag[(..., *[None] * (values.ndim - width.ndim))] * combine(slopes)


def _hops(edges: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the chance of going from anywhere in each cell to each other, on either side."""

    def overlaps(ramps: np.ndarray) -> np.ndarray:
        near, far = np.moveaxis(ramps, -3, 0)
        return np.diff(np.diff(far - near, axis=-1), axis=-2) / np.diff(edges)[:, None]

    distances = np.array([edges - edges[:, None], edges + edges[:, None]])
    return np.eye(len(edges) - 1) + _smoothed_ramps(distances, np.sqrt(variances + 1e-30), overlaps)


def visibility(
    slab: Slab,
    occupancy: np.ndarray,
    moves: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    survival: Any,
    detection: Any,
    edge: Any,
) -> Visibility:
    """Follow molecules through the slab.

    ``occupancy`` is each branch's share of them. ``moves`` are the sources, targets, chances and
    variances of one-frame steps. ``survival`` is the chance of not bleaching in a frame, and
    ``detection`` that of being seen when in focus. The slab is smoothed by a Gaussian of width
    ``edge``. These three have a stack's axes and one more.
    """
    sources, targets, chances, variances = moves
    n_branches, n_ages = occupancy.shape[-1], slab.n_ages
    if np.isinf(slab.depth):
        widths, hops, seen = np.ones(1), np.ones((*variances.shape, 1, 1)), detection
    else:
        widths, hops = 2 * np.diff(_EDGES), _hops(_EDGES, variances / slab.depth**2)
        softening = _smoothed_ramps(_EDGES - 0.5, edge[..., 0] / slab.depth + 1e-30, np.diff)
        seen = detection * ((_EDGES[1:] <= 0.5) - softening / np.diff(_EDGES))
    hops = hops * (chances * survival)[..., None, None]
    seen, missed = seen[..., None, :], 1 - seen[..., None, :]
    arrives, leaves = (np.eye(n_branches)[:, ends] for ends in (targets, sources))

    def next_points(cells: np.ndarray) -> np.ndarray:
        """Return where molecules that are seen now are next seen, if their track goes on."""
        found = 0
        for _ in range(slab.longest_step):
            cells = arrives @ (cells[..., sources, None, :] @ hops)[..., 0, :]
            found, cells = found + cells * seen, cells * missed
        return np.asarray(found)

    # Whatever is seen and does not continue a track begins one.
    everyone = occupancy[..., None] * widths * seen + 0 * hops[..., :1, 0, :]
    ages = [everyone - next_points(everyone) + 1e-14 * everyone]
    start = ages[0].sum(axis=-1)
    while len(ages) < n_ages:
        ages.append(next_points(ages[-1]))
    oldest = everyone - sum(ages[:-1])
    ages[-1] = np.where(oldest.real > ages[-1].real + 1e-9 * everyone.real, oldest, ages[-1])
    depths = np.stack(ages, axis=-2) + 1e-100  # (..., branch, age, cell)
    depths = depths / depths.sum(axis=-1, keepdims=True)

    onward, reached = [], seen[..., None] * np.eye(n_branches)[:, None, :]
    for _ in range(slab.longest_step):
        paths = hops @ reached[..., targets, :, :]  # (..., move, cell, the next point's branch)
        reached = (leaves @ paths.reshape(*paths.shape[:-2], -1)).reshape(
            *paths.shape[:-3], n_branches, *paths.shape[-2:]
        )
        onward.append(np.swapaxes(depths @ reached, -3, -2))
        reached = reached * missed[..., None]
    stacked = np.stack(onward, axis=-3)
    return Visibility(start, stacked, 1 - stacked.sum(axis=(-3, -1)) + 1e-12)
