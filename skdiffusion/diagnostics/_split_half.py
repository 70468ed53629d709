"""Whether tracks move in their second half as they did in their first."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices


class SplitHalfResult(NamedTuple):
    """Each track's Kolmogorov-Smirnov statistic, and one p-value for all of them."""

    statistics: np.ndarray
    pvalue: float


def split_half_statistics(steps: Ragged) -> np.ndarray:
    """Compare the halves of each track, pooling the axes; NaN for fewer than two steps."""
    n_dims = steps.values.shape[1]
    halves = steps.lengths // 2 * n_dims  # an odd last step is left out
    places = run_indices(np.zeros_like(halves), 2 * halves)
    values = steps.values.ravel()[places + np.repeat(steps.offsets[:-1] * n_dims, 2 * halves)]
    signs = np.where(places < np.repeat(halves, 2 * halves), 1, -1)
    order = np.lexsort((values, np.repeat(np.arange(len(halves)), 2 * halves)))
    # Each track's signs add up to zero, so one running sum serves all. Ties move together.
    gaps = np.abs(np.cumsum(signs[order])) * (np.diff(values[order], append=np.inf) != 0)
    statistics, long = np.full(len(halves), np.nan), halves > 0
    statistics[long] = (
        np.maximum.reduceat(gaps, offsets_from_lengths(2 * halves)[:-1][long]) / halves[long]
    )
    return statistics


def split_half_test(
    model: Any, X: Any, *, n_simulations: int = 199, random_state: Any = None
) -> SplitHalfResult:
    """Test whether whitened steps have one distribution in both halves of each track.

    They do not if molecules switch, or diffuse at a rate that depends on where they are.

    Parameters
    ----------
    model : DiffusionMLE or DiffusionMixtureEM
        A fitted model of free diffusion, which whitens the steps.
    X : Trajectories, list of arrays or array
        Tracks.
    n_simulations : int, default=199
        Sets of white noise with which the statistics are compared.
    random_state : int, RandomState or None, default=None
        Seed of the noise.

    Returns
    -------
    statistics : ndarray of shape (n_tracks,)
        Between 0 and 1; NaN for a track of fewer than two steps.
    pvalue : float
        The chance of statistics that are as large overall.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Sec. III A.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     200, 40, diffusion=[0.1, 2], rates=[[0, 0.03], [0.03, 0]], localization_error=0.2,
    ...     random_state=0,
    ... )
    >>> sd.diagnostics.split_half_test(sd.DiffusionMLE().fit(X), X, random_state=0).pvalue
    0.005
    """
    if not hasattr(model, "_whiten"):
        raise TypeError("This test takes a DiffusionMLE or DiffusionMixtureEM. See check_model.")
    steps, random = model._whiten(X), check_random_state(random_state)
    statistics = split_half_statistics(steps)

    def total(values: np.ndarray) -> float:
        return float(np.nansum(values**2 * steps.lengths))

    noises = (
        random.random_sample(steps.values.shape)
        for _ in range(check_count(n_simulations, "n_simulations"))
    )
    larger = sum(
        total(split_half_statistics(steps.with_values(noise))) >= total(statistics)
        for noise in noises
    )
    return SplitHalfResult(statistics, (larger + 1) / (n_simulations + 1))
