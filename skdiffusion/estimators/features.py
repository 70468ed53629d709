"""The base that makes a fitted model of tracks a transformer too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.validation import reusable


class FeaturesMixin(TransformerMixin):
    """A row of numbers per track. By default these are the probabilities of the states."""

    predict_proba: Callable[..., Any]
    #: Whether ``predict_proba`` has a row per step, rather than per track.
    _labels_steps: bool = False

    def _prior(self) -> np.ndarray:
        """Return the probabilities for a track without steps."""
        return self.weights_

    def _feature_names(self) -> list[str]:
        kind = "fraction" if self._labels_steps else "probability"
        return [f"{kind}_{state}" for state in range(len(self._prior()))]

    def _features(self, X: Any) -> np.ndarray:
        shares = self.predict_proba(X)
        return mean_rows(shares, self._prior()) if isinstance(shares, Ragged) else shares

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit the model to ``X`` and return ``transform(X)``."""
        return super().fit_transform(reusable(X), y, **fit_params)

    def transform(self, X: Any) -> np.ndarray:
        """Describe each track by a row of finite numbers, for any scikit-learn estimator.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        ndarray of shape (n_tracks, n_features)
            The columns are those of ``get_feature_names_out``: the probability of each state, the
            expected fraction of steps in each, or else the track's own estimates or mean drift.
        """
        check_is_fitted(self)
        return self._features(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of ``transform``, whatever ``input_features`` are."""
        check_is_fitted(self)
        return np.array(self._feature_names(), dtype=object)


def mean_rows(results: Ragged, default: Any) -> np.ndarray:
    """Return the mean row of each entry, or ``default`` for an empty one."""
    counts = results.lengths[:, None]
    return np.where(counts > 0, results.sums() / np.maximum(counts, 1), default)
