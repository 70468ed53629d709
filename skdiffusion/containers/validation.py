"""Turn whatever a track estimator or transformer was given into ``Trajectories``."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from skdiffusion.containers.checks import check_positive, same_interval
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.inspection import doubts_about_arrays
from skdiffusion.containers.notices import DataWarning, ModelWarning, warn
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged, SampleSequence
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.containers.tables import is_table
from skdiffusion.containers.traces import Traces
from skdiffusion.containers.trajectories import Trajectories


def as_tracks(X: Any, estimator: BaseEstimator | None = None, reset: bool = True) -> Trajectories:
    """Accept our containers, any iterable of arrays, or a 3-D or 2-D array.

    A 2-D array holds one 1-D track per row, as scikit-learn's checks require; only for it does
    ``estimator`` record or enforce ``n_features_in_``.
    """
    X = reusable(X)
    is_matrix = isinstance(X, pd.DataFrame) and not any(isinstance(name, str) for name in X.columns)
    if is_table(X) and not is_matrix:
        raise TypeError(
            "A table with one row per point cannot be used directly, since cross-validation would "
            "split its tracks. Convert it first with Trajectories.from_dataframe(table)."
        )
    if isinstance(X, Steps):
        tracks = X.tracks
    elif isinstance(X, Trajectories):
        tracks = X
    elif isinstance(X, SampleSequence) and not isinstance(X, Ragged):
        raise TypeError(f"Expected tracks, not {type(X).__name__}.")
    elif isinstance(X, DistributedTracks):
        raise TypeError("This needs the tracks in memory: read them with read_tracks.")
    elif isinstance(X, str) or hasattr(X, "__fspath__"):
        raise TypeError(f"Expected tracks, not a file name. Open it with read_tracks({str(X)!r}).")
    elif isinstance(X, list) and not X:
        raise ValueError(
            "The list of tracks is empty (0 samples). If it came from a generator, which can be "
            "read only once, keep its tracks in a list."
        )
    elif holds_arrays(X) or (isinstance(X, Mapping) and not issparse(X)):
        tracks = Trajectories(X)
        for doubt in doubts_about_arrays(tracks) if reset and estimator is not None else []:
            warn(doubt)
    else:
        return _rows_as_tracks(X, estimator, reset)
    if estimator is not None and reset:
        vars(estimator).pop("n_features_in_", None)
    return tracks


def holds_arrays(X: Any) -> bool:
    """Tell a collection of arrays from what scikit-learn would read as one 2-D array."""
    if isinstance(X, np.ndarray):
        return X.ndim == 3 or (X.ndim == 1 and X.dtype == object)
    if isinstance(X, list | tuple) and len(X) and all(hasattr(row, "__len__") for row in X):
        if isinstance(X[0], np.ndarray) or is_table(X[0]) or len({len(row) for row in X}) > 1:
            return True
        return np.ndim(X[0]) == 2
    return isinstance(X, Ragged)


def _rows_as_tracks(X: Any, estimator: BaseEstimator | None, reset: bool) -> Trajectories:
    if np.ma.is_masked(X):
        return Trajectories(X[:, :, None])
    if estimator is None:
        rows = check_array(X, dtype=np.float64)
    else:
        rows = validate_data(estimator, X, reset=reset, dtype=np.float64)
    if reset and rows.shape[1] <= 3:
        warn(
            DataWarning(
                f"An array of shape {rows.shape} is read as {len(rows)} one-dimensional tracks of "
                f"{rows.shape[1]} points. If it is a single track, pass it in a list: [X]. If "
                "it holds tracks end to end, cut it with np.split(X, np.cumsum(lengths)[:-1])."
            )
        )
    elif (
        reset
        and len(rows) > 5 * rows.shape[1]
        and 0
        < (rows % 1 == 0).all(axis=0).sum() - (rows == rows[0]).all(axis=0).sum()
        < rows.shape[1]
    ):
        warn(
            DataWarning(
                f"An array of shape {rows.shape} is read as {len(rows)} one-dimensional tracks, "
                "but it looks like a table with ids or frames. Convert such a table with "
                "Trajectories.from_dataframe."
            )
        )
    return Trajectories(rows[:, :, None])


def reusable(X: Any) -> Any:
    """Return a generator or other collection of samples as a list, and anything else unchanged.

    A method that reads ``X`` more than once calls this first.
    """
    known = list | tuple | np.ndarray | SampleSequence | Mapping | str | bytes
    if isinstance(X, known) or not isinstance(X, Iterable) or is_table(X) or issparse(X):
        return X
    return X if getattr(X, "ndim", None) == 2 else list(X)


def warn_of_ignored_transformers(
    X: Any, consumer_name: str, *, uses_bins: bool = False, uses_window: bool = False
) -> None:
    """Warn if ``X`` carries bins or a window of averaging that its consumer does not use."""
    if isinstance(X, Steps) and X.bin_size is not None and not uses_bins:
        warn(
            ModelWarning(
                f"{consumer_name} ignores the bins of the TrackBinner before it, and uses whole "
                "tracks. Remove the TrackBinner, or use PEMv2, which gives each bin a state."
            )
        )
    if isinstance(X, AveragedSteps) and X.half_width > 0 and not uses_window:
        warn(
            ModelWarning(
                f"{consumer_name} ignores the averages of the FrameAverager before it, and uses "
                "the steps themselves. Remove the FrameAverager, or use GammaMixture, or "
                "GammaMixtureHMM with n_components='auto'."
            )
        )


def as_traces(X: Any, dt: float | None) -> Traces:
    """Accept a container of traces, or arrays of counts in bins of width ``dt`` (by default 1)."""
    X = reusable(X)
    if isinstance(X, Traces):
        if dt is not None and X.dt is None:
            raise ValueError("These photons have no bins, so leave out dt.")
        resolve_dt(dt, X.dt)
        return X
    if isinstance(X, Trajectories | Steps | pd.DataFrame | str) or not holds_arrays(X):
        raise TypeError(
            "Expected PhotonTraces (see read_photons), IntensityTraces (see read_intensities), or "
            "a list of an (n_bins, 2) array of donor "
            f"and acceptor counts for each trace, not {type(X).__name__}."
        )
    return PhotonTraces(X, dt=1.0 if dt is None else dt)


def check_sample_weight(sample_weight: Any, n_samples: int) -> np.ndarray:
    """Return one finite, non-negative weight per sample."""
    if sample_weight is None:
        return np.ones(n_samples)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but needs one value per track: {n_samples}."
        )
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must not be negative, and its weights not all zero.")
    return weights


def resolve_dt(requested: float | None, stored: float | None) -> float | None:
    """Return the time interval from an estimator's argument and a container's; None if unknown."""
    if requested is None:
        return stored
    dt = check_positive(requested, "dt")
    if stored is not None and not same_interval(dt, stored):
        raise ValueError(
            f"dt={dt:g} conflicts with the data's own dt={stored:g}. Leave out one of them."
        )
    return dt
