"""What can happen within one frame, when molecules switch in continuous time.

With λ(t) = 2 D dt along the path through a frame, and F(t) the share of the exposure that has
passed, the frame adds ∫(1 - F)² λ to the variance of the step before its point, ∫F² λ to that of
the step after it, and ∫F (1 - F) λ to their covariance. These three are linear in each state's λ,
and their coefficients are here called ``moments``. Rates may be stacks, and complex.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skdiffusion.physics.camera import FULL_EXPOSURE_BLUR
from skdiffusion.physics.kinetics import propagators

BEFORE, COVARIANCE, AFTER = range(3)


class Branches(NamedTuple):
    """Each branch's state at the start and the end of its frame, its chance, and its moments."""

    first: np.ndarray
    last: np.ndarray
    weights: np.ndarray  # (..., branch), given the first state
    moments: np.ndarray  # (..., branch, 3, state)


def _gauss_legendre(count: int, low: float = 0, high: float = 1) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


@lru_cache(256)
def _quadrature(blur: float, until: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Return times in a frame, and the weights that integrate each moment from 0 to ``until``."""
    closes = min(6 * blur, until)
    times, weights = np.hstack([_gauss_legendre(8, 0, closes), _gauss_legendre(8, closes, until)])
    if blur > FULL_EXPOSURE_BLUR:  # steady light, plus a flash at each end of the frame
        passed = 0.5 + np.sqrt(3 - 12 * blur) * (times - 0.5)
    else:
        passed = np.minimum(times / max(6 * blur, 1e-300), 1)
    moments = weights * np.array([(1 - passed) ** 2, passed * (1 - passed), passed**2])
    return times[weights > 0], moments[:, weights > 0]


def shutter_moments(blur: float, until: float = 1.0) -> np.ndarray:
    """Return the moments of a state that lasts from the start of the frame to ``until``."""
    return _quadrature(blur, until)[1].sum(axis=1)


def whole_frames(n_states: int, blur: float) -> Branches:
    """Return the branches of a model whose states last whole frames: one for each state."""
    states = np.arange(n_states)
    moments = shutter_moments(blur)[:, None] * np.eye(n_states)[:, None]
    return Branches(states, states, np.ones(n_states), moments)


def held_frames(transmat: np.ndarray, blur: float) -> Branches:
    """Return a branch for each pair of states, of which the first lasts until the frame ends."""
    first, last = np.indices(transmat.shape[-2:]).reshape(2, -1)
    moments = whole_frames(transmat.shape[-1], blur).moments[first]
    return Branches(first, last, transmat[..., first, last], moments)


def frame_totals(
    rates: np.ndarray, blur: float, lengths: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(Q), and by (first, last) state the moments summed over all paths between them.

    Several ``lengths`` of the frame add an axis. Moments are per unit of length.
    """
    times, weights = _quadrature(blur)
    instants = np.multiply.outer(lengths, np.concatenate([times, 1 - times, [1]]))
    powers = propagators(rates, instants.ravel())
    powers = powers.reshape(*rates.shape[:-2], *instants.shape, *rates.shape[-2:])
    early, late = powers[..., : len(times), :, :], powers[..., len(times) : -1, :, :]
    through = early[..., :, None, :] * np.swapaxes(late, -1, -2)[..., None, :, :]
    return powers[..., -1, :, :], np.swapaxes(np.moveaxis(through, -4, -1) @ weights.T, -1, -2)


@lru_cache(256)
def _plan(counts: tuple[tuple[int, ...], ...], blur: float) -> tuple[np.ndarray, ...]:
    """List the branches with at most one switch: their states, time, weight and moments."""
    rows = []
    for (first, last), count in np.ndenumerate(counts):
        nodes = zip(*_gauss_legendre(int(count)), strict=True) if first != last else [(1.0, 1.0)]
        rows += [(first, last, time, weight) for time, weight in nodes]
    first, last, times, weights = map(np.array, zip(*rows, strict=True))
    early = np.array([shutter_moments(blur, time) for time in times])[:, :, None]
    late, states = shutter_moments(blur)[:, None] - early, np.eye(len(counts))[:, None]
    return first, last, times, weights, early * states[first] + late * states[last]


def continuous_branches(
    rates: np.ndarray, transmat: np.ndarray, totals: np.ndarray, blur: float, counts: np.ndarray
) -> Branches:
    """Return ``counts[i, j]`` branches from state i to j, given a generator's ``frame_totals``.

    Between unlike states they are one switch at Gauss-Legendre times, adjusted to the totals of all
    paths. Between like states the first stays. A second holds the paths that leave and return.
    """
    first, last, times, weights, own = _plan(tuple(map(tuple, counts.tolist())), blur)
    leaving = np.diagonal(rates, axis1=-2, axis2=-1)
    chances = weights * np.exp(leaving[..., first] * times + leaving[..., last] * (1 - times))
    chances = chances + 1e-200  # in a very long wait they all underflow
    same_pair = (first == first[:, None]) & (last == last[:, None])
    shares = chances / (chances @ same_pair)
    whole = transmat[..., first, last] + 1e-100
    wanted = totals[..., first, last, :, :] / whole[..., None, None]
    mean = np.tensordot(shares[..., None, :] * same_pair, own, 1)
    # Scaling down keeps a moment from becoming negative, as a shift could make it.
    is_lower = wanted.real < mean.real
    moments = np.where(
        is_lower, own * wanted / np.where(is_lower, mean + 1e-100, 1), own + wanted - mean
    )

    returns = np.flatnonzero((first == last) & (counts[first, last] > 1))
    # The small share keeps the moments of a vanishing remainder from being rounding noise.
    stay = chances[..., returns] * (1 - 1e-10)
    rest = whole[..., returns] - stay
    rest_moments = (wanted * whole[..., None, None])[..., returns, :, :]
    rest_moments = (rest_moments - stay[..., None, None] * own[returns]) / rest[..., None, None]
    weights = shares * whole
    weights[..., returns], moments[..., returns, :, :] = stay, own[returns]
    return Branches(
        np.append(first, first[returns]),
        np.append(last, last[returns]),
        np.concatenate([weights, rest], axis=-1),
        np.concatenate([moments, rest_moments], axis=-3),
    )
