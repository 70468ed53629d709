"""A row of numbers for each track."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import resolve_dt, warn_of_ignored_transformers
from skdiffusion.preprocessing.base import Transformer, tracks_to_fit, tracks_to_transform
from skdiffusion.preprocessing.moments import (
    covariance_estimates,
    covariance_sums,
    ratio,
    squared_displacements,
    step_products,
)

_NAMES = (
    "n_steps",
    "apparent_diffusion",
    "diffusion",
    "correlation_1",
    "correlation_2",
    "msd_exponent",
    "gyration_radius",
    "extent",
    "asymmetry",
    "straightness",
    "kurtosis",
)


class TrackFeatures(Transformer):
    """Describe each track by a row of numbers, for any scikit-learn classifier.

    ======================  ===================================================================
    ``n_steps``             Number of steps.
    ``apparent_diffusion``  D from the mean squared step, in length² per second.
    ``diffusion``           The covariance-based estimate of D, free of blur and error.
    ``correlation_1``, _2   Correlation of steps one and two frames apart.
    ``msd_exponent``        Slope of log MSD against log time, from lag 1 to 4.
    ``gyration_radius``     Root mean square distance from the centre, in length.
    ``extent``              Its square, relative to that of free diffusion.
    ``asymmetry``           0 for a round cloud of points, 1 for a line.
    ``straightness``        Distance from end to end, over the length of the path.
    ``kurtosis``            Mean fourth power of the steps over its Gaussian value.
    ======================  ===================================================================

    Parameters
    ----------
    dt : float, default=None
        Frame interval in seconds. By default that of the tracks, or else 1.
    fill_value : float, default=0.0
        What a track gets for a feature that it is too short to have. NaN suits classifiers that
        handle missing values.

    Attributes
    ----------
    n_dims_ : int
        Dimension of the fitted tracks.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(5, 20)
    >>> sd.TrackFeatures().set_output(transform="pandas").fit_transform(X)["n_steps"].tolist()
    [19.0, 19.0, 19.0, 19.0, 19.0]
    """

    def __init__(self, *, dt: float | None = None, fill_value: float = 0.0) -> None:
        self.dt = dt
        self.fill_value = fill_value

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the tracks; there is nothing to learn."""
        resolve_dt(self.dt, tracks_to_fit(self, X).dt)
        warn_of_ignored_transformers(X, type(self).__name__)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the features, shaped (n_tracks, 11)."""
        tracks = tracks_to_transform(self, X)
        features = _features(tracks, resolve_dt(self.dt, tracks.dt) or 1.0)
        table = np.column_stack([features[name][: len(tracks)] for name in _NAMES])
        return np.where(np.isfinite(table), table, self.fill_value)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the features, which do not depend on ``input_features``."""
        check_is_fitted(self)
        return np.array(_NAMES, dtype=object)


def _features(tracks: Trajectories, dt: float) -> dict[str, np.ndarray]:
    each, n_dims, points = np.arange(len(tracks)), tracks.n_dims, tracks.positions
    sums = covariance_sums(tracks)
    n_steps, n_frames, squares = sums[:3]
    covariances = step_products(tracks, 2, each).means.T
    msd = squared_displacements(tracks, 4, each).means.T
    centred = points.values - ratio(points.sums(), points.lengths[:, None])[points.owners]
    scatter = points.with_values(centred[:, :, None] * centred[:, None, :]).sums()
    trace = np.einsum("nii->n", scatter)
    gyration = ratio(trace, points.lengths)
    steps = Steps(tracks)
    sizes, per_track = (steps.values**2).sum(axis=1), steps.durations.with_values
    powers = [per_track((sizes / steps.durations.values) ** power).sums() for power in (1, 2)]
    return {
        "n_steps": n_steps,
        "apparent_diffusion": ratio(squares, 2 * n_frames * dt),
        "diffusion": covariance_estimates(sums, 0.0)[0] / dt,
        "correlation_1": ratio(covariances[1], covariances[0]),
        "correlation_2": ratio(covariances[2], covariances[0]),
        "msd_exponent": -np.log(ratio(np.where(msd[1] > 0, msd[1], np.nan), msd[4])) / np.log(4),
        "gyration_radius": np.sqrt(gyration),
        "extent": ratio(6 * gyration, n_dims * squares),
        "asymmetry": (n_dims * ratio((scatter**2).sum(axis=(1, 2)), trace**2) - 1)
        / max(n_dims - 1, 1),
        "straightness": ratio(
            np.linalg.norm(steps.displacements.sums(), axis=1), per_track(np.sqrt(sizes)).sums()
        ),
        "kurtosis": ratio(n_steps * powers[1], powers[0] ** 2) * n_dims / (n_dims + 2),
    }
