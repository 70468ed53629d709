"""Transformers from positions to steps, averaged squares and bins."""

from typing import Any, Self

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.steps import AveragedSteps, Steps
from skdiffusion.preprocessing.base import RaggedTransformer, tracks_to_fit, tracks_to_transform


class Increments(RaggedTransformer):
    """Turn positions into steps, keeping their durations and errors.

    Every track estimator gives the same fit with or without it.

    Attributes
    ----------
    n_dims_ : int
        Dimension of the fitted tracks.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.Trajectories([[[0.0], [1.0], [3.0]]], frames=[[0, 1, 4]])
    >>> steps = sd.Increments().fit_transform(X)
    >>> steps[0].ravel(), steps.durations[0]
    (array([1., 2.]), array([1, 3]))
    """

    def fit(self, X: Any, y: None = None) -> Self:
        """Check the tracks; there is nothing to learn."""
        tracks_to_fit(self, X)
        return self

    def transform(self, X: Any) -> Steps:
        """Return an ``(n_points - 1, n_dims)`` array of steps per track, with ``durations``."""
        tracks = tracks_to_transform(self, X)
        return X if isinstance(X, Steps) else Steps(tracks)


class FrameAverager(RaggedTransformer):
    """Average squared steps over sliding windows, which sharpens the states of a mixture.

    Only full windows within gap-free runs count. The output keeps the steps that it came from,
    so that ``GammaMixtureHMM`` can find the states on the averages and still score every step.

    Parameters
    ----------
    half_width : int, default=2
        A window has ``2 * half_width + 1`` steps.

    Attributes
    ----------
    n_dims_ : int
        Dimension of the fitted tracks.

    References
    ----------
    Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099 (2018), Eq. 22.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.Trajectories([[[0.0], [1.0], [2.0], [4.0], [6.0]]])
    >>> sd.FrameAverager(half_width=1).fit_transform(X)[0]
    array([2., 3.])
    """

    def __init__(self, half_width: int = 2) -> None:
        self.half_width = half_width

    def fit(self, X: Any, y: None = None) -> Self:
        """Check the tracks and the window; there is nothing to learn."""
        check_count(self.half_width, "half_width", minimum=0)
        tracks_to_fit(self, X)
        return self

    def transform(self, X: Any) -> AveragedSteps:
        """Return the averages of each track, in squared units of length."""
        tracks = tracks_to_transform(self, X)
        return AveragedSteps(tracks, self.half_width, X.bin_size if isinstance(X, Steps) else None)

    def _column_names(self) -> list[str]:
        return ["mean_squared_step"]


class TrackBinner(RaggedTransformer):
    """Mark pieces inside each track, within which ``PEMv2`` takes the state to be constant.

    A track stays one sample and its short last piece is kept, so scores with different bin sizes
    cover the same steps and can be compared. It keeps the averages of a ``FrameAverager``.

    Parameters
    ----------
    bin_size : int, default=10
        Steps per piece.

    Attributes
    ----------
    n_dims_ : int
        Dimension of the fitted tracks.

    References
    ----------
    Koo and Mochrie, Phys. Rev. E 94, 052412 (2016), Sec. II C.

    Examples
    --------
    >>> import numpy as np
    >>> import skdiffusion as sd
    >>> sd.TrackBinner(bin_size=2).fit_transform([np.zeros((6, 2))]).pieces[0]
    array([0, 0, 1, 1, 2])
    """

    def __init__(self, bin_size: int = 10) -> None:
        self.bin_size = bin_size

    def fit(self, X: Any, y: None = None) -> Self:
        """Check the tracks and the bin size; there is nothing to learn."""
        check_count(self.bin_size, "bin_size")
        tracks_to_fit(self, X)
        return self

    def transform(self, X: Any) -> Steps:
        """Return the steps of each track, with the number of each step's piece in ``pieces``."""
        tracks = tracks_to_transform(self, X)
        if isinstance(X, AveragedSteps):
            return AveragedSteps(tracks, X.half_width, self.bin_size)
        return Steps(tracks, self.bin_size)
