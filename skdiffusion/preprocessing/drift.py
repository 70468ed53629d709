"""Remove the motion that all tracks share."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.containers.tables import axis_names
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.preprocessing.base import RaggedTransformer, tracks_to_fit, tracks_to_transform


class DriftCorrector(RaggedTransformer):
    """Subtract the drift of the stage: the mean step of all tracks in each frame, added up.

    Frames must count the images of a movie. Tracks read from several files get a drift per file.

    Parameters
    ----------
    min_steps : int, default=100
        Where a frame has fewer steps, neighbouring frames are pooled to reach this many. A mean
        of n steps holds 1/n of each molecule's own motion, and lowers D by that share.

    Attributes
    ----------
    drift_ : DataFrame
        The drift in the tracks' unit of length, indexed by ``file`` and ``frame``.
    n_dims_ : int
        Dimension of the fitted tracks.

    Examples
    --------
    >>> import numpy as np
    >>> import skdiffusion as sd
    >>> sliding = np.arange(4.0)[:, None] * [1, 2]
    >>> sd.DriftCorrector().fit_transform([sliding, sliding + 5])[1][:, 0]
    array([5., 5., 5., 5.])
    """

    def __init__(self, min_steps: int = 100) -> None:
        self.min_steps = min_steps

    def fit(self, X: Any, y: None = None) -> Self:
        """Measure the drift."""
        min_steps, tracks = check_count(self.min_steps, "min_steps"), tracks_to_fit(self, X)
        groups = pd.Series(range(len(tracks))).groupby(_files(tracks)).indices
        drifts = {file: _drift(tracks[members], min_steps) for file, members in groups.items()}
        self.drift_ = pd.concat(drifts, names=["file"])
        return self

    def transform(self, X: Any) -> Trajectories | Steps:
        """Return the tracks without the drift, with any bins or averaging that ``X`` has."""
        tracks = tracks_to_transform(self, X)
        if tracks.n_dims != self.n_dims_:
            raise ValueError(f"The drift was measured in {self.n_dims_}-D, not {tracks.n_dims}-D.")
        known = self.drift_.index.unique("file")
        codes, files = pd.factorize(_files(tracks))
        positions, owners = tracks.values.copy(), codes[tracks.positions.owners]
        for code, file in enumerate(files):
            if file not in known:
                raise ValueError(f"No drift was measured for {file!r}. Fit on its tracks too.")
            drift, rows = self.drift_.loc[file], np.flatnonzero(owners == code)
            for axis, name in enumerate(drift):
                positions[rows, axis] -= np.interp(
                    tracks.frames.values[rows], drift.index, drift[name]
                )
        corrected = tracks._replace(positions=tracks.positions.with_values(positions))
        is_marked = isinstance(X, AveragedSteps) or (isinstance(X, Steps) and X.bin_size)
        return X._viewing(corrected) if is_marked else corrected

    def _column_names(self) -> list[str]:
        return axis_names(self.n_dims_)


def _files(tracks: Trajectories) -> np.ndarray:
    return np.full(len(tracks), "", dtype=object) if tracks.sources is None else tracks.sources


def _drift(tracks: Trajectories, min_steps: int) -> pd.DataFrame:
    steps = Steps(tracks)
    durations = steps.durations.values
    if not len(durations):
        raise ValueError("No track has a step (n_features=1), so there is no drift to measure.")
    frames = np.unique(tracks.frames.values)
    slots = np.searchsorted(frames, tracks.frames.values[tracks._step_starts()])
    # A step across a gap counts once, with its mean speed, so that a long one cannot dominate.
    columns = np.column_stack([np.ones(len(slots)), steps.values / durations[:, None]])
    sums = [np.bincount(slots, column, len(frames) - 1) for column in columns.T]
    totals = np.cumsum(np.pad(np.column_stack(sums), [(1, 0), (0, 0)]), axis=0)
    counts, own = totals[:, 0], np.arange(len(frames) - 1)
    wanted = min(min_steps, counts[-1])
    low = ((counts[:-1] + counts[1:] - wanted) / 2).clip(0, counts[-1] - wanted)
    first = np.minimum(np.searchsorted(counts, low, side="right") - 1, own)
    stop = np.maximum(np.searchsorted(counts, low + wanted), own + 1)
    pooled = totals[stop] - totals[first]
    moves = pooled[:, 1:] / pooled[:, :1] * np.diff(frames)[:, None]
    drift = np.cumsum(np.pad(moves, [(1, 0), (0, 0)]), axis=0)
    return pd.DataFrame(drift, pd.Index(frames, name="frame"), axis_names(tracks.n_dims))
