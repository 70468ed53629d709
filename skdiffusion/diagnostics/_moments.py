"""Mean squared displacements, covariances of steps, and the estimate of D that they give."""

from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import as_tracks
from skdiffusion.inference.uncertainty import propagate
from skdiffusion.physics.camera import check_blur
from skdiffusion.physics.quantities import error_of_root
from skdiffusion.preprocessing.moments import (
    covariance_estimates,
    covariance_sums,
    lag_unit,
    mean_frame,
    ratio,
    squared_displacements,
    step_products,
)

_MANY_TRACKS = 20


def with_units(table: pd.DataFrame, tracks: Trajectories) -> pd.DataFrame:
    """Record the tracks' units in a table of results."""
    table.attrs["units"] = Units.of_tracks(tracks)._asdict()
    return table


def msd(X: Any, max_lag: int = 10, *, per_track: bool = False, states: Any = None) -> pd.DataFrame:
    """Return the mean squared displacement over all pairs of points that exist.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    max_lag : int, default=10
        Longest lag in frames. With uneven times, pairs fall into bins of lag that are a median wait
        wide, and ``lag_time`` is the mean of each bin.
    per_track : bool, default=False
        Give each track its own curve, up to the lags that it has.
    states : array-like or Ragged, default=None
        A label per track or per step, as from ``predict``. Each state gets a curve, from the pairs
        that stay in it throughout.

    Returns
    -------
    DataFrame
        Indexed by ``lag``, after ``track`` or ``state`` if asked for: ``lag_time`` in seconds,
        ``msd`` summed over the axes (NaN without pairs), ``msd_stderr`` and ``count``. The error
        comes from the scatter between tracks; for few, it is at least that of free diffusion.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.Trajectories([[[0.0], [2.0], [4.0]]], frames=[[0, 2, 4]], dt=0.5)
    >>> sd.diagnostics.msd(X, max_lag=2)[["lag_time", "msd", "count"]]
         lag_time  msd  count
    lag
    1         0.5  NaN      0
    2         1.0  4.0      2
    """
    tracks, lags = as_tracks(X), np.arange(1, check_count(max_lag, "max_lag") + 1)
    if per_track and states is not None:
        raise ValueError("Ask for per_track or for states, not both.")
    names, runs = None, None
    groups: np.ndarray = np.zeros(len(tracks))
    if per_track:
        names, groups = pd.Index(tracks.ids, name="track"), np.arange(len(tracks))
    elif states is not None:
        labels, runs = _runs(tracks, states)
        distinct, groups = np.unique(labels, return_inverse=True)
        names = pd.Index(distinct, name="state")
    moments = squared_displacements(tracks, max_lag, groups, runs)
    rows = slice(1 if names is None else len(names)), slice(1, None)
    means, errors, counts = moments.means[rows], moments.errors[rows], moments.counts[rows]
    brownian = means * np.sqrt(
        ratio(2 * (2 * lags**2 + 1), 3 * lags * counts * tracks.n_dims).clip(max=2)
    )
    columns = {
        "lag_time": moments.lags[rows].ravel() * lag_unit(tracks),
        "msd": means.ravel(),
        "msd_stderr": _at_least(errors, brownian, counts, moments.count_squares[rows]).ravel(),
        "count": counts.ravel().astype(np.int64),
    }
    index = pd.Index(lags, name="lag")
    table = pd.DataFrame(
        columns, index if names is None else pd.MultiIndex.from_product([names, index])
    )
    if per_track:
        table = table[(np.cumsum(counts[:, ::-1], axis=1)[:, ::-1] > 0).ravel()]
    return with_units(table, tracks)


def _at_least(errors: np.ndarray, floor: np.ndarray, sizes: Any, squared_sizes: Any) -> np.ndarray:
    """Hold errors above a floor where too few tracks carry weight for their scatter to tell."""
    return np.where(sizes**2 < _MANY_TRACKS * squared_sizes, np.fmax(errors, floor), errors)


def _runs(
    tracks: Trajectories, states: Any
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray] | None]:
    """Return the label of each stretch that stays in one state, and its points."""
    if not isinstance(states, Ragged) and np.shape(states) == tracks.shape:
        return np.asarray(states), None
    if not (
        isinstance(states, Ragged) and np.array_equal(states.lengths, (tracks.lengths - 1).clip(0))
    ):
        raise ValueError("states needs one label per track, or a Ragged with one per step.")
    firsts = states.run_starts()
    starts = np.flatnonzero(tracks._step_starts())[firsts]
    return states.values[firsts], (starts, starts + np.diff(firsts, append=len(states.values)) + 1)


def step_autocovariance(X: Any, max_lag: int = 10) -> pd.DataFrame:
    """Return the covariance per axis of one-frame steps that are some frames apart.

    For free diffusion it is zero from lag 2 on, whatever the blur and the localisation error.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    max_lag : int, default=10
        Longest lag in frames or, with uneven times, in steps.

    Returns
    -------
    DataFrame
        Indexed by ``lag`` from 0: ``lag_time`` in seconds, ``covariance`` in length²,
        ``covariance_stderr`` and ``count``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.Trajectories([[[0.0], [1.0], [0.0], [1.0]]])
    >>> sd.diagnostics.step_autocovariance(X, max_lag=2)["covariance"].tolist()
    [1.0, -1.0, 1.0]
    """
    tracks = as_tracks(X)
    moments = step_products(tracks, check_count(max_lag, "max_lag"), np.zeros(len(tracks)))
    means, errors, counts = moments.means[0], moments.errors[0], moments.counts[0]
    # With few tracks their scatter is a poor guide, so never go below the error of white noise.
    white = means[0] * np.sqrt(ratio(np.array(1.0), counts * tracks.n_dims))
    columns = {
        "lag_time": np.arange(max_lag + 1) * (tracks.dt or mean_frame(tracks)),
        "covariance": means / tracks.n_dims,
        "covariance_stderr": np.fmax(errors, white) / tracks.n_dims,
        "count": counts.astype(np.int64),
    }
    return with_units(pd.DataFrame(columns).rename_axis("lag"), tracks)


def suggest_n_lags(X: Any, max_lag: int = 12) -> int:
    """Propose ``n_lags`` for ``PEMv2``: the lag at which the steps' covariance has died away.

    That is the first of two successive lags at which it is within two standard errors of zero.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    max_lag : int, default=12
        The most that is proposed.

    Returns
    -------
    int

    References
    ----------
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016), Sec. II C 1.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.diagnostics.suggest_n_lags(sd.simulate.make_tracks(200, 30, random_state=0)[0])
    2
    """
    table = step_autocovariance(X, check_count(max_lag, "max_lag") + 1)
    clear = (table["covariance"].abs() > 2 * table["covariance_stderr"]).to_numpy()
    return min(int(np.append(~clear[1:-1] & ~clear[2:], True).argmax()) + 1, max_lag)


def covariance_estimate(X: Any, *, blur: float = 1 / 6, per_track: bool = False) -> pd.DataFrame:
    """Estimate D and the localisation error from the steps' variance and neighbouring covariance.

    This needs no search and is unbiased, also with gaps. It is less precise than ``DiffusionMLE``
    when the error is large beside the steps, and D can come out negative.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    blur : float, default=1/6
        Motion blur coefficient; see ``blur_coefficient``.
    per_track : bool, default=False
        Estimate each track on its own; NaN for fewer than two steps.

    Returns
    -------
    DataFrame
        ``diffusion`` in length² per second and ``localization_error`` (0 if its square came out
        negative). Pooled, it has one row with ``*_stderr`` as for ``msd``.

    References
    ----------
    Discussed in Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Sec. I.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(500, 30, diffusion=0.5, random_state=0)
    >>> sd.diagnostics.covariance_estimate(X)["diffusion"].round(1).item()
    0.5
    """
    tracks, blur = as_tracks(X), check_blur(blur)
    sums, frame = covariance_sums(tracks), mean_frame(tracks)

    def estimates(sums: np.ndarray) -> dict[str, np.ndarray]:
        diffusion, variance = covariance_estimates(sums, blur * frame)
        return {"diffusion": diffusion / (tracks.dt or 1.0), "localization_error": variance}

    columns = estimates(sums if per_track else sums.sum(axis=1, keepdims=True))
    variance = columns["localization_error"].clip(min=0)
    columns["localization_error"] = np.sqrt(variance)
    if per_track:
        return with_units(pd.DataFrame(columns, pd.Index(tracks.ids, name="track")), tracks)
    scatter = len(tracks) * np.cov(sums) if len(tracks) > 1 else np.full((5, 5), np.nan)
    totals = sums.sum(axis=1)
    floors = propagate(estimates, totals, _free_scatter(totals, tracks.n_dims))
    errors = {
        name: _at_least(error, floors[name], totals[0], sums[0] @ sums[0])
        for name, error in propagate(estimates, totals, scatter).items()
    }
    columns["diffusion_stderr"] = errors["diffusion"]
    columns["localization_error_stderr"] = error_of_root(variance, errors["localization_error"])
    return with_units(pd.DataFrame(dict(sorted(columns.items()))), tracks)


def _free_scatter(totals: np.ndarray, n_dims: int) -> np.ndarray:
    """Return the covariance of ``covariance_sums`` for free diffusion, by Bartlett's formula."""
    n_steps, _, squares, n_pairs, products = totals
    variance, covariance = ratio(np.array([squares, products]), np.array([n_steps, n_pairs]))
    scatter = np.zeros((5, 5))
    scatter[2, 2] = 2 * n_steps * variance**2 + 4 * n_pairs * covariance**2
    scatter[4, 4] = n_pairs * (variance**2 + 3 * covariance**2)
    scatter[2, 4] = scatter[4, 2] = 4 * n_pairs * variance * covariance
    return scatter / n_dims
