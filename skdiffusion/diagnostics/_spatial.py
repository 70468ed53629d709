"""Maps of D and of the bound fraction over the field of view."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skdiffusion.containers.checks import check_count, check_flag, check_positive
from skdiffusion.containers.regions import movies_of
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.diagnostics._moments import with_units
from skdiffusion.estimators.spectrum import DiffusionSpectrum

_SQUARES_ACROSS = (64, 48, 32, 24, 16, 12, 8, 6, 4)
_MOST_SQUARES = 4_000_000
_ITERATIONS = 10
#: The pooled spectrum counts as this many tracks in every square.
_PRIOR_TRACKS = 2


def spatial_map(
    X: Any,
    model: DiffusionSpectrum | None = None,
    *,
    bound_below: float = 0.1,
    bin_size: float | None = None,
    min_steps: int = 20,
    same_field: bool = False,
) -> pd.DataFrame:
    """Return the mean D and the bound fraction of the steps in each square of a grid.

    A step lies at its midpoint, and carries its track's posterior over D, which allows for
    localisation error, blur and gaps. The weights of the spectrum are refitted in each square,
    so that short tracks are judged by their neighbours and not by the whole field. A track has
    one D throughout, and the values are not corrected for molecules that leave the focus.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks of one field of view. Any z is projected out.
    model : DiffusionSpectrum, default=None
        A fitted spectrum. By default, one is fitted to ``X``.
    bound_below : float, default=0.1
        The D, in length² per second, below which a molecule is bound.
    bin_size : float, default=None
        Side of a square in the tracks' unit. By default, the finest of several sizes at which
        two thirds of the visited squares have ``min_steps``.
    min_steps : int, default=20
        A square with fewer steps gets NaN.
    same_field : bool, default=False
        Pool tracks of several files, which are otherwise refused.

    Returns
    -------
    DataFrame
        A row per square: its centre ``x`` and ``y``, ``n_steps``, ``n_tracks``, ``diffusion`` in
        length² per second and ``bound_fraction``. ``attrs["bin_size"]`` is the side.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(200, 10, random_state=0)
    >>> sd.diagnostics.spatial_map(X).columns.tolist()
    ['x', 'y', 'n_steps', 'n_tracks', 'diffusion', 'bound_fraction']
    """
    bound_below = check_positive(bound_below, "bound_below")
    min_steps, tracks = check_count(min_steps, "min_steps"), as_tracks(X)
    tracks = tracks[tracks.lengths > 1]
    _check_field(tracks, check_flag(same_field, "same_field"))
    if model is not None and not isinstance(model, DiffusionSpectrum):
        raise TypeError(f"A map needs a DiffusionSpectrum or None, not a {type(model).__name__}.")
    starts = np.flatnonzero(tracks._step_starts())
    middles = (tracks.values[starts, :2] + tracks.values[starts + 1, :2]) / 2
    size = _default_size(middles, min_steps) if bin_size is None else bin_size
    squares, x, y = _grid(middles, check_positive(size, "bin_size"))
    steps = csr_array(
        (np.ones(len(starts)), (squares, tracks.positions.owners[starts])), (len(x), len(tracks))
    )
    n_steps = np.bincount(squares, minlength=len(x))
    shown = np.flatnonzero(n_steps >= min_steps)
    model = DiffusionSpectrum().fit(tracks) if model is None else model
    shares = _local_spectra(steps[shown], model.predict_proba(tracks), model.weights_)
    table = pd.DataFrame({"x": x, "y": y, "n_steps": n_steps, "n_tracks": np.diff(steps.indptr)})
    table["diffusion"] = pd.Series(shares @ model.grid_, shown)
    table["bound_fraction"] = pd.Series(shares @ (model.grid_ < bound_below), shown).clip(0, 1)
    table.attrs["bin_size"] = float(size)
    with_units(table, tracks).attrs["units"]["time"] = model.units_.time
    return table


def _check_field(tracks: Trajectories, same_field: bool) -> None:
    if not len(tracks) or tracks.n_dims < 2:
        raise ValueError("A map needs tracks with x and y, and with at least two points.")
    movies = pd.unique(movies_of(tracks.sources, len(tracks)))
    if len(movies) > 1 and not same_field:
        raise ValueError(
            f"These tracks come from {len(movies)} files, whose positions need not correspond. Map "
            "one, as in X[X.sources == X.sources[0]], or give same_field=True to overlay them."
        )


def _default_size(points: np.ndarray, min_steps: int) -> float:
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    for count in _SQUARES_ACROSS:
        counts = np.bincount(_grid(points, extent / count)[0])
        if 3 * np.sum(counts >= min_steps) >= 2 * np.count_nonzero(counts):
            break
    return extent / count


def _grid(points: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each point's square, and the centres of all squares, with x running fastest."""
    places = np.floor(points / size)
    first, shape = places.min(axis=0), np.ptp(places, axis=0) + 1
    if shape.prod() > _MOST_SQUARES:
        raise ValueError(f"bin_size={size:g} gives {shape.prod():.3g} squares. Make it larger.")
    x, y = np.meshgrid(*((first[axis] + np.arange(shape[axis]) + 0.5) * size for axis in (0, 1)))
    return ((places - first) @ [1, shape[0]]).astype(np.int64), x.ravel(), y.ravel()


def _local_spectra(steps: csr_array, posteriors: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """Return each square's shares of steps by D, from step counts shaped (squares, tracks)."""
    n_tracks = np.diff(steps.indptr)
    if not len(n_tracks):
        return np.empty((0, len(pooled)))
    likelihoods = (posteriors / pooled)[steps.indices]
    weights = np.tile(pooled, (len(n_tracks), 1))
    for _ in range(_ITERATIONS):  # EM for the weights of a mixture, in all squares at once
        local = np.repeat(weights, n_tracks, axis=0)
        local *= likelihoods
        local /= local.sum(axis=1, keepdims=True)
        weights = np.add.reduceat(local, steps.indptr[:-1]) + _PRIOR_TRACKS * pooled
    shares = np.add.reduceat(local * steps.data[:, None], steps.indptr[:-1])
    return shares / shares.sum(axis=1, keepdims=True)
