"""Remove the motion that all tracks share."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_choice, check_count
from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.regions import movies_of
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.containers.tables import axis_names
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.preprocessing.base import RaggedTransformer, tracks_to_fit, tracks_to_transform

#: Standard errors by which a drift must shorten the steps of tracks that it was not measured on.
_EVIDENCE = 3

_WHY_FRAMES = "it averages the steps that tracks take at the same time"


class DriftCorrector(RaggedTransformer):
    """Subtract the drift of the stage: the mean step of all tracks in each frame, added up.

    Frames must count the images of a movie. Tracks read from several files get a drift per file.

    Parameters
    ----------
    min_steps : int or "auto", default=100
        Where a frame has fewer steps, neighbouring frames are pooled to reach this many. A mean
        of n steps holds 1/n of each molecule's own motion, and lowers D by that share.
        ``"auto"`` suits sparse movies: for each, it takes the number with which half of the tracks
        best predict the steps of the other half, and finds no drift unless that clearly helps.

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

    def __init__(self, min_steps: int | str = 100) -> None:
        self.min_steps = min_steps

    def fit(self, X: Any, y: None = None) -> Self:
        """Measure the drift."""
        if isinstance(self.min_steps, str):
            check_choice(self.min_steps, "min_steps, unless a number,", ["auto"])
            measure = _validated_drift
        else:
            measure = partial(_drift, min_steps=check_count(self.min_steps, "min_steps"))
        tracks = tracks_to_fit(self, X)
        require_frames(tracks, type(self).__name__, _WHY_FRAMES)
        groups = pd.Series(range(len(tracks))).groupby(_files(tracks)).indices
        drifts = {file: measure(tracks[members]) for file, members in groups.items()}
        self.drift_ = pd.concat(drifts, names=["file"])
        return self

    def transform(self, X: Any) -> Trajectories | Steps:
        """Return the tracks without the drift, with any bins or averaging that ``X`` has."""
        tracks = tracks_to_transform(self, X)
        require_frames(tracks, type(self).__name__, _WHY_FRAMES)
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
    return movies_of(tracks.sources, len(tracks))


def _validated_drift(tracks: Trajectories) -> pd.DataFrame:
    """Return the drift at the smoothing that cross-validates best, or zero if none helps."""
    moving = tracks[tracks.lengths > 1]
    best, best_gain = None, 0.0
    if len(moving) > 1:
        first, second = moving[::2], moving[1::2]
        n_steps = len(moving.values) - len(moving)
        for size in 25 * 4 ** np.arange(max(np.log(n_steps / 25) / np.log(4), 0) + 1).astype(int):
            gains = np.append(
                _gains(first, _drift(second, size)), _gains(second, _drift(first, size))
            )
            # Each product of two steps enters through both halves, which doubles the variance.
            error = np.sqrt(2 * len(gains)) * gains.std()
            if gains.sum() > max(best_gain, _EVIDENCE * error):
                best, best_gain = 2 * size, gains.sum()
    if best is not None:
        return _drift(tracks, best)
    frames = pd.Index(np.unique(tracks.frames.values), name="frame")
    return pd.DataFrame(0.0, frames, axis_names(tracks.n_dims))


def _gains(tracks: Trajectories, drift: pd.DataFrame) -> np.ndarray:
    """Return by how much subtracting a drift lowers each squared step, per frame."""
    shifts = np.column_stack(
        [np.interp(tracks.frames.values, drift.index, drift[axis]) for axis in drift]
    )
    steps, moves = Steps(tracks), np.diff(shifts, axis=0)[tracks._step_starts()[:-1]]
    return (moves * (2 * steps.values - moves)).sum(axis=1) / steps.durations.values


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
